"""Fits of curves in which some readings are only limits."""
