"""Fits in the app."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.kernel_source import Floats, Ints
from steadfit.core.lazy import lazy
from steadfit.core.rows import cells_in
from steadfit.core.threads import Progress
from steadfit.data.exclusions import fitted_columns, for_curve, left_out
from steadfit.data.options import Excluded
from steadfit.data.plates import plate_curves
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import Curve
from steadfit.fitting.options import BatchOptions
from steadfit.formula.graph import evaluate
from steadfit.formula.scheme import is_scheme
from steadfit.models.gaussian import chirp_degree
from steadfit.report.fit_figure import Drawing
from steadfit.report.panels import (
    MOST_CURVES,
    Panel,
    band_of,
    blocks_of,
    line_of,
    panel_of,
    points_of,
    row_numbers,
)
from steadfit.tools.fit.drawing import drawing_of
from steadfit.tools.fit.experiments import Design
from steadfit.tools.fit.lifetimes import in_time
from steadfit.tools.fit.one_curve import fit_options, options_in
from steadfit.tools.fit.report import answer_and_estimators
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.table_fits import fit_tables
from steadfit.tools.read import tables_in
from steadfit.tools.results import Result
from steadfit.tools.tool import Call, Given, View, excluded_in, with_excluded


def _columns(lines: Ints | None, rows: Ints, column: str) -> np.ndarray:
    """What --exclude calls these rows' columns: the replicates, or else `column`."""
    cells = cells_in(lines)
    return np.array([cell.column for cell in cells])[rows] if cells else np.full(len(rows), column)


def _measured(curve: Curve, column: str) -> tuple[Floats, Floats]:
    table = curve.table if curve.options.irf is None else in_time(curve.table, column)
    return table.columns[column], np.asarray(evaluate(curve.binding.left, table.columns))


def _unfitted_points(result: FitResult, whole: Curve, has_window: bool) -> Panel:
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


def _overlay(results: Sequence[FitResult], names: Sequence[str]) -> list[Panel]:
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
            parts["lines"].append(line_of(trace.x, trace.least_squares, "dashed", drawing.textbook))
        if trace.confidence is not None:
            label = f"{100 * drawing.level:g}% band"
            parts["band"] = band_of(trace.x, *trace.confidence, label, group)
    if pulse := drawing.response:
        parts["lines"].append(line_of(pulse.x, pulse.y, "thin", pulse.label))
    return parts


def _fit_panels(result: FitResult, colour: int, column: str, unfitted: Panel) -> list[Panel]:
    """`column` is empty if the curve has its lines to itself."""
    drawing, setup = drawing_of(result, ""), result.setup
    rows, is_log = result.fit.problem.curves.rows, drawing.is_log
    lines = row_numbers(setup.lines, setup.positions, rows)
    marks = lines, drawing.is_outlier, drawing.group + colour, _columns(setup.lines, rows, column)
    main = panel_of(drawing.x_label, drawing.y_label, is_log, 2.6, flag="outlier", is_data=True)
    main |= _fitted(drawing, colour) | {"points": points_of(drawing.x, drawing.y, *marks)}
    main["log_y"] = setup.options.irf is not None and chirp_degree(setup.options.irf) is None
    if drawing.x_label != f"fitted {setup.response}":
        main |= unfitted
    if drawing.residual is None:
        return [main]
    below = panel_of(drawing.x_label, drawing.residual_label, is_log, zero=True, same_x=True)
    return [main, below | {"points": points_of(drawing.x, drawing.residual, *marks)}]


class FitView(View):
    def __init__(self, inputs: Given, options: Given, progress: Progress) -> None:
        self.tables, self.given = tables_in(inputs["files"][0]), options
        self.model, self.y = inputs["model"], options.get("y", [])
        self.options, self.together, self.plate = options_in(options)
        self.chosen = self.tables, options.get("x", []), self.y
        is_measured = self.options.irf is not None and chirp_degree(self.options.irf) is None
        for curve in self._whole if is_measured else ():
            curve.table.require(self.options.irf, "--irf")  # or it would be taken for a path
        if self.y and self.options.exclude and self.options.exclude.cells:
            self._drop_cells_of_other_curves()
        settings = self.options, self.together, self.plate
        self.batch = fit_tables(self.model, self.chosen, *settings, progress)
        self.names = [self.batch.name_at(i) for i in range(len(self.batch))]

    @lazy
    def _whole(self) -> list[Curve]:
        """The curves before any point is left out."""
        options, by = replace(self.options, exclude=None), self.together.by or ()
        if is_scheme(self.model):
            traces = Design(self.model, self.chosen, by, options).traces
            return [Curve(*trace[:4]) for trace in traces]
        return plate_curves(self.model, *self.chosen, by, options, self.plate)[0]

    @lazy
    def _columns(self) -> list[list[str]]:
        return [fitted_columns(curve.table, curve.binding) for curve in self._whole]

    def _drop_cells_of_other_curves(self) -> None:
        """The page keeps them for when their curve is chosen again."""
        known = {name for table in self.tables for name in Replicates(table).view.columns}
        in_use = [*self.y, *(name for curve in self._whole for name in curve.binding.columns)]
        others, excluded = known.difference(in_use, *self._columns), excluded_in(self.given)
        cells = {column: rows for column, rows in excluded.cells.items() if column not in others}
        self.given = with_excluded(self.given, excluded.rows, cells)
        self.options = fit_options(self.given)

    @lazy
    def _overlay(self) -> list[Panel]:
        is_few = 1 < len(self.batch) <= MOST_CURVES
        return _overlay(list(self.batch), self.names) if is_few else []

    def _panels(self, place: int) -> list[Panel]:
        result, colour = self.batch[place], place if self._overlay else 0
        is_plain = len(self.batch) == 1 and not (self.options.exclude or self.plate.window)
        names = [] if is_plain else [curve.name for curve in self._whole]
        if self.names[place] not in names:  # nothing to tell apart, and nothing more to draw
            return _fit_panels(result, colour, "", {})
        own = names.index(self.names[place])
        whole, columns = self._whole[own], self._columns[own]
        # The parts that --by makes of one column have their lines to themselves.
        column = columns[0] if any(other != columns for other in self._columns) else ""
        whole = whole._replace(options=for_curve(self.options, columns))
        unfitted = _unfitted_points(result, whole, bool(self.plate.window))
        if sum(columns[0] in Replicates(table).view.columns for table in self.tables) > 1:
            unfitted["note"] = f"That also leaves it out of the other tables with '{columns[0]}'."
        return _fit_panels(result, colour, column, unfitted)

    def shown(self, place: int) -> dict[str, Any]:
        result, is_alone, drawn = self.batch[place], len(self.batch) == 1, self._panels(place)
        drawn[0]["curves"] = self._overlay
        answer, estimators = answer_and_estimators(result)
        remarks = [block for summary in self.batch.remarks() for block in summary.blocks()]
        return {
            "summary": blocks_of([*answer, *remarks] if is_alone else answer),
            "estimators": blocks_of(estimators),
            "overview": [] if is_alone else blocks_of([*self.batch.describe().blocks(), *remarks]),
            "statuses": self.batch.status.tolist(),
            "panels": drawn,
            "parameters": list(result.params),
            "taken": {
                "x": list(result.setup.predictors.values()),
                "y": [self.names[0] if is_alone else "all"],
                "weights": [result.noise.law],
            },
        }

    def call(self, place: int) -> Call:
        tables = [t for t in self.tables if set(self.y) <= set(Replicates(t).view.columns)]
        is_many = bool(self.plate.given or self.together != BatchOptions())
        is_many |= len(self.batch) > 1 or len(self.tables) > 1
        return Call(self.given, tables or self.tables, "fit_many" if is_many else "fit", is_many)

    def part(self, place: int) -> Result:
        return self.batch[place]

    def whole(self, place: int) -> Result:
        return self.batch
