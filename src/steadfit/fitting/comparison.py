"""Which model the data support. All are judged on the same points, with the same weights."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.data.curves import Mask
from steadfit.fitting.engine.solver import NO_VALUE
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.estimators import estimate
from steadfit.fitting.fit import Fit
from steadfit.fitting.nested import FTest, f_test
from steadfit.fitting.objective import CurveObjective
from steadfit.fitting.problem import Problem, rounding_of


class Score(NamedTuple):
    parameters: int
    squares: float
    bic: float
    aicc: float
    weight: float


class NestedTest(NamedTuple):
    simpler: int
    fuller: int
    test: FTest


class Ranking(NamedTuple):
    scores: list[Score]
    tests: list[NestedTest]
    kept: Mask


def _reference(optima: Sequence[Optimum], scales: Sequence[float]) -> Optimum:
    """The fit whose outliers count for all.

    A wrong model can reach a small scale by disowning what it cannot follow, so each outlier
    costs as much as a residual of four standard deviations.
    """
    sharpest = min(range(len(optima)), key=lambda i: scales[i] / np.median(optima[i].weight))
    weight = optima[sharpest].weight
    scale = max(scales[sharpest], optima[sharpest].rounding)

    def cost(optimum: Optimum) -> float:
        z = (optimum.curves.y - optimum.fitted) * weight / scale
        return float(np.minimum(z**2, 16.0).sum()) + optimum.p * math.log(optimum.n)

    return min(optima, key=cost)


def _on_common_ground(optimum: Optimum, reference: Optimum) -> tuple[Problem, np.ndarray, float]:
    problem = optimum.problem.weighted(reference.curves.weight).only(reference.kept)
    starts = [optimum.solution.values]
    if not optimum.kept.all() or not reference.kept.all():
        starts.append(estimate(problem, "ls").values)
    objective = CurveObjective(problem, optimum.solution.values[None])
    ends = [objective.refit(start[None]) for start in starts]
    values, squares = min(ends, key=lambda end: end[1])
    floor = rounding_of(problem.curves.y, problem.curves.weight) ** 2 * problem.n
    return problem, values, max(squares, floor)


def _contains(fuller: Problem, simpler: Problem, values: np.ndarray) -> bool:
    """Whether one model can take the other's fitted curve, exactly or in a limit."""
    curve = simpler.fitted(values)
    problem = fuller.with_response(curve)._replace(start=np.full(len(fuller.start), np.nan))
    solution = estimate(problem, "ls")
    unit = problem.curves.unit
    noise = float(np.sum(((simpler.curves.y - curve) / unit) ** 2))
    close = min(1e-6 * noise, 1e-12 * float(np.sum(((curve - curve.mean()) / unit) ** 2)))
    rounding = len(curve) * rounding_of(curve / unit, None) ** 2
    return solution.stop != NO_VALUE and Optimum(problem, solution).squares <= close + rounding


def _criteria(problem: Problem, squares: float) -> tuple[float, float]:
    m, p = problem.n, len(problem.start)
    # Where the noise is not known, its scale is one more parameter.
    fit, k = (squares, p) if problem.noise.is_known else (m * math.log(squares / m), p + 1)
    aicc = fit + 2 * k * m / (m - k - 1) if m > k + 1 else math.nan
    return (fit + k * math.log(m), aicc) if m > p else (math.nan, math.nan)


def rank(fits: Sequence[Fit]) -> Ranking:
    """The fits must be of the same points, in the same order. A failed one gets no weight."""
    usable = {i: a.covariance for i, a in enumerate(fits) if not a.failure}
    scores = [Score(len(a.solution.values), math.nan, math.nan, math.nan, 0.0) for a in fits]
    if not usable:
        return Ranking(scores, [], np.ones(fits[0].problem.n, bool))
    reference = _reference([c.optimum for c in usable.values()], [c.scale for c in usable.values()])
    refits = {i: _on_common_ground(own.optimum, reference) for i, own in usable.items()}
    criteria = {i: _criteria(problem, squares) for i, (problem, _, squares) in refits.items()}
    criteria = {i: pair for i, pair in criteria.items() if math.isfinite(pair[0])}
    least = min(bic for bic, _ in criteria.values())
    odds = {i: math.exp((least - bic) / 2) for i, (bic, _) in criteria.items()}
    for i, pair in criteria.items():
        scores[i] = Score(scores[i].parameters, refits[i][2], *pair, odds[i] / sum(odds.values()))
    tests = []
    for i, j in itertools.permutations(criteria, 2):
        extra = scores[j].parameters - scores[i].parameters
        if extra > 0 and _contains(refits[j][0], *refits[i][:2]):
            dof = int(reference.kept.sum()) - scores[j].parameters
            left = scores[j].squares
            tests.append(NestedTest(i, j, f_test(scores[i].squares - left, extra, left, dof)))
    return Ranking(scores, tests, reference.kept)
