"""What the residuals say: CONTIN's tests of randomness, the size of the noise, and spikes.

Where points have a `channel`, only those of the same one are neighbours.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.problem import Problem
from steadfit.inversion.system import System
from steadfit.noise.noise import SD_PER_MAD, robust_sd

_LAGS = 5
_BIWEIGHT = 4.685  # 95% efficient for Gaussian noise
_FALSE_ALARMS = 0.01  # the chance that a clean curve loses a point
GROSS = 1.5  # times the limit from which a point is a spike
CORRELATED = 3.0  # standard errors of the correlation of neighbours
_WINDOW = 25
_SMOOTH = 4.5  # residuals over their scatter, as for a correlation of 0.93


class Randomness(NamedTuple):
    """Small p values mean that the residuals are not random. NaN for too few points."""

    runs_p: float
    autocorrelation_p: list[float]  # at lags 1 to 5


def within(function: Callable[[Any], Any], values: Any, channel: Ints | None) -> Any:
    """The function of each channel's values alone, in a row."""
    if channel is None:
        return function(values)
    edges = [0, *(np.flatnonzero(channel[1:] != channel[:-1]) + 1).tolist(), len(channel)]
    return np.concatenate([function(values[a:b]) for a, b in itertools.pairwise(edges)])


def _runs_p(residuals: Floats, channel: Ints | None) -> float:
    n, above, below = len(residuals), int((residuals > 0).sum()), int((residuals < 0).sum())
    if min(above, below) < 10:
        return math.nan
    changes = within(lambda own: np.diff(own[own != 0] > 0), residuals, channel)
    product = 2 * above * below
    # The step from one channel to the next counts as chance would have it.
    runs = 1 + np.count_nonzero(changes) + (above + below - 1 - len(changes)) * product / n**2
    z = (runs - product / n - 0.5) / math.sqrt(product * (product - n) / (n * n * (n - 1)))
    return math.erfc(-z / math.sqrt(2)) / 2


def correlation(residuals: Floats, lag: int, channel: Ints | None = None) -> Any:
    """Along the last axis."""
    a, b = residuals[..., :-lag], residuals[..., lag:]
    if channel is not None:
        pairs = channel[:-lag] == channel[lag:]
        a, b = a[..., pairs], b[..., pairs]
    count = max(a.shape[-1], 1)
    a, b = a - a.sum(-1, keepdims=True) / count, b - b.sum(-1, keepdims=True) / count
    size = np.sqrt(np.vecdot(a, a)) * np.sqrt(np.vecdot(b, b))
    return np.vecdot(a, b) / (size + (size == 0))


def randomness(residuals: Floats, channel: Ints | None = None) -> Randomness:
    from scipy.special import betainc

    n, runs_p = len(residuals), _runs_p(residuals, channel)
    if n <= _LAGS + 2:
        return Randomness(runs_p, [math.nan] * _LAGS)
    lags = np.arange(1, _LAGS + 1)
    unexplained = [max(0.0, 1 - correlation(residuals, lag, channel) ** 2) for lag in lags.tolist()]
    return Randomness(runs_p, betainc((n - lags - 2) / 2, 0.5, unexplained).tolist())


def inflation(residuals: Floats, channel: Ints | None = None) -> float:
    """How many neighbouring points count as one: the autocorrelations, summed while they stand."""
    n, total = len(residuals), 1.0
    for lag in range(1, min(n // 4, 200)):
        found = correlation(residuals, lag, channel)
        if found < (CORRELATED if lag == 1 else 1) / math.sqrt(n):
            break
        total += 2 * float(found)
    return total


def local_size(values: Floats, window: int) -> Floats:
    """A robust standard deviation about zero, from the points around each."""
    n = len(values)
    window = min(window, n)
    starts = np.unique(np.append(np.arange(0, n - window, max(1, window // 4)), n - window))
    sizes = np.median(np.abs(values)[starts[:, None] + np.arange(window)], axis=1)
    return SD_PER_MAD * np.interp(np.arange(n), starts + (window - 1) / 2, sizes)


def scatter(values: Floats) -> Floats:
    """Second differences, scaled so that for independent noise they have its size."""
    return np.diff(values, 2) / math.sqrt(6)


def excess(residuals: Floats, channel: Ints | None = None) -> float:
    """Their size, as a multiple of their scatter from point to point."""
    steps = within(scatter, residuals, channel)
    return math.sqrt(np.mean(residuals**2) / (np.mean(steps**2) or math.inf))


def is_pattern(residuals: Floats, channel: Ints | None = None) -> bool:
    """Whether they are a smooth curve under the noise, and no drift.

    A drift forgets all but its last value, so its partial correlation at lag 2 is zero.
    """
    first, second = correlation(residuals, 1, channel), correlation(residuals, 2, channel)
    partial = (second - first**2) / (1 - first**2 or 1.0)
    return bool(excess(residuals, channel) > _SMOOTH or partial * math.sqrt(len(residuals)) > 2)


def end_runs(is_far: Mask, channel: Ints | None = None) -> Mask:
    """Two or more in a row at an end, which may be signal that the grid does not reach."""
    if channel is not None:
        return np.asarray(within(end_runs, is_far, channel))
    first, last = (np.logical_and.accumulate(own) for own in (is_far, is_far[::-1]))
    return np.asarray((first & first[1]) | (last & last[1])[::-1])


def has_run(is_far: Mask, channel: Ints | None = None) -> bool:
    return bool(within(lambda own: own[:-2] & own[1:-1] & own[2:], is_far, channel).any())


def floored(y: Floats, fitted: Floats, count: int = 10) -> Floats:
    """The size of the fit, but no less than the noise where it is least: CONTIN's ERRFIT."""
    size = np.abs(fitted)
    if count <= 0:
        return size
    stop = min(len(y), int(np.argmin(size)) + 1 + count // 2)
    near = slice(max(0, stop - count), stop)
    return np.maximum(size, math.sqrt(np.mean((y[near] - fitted[near]) ** 2)))


def noise_near(residuals: Floats, floor: float, channel: Ints | None = None) -> Floats:
    """Never below the overall size, and above it in a noisy stretch, which is no run of spikes."""
    overall = max(robust_sd(residuals), floor)
    window = max(_WINDOW, len(residuals) // 100)
    local = within(lambda own: local_size(own, window), residuals, channel)
    return np.where(local > 1.5 * overall, local, overall)


def spike_limit(n: int, dof: float) -> float:
    """In robust standard deviations, whose estimate is worth about half its points."""
    from scipy.special import stdtrit

    return -float(stdtrit(max(2.0, (n - dof) / 2), _FALSE_ALARMS / (2 * n)))


def find_spikes(problem: Problem, weight: Floats, channel: Ints | None = None) -> Mask:
    """Least absolute deviations as the start, then the biweight, then a test of each point.

    Alpha follows the robust noise level, well below where the rules would put it. That keeps the
    fit from bending to single points, without a bias that would look like spikes.
    """
    n = len(problem.y)
    signal = float(np.quantile(np.abs(weight * problem.y), 0.9)) or 1.0
    robust, noise, solution = np.ones(n), signal, None
    fitted, is_start = np.zeros(n), True
    for step in range(60):
        system = System(problem, weight * np.sqrt(robust))
        solution = system.solve(system.unit * noise / signal, solution)
        before, fitted = fitted, solution.x @ problem.columns
        residuals = weight * (problem.y - fitted)
        # A fit draws close to its own points, the more so the more freedom it has.
        sizes = noise_near(residuals, 1e-9 * signal, channel) * n / max(n - solution.dof, n / 2)
        noise = float(sizes.min())
        has_settled = np.abs(weight * (fitted - before) / sizes).max() < (0.3 if is_start else 0.05)
        if has_settled and not is_start:
            break
        is_start = is_start and not has_settled and step < 30
        away = np.abs(residuals) / sizes
        biweight = np.maximum(1 - (away / _BIWEIGHT) ** 2, 0) ** 2
        robust = 1 / np.maximum(away, 1) if is_start else biweight
    assert solution is not None
    # A point that the biweight has let go is predicted by the rest, less surely at the ends.
    slopes = solution.response.T @ problem.columns * weight
    unsure = np.sqrt(1 + (robust == 0) * (slopes**2).sum(axis=0))
    return np.abs(residuals) > spike_limit(n, solution.dof) * sizes * unsure
