"""Which model the data support. All are judged on the same points, with the same weights."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.fitting.analysis import Analysis
from steadfit.fitting.engine.solver import NO_VALUE
from steadfit.fitting.estimators import estimate, refit, rounding_level
from steadfit.fitting.optimum import Optimum
from steadfit.fitting.problem import POWER, PROPORTIONAL, RELATIVE, Mask, Problem
from steadfit.fitting.residuals import FTest, f_test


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
        z = (optimum.problem.y - optimum.fitted) * weight / scale
        return float(np.minimum(z**2, 16.0).sum()) + optimum.p * math.log(optimum.n)

    return min(optima, key=cost)


def _on_common_ground(optimum: Optimum, reference: Optimum) -> tuple[Problem, np.ndarray, float]:
    problem = optimum.problem._replace(weight=reference.problem.weight).only(reference.kept)
    if problem.weighting in (RELATIVE, POWER):
        problem = problem._replace(weighting=PROPORTIONAL)
    starts = [optimum.solution.values]
    if not optimum.kept.all() or not reference.kept.all():
        starts.append(estimate(problem, "ls").values)
    values, squares = min((refit(problem, start) for start in starts), key=lambda end: end[1])
    floor = rounding_level(problem.y, problem.weight) ** 2 * len(problem.y)
    return problem, values, max(squares, floor)


def _contains(fuller: Problem, simpler: Problem, values: np.ndarray) -> bool:
    """Whether one model can take the other's fitted curve, exactly or in a limit."""
    curve = simpler.model.values(values, simpler.given_x)[simpler.rows]
    problem = fuller.with_response(curve)._replace(start=np.full(len(fuller.start), np.nan))
    solution = estimate(problem, "ls")
    noise = float(np.sum((simpler.y - curve) ** 2))
    close = min(1e-6 * noise, 1e-12 * float(np.sum((curve - curve.mean()) ** 2)))
    rounding = len(curve) * rounding_level(curve, None) ** 2
    return solution.stop != NO_VALUE and Optimum(problem, solution).squares <= close + rounding


def _criteria(problem: Problem, squares: float) -> tuple[float, float]:
    m, p = len(problem.y), len(problem.start)
    # Where the noise is not known, its scale is one more parameter.
    fit, k = (squares, p) if problem.knows_noise else (m * math.log(squares / m), p + 1)
    aicc = fit + 2 * k * m / (m - k - 1) if m > k + 1 else math.nan
    return (fit + k * math.log(m), aicc) if m > p else (math.nan, math.nan)


def rank(analyses: Sequence[Analysis]) -> Ranking:
    """The fits must be of the same points, in the same order. A failed one gets no weight."""
    usable = {i: a.spread for i, a in enumerate(analyses) if not a.failure}
    scores = [Score(len(a.solution.values), math.nan, math.nan, math.nan, 0.0) for a in analyses]
    if not usable:
        return Ranking(scores, [], np.ones(len(analyses[0].problem.y), bool))
    reference = _reference([s.optimum for s in usable.values()], [s.scale for s in usable.values()])
    fits = {i: _on_common_ground(spread.optimum, reference) for i, spread in usable.items()}
    criteria = {i: _criteria(problem, squares) for i, (problem, _, squares) in fits.items()}
    criteria = {i: pair for i, pair in criteria.items() if math.isfinite(pair[0])}
    least = min(bic for bic, _ in criteria.values())
    odds = {i: math.exp((least - bic) / 2) for i, (bic, _) in criteria.items()}
    for i, (bic, aicc) in criteria.items():
        scores[i] = Score(scores[i].parameters, fits[i][2], bic, aicc, odds[i] / sum(odds.values()))
    tests = []
    for i, j in itertools.permutations(criteria, 2):
        extra = scores[j].parameters - scores[i].parameters
        if extra > 0 and _contains(fits[j][0], *fits[i][:2]):
            dof = int(reference.kept.sum()) - scores[j].parameters
            tests.append(
                NestedTest(
                    i,
                    j,
                    f_test(scores[i].squares - scores[j].squares, extra, scores[j].squares, dof),
                )
            )
    return Ranking(scores, tests, reference.kept)
