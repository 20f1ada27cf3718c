"""What `steadfit predict` says of new samples."""

from typing import Any

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.rows import RowNames
from steadfit.io.molecules import TITLE
from steadfit.report.plain import plain
from steadfit.tools.calibrate.model import CalibrationModel


def calibration_predictions(model: CalibrationModel, data: Any, level: float) -> dict[str, Any]:
    """For a path or a table. Each is of the first response, with the rest in `other_responses`."""
    new = model.samples_in(data)
    assert new.table is not None
    found, table = model.predictions(new, level), new.table
    labels = table.labels(TITLE if model.reader and any(table.cells[TITLE]) else None)
    roster = RowNames(table.lines, labels, "molecule" if model.reader else "line")
    findings = [*model.warnings, *new.findings]
    if len(gaps := np.flatnonzero(np.isnan(found[0].value))) and not model.reader:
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
