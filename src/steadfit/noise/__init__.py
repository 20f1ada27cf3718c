"""How readings scatter about their curve."""
