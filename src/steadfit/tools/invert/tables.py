"""Inversions and the results of decks as tables for a spreadsheet."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.tools.fit.tables import Rows
from steadfit.tools.invert.contin import DeckResult
from steadfit.tools.invert.result import Inversion

_Columns = dict[str, Any]


def _rows(labels: Sequence[dict[str, str]], tables: Sequence[_Columns]) -> Rows:
    """One table after the other. Several are told apart by their labels."""
    return [
        (own if len(tables) > 1 else {}) | dict(zip(columns, row, strict=True))
        for own, columns in zip(labels, tables, strict=True)
        for row in zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    ]


def _labels(results: Sequence[Inversion]) -> list[dict[str, str]]:
    origins = [result._origin for result in results]
    has_files = len({origin.source for origin in origins}) > 1
    return [({"file": o.source} if has_files else {}) | {"curve": o.curve} for o in origins]


def _distribution(grid: Floats, solution: Floats, stderr: Floats, cells: Floats) -> _Columns:
    amounts = solution * cells
    columns = {"grid": grid, "solution": solution, "stderr": stderr}
    return columns | {"amount": amounts, "cumulative": np.cumsum(amounts)}


def _points(x: Floats, measured: Floats, fit: Floats, weight: Floats) -> _Columns:
    return {"x": x, "measured": measured, "fit": fit, "residual": measured - fit, "weight": weight}


def distribution_rows(results: Sequence[Inversion]) -> Rows:
    """One row for each grid point, or for each class of secondary structure."""

    def columns(result: Inversion) -> _Columns:
        if classes := result.summary.get("classes"):
            return {"class": list(classes), "fraction": list(classes.values())}
        cells = result._analysis.grid.cells
        return _distribution(result.grid, result.solution, result.stderr, cells)

    return _rows(_labels(results), list(map(columns, results)))


def inversion_point_rows(results: Sequence[Inversion]) -> Rows:
    """One row for each point used, in the order of x."""

    def columns(result: Inversion) -> _Columns:
        analysis, lines = result._analysis, result._origin.lines
        curve, as_measured = analysis.curve, analysis.application.as_measured
        weight = ~analysis.is_spike * (1.0 if analysis.weight is None else analysis.weight**2)
        place = {"row": curve.rows} if lines is None else {"line": lines[curve.rows]}
        points = _points(curve.x, as_measured(curve.y), as_measured(analysis.fitted), weight)
        return place | points | {"outlier": analysis.is_spike.astype(int)}

    return _rows(_labels(results), list(map(columns, results)))


def _titles(results: Sequence[DeckResult]) -> list[dict[str, str]]:
    return [{"title": result.entry["title"]} for result in results]


def deck_distribution_rows(results: Sequence[DeckResult]) -> Rows:
    def columns(result: DeckResult) -> _Columns:
        chosen, grid = result.entry["chosen"], result.run.grid
        solution, stderr = (np.array(chosen[key], float) for key in ("solution", "stderr"))
        return _distribution(grid.points, solution, stderr, grid.cells)

    return _rows(_titles(results), list(map(columns, results)))


def deck_point_rows(results: Sequence[DeckResult]) -> Rows:
    runs = [result.run for result in results]
    tables = [_points(r.t, r.y, r.fitted(r.final.chosen), r.weight**2) for r in runs]
    return _rows(_titles(results), tables)
