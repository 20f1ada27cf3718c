"""The view of an inversion in the app."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.options import abouts
from steadfit.core.threads import Progress
from steadfit.data.options import Excluded
from steadfit.inversion.applications.kernels import KERNELS
from steadfit.inversion.setup import InvertOptions
from steadfit.io.units import with_unit
from steadfit.models.gaussian import chirp_degree
from steadfit.noise.noise import KINDS
from steadfit.report.inversion_units import density_label, grid_label, printed
from steadfit.report.panels import (
    Panel,
    band_of,
    blocks_of,
    line_of,
    panel_of,
    points_of,
    row_numbers,
)
from steadfit.report.style import wants_log_axis
from steadfit.tools.invert.inputs import Record, leading, records_in
from steadfit.tools.invert.many import SERIES, Job
from steadfit.tools.invert.one_curve import invert_record
from steadfit.tools.invert.result import Inversion
from steadfit.tools.invert.run import split_options
from steadfit.tools.invert.together import invert_together
from steadfit.tools.read import tables_in
from steadfit.tools.tool import (
    Call,
    Form,
    Given,
    View,
    excluded_in,
    with_excluded,
)


def _panels(
    result: Inversion, record: Record, key: str, is_alone: bool, excluded: Excluded
) -> list[Panel]:
    """`key` stands for the record's column."""
    column = "" if is_alone else key
    picture, (table, binding) = result.picture(), record
    lines = row_numbers(table.lines, table.positions, np.arange(table.n_rows))
    own = (
        result.own_rows if result.points.lines is None else result.points.lines[result.points.rows]
    )
    entry, marks = (
        picture.entry,
        (own if result.members else lines[result.points.rows], picture.is_spike, 0, column),
    )
    out = np.isin(lines, [*excluded.rows, *excluded.cells.get(key, ())])
    columns = np.where(np.isin(lines[out], excluded.rows), "", key)
    x, y = (table.columns[name][out] for name in (binding.columns[0], binding.response))
    low, high = result.solution - result.stderr, result.solution + result.stderr
    x_label = with_unit(entry["x"], printed(result.x_unit))
    is_decay = picture.is_log and picture.x.min() >= 0  # on as many decades as its distribution
    is_log = bool(is_decay) or wants_log_axis(picture.x)
    return [
        panel_of(
            grid_label(entry),
            density_label(entry),
            picture.is_log,
            2.2,
            zero=True,
            lines=[line_of(result.grid, result.solution, label="distribution")],
            band=band_of(result.grid, low, high, "± standard error"),
        ),
        panel_of(
            x_label,
            with_unit(
                "Re Z and Im Z" if entry["kernel"] == "drt" else picture.y_name, result.y_unit
            ),
            is_log,
            1.4,
            flag="spike",
            is_data=True,
            log_y=entry["kernel"] == "saxs",
            lines=[line_of(own.x, own.fitted, label="fit") for own in picture.apart()],
            points=points_of(picture.x, picture.y, *marks),
            left_out=points_of(x, y, lines[out], columns=columns),
        ),
        panel_of(
            x_label,
            "residual" if entry["weights"] == "even" else "weighted residual",
            is_log,
            zero=True,
            same_x=True,
            points=points_of(picture.x, picture.residuals, *marks),
        ),
    ]


class _View(View):
    """Only the curve on screen is inverted, so that the slider stays quick."""

    def __init__(self, inputs: Given, options: Given, progress: Progress) -> None:
        self.tables, self.given = tables_in(inputs["files"][0]), options
        x, self.y = options.get("x", []), options.get("y", [])
        self.options, self.choice = split_options(options, leading(self.tables))
        if self.options.irf is not None and chirp_degree(self.options.irf) is None:
            for table in self.tables:
                table.require(self.options.irf, "--irf")  # or it would be taken for a path
        self.records = records_in(self.tables, self.options, x, self.y, self.choice)
        self.names = [record.name for record in self.records]
        if self.options.together:
            self.names = ["together"]
        self._results: dict[int, Inversion] = {}

    @lazy
    def _keys(self) -> list[str]:
        """What --y calls each record. Those of one name are told apart by their numbers."""
        numbers = self.y or [str(k + 1) for k in range(len(self.names))]
        counts = Counter(self.names)
        return [name if counts[name] == 1 else numbers[k] for k, name in enumerate(self.names)]

    def part(self, place: int) -> Inversion:
        if place not in self._results and self.options.together:
            jobs = [Job(record, self.options, self.choice) for record in self.records]
            self._results[place] = invert_together(jobs)
        elif place not in self._results:
            choice = replace(self.choice, exclude=excluded_in(self._given(place)))
            self._results[place] = invert_record(self.records[place], self.options, choice)
        return self._results[place]

    def _given(self, place: int) -> Given:
        """For this record alone: its cells become whole rows, and the others' are dropped."""
        if self.options.together:
            return self.given
        record, key, excluded = self.records[place], self._keys[place], excluded_in(self.given)
        known = {*self._keys, *(name for t in self.tables for name in (t.name, *t.columns))}
        known -= {*record.binding.columns, record.binding.response} - {key}
        cells = {column: rows for column, rows in excluded.cells.items() if column not in known}
        given = with_excluded(self.given, [*excluded.rows, *excluded.cells.get(key, ())], cells)
        return given if len(self.names) == 1 else {**given, "y": [key]}

    def shown(self, place: int) -> dict[str, Any]:
        result, record, is_alone = self.part(place), self.records[place], len(self.names) == 1
        stops = sorted({result.alpha, *(step.alpha for step in result.scan)})
        slider = {"option": "alpha", "caption": "Smoothing (alpha)", "value": result.alpha}
        return {
            "summary": blocks_of(result.describe().blocks()),
            "panels": _panels(result, record, self._keys[place], is_alone, excluded_in(self.given)),
            "slider": slider | {"stops": stops},
            "taken": {
                "x": [result.x_name],
                "y": [record.name if len(self.records) == 1 else "all"],
                "kernel": [self.options.kernel],
            },
        }

    def call(self, place: int) -> Call:
        records = self.records if self.options.together else [self.records[place]]
        return Call(self._given(place), [record.table for record in records], "invert")


FORM = Form(
    "Invert",
    "Find the distribution behind a decay or a scattering curve",
    _View,
    front={"kernel": "Kernel", "x": "x", "y": "y", "method": "Estimator"},
    empty={
        "x": "automatic",
        "y": "automatic",
        "weights": "automatic",
        "kernel": "pick or type one",
    },
    # Circular dichroism is of no use without its files of reference spectra.
    suggestions={"kernel": [name for name in KERNELS if name != "cd"], "weights": list(KINDS)},
    withheld=[abouts(InvertOptions)["reference"].group, SERIES],
    # An impedance is more often fitted by a circuit.
    suits=lambda table: None if table.settings.get("kernel") in (None, "drt") else {},
    has_records=True,
)
