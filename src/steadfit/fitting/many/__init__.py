"""Many curves that share nothing, in a compiled loop."""
