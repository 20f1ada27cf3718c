"""The noise of complex readings: even, or in both parts a share of the modulus."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.problem import Problem
from steadfit.fitting.rounds import AnyFit, Fitted, Fitter, inherit_search
from steadfit.noise.noise import MODULUS, robust_sd

_LEAST_MODULUS = 1e-6  # of the median
_EVIDENCE = 3.0  # the log of the likelihood ratio that takes the noise for other than even
_ANOTHER_VALLEY = 0.5  # in the log likelihood
_TAILS = 6.0  # degrees of freedom of the t by which the laws are weighed, so that spikes do not


def _weighted(problem: Problem, modulus: Floats) -> Problem:
    least = _LEAST_MODULUS * float(np.median(modulus)) if problem.n else 0.0
    curves = problem.curves._replace(weight=1 / np.maximum(modulus, least or 1.0), unit=1.0)
    parts = {key: getattr(problem.noise, key) for key in ("tails", "correlation", "is_pooled")}
    noise = replace(MODULUS, learns=problem.noise.learns, **parts)
    return problem._replace(curves=curves, noise=noise)


def _measured_modulus(problem: Problem) -> Floats:
    """A part whose partner is missing stands for the whole."""
    curves = problem.curves
    pairs = curves.rows % max(curves.given_x.shape[1] // 2, 1)
    return np.asarray(np.sqrt(np.bincount(pairs, curves.y**2))[pairs])


def _fitted_modulus(problem: Problem, values: Floats) -> Floats:
    x, rows = problem.curves.given_x.copy(), problem.curves.rows
    own = problem.model.values(values, x)
    x[-1] = 1 - x[-1]
    return np.asarray(np.hypot(own, problem.model.values(values, x))[rows])


def _log_likelihood(fits: Sequence[Fitted]) -> float:
    total = 0.0
    for fit in (fit for fit in fits if not fit.failure):
        curves = fit.problem.curves
        residual = (curves.y - fit.optimum.fitted) * curves.weights()
        scales = max(robust_sd(residual), fit.optimum.rounding) * np.geomspace(0.5, 4, 30)
        spread = np.log1p((residual / scales[:, None]) ** 2 / _TAILS).sum(axis=1)
        each = -(_TAILS + 1) / 2 * spread - len(residual) * np.log(scales)
        total += float(each.max() + np.log(curves.weights()).sum())
    return total - 1e9 * sum(bool(fit.failure) for fit in fits)


def _refits(
    problems: Sequence[Problem], fits: Sequence[AnyFit], fitter: Fitter[AnyFit], by_modulus: bool
) -> list[AnyFit]:
    """From these fits, whose curves give weights that carry neither noise nor spikes."""
    if any(fit.failure and fit.problem.n > len(fit.problem.start) for fit in fits):
        return list(fits)
    started = []
    for own, fit in zip(problems, fits, strict=True):
        values = fit.solution.values
        modulus = _measured_modulus(own) if fit.failure else _fitted_modulus(own, values)
        weighted = _weighted(own, modulus) if by_modulus else own
        started.append(weighted._replace(start=values, is_refit=True))
    refits = fitter(started)
    for refit, fit in zip(refits, fits, strict=True):
        inherit_search(refit, fit)
    return refits


def _better(first: list[AnyFit], other: list[AnyFit]) -> list[AnyFit]:
    return other if _log_likelihood(other) > _log_likelihood(first) + _ANOTHER_VALLEY else first


def complex_fits(problems: Sequence[Problem], fitter: Fitter[AnyFit]) -> list[AnyFit]:
    laws = frozenset({"law", "counts"})
    problems = [p._replace(noise=replace(p.noise, learns=p.noise.learns - laws)) for p in problems]
    fits = fitter([_weighted(problem, _measured_modulus(problem)) for problem in problems])
    fits = _refits(problems, _refits(problems, fits, fitter, True), fitter, True)
    if problems[0].noise.name == MODULUS.name:
        return fits
    even = fitter(problems)
    # Either search may have found a valley that the other missed.
    even = _better(even, _refits(problems, fits, fitter, False))
    fits = _better(fits, _refits(problems, even, fitter, True))
    return fits if _log_likelihood(fits) > _log_likelihood(even) + _EVIDENCE else even
