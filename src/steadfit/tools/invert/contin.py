"""Runs an input deck of the original CONTIN."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding, status_of
from steadfit.inversion.original.controls import ControlError, Controls
from steadfit.inversion.original.run import Run
from steadfit.inversion.original.setup import GRID_NAMES
from steadfit.inversion.original.verdicts import findings_of
from steadfit.io.deck import DataSet, read_deck
from steadfit.io.text import source_name
from steadfit.report.inversion_figure import Picture
from steadfit.report.plain import plain


class DeckResult(NamedTuple):
    entry: dict[str, Any]  # as in the JSON
    run: Run

    def picture(self) -> Picture:
        run, chosen = self.run, self.entry["chosen"]
        about = {"curve": self.entry["title"], "kernel": "contin", "x": "t", "measure": "per grid"}
        about |= {"settings": {}, "scan": sorted(self.entry["scan"], key=lambda s: s["alpha"])}
        about["peaks"] = [p | {"required": None} for p in chosen["peaks"] if p["mean"] is not None]
        order = np.argsort(run.t)
        series = (run.t, run.y, run.fitted(run.final.chosen), run.residuals(run.final.chosen))
        t, y, fitted, residuals = (values[order] for values in series)
        entry = self.entry | chosen | about
        return Picture(entry, run.grid.is_log, "y", t, y, fitted, residuals, np.zeros(len(t), bool))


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
        "weights": run.weighting,
        "grid_name": "diffusion coefficient" if kind == 2 and has_optics else GRID_NAMES[kind],
        "grid_unit": {2: "cm^2/s", 3: "cm"}.get(kind, "") * has_optics,
        "simulated_y": run.y if data.y is None else None,
        "scan": scan,
        "chosen": run.entry(run.final.chosen),
        "peak_constrained": [run.entry(solution) for solution in run.final.constrained],
    }


def run_deck(path: str | Path) -> list[DeckResult]:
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
                results.append(DeckResult(plain(_entry(run, data)), run))
        except ControlError as error:
            place = f"Data set {number} of {source_name(path)}"
            if error.card in lines:
                is_whole_card = error.card[0] in ("RSVMNX", "LSIGN", "IFORMY")
                columns = "1-80" if is_whole_card else "13-27"
                place = f"Line {lines[error.card]} of {source_name(path)}, columns {columns}"
            raise InputError(f"{place}: {error}") from None
    return results
