"""A calibration as a saved file, and back. The format is described in docs/formats.md."""

from typing import Any

import numpy as np

from steadfit.calibration.model import Model
from steadfit.calibration.molecules.alignment import Template
from steadfit.calibration.molecules.atoms import Atoms
from steadfit.calibration.molecules.fields import Fields, GridFields, Lattice, OverlapFields
from steadfit.calibration.preprocessing import Step
from steadfit.calibration.samples import Columns, Relations
from steadfit.core.findings import Finding
from steadfit.core.version import VERSION
from steadfit.io.saved import write_document
from steadfit.report.plain import plain
from steadfit.tools.calibrate.model import CalibrationModel, NewSamples
from steadfit.tools.calibrate.molecule_sets import MoleculeReader

KIND = "steadfit-calibration"
FORMAT_VERSION = 1


def _by_name(value: Any) -> Any:
    """The format's keys are the fields of these records, so renaming one needs a migration."""
    if hasattr(value, "_asdict"):
        return {key: _by_name(item) for key, item in value._asdict().items()}
    return [_by_name(item) for item in value] if isinstance(value, list | tuple) else value


def save_calibration(model: CalibrationModel, path: str) -> None:
    content = {
        "version": VERSION,
        "status": model.status,
        "warnings": _by_name(model.warnings),
        "predictors": list(model.predictors),
        "has_names": model._has_names,
        "columns" if isinstance(model._frame, Columns) else "relations": _by_name(model._frame),
        "responses": _by_name(model._models),
        "molecules": _by_name(model._reader),
    }
    write_document(path, KIND, FORMAT_VERSION, plain(content))


def _arrays(entry: dict[str, Any], *whole: str) -> dict[str, Any]:
    return {
        key: np.array(value, np.int64 if key in whole else float)
        if isinstance(value, list)
        else value
        for key, value in entry.items()
    }


def _atoms(entry: dict[str, Any]) -> Atoms:
    atoms = Atoms(**_arrays(entry, "elements"))
    count = len(atoms.elements)
    # The kernels trust these shapes.
    if [part.shape for part in atoms[1:]] != [(3, count), (count,), (count,), (5, count)]:
        raise ValueError("the atoms' arrays differ in length")
    return atoms


def _fields(entry: dict[str, Any]) -> Fields:
    if "training" in entry:
        return OverlapFields(
            list(map(_atoms, entry["training"])),
            np.array(entry["shares"], float),
            float(entry["attenuation"]),
        )
    lattice = Lattice(**_arrays(entry["lattice"], "counts"))
    fields = GridFields(**_arrays(entry, "kept"))._replace(lattice=lattice)
    if lattice.origin.shape != (3,) or lattice.counts.prod() != len(fields.inside):
        raise ValueError("the grid and its fields differ in size")
    return fields


def _frame(document: dict[str, Any]) -> Columns | Relations:
    if "relations" in document:
        return Relations(**_arrays(document["relations"]))
    entry = document["columns"]
    steps = [
        Step(**_arrays(step))._replace(
            numbers=tuple(step["numbers"]), breaks=tuple(step.get("breaks", ()))
        )
        for step in entry["steps"]
    ]
    spread = entry["spread"] and np.nan_to_num(np.array(entry["spread"], float), nan=np.inf)
    return Columns(steps, np.array(entry["mean"], float), spread)


def calibration_from(document: dict[str, Any]) -> CalibrationModel:
    entry, reader = document["molecules"], None
    if entry:
        template = entry["template"] and Template(**_arrays(entry["template"]))
        landmarks = [np.array(points, float) for points in entry["landmarks"]]
        reader = MoleculeReader(entry["charges"], template, landmarks, _fields(entry["fields"]))
    model = CalibrationModel(
        [str(name) for name in document["predictors"]],
        str(document["status"]),
        [Finding(**warning) for warning in document["warnings"]],
        bool(document["has_names"]),
        _frame(document),
        [Model(**_arrays(response)) for response in document["responses"]],
        reader,
    )
    # A trial prediction shows whether the parts go together.
    model._predictions(NewSamples(np.arange(1.0, len(model.predictors) + 1)[None]), 0.95)
    return model
