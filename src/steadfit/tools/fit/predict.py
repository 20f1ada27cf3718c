"""A saved curve on new data."""

from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted, listing
from steadfit.core.findings import DOUBTS, Finding
from steadfit.io.table import Table
from steadfit.report.plain import plain
from steadfit.tools.fit.fitted_curve import FittedCurve
from steadfit.tools.fit.lifetimes import in_time


def _columns(result: FittedCurve, table: Table, chosen: list[str]) -> list[str]:
    """Matched by name: the fit's column, else the formula's own name for it."""
    predictors = result.setup.predictors
    if chosen and len(chosen) != len(predictors):
        raise InputError(f"--x must name one column for each of {listing(predictors.values())}.")
    return chosen or [
        name if column not in table.columns and name in table.columns else column
        for name, column in predictors.items()
    ]


def predictions(
    result: FittedCurve, table: Table, chosen: list[str], level: float | None
) -> dict[str, Any]:
    """`interval` is for a new reading, and `ci` for the curve itself."""
    columns = _columns(result, table, chosen)
    if result.setup.options.irf is not None and columns[0] in table.columns:
        table = in_time(table, columns[0])
    try:
        x = np.array(
            [table.numbers(column, "--x" if chosen else "The saved model") for column in columns]
        )
    except InputError as error:
        raise InputError(f"{error} Choose the predictor with --x.") from None
    by_name = dict(zip(result.setup.predictors.values(), x, strict=True))
    problem = result.fit.problem
    seen = problem.curves.x[
        [problem.model.predictors.index(name) for name in result.setup.predictors]
    ]
    low, high = seen.min(axis=1, initial=np.inf), seen.max(axis=1, initial=-np.inf)
    outside = ((x < low[:, None]) | (x > high[:, None])).any(axis=0)
    gaps = ~np.isfinite(x).all(axis=0)
    level = level or result.setup.options.level
    numbers = np.full((5, x.shape[1]), np.nan)
    if result.status != "failed":
        bands = [result.band(by_name, level=level, prediction=kind) for kind in (True, False)]
        numbers = np.where(gaps, np.nan, [result.predict(by_name), *bands[0], *bands[1]])
    notes = () if result.status == "ok" else result.warnings
    findings = [f for f in notes if f.code in DOUBTS or f not in result.setup.findings]
    findings += table.findings(columns)
    if gaps.any():
        rows = np.flatnonzero(gaps)
        findings.append(
            Finding(
                "rows-skipped",
                f"No prediction for {counted(len(rows), 'row')} with a gap: "
                f"{table.name_rows(rows)}.",
            )
        )
    entry = {
        "curve": result.setup.response,
        "formula": result.setup.formula,
        "status": result.status,
        "level": level,
        "predictions": [
            {
                "x": dict(zip(columns, point, strict=True)),
                "value": row[0],
                "interval": row[1:3],
                "ci": row[3:],
                "outside": beyond,
            }
            for point, row, beyond in zip(
                x.T.tolist(), numbers.T.tolist(), outside.tolist(), strict=True
            )
        ],
        "warnings": [finding._asdict() for finding in findings],
    }
    return dict(plain(entry))
