"""The search for a sum of peaks, which places them one at a time."""
