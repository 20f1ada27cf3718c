"""What the page shows of a file before there is a result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.app.forms import tools
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import Curve, curves_in
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table
from steadfit.io.units import with_unit
from steadfit.report.panels import MOST_CURVES, Panel, blocks_of, panel_of, points_of
from steadfit.report.style import wants_log_axis
from steadfit.tools.curves import STAND_IN
from steadfit.tools.read import Reading, tables_in
from steadfit.tools.tool import Form, Given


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


def _panels(curves: Sequence[Curve]) -> list[Panel]:
    """The points alone, before there is a result."""
    units, first = curves[0].table.units, curves[0].binding
    x_label, y_label = (with_unit(n, units.get(n)) for n in (first.columns[0], first.response))
    pairs = [
        (table.columns[own.columns[0]], table.columns[own.response])
        for table, own, *_ in curves[:MOST_CURVES]
    ]
    x = pairs[0][0]
    panel = panel_of(x_label, y_label, wants_log_axis(x[np.isfinite(x)]), is_data=True)
    if len(curves) == 1:
        return [panel | {"points": points_of(*pairs[0])}]
    others = [
        {"name": curve.name, "group": k, "points": points_of(*pair, group=k)}
        for k, (curve, pair) in enumerate(zip(curves, pairs, strict=False))
    ]
    note = f"The first {len(pairs)} of {len(curves)} curves." if len(pairs) < len(curves) else ""
    return [panel | {"y_label": "", "curves": others, "note": note}]


def preview(reading: Reading, given: Given) -> dict[str, Any]:
    x, y, by = (given.get(name, []) for name in ("x", "y", "by"))
    curves = curves_in(tables_in(reading), STAND_IN, x, y, by, FitOptions())
    response = curves[0].name if len(curves) == 1 else "all"
    taken = {"x": list(curves[0].binding.columns), "y": [response]}
    return {"panels": _panels(curves), "taken": taken}
