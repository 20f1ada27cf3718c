"""Results as the panels that the page draws. Every number comes from the library."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.core.rows import cells_in
from steadfit.data.exclusions import left_out
from steadfit.data.splitting import Curve
from steadfit.fitting.options import Excluded
from steadfit.formula.graph import evaluate
from steadfit.io.units import with_unit
from steadfit.report.fit_figure import Drawing, wants_log_axis
from steadfit.report.inversion_summary import grid_label
from steadfit.tools.calibrate.result import Calibration
from steadfit.tools.fit.drawing import drawing_of
from steadfit.tools.fit.lifetimes import in_time
from steadfit.tools.fit.result import FitResult
from steadfit.tools.invert.records import Record
from steadfit.tools.invert.result import Inversion

Panel = dict[str, Any]
_MOST_POINTS = 4000  # more would make the page slow
MOST_CURVES = 8  # in one figure, since there are no more colours


def _panel(x_label: str, y_label: str, is_log: bool, height: float = 1, **parts: Any) -> Panel:
    return {"x_label": x_label, "y_label": y_label, "log_x": is_log, "height": height, **parts}


def _line(x: Any, y: Any, kind: str = "curve", label: str = "", group: int = 0) -> Panel:
    step = math.ceil(len(x) / _MOST_POINTS) or 1
    return {"x": x[::step], "y": y[::step], "kind": kind, "label": label, "group": group}


def _band(x: Any, low: Any, high: Any, label: str, group: int = 0) -> Panel:
    return {"x": x, "low": low, "high": high, "label": label, "group": group}


def _points(
    x: Any, y: Any, lines: Any = None, flagged: Any = False, group: Any = 0, columns: Any = ""
) -> Panel:
    """A point is left out by its line, and by its column if it has one."""
    flagged, group, columns = (np.broadcast_to(part, len(x)) for part in (flagged, group, columns))
    shown = (np.arange(len(x)) % (math.ceil(len(x) / _MOST_POINTS) or 1) == 0) | flagged
    parts = {"x": x, "y": y, "flagged": flagged, "group": group}
    if lines is not None:
        parts["line"] = np.asarray(lines).astype(np.int64)
    if (columns != "").any():
        parts["column"] = columns
    return {"of": len(x)} | {key: np.asarray(part)[shown] for key, part in parts.items()}


def _numbers(lines: Ints | None, positions: Ints | None, rows: Ints) -> Ints:
    """What --exclude calls these rows: their lines, or their positions in a file without lines."""
    numbers = positions if lines is None else lines
    return rows if numbers is None else numbers[rows].astype(np.int64)


def _columns(lines: Ints | None, rows: Ints, column: str) -> np.ndarray:
    """What --exclude calls these rows' columns: the replicates, or else `column`."""
    cells = cells_in(lines)
    return np.array([cell.column for cell in cells])[rows] if cells else np.full(len(rows), column)


def _measured(curve: Curve, column: str) -> tuple[Floats, Floats]:
    table = curve.table if curve.options.irf is None else in_time(curve.table, column)
    return table.columns[column], np.asarray(evaluate(curve.binding.left, table.columns))


def preview_panels(curves: Sequence[Curve]) -> list[Panel]:
    """The points alone, before there is a result."""
    units, first = curves[0].table.units, curves[0].binding
    x_label, y_label = (with_unit(n, units.get(n)) for n in (first.columns[0], first.response))
    pairs = [_measured(curve, curve.binding.columns[0]) for curve in curves[:MOST_CURVES]]
    x = pairs[0][0]
    panel = _panel(x_label, y_label, wants_log_axis(x[np.isfinite(x)]), is_data=True)
    if len(curves) == 1:
        return [panel | {"points": _points(*pairs[0])}]
    others = [
        {"name": curve.name, "group": k, "points": _points(*pair, group=k)}
        for k, (curve, pair) in enumerate(zip(curves, pairs, strict=False))
    ]
    note = f"The first {len(pairs)} of {len(curves)} curves." * (len(pairs) < len(curves))
    return [panel | {"y_label": "", "curves": others, "note": note}]


def unfitted_points(result: FitResult, whole: Curve, has_window: bool) -> Panel:
    """Those that were left out, and those outside a window. `whole` is the curve with them."""
    setup, problem, table = result.setup, result.fit.problem, whole.table
    x, y = _measured(whole, setup.predictors[problem.model.predictors[0]])
    rows, excluded = np.arange(table.n_rows), whole.options.exclude or Excluded(response=())
    lines, is_out = _numbers(table.lines, table.positions, rows), left_out(table, excluded)
    # The cross of a whole line puts the whole line back.
    columns = _columns(table.lines, rows, min(whole.binding.left.columns))
    columns = np.where(np.isin(lines, excluded.rows), "", columns)
    is_used = np.isin(lines, _numbers(setup.lines, setup.positions, problem.rows))
    is_unused = ~is_out & ~is_used & has_window
    return {
        "left_out": _points(x[is_out], y[is_out], lines[is_out], columns=columns[is_out]),
        "unused": _points(x[is_unused], y[is_unused]),
    }


def overlay(results: Sequence[FitResult], names: Sequence[str]) -> list[Panel]:
    """Each curve's points and fit, if each is one line against the same x."""
    drawings = [drawing_of(result, "") for result in results]
    if len({d.x_label for d in drawings}) > 1 or any(len(d.traces) > 1 for d in drawings):
        return []
    return [
        {
            "name": name,
            "group": k,
            "place": k,
            "points": _points(drawing.x, drawing.y, group=k),
            "lines": [_line(trace.x, trace.y, group=k) for trace in drawing.traces],
        }
        for k, (name, drawing) in enumerate(zip(names, drawings, strict=True))
    ]


def _fitted(drawing: Drawing, colour: int) -> Panel:
    parts: Panel = {"lines": []}
    for group, trace in enumerate(drawing.traces, colour):
        parts["lines"].append(_line(trace.x, trace.y, label=trace.label or "fit", group=group))
        if trace.least_squares is not None:
            parts["lines"].append(_line(trace.x, trace.least_squares, "dashed", "least squares"))
        if trace.confidence is not None:
            label = f"{100 * drawing.level:g}% band"
            parts["band"] = _band(trace.x, *trace.confidence, label, group)
    if pulse := drawing.response:
        parts["lines"].append(_line(pulse.x, pulse.y, "thin", pulse.label))
    return parts


def fit_panels(result: FitResult, colour: int, column: str, unfitted: Panel) -> list[Panel]:
    """`column` is empty if the curve has its lines to itself."""
    drawing, setup = drawing_of(result, ""), result.setup
    rows, is_log = result.fit.problem.rows, drawing.is_log
    lines = _numbers(setup.lines, setup.positions, rows)
    marks = lines, drawing.is_outlier, drawing.group + colour, _columns(setup.lines, rows, column)
    main = _panel(drawing.x_label, drawing.y_label, is_log, 2.6, flag="outlier", is_data=True)
    main |= _fitted(drawing, colour) | {"points": _points(drawing.x, drawing.y, *marks)}
    main["log_y"] = setup.options.irf is not None
    if drawing.x_label != f"fitted {setup.response}":
        main |= unfitted
    if drawing.residual is None:
        return [main]
    below = _panel(drawing.x_label, drawing.residual_label, is_log, zero=True, same_x=True)
    return [main, below | {"points": _points(drawing.x, drawing.residual, *marks)}]


def inversion_panels(
    result: Inversion, record: Record, key: str, is_alone: bool, excluded: Excluded
) -> list[Panel]:
    """`key` stands for the record's column."""
    column = "" if is_alone else key
    picture, (table, binding) = result._picture(), record
    lines = _numbers(table.lines, table.positions, np.arange(table.n_rows))
    entry, marks = picture.entry, (lines[result._analysis.curve.rows], picture.is_spike, 0, column)
    out = np.isin(lines, [*excluded.rows, *excluded.cells.get(key, ())])
    columns = np.where(np.isin(lines[out], excluded.rows), "", key)
    x, y = (table.columns[name][out] for name in (binding.columns[0], binding.response))
    low, high = result.solution - result.stderr, result.solution + result.stderr
    x_label = with_unit(entry["x"], entry["settings"].get("x_unit", "").replace("us", "µs"))
    is_decay = picture.is_log and picture.x.min() >= 0  # on as many decades as its distribution
    is_log = bool(is_decay) or wants_log_axis(picture.x)
    return [
        _panel(
            grid_label(entry),
            f"density {result.measure.replace('grid', result.grid_name)}",
            picture.is_log,
            2.2,
            zero=True,
            lines=[_line(result.grid, result.solution, label="distribution")],
            band=_band(result.grid, low, high, "± standard error"),
        ),
        _panel(
            x_label,
            picture.y_name,
            is_log,
            1.4,
            flag="spike",
            is_data=True,
            log_y=entry["kernel"] == "saxs",
            lines=[_line(picture.x, picture.fitted, label="fit")],
            points=_points(picture.x, picture.y, *marks),
            left_out=_points(x, y, lines[out], columns=columns),
        ),
        _panel(
            x_label,
            "residual" if entry["weights"] == "even" else "weighted residual",
            is_log,
            zero=True,
            same_x=True,
            points=_points(picture.x, picture.residuals, *marks),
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
            groups=["cross-validated", "test set"] * ("test" in sets),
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
