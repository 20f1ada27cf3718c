"""Fits as the panels that the app's page draws."""

from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.core.rows import cells_in
from steadfit.data.exclusions import left_out
from steadfit.data.options import Excluded
from steadfit.data.splitting import Curve
from steadfit.formula.graph import evaluate
from steadfit.report.fit_figure import Drawing
from steadfit.report.panels import (
    Panel,
    band_of,
    line_of,
    panel_of,
    points_of,
    row_numbers,
)
from steadfit.tools.fit.drawing import drawing_of
from steadfit.tools.fit.lifetimes import in_time
from steadfit.tools.fit.result import FitResult


def _columns(lines: Ints | None, rows: Ints, column: str) -> np.ndarray:
    """What --exclude calls these rows' columns: the replicates, or else `column`."""
    cells = cells_in(lines)
    return np.array([cell.column for cell in cells])[rows] if cells else np.full(len(rows), column)


def _measured(curve: Curve, column: str) -> tuple[Floats, Floats]:
    table = curve.table if curve.options.irf is None else in_time(curve.table, column)
    return table.columns[column], np.asarray(evaluate(curve.binding.left, table.columns))


def unfitted_points(result: FitResult, whole: Curve, has_window: bool) -> Panel:
    """Those that were left out, and those outside a window. `whole` is the curve with them."""
    setup, problem, table = result.setup, result.fit.problem, whole.table
    x, y = _measured(whole, setup.predictors[problem.model.predictors[0]])
    rows, excluded = np.arange(table.n_rows), whole.options.exclude or Excluded(response=())
    lines, is_out = row_numbers(table.lines, table.positions, rows), left_out(table, excluded)
    # The cross of a whole line puts the whole line back.
    columns = _columns(table.lines, rows, min(whole.binding.left.columns))
    columns = np.where(np.isin(lines, excluded.rows), "", columns)
    is_used = np.isin(lines, row_numbers(setup.lines, setup.positions, problem.curves.rows))
    is_unused = ~is_out & ~is_used & has_window
    return {
        "left_out": points_of(x[is_out], y[is_out], lines[is_out], columns=columns[is_out]),
        "unused": points_of(x[is_unused], y[is_unused]),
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
            "points": points_of(drawing.x, drawing.y, group=k),
            "lines": [line_of(trace.x, trace.y, group=k) for trace in drawing.traces],
        }
        for k, (name, drawing) in enumerate(zip(names, drawings, strict=True))
    ]


def _fitted(drawing: Drawing, colour: int) -> Panel:
    parts: Panel = {"lines": []}
    for group, trace in enumerate(drawing.traces, colour):
        parts["lines"].append(line_of(trace.x, trace.y, label=trace.label or "fit", group=group))
        if trace.least_squares is not None:
            parts["lines"].append(line_of(trace.x, trace.least_squares, "dashed", "least squares"))
        if trace.confidence is not None:
            label = f"{100 * drawing.level:g}% band"
            parts["band"] = band_of(trace.x, *trace.confidence, label, group)
    if pulse := drawing.response:
        parts["lines"].append(line_of(pulse.x, pulse.y, "thin", pulse.label))
    return parts


def fit_panels(result: FitResult, colour: int, column: str, unfitted: Panel) -> list[Panel]:
    """`column` is empty if the curve has its lines to itself."""
    drawing, setup = drawing_of(result, ""), result.setup
    rows, is_log = result.fit.problem.curves.rows, drawing.is_log
    lines = row_numbers(setup.lines, setup.positions, rows)
    marks = lines, drawing.is_outlier, drawing.group + colour, _columns(setup.lines, rows, column)
    main = panel_of(drawing.x_label, drawing.y_label, is_log, 2.6, flag="outlier", is_data=True)
    main |= _fitted(drawing, colour) | {"points": points_of(drawing.x, drawing.y, *marks)}
    main["log_y"] = setup.options.irf is not None
    if drawing.x_label != f"fitted {setup.response}":
        main |= unfitted
    if drawing.residual is None:
        return [main]
    below = panel_of(drawing.x_label, drawing.residual_label, is_log, zero=True, same_x=True)
    return [main, below | {"points": points_of(drawing.x, drawing.residual, *marks)}]
