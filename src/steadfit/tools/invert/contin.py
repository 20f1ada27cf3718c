"""Runs an input deck of the original CONTIN."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding, status_of
from steadfit.core.kernel_source import Floats
from steadfit.inversion.original.run import Run, findings_of
from steadfit.inversion.original.setup import GRID_NAMES, ControlError, Controls
from steadfit.io.deck import DataSet, read_deck
from steadfit.io.saved import Format
from steadfit.io.text import source_name
from steadfit.report import methods_text, sections
from steadfit.report.inversion_figure import Picture, inversion_figure, inversion_panel
from steadfit.report.inversion_summary import DeckSummary
from steadfit.report.inversion_units import column_names
from steadfit.report.layout import Summary
from steadfit.report.listings import Joined
from steadfit.report.plain import plain
from steadfit.report.sections import Report
from steadfit.tools.invert.checks import distribution_rows, point_columns
from steadfit.tools.results import (
    Axes,
    Figure,
    Result,
    Rows,
    Tables,
    rows_of,
    sheet_of,
    stacked,
    verdicts_first,
)


class DeckRun(NamedTuple):
    entry: dict[str, Any]  # as in the JSON
    grid_is_log: bool
    cells: Floats
    x: Floats
    y: Floats
    fit: Floats
    weight: Floats  # of the squared residual
    weighted_residual: Floats

    def picture(self) -> Picture:
        chosen = self.entry["chosen"]
        about = {"curve": self.entry["title"], "kernel": "contin", "x": "t", "measure": "per grid"}
        about |= {
            "settings": {},
            "units": {},
            "scan": sorted(self.entry["scan"], key=lambda s: s["alpha"]),
        }
        about["peaks"] = [p | {"required": None} for p in chosen["peaks"] if p["mean"] is not None]
        series = np.array([self.x, self.y, self.fit, self.weighted_residual])
        x, y, fit, residuals = series[:, np.argsort(self.x)]
        entry = self.entry | chosen | about
        return Picture(entry, self.grid_is_log, "y", x, y, fit, residuals, np.zeros(len(x), bool))

    def distribution(self) -> Rows:
        chosen = (self.entry["chosen"][key] for key in ("grid", "solution", "stderr"))
        grid, solution, stderr = (np.array(values, float) for values in chosen)
        names = column_names(self.picture().entry)
        return distribution_rows(grid, solution, stderr, self.cells, names)


@dataclass(frozen=True, eq=False, repr=False)
class DeckRuns(Result):
    FORMAT = Format("steadfit-contin", 1)

    source: str
    datasets: list[DeckRun]

    def to_dict(self) -> dict[str, Any]:
        return {"datasets": [run.entry for run in self.datasets]}

    def summaries(self, outputs: Collection[str]) -> list[Summary]:
        return [DeckSummary(run.entry) for run in self.datasets]

    def describe(self) -> Summary:
        return Joined(self.summaries(()))

    def tables(self) -> Tables:
        runs = self.datasets
        titles = [{"title": run.entry["title"]} for run in runs]
        points = [rows_of(point_columns(run.x, run.y, run.fit, run.weight)) for run in runs]
        return {
            "out": lambda: sheet_of(stacked(titles, map(DeckRun.distribution, runs))),
            "residuals": lambda: sheet_of(stacked(titles, points)),
        }

    def figure(self) -> Figure:
        return inversion_figure([run.picture() for run in self.datasets])

    def draw(self, axes: Axes) -> None:
        inversion_panel(axes, [run.picture() for run in self.datasets])

    def page(self) -> Report:
        title = sections.title_of("CONTIN analysis", [self.source])
        methods = sections.methods(methods_text.deck_sentences(len(self.datasets)))
        return self._page(title, verdicts_first(self.summaries(())), methods)


def _entry(run: Run, data: DataSet) -> dict[str, Any]:
    warnings = [*findings_of(run), *(Finding("file-note", note) for note in data.notes)]
    kind = run.c["IUSER", 10]
    scan = [
        {key: getattr(solution, key) for key in ("alpha", "variance", "objective", "dof")}
        | {"alpha_over_s1": solution.alpha / run.final.s1, "prob1": prob1, "prob2": prob2}
        for solution, prob1, prob2 in run.final.tried
    ]
    has_optics = bool(run.c["RUSER", 16])
    return {
        "title": data.title,
        "status": status_of(warnings),
        "warnings": [w._asdict() for w in warnings],
        "n": len(run.t),
        "weights": run.noise.name,
        "grid_name": "diffusion coefficient" if kind == 2 and has_optics else GRID_NAMES[kind],
        "grid_unit": {2: "cm^2/s", 3: "cm"}.get(kind, "") if has_optics else "",
        "simulated_y": run.y if data.y is None else None,
        "scan": scan,
        "chosen": run.entry(run.final.chosen),
        "peak_constrained": [run.entry(solution) for solution in run.final.constrained],
    }


def _kept(run: Run, data: DataSet) -> DeckRun:
    entry, grid, chosen = plain(_entry(run, data)), run.grid, run.final.chosen
    fit, residuals = run.fitted(chosen), run.residuals(chosen)
    return DeckRun(entry, grid.is_log, grid.cells, run.t, run.y, fit, run.weight**2, residuals)


def run_deck(path: str) -> DeckRuns:
    overwritten: dict[tuple[str, int], Any] = {}
    lines: dict[tuple[str, int], int] = {}
    results, expected = [], None
    for number, data in enumerate(read_deck(path), 1):
        overwritten = {card: v for card, v in overwritten.items() if card not in data.changed}
        lines |= data.changed
        controls, is_new = Controls(data.controls, overwritten), data.expected is not expected
        expected = data.expected
        try:
            with np.errstate(all="ignore"):
                run = Run(controls, data.t, data.y, data.weights, data.grid, expected, is_new)
                results.append(_kept(run, data))
        except ControlError as error:
            place = f"Data set {number} of {source_name(path)}"
            if error.card in lines:
                is_whole_card = error.card[0] in ("RSVMNX", "LSIGN", "IFORMY")
                columns = "1-80" if is_whole_card else "13-27"
                place = f"Line {lines[error.card]} of {source_name(path)}, columns {columns}"
            raise InputError(f"{place}: {error}") from None
    return DeckRuns(path, results)
