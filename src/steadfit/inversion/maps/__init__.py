"""Inversion in two dimensions, where the kernel is the product of one kernel for each axis."""
