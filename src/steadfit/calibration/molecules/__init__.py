"""Aligned molecules as predictors: their atoms, their fields, and their alignment."""
