"""Reads that differ only in their time or wavelength, as a curve for each well."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.io.axes import is_chosen
from steadfit.io.clock import duration, is_date, seconds_in, through_midnight
from steadfit.io.instruments.curves import Column
from steadfit.io.instruments.export import is_value, value
from steadfit.io.options import ReadOptions
from steadfit.io.plates.conditions import (
    COUNTER,
    TEMPERATURE,
    TIME,
    WAVELENGTH,
    kind_of_title,
    spans_as_numbers,
    without_degrees,
)
from steadfit.io.plates.sheet import Conditions
from steadfit.io.units import name_and_unit

_AUXILIARY = re.compile(r"(?i)(\w+ )?(st\.?dev|\d+;\d+)$")


class Pass(NamedTuple):
    """A read, with all that its block and its captions say of it."""

    plate: str
    name: str  # without its conditions
    cells: dict[str, str]
    at: Conditions
    line: int
    role: str  # "raw", "calculated" or "layout"
    kind: str  # of its block
    is_timed: bool  # by a heading for the purpose, and not by words in a caption

    def condition(self, kind: str) -> str:
        return self.at.get(self.title_of(kind), "")

    def title_of(self, kind: str) -> str:
        return next((title for title in self.at if kind_of_title(title) == kind), "")

    @property
    def is_empty(self) -> bool:
        return not any(cell.strip("?") for cell in self.cells.values())


class Run(NamedTuple):
    """The reads of one plate and label. Without an axis there is only one."""

    name: str
    passes: list[Pass]
    axis: str = ""


def _values(passes: Sequence[Pass], kind: str) -> list[str]:
    title = passes[0].title_of(kind)
    return [own.at.get(title, "") for own in passes]


def _is_spectrum(passes: Sequence[Pass]) -> bool:
    """As opposed to a few wavelengths that were each read once, or over time."""
    distinct = np.array([value(text) for text in dict.fromkeys(_values(passes, WAVELENGTH))])
    steps = np.diff(distinct)
    is_scan = len(distinct) > 5 or (len(distinct) > 2 and bool((steps == steps[0]).all()))
    is_timed = passes[0].title_of(TIME) or passes[0].title_of(COUNTER)
    return is_scan and (not is_timed or len(distinct) ** 2 >= len(passes))


def _restarted(passes: Sequence[Pass], axis: str) -> Iterator[list[Pass]]:
    """A new run begins where x starts again, as for the next wavelength or the next wells."""
    run: list[Pass] = []
    x, counts = _values(passes, axis), _values(passes, COUNTER)
    first = 0
    for k, own in enumerate(passes):
        is_again = (x[k], counts[k]) == (x[first], counts[first]) and not own.is_empty
        # A clock that a spreadsheet has cut to 24 hours starts again within one block.
        is_next_line = own.line and own.line == passes[k - 1].line + 1 and len(run) > 20
        is_other = len(own.cells) != len(passes[first].cells) and own.cells.keys().isdisjoint(
            passes[first].cells
        )
        is_other = is_other or next(iter(own.cells), "") not in passes[first].cells
        if run and ((is_again and not is_next_line) or (is_other and own.kind == "list")):
            yield run
            run, first = [], k
        run.append(own)
    yield run


def _runs(name: str, passes: list[Pass]) -> Iterator[Run]:
    axis = WAVELENGTH if _is_spectrum(passes) else ""
    parts = {name: passes}
    if not axis:
        parts = {}
        for own, wavelength in zip(passes, _values(passes, WAVELENGTH), strict=True):
            is_said = not is_value(wavelength) or not value(wavelength)
            parts.setdefault(name if is_said else f"{name} {wavelength} nm", []).append(own)
    for title, part in parts.items():
        varying = (kind for kind in (TIME, COUNTER) if len(set(_values(part, kind))) > 1)
        along = axis or next(varying, "")
        for run in _restarted(part, along) if along else ([own] for own in part):
            is_long_enough = len(run) > (1 if run[0].is_timed else 2)
            if is_long_enough:
                yield Run(title.strip(), run, along)
            else:
                yield from (Run(title.strip(), [own]) for own in run)


def runs_of(passes: Sequence[Pass]) -> list[Run]:
    """In the order of the file."""
    alike: dict[tuple[str, ...], list[Pass]] = {}
    for own in passes:
        axes = (title for title in own.at if kind_of_title(title) != TEMPERATURE)
        alike.setdefault((own.plate, own.name, own.role, own.kind, *axes), []).append(own)
    order = {id(own): place for place, own in enumerate(passes)}
    runs = [run for group in alike.values() for run in _runs(group[0].name, group)]
    return sorted(runs, key=lambda run: order[id(run.passes[0])])


def _times(texts: list[str], title: str, options: ReadOptions, notes: list[str]) -> Column:
    if spans := spans_as_numbers(texts):
        return Column(TIME, *spans)
    if not any(":" in text or is_date(text) for text in texts):
        unit = name_and_unit(title.replace(") [", " ").replace("]", ")"))[1]
        return Column(TIME, texts, unit)
    seconds = np.array([duration(text.replace(",", ".")) for text in texts])
    if 2 * np.isnan(seconds).sum() > len(seconds):
        seconds = seconds_in(texts, title, f"the plate's '{title}'", options)[0]
    seconds = through_midnight(seconds)
    known = np.flatnonzero(np.isfinite(seconds))
    if "" in texts and len(known) > 3 and is_chosen(seconds[known]):
        slope, offset = np.polyfit(known, seconds[known], 1)
        if np.abs(offset + slope * known - seconds[known]).max() < 0.01 * slope:
            missing = [row for row, text in enumerate(texts) if not text]
            seconds[missing] = (offset + slope * np.array(missing)).round(3)
            notes.append("An empty time is taken from the even steps of the others.")
    return Column(TIME, ["" if np.isnan(s) else repr(s) for s in seconds.tolist()], "s")


def columns_of(run: Run, options: ReadOptions, notes: list[str]) -> list[Column]:
    """x first, then the other conditions, then the wells."""
    passes, title = run.passes, run.passes[0].title_of(run.axis)
    texts, is_idle = [own.at.get(title, "") for own in passes], [own.is_empty for own in passes]
    if run.axis == TIME:
        filled = [k for k, idle in enumerate(is_idle) if not idle]
        x = _times([texts[k] for k in filled], title, options, notes)
        placed = dict(zip(filled, x.texts, strict=True))
        columns = [x._replace(texts=[placed.get(k, "") for k in range(len(passes))])]
    elif run.axis == WAVELENGTH:
        columns = [Column(WAVELENGTH, texts, "nm")]
    else:
        columns = [Column(title, texts)]
        notes.append("The file gives no times, so x counts the reads.")
    for other in dict.fromkeys(name for own in passes for name in own.at if name != title):
        cells, kind = [own.at.get(other, "") for own in passes], kind_of_title(other)
        if kind == TEMPERATURE:
            columns.append(Column(TEMPERATURE, list(map(without_degrees, cells)), "°C", True))
        elif kind != WAVELENGTH:
            columns.append(Column(other, cells, is_auxiliary=True))
        if kind == run.axis == TIME:
            notes.append("Of several times, x is the first. The others are auxiliary.")
    for well in dict.fromkeys(well for own in passes for well in own.cells):
        cells = [
            "" if idle else own.cells.get(well, "")
            for own, idle in zip(passes, is_idle, strict=True)
        ]
        columns.append(Column(well, cells, is_auxiliary=bool(_AUXILIARY.match(well))))
    return columns
