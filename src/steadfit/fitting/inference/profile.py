"""Profile intervals: how far a quantity can go, with all else refitted, before the fit is worse."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.engine.profile import LEAST_GAIN, PARAMS, VAGUE, Walk, begin
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.objective import Objective, objective_of
from steadfit.models.substituted import SubstitutedModel, pivot_of

_MOST_RESTARTS = 6
_PIVOT_CHANGES = 6


class End(NamedTuple):
    value: float  # NaN if the walk's start lay beyond the limit
    trail: Floats  # fits within the limit; for a derived quantity only the farthest
    is_stuck: bool = False  # whether something other than the data may have stopped it


def vague_parameters(covariance: Covariance, level: float) -> list[int]:
    """The nonlinear ones that can move far enough to bend the region within the limit."""
    optimum, reach, errors = covariance.optimum, covariance.quantile(level), covariance.stderr_list
    nonlinear = range(len(optimum.problem.model.linear), optimum.p)
    return [
        j for j in nonlinear if reach * covariance.looseness[j] > VAGUE and errors[j] < math.inf
    ]


class Profile:
    """Of one quantity of one curve, alone or in a global fit."""

    def __init__(self, covariance: Covariance, quantity: Quantity, level: float) -> None:
        self.covariance, self.quantity, self.c = covariance, quantity, covariance.place
        self.objective, values = covariance.objective, covariance.optimum.solution.values
        self.centre, self.gradient = quantity.at(values), quantity.gradient(values)
        stderr = covariance.error_of_quantity(quantity)
        # Scaled to agree with the standard error where the model is linear, for every estimator.
        variance = (stderr / covariance.unit_error_of(self.gradient)) ** 2
        self._variance = covariance.error_factor / 2 if self.objective.is_lad else variance
        self._least, self._limit = self.objective.least, covariance.quantile(level)
        self._stderr = stderr
        self._substituted: dict[int, Objective] = {}

    def _is_beyond(self, value: float, end: float, side: int) -> bool:
        return side * (value - end) > LEAST_GAIN * abs(end - self.centre)

    def _follow(self, objective: Objective, j: int, side: int, start: Floats | None) -> End:
        """Parameter j along one valley, from the estimate or from `start`."""
        problem, first = objective.problem, objective.values if start is None else start
        bound = (problem.upper if side > 0 else problem.lower).item(j)

        def set_out(walk: Walk) -> None:
            walk.least, walk.variance, walk.limit = self._least, self._variance, self._limit
            walk.centre, walk.stderr = self.centre, self._stderr
            walk.accuracy = self.objective.accuracy
            walk.avoids_zero = j >= len(problem.model.linear)
            begin(walk, side, bound, first.item(self.c, j), first)

        walk = objective.follow(set_out, self.c, j)
        points = walk.trail.reshape(-1, walk.width)[: walk.n_trail, PARAMS:]
        trail = points.copy().reshape(-1, *first.shape)
        end, is_stuck = walk.end, bool(walk.is_stuck)
        is_far = abs(trail.item(-1, self.c, j)) > 10 * abs(self.centre) and not math.isnan(end)
        if is_far and problem.model.is_near_its_limit(trail[-1, self.c], problem.curves.x):
            return End(bound, trail)
        return End(end, trail, is_stuck)

    def _of_parameter(self, j: int, side: int, start: Floats | None) -> End:
        """Where the data say little a refit can be stuck, so a search looks just beyond the end."""
        objective, problem = self.objective, self.objective.problem
        end = self._follow(objective, j, side, start)
        for _ in range(_MOST_RESTARTS if self.covariance.is_loose else 0):
            beyond = end.value + 0.05 * (end.value - self.centre)
            beyond = float(np.clip(beyond, problem.lower[j], problem.upper[j]))
            found = objective.search(j, beyond) if side * (beyond - end.value) > 0 else None
            onward = None if found is None else self._follow(objective, j, side, found)
            if onward is None or math.isnan(onward.value):
                break
            end = onward._replace(trail=np.concatenate([end.trail, onward.trail]))
        return end

    def _in_place_of(self, j: int, side: int, start: Floats | None) -> End:
        """A derived quantity, as a parameter that replaces parameter j."""
        problem, values = self.objective.problem, self.objective.values
        least, most = problem.lower[j], problem.upper[j]

        def substituted(fit: Floats) -> Floats:
            fit = fit.copy()
            fit[:, j] = self.quantity.value(fit[self.c])
            return fit

        if j not in self._substituted:
            span = (least, values[self.c, j], most)
            model = SubstitutedModel(problem.model, self.quantity.expression, j, span)
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[j], upper[j] = -math.inf, math.inf
            own = problem._replace(model=model, lower=lower, upper=upper)
            self._substituted[j] = objective_of(own, substituted(values), self.objective.is_lad)
        objective = self._substituted[j]
        end = self._follow(objective, j, side, None if start is None else substituted(start))
        last = end.trail[-1].copy()
        last[:, j] = pivot = pivot_of(objective.cost(last)[1])
        is_near_bound = min(pivot - least, most - pivot) < 0.1 * self.covariance.stderr[j]
        return End(end.value, last[None], end.is_stuck or is_near_bound)

    def _of_derived(self, side: int, start: Floats | None) -> End:
        """A refit cannot slide along a bound of the replaced parameter, so another takes over."""
        covariance, quantity = self.covariance, self.quantity
        sway = np.abs(self.gradient) * np.linalg.norm(covariance.root, axis=1) / covariance.lengths
        order = np.argsort(-sway, kind="stable").tolist()
        pivots = [j for j in order if quantity.order[j] in quantity.expression.params]
        best, failures = self._in_place_of(pivots[0], side, start), 0
        for turn in range(1, _PIVOT_CHANGES + 1):
            if not (best.is_stuck and math.isfinite(best.value)) or failures == len(pivots) - 1:
                break
            found = self._in_place_of(pivots[turn % len(pivots)], side, best.trail[-1])
            failures = 0 if self._is_beyond(found.value, best.value, side) else failures + 1
            if side * (found.value - best.value) > 0:
                best = found._replace(is_stuck=found.is_stuck or failures > 0)
        return best

    def _end(self, side: int, start: Floats | None = None) -> End:
        j = self.quantity.position
        return self._of_derived(side, start) if j is None else self._of_parameter(j, side, start)

    @lazy
    def ends(self) -> tuple[End, End]:
        """Along the estimate's own valley."""
        return self._end(-1), self._end(1)

    def farthest(self, side: int, feasible: Floats) -> float:
        """The end on one side, given other fits that lie within the limit.

        Where a nonlinear parameter is vague, the region within the limit can be bent like a
        horseshoe, and a walk finds the end of one arm only. That parameter's own profile runs
        through both, so the walk goes on from any fit on it that lies beyond the end found.
        """
        end, values = self.ends[side > 0].value, self.quantity.value(feasible[:, self.c].T)
        for i in np.argsort(-side * values)[:_MOST_RESTARTS].tolist():
            if not self._is_beyond(values[i], end, side):
                break
            # With its terms exchanged or a sign turned, a fit says nothing of this quantity.
            start = self.objective.conventional(feasible[i])
            if self._is_beyond(float(self.quantity.value(start[self.c])), end, side):
                found = self._end(side, start).value
                end = found if side * (found - end) > 0 else end
        return end
