"""Turns an export's columns of text into tables, with a note on all that is left out."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import counted, listing
from steadfit.io.instruments.export import Export, values
from steadfit.io.numbers import limit_in
from steadfit.io.table import NoTableError, Table, distinct


class Column(NamedTuple):
    name: str
    texts: Sequence[str]
    unit: str = ""
    is_auxiliary: bool = False
    group: str = ""


def passed_over(count: int, noun: str, rest: str = "") -> list[str]:
    """The note on what is left out, if anything is."""
    return [f"Passed over {counted(count, noun)}{rest}."] if count else []


def stray_lines(lines: Sequence[int], what: str) -> list[str]:
    return passed_over(len(lines), "line", f" {what}, from line {lines[0]} on") if lines else []


def assemble(
    export: Export,
    columns: Sequence[Column],
    lines: Sequence[int] | None,
    name: str = "",
    notes: Iterable[str] = (),
) -> Table:
    """The first column is x. If there is no curve, the table has no rows."""
    height = max(len(column.texts) for column in columns)
    export.require_size(height * len(columns))
    named = dict(zip(distinct(column.name for column in columns), columns, strict=True))
    numbers, cells = {}, {}
    for key, column in named.items():
        texts = [*column.texts, *[""] * (height - len(column.texts))]
        numbers[key] = values(texts)
        if any(texts[row] for row in np.flatnonzero(np.isnan(numbers[key])).tolist()):
            cells[key] = texts
    x, *others = named
    signals = [key for key in others if not named[key].is_auxiliary]
    is_read = np.zeros(height, bool)
    for key in signals:
        is_read |= np.array(cells[key], bool) if key in cells else ~np.isnan(numbers[key])
    blank = {key for key in others if np.isnan(numbers[key]).all()}
    empty = [key for key in others if key in blank and key not in cells]
    wordy = [key for key in signals if key in blank and key in cells]
    wordy = [key for key in wordy if not any(limit_in(text)[0] for text in cells[key])]
    if blank.issuperset(signals) or np.isnan(numbers[x][is_read]).all():
        return Table(export.source, {x: np.empty(0)}, {}, name=name)

    notes = [*notes, *passed_over(len(empty), "empty column", f": {listing(empty, 6)}")]
    if wordy:
        example = next(text for text in cells[wordy[0]] if text)[:20]
        notes.append(f"Passed over {listing(wordy)}: no numbers, only text such as {example!r}.")
    notes += passed_over(int((~is_read).sum()), "row", " without readings")
    dropped = {*empty, *wordy}
    kept = {key: column for key, column in named.items() if key not in dropped}
    table = Table(
        export.source,
        {key: numbers[key] for key in kept},
        {key: cells[key] for key in kept if key in cells},
        None if lines is None else np.array(lines, np.int64),
        tuple(notes),
        name,
        units={key: column.unit for key, column in kept.items() if column.unit},
        auxiliary=tuple(key for key, column in kept.items() if column.is_auxiliary and key != x),
        groups={key: column.group for key, column in kept.items() if column.group},
    )
    return table if is_read.all() else table.only(np.flatnonzero(is_read))._replace(positions=None)


def finished(export: Export, tables: Sequence[Table], notes: Iterable[str] = ()) -> list[Table]:
    """The tables that hold curves, told apart by name, each with the notes on the whole file."""
    full = [table for table in tables if table.n_rows]
    idle = [repr(table.name or "unnamed") for table in tables if not table.n_rows]
    if not full:
        advice = "Export readings against time, wavelength or another x."
        raise NoTableError(" ".join([f"{export.source} holds no curve.", *notes, advice]))
    notes = [*notes, *passed_over(len(idle), "table", f" without curves: {listing(idle)}")]
    names = distinct(table.name or str(k) for k, table in enumerate(full, 1))
    return [
        table._replace(name=name if len(full) > 1 else "", notes=(*table.notes, *notes))
        for name, table in zip(names, full, strict=True)
    ]
