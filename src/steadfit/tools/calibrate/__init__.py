"""Calibration: `pls` and `comfa`."""
