"""The matrices of time against wavelength that Glotaran and TIMP read."""

import re

import numpy as np

from steadfit.io.instruments.export import Export, Format, marked_by, number, values
from steadfit.io.table import Table, distinct

_ORDER = r"(?im)^\W?(time|wavelength)[ \t]explicit\W*$"
_COUNT = r"(?im)^\W?intervalnr\W+(\d+)"


def _cells(line: str) -> list[str]:
    cells = re.split(r"[;\t]" if re.search(r"[;\t]", line) else r",|\s+", line.strip(" \t;,\r"))
    return line.split() if " " in line.strip() and "\t" not in line and ";" not in line else cells


def _read(export: Export) -> list[Table]:
    """A curve for each wavelength, whichever way round the file is."""
    order, count = re.search(_ORDER, export.head), re.search(_COUNT, export.head)
    assert order and count
    first, width = export.after(r"\W?intervalnr", "count"), int(count[1])
    last = export.find(r"\W?integrated fluorescence", first) or len(export.lines)
    rows = {k + 1: _cells(export.lines[k]) for k in range(first, last) if export.lines[k].strip()}
    rows = {line: cells for line, cells in rows.items() if any(cells)}
    if len(rows) < 2:
        raise export.damaged("it has no readings")
    top = rows.pop(line := min(rows))
    export.require_width(line, top, width)
    side, *columns = export.columns(rows, width + 1)
    is_by_rows = order[1].lower() == "time"
    times, labels = (top, side) if is_by_rows else (side, top)
    texts = [cells[1:] for cells in rows.values()] if is_by_rows else columns
    names = distinct(
        ["time", *(f"{number(t):.15g}" if number(t) == number(t) else t for t in labels)]
    )
    read = dict(zip(names, [times, *texts], strict=True))
    numbers = {name: values(own) for name, own in read.items()}
    cells = {name: own for name, own in read.items() if np.isnan(numbers[name]).any()}
    notes = ["The integrated fluorescence is not read."] if last < len(export.lines) else []
    lines = None if is_by_rows else np.array(list(rows), np.int64)
    return [Table(export.source, numbers, cells, lines, tuple(notes))]


FORMATS = [Format("glotaran", marked_by(_ORDER, _COUNT), _read)]
