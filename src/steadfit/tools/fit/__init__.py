"""Fitting curves: `fit`, `fit_many`, `compare` and `predict`."""
