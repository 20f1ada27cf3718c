"""Likely frequencies for a formula with a sine or a cosine in it."""

import numpy as np

from steadfit.core.native import Floats
from steadfit.numerics.periodogram import lomb_scargle, summits

_PEAKS = 12


def likely_cycles(x: Floats, y: Floats, count: int) -> Floats:
    """Numbers of cycles across sorted x: half from a periodogram's peaks, half spread evenly."""
    # A frequency above Nyquist's gives the same values as one below it.
    most = max(int(np.count_nonzero(np.diff(x))), 1) / 2
    spread = np.concatenate(
        [np.geomspace(0.1, most, count // 4), np.linspace(0.1, most, count // 4)]
    )
    peaks = spread
    if most >= 2:
        y = y / (np.abs(y).max() or 1.0)
        slope = (x - x.mean()) / np.ptp(x)
        cycles, power = lomb_scargle(x, y - slope * (slope @ y) / (slope @ slope), most)
        if len(tops := summits(power)[:_PEAKS]):
            peaks = cycles[tops[np.geomspace(1, len(tops) + 0.99, count // 2).astype(int) - 1]]
    return np.concatenate([spread, peaks])
