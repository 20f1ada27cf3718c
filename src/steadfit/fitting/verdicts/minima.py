"""Whether the minimum is a proper one: converged, inside the bounds, and without a rival."""

import math
from collections.abc import Iterator

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS
from steadfit.fitting.estimators import refit
from steadfit.fitting.forms import conventional
from steadfit.fitting.optimum import Optimum
from steadfit.fitting.problem import Problem
from steadfit.fitting.uncertainty.intervals import Intervals
from steadfit.fitting.uncertainty.quantity import Quantity
from steadfit.fitting.uncertainty.spread import Spread
from steadfit.fitting.verdicts.determinacy import LEVEL
from steadfit.formula.graph import param
from steadfit.formula.recipe import Role


def bounds(optimum: Optimum) -> Iterator[Finding]:
    problem = optimum.problem
    for name in problem.model.names:
        j = problem.model.index[name]
        for side, limit in (("lower", problem.lower[j]), ("upper", problem.upper[j])):
            if optimum.solution.values[j] == limit:
                yield Finding(
                    "at-bound",
                    f"{name} rests on its {side} bound, {limit:g}: the data would take it "
                    "further. Widen the bound, or fix the value there if it is known.",
                )


def convergence(spread: Spread) -> Iterator[Finding]:
    optimum = spread.optimum
    stop = optimum.solution.stop
    promise = optimum.lengths[-1] * np.linalg.norm(optimum.triangle[:-1, -1])
    noise = max(spread.noise, optimum.rounding)
    if stop == OUT_OF_STEPS or (stop != CONVERGED and promise > 2 * noise):
        why = "ran out of steps" if stop == OUT_OF_STEPS else "could go no further"
        yield Finding(
            "not-converged",
            f"The solver {why} while the fit was still improving, so these values may not be "
            "the best. Give a --start or a --bound, or simplify the model.",
        )


def far_origin(problem: Problem) -> Iterator[Finding]:
    """With clock times as x, exp(-k*x) overflows for every rate that could fit."""
    roles = set(problem.model.recipe.roles.values())
    x, name = problem.x[0], problem.model.predictors[0]
    if Role.LOCATION not in roles and abs(x[0]) > 30 * (x[-1] - x[0]) > 0:
        yield Finding(
            "far-origin",
            f"{name} starts so far from zero that its powers and exponentials can pass the limits "
            "of "
            "double "
            f"precision. Try ({name} - {x[0]:.12g}) in place of {name}.",
        )


def rivals(intervals: Intervals, *, only_better: bool) -> Iterator[Finding]:
    """Another minimum that fits as well, with some parameter outside its interval."""
    spread = intervals.spread
    optimum = spread.optimum
    model, values = optimum.problem.model, optimum.solution.values
    if len(optimum.solution.rivals) == 0:
        return
    problem = optimum.as_least_squares
    if optimum.solution.method == "lad":
        problem = problem.only(optimum.kept)
    own, least = refit(problem, values)
    noise = 1.0 if problem.knows_noise else spread.scale
    noise = max(noise, optimum.rounding)
    margin = (
        spread.quantile(LEVEL) * noise * (spread.residuals.widening if spread.widen else 1)
    ) ** 2
    for start in optimum.solution.rivals:
        other, cost = refit(problem, start)
        # Equal costs are the same curve in another form.
        if (
            cost > least + (-margin if only_better else margin)
            or abs(cost - least) <= 1e-6 * margin
        ):
            continue
        other = conventional(problem, other)
        apart = [] if cost > least - margin else list(model.names)
        for name in () if apart else model.names:
            j = model.index[name]
            if abs(other[j] - own[j]) > 2 * spread.stderr[j]:
                low, high = intervals.of(Quantity(param(name), model.order), "profile", LEVEL)
                apart += [name] * (not low <= other[j] <= high)
        if apart and math.isfinite(cost):
            where = listing(f"{name} = {other[model.index[name]]:.4g}" for name in apart)
            verdict, remedy = ("about as well", "Choose between them with --start or --bound")
            if cost < least - margin:
                verdict = "better"
                remedy = remedy if np.isnan(problem.start).all() else "Leave out --start to get it"
            yield Finding(
                "rival-minimum",
                f"Another minimum fits {verdict} (sum of squares {cost:.4g} against {least:.4g}), "
                f"with {where}. {remedy}.",
            )
            return
