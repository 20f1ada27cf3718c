"""The Lomb-Scargle periodogram, for any spacing of x, at the cost of an FFT."""

import numpy as np
from numpy.typing import NDArray

from steadfit.core.native import Floats

OVERSAMPLING = 8
_CELLS_PER_CYCLE = 8
_NEIGHBOURS = np.arange(-2, 4)
# Each neighbour's weight, as a polynomial in the offset from the cell.
_LAGRANGE = np.linalg.inv(np.vander(_NEIGHBOURS))


def _fourier_sums(place: Floats, values: Floats, count: int) -> NDArray[np.complex128]:
    """The sums of values * exp(2 pi i k place) for k below `count`, with place in [0, 1).

    Each value is shared among six cells of a fine grid by Lagrange's weights (Press and Rybicki).
    """
    size = 1 << (_CELLS_PER_CYCLE * count).bit_length()
    cell, offset = np.divmod(place * size, 1)
    shares = np.vander(offset, len(_NEIGHBOURS)) @ _LAGRANGE * values[:, None]
    cells = (cell.astype(np.int64)[:, None] + _NEIGHBOURS) & (size - 1)
    grid = np.bincount(cells.ravel(), shares.ravel(), size)
    return np.asarray(np.fft.rfft(grid)[:count].conj())


def lomb_scargle(x: Floats, y: Floats, most_cycles: float) -> tuple[Floats, Floats]:
    """Cycles across the span of sorted x, and the squares of y that a sine of each explains."""
    count = int(OVERSAMPLING * most_cycles) + 1
    place = (x - x[0]) / (x[-1] - x[0]) / OVERSAMPLING
    signal = _fourier_sums(place, y - y.mean(), count)[1:]
    doubled = _fourier_sums(2 * place, np.ones(len(x)), count)[1:]
    turned = signal * np.exp(-0.5j * np.angle(doubled))
    cosines, sines = (len(x) + np.abs(doubled)) / 2, (len(x) - np.abs(doubled)) / 2
    # At Nyquist's frequency every sine is zero, and its share is rounding over rounding.
    explained = turned.real**2 / cosines + turned.imag**2 / np.maximum(sines, 1e-2 * len(x))
    return np.arange(1, count) / OVERSAMPLING, explained


def spectral_window(x: Floats, most_cycles: float) -> Floats:
    """From 0 cycles on, in the steps of `lomb_scargle`: 1 where a wave is the same at all x."""
    place = (x - x[0]) / (x[-1] - x[0]) / OVERSAMPLING
    return np.abs(_fourier_sums(place, np.ones(len(x)), int(OVERSAMPLING * most_cycles))) / len(x)


def summits(values: Floats) -> NDArray[np.intp]:
    """The positions of the local maxima, the highest first."""
    tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
    return np.asarray(tops[np.argsort(-values[tops], kind="stable")])


def refined(axis: Floats, values: Floats, top: int) -> float:
    """The vertex of the parabola through a local maximum and its neighbours, on an even axis."""
    left, middle, right = values[top - 1 : top + 2]
    shift = (axis[1] - axis[0]) * (left - right) / (2 * (left - 2 * middle + right))
    return float(axis[top] + shift)
