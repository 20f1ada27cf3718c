"""Starts for a called-back function whose parameters lie many decades from any size in the data.

Nothing is known of its form, so each parameter is tried at every decade in turn.
"""

import math
import time

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.engine.losses import SQUARES
from steadfit.fitting.engine.solver import ROUGH, project, solve
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import Workspace

_DECADES = 60
_PASSES = 2
# A function that integrates can take for ever at extreme values, and slows down long before.
_SLOWER, _SLOW_SECONDS = 30.0, 0.1


class _Scan:
    def __init__(self, problem: Problem, space: Workspace) -> None:
        self.problem, self.space = problem, space
        self.places = list(range(len(problem.model.linear), len(problem.start)))
        self.quickest = math.inf

    def along(self, values: Floats, places: list[int], side: int) -> list[tuple[float, Floats]]:
        """With these parameters at 1, and then at each decade to one side of it."""
        problem, space, found = self.problem, self.space, []
        for decade in range(_DECADES + 1):
            trial = values.copy()
            trial[places] = np.copysign(10.0 ** (side * decade), trial[places])
            trial = np.clip(trial, problem.lower, problem.upper)
            started = time.thread_time()
            cost = space.run(
                project, space.solver, space.job.sample, trial, space.job.sample.weight
            )
            taken = time.thread_time() - started
            found.append((cost if cost == cost else math.inf, trial))
            self.quickest = min(self.quickest, taken)
            if taken > max(_SLOWER * self.quickest, _SLOW_SECONDS):
                break
        return found

    def best_from(self, values: Floats, places: list[int]) -> tuple[float, Floats]:
        """Of decades that fit alike it takes the first, which is where the curve still changes."""
        space = self.space
        for j in places * _PASSES:
            trials = self.along(values, [j], -1) + self.along(values, [j], 1)
            least = min(cost for cost, _ in trials)
            values = next(trial for cost, trial in trials if cost <= (1 + 1e-3) * least)
        return space.run(solve, space.solver, space.job.sample, values, ROUGH, 80), values


def far_start(problem: Problem, space: Workspace) -> tuple[float, Floats]:
    """With its cost on the sample. A parameter's part shows best while the others do nothing."""
    solver, scan = space.solver, _Scan(problem, space)
    uses_likelihood, solver.uses_likelihood, solver.loss = solver.uses_likelihood, 0, SQUARES
    ones = np.where(problem.upper > 0, 1.0, -1.0)
    small = [trial for cost, trial in scan.along(ones, scan.places, -1) if cost < math.inf]
    bases = [ones, *small[-1:], np.nan_to_num(space.job.params, nan=1.0)]
    found = [
        scan.best_from(base, places)
        for base in bases
        for places in (scan.places, scan.places[::-1])
    ]
    solver.uses_likelihood = uses_likelihood
    return min(found, key=lambda pair: pair[0])
