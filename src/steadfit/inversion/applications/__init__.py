"""Each kind of measurement, as a kernel, a grid and what is read off the distribution."""
