"""A plate map, from grids or from a list of wells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

from steadfit.core.errors import InputError, listing
from steadfit.io.layout import SUMMARY
from steadfit.io.numbers import decimal_mark, is_number, parse_column
from steadfit.io.plates.lists import NAMES_PLATE
from steadfit.io.rows import Row, rows_in
from steadfit.io.table import has_codes
from steadfit.io.text import decode, read_bytes, source_name
from steadfit.io.units import factor, is_unit
from steadfit.io.wells import NAMES_WELLS, Well, counts_in, well_name, well_of, wells_in
from steadfit.io.workbook import Workbook, is_workbook

_NOTHING = ("", "-", "empty", "unused")
_AMOUNT = re.compile(
    r"([-+]?[\d.,]+(?:[ '\u2019]\d{3}[\d.,]*)*(?:[eE][-+]?\d+)?) ?([^\d\s.,][^\d\s]{0,9})?"
)
_TITLE_OF_PLATE = re.compile(r"(?i)(plate[ _#]*\d+)[\s:,_-]*(.*)")
_WAY_OUT = (
    "Give a list with a column called well, or a grid with 1, 2, 3... across and A, B, C... down."
)


class PlateMap(NamedTuple):
    source: str
    columns: list[str]
    wells: dict[Well, dict[str, str | float]]  # without the cells that are empty
    notes: list[str]
    units: Mapping[str, str] = {}


class _Entry(NamedTuple):
    well: Well
    column: str
    text: str
    line: int
    plate: str = ""  # if it is not for every plate


def _grid_head(row: Row) -> dict[int, int]:
    """The plate's column for each cell, if the row counts them."""
    head = {k + 1: column + 1 for run in counts_in(row.cells[1:]) for k, column in run.items()}
    if len(head) > 1 and head.get(2) == 2:  # the 1 is spoiled
        head.setdefault(1, 1)
    head = dict(sorted(head.items()))
    is_whole = all(k in head for k, cell in enumerate(row.cells) if cell and k)
    return head if is_whole and list(head.values()) == sorted(set(head.values())) else {}


def _is_aside(row: Row) -> bool:
    """A sum below the wells, or a rule or a fence around them."""
    is_sum = SUMMARY.fullmatch(row.cells[0]) and not _grid_head(row) and any(row.cells[1:])
    return bool(is_sum) or not re.search(r"\w", "".join(row.cells))


def _row_letter(row: Row, place: int) -> Well | None:
    letter = row.cells[place] if place < len(row.cells) else ""
    return well_of(f"{letter}1") if letter.isalpha() else None


def _less_plate(title: str, plate: str) -> tuple[str, str]:
    """A title such as "Plate 2 sample" names the plate of its grid, and of those that follow."""
    found = _TITLE_OF_PLATE.fullmatch(title)
    return (found[2], found[1]) if found else (title, plate)


def _grids(rows: Sequence[Row], source: str, sheet: str) -> Iterator[_Entry]:
    index, title = 0, ""
    sheet, plate = _less_plate(sheet, "")
    while index < len(rows):
        row, head = rows[index], _grid_head(rows[index])
        index += 1
        left = min(head, default=1) - 1
        if not head or index == len(rows) or not _row_letter(rows[index], left):
            if sum(map(bool, row.cells)) > 1:
                raise InputError(f"Line {row.line} of {source} is no part of a layout. {_WAY_OUT}")
            title, plate = _less_plate(max(row.cells), plate)
            continue
        corner = row.cells[left] if re.search(r"\w", row.cells[left]) else ""
        corner = "" if corner.lower() in ("row", "well", "wells") else corner
        corner, plate = _less_plate(corner, plate)
        cells, last = [], -1
        while index < len(rows) and (start := _row_letter(rows[index], left)) and start[0] > last:
            below, last = rows[index], start[0]
            # A title such as S, in the corner of the next grid or above it, is no row of this one.
            if below.line > rows[index - 1].line + 1 and _begins_a_grid(rows[index:], left):
                break
            for k, text in enumerate(below.cells):
                if text and k != left and k not in head:
                    raise InputError(
                        f"On line {below.line} of {source}, {text!r} is under no column of the "
                        "plate. Number its column, or put further grids below the first."
                    )
                if k in head and text.lower() not in _NOTHING:
                    cells.append(((last, head[k] - 1), text, below.line))
            index += 1
        amounts = sum(bool(_AMOUNT.fullmatch(text)) for _, text, _ in cells)
        usual = "concentration" if 2 * amounts > len(cells) else "sample"
        name = corner or title or sheet or usual
        yield from (_Entry(well, name, text, line, plate) for well, text, line in cells)
        title = ""


def _begins_a_grid(rows: Sequence[Row], left: int) -> bool:
    return any(
        _grid_head(head) and _row_letter(below, left) == (0, 0)
        for head, below in pairwise(rows[:3])
    )


def _list(rows: Sequence[Row], source: str, sheet: str) -> list[_Entry] | None:
    """None unless a header is followed by wells."""
    wide = [k for k, row in enumerate(rows[:20]) if sum(map(bool, row.cells)) > 1]
    naming = (k for k in wide if any(map(NAMES_WELLS.fullmatch, rows[k].cells)))
    top = next(naming, wide[0] if wide else None)
    if top is None or _grid_head(rows[top]) or _grid_head(rows[wide[0]]):
        return None
    header, body = rows[top].cells, rows[top + 1 :]
    lower = [name.lower() for name in header]
    named = [k for k, name in enumerate(lower) if NAMES_WELLS.fullmatch(name)]
    keys = named[:1] or [lower.index(n) for n in ("row", "column", "col") if n in lower][:2]
    if not keys and (not body or not wells_in(body[0].cells[0])):
        return None
    if not keys and wells_in(header[0]):
        raise InputError(f"{source} has no header. Begin it with a line such as well,sample.")
    keys, entries, units = keys or [0], [], {}
    plates = [k for k, name in enumerate(header) if NAMES_PLATE.fullmatch(name)][:1]
    if body and not any(body[0].cells[k : k + 1] not in ([], [""]) for k in keys):
        said = {k: cell for k, cell in enumerate(body[0].cells) if cell}
        if all(map(is_unit, said.values())):
            units, body = {k: cell.strip("()[]") for k, cell in said.items()}, body[1:]
    for row in body:
        cells = dict(enumerate(row.cells))
        place = "".join(cells.get(k, "") for k in keys)
        if not (wells := wells_in(place)):
            raise InputError(
                f"On line {row.line} of {source}, {place!r} is no well. Write it as A1 or A01."
            )
        plate = cells.get(plates[0], "") if plates else _less_plate(sheet, "")[1]
        for k, text in cells.items():
            if k in keys or text.lower() in _NOTHING:
                continue
            if k >= len(header) or not header[k]:
                raise InputError(
                    f"On line {row.line} of {source}, {text!r} has no header above it. Add one."
                )
            text = f"{text} {units[k]}" if k in units and is_number(text) else text
            entries += [_Entry(well, header[k], text, row.line, plate) for well in wells]
    return entries


def _sheets(path: str) -> Iterator[tuple[str, str, str]]:
    """The title, the text and the separator of each."""
    content, source = read_bytes(path), source_name(path)
    if not is_workbook(content):
        text = decode(content, source)
        lines = text.splitlines()
        yield "", text, max("\t;,", key=lambda mark: sum(mark in line for line in lines))
        return
    book = Workbook(content, source)
    texts = {sheet: text for sheet in book.sheets if (text := book.text(sheet)).strip()}
    for sheet, text in texts.items():
        yield sheet if len(texts) > 1 else "", text, "\t"


def _values(
    entries: Sequence[_Entry], separator: str, source: str
) -> tuple[list[str | float], str, list[str]]:
    """Amounts become numbers, in the unit that follows. A column of names stays as it is."""
    texts: list[str | float] = [entry.text for entry in entries]
    column = entries[0].column
    found = {
        k: amount
        for k, entry in enumerate(entries)
        if (amount := _AMOUNT.fullmatch(entry.text)) and is_number(amount[1])
    }
    are_names = column.lower() in ("sample", "name", "id", "blank")
    if are_names or has_codes(entry.text for entry in entries) or 2 * len(found) <= len(entries):
        return texts, "", []
    numbers = [amount[1] for amount in found.values()]
    units = Counter(amount[2] for amount in found.values() if amount[2])
    unit = units.most_common(1)[0][0] if units else ""
    if not all(factor(other, unit) for other in units):
        return texts, "", [f"'{column}' stays text, since it has the units {listing(units)}."]
    try:
        lines = [(entries[k].line, [amount[1]]) for k, amount in found.items()]
        values = parse_column(numbers, decimal_mark(lines, separator, source))
    except InputError:
        raise InputError(
            f"The decimal mark of '{column}' in {source} is unclear. Write its numbers with "
            "decimal points and no thousands separator."
        ) from None
    for (k, amount), value in zip(found.items(), values.tolist(), strict=True):
        if len(units) > 1 and not amount[2] and value:
            raise InputError(
                f"On line {entries[k].line} of {source}, {amount[1]} has no unit, and the others "
                f"have {listing(units)}. Add one."
            )
        texts[k] = float(f"{value * (factor(amount[2] or unit, unit) or 1):.12g}")
    return texts, unit, [f"'{column}' is in {unit}."] if unit else []


def _tidied(cell: str) -> str:
    """With plain spaces, and a number in wide digits as a plain one."""
    cell = " ".join(cell.split())
    return plain if is_number(plain := normalize("NFKC", cell)) and is_number(cell) else cell


def read_plate_map(path: str) -> PlateMap:
    """For all plates alike."""
    return read_plate_maps(path, by_plate=False)[""]


def read_plate_maps(path: str, *, by_plate: bool = True) -> dict[str, PlateMap]:
    """For each plate that the file names, with what it says of all. With none, the key is empty."""
    source, separator = source_name(path), ","
    by_column: dict[str, dict[tuple[str, Well], _Entry]] = {}
    aside: list[int] = []
    for sheet, text, separator in _sheets(path):
        try:
            rows = [
                Row(own.line, list(map(_tidied, own.cells))) for own in rows_in(text, separator)
            ]
        except csv.Error:
            raise InputError(f"{source} is not a table. {_WAY_OUT}") from None
        aside += [row.line for row in rows if _is_aside(row)]
        rows = [row for row in rows if not _is_aside(row)]
        where = f"the sheet '{sheet}' of {source}" if sheet else source
        for entry in _list(rows, where, sheet) or _grids(rows, where, sheet):
            if by_plate and entry.plate and NAMES_PLATE.fullmatch(entry.column):
                continue
            key = entry.plate if by_plate else "", entry.well
            first = by_column.setdefault(entry.column, {}).setdefault(key, entry)
            if first.text != entry.text:
                raise InputError(
                    f"{source} gives {well_name(entry.well)} two values of '{entry.column}': "
                    f"{first.text!r} on line {first.line} and {entry.text!r} on line {entry.line}. "
                    "Keep one, or give each grid its own title."
                )
    if not by_column:
        raise InputError(f"{source} describes no well. {_WAY_OUT}")
    plates: dict[str, dict[Well, dict[str, str | float]]] = {}
    units: dict[str, str] = {}
    notes = [f"Passed over line {line} of {source}, which names no well." for line in aside[:3]]
    for column, entries in by_column.items():
        values, units[column], remarks = _values(list(entries.values()), separator, source)
        notes += remarks
        for (plate, well), value in zip(entries, values, strict=True):
            plates.setdefault(plate, {}).setdefault(well, {})[column] = value
    common = plates.get("", {})

    def whole(own: dict[Well, dict[str, str | float]]) -> PlateMap:
        wells = {w: common.get(w, {}) | own.get(w, {}) for w in sorted({*common, *own})}
        return PlateMap(source, list(by_column), wells, notes, units)

    return {plate: whole(own) for plate, own in plates.items() if plate or len(plates) == 1}
