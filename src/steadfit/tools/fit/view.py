"""Fits in the app."""

from dataclasses import replace
from typing import Any

from steadfit.core.lazy import lazy
from steadfit.core.threads import Progress
from steadfit.data.exclusions import fitted_columns, for_curve
from steadfit.data.plates import plate_curves
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import Curve
from steadfit.fitting.options import BatchOptions
from steadfit.formula.scheme import is_scheme
from steadfit.noise.noise import KINDS
from steadfit.report.panels import MOST_CURVES, Panel, blocks_of
from steadfit.tools.fit import panels
from steadfit.tools.fit.command import QUESTIONS, options_in
from steadfit.tools.fit.experiments import Design
from steadfit.tools.fit.report import answer_and_estimators
from steadfit.tools.fit.table_fits import fit_tables
from steadfit.tools.read import tables_in
from steadfit.tools.results import Result
from steadfit.tools.view import Call, Form, Given, View, excluded_in, with_excluded


class FitView(View):
    def __init__(self, inputs: Given, options: Given, progress: Progress) -> None:
        self.tables, self.given = tables_in(inputs["files"][0]), options
        self.model, self.y = inputs["model"], options.get("y", [])
        self.options, self.together, self.plate = options_in(options)
        self.chosen = self.tables, self.model, options.get("x", []), self.y
        for curve in self._whole if self.options.irf is not None else ():
            curve.table.require(self.options.irf, "--irf")  # or it would be taken for a path
        if self.y and self.options.exclude and self.options.exclude.cells:
            self._drop_cells_of_other_curves()
        self.batch = fit_tables(*self.chosen, self.options, self.together, self.plate, progress)
        self.names = [self.batch.name_at(i) for i in range(len(self.batch))]

    @lazy
    def _whole(self) -> list[Curve]:
        """The curves before any point is left out."""
        options, by = replace(self.options, exclude=None), self.together.by or ()
        if is_scheme(self.model):
            return [Curve(*trace[:4]) for trace in Design(*self.chosen, by, options).traces]
        return plate_curves(*self.chosen, by, options, self.plate)[0]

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
        self.options = options_in(self.given)[0]

    @lazy
    def _overlay(self) -> list[Panel]:
        is_few = 1 < len(self.batch) <= MOST_CURVES
        return panels.overlay(list(self.batch), self.names) if is_few else []

    def _panels(self, place: int) -> list[Panel]:
        result, colour = self.batch[place], place if self._overlay else 0
        is_plain = len(self.batch) == 1 and not (self.options.exclude or self.plate.window)
        names = [] if is_plain else [curve.name for curve in self._whole]
        if self.names[place] not in names:  # nothing to tell apart, and nothing more to draw
            return panels.fit_panels(result, colour, "", {})
        own = names.index(self.names[place])
        whole, columns = self._whole[own], self._columns[own]
        # The parts that --by makes of one column have their lines to themselves.
        column = columns[0] if any(other != columns for other in self._columns) else ""
        whole = whole._replace(options=for_curve(self.options, columns))
        unfitted = panels.unfitted_points(result, whole, bool(self.plate.window))
        if sum(columns[0] in Replicates(table).view.columns for table in self.tables) > 1:
            unfitted["note"] = f"That also leaves it out of the other tables with '{columns[0]}'."
        return panels.fit_panels(result, colour, column, unfitted)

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
                "weights": [result.fit.problem.noise.name],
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


FORM = Form(
    "Fit",
    "Fit a curve to the points",
    FitView,
    front={"x": "x", "y": "y", "by": "Split by", "method": "Estimator", "weights": "Weights"},
    empty={"x": "automatic", "y": "automatic", "weights": "even"},
    suggestions={"weights": list(KINDS)},
    withheld=[QUESTIONS],
)
