"""Starts for differential equations without any integration.

Where all the states in a rate are observed, the rate is a plain formula in the readings, and can
be fitted to their slopes.
"""

import functools
from collections.abc import Iterator

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Curves
from steadfit.fitting.estimators import estimate
from steadfit.fitting.problem import Problem
from steadfit.fitting.spikes import series_of
from steadfit.formula.graph import Node, const, data, less, param, substitute, where
from steadfit.models.expression import ExpressionModel, expression_model
from steadfit.models.kinetics import SchemeModel
from steadfit.noise.noise import GIVEN_WEIGHTS

_Series = tuple[Floats, Floats]  # times, and a reading at each
_MOST_SLOPES = 80  # of one series
_STATE = "\0state"


def _cleaned(times: Floats, y: Floats) -> _Series:
    """With replicates or close neighbours averaged."""
    if len(times) <= _MOST_SLOPES and (times[1:] > times[:-1]).all():
        return times, y
    place = np.cumsum(np.append(0, np.diff(times) > 0))
    place = place * min(_MOST_SLOPES, place[-1] + 1) // (place[-1] + 1)
    counts = np.bincount(place)
    return np.bincount(place, times) / counts, np.bincount(place, y) / counts


@functools.lru_cache(maxsize=256)
def _signal_at(signal: Node, held: tuple[tuple[str, float], ...]) -> Node:
    return substitute(signal, {data(name): const(value) for name, value in held})


@functools.lru_cache(maxsize=128)
def _formula(
    rates: tuple[Node, ...], seen: tuple[str, ...], names: tuple[str, ...], others: tuple[str, ...]
) -> ExpressionModel:
    """The rate whose number a predictor holds, with the states as the last predictors."""
    *earlier, root = rates
    for number in reversed(range(len(earlier))):
        root = where(less(data(_STATE), number + 0.5), earlier[number], root)
    root = substitute(root, {param(state): data(state) for state in seen})
    return expression_model(root, names, (*others, *seen))


class Readings:
    """Those that show a state itself, by experiment."""

    def __init__(self, problem: Problem) -> None:
        model, x, y = problem.model, problem.curves.x, problem.curves.y
        assert isinstance(model, SchemeModel)
        self.problem, self.system, (self.time, *others) = problem, model.system, model.predictors
        self.conditions = [k for k in others if any(k in n.columns for n in model.system.inputs)]
        self.experiments: dict[tuple[float, ...], dict[str, _Series]] = {}
        each = series_of(problem.curves)
        for own in each if 3 * len(each) <= len(y) else ():
            held = dict(zip(others, x[1:, own[0]].tolist(), strict=True))
            signal = _signal_at(self.system.signal, tuple(held.items()))
            if signal.name in self.system.species and x[0, own[-1]] > x[0, own[0]]:
                series = self.experiments.setdefault(tuple(held[k] for k in self.conditions), {})
                series[signal.name] = _cleaned(x[0, own], y[own])

    def starts(self) -> dict[str, float]:
        """The parameters that are the starting values of observed states."""
        found: dict[str, float] = {}
        for state, node in zip(self.system.species, self.system.initial, strict=True):
            for series in self.experiments.values() if node.op == "param" else ():
                since = series[state][0] - self.system.origin if state in series else None
                if since is not None and since[0] < 0.3 * since[-1]:
                    found.setdefault(node.name, float(series[state][1][0]))
        return found

    def _slopes(self, state: str, needed: list[str], number: int) -> Iterator[Floats]:
        """Rows of the slope, its weight, its span, and then the predictors."""
        for conditions, series in self.experiments.items():
            times, y = series[state]
            middles, spans = (times[1:] + times[:-1]) / 2, np.diff(times)
            at = [np.interp(middles, *course) for _, course in self.system.courses]
            at += [np.interp(middles, *series[other]) for other in needed]
            slope, weight = np.diff(y) / spans, 1 / (np.ptp(y) or 1.0)
            rows: list[Floats | float] = [slope, weight, spans, middles, number, *conditions, *at]
            table = np.empty((len(rows), len(spans)))
            for k, row in enumerate(rows):
                table[k] = row
            yield table

    def matches(self, is_positive: dict[str, bool]) -> Iterator[dict[str, float]]:
        """Values for some parameters. Long spans count most at first, and then the short ones."""
        system, model = self.system, self.problem.model
        seen = [s for s in system.species if all(s in one for one in self.experiments.values())]
        unseen = set(system.species).difference(seen if self.experiments else ())
        pairs = zip(system.species, system.rates, strict=True)
        rates = {s: rate for s, rate in pairs if not {s, *rate.params} & unseen}
        names = tuple(k for k in model.names if any(k in rate.params for rate in rates.values()))
        if not names:
            return
        others = (self.time, _STATE, *self.conditions, *dict(system.courses))
        formula = _formula(tuple(rates.values()), tuple(seen), names, others)
        parts = [part for k, state in enumerate(rates) for part in self._slopes(state, seen, k)]
        table = np.hstack(parts)
        (slope, weight, spans), x = table[:3], table[3:]
        places = [model.index[name] for name in formula.order]
        lower, upper = self.problem.lower[places], self.problem.upper[places]
        lower = np.where([is_positive[k] for k in formula.order], np.maximum(lower, 0), lower)
        for power in (1, 0):
            curves = Curves(x, slope, weight * spans**power, np.arange(len(slope)), x).in_unit()
            start = np.full(len(names), np.nan)
            found = estimate(Problem(formula, curves, GIVEN_WEIGHTS, start, lower, upper), "ls")
            yield dict(zip(formula.order, found.values.tolist(), strict=True))
