"""Starts for curves under one Gaussian response, at a cost that hardly grows with their number.

Once they are shifted to one time zero, a few singular vectors hold all their kinetics. The rates
are sought on those, and each minimum is then refined on a sample of the curves themselves.
"""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Curves, Mask
from steadfit.fitting.coupled import onsets
from steadfit.fitting.descent import Descent, State, ranked
from steadfit.fitting.engine.search import screen_afresh
from steadfit.fitting.forms import conventional
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import workspace_for
from steadfit.formula.graph import evaluate
from steadfit.models.gaussian import GaussianModel

_SAMPLE, _DRAWS_FOR_EACH_RATE, _MOST_REFINED = 32, 3, 3
_SPIKE = 8.0  # in median steps between neighbours


def _neighbours(y: Floats, reach: int) -> Floats:
    """Along a new first axis, from the earliest to the latest."""
    padded = np.pad(y, [*[(0, 0)] * (y.ndim - 1), (reach, reach)], mode="reflect")
    return np.array([padded[..., k : k + y.shape[-1]] for k in range(2 * reach + 1)])


def without_lone_spikes(problem: Problem) -> Mask:
    """A curve alone cannot place a weak response, but its spikes show beside their neighbours."""
    curves = problem.curves
    weights, near = curves.weights(), np.sort(_neighbours(curves.y, 3), axis=0)
    steps = np.abs(np.diff(curves.y, append=curves.y[-1])) * weights
    usual = curves.medians(steps)[curves.owners()]
    # Two spikes may stand among the neighbours, and a true peak has flanks.
    room = _SPIKE * usual / weights + 4 * (near[4] - near[2])
    return np.asarray(np.abs(curves.y - near[3]) <= room)


class MatrixSearch:
    """Here all nonlinear parameters are shared, and the noise is normal."""

    def __init__(self, problem: Problem) -> None:
        model = problem.model
        assert isinstance(model, GaussianModel)
        self.model, self.first = model, len(model.linear)
        self.shared = tuple(range(self.first, len(model.order)))
        plain = problem.as_independent().as_squares(problem.curves.weight)
        self.problem = plain._replace(shared=self.shared)
        curves, slices = problem.curves, problem.curves.slices()
        x, weights = curves.x, curves.weights()
        self.times = np.unique(x[0, max(slices, key=lambda own: own.stop - own.start)])
        y = np.array([np.interp(self.times, x[0, own], curves.y[own]) for own in slices])
        firsts = [own.start for own in slices]
        self.y = y * (np.add.reduceat(weights, firsts) / np.bincount(curves.owners()))[:, None]
        labels = x[1, firsts] if len(x) > 1 else np.full(len(y), model.pulse.middle)
        self.places = (labels - model.pulse.middle) / model.pulse.reach
        clarity = y.var(axis=1) / (np.diff(y).var(axis=1) + 1e-300)
        parts = np.array_split(np.argsort(self.places, kind="stable"), min(_SAMPLE, len(y)))
        self.chosen = [int(part[clarity[part].argmax()]) for part in parts]

    def _vectors(self, values: Floats) -> Problem:
        """The leading singular vectors, as curves at the middle label."""
        model, times, problem = self.model, self.times, self.problem
        known = dict(zip(model.order, values, strict=True))
        terms = [0.0, *(evaluate(term, known) for term in model.pulse.zero[1:])]
        y, count = self.y, min(self.first + 1, len(self.y))
        if len(terms) > 1:
            pairs = zip(np.polynomial.polynomial.polyval(self.places, terms), y, strict=True)
            y = np.array([np.interp(times + delay, times, row) for delay, row in pairs])
        x = np.array([times, np.full(len(times), model.pulse.middle)])[: len(model.predictors)]
        is_linear = np.arange(len(values)) < self.first
        if model.values(np.where(is_linear, 0.0, values), x).any():  # so mixtures do not fit it
            scales = np.linalg.norm(y, axis=1)
            each = problem.each()
            strongest = [each[c] for c in np.argsort(-scales)[: max(count, 3)]]
            return Problem.joined(strongest, self.shared)
        mixing = np.random.default_rng(problem.seed).normal(size=(len(y), count + 4))
        for _ in range(3):
            mixing = np.linalg.qr(y @ (y.T @ mixing))[0]
        _, sizes, vectors = np.linalg.svd(mixing.T @ y, full_matrices=False)
        rows = np.arange(len(times), dtype=np.int64)
        parts = [Curves(x, row, None, rows, x) for row in (sizes[:, None] * vectors)[:count]]
        lower = np.where(is_linear, -math.inf, problem.lower)
        upper = np.where(is_linear, math.inf, problem.upper)
        return problem._replace(curves=Curves.joined(parts), lower=lower, upper=upper)

    def _with(self, values: Floats, found: Sequence[float]) -> Floats:
        """With these terms of time zero and then the width, where no start is given."""
        values, pulse, start = values.copy(), self.model.pulse, self.problem.start
        for node, value in zip((*pulse.zero, pulse.width), found, strict=True):
            if node.op == "param" and np.isnan(start[j := self.model.index[node.name]]):
                values[j] = value
        return np.asarray(np.clip(values, self.problem.lower, self.problem.upper))

    def _response(self) -> Floats:
        """Values of which only those of the response mean anything."""
        degree, start = len(self.model.pulse.zero) - 1, self.problem.start
        calm = np.median(_neighbours(self.y[self.chosen], 1), axis=0)
        zero = onsets.time_zero(
            self.times, calm, self.places[self.chosen], degree, self.problem.seed
        )
        values = np.where(np.isnan(start), 1 + 0.1 * np.arange(len(start)), start)
        values = self._with(values, [*zero, np.ptp(self.times) / len(self.times)])
        curves = self._vectors(values).curves.each()
        y = np.array([np.interp(self.times, own.x[0], own.y) for own in curves])
        middle, width = onsets.rise(self.times, y, zero[0])
        return self._with(values, [middle, *zero[1:], width])

    def _kinetics(self, values: Floats, seed: int) -> list[Floats]:
        """Distinct minima on the singular vectors, best first, from the response in `values`."""
        model, problem = self.model, self._vectors(values)
        pinned = np.where(np.isin(model.order, [*model.pulse.params]), values, problem.start)
        descent, each, found = Descent(problem), problem.each(), list[State]()
        rest = len(model.nonlinear) - len(model.pulse.params)
        for turn in range(_DRAWS_FOR_EACH_RATE * rest or 1):
            space = workspace_for(one := each[turn % min(len(each), 3)]._replace(start=pinned))
            space.load_for_search(one)
            if space.run(screen_afresh, space.search, space.points, seed + turn) < math.inf:
                found.append(
                    descent.minimize(np.tile(space.search.chosen, (len(each), 1)), 1e-4, 20)
                )
        return [conventional(each[0], state.values[0]) for state in _distinct(found)]

    def minima(self) -> list[Floats]:
        """Best first. Linear parameters have their medians."""
        problem, each = self.problem, self.problem.each()
        sample = Descent(Problem.joined([each[c] for c in self.chosen], self.shared))
        values, found, tried = self._response(), list[State](), list[Floats]()
        # Fast kinetics show only once the curves are well aligned, and so in a second turn.
        for turn in range(2):
            for start in self._kinetics(values, problem.seed + 100 * turn):
                if not any(self._are_alike(start, known) for known in tried):
                    found.append(sample.minimize(np.tile(start, (len(self.chosen), 1)), 1e-5, 30))
                    tried += [start, found[-1].values[0]]
            if not (found := _distinct(found)):
                return []
            values = found[0].values[0]
        minima = [np.median(state.values, axis=0) for state in found]
        if len(minima) == 1 or len(each) == len(self.chosen):
            return minima
        whole = Descent(problem)
        states = (whole.at(np.tile(values, (len(each), 1)), 50) for values in minima)
        # What one more step would leave.
        costs = np.nan_to_num([whole.reduced(state)[-1, -1] ** 2 for state in states], nan=math.inf)
        return [minima[k] for k in np.argsort(costs) if costs[k] <= _near(costs.min(), problem.n)]

    def _are_alike(self, one: Floats, other: Floats) -> bool:
        places = [self.model.index[name] for name in self.model.nonlinear]
        places = [j for j in places if self.model.order[j] not in self.model.pulse.params]
        return bool(np.allclose(one[places], other[places], 0.15, 0))


def _near(cost: float, n: int) -> float:
    """The most that a rival may seem to cost before its last steps."""
    return cost * (1.003 + 30 / n)


def _distinct(states: Sequence[State]) -> list[State]:
    found: list[State] = []
    for state in ranked(states):
        if not found or 1.001 * found[-1].cost < state.cost < 1.5 * found[0].cost:
            found.append(state)
    return found[:_MOST_REFINED]
