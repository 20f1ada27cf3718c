"""Whether the user's start has led to a worse minimum than the same estimator finds without it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.problem import Problem, Solution, rounding_of
from steadfit.fitting.solve import solve

_FAR = 4.0  # standard deviations, beyond which a point counts as an outlier for either fit
_BETTER = 8.0  # in chi-square


def is_led(problem: Problem) -> bool:
    """Whether a start that is no search's own bears on the minimum."""
    start, lower, upper = problem.start, problem.lower, problem.upper
    nonlinear = range(len(problem.model.linear), len(start))
    is_given = any(not math.isnan(start[j]) and lower[j] < upper[j] for j in nonlinear)
    return is_given and not (problem.is_settled or problem.priors or problem.orders)


def better_without_start(
    problem: Problem, led: Sequence[Solution], method: str
) -> Iterator[Finding]:
    """Both are judged under the noise of the fit without it. A start may have had its misfit
    passed off as outliers or as correlation."""
    free = solve(problem._replace(start=problem.start * np.nan), method)
    values = np.array([[one.values for one in own] for own in (free, led)])
    if not np.isfinite(values).all():
        return
    each = problem.each() if problem.is_coupled else [problem]
    optima = [Optimum(*pair) for pair in zip(each, free, strict=True)]
    weight, is_reading = (
        np.concatenate([getattr(o, k) for o in optima]) for k in ("weight", "is_reading")
    )
    misses = np.array([(problem.curves.y - problem.fitted(own)) * weight for own in values])
    misses = np.where(problem.curves.sides() * misses < 0, 0.0, misses)
    size = max(np.sqrt(np.mean(misses[0, is_reading] ** 2)), rounding_of(problem.curves.y, weight))
    costs = np.minimum((misses / size) ** 2, np.inf if method == "ls" else _FAR**2).sum(axis=1)
    if costs[1] > costs[0] + _BETTER:
        model = problem.model
        places = problem.shared or [model.index[name] for name in model.nonlinear]
        where = listing((f"{model.order[j]} = {values[0, 0, j]:.4g}" for j in places), 6)
        yield Finding(
            "rival-minimum",
            f"Another minimum fits better, with {where}. Leave out --start to get it.",
        )
