"""`Descent` under noise that is common to all curves: generalized least squares."""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.descent import Descent, State
from steadfit.fitting.problem import Problem
from steadfit.fitting.whole.basis import Basis, Layout
from steadfit.fitting.whole.source import Posterior, Precision, Source, normalized
from steadfit.noise.correlation import FACTOR, Correlation

_SHARES = (1.0, 0.5, 0.1, 0.0)  # of Newton's step for the common noise. The last cannot go uphill.


def loading_of(kind: str, fitted: Floats, gain: Floats) -> Floats:
    return normalized(fitted if kind == FACTOR else np.ones(len(gain)), gain)


def against_own_noise(problem: Problem) -> Problem:
    """With its priors weighed against the part of the noise that is not common."""
    correlation = problem.noise.correlation
    share = math.sqrt(1 - correlation.rho) if correlation.is_common else 1.0
    return problem._replace(priors=tuple(p._replace(noise=p.noise * share) for p in problem.priors))


def free_basis(
    descent: Descent, layout: Layout, values: Floats, priors: Floats | None = None
) -> Basis:
    """At the values that it last evaluated, with any rows of priors. A parameter on its bound stays
    there."""
    stack = descent.stack
    is_free = ((values > descent.lower) & (values < descent.upper))[:, stack.order]
    slopes = stack.slopes * stack.gain
    if not is_free.all():
        slopes *= np.repeat(is_free.T, layout.sizes, axis=1)
    if priors is not None:
        slopes = np.hstack([slopes, (priors[:, stack.order] * is_free[0]).T])
    return Basis(layout, slopes, stack.n_own)


class CommonDescent(Descent):
    """A factor acts on `signal`: the curves that it first evaluates, as frozen as the weights.

    `stack.residual` has each point less what the others say of its common noise, at the variance
    of a whole reading. The triangles are those of the readings without that noise.
    """

    def __init__(self, problem: Problem, correlations: Sequence[Correlation] = ()) -> None:
        super().__init__(problem, correlations)
        self.layout, self._working = Layout(problem.curves), Descent(against_own_noise(problem))
        _, self.rho, _, self.drift = problem.noise.correlation
        self.ratio = max(self.rho / (1 - self.rho), 1e-12)
        self.signal: Floats | None = None

    def _without(self, effect: Floats) -> Descent:
        working, weight = self._working, self.stack.weight
        moved = self.loading * effect[self.layout.levels] / np.where(weight > 0, weight, 1.0)
        working.stack.y[:], working.stack.weight[:] = self.stack.y - moved, weight
        working.lower[:], working.upper[:] = self.lower, self.upper
        return working

    def at(self, values: Floats, steps: int = 0) -> State:
        stack, layout = self.stack, self.layout
        if not (state := super().at(values)).cost < math.inf:
            return state
        self.signal = stack.fitted.copy() if self.signal is None else self.signal
        self.loading = loading_of(self.problem.noise.correlation.kind, self.signal, stack.weight)
        precision = Precision(self.ratio, self.drift, layout.by_level(self.loading**2))
        self.effect = precision.solve(layout.by_level(self.loading * stack.residual))
        self.own = stack.residual - self.loading * self.effect[layout.levels]
        self._pull = precision.prior_times(self.effect)
        spared = np.maximum(1 - self.loading**2 * precision.variances()[layout.levels], 1e-12)
        stack.residual[:] = self.own / np.sqrt(spared * (1 - self.rho))
        costs = layout.by_curve(self.own**2) + self.effect @ self._pull / layout.count
        triangles = self._without(self.effect).at(values).triangles
        costs[0] += self._working.penalty(values)
        return State(state.values, costs / (1 - self.rho), triangles / math.sqrt(1 - self.rho))

    def minimize(self, values: Floats, tolerance: float = 1e-13, most_steps: int = 200) -> State:
        """A linear step of all gives the common noise, and a plain fit without it the values."""
        tolerance = max(tolerance, 1e-3 * self.problem.model.accuracy)
        state = self.at(np.clip(values, self.lower, self.upper))
        for _ in range(most_steps if state.cost < math.inf else 0):
            priors = self._working.problem.prior_rows(state.values[0])
            source = Source(free_basis(self, self.layout, state.values, priors), self.loading)
            own, effect = np.append(self.own, priors[:, -1]), self.effect
            left = source.basis.left(own)
            downhill = source.scores(left[: len(self.own)]) - self._pull
            step = Posterior(source, self.ratio, self.drift).solve(downhill)
            promise = step @ downhill + float(np.sum((own - left) ** 2))
            is_inside = ((state.values > self.lower) & (state.values < self.upper)) | (
                self.lower == self.upper
            )
            if promise <= tolerance * state.cost * (1 - self.rho) and is_inside.all():
                return state
            for share in _SHARES:
                working = self._without(effect + share * step)
                found = self.at(working.minimize(state.values, tolerance, most_steps).values)
                if found.cost < state.cost:
                    break
            else:
                return self.at(state.values)
            gain, state = state.cost - found.cost, found
            if gain <= tolerance * state.cost:
                return state
        return state._replace(has_converged=False)
