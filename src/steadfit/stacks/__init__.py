"""Arrays of curves that may be larger than memory: their blocks, their results, their fits."""
