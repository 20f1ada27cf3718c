"""BioTek Gen5 and Tecan, as text or as a sheet: blocks of wells against time or wavelength."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.io.instruments.curves import Column, assemble, finished, stray_lines
from steadfit.io.instruments.export import Export, Format, is_value, marked_by
from steadfit.io.table import Table
from steadfit.io.units import name_and_unit

_WELL = re.compile(r"[A-Z]{1,2}\d{1,2}")
_AXIS = re.compile(r"(?i)(?:time|zeit|temps|tiempo|(wavel(?:\.|ength)?|wellenlänge)) ?(?:[\[(].*)?")
_TEMPERATURE = re.compile(r"(?i:temp(?:\.|erat| ?[\[(]|$))|T[^\w\s]|T[Âº]")
_COUNTER = re.compile(r"(?i)cycle|zyklus|kinetic read")
_AUXILIARY = re.compile(r"(?i)st\.?dev|c?o2\b|humidity|\d+;\d+$")

_GEN5_PREAMBLE = r'(?m)^"?(?:Reader Type:|Procedure Details|Experiment File Path:)'
# The preamble is optional, but the heading of the temperature, as in `T° 600`, is Gen5's own.
_GEN5_HEADER = r'(?m)^[\t,;]?Time[\t,;]"?T[^\w\s,;]{1,3} [^\t\n]{1,80}[\t,;][A-Z]\d{1,2}\b'
_TECAN = (
    r'(?m)^"?(?:Application:[ \t,;]*(?:SparkControl|Tecan i-control)'
    r"|Cycle Nr\.(?:[\t,;]Time \[m?s\]|[\t,;]1\b.*\nTime \[m?s\]))"
)
_Rows = list[list[str]]


class _Block(NamedTuple):
    columns: list[Column]  # x first
    lines: list[int] | None
    end: int  # the index of the first row after it
    notes: list[str]


def x_column(label: str, texts: Sequence[str]) -> Column:
    if (found := _AXIS.fullmatch(label)) and found[1]:
        return Column("Wavelength", texts, "nm")
    is_clock = any(":" in text for text in texts)
    return Column("Time", texts, "s" if is_clock else name_and_unit(label)[1])


def plate_table(
    export: Export, columns: list[Column], lines: list[int] | None, name: str, notes: list[str]
) -> Table:
    # These programs do not group digits, but a spreadsheet that saved the file again may have.
    cells = "\n".join("\n".join(column.texts) for column in columns)
    point, comma = (re.search(rf"(?m)^-?\d+[{mark}]\d+$", cells) for mark in ".,")
    if point and comma:
        raise InputError(
            f"{export.source} has numbers with points ({point[0]}) and with commas ({comma[0]}). "
            "Save it with one decimal mark and no thousands separator."
        )
    table = assemble(export, columns, lines, name, notes)
    if "Time" in table.columns and (np.diff(table.columns["Time"]) < 0).any():
        note = "The time runs backwards in places. A spreadsheet may have dropped whole days."
        return table.remarked(note)
    return table


def _columns(series: list[tuple[str, Sequence[str]]]) -> tuple[list[Column], list[str]]:
    axes = [k for k, (label, _) in enumerate(series) if _AXIS.fullmatch(label)]
    columns = [x_column(*series[axes[0]])]
    for k, (label, texts) in enumerate(series):
        if k == axes[0] or not (label or any(texts)):
            continue
        if k not in axes and _TEMPERATURE.match(label):
            columns.append(Column("Temperature", texts, "°C", True))
        else:
            is_other = k in axes or not label or _COUNTER.match(label) or _AUXILIARY.match(label)
            columns.append(Column(label or "Unnamed", texts, is_auxiliary=bool(is_other)))
    note = "Of several times, x is the first. The others are auxiliary."
    return columns, [note] if axes[1:] else []


def _start(row: list[str]) -> int:
    return next((k for k, cell in enumerate(row) if cell), 0)


def _cell(rows: _Rows, row: int, column: int) -> str:
    return rows[row][column] if row < len(rows) and column < len(rows[row]) else ""


def _wells_across(export: Export, rows: _Rows, top: int) -> _Block | None:
    """A header of wells over a row for each read."""
    left = _start(rows[top])
    header = rows[top][left:]
    if len(header) < 2 or is_value(header[1]) or not any(map(_AXIS.fullmatch, header[:2])):
        return None
    if not is_value(_cell(rows, top + 1, left)):
        return None
    end = top + 1
    while end < len(rows) and any(map(is_value, rows[end][left : left + 4])):
        end += 1
    body = [row[left:] for row in rows[top + 1 : end]]
    wide = [k for k, row in enumerate(body, top + 2) if len(row) > len(header)]
    if wide and "\t" not in export.lines[top]:
        raise export.damaged(f"line {wide[0]} has more cells than its header")
    texts = export.transposed(body, len(header))
    columns, notes = _columns(list(zip(header, texts, strict=True)))
    notes += [f"Passed over cells to the right of the table, as on line {k}." for k in wide[:1]]
    return _Block(columns, list(range(top + 2, end + 1)), end, notes)


def _wells_down(rows: _Rows, top: int) -> _Block | None:
    """A row for each well, under rows of cycles, times and temperatures."""
    left = _start(rows[top])
    first, below = _cell(rows, top, left), _cell(rows, top + 1, left)
    is_one_well = _WELL.fullmatch(first)
    if _AXIS.fullmatch(first):
        # The time of day in a preamble is not a row of times.
        is_block = _WELL.fullmatch(below) or _TEMPERATURE.match(below)
    else:
        is_block = (is_one_well or _COUNTER.match(first)) and _AXIS.fullmatch(below)
    if not is_block or not is_value(_cell(rows, top, left + 1)):
        return None
    end = top + 2
    while (label := _cell(rows, end, left)) and not _COUNTER.match(label):
        is_known = _WELL.fullmatch(label) or _TEMPERATURE.match(label)
        if not (is_known or any(map(is_value, rows[end][left + 1 :]))):
            break
        end += 1
    series: list[tuple[str, Sequence[str]]] = [(r[left], r[left + 1 :]) for r in rows[top:end]]
    if is_one_well:
        # Several spots of one well were read: its name heads the cycles, and its curve is the mean.
        series = [("Cycle Nr.", series[0][1])] + [
            (first if label == "Mean" else label, texts) for label, texts in series[1:]
        ]
    columns, notes = _columns(series)
    if is_one_well:
        columns = [
            c._replace(name=f"{first} {c.name}") if _AUXILIARY.match(c.name) else c for c in columns
        ]
    return _Block(columns, None, end, notes)


def _named_blocks(
    export: Export, rows: _Rows, stray: list[int]
) -> Iterator[tuple[str, str, _Block]]:
    """Each block with its plate and title. Adds to `stray` the later lines that hold numbers."""
    plate, title, index, has_begun = "", "", 0, False
    while index < len(rows):
        if block := _wells_across(export, rows, index) or _wells_down(rows, index):
            is_short = 1 < len(rows[block.end - 1]) < len(rows[block.end - 2])
            if block.end == len(rows) and is_short:
                raise export.damaged(f"it ends in the middle of line {block.end}")
            yield plate, title, block
            index, has_begun = block.end, True
            continue
        cells = [cell for cell in rows[index] if cell]
        index += 1
        if len(cells) == 1 and not _COUNTER.match(cells[0]):
            title = cells[0]
        elif cells and cells[0] == "Plate Number":
            plate = cells[-1]
        elif has_begun and any(map(is_value, cells)):
            stray.append(index)


def _continues(first: _Block, block: _Block) -> bool:
    """Large plates come in several blocks, with the same x and other wells."""
    wells = {column.name for column in first.columns[1:] if not column.is_auxiliary}
    return block.columns[0] == first.columns[0] and wells.isdisjoint(c.name for c in block.columns)


def _read(export: Export) -> list[Table]:
    separator = max("\t;,", key=lambda mark: export.text.count(mark) * (1 if mark == "," else 4))
    stray: list[int] = []
    merged: list[tuple[str, str, _Block]] = []
    for plate, title, block in _named_blocks(export, export.rows(separator), stray):
        if merged and merged[-1][:2] == (plate, title) and _continues(merged[-1][2], block):
            columns = merged[-1][2].columns
            known = {column.name for column in columns}
            columns += [column for column in block.columns[1:] if column.name not in known]
            merged[-1][2].notes.extend(block.notes)
        else:
            merged.append((plate, title, block))
    has_plates = len({plate for plate, _, _ in merged}) > 1
    tables = []
    for plate, title, (columns, lines, _, notes) in merged:
        name = f"{plate} {title}".strip() if has_plates else title
        tables.append(plate_table(export, columns, lines, name, list(dict.fromkeys(notes))))
    notes = stray_lines(stray, "of results and settings")
    return finished(export, tables, notes if tables else ["Endpoint reads are not curves."])


def _is_gen5(export: Export) -> object:
    has_preamble = "Software Version" in export.head and re.search(_GEN5_PREAMBLE, export.head)
    return has_preamble or re.search(_GEN5_HEADER, export.head)


FORMATS = [Format("BioTek Gen5", _is_gen5, _read), Format("Tecan", marked_by(_TECAN), _read)]
