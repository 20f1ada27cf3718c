"""Whether the minimum is a proper one: determined by the data, converged, inside the bounds, and
without a rival.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.fitting.codes import UNIDENTIFIABLE
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.inference.intervals import Intervals
from steadfit.fitting.problem import Problem
from steadfit.fitting.rounding import FELT, felt_rounding
from steadfit.formula.graph import Node, exp, param
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Role
from steadfit.noise.families import BINOMIAL

PROFILED = 0.25  # half an interval over the value, from which an end may be open
LOOSE = 0.01  # a huge linear parameter may have run off if its error is this share of it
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
        cancels = not np.any(error > 0.15 * own_errors[gradient != 0])
        if error < 0.3 * abs(value) < math.inf and cancels and direction.any():
            rows = np.array([*directions, direction / np.abs(direction).max()])
            if np.linalg.matrix_rank(rows, 1e-3) > len(directions) and len(found) < len(loose) - 1:
                directions = list(rows)
                found.append(f"{to_text(expression)} = {value:.6g} ± {error:.2g}")
    return f" They do determine {listing(found)}." if found else ""


def _limiting_curve(optimum: Optimum) -> str:
    """A sentence on the simpler curve that the fit has turned into, if it is a line or a power."""
    model, x, fitted = optimum.problem.model, optimum.curves.x[0], optimum.fitted
    if len(model.predictors) > 1 or len(np.unique(x)) < 5 or not np.ptp(fitted) > 0:
        return ""
    name, is_inside = model.predictors[0], (x > 0) & (fitted * np.median(fitted) > 0)
    forms = []
    slope, level = _line(x, fitted)
    forms.append((f"the straight line {level:.4g} + {slope:.4g}*{name}", level + slope * x))
    if len(np.unique(x[is_inside])) >= 4:
        power, size = _line(np.log(x[is_inside]), np.log(np.abs(fitted[is_inside])))
        size = float(np.sign(np.median(fitted)) * np.exp(size))
        forms.append((f"the power law {size:.4g}*{name}^{power:.4g}", size * x**power))
    for words, curve in forms:
        if np.abs(curve - fitted).max() < 1e-4 * np.ptp(fitted):
            return f" The curve has become {words}, which the data do determine."
    return ""


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    centred = x - x.mean()
    slope = float(centred @ y / (centred @ centred))
    return slope, float(y.mean() - slope * x.mean())


def _open_ended(intervals: Intervals) -> dict[str, str]:
    """The parameters whose profile sets no limit on one side, or on either."""
    covariance = intervals.covariance
    model, reach = covariance.optimum.problem.model, covariance.quantile(LEVEL)
    vague = [reach * own > PROFILED for own in covariance.looseness]
    if not any(vague[len(model.linear) :]):
        return {}
    missing = {}
    for name in model.names:
        j = model.index[name]
        if vague[j]:
            ends = intervals.of(Quantity(param(name), model.order), "profile", LEVEL)
            if sides := list(itertools.compress(("lower", "upper"), np.isinf(ends))):
                missing[name] = " or ".join(sides)
    return missing


def _is_separated(covariance: Covariance) -> bool:
    """Whether counts out of a total are fitted ever better by an ever steeper step."""
    optimum = covariance.optimum
    if optimum.noise.family is not BINOMIAL:
        return False
    variance = optimum.fitted * (1 - optimum.fitted) * optimum.curves.weights() ** 2
    between = np.unique(optimum.curves.x[:, optimum.kept & (variance > 1e-4)], axis=1).shape[1]
    is_held = covariance.stderr < 100 * np.abs(optimum.solution.values)
    return between < optimum.p and not is_held[len(optimum.problem.model.linear) :].all()


def _drowned(covariance: Covariance) -> list[str]:
    """The factors that have run away so far that the formula's rounding shapes the curve. The
    steps that it makes can pass for a minimum, with errors and a profile of its own."""
    optimum, model = covariance.optimum, covariance.optimum.problem.model
    sizes, errors = map(abs, optimum.solution.values.tolist()), covariance.stderr_list
    linear = zip(model.linear, sizes, errors, strict=False)
    if not (loose := {name for name, size, error in linear if error > LOOSE * size}):
        return []
    misses = optimum.curves.y - optimum.fitted
    huge, share = felt_rounding(optimum.problem, optimum.solution.values, misses)
    return [name for name in huge if name in loose and share > FELT]


def determinacy(intervals: Intervals) -> Iterator[Finding]:
    covariance = intervals.covariance
    model = covariance.optimum.problem.model
    loose = [name for name in model.names if math.isnan(covariance.stderr_list[model.index[name]])]
    if _is_separated(covariance):
        yield Finding(
            "unidentifiable",
            "Too few groups lie between 0% and 100% (complete separation), so the data do not "
            "determine how steep the curve is, nor just where it turns. Measure where some but not "
            "all respond, or hold the slope with --fix.",
        )
    elif covariance.residuals.codes & UNIDENTIFIABLE:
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
            f"{_determined(covariance, loose)}{_limiting_curve(covariance.optimum)} Fix one of "
            "them with --fix, or simplify the model.",
        )
    elif drowned := _drowned(covariance):
        yield Finding(
            "unidentifiable",
            f"The data set no limit on {listing(drowned)}: the fit has run on until rounding "
            "stopped it, so the values mean nothing. Try another model, or hold a parameter with "
            "--fix.",
        )
    elif (missing := _open_ended(intervals)) or covariance.runaway:
        runaway = [name for name in model.names if model.index[name] in covariance.runaway]
        limits = listing(f"no {side} limit on {name}" for name, side in missing.items())
        limits = limits or f"no limit on {listing(runaway)} together"
        found = _determined(covariance, list(missing)) + _limiting_curve(covariance.optimum)
        yield Finding(
            "unidentifiable",
            f"The data set {limits}.{found} Measure over a wider "
            "range, fix a parameter with --fix, or simplify the model.",
        )


def bounds(optimum: Optimum) -> Iterator[Finding]:
    problem = optimum.problem
    values, lower, upper = (
        own.tolist() for own in (optimum.solution.values, problem.lower, problem.upper)
    )
    for name in problem.model.names:
        j = problem.model.index[name]
        for side, limit in (("lower", lower[j]), ("upper", upper[j])):
            if values[j] == limit:
                advice = problem.model.why_at_bound(name, side) or (
                    "Widen the bound, or fix the value there if it is known."
                )
                yield Finding(
                    "at-bound",
                    f"{name} rests on its {side} bound, {limit:g}: the data would take it "
                    f"further. {advice}",
                )


def convergence(covariance: Covariance) -> Iterator[Finding]:
    optimum = covariance.optimum
    if (stop := optimum.solution.stop) == CONVERGED:
        return
    step = optimum.lengths[-1] * np.linalg.norm(optimum.triangle[:-1, -1])
    noise = max(covariance.error_factor, optimum.rounding)
    if stop == OUT_OF_STEPS or step > 2 * noise:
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
            distance = abs(other[j] - own[covariance.place, j]) / covariance.stderr[j]
            if distance > 4 and model.roles.get(name) is Role.FREQUENCY:
                apart.append(name)  # an alias, to which a profile may hop by chance
            elif distance > 2:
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
