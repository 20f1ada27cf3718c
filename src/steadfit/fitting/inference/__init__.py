"""What follows from the standard errors: those of global fits, intervals and bands."""
