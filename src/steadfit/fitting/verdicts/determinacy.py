"""Whether the data determine the parameters, and if not, which combination they do."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.fitting.codes import UNIDENTIFIABLE
from steadfit.fitting.inference.covariance import Covariance
from steadfit.fitting.inference.intervals import Intervals
from steadfit.fitting.inference.quantity import Quantity
from steadfit.formula.graph import Node, exp, param
from steadfit.formula.printer import to_text

PROFILED = 0.25  # half an interval over the value, from which an end may be open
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


def _determined(covariance: Covariance, loose: Sequence[str]) -> str:
    """A sentence on the combinations of loose parameters that the data pin down, if any."""
    optimum = covariance.optimum
    model, values = optimum.problem.model, optimum.solution.values
    expressions = list(_combinations(loose[:6]))
    if len(model.names) <= 6:
        # As in A*exp(-k*(t - t0)), where only A*exp(k*t0) counts.
        for a, b, k in itertools.permutations(map(param, model.names), 3):
            if {a.name, b.name} <= {*loose}:
                expressions += [a * exp(k * b), a * exp(b / k)]
    found: list[str] = []
    directions: list[Floats] = []
    for expression in expressions:
        quantity = Quantity(expression, model.order)
        value, gradient = float(quantity.value(values)), quantity.gradient(values)
        with np.errstate(all="ignore"):
            error = covariance.error_of_quantity(quantity)
            own_errors = np.abs(gradient) * covariance.stderr
            direction = gradient / covariance.lengths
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


def _open_ended(intervals: Intervals) -> dict[str, str]:
    """The parameters whose profile sets no limit on one side, or on either."""
    covariance = intervals.covariance
    problem, values = covariance.optimum.problem, covariance.optimum.solution.values
    model = problem.model
    vague = covariance.quantile(LEVEL) * covariance.stderr > PROFILED * np.abs(values)
    if not vague[len(model.linear) :].any():
        return {}
    missing = {}
    for name in model.names:
        j = model.index[name]
        if vague[j]:
            low, high = intervals.of(Quantity(param(name), model.order), "profile", LEVEL)
            if sides := [
                side for side, end in (("lower", low), ("upper", high)) if math.isinf(end)
            ]:
                missing[name] = " or ".join(sides)
    return missing


def check(intervals: Intervals) -> Iterator[Finding]:
    covariance = intervals.covariance
    model = covariance.optimum.problem.model
    loose = [name for name in model.names if math.isnan(covariance.stderr[model.index[name]])]
    if covariance.residuals.codes & UNIDENTIFIABLE:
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
            f"{_determined(covariance, loose)} Fix one of them with --fix, or simplify the model.",
        )
    elif missing := _open_ended(intervals):
        limits = listing(f"no {side} limit on {name}" for name, side in missing.items())
        yield Finding(
            "unidentifiable",
            f"The data set {limits}.{_determined(covariance, list(missing))} Measure over a wider "
            "range, fix a parameter with --fix, or simplify the model.",
        )
