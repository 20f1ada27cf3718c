"""`Descent` for curves with limits: Newton's steps, each a fit by weighted least squares."""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.descent import Descent, State
from steadfit.fitting.problem import Problem
from steadfit.fitting.whole.descent import CommonDescent
from steadfit.noise.censoring import Terms, likelihood_terms
from steadfit.noise.correlation import Correlation

# The least information that a limit is given. At 1 the step is EM's, which cannot go uphill.
_DAMPINGS = (0.0, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0)


class CensoredDescent(Descent):
    """A limit costs -2 log of its tail's chance at the noise `sd`, in the unit of the squares.

    Its entry in `stack.residual` is zero. The triangles hold the observed information.
    """

    def __init__(self, problem: Problem, correlations: Sequence[Correlation] = ()) -> None:
        super().__init__(problem, correlations)
        curves, self._working = problem.curves, Descent(problem, correlations)
        self.sides, self._owners = curves.sides(), curves.owners()
        self.sd = np.ones(problem.n) if curves.limit_sd is None else curves.limit_sd
        self._has_limits = np.bincount(self._owners, self.sides != 0) > 0

    def _judged(self, state: State, fitted: Floats) -> tuple[State, Terms]:
        terms = likelihood_terms((self.stack.y - fitted) / self.sd, self.sides)
        each = -2 * terms.log_chance * (self.stack.weight * self.sd) ** 2
        is_own = self._has_limits & (state.costs < math.inf)
        costs = np.where(is_own, np.bincount(self._owners, each), state.costs)
        costs[0] += is_own[0] * self.penalty(state.values)
        return state._replace(costs=np.where(np.isnan(costs), math.inf, costs)), terms

    def _linearize(self, fitted: Floats, terms: Terms, damping: float) -> None:
        working, information = self._working, np.maximum(terms.information, damping)
        response = fitted + self.sd * terms.score / information
        working.stack.y[:] = np.where(self.sides, response, self.stack.y)
        working.stack.weight[:] = self.stack.weight * np.sqrt(information)
        working.lower[:], working.upper[:] = self.lower, self.upper

    def at(self, values: Floats, steps: int = 0) -> State:
        if steps:
            raise NotImplementedError("only `minimize` moves the parameters of curves with limits")
        state, terms = self._judged(super().at(values), self.stack.fitted)
        self.stack.residual[self.sides != 0] = 0.0
        self._linearize(self.stack.fitted, terms, 0.0)
        return state._replace(triangles=self._working.at(values).triangles)

    def minimize(self, values: Floats, tolerance: float = 1e-13, most_steps: int = 200) -> State:
        tolerance = max(tolerance, 1e-3 * self.problem.model.accuracy)
        start, level = super().at(np.clip(values, self.lower, self.upper)), 0
        fitted = self.stack.fitted.copy()
        state, terms = self._judged(start, fitted)
        for _ in range(most_steps if state.cost < math.inf else 0):
            self._linearize(fitted, terms, _DAMPINGS[level])
            step = self._working.minimize(state.values, tolerance, most_steps)
            found, there = self._judged(step, self._working.stack.fitted)
            gain, small = state.cost - found.cost, tolerance * state.cost
            if gain > 0:
                state, terms, fitted = found, there, self._working.stack.fitted.copy()
            if abs(gain) <= small or (gain < 0 and _DAMPINGS[level] == 1):
                return self.at(state.values)
            level = max(level - 1, 0) if gain > 0 else level + 1
        return self.at(state.values)._replace(has_converged=False)


def descent_for(problem: Problem, correlations: Sequence[Correlation] = ()) -> Descent:
    """On the likelihood of a problem whose noise a fit has settled."""
    if problem.noise.correlation.is_common and problem.is_coupled:
        return CommonDescent(problem, correlations)
    kind = CensoredDescent if problem.curves.n_limits else Descent
    return kind(problem, correlations)
