"""The fit of a named dose-response model: the right way up, and without a toxic fall."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from steadfit.core.findings import Finding
from steadfit.core.native import Floats, Mask
from steadfit.fitting.fit import Fit, fit_alone
from steadfit.fitting.potency.levels import Levels, are_doses, plateaus, shapes_at
from steadfit.fitting.potency.region import held_plateaus
from steadfit.fitting.potency.screen import screen_of
from steadfit.fitting.potency.trends import may_turn_back, rising_doses, trend_of
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import const, data, param, substitute
from steadfit.formula.parser import parse
from steadfit.models.doses import MOST_LOG, DoseResponse
from steadfit.models.expression import MANY_PEAKS, expression_model
from steadfit.tools.fit.setup import Prepared, Setup, derived_of

MOST_IN_A_SCREEN = 2000  # curves that are looked at for its baseline
_FAR = math.log(1e4)  # beyond the doses
_MANY = 60  # readings, among which a plateau has several
_STEEPEST = 50.0
_TREND = 0.05  # the chance below which the data have a direction


def spread_over(count: int) -> range:
    return range(0, count, -(-count // MOST_IN_A_SCREEN))


def are_mostly_plain(curves: Prepared) -> bool:
    """If not, the compiled loop would leave most of them to Python, and would keep no results."""
    if curves[0][0].doses is None:
        return True
    some = [curves[c] for c in range(0, len(curves), -(-len(curves) // 100))]
    found = [
        one.n and look_plain(setup, one.curves.x, one.curves.y[None])[0] for setup, one in some
    ]
    return bool(np.mean(found) > 0.75)


def as_a_screen(curves: Prepared) -> Prepared:
    """Each with what all of them show together."""
    if curves[0][0].activity_roles is None:
        return curves
    screen = screen_of([curves[c][1].curves.y for c in spread_over(len(curves))])
    return [(setup._replace(screen=screen), problem) for setup, problem in curves]


@np.errstate(all="ignore")
def look_plain(setup: Setup, x: Floats, y: Floats) -> Mask:
    """For curves in rows: whether each surely has no bell and the sign it was given, and may well
    be active. Only those are worth a short cut. x is NaN in the gaps."""
    roles = setup.doses
    assert roles is not None
    y = np.where(np.isnan(x), np.nan, y)
    is_first, is_last = (x == end.reduce(x, axis=1)[:, None] for end in (np.fmin, np.fmax))
    first, last = (np.where(own, y, 0).sum(axis=1) / own.sum(axis=1) for own in (is_first, is_last))

    def goes_one_way(y: Floats, first: Floats, last: Floats) -> Mask:
        lowest, highest = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
        is_large = np.abs(last - first) > 0.5 * (highest - lowest)
        return np.asarray(is_large & ~may_turn_back(first, lowest, highest, last))

    is_plain = goes_one_way(y, first, last)
    if y.shape[1] >= _MANY and len(again := np.flatnonzero(~is_plain)):  # without their spikes
        smooth = np.median(sliding_window_view(y[again], 5, axis=1), axis=2)
        is_plain[again] = goes_one_way(smooth, smooth[:, 0], last[again])
    if _has_own_sign(setup):
        is_plain &= (last - first) * setup.fixed[roles.slope] > 0
    is_plain &= np.fmax.reduce(x, axis=1) <= MOST_LOG if roles.is_log else ~(x < 0).any(axis=1)
    return np.asarray(is_plain & (roles.potency not in setup.fixed))


def _levels(roles: DoseResponse, problem: Problem) -> Levels | None:
    curves = problem.curves
    if not are_doses(curves, roles):
        return None
    dose, weight = roles.to_log(curves.x[0]), problem.first_weights()
    return Levels.of(dose, curves.y, np.ones(problem.n) if weight is None else weight)


def _turned(setup: Setup, problem: Problem) -> tuple[Setup, Problem]:
    """With the other sign of the fixed slope."""
    named, roles, model = setup.named, setup.doses, problem.model
    assert named is not None and roles is not None
    slope = -setup.fixed[roles.slope]
    fixed = setup.fixed | {roles.slope: slope}
    known = {param(name): const(value) for name, value in fixed.items()}
    root = substitute(parse(named.formula).right, known | {param("x"): data(model.predictors[0])})
    turned = expression_model(root, tuple(model.names), tuple(model.predictors), MANY_PEAKS)
    order = [model.index[name] for name in turned.order]
    start, lower, upper = (own[order] for own in (problem.start, problem.lower, problem.upper))
    others = tuple(one for one in setup.findings if one.code != "slope-sign")
    message = (
        f"The response {'rises' if slope > 0 else 'falls'} with the dose, so {roles.slope} is held "
        f"at {slope:g}. A fixed {roles.slope} sets the steepness, and the data its sign."
    )
    notes = (Finding("slope-sign", message),) if len(others) == len(setup.findings) else ()
    setup = setup._replace(fixed=fixed, findings=(*others, *notes))
    setup = setup._replace(derived=derived_of(named, setup.options, setup.names, fixed))
    return setup, problem._replace(model=turned, start=start, lower=lower, upper=upper)


def _has_own_sign(setup: Setup) -> bool:
    return bool(setup.doses and setup.doses.bottom and setup.fixed.get(setup.doses.slope))


def _gain_by_turning(setup: Setup, problem: Problem) -> float:
    """In variances of the noise. It is 0 for a flat curve, which has no direction."""
    roles = setup.doses
    if roles is None or (levels := _levels(roles, problem)) is None:
        return 0.0
    trend, slope, held = (
        trend_of(levels),
        setup.fixed[roles.slope],
        held_plateaus(roles, setup.fixed),
    )
    if trend.chance > _TREND:
        return 0.0
    costs = []
    for own in (slope, -slope):
        found = plateaus(shapes_at(levels.given, 3, (own,)), levels, *held)
        is_upright = found.rise > 0 if held == [None, None] else True
        costs.append(float(np.where(is_upright, found.cost, levels.variation).min()))
    return (costs[0] - costs[1]) / max(min(costs) / levels.n, 1e-9 * levels.variation)


@np.errstate(all="ignore")
def oriented(curves: Prepared) -> Prepared:
    """With the sign of a fixed slope that suits these curves best, all together."""
    if not _has_own_sign(curves[0][0]) or sum(_gain_by_turning(*one) for one in curves) <= 0:
        return curves
    return [_turned(*curve) for curve in curves]


def _rising_part(setup: Setup, problem: Problem) -> tuple[Setup, Mask | None]:
    """The points before a fall at the top doses, if they are to be fitted alone."""
    roles = setup.doses
    if roles is None or (levels := _levels(roles, problem)) is None:
        return setup, None
    if (count := rising_doses(levels)) == len(levels.dose):
        return setup, None
    is_rising = levels.owners < count
    is_left_out = setup.options.method == "auto" and is_rising.sum() > len(problem.start) + 1
    is_left_out &= problem.curves.errors_in_x is None and problem.curves.are_readings_of_one
    last, name = problem.curves.x[0, is_rising].max(), setup.predictors["x"]
    message = (
        f"The response turns back above {name} = {last:.4g}, as if the compound were toxic or "
        "insoluble there. "
    )
    if is_left_out:
        message += (
            "Those doses are left out, so the fit is of the part before, which may be cut short."
        )
    else:
        message += f"That distorts the fit. Leave those doses out with --range :{last:.6g}."
    setup = setup._replace(findings=(*setup.findings, Finding("bell-shaped", message)))
    return setup, is_rising if is_left_out else None


def _among_all(part: Fit, problem: Problem, is_used: Mask) -> Fit:
    """The fit of some points, with the others as its outliers."""
    problem, solution = part.problem._replace(curves=problem.curves), part.solution
    if part.failure:
        return Fit(
            problem, replace(solution, kept=None, robust_weight=None, weight=None), part.asked
        )

    def filled(values: np.ndarray | float, rest: np.ndarray) -> np.ndarray:
        rest[is_used] = values
        return rest

    robust, weight = solution.robust_weight, solution.weight
    solution = replace(
        solution,
        kept=filled(solution.kept_of(part.problem.n), np.zeros(problem.n, bool)),
        robust_weight=filled(1.0 if robust is None else robust, np.zeros(problem.n)),
        weight=None if weight is None else filled(weight, np.full(problem.n, weight[-1])),
        scale=part.covariance.scale,
    )
    return Fit(problem, solution, part.asked)


def _refitted(fit: Fit, ranges: dict[str, Sequence[float]]) -> Fit:
    """Within these ranges, which are no bounds of the result."""
    problem = fit.as_given or fit.problem
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for name, (low, high) in ranges.items():
        if (j := problem.model.index.get(name)) is not None:
            lower[j], upper[j] = max(lower[j], low), min(upper[j], high)
    if (lower >= upper).any():
        return fit
    narrow = problem._replace(start=problem.start * np.nan, lower=lower, upper=upper)
    found = fit_alone(narrow, fit.asked)
    if found.failure or found.as_given:
        return fit if found.failure else found
    return Fit(problem, found.solution, fit.asked)


def _is_inverted(roles: DoseResponse, fit: Fit) -> bool:
    index, values = fit.problem.model.index, fit.solution.values
    if fit.failure or not {roles.top, roles.bottom} <= index.keys():
        return False
    return bool(values[index[roles.top]] < values[index[roles.bottom]])


def _has_trend(roles: DoseResponse, fit: Fit) -> bool:
    levels = _levels(roles, fit.problem.only(fit.optimum.kept))
    return levels is None or trend_of(levels).chance < _TREND


def _upright(setup: Setup, roles: DoseResponse, fit: Fit) -> tuple[Setup, Fit]:
    """Finite, and with its top above its bottom."""
    problem = fit.as_given or fit.problem
    dose = roles.to_log(problem.curves.x[0])
    dose = dose[np.isfinite(dose)]
    if not len(dose) or problem.n <= len(problem.start):
        return setup, fit
    reach = roles.from_log(np.array([dose.min() - _FAR, dose.max() + _FAR])).tolist()
    if fit.failure:  # a flat curve's parameters can run off until they overflow
        fit = _refitted(fit, {roles.potency: reach, roles.slope: (-_STEEPEST, _STEEPEST)})
    if not _is_inverted(roles, fit):
        return setup, fit
    if _has_own_sign(setup):
        if not _has_trend(roles, fit):
            return setup, fit
        setup, problem = _turned(setup, problem)
        return setup, fit_alone(problem, fit.asked)
    if (j := problem.model.index.get(roles.slope)) is None:
        return setup, fit
    side = (-math.inf, 0.0) if fit.solution.values[j] > 0 else (0.0, math.inf)
    other = _refitted(fit, {roles.potency: reach, roles.slope: side})
    return setup, fit if _is_inverted(roles, other) else other


def upright_together(
    setup: Setup, problems: Sequence[Problem], fit_all: Callable[[Sequence[Problem]], list[Fit]]
) -> list[Fit]:
    """A global fit. Its flat curves can keep it from turning the right way up by itself."""
    fits, roles = fit_all(problems), setup.doses
    if roles is None or (j := problems[0].model.index.get(roles.slope)) is None:
        return fits
    trending = [fit for fit in fits if not fit.failure and _has_trend(roles, fit)]
    signs = {np.sign(fit.solution.values[j]) for fit in trending}
    if len(signs) != 1 or not all(_is_inverted(roles, fit) for fit in trending):
        return fits
    lower, upper = problems[0].lower.copy(), problems[0].upper.copy()
    start = np.full(len(lower), np.nan)
    if np.isfinite([lower[j], upper[j]]).any():
        return fits
    (upper if signs == {1} else lower)[j] = 0.0
    others = fit_all([one._replace(start=start, lower=lower, upper=upper) for one in problems])
    is_worse = sum(bool(fit.failure) for fit in others) > sum(bool(fit.failure) for fit in fits)
    return fits if is_worse else others


def _unsuited_logs(setup: Setup, problem: Problem) -> Iterator[Finding]:
    name, curves = setup.predictors["x"], problem.curves
    if (most := curves.x.max(initial=0.0)) > MOST_LOG:
        yield Finding(
            "wrong-units",
            f"{name} goes up to {most:g}, which is no log10 of a dose. For the doses themselves "
            "use the model 4pl.",
        )
    if (curves.given_x == -math.inf).any():
        yield Finding(
            "rows-skipped",
            f"A dose of zero has no logarithm, so the rows where {name} is -inf are not used. Give "
            "them a value far below the others, or fit the doses themselves with the model 4pl.",
        )


@np.errstate(all="ignore")
def fitted_with_doses(
    setup: Setup, problem: Problem, usual: Callable[[], Fit] | None = None
) -> tuple[Setup, Fit]:
    """Of any model. `usual` is a short cut to the fit of the problem as it is."""
    roles, method = setup.doses, setup.options.method
    if roles is None:
        return setup, usual() if usual else fit_alone(problem, method)
    if roles.is_log:
        setup = setup.noted(list(_unsuited_logs(setup, problem)))
    setup, is_used = _rising_part(setup, problem)
    ((setup, part),) = oriented([(setup, problem if is_used is None else problem.only(is_used))])
    fit = usual() if usual and part is problem else fit_alone(part, method)
    setup, fit = _upright(setup, roles, fit)
    return setup, fit if is_used is None else _among_all(fit, problem, is_used)
