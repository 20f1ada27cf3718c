"""95% intervals for the peaks' means and areas.

Smoothing moves a peak by up to a few standard errors, and nothing in one solution shows that. So
each interval spans those of the chosen solution and of sharper ones, in which the bias has given
way to noise.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.inversion.peaks import Moments
from steadfit.inversion.problem import Solution
from steadfit.inversion.trial import Trial

_SHARPER = (6.0, 60.0)  # what alpha is divided by
_SPECK = 0.1  # of a peak's area, in another that is not required
_MOST_WIDENING = 2.0  # by the sharpest solution, beyond which it shows noise and no more bias
# Two points that share a sharp line have a variance of up to 1/4 of a step squared. This has a
# margin, since the neighbouring peaks are broadened too.
_BROADENING = 0.4
_RESOLVED = 0.75  # the same variance, of a peak that the grid can follow


class Intervals(NamedTuple):
    mean_ci: tuple[float, float]
    area_ci: tuple[float, float]


def _reach(trial: Trial, scale: float) -> float:
    """The half width of an interval whose standard error is 1 for noise of size 1."""
    from scipy.special import stdtrit

    dof = trial.noise_dof
    if trial.application.curve.has_known_sigmas:
        scale = max(scale, 1.0) if math.isfinite(scale) else 1.0
        dof = dof if trial.noise.correlation.is_free else math.inf
    return scale * math.sqrt(trial.inflation) * float(stdtrit(dof, 0.975))


def _variance_in_steps(peak: Floats) -> float:
    shares, steps = np.abs(peak) / (np.abs(peak).sum() or 1.0), np.arange(len(peak))
    return float(shares @ (steps - shares @ steps) ** 2)


def _coarseness(trial: Trial, solution: Solution, parts: Sequence[slice]) -> Floats:
    """For each peak, how the solution would move if the grid had not broadened it."""
    system, size = trial.system, trial.problem.n_shape
    changes = np.zeros((len(solution.x), len(parts)))
    if trial.design.splines is not None or trial.application.options.matrix is not None:
        return changes
    for k, part in enumerate(parts):
        own = np.zeros(size)
        own[part] = solution.x[part]
        if _variance_in_steps(own) < _RESOLVED:
            changes[:size, k] = np.convolve(own, [1, -2, 1], "same") * _BROADENING / 2
    moves = solution.response @ (system.data[:-1].T @ (changes / system.scale[:, None]))
    # Without noise the response is huge, but the bounds would stop such a move.
    most = 10 * np.abs(changes).max(axis=0)
    return np.clip(moves, -most, most)


def _unclaimed(x: Floats, parts: Sequence[slice]) -> Floats:
    """For the points beside each cut between two peaks, by how many steps that cut could move."""
    steps = np.zeros(len(x))
    for part in parts:
        cuts = [end for end in (part.start, part.stop - 1) if 0 < end < len(x) - 1]
        steps[cuts] = math.sqrt(_variance_in_steps(x[part])) / 2
    return steps


def _ends(trial: Trial, solution: Solution, parts: Sequence[slice], reach: float) -> Floats:
    """By peak, mean or area, and end. NaN for the mean of a peak that this solution lacks."""
    points, cells = trial.application.grid[:2]
    is_geometric = trial.application.has_geometric_means
    points = np.log(points) if is_geometric else points
    x = trial.to_grid(solution.x)
    factors = trial.application.conversion(x)
    weights = cells if factors is None else cells * factors
    inside = np.zeros((len(parts), len(x)))
    for row, part in zip(inside, parts, strict=True):
        row[part] = weights[part]
    areas = inside @ x
    means = inside @ (x * points) / areas
    slopes = np.stack([inside * (points - means[:, None]) / areas[:, None], inside], axis=1)
    if factors is not None:  # the areas are shares of the whole
        slopes[:, 1] -= np.outer(areas, weights * np.where(x < 0, -1, 1))
    noise = reach * np.linalg.norm(slopes @ trial.to_grid(solution.response), axis=2)
    grid = np.abs(slopes @ trial.to_grid(_coarseness(trial, solution, parts))).sum(axis=2)
    overlap = np.abs(slopes) @ (np.abs(x) * _unclaimed(x, parts))
    values, away = np.column_stack([means, areas]), np.hypot(noise, overlap) + grid
    ends = np.stack([values - away, values + away], axis=2)
    if is_geometric:
        ends[:, 0] = np.exp(ends[:, 0])
    elif trial.application.grid.is_log:
        ends[:, 0] = means[:, None] * np.exp(np.outer(away[:, 0] / means, [-1, 1]))
    return ends


def _windows(x: Floats, parts: Sequence[slice]) -> list[slice]:
    """Each peak with a margin, but not the far stretches, where a speck would pull its mean."""
    held = [part.start + np.flatnonzero(x[part]) for part in parts]
    middles = (int(left[-1] + right[0] + 1) // 2 for left, right in itertools.pairwise(held))
    windows = []
    for own, (low, high) in zip(held, itertools.pairwise([0, *middles, len(x)]), strict=True):
        margin = 2 + round(math.sqrt(_variance_in_steps(x[own])))
        windows.append(slice(max(low, int(own[0]) - margin), min(high, int(own[-1]) + 1 + margin)))
    return windows


def _specks(peaks: Sequence[Moments], required: Sequence[bool | None], is_log: bool) -> Floats:
    """By peak, how much of its mean and its area the specks beside it may have taken."""
    means, areas = np.array([[peak.mean, abs(peak.area)] for peak in peaks]).T
    taken = areas * np.array([own is False for own in required]) * (areas < _SPECK * areas[:, None])
    apart = means[:, None] * np.log(means / means[:, None]) if is_log else means - means[:, None]
    return np.column_stack([np.abs(taken * apart).sum(axis=1) / areas / 2, taken.sum(axis=1)])


def intervals(
    trial: Trial,
    chosen: Solution,
    parts: Sequence[slice],
    peaks: Sequence[Moments],
    required: Sequence[bool | None],
    scale: float,
) -> list[Intervals]:
    if not parts:
        return []
    x, points = trial.to_grid(chosen.x), trial.application.grid.points
    parts, reach = _windows(x, parts), _reach(trial, scale)
    solutions, alpha = [chosen], trial.usual.alpha
    for factor in _SHARPER:
        solutions.append(trial.system.solve(alpha / factor, solutions[-1]))
    with np.errstate(all="ignore"):
        ends = np.array([_ends(trial, solution, parts, reach) for solution in solutions])
    widths = np.diff(ends)[..., 0]
    ends[-1, widths[-1] > _MOST_WIDENING * widths[-2]] = np.nan
    lows, highs = np.fmin.reduce(ends[..., 0]), np.fmax.reduce(ends[..., 1])
    shifts = trial.application.flank_shifts(x, parts)
    for end, shift in ((lows, np.fmin(shifts, 0.0)), (highs, np.fmax(shifts, 0.0))):
        end[:, 0] *= np.exp(shift[:, 0])
        end[:, 1] += shift[:, 1]
    specks = _specks(peaks, required, trial.application.grid.is_log)
    lows, highs = lows - specks * [1, 0], highs + specks
    if not trial.problem.is_signed[0]:
        lows[:, 1] = np.maximum(lows[:, 1], 0.0)
    if trial.application.conversion(x) is not None:
        highs[:, 1] = np.minimum(highs[:, 1], 1.0)
    found = []
    for part, low, high in zip(parts, lows, highs, strict=True):
        if np.count_nonzero(x[part]) == 1:  # it may lie anywhere in that point's cell
            place = part.start + int(np.flatnonzero(x[part])[0])
            cell = np.interp([place - 0.5, place + 0.5], np.arange(len(x)), points)
            low[0], high[0] = min(low[0], cell[0]), max(high[0], cell[1])
        mean = np.clip([low[0], high[0]], points[0], points[-1]).tolist()
        found.append(Intervals((mean[0], mean[1]), (float(low[1]), float(high[1]))))
    return found
