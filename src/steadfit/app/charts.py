"""Results as the panels that the page draws. Every number comes from the library."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.api.calibration import Calibration
from steadfit.api.curves import Curve
from steadfit.api.drawing import _drawing
from steadfit.api.inversion import Inversion
from steadfit.api.lifetimes import in_time
from steadfit.api.read import Reading
from steadfit.api.result import FitResult
from steadfit.formula.graph import evaluate
from steadfit.report.fit_figure import wants_log_axis
from steadfit.report.inversion_summary import grid_label

Panel = dict[str, Any]
_MOST_POINTS = 4000  # more would make the page slow


def _panel(x_label: str, y_label: str, is_log: bool, height: float = 1, **parts: Any) -> Panel:
    return {"x_label": x_label, "y_label": y_label, "log": is_log, "height": height, **parts}


def _line(x: Any, y: Any, kind: str = "curve", label: str = "") -> dict[str, Any]:
    step = math.ceil(len(x) / _MOST_POINTS) or 1
    return {"x": x[::step], "y": y[::step], "kind": kind, "label": label}


def _points(x: Any, y: Any, lines: Any = None, flagged: Any = False, group: Any = 0) -> Panel:
    """`lines` are those of the file, by which a point is left out."""
    flagged, group = (np.broadcast_to(part, len(x)) for part in (flagged, group))
    shown = (np.arange(len(x)) % (math.ceil(len(x) / _MOST_POINTS) or 1) == 0) | flagged
    parts = {"x": x, "y": y, "flagged": flagged, "group": group}
    if lines is not None:
        parts["line"] = np.asarray(lines).astype(np.int64)
    return {"of": len(x)} | {key: np.asarray(part)[shown] for key, part in parts.items()}


def reading_panels(reading: Reading) -> list[Panel]:
    first = next((curve for curve in reading.curves if curve.role == "signal"), None)
    if first is None:
        return []
    is_log = wants_log_axis(first.x[np.isfinite(first.x)])
    return [_panel(first.x_name, first.name, is_log, points=_points(first.x, first.y))]


def _left_out(result: FitResult, whole: Curve, lines: Sequence[int]) -> Panel | None:
    column = result._setup.predictors[result._analysis.problem.model.predictors[0]]
    table = whole.table if whole.options.irf is None else in_time(whole.table, column)
    if table.lines is None:
        return None
    rows = np.isin(table.lines.astype(np.int64), lines)
    y = evaluate(whole.binding.left, table.columns)
    return _points(table.columns[column][rows], y[rows], table.lines[rows])


def fit_panels(result: FitResult, whole: Curve | None, excluded: Sequence[int]) -> list[Panel]:
    """`whole` is the curve before any point was left out."""
    drawing, lines = _drawing(result, ""), result._setup.lines
    lines = None if lines is None else lines[result._analysis.problem.rows]
    is_log = bool(len(drawing.x)) and wants_log_axis(drawing.x)
    marks = lines, drawing.is_outlier, drawing.group
    main = _panel(drawing.x_label, drawing.y_label, is_log, 2.6, lines=[], flag="outlier")
    main["points"] = _points(drawing.x, drawing.y, *marks)
    for group, trace in enumerate(drawing.traces):
        main["lines"].append(_line(trace.x, trace.y, label=trace.label or "fit") | {"group": group})
        if trace.least_squares is not None:
            main["lines"].append(_line(trace.x, trace.least_squares, "dashed", "least squares"))
        if trace.confidence is not None:
            low, high = trace.confidence
            label = f"{100 * drawing.level:g}% band"
            main["band"] = {"x": trace.x, "low": low, "high": high, "label": label}
    if whole is not None and drawing.x_label != f"fitted {result._setup.response}":
        main["left_out"] = _left_out(result, whole, excluded)
    if drawing.residual is None:
        return [main]
    below = _panel(drawing.x_label, drawing.residual_label, is_log, zero=True, same_x=True)
    return [main, below | {"points": _points(drawing.x, drawing.residual, *marks)}]


def inversion_panels(result: Inversion) -> list[Panel]:
    picture, lines = result._picture(), result._origin.lines
    lines = None if lines is None else lines[result._analysis.curve.rows]
    low, high = result.solution - result.stderr, result.solution + result.stderr
    density = f"density {result.measure.replace('grid', result.grid_name)}"
    return [
        _panel(
            grid_label(picture.entry),
            density,
            picture.is_log,
            1.3,
            zero=True,
            lines=[_line(result.grid, result.solution, label="distribution")],
            band={"x": result.grid, "low": low, "high": high, "label": "± standard error"},
        ),
        _panel(
            result._origin.x_name,
            picture.y_name,
            wants_log_axis(picture.x),
            flag="spike",
            lines=[_line(picture.x, picture.fitted, label="fit")],
            points=_points(picture.x, picture.y, lines, picture.is_spike),
        ),
    ]


def calibration_panels(result: Calibration) -> list[Panel]:
    entry = result._entry()
    measured, predicted, lines, unusual, sets = (
        np.array([sample[key] for sample in entry["samples"]], kind)
        for key, kind in (
            ("measured", float),
            ("predicted", float),
            ("line", object),
            ("unusual", bool),
            ("set", str),
        )
    )
    ends = np.array([np.nanmin(measured), np.nanmax(measured)])
    counts = np.arange(1, len(result.rmsecv) + 1)
    return [
        _panel(
            f"measured {entry['response']}",
            "predicted, held out",
            False,
            1.6,
            flag="unusual",
            lines=[_line(ends, ends, "dashed", "equal")],
            points=_points(
                measured, predicted, None if None in lines else lines, unusual, 1 * (sets == "test")
            ),
        ),
        _panel(
            "components",
            "RMSECV",
            False,
            whole_x=True,
            flag="in use",
            lines=[_line(counts, result.rmsecv)],
            points=_points(counts, result.rmsecv, flagged=counts == result.components),
        ),
    ]
