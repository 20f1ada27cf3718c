"""Signals: `simulate` and `spectrum`."""
