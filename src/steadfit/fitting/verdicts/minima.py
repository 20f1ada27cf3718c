"""Whether the minimum is a proper one: converged, inside the bounds, and without a rival."""

from collections.abc import Iterator

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS
from steadfit.fitting.inference.covariance import Covariance
from steadfit.fitting.inference.intervals import Intervals
from steadfit.fitting.inference.optimum import Optimum
from steadfit.fitting.inference.quantity import Quantity
from steadfit.fitting.problem import Problem
from steadfit.fitting.verdicts.determinacy import LEVEL
from steadfit.formula.graph import param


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


def convergence(covariance: Covariance) -> Iterator[Finding]:
    optimum = covariance.optimum
    stop = optimum.solution.stop
    step = optimum.lengths[-1] * np.linalg.norm(optimum.triangle[:-1, -1])
    noise = max(covariance.error_factor, optimum.rounding)
    if stop == OUT_OF_STEPS or (stop != CONVERGED and step > 2 * noise):
        why = "ran out of steps" if stop == OUT_OF_STEPS else "could go no further"
        yield Finding(
            "not-converged",
            f"The solver {why} while the fit was still improving, so these values may not be "
            "the best. Give a --start or a --bound, or simplify the model.",
        )


def far_origin(problem: Problem) -> Finding:
    x, name = problem.curves.x[0], problem.model.predictors[0]
    return Finding(
        "far-origin",
        f"{name} starts so far from zero that its powers and exponentials can pass the limits of "
        f"double precision. Try ({name} - {x[0]:.12g}) in place of {name}.",
    )


def rivals(intervals: Intervals, *, only_better: bool) -> Iterator[Finding]:
    """Another minimum that fits as well, with some parameter outside its interval."""
    covariance, model = intervals.covariance, intervals.optimum.problem.model
    if not intervals.optimum.solution.rivals:
        return
    objective, starts, noise = covariance.rivals()
    if "minima" not in intervals.known:
        intervals.known["minima"] = list(map(objective.refit, [objective.values, *starts]))
    (own, least), *others = intervals.known["minima"]
    margin = (covariance.quantile(LEVEL) * noise * covariance.widening) ** 2
    shared = [model.order[j] for j in objective.problem.shared]
    names = [name for name in model.names if name in (shared or model.names)]
    for other, cost in others:
        # Equal costs are the same curve in another form.
        is_same = abs(cost - least) <= 1e-6 * margin
        if is_same or not cost <= least + (-margin if only_better else margin):
            continue
        other, is_better = objective.conventional(other)[covariance.place], cost <= least - margin
        apart = names if is_better else []
        for name in () if is_better else names:
            j = model.index[name]
            if abs(other[j] - own[covariance.place, j]) > 2 * covariance.stderr[j]:
                low, high = intervals.of(Quantity(param(name), model.order), "profile", LEVEL)
                if not low <= other[j] <= high:
                    apart.append(name)
        if apart:
            where = listing(f"{name} = {other[model.index[name]]:.4g}" for name in apart)
            remedy = "Choose between them with --start or --bound"
            if is_better and not np.isnan(objective.problem.start).all():
                remedy = "Leave out --start to get it"
            yield Finding(
                "rival-minimum",
                f"Another minimum fits {'better' if is_better else 'about as well'} (sum of "
                f"squares {cost:.4g} against {least:.4g}), with {where}. {remedy}.",
            )
            return
