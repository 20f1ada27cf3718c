"""The page's forms and the check of what comes back, and what it shows before there is a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.options import About, Typed, flag
from steadfit.data.replicates import Replicates
from steadfit.data.splitting import Curve, curves_in
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table
from steadfit.io.units import with_unit
from steadfit.report.panels import MOST_CURVES, Panel, blocks_of, panel_of, points_of
from steadfit.report.style import wants_log_axis
from steadfit.tools.catalog import TOOLS, tool_named
from steadfit.tools.curves import STAND_IN
from steadfit.tools.read import Reading, tables_in
from steadfit.tools.tool import OUTPUT, READING, Form, Given, Kind, Tool


def tools() -> dict[str, tuple[Tool, Form]]:
    return {tool.name: (tool, tool.form) for tool in map(tool_named, TOOLS) if tool.form}


def takes_model(tool: Tool) -> bool:
    return any(own.kind == Kind.TEXT for own in tool.inputs)


def _reaches_out(about: About) -> bool:
    """Whether the value is a path or an address. With COL|FILE, only a column can be used."""
    metavar = about.metavar or ""
    return "COL" not in metavar and any(word in metavar for word in ("FILE", "FOLDER", "ADDRESS"))


def offered(tool: Tool, form: Form) -> dict[str, About]:
    """With the columns first, and the options for reading last."""
    names = sorted(tool.options, key=lambda name: (name in READING, name not in ("x", "y")))
    return {
        name: about
        for name in names
        if not _reaches_out(about := tool.options[name].about)
        and about.group not in (OUTPUT, *form.withheld)
    }


def _choices(about: About) -> list[str]:
    parts = (about.metavar or "").split("|")
    is_closed = len(parts) > 1 and all(part.islower() for part in parts) and not about.repeats
    return parts if is_closed else []


def form_of(tool: Tool, form: Form) -> dict[str, Any]:
    fields = [
        {
            "name": name,
            "help": about.help,
            "example": about.metavar and about.metavar.replace("|FILE", ""),
            "group": about.group,
            "repeats": about.repeats,
            "choices": _choices(about),
            "suggestions": form.suggestions.get(name, ()),
            "usual": tool.options[name].default if _choices(about) else None,
        }
        for name, about in offered(tool, form).items()
    ]
    texts = {key: getattr(form, key) for key in ("title", "hint", "front", "empty")}
    return texts | {"fields": fields, "takes_model": takes_model(tool)}


def given_in(known: Mapping[str, About], values: Mapping[str, Any]) -> Given:
    """Only what a command line could hold, and nothing that names a file or a machine."""
    for name, value in values.items():
        if name not in known:
            raise InputError(f"The app does not take {flag(name)}. Use the command line for it.")
        about = known[name]
        if about.metavar is None:
            is_right = value is True
        elif about.repeats:
            is_right = isinstance(value, list) and all(isinstance(item, str) for item in value)
        else:
            is_right = isinstance(value, str)
        if not is_right:
            raise InputError(f"{flag(name)} cannot be {value!r}. Reload the page.")
    given = {name: values[name] for name in known if values.get(name)}
    return {name: Typed(v) if isinstance(v, list) else v for name, v in given.items()}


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
    # The notes go above a list of columns that may be long.
    rest.sort(key=lambda block: not getattr(block, "label", ""))
    return {
        "reading": blocks_of([heading, *rest]),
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
