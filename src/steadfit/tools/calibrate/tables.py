"""Calibrations as tables, from each response's entry. `noun` is what a sample's number counts."""

from collections.abc import Callable, Sequence
from typing import Any

from steadfit.tools.results import Rows

_Entries = Sequence[dict[str, Any]]


def _labelled(entries: _Entries, rows_of: Callable[[dict[str, Any]], Rows]) -> Rows:
    if len(entries) == 1:
        return rows_of(entries[0])
    return [{"response": entry["response"]} | row for entry in entries for row in rows_of(entry)]


def sample_rows(entries: _Entries, noun: str) -> Rows:
    """One row for each sample."""

    def row_of(sample: dict[str, Any]) -> dict[str, Any]:
        measured, predicted = sample["measured"], sample["predicted"]
        return {
            noun: sample["line"],
            **{key: sample[key] for key in ("id", "set", "measured", "predicted", "fit")},
            "residual": None if None in (measured, predicted) else measured - predicted,
            **{key: sample[key] for key in ("leverage", "x_residual")},
            "unusual": int(sample["unusual"]),
        }

    def rows_of(entry: dict[str, Any]) -> Rows:
        return list(map(row_of, sorted(entry["samples"], key=lambda sample: sample["row"])))

    return _labelled(entries, rows_of)


def coefficient_rows(entries: _Entries, noun: str) -> Rows:
    """One row for each predictor and the intercept; without columns, for each training sample."""

    def rows_of(entry: dict[str, Any]) -> Rows:
        if entry["kind"] != "table":
            return [
                {noun: s["line"], "id": s["id"], "prediction_vector": value}
                for s, value in zip(entry["samples"], entry["prediction_vector"], strict=False)
            ]
        columns = {
            "predictor": entry["predictors"],
            "coefficient": entry["coefficients"],
            "vip": entry["vip"],
        }
        columns |= {"stderr": entry["bootstrap"]["stderr"]} if entry["bootstrap"] else {}
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        return [*rows, {"predictor": "(intercept)", "coefficient": entry["intercept"]}]

    return _labelled(entries, rows_of)


def unusual_rows(entries: _Entries) -> Rows:
    keys = ("line", "id", "set", "measured", "predicted", "leverage", "x_residual")
    return _labelled(
        entries, lambda entry: [{k: s[k] for k in keys} for s in entry["samples"] if s["unusual"]]
    )
