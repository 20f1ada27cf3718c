"""Repeats of an experiment: nonlinear mixed effects on the global fit's elimination."""
