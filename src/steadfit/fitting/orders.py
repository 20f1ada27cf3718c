"""An order among parameters, as k1 > k2.

All that obey it lie on either side of some value between them. With such a value as a bound of
both, any search and any estimator can be used as it is.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.fitting.problem import Problem
from steadfit.fitting.rounds import AnyFit, Fitter, Rebuilder

Orders = Sequence[tuple[int, int]]  # the places of the greater and the lesser

_MOST_MOVES = 8
_MOST_RIVALS = 3


def _obeys(values: Floats, orders: Orders) -> bool:
    return all(np.all(values[..., high] >= values[..., low]) for high, low in orders)


def _values(fits: Sequence[AnyFit]) -> Floats:
    return np.array([fit.solution.values for fit in fits if not fit.failure])


def _misfit(fits: Sequence[AnyFit]) -> float:
    """On a footing that no fit's own weights or outliers change."""
    total = 0.0
    for fit in fits:
        if fit.failure:
            return math.inf
        curves, weight = fit.optimum.curves, fit.problem.first_weights()
        sizes = np.abs(curves.y - fit.optimum.fitted) * (1.0 if weight is None else weight)
        is_robust = fit.asked != "ls" and not fit.optimum.kept.all()
        total += float(np.sum(np.minimum(sizes, sizes[fit.optimum.kept].max()) ** 2))
        total += is_robust * float(
            np.sum(~fit.optimum.kept) * np.mean(sizes[fit.optimum.kept] ** 2)
        )
    return total


def _divided(problem: Problem, orders: Orders, cuts: Floats) -> Problem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for (high, low), cut in zip(orders, cuts.tolist(), strict=True):
        cut = min(max(cut, lower[low]), upper[high])
        lower[high], upper[low] = max(lower[high], cut), min(upper[low], cut)
    start = np.where((lower <= problem.start) & (problem.start <= upper), problem.start, np.nan)
    return problem._replace(start=start, lower=lower, upper=np.maximum(lower, upper), orders=())


def _cuts(values: Floats, orders: Orders) -> Floats:
    """Midway between neighbours, once the values are put in their order."""
    values = np.median(np.atleast_2d(values), axis=0)
    for _ in orders:
        for high, low in orders:
            values[[low, high]] = np.sort(values[[low, high]])
    first, second = values[np.array(orders).T]
    return np.where(
        first * second > 0, np.sign(first) * np.sqrt(first * second), (first + second) / 2
    )


def _on_either_side(
    problems: Sequence[Problem], cuts: Floats, fitter: Fitter[AnyFit]
) -> list[AnyFit]:
    """A cut that only one of its two parameters presses on is moved."""
    orders, best = problems[0].orders, list[AnyFit]()
    for _ in range(_MOST_MOVES):
        fits = fitter([_divided(problem, orders, cuts) for problem in problems])
        if best and not _misfit(fits) < _misfit(best):
            break
        best, values = fits, _values(fits)
        if not len(values):
            break
        is_pressed = (values[:, np.array(orders)] == cuts[:, None]).any(axis=0)
        if not (is_lopsided := is_pressed.sum(axis=1) == 1).any():
            break
        cuts = np.where(is_lopsided, _cuts(values, orders), cuts)
    return best


def _where_they_meet(
    problems: Sequence[Problem], fits: list[AnyFit], span: Floats, fitter: Fitter[AnyFit]
) -> list[AnyFit]:
    """With the best common value for each pair that the data would take past each other."""
    from scipy.optimize import minimize_scalar

    orders = problems[0].orders
    for k, pair in enumerate(np.array(orders)):
        values = _values(fits)
        gaps = np.abs(np.diff(values[:, pair])) if len(values) else np.inf
        if not np.any(gaps <= 0.02 * np.ptp(span[pair])):
            continue
        tried, cuts = [fits], _cuts(values, orders)

        def misfit(cut: float) -> float:
            moved = np.where(np.arange(len(cuts)) == k, cut, cuts)  # noqa: B023
            tried.append(fitter([_divided(own, orders, moved) for own in problems]))  # noqa: B023
            return min(_misfit(tried[-1]), 1e300)  # noqa: B023

        low, high = np.sort(span[pair])
        minimize_scalar(misfit, bounds=(low, high), options={"xatol": 1e-7 * (high - low)})
        fits = min(tried, key=_misfit)
    return fits


def fits_in_order(
    problems: Sequence[Problem], fitter: Fitter[AnyFit], rebuilder: Rebuilder[AnyFit]
) -> list[AnyFit]:
    first, orders = problems[0], problems[0].orders
    fits = fitter([problem._replace(orders=()) for problem in problems])
    if not _obeys(free := _values(fits), orders) if len(_values(fits)) else False:
        rivals = [own for own in fits[0].solution.rivals if _obeys(own, orders)][:_MOST_RIVALS]
        found = (_on_either_side(problems, _cuts(own, orders), fitter) for own in (free, *rivals))
        fits = _where_they_meet(problems, min(found, key=_misfit), np.median(free, axis=0), fitter)
    columns = zip(*(fit.solution.rivals for fit in fits if not fit.failure), strict=False)
    allowed = [_obeys(np.array(rival), orders) for rival in columns]
    solutions = [
        replace(own, rivals=[r for r, obeys in zip(own.rivals, allowed, strict=False) if obeys])
        for own in (fit.solution for fit in fits)
    ]
    given = {"start": first.start, "lower": first.lower, "upper": first.upper, "orders": orders}
    return rebuilder(fits, given, solutions)


def pressed(problem: Problem, values: Floats, stderr: Floats) -> Iterator[Finding]:
    for high, low in problem.orders:
        size = np.nan_to_num(np.fmin(stderr[high], stderr[low]))
        if values[high] - values[low] <= min(0.01 * size, 1e-3 * abs(values[high])):
            greater, lesser = (problem.model.order[j] for j in (high, low))
            yield Finding(
                "at-bound",
                f"{greater} and {lesser} have met at {values[high]:.4g}: the data would put them "
                f"in the other order. Leave out that --bound, or tie them with --fix "
                f"{greater}={lesser}.",
            )
