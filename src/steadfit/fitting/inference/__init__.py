"""What follows from a minimum: standard errors, intervals, bands and tests."""
