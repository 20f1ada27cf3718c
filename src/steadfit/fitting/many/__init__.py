"""Many curves: each on its own in a compiled loop, or coupled by shared parameters."""
