"""The compiled part of a fit: kernels and the structs that they work on."""
