"""Calibrations and their predictions as tables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.rows import RowNames
from steadfit.io.molecules import TITLE
from steadfit.report.plain import plain
from steadfit.tools.calibrate.model import CalibrationModel
from steadfit.tools.calibrate.result import Calibration
from steadfit.tools.fit.tables import Rows


def _labelled(result: Calibration, rows_of: Callable[[dict[str, Any]], Rows]) -> Rows:
    entries = [one._entry() for one in result]
    if len(entries) == 1:
        return rows_of(entries[0])
    return [{"response": entry["response"]} | row for entry in entries for row in rows_of(entry)]


def _place(result: Calibration, sample: dict[str, Any]) -> dict[str, Any]:
    return {result._roster.row_names.noun: sample["line"], "id": sample["id"]}


def sample_rows(result: Calibration) -> Rows:
    """One row for each sample."""

    def row_of(sample: dict[str, Any]) -> dict[str, Any]:
        measured, predicted = sample["measured"], sample["predicted"]
        return {
            **_place(result, sample),
            **{key: sample[key] for key in ("set", "measured", "predicted", "fit")},
            "residual": None if None in (measured, predicted) else measured - predicted,
            **{key: sample[key] for key in ("leverage", "x_residual")},
            "unusual": int(sample["unusual"]),
        }

    def rows_of(entry: dict[str, Any]) -> Rows:
        return list(map(row_of, sorted(entry["samples"], key=lambda sample: sample["row"])))

    return _labelled(result, rows_of)


def coefficient_rows(result: Calibration) -> Rows:
    """One row for each predictor and the intercept; without columns, for each training sample."""

    def rows_of(entry: dict[str, Any]) -> Rows:
        if entry["kind"] != "table":
            return [
                _place(result, s) | {"prediction_vector": value}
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

    return _labelled(result, rows_of)


def calibration_predictions(model: CalibrationModel, data: Any, level: float) -> dict[str, Any]:
    """For a path or a table. Each is of the first response, with the rest in `other_responses`."""
    new = model._samples(data)
    assert new.table is not None
    found, table = model._predictions(new, level), new.table
    labels = table.labels(TITLE if model._reader and any(table.cells[TITLE]) else None)
    roster = RowNames(table.lines, labels, "molecule" if model._reader else "line")
    findings = [*model.warnings, *new.findings]
    if len(gaps := np.flatnonzero(np.isnan(found[0].value))) and not model._reader:
        findings.append(
            Finding("rows-skipped", f"No prediction where a predictor is missing: {roster(gaps)}.")
        )
    if np.isnan(found[0].x_residual).all() and not len(gaps):
        message = (
            "Without a column 'self' of each sample's similarity to itself, only its leverage "
            "can flag it."
        )
        findings.append(Finding("no-self-similarity", message))
    by_row = [
        [
            {"value": p.value[i], "interval": [p.low[i], p.high[i]], "outside": p.outside[i]}
            | {"leverage": p.leverage[i], "x_residual": p.x_residual[i]}
            for p in found
        ]
        for i in range(table.n_rows)
    ]
    noun, places = (
        ("row", np.arange(table.n_rows)) if table.lines is None else (roster.noun, table.lines)
    )
    predictions = [
        {"x": {noun: places[i]} | ({"id": labels[i]} if labels else {})}
        | first
        | {"other_responses": dict(zip(model.responses[1:], others, strict=True))}
        for i, (first, *others) in enumerate(by_row)
    ]
    entry = {
        "curve": model.responses[0],
        "formula": repr(model),
        "status": model.status,
        "level": level,
    }
    return dict(
        plain(entry | {"predictions": predictions, "warnings": [f._asdict() for f in findings]})
    )
