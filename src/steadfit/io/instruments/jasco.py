"""JASCO Spectra Manager: labelled lines, then a column for each channel, or for a series of
spectra a matrix for each channel."""

import re

from steadfit.io.instruments.curves import (
    Column,
    assemble,
    finished,
    is_value,
    passed_over,
    transposed,
)
from steadfit.io.instruments.export import Export, Format, number
from steadfit.io.instruments.jcamp import axis
from steadfit.io.table import Table
from steadfit.io.units import name_and_unit

_X_UNITS = re.compile(r"(?m)^XUNITS([\t,;])")
_DATA = r"XYDATA|Channel ?\d"


def _table(
    export: Export, rows: list[list[str]], indices: list[int], header: dict[str, str], channel: int
) -> Table:
    channels = [header[key] or "Y" for key in header if re.fullmatch(r"Y\d*UNITS", key)] or ["Y"]
    name, labels = "", [name_and_unit(label) for label in channels]
    if indices and not rows[indices[0]][0]:
        name, unit = labels[channel] if channel < len(labels) else (f"Channel {channel + 1}", "")
        labels, indices = [(label, unit) for label in rows[indices[0]][1:]], indices[1:]
    for index in indices:
        export.require_width(index + 1, rows[index], 1 + len(labels))
    if len(indices) < number(header.get("NPOINTS", "")):
        raise export.damaged(f"it has {len(indices)} of {header['NPOINTS']} points")
    x, *ys = transposed(export.source, [rows[index] for index in indices], 1 + len(labels))
    x_name, x_unit = axis(header.get("XUNITS", ""))
    columns = [Column(x_name, x, "°C" if x_unit == "C" else x_unit)]
    columns += [Column(label, y, unit) for (label, unit), y in zip(labels, ys, strict=True)]
    return assemble(export.source, columns, [index + 1 for index in indices], name)


def _read(export: Export) -> list[Table]:
    separator = _X_UNITS.search(export.head)
    rows = export.rows(separator[1] if separator else "\t")
    start = export.after(_DATA, "XYDATA") - 1
    header = {row[0]: ",".join(row[1:]) for row in rows[:start] if row}
    blocks: list[list[int]] = [[]]
    end = len(rows)
    for index in range(start, len(rows)):
        if not rows[index]:
            continue
        if re.match(_DATA, rows[index][0]):
            if blocks[-1]:
                blocks.append([])
        elif not rows[index][0] or is_value(rows[index][0]):
            blocks[-1].append(index)
        else:
            end = index
            break
    tables = [_table(export, rows, indices, header, k) for k, indices in enumerate(blocks)]
    stray = [k for k, row in enumerate(rows[end:], end + 1) if row and all(map(is_value, row))]
    return finished(export.source, tables, passed_over(stray, "of numbers in the footer"))


FORMATS = [
    Format(
        "JASCO",
        lambda export: re.match(r"\s*TITLE\b", export.head) and _X_UNITS.search(export.head),
        _read,
    )
]
