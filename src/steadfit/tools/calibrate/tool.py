"""The tools pls and comfa, and the view of a calibration in the app."""

from typing import Any

import numpy as np

from steadfit.calibration.options import FieldOptions, PlsOptions, TableOptions
from steadfit.core.threads import Progress
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table, as_floats
from steadfit.report.calibration_figure import class_places, own_probabilities
from steadfit.report.panels import Panel, blocks_of, line_of, panel_of, points_of
from steadfit.tools.calibrate.class_columns import is_text
from steadfit.tools.calibrate.comfa import field_calibration
from steadfit.tools.calibrate.pls import SHARED, calibrate
from steadfit.tools.calibrate.result import Calibration
from steadfit.tools.read import as_table, reading_of, tables_in
from steadfit.tools.tool import (
    READING,
    Call,
    Form,
    Given,
    Input,
    Kind,
    Tool,
    View,
    columns,
    options_of,
    output,
    outputs,
)

_Y = columns("A response.")
_COMMON = {
    **options_of(PlsOptions),
    **options_of(FitOptions, SHARED),
    **outputs("out", "residuals", "plot", "report", "save"),
}
_FEWEST_WAVELENGTHS = 20


def _by_components(name: str, values: Any, used: int) -> Panel:
    counts = np.arange(1, len(values) + 1)
    points = points_of(counts, np.array(values), flagged=counts == used)
    lines = [line_of(counts, values)]
    return panel_of(
        "components", name, False, whole_x=True, flag="in use", lines=lines, points=points
    )


def _panels(entry: dict[str, Any]) -> list[Panel]:
    samples = {key: [sample[key] for sample in entry["samples"]] for key in entry["samples"][0]}
    lines = None if None in samples["line"] else np.array(samples["line"])
    marks = lines, np.array(samples["unusual"])
    if "classes" in entry:
        groups, places = list(map(str, entry["classes"])), np.nan_to_num(class_places(entry))
        rows = np.array(samples["row"]) + 1
        points = points_of(rows, own_probabilities(entry), *marks, places.astype(int))
        label = "probability of the true class, held out"
        return [
            panel_of("sample", label, False, 1.6, flag="unusual", groups=groups, points=points),
            _by_components("balanced accuracy", entry["cv_accuracy"], entry["components"]),
        ]
    measured, predicted = np.array([samples["measured"], samples["predicted"]], float)
    is_test = np.array(samples["set"]) == "test"
    ends = np.array([np.nanmin(measured), np.nanmax(measured)])
    return [
        panel_of(
            f"measured {entry['response']}",
            "predicted, held out",
            False,
            1.6,
            flag="unusual",
            lines=[line_of(ends, ends, "dashed", "equal")],
            groups=["cross-validated", "test set"] if is_test.any() else [],
            points=points_of(measured, predicted, *marks, is_test.astype(int)),
        ),
        _by_components("RMSECV", entry["rmsecv"], entry["components"]),
    ]


class _View(View):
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
            "panels": _panels(one.entry),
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
    if len(names) - len(named) < _FEWEST_WAVELENGTHS:
        return None
    # A column in order is a time or a dose, or numbers the rows.
    steps = {name: np.diff(table.columns[name]) for name in named}
    unordered = [name for name, step in steps.items() if (step > 0).any() and (step < 0).any()]
    texts = (name for name in table.cells if is_text(table, name))
    classes = [name for name in texts if 1 < len(set(table.cells[name])) <= table.n_rows / 4]
    return {"y": (unordered or classes)[:1]} if unordered or classes else None


_FORM = Form(
    "Calibrate",
    "Predict a property or a class from spectra or many other columns",
    _View,
    front={
        "y": "Response",
        "x": "Predictors",
        "classes": "Class codes",
        "preprocess": "Preprocess",
        "scale": "Scale",
        "method": "Method",
    },
    suggestions={"preprocess": ["auto", "snv", "msc", "savgol:11,2,1"]},
    empty={"x": "all others, or LO:HI", "y": "pick one", "preprocess": "none"},
    suits=_for_spectra,
    has_curves=False,
)


def _pls(inputs: Given, given: Given, progress: Progress) -> Calibration:
    table = as_table(reading_of(inputs["file"], given))
    return calibrate(table, given.get("x", []), given.get("y", []), given)


PLS = Tool(
    "pls",
    "Calibrate a response on many predictors.",
    [
        "steadfit pls spectra.csv --y protein --preprocess snv --save protein.json",
        "steadfit pls oils.csv --y origin --preprocess auto",
        "steadfit pls compounds.csv --y potency --scale --plot model.png",
        "steadfit pls activities.csv --y pKi --distances distances.csv",
    ],
    "Partial least squares by SAMPLS. It chooses the number of components by cross-validation, "
    "pays for that choice, tests the model against chance, and says whether it predicts. A "
    "response of text is taken as classes (PLS-DA).",
    [Input("file", Kind.TABLE)],
    {
        "y": _Y,
        "x": columns(
            "A predictor, or a range of them; by default all other columns of numbers.", "COL|LO:HI"
        ),
        **options_of(TableOptions),
        **READING,
        **_COMMON,
    },
    _pls,
    form=_FORM,
)

COMFA = Tool(
    "comfa",
    "Relate the fields of molecules to their activity.",
    [
        "steadfit comfa ligands.sdf --y pIC50 --contours maps",
        "steadfit comfa ligands.sdf --y pIC50 --fields grid-free --align mcs --train SET=train",
    ],
    "CoMFA and its relatives, validated as by pls. A column here is a data field of the SD file, "
    "and --exclude counts the molecules from 1. It needs the extra chem.",
    [Input("file", Kind.MOLECULES, "FILE.sdf")],
    {
        "y": _Y,
        **options_of(FieldOptions),
        **_COMMON,
        "contours": output(
            "FOLDER",
            "Write a cube file for each field.",
            lambda result, path, _: result.contours(path),
            is_folder=True,
        ),
    },
    lambda inputs, given, _: field_calibration(inputs["file"], given.get("y", []), given),
)
