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


def _variance_in_steps(peaks: Floats) -> Floats:
    """Along the last axis."""
    sizes, steps = np.abs(peaks), np.arange(float(peaks.shape[-1]))
    totals = sizes.sum(-1, keepdims=True)
    shares = sizes / (totals + (totals == 0))
    return np.vecdot(shares, (steps - (shares @ steps)[..., None]) ** 2)


def _coarseness(trial: Trial, responses: Floats, peaks: Floats, variances: Floats) -> Floats:
    """By solution and peak, how the solution would move if the grid had not broadened the peak."""
    system, size = trial.system, trial.problem.n_shape
    if trial.design.splines is not None or trial.application.options.matrix is not None:
        return np.zeros(peaks.shape)
    changes = -2 * peaks
    changes[..., 1:] += peaks[..., :-1]
    changes[..., :-1] += peaks[..., 1:]
    changes *= (variances < _RESOLVED)[..., None] * (_BROADENING / 2)
    moves = changes / system.scale[:size] @ system.data[:size] @ responses.mT
    # Without noise the response is huge, but the bounds would stop such a move.
    most = 10 * np.abs(changes).max(-1, keepdims=True)
    return np.minimum(np.maximum(moves, -most), most)


def _unclaimed(variances: Floats, parts: Sequence[slice], size: int) -> Floats:
    """For the points beside each cut between two peaks, by how many steps that cut could move."""
    is_cut = np.zeros((len(parts), size))
    for row, part in zip(is_cut, parts, strict=True):
        row[part.start] = row[part.stop - 1] = 1.0
    is_cut[:, 0] = is_cut[:, -1] = 0.0
    return np.sqrt(variances) / 2 @ is_cut


def _ends(
    trial: Trial, solutions: Sequence[Solution], parts: Sequence[slice], reach: float
) -> Floats:
    """By solution, peak, mean or area, and end. NaN for the mean of a peak that is absent."""
    application = trial.application
    points, cells = application.grid[:2]
    points = np.log(points) if application.has_geometric_means else points
    x = np.array([trial.to_grid(solution.x) for solution in solutions])
    responses = np.array([trial.to_grid(solution.response) for solution in solutions])
    factors = [application.conversion(own) for own in x]
    weights = np.array([cells if own is None else cells * own for own in factors])
    within = np.zeros((len(parts), len(points)))
    for row, part in zip(within, parts, strict=True):
        row[part] = 1.0
    peaks, inside = within * x[:, None], within * weights[:, None]
    areas = np.vecdot(inside, peaks)
    means = np.vecdot(inside, peaks * points) / areas
    slopes = np.stack([inside * (points - means[..., None]) / areas[..., None], inside], axis=2)
    for k in (k for k, own in enumerate(factors) if own is not None):  # areas are shares of all
        slopes[k, :, 1] -= np.outer(areas[k], weights[k] * np.where(x[k] < 0, -1, 1))
    variances, moves = _variance_in_steps(peaks), slopes @ responses[:, None]
    noise = reach * np.sqrt(np.vecdot(moves, moves))
    grid = np.abs(slopes @ _coarseness(trial, responses, peaks, variances).mT[:, None]).sum(axis=3)
    unclaimed = np.abs(x) * _unclaimed(variances, parts, len(points))
    away = (np.hypot(noise, np.vecdot(np.abs(slopes), unclaimed[:, None, None])) + grid)[..., None]
    away = away * np.array([-1.0, 1.0])
    ends = np.stack([means, areas], axis=2)[..., None] + away
    if application.has_geometric_means:
        ends[:, :, 0] = np.exp(ends[:, :, 0])
    elif application.grid.is_log:
        ends[:, :, 0] = means[..., None] * np.exp(away[:, :, 0] / means[..., None])
    return ends


def _windows(x: Floats, parts: Sequence[slice]) -> list[slice]:
    """Each peak with a margin, but not the far stretches, where a speck would pull its mean."""
    held = [part.start + x[part].nonzero()[0] for part in parts]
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
        ends = _ends(trial, solutions, parts, reach)
    widths = ends[..., 1] - ends[..., 0]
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
    found, first, last = [], float(points[0]), float(points[-1])
    for part, (low, least), (high, most) in zip(parts, lows.tolist(), highs.tolist(), strict=True):
        if np.count_nonzero(x[part]) == 1:  # it may lie anywhere in that point's cell
            place = part.start + int(np.flatnonzero(x[part])[0])
            cell = np.interp([place - 0.5, place + 0.5], np.arange(len(x)), points).tolist()
            low, high = min(low, cell[0]), max(high, cell[1])
        low, high = (min(max(end, first), last) for end in (low, high))
        found.append(Intervals((low, high), (least, most)))
    return found
