"""The analyses that some new files call for."""

import contextlib
from collections.abc import Sequence
from typing import Any

from steadfit.app.files import File
from steadfit.app.forms import data_input, jobs_of, tools
from steadfit.app.layouts import has_wells
from steadfit.app.project import Analysis
from steadfit.app.runs import Runner
from steadfit.core.errors import InputError
from steadfit.io.instruments.relaxometers import PARAMETERS
from steadfit.io.plate_map import read_plate_maps
from steadfit.tools.read import Reading
from steadfit.tools.tool import Given, Kind, Tool


def _job_for(file: File, reading: Reading | None) -> tuple[Tool, str, Given]:
    """By default the first of all."""
    every = [(tool, name, job) for tool in tools().values() for name, job in jobs_of(tool).items()]
    for tool, name, job in every:
        if file.name.lower().endswith(tuple(job.suffixes)) and not (reading and reading.curves):
            return tool, name, {}
    for tool, name, job in every if reading else ():
        with contextlib.suppress(InputError):
            if (options := job.suits(reading)) is not None:
                return tool, name, options
    return every[0][0], every[0][1], {}


def _is_layout(name: str) -> bool:
    """Whether it gives most of its wells a name, and no column holds a reading for each."""
    with contextlib.suppress(InputError):
        layout = next(iter(read_plate_maps(name).values()))
        wells = layout.wells.values()
        named = sum(any(isinstance(value, str) for value in own.values()) for own in wells)
        variety = max(len({own.get(column) for own in wells}) for column in layout.columns)
        return 2 * named > len(wells) and (variety < 0.9 * len(wells) or len(wells) < 24)
    return False


def analyses_for(runner: Runner, keys: Sequence[str]) -> list[dict[str, Any]]:
    """Files for one job go into one analysis if it takes several and they have the same columns.

    A layout goes with the plates that came with it. With none, it is given as `layout` alone.
    """
    first = next(iter(tools().values()))
    own = data_input(first)
    assert own
    run = runner.run_of(Analysis(first.name, files={own.name: keys}))
    found: dict[Any, dict[str, Any]] = {}
    layouts = []
    for file in (file for file in run.files if file.name != PARAMETERS):
        reading = None
        with contextlib.suppress(InputError):
            reading = runner.reading(run, file)
        with run.entered():
            if file.content and _is_layout(file.name):
                layouts.append(file.key)
                continue
        tool, job, options = _job_for(file, reading)
        place = next(own for own in tool.inputs if own.kind != Kind.TEXT)
        columns = reading and tuple(name for table in reading.written[:1] for name in table.columns)
        kind = (tool.name, job, columns) if place.repeats and reading else file.key
        entry: dict[str, Any] = {"tool": tool.name, "job": job, "options": options}
        entry |= {"files": {place.name: []}, "headers": columns}
        entry["has_wells"] = bool(reading and has_wells(reading))
        found.setdefault(kind, entry)["files"][place.name].append(file.key)
    plates = [entry for entry in found.values() if entry.pop("has_wells")]
    for entry in plates if len(layouts) == 1 else ():
        entry["files"]["layout"] = layouts
    return [*found.values(), *({"layout": key} for key in ([] if plates else layouts))]
