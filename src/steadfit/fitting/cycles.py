"""Likely frequencies for a formula with a sine or a cosine in it."""

import numpy as np

from steadfit.core.native import Floats

_PEAKS = 12
_PADDING = 8


def likely_cycles(x: Floats, y: Floats, count: int) -> Floats:
    """Numbers of cycles across sorted x: half from a periodogram's peaks, half spread evenly."""
    distinct, starts, repeats = np.unique(x, return_index=True, return_counts=True)
    n = max(len(distinct), 2)
    # A frequency above Nyquist's gives the same values as one below it.
    most = (n - 1) / 2
    spread = np.concatenate(
        [np.geomspace(0.1, most, count // 4), np.linspace(0.1, most, count // 4)]
    )
    peaks = spread
    if n > 4 and 0 < distinct[-1] - distinct[0] < np.inf:
        place = (distinct - distinct[0]) / (distinct[-1] - distinct[0])
        even = np.interp(np.linspace(0, 1, n), place, np.add.reduceat(y, starts) / repeats)
        trend = np.linspace(-1, 1, n)
        even -= even.mean() + trend * (trend @ even) / (trend @ trend)
        size = 1 << (_PADDING * n).bit_length()
        power = np.abs(np.fft.rfft(even, size))
        tops = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
        tops = tops[np.argsort(-power[tops])[:_PEAKS]]
        if len(tops):
            ranks = np.geomspace(1, len(tops) + 0.99, count // 2).astype(int) - 1
            peaks = tops[ranks] * (n - 1) / size
    return np.concatenate([spread, peaks])
