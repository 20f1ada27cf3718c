"""Fit, inversion and calibration, each by the calls that its command makes."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from steadfit.app import charts, recipes
from steadfit.app.forms import OPTIONS, Given, excluded_in, part_of, with_excluded
from steadfit.core.lazy import lazy
from steadfit.core.options import checked
from steadfit.core.threads import Progress
from steadfit.data.exclusions import fitted_columns, for_curve
from steadfit.data.experiments import Design
from steadfit.data.plates import PlateOptions, plate_curves
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import Curve
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.formula.scheme import is_scheme
from steadfit.io.output import save_table, write_rows
from steadfit.report.layout import Block, Line
from steadfit.report.page import Report, verdict_first
from steadfit.tools.calibrate.pls import calibrate
from steadfit.tools.calibrate.tables import coefficient_rows
from steadfit.tools.fit.batch_tables import batch_table
from steadfit.tools.fit.one_curve import fit_options
from steadfit.tools.fit.table_fits import fit_tables
from steadfit.tools.invert.records import records_in
from steadfit.tools.invert.result import Inversion
from steadfit.tools.invert.run import invert_record, split_options
from steadfit.tools.invert.tables import distribution_rows
from steadfit.tools.read import Reading, as_table, tables_in
from steadfit.tools.reports import (
    answer_and_estimators,
    calibration_report,
    fit_report,
    inversion_report,
)


class Task(NamedTuple):
    tool: str
    file: str  # its name, which is never opened
    checksum: str
    model: str | None
    given: Given


def blocks_of(blocks: Iterable[Block]) -> list[dict[str, Any]]:
    shown = (b for b in verdict_first(blocks) if not isinstance(b, Line) or b.text)
    return [block._asdict() for block in shown]


class Outcome(ABC):
    """`place` counts through the curves of a file."""

    names: list[str]

    def __init__(self, task: Task, reading: Reading) -> None:
        self.task, self.tables, self.given = task, tables_in(reading), task.given
        self.flags = {name: task.given.get(name) for name in OPTIONS[task.tool]}
        self.x, self.y = (task.given.get(name, []) for name in ("x", "y"))

    @abstractmethod
    def view(self, place: int) -> dict[str, Any]: ...

    @abstractmethod
    def report(self, place: int) -> Report: ...

    @abstractmethod
    def write_table(self, place: int, path: Path) -> None: ...

    @abstractmethod
    def write_figure(self, place: int, path: Path) -> None: ...

    def words(self, place: int) -> list[str]:
        task = self.task
        return recipes.arguments(task.tool, task.file, task.model, self.given)

    def python(self, place: int) -> str:
        task = self.task
        return recipes.python_call(task.tool, task.file, task.model, self.given, self.tables[:1])


class Fit(Outcome):
    def __init__(self, task: Task, reading: Reading, progress: Progress) -> None:
        super().__init__(task, reading)
        self.options = fit_options(part_of(task.given, FitOptions))
        self.together = checked(BatchOptions, part_of(task.given, BatchOptions))
        self.plate = checked(PlateOptions, part_of(task.given, PlateOptions))
        self.chosen = self.tables, task.model or "", self.x, self.y
        for curve in self._whole if self.options.irf is not None else ():
            curve.table.require(self.options.irf, "--irf")  # or it would be taken for a path
        if self.y and self.options.exclude and self.options.exclude.cells:
            self._drop_cells_of_other_curves()
        self.batch = fit_tables(*self.chosen, self.options, self.together, self.plate, progress)
        self.names = [self.batch._contents.name_at(i) for i in range(len(self.batch))]

    @lazy
    def _whole(self) -> list[Curve]:
        """The curves before any point is left out."""
        options, by = replace(self.options, exclude=None), self.together.by or ()
        if is_scheme(self.task.model):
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
        self.options = fit_options(part_of(self.given, FitOptions))

    @lazy
    def _overlay(self) -> list[charts.Panel]:
        is_few = 1 < len(self.batch) <= charts.MOST_CURVES
        return charts.overlay(list(self.batch), self.names) if is_few else []

    def _panels(self, place: int) -> list[charts.Panel]:
        result, colour = self.batch[place], place if self._overlay else 0
        is_plain = len(self.batch) == 1 and not (self.options.exclude or self.plate.window)
        names = [] if is_plain else [curve.name for curve in self._whole]
        if self.names[place] not in names:  # nothing to tell apart, and nothing more to draw
            return charts.fit_panels(result, colour, "", {})
        own = names.index(self.names[place])
        whole, columns = self._whole[own], self._columns[own]
        # The parts that --by makes of one column have their lines to themselves.
        column = columns[0] if any(other != columns for other in self._columns) else ""
        whole = whole._replace(options=for_curve(self.options, columns))
        unfitted = charts.unfitted_points(result, whole, bool(self.plate.window))
        if sum(columns[0] in Replicates(table).view.columns for table in self.tables) > 1:
            unfitted["note"] = f"That also leaves it out of the other tables with '{columns[0]}'."
        return charts.fit_panels(result, colour, column, unfitted)

    def view(self, place: int) -> dict[str, Any]:
        result, is_alone, panels = self.batch[place], len(self.batch) == 1, self._panels(place)
        panels[0]["curves"] = self._overlay
        answer, estimators = answer_and_estimators(result)
        remarks = [block for summary in self.batch._remarks() for block in summary.blocks()]
        return {
            "summary": blocks_of([*answer, *remarks] if is_alone else answer),
            "estimators": blocks_of(estimators),
            "overview": [] if is_alone else blocks_of([*self.batch.describe().blocks(), *remarks]),
            "statuses": self.batch.status.tolist(),
            "panels": panels,
            "parameters": list(result.params),
            "taken": {
                "x": list(result.setup.predictors.values()),
                "y": [self.names[0] if is_alone else "all"],
                "weights": [result.fit.problem.weighting],
            },
        }

    def python(self, place: int) -> str:
        task = self.task
        tables = [t for t in self.tables if set(self.y) <= set(Replicates(t).view.columns)]
        tables = tables or self.tables
        is_many = bool(self.plate.given or self.together != BatchOptions())
        is_many |= len(self.batch) > 1 or len(self.tables) > 1
        function = "fit_many" if is_many else "fit"
        code = recipes.python_call("fit", task.file, task.model, self.given, tables, function)
        return code + f"print(result[{place}])\n" * is_many

    def report(self, place: int) -> Report:
        return fit_report(self.batch)

    def write_table(self, place: int, path: Path) -> None:
        save_table(path, *batch_table(self.batch))

    def write_figure(self, place: int, path: Path) -> None:
        (self.batch if path.stem == "curves" else self.batch[place]).plot(path)


class Invert(Outcome):
    """Only the curve on screen is inverted, so that the slider stays quick."""

    def __init__(self, task: Task, reading: Reading, progress: Progress) -> None:
        super().__init__(task, reading)
        self.options, self.choice = split_options(self.flags, self.tables[0])
        self.records = records_in(self.tables, self.options, self.x, self.y, self.choice)
        self.names = [record.name for record in self.records]
        self._results: dict[int, Inversion] = {}

    @lazy
    def _keys(self) -> list[str]:
        """What --y calls each record. Those of one name are told apart by their numbers."""
        numbers = self.y or [str(k + 1) for k in range(len(self.names))]
        counts = Counter(self.names)
        return [name if counts[name] == 1 else numbers[k] for k, name in enumerate(self.names)]

    def _result(self, place: int) -> Inversion:
        if place not in self._results:
            choice = replace(self.choice, exclude=excluded_in(self._given(place)))
            self._results[place] = invert_record(self.records[place], self.options, choice)
        return self._results[place]

    def _given(self, place: int) -> Given:
        """For this record alone: its cells become whole rows, and the others' are dropped."""
        record, key, excluded = self.records[place], self._keys[place], excluded_in(self.given)
        known = {*self._keys, *(name for t in self.tables for name in (t.name, *t.columns))}
        known -= {*record.binding.columns, record.binding.response} - {key}
        cells = {column: rows for column, rows in excluded.cells.items() if column not in known}
        given = with_excluded(self.given, [*excluded.rows, *excluded.cells.get(key, ())], cells)
        return given if len(self.names) == 1 else given | {"y": [key]}

    def view(self, place: int) -> dict[str, Any]:
        result = self._result(place)
        stops = sorted({result.alpha, *(step.alpha for step in result.scan)})
        return {
            "summary": blocks_of(result.describe().blocks()),
            "panels": charts.inversion_panels(
                result,
                self.records[place],
                self._keys[place],
                len(self.names) == 1,
                excluded_in(self.given),
            ),
            "slider": {"option": "alpha", "stops": stops, "value": result.alpha},
            "taken": {
                "x": [result._origin.x_name],
                "y": [self.names[0] if len(self.names) == 1 else "all"],
                "kernel": [self.options.kernel],
            },
        }

    def words(self, place: int) -> list[str]:
        return recipes.arguments("invert", self.task.file, None, self._given(place))

    def python(self, place: int) -> str:
        table = self.records[place].table
        return recipes.python_call("invert", self.task.file, None, self._given(place), [table])

    def report(self, place: int) -> Report:
        return inversion_report([self._result(place)])

    def write_table(self, place: int, path: Path) -> None:
        write_rows(path, distribution_rows([self._result(place)]))

    def write_figure(self, place: int, path: Path) -> None:
        self._result(place).plot(path)


class Calibrate(Outcome):
    def __init__(self, task: Task, reading: Reading, progress: Progress) -> None:
        super().__init__(task, reading)
        self.result = calibrate(as_table(reading), self.x, self.y, self.flags)
        self.names = [analysis.name for analysis in self.result._analyses]

    def view(self, place: int) -> dict[str, Any]:
        one = self.result[place]
        stops = list(range(1, len(one.rmsecv) + 1))
        slider = {"option": "components", "stops": stops, "value": one.components}
        return {
            "summary": blocks_of(one.describe().blocks()),
            "panels": charts.calibration_panels(one),
            "slider": None if self.flags["method"] == "ls" else slider,
        }

    def report(self, place: int) -> Report:
        return calibration_report(self.result)

    def write_table(self, place: int, path: Path) -> None:
        write_rows(path, coefficient_rows(self.result))

    def write_figure(self, place: int, path: Path) -> None:
        self.result[place].plot(path)


TOOLS: dict[str, type[Fit | Invert | Calibrate]] = {"fit": Fit, "invert": Invert, "pls": Calibrate}
