"""Simulated data, and spectra."""
