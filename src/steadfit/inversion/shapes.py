"""Solutions with a limited number of peaks, and how many the data require."""

import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.inversion.problem import Solution
from steadfit.inversion.system import System
from steadfit.inversion.trial import Trial

SIGNIFICANCE = 0.01
_MOST_CANDIDATES = 8
_PEAK_DOF = 3  # a place, a width and an area
_SHARPER = 30.0


class Shape(NamedTuple):
    """Stretches that rise and fall in turn. Each break is the first index of a stretch."""

    first_rises: bool
    breaks: tuple[int, ...]


class Shaped(NamedTuple):
    shape: Shape
    solution: Solution


def solve_shaped(system: System, shape: Shape, alpha: float, near: Solution) -> Shaped:
    return Shaped(shape, system.solve_monotonic(alpha, near, *shape, errors=False))


def with_errors(system: System, found: Shaped) -> Solution:
    return system.solve_monotonic(found.solution.alpha, found.solution, *found.shape, errors=True)


def _cost(found: Shaped) -> float:
    return found.solution.objective if found.solution.is_optimal else math.inf


def _is_slack(solution: Solution, place: int, size: int) -> bool:
    """Whether nothing holds back the step up to this place. Then a break there would gain nothing:
    it lifts a bound that is not felt, and sets one where the break was."""
    x = solution.x
    return solution.is_optimal and (place in (0, size) or x[place - 1] != x[place])


def descend(system: System, start: Shaped, most_trials: int = 200) -> Shaped:
    """Moves each break one point at a time, up and then down, while the objective falls."""
    best, tried = start, {start.shape}
    while True:
        before = best
        for which, step in itertools.product(range(len(start.shape.breaks)), (1, -1)):
            while len(tried) < most_trials:
                edges = [0, *best.shape.breaks, system.problem.n_shape]
                edges[which + 1] += step
                shape = Shape(best.shape.first_rises, tuple(edges[1:-1]))
                if edges != sorted(edges) or shape in tried:
                    break
                tried.add(shape)
                if _is_slack(best.solution, edges[which + 1], system.problem.n_shape):
                    break
                trial = solve_shaped(system, shape, best.solution.alpha, best.solution)
                if not _cost(trial) < _cost(best) * (1 - 1e-9):
                    break
                best = trial
        if best is before:
            return best


def _shapes(free: Solution, peaks: Sequence[slice], kept: Sequence[int]) -> Iterator[Shape]:
    """With these peaks kept, and those between two of them joined to the left or the right one."""
    tops = [peaks[i].start + int(free.x[peaks[i]].argmax()) for i in kept]
    choices = [{a, b - 1} for a, b in itertools.pairwise(kept)]
    for lefts in itertools.islice(itertools.product(*choices), 4):
        # A peak's slice ends where the next one rises, so a flat valley is cut in its middle.
        valleys = []
        for left in lefts:
            stop = peaks[left].stop
            floor = np.flatnonzero(free.x[peaks[left]] > free.x[stop - 1])
            valleys.append((peaks[left].start + int(floor.max(initial=0)) + 1 + stop) // 2)
        yield Shape(True, tuple(sorted(tops + valleys)))


def growing(system: System, free: Solution, peaks: Sequence[slice]) -> Iterator[Shaped]:
    """The best solutions found with one peak, two, and so on, while fewer than in `free`."""
    by_size = sorted(range(len(peaks)), key=lambda i: -free.x[peaks[i]].sum())
    kept: list[int] = []
    while len(kept) < len(peaks) - 1:
        trials = [
            (new, solve_shaped(system, shape, free.alpha, free))
            for new in [i for i in by_size if i not in kept][:_MOST_CANDIDATES]
            for shape in _shapes(free, peaks, sorted([*kept, new]))
        ]
        trials.sort(key=lambda trial: _cost(trial[1]))
        settled = [(new, descend(system, trial)) for new, trial in trials[:2]]
        new, best = min(settled, key=lambda trial: _cost(trial[1]))
        kept.append(new)
        yield best


def p_value(trial: Trial, found: Shaped) -> float:
    """The chance that noise alone makes the best solution of this shape fit so much worse.

    Smoothing is all but lifted, so that its bias is not taken for a missing peak.
    """
    from scipy.special import fdtrc

    system, reference, best = trial.system, trial.reference, trial.reference.best
    sharp = solve_shaped(system, found.shape, found.solution.alpha / _SHARPER, found.solution)
    excess = descend(system, sharp).solution.variance - best.variance
    # Without noise there is still the rounding of the data, and the coarseness of the grid.
    noise = max(best.variance / reference.spare, 1e-24 * float(system.data[-1] @ system.data[-1]))
    dof = max(_PEAK_DOF, best.dof - _PEAK_DOF * (len(found.shape.breaks) + 1) / 2)
    statistic = max(excess, 0.0) / (dof * noise * trial.inflation)
    return float(fdtrc(dof, trial.noise_dof, statistic))


class Requirement(NamedTuple):
    tops: list[int]  # where the peaks that the data require lie on the grid
    p: float  # of the best solution with one fewer


def required(trial: Trial, free: Solution, peaks: Sequence[slice]) -> Requirement:
    system, p = trial.system, math.nan
    for found in growing(system, free, peaks):
        fewer = p_value(trial, found)
        if fewer >= SIGNIFICANCE:
            edges = (0, *found.shape.breaks[1::2], system.problem.n_shape)
            x = found.solution.x
            # The middle of a flat top, which is what two merged peaks leave.
            tops = [
                a + int(statistics.median(np.flatnonzero(x[a:b] == x[a:b].max()).tolist()))
                for a, b in itertools.pairwise(edges)
                if b > a
            ]
            return Requirement(tops, p)
        p = fewer
    return Requirement([part.start + int(np.argmax(free.x[part])) for part in peaks], p)
