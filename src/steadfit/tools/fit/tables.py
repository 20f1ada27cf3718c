"""Fits as tables for a spreadsheet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.rows import cells_in
from steadfit.tools.fit.fitted_curve import FittedCurve
from steadfit.tools.results import Rows


def _labels(result: FittedCurve, results: Sequence[FittedCurve]) -> dict[str, str]:
    several_files = results[0].setup.source != results[-1].setup.source
    return ({"file": result.setup.source} if several_files else {}) | {
        "curve": result.setup.response
    }


def _beside(row: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The user's names keep their spelling. Ours give way, with a prefix."""
    return {f"fit_{key}" if key in own else key: value for key, value in row.items()}


def _places(result: FittedCurve) -> dict[str, Any]:
    """Where each point stands in its file."""
    setup = result.setup
    if cells := cells_in(setup.lines):
        columns = np.array([cell.column for cell in cells])
        return {cells[0].noun: np.array(cells, np.int64), "replicate": columns}
    if setup.lines is not None:
        return {"line": setup.lines}
    rows = np.arange(result.fit.problem.curves.given_x.shape[1])
    return {"row": rows if setup.positions is None else setup.positions}


def point_rows(results: Sequence[FittedCurve]) -> Rows:
    """One row for each point used, in the order of the file."""
    rows = []
    for result in results:
        setup, fit = result.setup, result.fit
        problem = fit.problem
        y, residuals, weights = result.by_row(problem.curves.y), result.residuals, result.weights
        measured = {
            column: problem.curves.given_x[problem.model.predictors.index(name)]
            for name, column in setup.predictors.items()
        } | {setup.response if len(results) == 1 else "measured": y}
        ours = {"fit": result.fitted, "residual": residuals, "weight": weights}
        if not problem.noise.is_even and not fit.failure:
            ours["sigma"] = result.by_row(1 / (fit.optimum.weight * fit.optimum.unit))
        ours["outlier"] = np.isin(np.arange(len(y)), result.outlier_rows).astype(int)
        labels = _beside(_labels(result, results), measured) if len(results) > 1 else {}
        columns = _beside(_places(result), measured) | measured | _beside(ours, measured)
        used = np.sort(problem.curves.rows)
        cells = zip(*(values[used].tolist() for values in columns.values()), strict=True)
        rows += [labels | dict(zip(columns, row, strict=True)) for row in cells]
    return rows


def prediction_rows(entry: dict[str, Any]) -> Rows:
    """One row for each row of the new data, gaps included."""
    rows = []
    for point in entry["predictions"]:
        ends = {
            f"{key}_{side}": end
            for key in ("interval", "ci")
            if key in point
            for side, end in zip(("low", "high"), point[key], strict=True)
        }
        ours = {"value": point["value"], **ends, "outside": int(point["outside"])}
        for name, other in point.get("other_responses", {}).items():
            keys = (
                f"{name}_{key}" for key in ("value", "interval_low", "interval_high", "outside")
            )
            ours |= zip(
                keys, [other["value"], *other["interval"], int(other["outside"])], strict=True
            )
        rows.append(point["x"] | _beside(ours, point["x"]))
    return rows
