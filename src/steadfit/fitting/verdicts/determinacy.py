"""Whether the data determine the parameters, and if not, which combination they do."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.fitting.residuals import f_test
from steadfit.fitting.uncertainty.intervals import Intervals
from steadfit.fitting.uncertainty.quantity import Quantity
from steadfit.fitting.uncertainty.spread import Spread
from steadfit.formula.graph import Node, exp, param
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Role

LEVEL = 0.95  # verdicts do not depend on the level or the kind of the intervals shown


def _combinations(names: Sequence[str]) -> Iterator[Node]:
    """Simple combinations of two or three parameters, the simplest first."""
    pairs = [(param(a), param(b)) for a, b in itertools.combinations(names, 2)]
    for a, b in pairs:
        yield from (a * b, a / b, a + b, a - b)
    for a, b in pairs + [(b, a) for a, b in pairs]:
        yield from (a * exp(b), a * exp(-b), a * b**2, a / b**2)
    for a, b, c in itertools.combinations(map(param, names), 3):
        yield from (a * b * c, a * b / c, a * c / b, a / (b * c), a + b + c)


def _determined(spread: Spread, loose: Sequence[str]) -> str:
    """A sentence on the combinations of loose parameters that the data pin down, if any."""
    optimum = spread.optimum
    model, values = optimum.problem.model, optimum.solution.values
    expressions = list(_combinations(loose[:6]))
    if len(model.names) <= 6:
        # As in A*exp(-k*(t - t0)), where only A*exp(k*t0) counts.
        for a, b, k in itertools.permutations(map(param, model.names), 3):
            expressions += [a * exp(k * b), a * exp(b / k)] * ({a.name, b.name} <= {*loose})
    found: list[str] = []
    directions: list[Floats] = []
    for expression in expressions:
        quantity = Quantity(expression, model.order)
        value, gradient = float(quantity.value(values)), quantity.gradient(values)
        with np.errstate(all="ignore"):
            error = spread.error_of_quantity(quantity)
            own_errors = np.abs(gradient) * spread.stderr
            direction = gradient / spread.lengths
        # Its parts' errors must cancel, and it must be new beside those already found.
        cancels = not error > 0.15 * np.nan_to_num(own_errors[gradient != 0], nan=np.inf).min(
            initial=np.inf
        )
        if error < 0.3 * abs(value) < math.inf and cancels and direction.any():
            rows = np.array([*directions, direction / np.abs(direction).max()])
            if np.linalg.matrix_rank(rows, 1e-3) > len(directions) and len(found) < len(loose) - 1:
                directions = list(rows)
                found.append(f"{to_text(expression)} = {value:.6g} ± {error:.2g}")
    return f" They do determine {listing(found)}." if found else ""


def _is_flat(spread: Spread) -> bool:
    """Whether the curve is no better than a constant, allowing for the search among shapes."""
    optimum = spread.optimum
    model = optimum.problem.model
    if (
        not model.nonlinear
        or optimum.p < 2
        or optimum.solution.joint
        or spread.residuals.correlation
    ):
        return False
    kept = optimum.kept
    y, weight = optimum.problem.y[kept], optimum.weight[kept]
    constant = float(np.sum(((y - np.average(y, weights=weight**2)) * weight) ** 2))
    left = float(np.sum(optimum.pearson[kept] ** 2))
    dof = len(y) - optimum.p
    if left > 1.5 * constant > 0:
        return False  # the model cannot even be flat: that is lack of fit
    shapes = len(y) if set(model.recipe.roles.values()) - {Role.RATE} else 5
    return f_test(constant - left, optimum.p - 1, left, dof).p > (
        0.05 if dof < 8 else 0.02 / shapes
    )


def _open_ended(intervals: Intervals) -> dict[str, str]:
    """The parameters whose profile sets no limit on one side, or on either."""
    spread = intervals.spread
    problem, values = spread.optimum.problem, spread.optimum.solution.values
    model = problem.model
    vague = spread.quantile(LEVEL) * spread.stderr > 0.25 * np.abs(values)
    if not vague[len(model.linear) :].any():
        return {}
    missing = {}
    for name in model.names:
        j = model.index[name]
        if vague[j]:
            low, high = intervals.of(Quantity(param(name), model.order), "profile", LEVEL)
            sides = ["lower"] * (low == -math.inf) + ["upper"] * (high == math.inf)
            if sides:
                missing[name] = " or ".join(sides)
    return missing


def check(intervals: Intervals) -> Iterator[Finding]:
    spread = intervals.spread
    model = spread.optimum.problem.model
    loose = [name for name in model.names if math.isnan(spread.stderr[model.index[name]])]
    if _is_flat(spread):
        shaping = [name for name in model.names if name in model.nonlinear]
        yield Finding(
            "unidentifiable",
            f"The curve fits no better than a flat line, so the data do not determine "
            f"{listing(shaping)}. Check the columns, or measure where the signal changes.",
        )
    elif len(loose) == 1:
        yield Finding(
            "unidentifiable",
            f"The data do not determine {loose[0]}: a small change in it does not move the curve. "
            "Fix it with --fix, or take it out of the model.",
        )
    elif loose:
        yield Finding(
            "unidentifiable",
            f"The data do not determine {listing(loose)}: other values give the same curve."
            f"{_determined(spread, loose)} Fix one of them with --fix, or simplify the model.",
        )
    elif missing := _open_ended(intervals):
        limits = listing(f"no {side} limit on {name}" for name, side in missing.items())
        yield Finding(
            "unidentifiable",
            f"The data set {limits}.{_determined(spread, list(missing))} Measure over a wider "
            "range, fix a parameter with --fix, or simplify the model.",
        )
