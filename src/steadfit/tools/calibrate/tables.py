"""One response's samples and coefficients as tables. `noun` is what a sample's number counts."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from steadfit.calibration.analysis import Analysis, Prediction
from steadfit.core.native import Floats, Ints, Mask
from steadfit.tools.calibrate.sample_tables import Roster
from steadfit.tools.results import Rows, rows_of

_DISTANCES = ("leverage", "x_residual")


def sample_entries(
    roster: Roster,
    analysis: Analysis,
    predicted: Floats | Ints,
    misfits: dict[str, Mask],
    tested: Prediction | None,
) -> Rows:
    """For the JSON: the training samples, and then those of a test set."""
    lines, labels, _ = roster.row_names

    def entries(kind: str, rows: Ints, values: Any, fit: Any, *flags: Any) -> Rows:
        columns = {
            "row": rows,
            "line": [None] * len(rows) if lines is None else lines[rows],
            "id": np.array([labels[row] if labels else None for row in rows], object),
            "set": [kind] * len(rows),
            "measured": roster.responses[analysis.name][rows],
            "predicted": values,
        }
        columns |= {} if roster.labels else {"fit": fit}
        return rows_of(columns | dict(zip((*_DISTANCES, "unusual"), flags, strict=True)))

    fit, is_unusual = analysis.fitted[..., analysis.components - 1], np.any([*misfits.values()], 0)
    flags = analysis.leverage, analysis.x_residual_left_out, is_unusual
    training = entries("train", roster.train, predicted, fit, *flags)
    if tested is None:
        return training
    values = tested.value, np.full(len(roster.test), np.nan)
    flags = tested.leverage, tested.x_residual, tested.outside
    return training + entries("test", roster.test, *values, *flags)


def by_class(prefix: str, classes: Sequence[Any], values: Iterable[Any]) -> dict[str, Any]:
    return {f"{prefix}_{name}": value for name, value in zip(classes, values, strict=True)}


def sample_rows(entry: dict[str, Any], noun: str) -> Rows:
    """One row for each sample."""
    rows = []
    for sample in sorted(entry["samples"], key=lambda sample: sample["row"]):
        measured, predicted = sample["measured"], sample["predicted"]
        row = {key: sample[key] for key in ("id", "set", "measured", "predicted")}
        if "classes" in entry:
            row |= by_class("probability", entry["classes"], sample["probabilities"])
        else:
            row["fit"] = sample["fit"]
            row["residual"] = None if None in (measured, predicted) else measured - predicted
        row |= {key: sample[key] for key in _DISTANCES}
        rows.append({noun: sample["line"], **row, "unusual": int(sample["unusual"])})
    return rows


def coefficient_rows(entry: dict[str, Any], noun: str) -> Rows:
    """One row for each predictor and the intercept; without columns, for each training sample."""

    def cells(name: str, value: Any) -> dict[str, Any]:
        return by_class(name, entry["classes"], value) if "classes" in entry else {name: value}

    if entry["kind"] != "table":
        pairs = zip(entry["samples"], entry["prediction_vector"], strict=False)
        return [{noun: s["line"], "id": s["id"], **cells("prediction_vector", v)} for s, v in pairs]
    rows = []
    for j, name in enumerate(entry["predictors"]):
        slopes = cells("coefficient", entry["coefficients"][j])
        error = {"stderr": entry["bootstrap"]["stderr"][j]} if entry["bootstrap"] else {}
        rows.append({"predictor": name, **slopes, "vip": entry["vip"][j], **error})
    return [*rows, {"predictor": "(intercept)", **cells("coefficient", entry["intercept"])}]


def unusual_rows(entry: dict[str, Any]) -> Rows:
    keys = ("line", "id", "set", "measured", "predicted", "leverage", "x_residual")
    return [{key: s[key] for key in keys} for s in entry["samples"] if s["unusual"]]
