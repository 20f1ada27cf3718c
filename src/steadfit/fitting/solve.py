"""Solves a problem of one curve or of several, in turn with any weights that come from the fit."""

from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled.estimators import ENOUGH_DOF, estimate_coupled, usual_rounding
from steadfit.fitting.engine.solver import NO_VALUE
from steadfit.fitting.estimators import estimate
from steadfit.fitting.objective import objective_of
from steadfit.fitting.problem import Problem, Solution
from steadfit.noise.correlation import Correlation
from steadfit.noise.noise import Noise

_MOST_ESTIMATES = 4  # after the first, while the outliers change with the weights


def _curve_factors(problem: Problem, weight: Floats, residual: Floats, kept: Mask) -> Floats:
    """What evens out the curves' noise. A short curve borrows from the usual variance, or a lucky
    one would take all the weight."""
    dof = np.maximum(problem.own_dof(kept), 0)
    squares = np.bincount(problem.curves.owners(), kept * (weight * residual) ** 2)
    variances, borrowed = squares / np.maximum(dof, 0.5), np.maximum(ENOUGH_DOF - dof, 0)
    usual = np.average(variances, weights=dof + 1e-9)
    scales = np.sqrt((dof * variances + borrowed * usual) / (dof + borrowed))
    scales = np.maximum(scales, max(usual_rounding(problem.weighted(weight)), 1e-4 * usual**0.5))
    return np.asarray(np.exp(np.log(scales).mean()) / scales)


def _reweighted(problem: Problem, values: Floats, kept: Mask) -> tuple[Noise, Floats, Floats]:
    """Alternate between the curves and their weights, on the kept points, until both settle.

    Gives the noise as fitted, its law's weights, and each curve's factor on those.
    """
    curves, noise, unit = problem.curves, problem.noise, problem.curves.unit
    owners, weight, factors = curves.owners(), curves.weights(), np.ones(curves.n_curves)
    used = np.zeros(problem.n)
    for turn in range(60):
        fitted = problem.fitted(values)
        residual = curves.y - fitted
        if noise.law is not None:
            noise = noise.refitted(fitted[kept] / unit, (residual * factors[owners])[kept] / unit)
            parts = [noise.weights(fitted[own] / unit) for own in curves.slices()]
            weight = np.concatenate(parts) / unit
        if not noise.is_pooled:
            factors = _curve_factors(problem, weight, residual, kept)
        wanted = weight * factors[owners]
        if np.allclose(used, wanted, rtol=1e-8, atol=0):
            break
        # Taken in full, the new weights can swing back and forth for ever.
        used = np.sqrt(used) * np.sqrt(wanted) if turn >= 10 else wanted
        values = objective_of(problem.weighted(used).only(kept), values).refit(values)[0]
    return noise, used / factors[owners], factors


def _estimates(problem: Problem, method: str, earlier: list[Solution]) -> list[Solution]:
    if not problem.is_coupled:
        return [estimate(problem, method)]
    with np.errstate(all="ignore"):
        return estimate_coupled(problem, method, earlier)


def solve(problem: Problem, method: str) -> list[Solution]:
    """A solution for each curve."""
    is_textbook = method not in ("auto", "ls")
    if is_textbook and (problem.noise.tails != "normal" or problem.noise.correlation.code):
        problem = problem._replace(noise=problem.noise.shaped("normal", Correlation()))
    if not problem.noise.is_fitted or not (is_textbook or problem.is_coupled):
        return _estimates(problem, method, [])
    first = problem.weighted(problem.first_weights()) if problem.n else problem
    solutions, slices = _estimates(first, method, []), problem.curves.slices()
    for _ in range(_MOST_ESTIMATES):
        if solutions[0].stop == NO_VALUE:
            return solutions
        kept, values = problem.kept_by(solutions), np.array([one.values for one in solutions])
        with np.errstate(all="ignore"):
            noise, weight, factors = _reweighted(problem, values, kept)
        whole = weight * factors[problem.curves.owners()]
        solutions = _estimates(problem.weighted(whole), method, solutions)
        if np.array_equal(kept, problem.kept_by(solutions)):
            break
    has_law = noise.law is not None
    return [
        replace(
            one,
            noise=noise if has_law else None,
            weight=weight[own] if has_law else None,
            scale=one.scale and one.scale / factor,
        )
        for one, own, factor in zip(solutions, slices, factors.tolist(), strict=True)
    ]
