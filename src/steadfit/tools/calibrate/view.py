"""Calibrations in the app."""

from typing import Any

import numpy as np

from steadfit.core.threads import Progress
from steadfit.io.table import Table, as_floats
from steadfit.report.panels import Panel, blocks_of, line_of, panel_of, points_of
from steadfit.tools.calibrate.pls import calibrate
from steadfit.tools.calibrate.result import Calibration
from steadfit.tools.read import as_table, tables_in
from steadfit.tools.tool import Call, Form, Given, View

_FEWEST_WAVELENGTHS = 20


def _panels(result: Calibration) -> list[Panel]:
    entry = result.entry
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
        panel_of(
            f"measured {entry['response']}",
            "predicted, held out",
            False,
            1.6,
            flag="unusual",
            lines=[line_of(ends, ends, "dashed", "equal")],
            groups=["cross-validated", "test set"] if "test" in sets else [],
            points=points_of(
                measured, predicted, None if None in lines else lines, unusual, 1 * (sets == "test")
            ),
        ),
        panel_of(
            "components",
            "RMSECV",
            False,
            whole_x=True,
            flag="in use",
            lines=[line_of(counts, result.rmsecv)],
            points=points_of(counts, result.rmsecv, flagged=counts == result.components),
        ),
    ]


class CalibrationView(View):
    def __init__(self, inputs: Given, options: Given, progress: Progress) -> None:
        x, y = (options.get(name, []) for name in ("x", "y"))
        self._result = calibrate(as_table(inputs["file"]), x, y, options)
        self._call = Call(options, tables_in(inputs["file"]), "pls")
        self.names = self._result.responses

    def shown(self, place: int) -> dict[str, Any]:
        one = self._result[place]
        slider = {"option": "components", "caption": "Components", "value": one.components}
        slider |= {"stops": list(range(1, len(one.rmsecv) + 1)), "clears": ["max_components"]}
        return {
            "summary": blocks_of(one.describe().blocks()),
            "panels": _panels(one),
            "slider": None if one.method == "ls" else slider,
        }

    def part(self, place: int) -> Calibration:
        return self._result[place]

    def whole(self, place: int) -> Calibration:
        return self._result

    def call(self, place: int) -> Call:
        return self._call


def _for_spectra(table: Table) -> Given | None:
    """A likely response, if the table has spectra in its rows."""
    names = table.numeric_names()
    named = [n for n, value in zip(names, as_floats(names, ""), strict=True) if np.isnan(value)]
    if not named or len(names) - len(named) < _FEWEST_WAVELENGTHS:
        return None
    # A column in order is a time or a dose, or numbers the rows.
    steps = {name: np.diff(table.columns[name]) for name in named}
    unordered = [name for name, step in steps.items() if (step > 0).any() and (step < 0).any()]
    return {"y": unordered[:1]} if unordered else None


FORM = Form(
    "Calibrate",
    "Predict a property from spectra or many other columns",
    CalibrationView,
    front={
        "y": "Response",
        "x": "Predictors",
        "preprocess": "Preprocess",
        "scale": "Scale",
        "method": "Method",
    },
    empty={"x": "all others, or LO:HI", "y": "pick one", "preprocess": "none"},
    suits=_for_spectra,
    has_curves=False,
)
