"""What the page shows of a file before there is a result."""

from typing import Any

from steadfit.app.forms import tools
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import curves_in
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table
from steadfit.report.panels import blocks_of
from steadfit.tools.fit.one_curve import STAND_IN
from steadfit.tools.fit.panels import preview_panels
from steadfit.tools.read import Reading, tables_in
from steadfit.tools.view import Form, Given


def _suggestion(table: Table) -> dict[str, Any] | None:
    """Another tool than the first, where the file calls for one."""
    for name, (_, form) in tools().items():
        if (options := form.suits(table)) is not None:
            return {"tool": name, "options": options}
    return None


def about_file(reading: Reading, form: Form) -> dict[str, Any]:
    tables = tables_in(reading)
    columns = (name for table in tables for name in Replicates(table).view.columns)
    heading, *rest = reading.describe().blocks()
    has_records = form.has_records and len(tables) > 1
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
    return {"panels": preview_panels(curves), "taken": taken}
