"""Inversions as tables for a spreadsheet."""

from collections.abc import Sequence

import numpy as np

from steadfit.api.inversion import Inversion
from steadfit.api.tables import Rows


def _rows(results: Sequence[Inversion], result: Inversion, columns: dict[str, np.ndarray]) -> Rows:
    origin = result._origin
    labels = {"file": origin.source} if len({r._origin.source for r in results}) > 1 else {}
    labels |= {"curve": origin.curve} if len(results) > 1 else {}
    cells = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [labels | dict(zip(columns, row, strict=True)) for row in cells]


def distribution_rows(results: Sequence[Inversion]) -> Rows:
    """One row for each grid point, or for each class of secondary structure."""
    rows = []
    for result in results:
        amounts = result.solution * result._analysis.grid.cells
        columns = {"grid": result.grid, "solution": result.solution, "stderr": result.stderr}
        columns |= {"amount": amounts, "cumulative": np.cumsum(amounts)}
        if classes := result.summary.get("classes"):
            columns = {
                "class": np.array(list(classes)),
                "fraction": np.array(list(classes.values())),
            }
        rows += _rows(results, result, columns)
    return rows


def inversion_point_rows(results: Sequence[Inversion]) -> Rows:
    """One row for each point used, in the order of x."""
    rows = []
    for result in results:
        analysis, lines = result._analysis, result._origin.lines
        used = analysis.curve.rows
        weight = np.ones(len(used)) if analysis.weight is None else analysis.weight**2
        columns = {} if lines is None else {"line": lines[used]}
        columns |= {
            "x": analysis.curve.x,
            "measured": (result.fitted + result.residuals)[used],
            "fit": result.fitted[used],
            "residual": result.residuals[used],
            "weight": weight * ~analysis.is_spike,
            "outlier": analysis.is_spike.astype(int),
        }
        rows += _rows(results, result, columns)
    return rows
