"""What the page shows of a file before there is a result."""

from typing import Any

import numpy as np

from steadfit.app import charts
from steadfit.app.forms import Given
from steadfit.app.tools import blocks_of
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import curves_in
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table, as_floats
from steadfit.tools.fit.one_curve import STAND_IN
from steadfit.tools.read import Reading, tables_in

_FEWEST_WAVELENGTHS = 20


def _suggestion(table: Table) -> dict[str, Any] | None:
    """Another tool than the fit, for an instrument's file or for spectra in rows."""
    if table.settings.get("kernel"):
        return {"tool": "invert", "options": {}}
    names = table.numeric_names()
    named = [n for n, value in zip(names, as_floats(names, ""), strict=True) if np.isnan(value)]
    if not named or len(names) - len(named) < _FEWEST_WAVELENGTHS:
        return None
    # A column in order is a time or a dose, or numbers the rows.
    steps = {name: np.diff(table.columns[name]) for name in named}
    unordered = [name for name, step in steps.items() if (step > 0).any() and (step < 0).any()]
    return {"tool": "pls", "options": {"y": unordered[:1]}} if unordered else None


def about_file(reading: Reading, tool: str) -> dict[str, Any]:
    tables = tables_in(reading)
    columns = (name for table in tables for name in Replicates(table).view.columns)
    heading, *rest = reading.describe().blocks()
    has_records = tool == "invert" and len(tables) > 1
    return {
        # The notes go above a list of columns that may be long.
        "reading": blocks_of(
            [heading, *sorted(rest, key=lambda block: not getattr(block, "label", ""))]
        ),
        "columns": list(dict.fromkeys(columns)),
        "records": list(dict.fromkeys(table.name for table in tables)) if has_records else None,
        "noun": "row" if tables[0].lines is None else "line",
        "suggestion": _suggestion(tables[0]),
    }


def preview(reading: Reading, given: Given) -> dict[str, Any]:
    x, y, by = (given.get(name, []) for name in ("x", "y", "by"))
    curves = curves_in(tables_in(reading), STAND_IN, x, y, by, FitOptions())
    response = curves[0].name if len(curves) == 1 else "all"
    taken = {"x": list(curves[0].binding.columns), "y": [response]}
    return {"panels": charts.preview_panels(curves), "taken": taken}
