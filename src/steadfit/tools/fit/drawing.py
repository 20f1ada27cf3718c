"""Gathers what a figure of a fit shows."""

import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.kernel_source import Floats
from steadfit.core.rows import cells_in
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.inference.bands import band
from steadfit.fitting.inference.regions import KINDS
from steadfit.fitting.problem import Problem
from steadfit.fitting.subsets import Exact
from steadfit.fitting.verdicts.choice import FEWEST_FOR_A_HISTOGRAM
from steadfit.formula.complex_parts import CHANNEL
from steadfit.formula.graph import evaluate
from steadfit.formula.peaks import peaks_in
from steadfit.formula.scheme import is_scheme, split_outside
from steadfit.io.units import with_unit
from steadfit.models.convolved import ConvolvedModel
from steadfit.models.expression import ExpressionModel
from steadfit.models.gaussian import LABEL, GaussianModel
from steadfit.models.sums import sum_in
from steadfit.report.complex_figure import Locus, complex_figure
from steadfit.report.fit_figure import (
    Drawing,
    Plane,
    Trace,
    Unknowns,
    fit_figure,
    fit_panel,
    panels_figure,
)
from steadfit.report.fit_summary import unknown_name
from steadfit.report.style import SERIES, shortened, wants_log_axis
from steadfit.report.surface_figure import is_grid, surface_figure
from steadfit.tools.fit.fitted_curve import FittedCurve
from steadfit.tools.fit.found_noise import law_scale
from steadfit.tools.fit.setup import Setup
from steadfit.tools.images import is_surface
from steadfit.tools.results import Axes, Figure

Entries = Sequence[Mapping[str, Any]]

_MOST_BANDS = 4
_SMALLEST_SHARE = 0.02  # of the y axis, for a curve that is drawn among others
_HALF_DOSES = {"ec50", "ic50", "ed50", "ld50"}
_RESOLUTION = 320  # of the plane of the parameters
_MOST_LINES = 60


def _is_log(setup: Setup, x: Floats) -> bool:
    """By custom a dose-response curve has a logarithmic axis, and an enzyme's a linear one."""
    names = {name.lower() for name in setup.names}
    return wants_log_axis(x, 10 if names & _HALF_DOSES else 1000 if "km" in names else 100)


def _grid(x: Floats, is_log: bool) -> Floats:
    """Dense on either kind of axis, and through every measured x."""
    parts = [np.linspace(x.min(), x.max(), 400), x[:: max(1, len(x) // 2000)]]
    if (is_log or wants_log_axis(x)) and len(positive := x[x > 0]):
        parts += [np.geomspace(positive.min(), x.max(), 400)]
        parts += [np.linspace(x.min(), positive.min(), 60)]  # from a dose of zero
    return np.unique(np.concatenate(parts))


def _sides(setup: Setup) -> tuple[str, str]:
    """The left side is empty if the model has none."""
    model = split_outside(setup.formula, ";")[-1]
    found = None if is_scheme(setup.formula) else re.match(r"([^=<>!]+)=(?!=)(.*)", model)
    return (found[1].strip().strip("`"), found[2].strip()) if found else ("", setup.formula)


def y_label_of(setups: Sequence[Setup]) -> str:
    """A curve of --by is named after its rows, so the formula says what was measured."""
    first, lefts = setups[0], {_sides(setup)[0] for setup in setups}
    is_column = first.positions is None or "=" not in first.response
    if CHANNEL in first.predictors:
        name = (
            lefts.pop() if len(lefts) == 1 and not lefts & {"", "y", first.response} else "signal"
        )
    elif is_scheme(first.formula) and (len(setups) > 1 or " and " in first.response):
        name = "signal" if "=" in first.formula else "amount"
    elif len({setup.response for setup in setups}) == 1 and is_column:
        name = first.response
    else:
        name = lefts.pop() if len(lefts) == 1 and not lefts & {"", "y"} else "signal"
    return with_unit(name, first.units.get(first.response))


def _with_bands(result: FittedCurve, trace: Trace, x: Floats) -> Trace:
    fit, level = result.fit, result.setup.options.level
    if result.activity == "inactive":  # whose fitted curve only follows the noise
        flat = np.mean(fit.problem.curves.y[fit.optimum.kept])
        return trace._replace(y=np.full(len(trace.y), flat))
    confidence, prediction = (band(fit.covariance, x, level, kind) for kind in (False, True))
    trace = trace._replace(confidence=confidence, prediction=prediction)
    if fit.solution.population:
        return trace._replace(label="population", prediction=None)
    if fit.asked != "auto" or not (result.outliers or fit.has_learned_law):
        return trace
    pulled = fit.by_method("ls").solution.values
    return trace._replace(least_squares=fit.problem.model.values(pulled, x))


def _with_traces(result: FittedCurve, drawing: Drawing, columns: Sequence[str]) -> Drawing:
    """One for each level of the other predictors, if those are few."""
    fit, problem = result.fit, result.fit.problem
    if not problem.model.is_compiled and result.is_complex and len(columns) == 2:
        (x, part), fitted = problem.curves.x, fit.optimum.fitted
        names = enumerate(("real", "imaginary"))
        parts = [Trace(name, x[part == k], fitted[part == k]) for k, name in names]
        return drawing._replace(group=part.astype(int), traces=parts)
    if not problem.model.is_compiled:  # such a function may work only on its own x
        trace = Trace("", problem.curves.x[0], fit.optimum.fitted)
        return drawing._replace(traces=[trace]) if len(columns) == 1 else drawing
    levels, group = np.zeros((0, 1)), drawing.group
    if len(columns) > 1:
        levels, group = np.unique(problem.curves.x[1:], axis=1, return_inverse=True)
    if levels.shape[1] > max(1, min(len(SERIES), len(problem.curves.y) // 2)):
        return drawing
    traces, group = [], group.ravel()
    for number, others in enumerate(levels.T):
        grid = _grid(result.points.x[0, group == number], drawing.is_log)
        x = np.vstack([grid, np.repeat(others[:, None], len(grid), axis=1)])
        label = ", ".join(f"{c} = {v:.4g}" for c, v in zip(columns[1:], others, strict=True))
        label = "" if LABEL in columns else label
        label = re.sub(f"{CHANNEL} = (.)", lambda m: ("real", "imaginary")[int(m[1])], label)
        if drawing.replicate is not None and is_scheme(result.setup.formula):
            label = str(drawing.replicate[group == number][0])  # the species
        trace = Trace(shortened(label, 32), grid, problem.model.values(fit.solution.values, x))
        traces.append(_with_bands(result, trace, x) if levels.shape[1] == 1 else trace)
    return drawing._replace(group=group, traces=traces)


def _with_repeats(result: FittedCurve, drawing: Drawing, columns: Sequence[str]) -> Drawing | None:
    """Each one's own curve, unless a further predictor changes within it."""
    fit, curves, model = result.fit, result.fit.problem.curves, result.fit.problem.model
    own, repeats = fit.solution.population, curves.repeats
    if not (own and repeats and model.is_compiled):
        return None
    _, firsts, owners = np.unique(repeats.owners[curves.rows], True, True)
    if (curves.x[1:] != curves.x[1:, firsts[owners]]).any():
        return None
    grid, usual = _grid(curves.x[0], drawing.is_log), np.median(curves.x[:, firsts], axis=1)

    def along(others: Floats) -> Floats:
        return np.vstack([grid, np.repeat(others[1:, None], len(grid), axis=1)])

    traces = [
        Trace(f"{repeats.column} {name}", grid, model.values(values, along(curves.x[:, first])))
        for name, values, first in zip(own.names[:_MOST_LINES], own.values, firsts, strict=False)
    ]
    whole = Trace("", grid, model.values(fit.solution.values, along(usual)))
    whole = _with_bands(result, whole, along(usual))
    at = (f", {name} = {value:.3g}" for name, value in zip(columns[1:], usual[1:], strict=True))
    whole = whole._replace(label=whole.label + "".join(at))
    return drawing._replace(traces=[whole], repeats=traces, repeat=owners)


def _components(result: FittedCurve, drawing: Drawing) -> list[Trace]:
    """Of any formula with several peaks, or of a sum of named models with one."""
    model = result.fit.problem.model
    if not isinstance(model, ExpressionModel) or not drawing.traces:
        return []
    peaks = peaks_in(model.root, model.names, model.linear, model.predictors[0])
    if len(peaks.each) < (1 if sum_in(result.setup.model) else 2):
        return []
    x, fitted = drawing.traces[0].x, result.fit.solution.values
    values = {**dict(zip(model.order, fitted, strict=True)), model.predictors[0]: x}
    base = evaluate(peaks.background, values) + np.zeros(len(x))
    traces = [Trace("background", x, base)]
    for number, (shape, names) in enumerate(peaks.each, 1):
        own = {general: values[name] for general, name in zip(shape.own, names, strict=True)}
        label = re.sub(r"^\D+", "", names[1]) or str(number)
        traces.append(Trace(label, x, base + evaluate(shape.term, values | own)))
    return traces


def _instrument(problem: Problem) -> Trace | None:
    if not isinstance(problem.model, ConvolvedModel):
        return None
    start, width, shares = problem.model.response
    times = start + width * np.arange(len(shares))
    shown = (problem.curves.x.min() <= times) & (times <= problem.curves.x.max()) & (shares > 0)
    return Trace("IRF, scaled", times[shown], shares[shown] * problem.curves.y.max() / shares.max())


def _rise(result: FittedCurve) -> float:
    """When the response is over, if the times grow far apart after it. Else 0."""
    model, steps = result.fit.problem.model, np.diff(np.unique(result.points.x[0]))
    if not isinstance(model, GaussianModel) or steps.max() < 10 * np.median(steps[:10]):
        return 0.0
    known = dict(zip(model.order, result.fit.solution.values, strict=True))
    label = result.points.x[-1, 0] if LABEL in model.predictors else model.pulse.middle
    zero, width = (evaluate(n, known) for n in (model.pulse.zero_at(label), model.pulse.width))
    return float(abs(zero) + 3 * width)


def _shape(result: FittedCurve) -> str:
    """Tails that were found to be normal are not called heavy for their outliers."""
    if result.noise.tails == "heavy":
        return "double-exponential"
    shape = result.fit.noise_shape.shape if result.fit.noise_shape else ""
    return "" if "tails" in result.noise.learned and shape != "gaussian" else shape


def _residuals(optimum: Optimum) -> Floats:
    """A limit that the curve clears may be any distance away, so it stops just past the rest."""
    curves, sides = optimum.curves, optimum.curves.sides()
    if not curves.n_limits:
        return optimum.residual
    distance = (curves.y - optimum.fitted) * optimum.weight
    edge = 1.2 * np.abs(distance[optimum.is_reading]).max(initial=0.0)
    return np.where(sides * distance < 0, np.clip(distance, -edge, edge), distance)


def drawing_of(result: FittedCurve, title: str) -> Drawing:
    setup, fit = result.setup, result.fit
    problem = fit.problem
    columns = [setup.predictors[name] for name in problem.model.predictors]
    points = result.points
    n, cells = len(problem.curves.y), cells_in(setup.lines)
    drawing = Drawing(
        title,
        result.status,
        with_unit(columns[0], setup.units.get(columns[0])),
        result.as_fitted(y_label_of([setup])),
        setup.options.level,
        points.x[0],
        points.y,
        np.zeros(n, int),
        np.zeros(n, bool),
        [],
        _is_log(setup, points.x[0]),
        side=points.sides(),
        replicate=np.array([cells[row].column for row in problem.curves.rows]) if cells else None,
    )
    if fit.failure:
        return drawing
    optimum = fit.optimum
    drawing = _with_repeats(result, drawing, columns) or _with_traces(result, drawing, columns)
    if not drawing.traces:
        ends = np.array([optimum.fitted.min(), optimum.fitted.max()])
        label, traces = f"fitted {setup.response}", [Trace("", ends, ends)]
        drawing = drawing._replace(x=optimum.fitted, x_label=label, traces=traces, is_log=False)
    has_histogram = (
        n >= FEWEST_FOR_A_HISTOGRAM and not points.n_limits and fit.covariance.residuals.is_noise
    )
    factor = result.sigma_factor or 1.0  # a perfect fit has no noise to measure by
    return drawing._replace(
        is_outlier=~optimum.kept,
        residual=_residuals(fit.optimum) / factor,
        residual_label="residual" if fit.noise.is_even else "weighted residual",
        scale=law_scale(fit) / (optimum.unit * factor) if has_histogram else None,
        noise_grows=fit.noise.follows_signal,
        textbook="even weights" if fit.has_learned_law else drawing.textbook,
        noise_shape=_shape(result),
        response=_instrument(problem),
        rise=_rise(result),
        is_log=drawing.is_log and not isinstance(problem.model, GaussianModel),
        components=_components(result, drawing) if len(columns) == 1 else (),
    )


def with_unknowns(result: FittedCurve, drawing: Drawing, entries: Entries) -> Drawing:
    """Those far beyond the standards would squeeze the curve, and are left to the table."""
    if not entries or result.status == "failed":
        return drawing
    x = np.array([entry["x"] for entry in entries], float)
    low, high = drawing.x.min(), drawing.x.max()
    if drawing.is_log:
        is_near = (x > drawing.x[drawing.x > 0].min() / 30 * (low > 0)) & (x < 30 * high)
    else:
        is_near = (x > 2 * low - high) & (x < 2 * high - low)
    if not is_near.any():
        return drawing
    shown, x = list(itertools.compress(entries, is_near)), x[is_near]
    grid = _grid(np.append(x, [low, high]), drawing.is_log)
    ends = np.array([entry["ci"] for entry in shown], float)
    beyond = Trace("", grid, result.predict(grid))
    names = [unknown_name(entry) for entry in shown]
    return drawing._replace(unknowns=Unknowns(names, x, result.predict(x), ends, beyond))


def _in_deviations(result: FittedCurve, drawing: Drawing) -> Drawing:
    if drawing.residual is None or not result.fit.noise.is_even:
        return drawing
    residual = drawing.residual / (result.scale or 1.0)
    return drawing._replace(residual=residual, residual_label="weighted residual")


def with_like_residuals(results: Sequence[FittedCurve], drawings: list[Drawing]) -> list[Drawing]:
    """All are weighted, if any curve turned out to need weights."""
    labels = {drawing.residual_label for drawing in drawings if drawing.residual is not None}
    return list(map(_in_deviations, results, drawings)) if len(labels) > 1 else drawings


def can_share_axes(results: Sequence[FittedCurve], drawings: Sequence[Drawing]) -> bool:
    """Curves of one model and one quantity, of which none would be flattened by the others."""
    is_global = results[0].fit.whole is not None
    kinds = {
        (r.setup.model, r.setup.units.get(r.setup.response) or "", d.x_label)
        for r, d in zip(results, drawings, strict=True)
    }
    is_plain = all(len(d.traces) == 1 and d.unknowns is None for d in drawings)
    if not is_plain or len(kinds) > 1 or (len(results) > len(SERIES) and not is_global):
        return False
    return all(
        min(np.ptp(part) for part in parts) >= _SMALLEST_SHARE * np.ptp(np.concatenate(parts))
        for parts in ([d.x for d in drawings], [d.y for d in drawings])
    )


def _together(title: str, y_label: str, drawings: Sequence[Drawing]) -> Drawing:
    statuses = {drawing.status for drawing in drawings}
    traces: list[Trace] = []
    groups = []
    for drawing in drawings:
        label = shortened(drawing.title, 28)
        if drawing.status != "ok" and len(statuses) > 1:
            label += f" ({drawing.status})"
        groups.append(drawing.group + len(traces))
        for own in drawing.traces:
            limits = own.confidence if len(drawings) <= _MOST_BANDS else None
            name = label if drawing.repeats else ", ".join(filter(None, [label, own.label]))
            traces.append(Trace(name, own.x, own.y, limits))
    points: dict[str, Any] = {
        key: np.concatenate([getattr(drawing, key) for drawing in drawings])
        for key in ("x", "y", "is_outlier", "residual", "side")
    }
    return drawings[0]._replace(
        title=title,
        status="ok" if "ok" in statuses else "doubtful",
        y_label=y_label,
        group=np.concatenate(groups),
        traces=traces,
        scale=None,
        components=(),
        repeats=(),
        noise_grows=all(drawing.noise_grows for drawing in drawings),
        **points,
    )


def _common_title(setups: Sequence[Setup]) -> str:
    if len({setup.formula for setup in setups}) == 1:
        return setups[0].formula
    rights = {_sides(setup)[1] for setup in setups}
    return f"y = {rights.pop()}" if len(rights) == 1 else "The models side by side"


def _is_michaelis_menten(result: FittedCurve) -> bool:
    optimum = result.fit.optimum
    (top, half), x = optimum.solution.values, optimum.problem.curves.x[0]
    return bool(top > 0 and half > 0 and np.allclose(optimum.fitted, top * x / (half + x), 1e-9, 0))


def _axis(result: FittedCurve, name: str) -> Floats:
    """Wide enough for the interval, or for many standard errors where that is open."""
    estimate = result.params[name]
    error = estimate.stderr if estimate.stderr > 0 else 0.05 * (abs(estimate.value) or 1.0)
    reach = np.nan_to_num(np.subtract(estimate.ci, estimate.value))
    low, high = np.clip(reach, -12 * error, 12 * error)
    low, high = 1.3 * min(low, -4 * error), 1.3 * max(high, 4 * error)
    return estimate.value + np.linspace(low, high, _RESOLUTION)


def _plane_of(result: FittedCurve) -> Plane | None:
    """The picture of a fit with two parameters, for the median method and its regions."""
    fit, options = result.fit, result.setup.options
    model, values = fit.problem.model, fit.solution.values
    is_wanted = result.method == "median" or options.ci in KINDS
    if fit.failure or not is_wanted or len(values) != 2 or not isinstance(model, ExpressionModel):
        return None
    up, across = (_axis(result, name) for name in model.order)
    is_direct = _is_michaelis_menten(result)
    if is_direct:  # each line meets the vertical axis at its rate, so the origin belongs in view
        up = np.linspace(0, up[-1], _RESOLUTION)
        across = np.linspace(-0.4 * across[-1], across[-1], _RESOLUTION)
    grid = np.meshgrid(up, across, indexing="ij")
    exact = Exact(fit.problem, values).problem
    assert isinstance(exact.model, ExpressionModel)
    names = dict(zip(model.order, grid, strict=True))
    misses = [
        evaluate(exact.model.root, names | dict(zip(exact.model.predictors, x, strict=True))) - y
        for x, y in zip(exact.curves.x.T, exact.curves.y, strict=True)
        if len(exact.curves.y) <= _MOST_LINES
    ]
    inside, label = None, ""
    if options.ci in KINDS:
        region = fit.intervals.region(options.ci, options.level)
        points = np.column_stack([part.ravel() for part in grid])
        inside = region.holds(points).reshape(grid[0].shape)
        label = f"{100 * region.rule.level:.3g}% region, by {options.ci}"
    title = "Direct linear plot" if is_direct else "The plane of the parameters"
    axes, centre = (model.order[1], model.order[0]), (values[1], values[0])
    return Plane(title, axes, (across, up), centre, misses, inside, label)


def _in_the_plane(result: FittedCurve, drawing: Drawing) -> tuple[Locus, Locus]:
    """The readings that have both parts, and the curve."""
    real, imaginary = np.split(result.by_row(drawing.y), 2)
    is_outlier = np.logical_or(*np.split(result.by_row(drawing.is_outlier.astype(float)) > 0, 2))
    x, both = np.split(result.by_row(drawing.x), 2)[0], np.isfinite(real + imaginary)
    grid = np.union1d(*(trace.x for trace in drawing.traces))
    parts = (np.interp(grid, trace.x, trace.y) for trace in drawing.traces)
    curve = Locus(grid, next(parts) + 1j * next(parts), np.zeros(len(grid), bool))
    return Locus(x[both], (real + 1j * imaginary)[both], is_outlier[both]), curve


def _is_surface(result: FittedCurve) -> bool:
    """Two predictors, of which neither has so few levels that a curve for each would do."""
    x = result.points.x
    if len(x) != 2 or result.fit.failure or result.is_complex or result.fit.solution.population:
        return False
    is_dense = min(len(np.unique(own)) for own in x) > len(SERIES)
    return is_dense and (is_grid(x) or is_surface(result.setup.model))


def _surface_figure(result: FittedCurve, drawing: Drawing) -> Figure:
    setup = result.setup
    columns = [setup.predictors[name] for name in result.fit.problem.model.predictors]
    order = np.argsort(columns) if {*columns} == {"x", "y"} else [0, 1]
    labels = [with_unit(columns[k], setup.units.get(columns[k])) for k in order]
    return surface_figure(drawing, result.points.x[order], labels, result.fit.optimum.fitted)


def draw_on(
    axes: Axes, results: Sequence[FittedCurve], names: Sequence[str], *, has_one_y: bool = False
) -> None:
    """All in one panel. With `has_one_y`, they are fits of the same points."""
    drawings = list(map(drawing_of, results, names))
    setups, fitted = [result.setup for result in results], [d for d in drawings if d.traces]
    title = _common_title(setups)
    if len(drawings) == 1 or not fitted:
        name = names[0] if results[0].status == "ok" else f"{names[0]} ({results[0].status})"
        own = [trace._replace(label=trace.label or name) for trace in drawings[0].traces]
        fit_panel(axes, drawings[0]._replace(title=title, traces=own))
        return
    if len({drawing.x_label for drawing in fitted}) > 1:
        raise InputError("These curves have no x in common. Plot each on axes of its own.")
    if failed := [d.title for d in drawings if not d.traces]:
        title += f" (failed: {listing(failed, 3)})"
    whole = _together(title, results[0].as_fitted(y_label_of(setups)), fitted)
    if has_one_y:
        whole = fitted[0]._replace(title=title, status=whole.status, traces=whole.traces)
    fit_panel(axes, whole._replace(replicate=None))


def draw_fits(
    results: Sequence[FittedCurve],
    titles: Sequence[str] = (),
    *,
    unknowns: Sequence[Entries] = (),
    apart: bool = False,
) -> Figure:
    """`unknowns` has the JSON entries of each curve. With `apart`, curves never share axes."""
    setups = [result.setup for result in results]
    names = titles or [s.formula if len(setups) == 1 else s.response for s in setups]
    pairs = zip(names, setups, strict=True)
    short = [name.replace(setup.source, PurePath(setup.source).name) for name, setup in pairs]
    drawings = list(map(drawing_of, results, short if len(set(short)) == len(short) else names))
    if unknowns:
        drawings = list(map(with_unknowns, results, drawings, unknowns))
    if len(results) == 1 and results[0].is_complex and len(drawings[0].traces) == 2:
        return complex_figure(drawings[0], *_in_the_plane(results[0], drawings[0]))
    if len(results) == 1 and _is_surface(results[0]):
        return _surface_figure(results[0], drawings[0])
    if len(results) == 1:
        return fit_figure(drawings[0], _plane_of(results[0]))
    title, y_label = _common_title(setups), results[0].as_fitted(y_label_of(setups))
    drawings = with_like_residuals(results, drawings)
    if not apart and can_share_axes(results, drawings):
        return fit_figure(_together(title, y_label, drawings), None)
    if len({setup.units.get(setup.response) or "" for setup in setups}) == 1:
        drawings = [drawing._replace(y_label=y_label) for drawing in drawings]
    return panels_figure(title, drawings)
