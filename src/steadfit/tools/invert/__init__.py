"""Inversion: `invert` and `contin`."""
