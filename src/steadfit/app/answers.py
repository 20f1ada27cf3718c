"""What the page shows of an analysis: its data, its result, or why it has none."""

import contextlib
import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.app import recipes
from steadfit.app.files import sources
from steadfit.app.forms import tools
from steadfit.app.layouts import has_wells
from steadfit.app.remedies import Remedies
from steadfit.app.runs import Done, Run, Runner
from steadfit.core.errors import InputError
from steadfit.data.replicates import Replicates
from steadfit.formula.parser import parse
from steadfit.formula.scheme import is_scheme
from steadfit.io.no_curve import ENDPOINT
from steadfit.io.replicates import likely_replicates
from steadfit.io.units import with_unit
from steadfit.io.workbook import Workbook, is_workbook
from steadfit.models.named import NAMED_MODELS
from steadfit.report.charts import marks
from steadfit.report.charts.look import Look, has_replicates, styled
from steadfit.report.charts.marks import DATA, Panel
from steadfit.report.style import INK, SERIES, wants_log_axis
from steadfit.tools.curves import plain_curves
from steadfit.tools.read import Reading, tables_in
from steadfit.tools.results import Result
from steadfit.tools.tool import Kind, Output

_FORMULAS = "kernel", "derive", "weights"  # the options that may hold one


def _blamed(error: InputError, run: Run) -> dict[str, Any]:
    """The field that it belongs beside, and the place in a formula."""
    message = str(error)
    if place := re.search(r" at character (\d+) of the ", message):
        for own in (own for own in run.tool.inputs if own.kind == Kind.TEXT and not own.repeats):
            try:
                if (model := run.inputs[own.name]) and model.lower() not in NAMED_MODELS:
                    parse(model)
            except InputError as again:
                if str(again) == message or is_scheme(model):
                    return {"field": own.name, "position": int(place[1]) - 1}
        return {"field": next((name for name in _FORMULAS if name in run.given), None)}
    named = [name.replace("-", "_") for name in re.findall(r"--([a-z][a-z-]*)", message)]
    return {"field": next((name for name in named if name in run.given), None)}


def _problem(error: InputError, run: Run, columns: Sequence[str]) -> dict[str, Any]:
    blamed = _blamed(error, run)
    message = str(error).partition("\n")[0] if "position" in blamed else str(error)
    said = Remedies(run.tool, run.given, columns).message(message)
    if blamed["field"] in run.given and not said["actions"]:
        said["actions"] = [{"option": blamed["field"], "value": None}]
    return said | blamed


def _sheets(runner: Runner, run: Run) -> list[str]:
    """What the option sheet can choose among."""
    file = run.main[0]
    if is_workbook(file.content) and not file.name.lower().endswith(".prism"):
        return Workbook(file.content, file.name).sheets
    whole = runner.reading(run, file, {k: v for k, v in run.given.items() if k != "sheet"})
    names = [table.name for table in whole.written] if whole else []
    is_named = all(names) and len(set(names)) == len(names)
    return names if is_named else [str(k + 1) for k in range(len(names))]


@functools.lru_cache(4)
def _about(reading: Reading, name: str) -> dict[str, Any]:
    tool = tools()[name]
    tables = tables_in(reading) if reading.written else []
    columns = (name for table in tables for name in Replicates(table).view.columns)
    heading, *rest = reading.describe().blocks()
    # The notes go above a list of columns that may be long.
    rest.sort(key=lambda block: not getattr(block, "label", ""))
    has_records = tool.form.has_records and len(tables) > 1
    names = [table.name for table in tables]
    numbers = [str(k) for k in range(1, len(tables) + 1)]
    return {
        "reading": Remedies(tool, {}).blocks([heading, *rest]),
        "sheet": reading.sheet or None,
        "columns": list(dict.fromkeys(columns)),
        "headers": list(tables[0].columns) if tables and tables[0].seems != ENDPOINT else [],
        "groups": dict(tables[0].groups) if tables else {},
        "records": (names if len(set(names)) == len(names) else numbers) if has_records else None,
        "replicates": likely_replicates(tables[0]) if tables and tool.form.has_curves else [],
        "has_wells": has_wells(reading) and "layout" in tool.options,
    }


def _preview(reading: Reading, run: Run) -> list[Panel]:
    """The points alone."""
    curves = plain_curves(tables_in(reading), run.given)
    units, first, is_alone = curves[0].table.units, curves[0].binding, len(curves) == 1
    x_label, y_label = (with_unit(n, units.get(n)) for n in (first.columns[0], first.response))
    drawn = [
        marks.points(
            curve.table.columns[curve.binding.columns[0]],
            curve.table.columns[curve.binding.response],
            INK if is_alone else colour,
            "" if is_alone else curve.name,
            role=DATA,
        )
        for curve, colour in zip(curves, SERIES, strict=False)
    ]
    title = f"The first {len(drawn)} of {len(curves)} curves" if len(drawn) < len(curves) else ""
    is_log = wants_log_axis(drawn[0]["x"][np.isfinite(drawn[0]["x"])])
    return [marks.panel(x_label, y_label if is_alone else "", drawn, title=title, log_x=is_log)]


def _chart(panels: Sequence[Panel], look: Look) -> dict[str, Any]:
    return {
        "panels": styled(panels, look),
        "has_replicates": has_replicates(panels),
        "has_residuals": any(panel["same_x"] for panel in panels),
        "has_bands": any(m.get("role") == marks.BAND for own in panels for m in own["marks"]),
    }


def place_in(done: Done, place: int) -> int:
    return place if 0 <= place < len(done.view.names) else 0


def _output(output: Output) -> dict[str, Any]:
    suffixes = [own for own in output.suffixes if own != ".htm"]
    usual = ".zip" if output.is_folder else ".json"
    return {"help": output.about.help.removesuffix("."), "suffixes": suffixes or [usual]}


def _result(done: Done, place: int, columns: Sequence[str]) -> dict[str, Any]:
    view, run, parameters = done.view, done.run, done.view.parameters(place)
    remedies, slider = Remedies(run.tool, run.given, {*columns, *parameters}), view.slider(place)
    outputs = {name: own for name, own in run.tool.options.items() if isinstance(own, Output)}
    return {
        "names": view.names,
        "statuses": view.statuses,
        "place": place,
        "parts": [
            {"title": title, "blocks": remedies.blocks(blocks), "is_open": is_open}
            for title, blocks, is_open in view.parts(place)
            if blocks
        ],
        "slider": slider and slider._asdict(),
        "parameters": parameters,
        "taken": view.taken(place),
        "tables": [
            {"title": title, "output": own.output, "is_by_curve": own.is_by_curve}
            for title, own in view.tables().items()
            if own.output in outputs
        ],
        "outputs": {name: _output(own) for name, own in outputs.items()},
        "can_predict": view.can_predict,
        "has_figure": isinstance(view.result, Result),
        "commands": recipes.command_lines(run.commands()),
        "python": recipes.python_of(done),
        "needs": [{"name": own.name, "is_made": own.is_made} for own in sources(run.files)],
    }


@np.errstate(all="ignore")
def shown(runner: Runner, key: str, place: int) -> dict[str, Any]:
    run, look = runner.run(key), runner.analysis(key).look
    answer: dict[str, Any] = {"need": run.need, "scope": runner.tables(run), "data": {}}
    answer["left_out"] = stored = runner.left_out(key, run)
    reading, data = None, answer["data"]
    try:
        if run.main and "sheet" in run.tool.options:
            with contextlib.suppress(InputError):  # the reading tells the cause
                data["sheets"] = _sheets(runner, run)
        if run.main and (reading := runner.reading(run, run.main[0])):
            data |= _about(reading, run.tool.name)
        elif run.main:
            data["is_other"] = True
        if not run.need:
            done = runner.done(key, run)
            place = place_in(done, place)
            with run.entered():
                answer["result"] = _result(done, place, data.get("columns", ()))
                panels = done.view.panels(place, look.together)
            answer["left_out"] = {point: stored[point] for point in done.left_out}
            answer["idle"] = len(stored) - len(done.left_out)
            if panels or answer["result"]["has_figure"]:
                return answer | {"chart": _chart(panels, look)}
    except InputError as error:
        answer["error"] = _problem(error, run, data.get("columns", ()))
        answer.pop("result", None)
    with contextlib.suppress(InputError), run.entered():  # the first error is the one to tell
        if reading and run.tool.form.has_curves:
            answer["chart"] = _chart(_preview(reading, run), look)
    return answer
