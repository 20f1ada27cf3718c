"""What the residuals of a map say: spikes, uneven noise, and how far errors must be widened."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.residuals import inflation, spike_limit
from steadfit.noise.noise import SD_PER_MAD

_REACH = 12  # cells on each side, from which the noise near a cell is judged
_MOST_JUDGED = 20_000  # cells, for a median
_CELLS_PER_BAND = 60
_UNEVEN = 1.3  # the least ratio of standard deviations that is worth weights
_FALSE_ALARM = 2e-4  # of each test here
_PATTERNS = 2  # of the fit along each axis, in which residuals are looked for


def _around(values: Floats, i: Ints, j: Ints, reach: int) -> Floats:
    """The neighbours of these cells in their rows."""
    width = min(2 * reach + 1, values.shape[1])
    starts = np.clip(j - reach, 0, values.shape[1] - width)
    return values[i[:, None], starts[:, None] + np.arange(width)]


def spikes_in(residuals: Floats, is_known: Mask, dof: float, floor: float) -> Mask:
    """Cells far from the fit and from their neighbours. A noisy or misfitted stretch is none."""
    sizes, known = np.abs(residuals), residuals[is_known]
    step = (len(known) // _MOST_JUDGED) | 1
    overall = max(SD_PER_MAD * float(np.median(np.abs(known[::step]))), floor)
    limit = spike_limit(len(known), dof) * len(known) / max(len(known) - dof, len(known) / 2)
    is_spike = sizes > limit * overall
    i, j = np.nonzero(is_spike)
    if len(i):
        local = np.maximum(
            np.median(_around(sizes, i, j, _REACH), axis=1),
            np.median(_around(sizes.T, j, i, _REACH), axis=1),
        )
        noise = np.maximum(SD_PER_MAD * local, overall)
        turn = residuals.shape[0] > residuals.shape[1]
        beside = _around(residuals.T, j, i, 3) if turn else _around(residuals, i, j, 3)
        apart = np.abs(residuals[i, j] - np.median(beside, axis=1))
        is_spike[i, j] = (sizes[i, j] > limit * noise) & (apart > 0.7 * limit * noise)
    return is_spike


def _steps(residuals: Floats, kept: Mask) -> tuple[Floats, Mask]:
    """Squares that have the noise's variance and none of a smooth misfit, and where they exist."""
    if residuals.shape[0] > residuals.shape[1]:
        squares, counts = _steps(residuals.T, kept.T)
        return squares.T, counts.T
    squares, counts = np.empty(residuals.shape), np.empty(kept.shape, bool)
    counts[:, :-1] = kept[:, 1:] & kept[:, :-1]
    squares[:, :-1] = np.diff(residuals) ** 2 / 2 * counts[:, :-1]
    squares[:, -1], counts[:, -1] = squares[:, -2], counts[:, -2]
    return squares, counts


def _band_sizes(squares: Floats, counts: Floats) -> Floats:
    """The noise of each row over that of all, from the rows' sums. Ones, if it is even."""
    from scipy.special import chdtrc

    size, least = len(counts), math.ceil(_CELLS_PER_BAND / max(float(counts.mean()), 1.0))
    starts = [0]
    # Echoes are many and alike, so later ones are pooled. Each delay is a measurement of its own.
    while (end := starts[-1] + max(least, starts[-1] // 4 if size > 128 else 1)) + least <= size:
        starts.append(end)
    number = np.add.reduceat(counts, starts)
    mean = float(squares.sum() / max(counts.sum(), 1.0)) or 1.0
    # A few cells of the usual noise are added, so that no band gets a wild weight by chance.
    ratios = (np.add.reduceat(squares, starts) / mean + 1e-3) / (number + 1e-3)
    ratios = np.maximum(ratios, 1e-4)
    statistic = -float(number @ np.log(ratios)) / 1.6  # Bartlett's; steps share their cells
    if len(starts) < 2 or chdtrc(len(starts) - 1, statistic) > _FALSE_ALARM:
        return np.ones(size)
    if ratios.max() < _UNEVEN**2 * ratios.min():
        return np.ones(size)
    return np.repeat(np.sqrt(ratios), np.diff([*starts, size]))


def uneven_sizes(residuals: Floats, kept: Mask, floors: Sequence[Floats]) -> list[Floats]:
    """Of the noise in each row and in each column. Its floor is the product of two such."""
    squares, counts = _steps(residuals, kept)
    squares += np.outer(floors[0] ** 2, floors[1] ** 2) * counts
    down = _band_sizes(squares.sum(axis=1), counts.sum(axis=1))
    return [down, _band_sizes(down**-2.0 @ squares, counts.sum(axis=0))]


class Scatter(NamedTuple):
    variance: float  # of one weighted point
    inflation: float  # how much more the noise moves a fit than independent noise would
    spare: float  # the degrees of freedom behind that
    misfit: float  # the share of the signal that is missed, if noise does not explain it


def _along_patterns(left: Floats, model: Floats) -> Floats:
    """Compressed residuals in the shapes that the signal itself has across, a column for each."""
    return left @ np.linalg.svd(model)[2][:_PATTERNS].T


def scatter_of(
    residuals: Floats, fitted: Floats, kept: Mask, bases: tuple[Floats, Floats], dof: float
) -> Scatter:
    """All are weighted, and residuals are zero where they are not kept.

    Drift, and a gain that differs from row to row, are lost among thousands of points, and yet
    they look like peaks. So the noise is also measured in the patterns of the signal.
    """
    from scipy.special import chdtrc

    n = int(np.count_nonzero(kept))
    spare = max(n - dof, 1.0)
    variance = float(np.vdot(residuals, residuals)) / spare
    power = fitted**2 * kept
    signal = float(power.sum())
    if not (variance and signal):
        return Scatter(variance, 1.0, spare, 0.0)
    near_signal = float(np.vdot(power, residuals**2)) / signal
    widening = inflation(residuals.ravel()) * inflation(residuals.T.ravel())
    widening *= near_signal / variance if near_signal > _UNEVEN * variance else 1.0
    squares, counts = _steps(residuals, kept)
    white = float(np.vdot(power, squares)) / (float(np.vdot(power, counts)) or 1.0)
    missed = near_signal * n if near_signal > 2.25 * white and widening > 1.5 else 0.0
    missed *= signal / n / (float(np.vdot(power, power)) / signal)

    left, model = (bases[0].T @ values @ bases[1] for values in (residuals, fitted))
    usual = (SD_PER_MAD * float(np.median(np.abs(left[:12, :12])))) ** 2
    for lines in (_along_patterns(left, model), _along_patterns(left.T, model.T)):
        count, total = len(lines), float((lines**2).sum(axis=0).max())
        free = max(count - dof / 3, count / 2)  # the fit has taken up the rest
        is_real = chdtrc(count, total / variance) < _FALSE_ALARM
        if is_real and total / free > widening * variance:
            widening, spare = total / free / variance, free
        if is_real and total / count > 5 * usual:
            missed = max(missed, total)
    return Scatter(variance, widening, spare, math.sqrt(missed / signal))
