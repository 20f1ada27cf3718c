"""Distributions and their points as tables for a spreadsheet."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from steadfit.core.kernel_source import Floats
from steadfit.tools.results import Rows, rows_of

Columns = dict[str, Any]


def stacked(labels: Sequence[dict[str, str]], tables: Iterable[Columns]) -> Rows:
    """One table after the other. Several are told apart by their labels."""
    return [
        (own if len(labels) > 1 else {}) | row
        for own, columns in zip(labels, tables, strict=True)
        for row in rows_of(columns)
    ]


def distribution(grid: Floats, solution: Floats, stderr: Floats, cells: Floats) -> Columns:
    amounts = solution * cells
    columns = {"grid": grid, "solution": solution, "stderr": stderr}
    return columns | {"amount": amounts, "cumulative": np.cumsum(amounts)}


def points(x: Floats, measured: Floats, fit: Floats, weight: Floats) -> Columns:
    return {"x": x, "measured": measured, "fit": fit, "residual": measured - fit, "weight": weight}
