"""Global fits: several curves with some parameters in common."""
