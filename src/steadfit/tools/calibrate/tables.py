"""A calibration as tables, from one response's entry. `noun` is what a sample's number counts."""

from typing import Any

from steadfit.tools.results import Rows, rows_of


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
