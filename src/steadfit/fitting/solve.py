"""Solves a problem of one curve or of several, in turn with any weights that come from the fit."""

import math
from dataclasses import replace

import numpy as np

from steadfit.fitting.coupled.common import (
    learn_with_common,
    least_squares_with_common,
    refuse_unshared,
)
from steadfit.fitting.coupled.estimators import (
    Estimation,
    estimate_coupled,
    first_minima,
    least_squares_solutions,
    with_rivals,
)
from steadfit.fitting.coupled.scales import unit_shares
from steadfit.fitting.coupled.weights import least_squares_under
from steadfit.fitting.engine.solver import NO_VALUE
from steadfit.fitting.estimators import estimate, no_solution
from steadfit.fitting.limits.estimators import estimate_with_limits
from steadfit.fitting.problem import Problem, Solution

_MOST_ESTIMATES = 4  # after the first, while the outliers change with the weights


def _at_first_weights(problem: Problem) -> Problem:
    return problem.weighted(problem.first_weights()) if problem.n else problem


def _by_likelihood(problem: Problem, method: str) -> list[Solution]:
    """`auto` or `ls`, for several curves."""
    first = _at_first_weights(problem.as_independent())
    if method == "auto" and problem.model.mixes_units and not problem.noise.is_known:
        shares = np.broadcast_to(unit_shares(first), first.curves.n_curves)
        first = first.weighted(first.curves.weights() / shares[first.curves.owners()])
    minima, kept = first_minima(first, method)
    if minima and method == "auto":
        if (start := Estimation(first, minima[0], kept, is_rough=True)).state.cost < math.inf:
            return with_rivals(learn_with_common(problem, start, minima[0]), minima)
    elif minima:
        is_common = problem.noise.correlation.is_common
        fitter = least_squares_with_common if is_common else least_squares_under
        if (fit := fitter(problem, minima[0], kept)).state.cost < math.inf:
            return with_rivals(least_squares_solutions(problem, fit), minima)
    return [no_solution(problem, method) for _ in range(problem.curves.n_curves)]


def _estimates(problem: Problem, method: str, earlier: list[Solution]) -> list[Solution]:
    if problem.is_coupled:
        return estimate_coupled(problem, method, earlier)
    return [estimate(problem, method)]


def _by_own_loss(problem: Problem, method: str) -> list[Solution]:
    """The weights come from least squares of the points that the estimator keeps."""
    if not problem.noise.is_fitted:
        return _estimates(problem, method, [])
    solutions, curves = _estimates(_at_first_weights(problem), method, []), problem.curves
    for _ in range(_MOST_ESTIMATES):
        if solutions[0].stop == NO_VALUE:
            return solutions
        values = np.array([one.values for one in solutions])
        fit = least_squares_under(problem, values, problem.kept_by(solutions))
        weighted = problem.weighted(fit.weight * fit.factors[curves.owners()])
        solutions = _estimates(weighted, method, solutions)
        if np.array_equal(fit.kept, problem.kept_by(solutions)):
            break
    has_law = fit.noise.law is not None
    return [
        replace(
            one,
            noise=fit.noise if has_law else None,
            weight=fit.weight[own] if has_law else None,
            scale=one.scale and one.scale / factor,
        )
        for one, own, factor in zip(solutions, curves.slices(), fit.factors.tolist(), strict=True)
    ]


def solve(problem: Problem, method: str) -> list[Solution]:
    """A solution for each curve."""
    refuse_unshared(problem)
    if problem.curves.n_limits:
        with np.errstate(all="ignore"):
            return estimate_with_limits(problem, method, solve)
    if method in ("auto", "ls") and not problem.is_coupled:
        return [estimate(problem, method)]
    with np.errstate(all="ignore"):
        if method in ("auto", "ls"):
            return _by_likelihood(problem, method)
        return _by_own_loss(problem.as_independent(), method)
