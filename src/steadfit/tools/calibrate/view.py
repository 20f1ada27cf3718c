"""Calibrations in the app."""

from typing import Any

import numpy as np

from steadfit.io.table import as_floats
from steadfit.report.calibration_figure import class_places, own_probabilities
from steadfit.report.charts import marks
from steadfit.report.charts.marks import Mark, Panel
from steadfit.report.style import BLUE, GREY, SERIES
from steadfit.tools.calibrate.class_columns import is_text
from steadfit.tools.calibrate.result import Calibration
from steadfit.tools.read import Reading, as_table, reading_of
from steadfit.tools.view import Call, Form, Given, Job, Part, Slider, View

_FEWEST_WAVELENGTHS = 20


def _by_components(name: str, values: Any, used: int) -> Panel:
    counts = np.arange(1, len(values) + 1)
    drawn = [marks.line(counts, values, BLUE), marks.points(counts, values, BLUE)]
    drawn += marks.flagged(counts, values, None, counts == used, "in use")
    ticks = [(count, str(count)) for count in counts[:: len(counts) // 15 + 1].tolist()]
    return marks.panel("components", name, drawn, x_ticks=ticks)


def _samples(samples: dict[str, Any], x: Any, y: Any, group: Any, names: list[str]) -> list[Mark]:
    keys = None if None in samples["line"] else np.array(samples["line"]).astype(str)
    drawn = [
        mark
        for k, name in enumerate(names)
        for mark in marks.keyed(x, y, keys, group == k, SERIES[k % len(SERIES)], name)
    ]
    return [*drawn, *marks.flagged(x, y, keys, np.array(samples["unusual"]), "unusual")]


def _panels(entry: dict[str, Any]) -> list[Panel]:
    samples = {key: [sample[key] for sample in entry["samples"]] for key in entry["samples"][0]}
    if "classes" in entry:
        rows, names = np.array(samples["row"]) + 1, list(map(str, entry["classes"]))
        drawn = _samples(samples, rows, own_probabilities(entry), class_places(entry), names)
        return [
            marks.panel("sample", "probability of the true class, held out", drawn, 1.6),
            _by_components("balanced accuracy", entry["cv_accuracy"], entry["components"]),
        ]
    measured, predicted = np.array([samples["measured"], samples["predicted"]], float)
    is_test, ends = np.array(samples["set"]) == "test", [np.nanmin(measured), np.nanmax(measured)]
    drawn = [marks.line(ends, ends, GREY, "equal", is_dashed=True, width=1.2)]
    drawn += _samples(samples, measured, predicted, is_test, ["cross-validated", "test set"])
    return [
        marks.panel(f"measured {entry['response']}", "predicted, held out", drawn, 1.6),
        _by_components("RMSECV", entry["rmsecv"], entry["components"]),
    ]


class _FieldView(View):
    function, can_predict = "comfa", True

    def __init__(self, result: Calibration, inputs: Given, given: Given) -> None:
        super().__init__(result, inputs, given)
        self.each, self.names = list(result), result.responses
        self.statuses = [one.status for one in self.each]

    def parts(self, place: int) -> list[Part]:
        return [Part("", list(self.each[place].describe().blocks()))]

    def panels(self, place: int, together: bool) -> list[Panel]:
        return _panels(self.each[place].entry)

    def slider(self, place: int) -> Slider | None:
        one = self.each[place]
        stops = range(1, len(one.rmsecv) + 1)
        slider = Slider("components", "Components", one.components, [*stops], ["max_components"])
        return None if one.method == "ls" else slider


class _TableView(_FieldView):
    def call(self) -> Call:
        return Call("pls", tables=[as_table(reading_of(self.inputs["file"], self.given))])


def _for_spectra(reading: Reading) -> Given | None:
    """A likely response, if the table has spectra in its rows."""
    if len(reading.written) != 1:
        return None
    table = reading.written[0]
    names = table.numeric_names()
    named = [n for n, value in zip(names, as_floats(names, ""), strict=True) if np.isnan(value)]
    if len(names) - len(named) < _FEWEST_WAVELENGTHS:
        return None
    # A column in order is a time or a dose, or numbers the rows.
    steps = {name: np.diff(table.columns[name]) for name in named}
    unordered = [name for name, step in steps.items() if (step > 0).any() and (step < 0).any()]
    texts = (name for name in table.cells if is_text(table, name))
    classes = [name for name in texts if 1 < len(set(table.cells[name])) <= table.n_rows / 4]
    return {"y": (unordered or classes)[:1]} if unordered or classes else None


_CAPTIONS = {
    "y": "Response",
    "x": "Predictors",
    "classes": "Codes of classes",
    "cv": "Validation",
    "cv_groups": "Held out together",
    "id": "Names",
    "exclude": "Leave out",
}

PLS_FORM = Form(
    {
        "calibrate": Job(
            "Calibrate on spectra",
            "Predict a property or a class from many columns, by PLS",
            ("y", "x", "preprocess", "scale"),
            suits=_for_spectra,
            ask=("Choose the response: the column that is to be predicted.", ["y"]),
        )
    },
    _TableView,
    _CAPTIONS,
    {"x": "all others, or LO:HI", "y": "pick one", "preprocess": "none"},
    {"preprocess": ["auto", "snv", "msc", "savgol:11,2,1"]},
)

COMFA_FORM = Form(
    {
        "fields": Job(
            "Activity from molecular fields",
            "CoMFA and CoMSIA, from an SD file",
            ("y", "fields", "align", "train"),
            suffixes=(".sdf", ".sd"),
            is_common=False,
        )
    },
    _FieldView,
    _CAPTIONS | {"file": "Molecules"},
    {"y": "a data field"},
)
