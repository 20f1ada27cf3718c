"""Curves that run along rows, with x across the top. A calibration's samples look the same, so
the table stays as it is written, and what is fitted is offered beside it."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.native import Floats
from steadfit.io.axes import is_chosen, is_ordered
from steadfit.io.clock import duration, is_time
from steadfit.io.numbers import is_number, parse_column
from steadfit.io.roles import TIME
from steadfit.io.table import AXIS, Table, distinct
from steadfit.io.units import amount_in, factor

_IDENTIFIER = re.compile(r"(?i)(sample|well|spectrum|curve)([ _]?(id|n[or]\.?|number|#))?|id|name")
_NAMES_SAMPLES = re.compile(r"(?i)(sample[ _]?)?(name|id)")
_PREFIX = re.compile(r"(?i:t|time|day)[ _]?=? ?(?=\d)|X(?=\d{3})")  # R puts X before a number
_IN_A_NAME = re.compile(
    r"([^\W\d_]{1,12}[ _]?)([1-9]\d{2,3}(?:[.,]\d+)?)( ?nm)?( ?\(.*\))?"
)  # A230 (10mm)
_FEWEST_POINTS, _FEWEST_OF_A_SPECTRUM, _MOST_LABELS = 3, 20, 8


class _Across(NamedTuple):
    x: dict[str, str]  # each column's position
    corner: str
    top: int  # the first row of readings


# From a table with a column for each row, whose x is still text, and the titles of its columns.
Finish = Callable[[Table, Mapping[str, str]], Table]


def _position(head: str) -> str:
    """A cell that could be a value of x, without its prefix. Else nothing."""
    text = head[found.end() :] if (found := _PREFIX.match(head)) else head
    return text if is_number(text) or is_time(text) or amount_in(text) else ""


def _roughly(positions: Sequence[str]) -> Floats:
    """Near enough to judge their order by, and without gaps."""
    texts = [(amount_in(text) or (text,))[0].replace(",", ".") for text in positions]
    numbers = parse_column(texts, ".")
    numbers = np.where(np.isnan(numbers), list(map(duration, texts)), numbers)
    return numbers[np.isfinite(numbers)]


def _labels(raw: Table, read: Table, titles: Mapping[str, str]) -> list[str]:
    """The columns that name the rows. A remark to the right of the readings is none."""
    numeric, names = set(read.numeric_names()), list(raw.columns)
    labels = [
        name
        for name in names[:_MOST_LABELS]
        if name not in numeric and not _position(titles[name]) and raw.words(name)
    ]
    labels = [n for n in labels if len(numeric.intersection(names[names.index(n) :])) > 1]
    first = names[0]
    unit = read.units.get(first) if raw.words(first) else None
    is_under_time = TIME.match(titles[first]) and unit and not factor(unit, "s")  # as 10 uM
    is_identifier = _IDENTIFIER.fullmatch(titles[first]) or (unit and not titles[first])
    return [first, *labels] if first in numeric and (is_identifier or is_under_time) else labels


def _turned(raw: Table, labels: Sequence[str], across: _Across, finish: Finish) -> Table:
    x, corner, top = across
    assert raw.lines is not None
    lines = raw.lines[top:].tolist()
    choices = [raw.texts(name)[top:] for name in labels] or [[""] * len(lines)]
    own = max(choices, key=lambda texts: len(set(texts)))
    x_name = corner if AXIS.match(corner) else "x"
    titles = [x_name, *(label or f"line {k}" for label, k in zip(own, lines, strict=True))]
    names = distinct(titles)
    rows = np.array([raw.columns[name][top:] for name in x]).T.copy()
    cells = {x_name: list(x.values())} | {
        names[i + 1]: [_text(raw, name, top + i) for name in x]
        for i in np.flatnonzero(~np.isfinite(rows).all(axis=1)).tolist()
    }
    first, *_, last = x.values()
    note = (
        f"The curves run along rows, with x from {first} to {last} above line {lines[0]}. To read "
        "down the columns instead, give --header."
    )
    columns = dict(zip(names, [np.full(len(x), np.nan), *rows], strict=True))
    table = Table(raw.source, columns, cells, notes=(*raw.notes, note))
    return finish(table, dict(zip(names, titles, strict=True)))


def _text(raw: Table, name: str, row: int) -> str:
    return raw.cells[name][row] if name in raw.cells else f"{raw.columns[name][row]:.15g}"


def _positions(heads: Mapping[str, str]) -> dict[str, str]:
    """A few other cells among them are gaps in x."""
    found = {name: position for name, head in heads.items() if (position := _position(head))}
    places = [k for k, name in enumerate(heads) if name in found]
    among = list(heads)[min(places, default=0) : max(places, default=0) + 1]
    return {n: found.get(n, heads[n]) for n in among} if 4 * len(found) > 3 * len(among) else found


def _x_in_a_row(raw: Table, labels: Sequence[str]) -> _Across:
    """The first row, or that of the times where rows of headings stand above it."""
    heads = [[_text(raw, name, k) for name in labels] for k in range(min(raw.n_rows, 3))]
    row = next((k for k, own in enumerate(heads) if any(map(TIME.match, own))), 0)
    corner = next(filter(AXIS.match, heads[row]), max(heads[row], default=""))
    cells = {name: _text(raw, name, row) for name in raw.columns if name not in labels}
    return _Across(_positions(cells), corner, row + 1)


def _is_x(raw: Table, row: _Across, labels: Sequence[str], titles: Mapping[str, str]) -> bool:
    """Whether a row among the data is x, and no reading."""
    repeats = row.corner and any(raw.texts(name).count(row.corner) > 1 for name in labels)
    if raw.n_rows == row.top or repeats:
        return False
    values = _roughly(list(row.x.values()))
    if any(titles.values()):
        is_named = AXIS.match(row.corner) and not any(AXIS.match(titles[n]) for n in row.x)
        return bool(is_named) and len(row.corner) > 1 and is_ordered(values)
    if labels and (not row.corner or AXIS.match(row.corner) or _IDENTIFIER.fullmatch(row.corner)):
        return True
    below = np.array([raw.columns[name][row.top] for name in row.x])
    return len(values) > max(raw.n_rows, 4) and is_chosen(values) and not is_chosen(below)


def _is_first_column_a_reading(raw: Table, across: _Across) -> bool:
    """With no labels, the first column may instead be x, below a corner such as 0."""
    x, _, top = across
    values, down = _roughly(list(x.values())), raw.columns[next(iter(x))][top:]
    if len(values) < 4 or not is_ordered(values) or is_chosen(down):
        return False
    with np.errstate(all="ignore"):
        is_in_step = 0.2 < (values[1] - values[0]) / (values[2] - values[1]) < 3
    is_count = values[0] in (0, 1) and values[-1] == values[0] + len(values) - 1
    return is_in_step and (len(values) > len(down) or not (is_count or is_ordered(down)))


def _shape_notes(raw: Table, read: Table, count: int) -> list[str]:
    """For a table whose columns have no names."""
    x = next(iter(read.numeric_names()), None)
    if x is None or (raw.n_rows > 3 and is_chosen(read.columns[x])):
        return []
    note = (
        "There are more columns than rows, but the curves are read down the columns. If they run "
        "along rows, put x in a first row that begins with its name, such as Time."
    )
    return [note] if count > max(raw.n_rows, 5) else []


def _spectrum_among_results(raw: Table, read: Table, titles: Mapping[str, str]) -> _Across | None:
    """A spectrometer's export has a row for each sample, with its spectrum amid other columns."""
    if len(titles) < _FEWEST_OF_A_SPECTRUM or len(raw.cells) < 3:
        return None

    numeric = set(raw.numeric_names())

    def stem(name: str) -> object:
        found = _IN_A_NAME.fullmatch(titles[name])
        return name in numeric and ((found[1], found[4]) if found else is_number(titles[name]))

    run = max((list(own) for key, own in groupby(titles, stem) if key), key=len, default=[])
    x = {n: found[2] if (found := _IN_A_NAME.fullmatch(titles[n])) else titles[n] for n in run}
    n_texts = len(raw.columns) - len(numeric)
    is_spectrum = len(x) >= _FEWEST_OF_A_SPECTRUM and is_ordered(_roughly(list(x.values())))
    first = next((n for n in read.numeric_names() if n not in read.auxiliary), "")
    is_series = first not in x and AXIS.match(first) and is_chosen(read.columns[first])
    return _Across(x, "", 0) if is_spectrum and n_texts > 2 and not is_series else None


def as_curves(
    raw: Table, read: Table, titles: Mapping[str, str], finish: Finish | None
) -> Table | None:
    """None if `read`, the finished form of `raw`, is all there is to it.

    Without `finish` the user has said where the header is, so nothing is turned.
    """
    if len(raw.columns) <= _FEWEST_POINTS:
        return None
    labels, has_header = _labels(raw, read, titles), any(titles.values())
    if finish and (spectrum := _spectrum_among_results(raw, read, titles)):
        others = [name for name in read.numeric_names() if name not in spectrum.x]
        notes = [f"No part of the spectra: {listing(map(repr, others), 6)}."] if others else []
        named = [name for name in labels if _NAMES_SAMPLES.match(name)]
        return _turned(raw, named or labels, spectrum, finish).remarked(*notes)
    heads = {name: title for name, title in titles.items() if name not in labels}
    header = _Across(_positions(heads), titles[labels[-1]] if labels else "", 0)
    first = _x_in_a_row(raw, labels)
    count = len(raw.columns) - len(labels)
    is_counted = list(header.x.values()) == [str(k + 1) for k in range(count)]
    notes = _shape_notes(raw, read, count) if is_counted or not has_header else []
    may_be_x = len(first.x) >= _FEWEST_POINTS and (not header.x or TIME.match(first.corner))
    across = first if may_be_x and _is_x(raw, first, labels, titles) else header
    if len(across.x) >= _FEWEST_POINTS:
        others = [n for n in read.numeric_names() if n not in across.x and n not in labels]
        numeric = set(read.numeric_names())
        n_wordy = sum(name not in numeric and len(raw.words(name)) > 2 for name in across.x)
        is_along = not others and n_wordy < 2
        is_along = is_along and bool(labels or _is_first_column_a_reading(raw, across))
        if is_along and finish:
            return _turned(raw, labels, across, finish)
        if is_along or (labels and not any(map(TIME.match, others))):
            way = f"remove {listing(map(repr, others), 3)}" if others else "leave out --header"
            notes = [
                "The numbers across the top could be x, but the curves are read down the "
                f"columns. To read them along the rows, {way}."
            ]
    return read.remarked(*notes) if notes else None
