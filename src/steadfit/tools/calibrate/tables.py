"""One response's samples and coefficients as tables. `noun` is what a sample's number counts."""

from typing import Any

import numpy as np

from steadfit.calibration import verdicts
from steadfit.calibration.analysis import Analysis, Prediction
from steadfit.core.native import Ints
from steadfit.tools.calibrate.sample_tables import Roster
from steadfit.tools.results import Rows, rows_of


def sample_entries(roster: Roster, analysis: Analysis, tested: Prediction | None) -> Rows:
    """For the JSON: the training samples, and then those of a test set."""
    (lines, labels, _), used = roster.row_names, analysis.components - 1

    def entries(kind: str, rows: Ints, *found: Any) -> Rows:
        places = {
            "row": rows,
            "line": [None] * len(rows) if lines is None else lines[rows],
            "id": np.array([labels[row] if labels else None for row in rows], object),
            "set": [kind] * len(rows),
            "measured": roster.responses[analysis.name][rows],
        }
        keys = ("predicted", "fit", "leverage", "x_residual", "unusual")
        return rows_of(places | dict(zip(keys, found, strict=True)))

    values = analysis.y - analysis.held_out.errors[:, used], analysis.fitted[:, used]
    is_unusual = np.any(list(verdicts.misfits(analysis).values()), axis=0)
    flags = analysis.leverage, analysis.x_residual_left_out, is_unusual
    training = entries("train", roster.train, *values, *flags)
    if tested is None:
        return training
    values = tested.value, np.full(len(roster.test), np.nan)
    flags = tested.leverage, tested.x_residual, tested.outside
    return training + entries("test", roster.test, *values, *flags)


def sample_rows(entry: dict[str, Any], noun: str) -> Rows:
    """One row for each sample."""
    rows = []
    for sample in sorted(entry["samples"], key=lambda sample: sample["row"]):
        measured, predicted = sample["measured"], sample["predicted"]
        row = {key: sample[key] for key in ("id", "set", "measured", "predicted", "fit")}
        row["residual"] = None if None in (measured, predicted) else measured - predicted
        row |= {key: sample[key] for key in ("leverage", "x_residual")}
        rows.append({noun: sample["line"], **row, "unusual": int(sample["unusual"])})
    return rows


def coefficient_rows(entry: dict[str, Any], noun: str) -> Rows:
    """One row for each predictor and the intercept; without columns, for each training sample."""
    if entry["kind"] != "table":
        pairs = zip(entry["samples"], entry["prediction_vector"], strict=False)
        return [{noun: s["line"], "id": s["id"], "prediction_vector": value} for s, value in pairs]
    keys = {"predictor": "predictors", "coefficient": "coefficients", "vip": "vip"}
    columns = {name: entry[key] for name, key in keys.items()}
    if entry["bootstrap"]:
        columns["stderr"] = entry["bootstrap"]["stderr"]
    return [*rows_of(columns), {"predictor": "(intercept)", "coefficient": entry["intercept"]}]


def unusual_rows(entry: dict[str, Any]) -> Rows:
    keys = ("line", "id", "set", "measured", "predicted", "leverage", "x_residual")
    return [{key: s[key] for key in keys} for s in entry["samples"] if s["unusual"]]
