"""The residuals of all curves of a global fit at once: the noise and the patterns they share."""
