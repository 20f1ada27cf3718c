"""Lists of wells, down a column or along a row, with a read for each line that crosses them."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from steadfit.io.instruments.export import Export, is_value
from steadfit.io.plates.conditions import (
    COUNTER,
    TIME,
    WAVELENGTH,
    kind_of_title,
    kind_of_values,
)
from steadfit.io.plates.sheet import Block, Line, Read, are_readings
from steadfit.io.wells import NAMES_WELLS, fit_a_plate, plate_column, row_name, well_of

_WITH_SAMPLE = re.compile(
    r".{1,80}\((?:\d+,)?(\w{2,4})\)|(\w{2,4}) \(.{1,80}\)"
)  # Un0001 (A01), 1(1,A1)
_ROW, _COLUMN = re.compile(r"(?i)(well[ _]?)?row"), re.compile(r"(?i)(well[ _]?)?col(umn)?")
NAMES_PLATE = re.compile(r"(?i)plate([ _]?(id|name|n[or]\.?|number|#))?|barcode")
_NAMES_READ = re.compile(r"(?i)label|read|channel|detector|meas\w*info")
_NO_READINGS = re.compile(
    r"(?i)(row|col(umn)?|group|type|count|(.* )?id|index|scan ?[xy]|kinetics|flashes.*|"
    r"rep(licate)?|sample([ _]?(id|n[or]\.?|number|name))?|well.*|date.*|n[or]\.?|#|"
    r".*height|.*temperature.*)"
)
_AXES = (TIME, WAVELENGTH, COUNTER)
_MOST_HEADINGS, _MOST_UNNAMED = 6, 8

_Cells = Sequence[str]


class _Listing(NamedTuple):
    """With its wells running down. All rows are equally wide."""

    heads: Sequence[_Cells]
    body: Sequence[_Cells]
    place: int  # of the wells' names
    lines: Sequence[int] = ()  # of each column, if the list was turned


def _well_in(cell: str) -> str:
    """The well that a cell names, as it is spelled there. Else nothing."""
    if len(cell) > 5 and (found := _WITH_SAMPLE.fullmatch(cell)):
        cell = found[1] or found[2]
    return cell.replace(" ", "") if 1 < len(cell) < 6 and well_of(cell) else ""


def _are_wells(cells: _Cells) -> bool:
    wells = [well for cell in cells if (well := well_of(_well_in(cell)))]
    return bool(wells) and fit_a_plate(wells)


def _joined(row: str, column: str) -> str:
    number = plate_column(row)
    return f"{row_name(number - 1) if number else row}{plate_column(column) or ''}"


def with_wells_joined(lines: list[Line]) -> list[Line]:
    """Where a well's row and its column have a cell each, the first gets the well's name."""
    joined, places = list(lines), None
    for index, line in enumerate(lines):
        rows, columns = (
            [k for k, cell in enumerate(line.cells[:8]) if pattern.fullmatch(cell)]
            for pattern in (_ROW, _COLUMN)
        )
        cells, above = list(line.cells), lines[index - 1]
        if rows and columns and not any(map(NAMES_WELLS.fullmatch, cells)):
            places = rows[0], columns[0]
            cells[rows[0]] = "Well"
        elif columns and index and _ROW.fullmatch(above.cell(columns[0])):
            cells = [_joined(above.cell(k), cell) if cell else "" for k, cell in enumerate(cells)]
            cells[columns[0]], joined[index - 1] = "Well", Line(above.number, [])
        elif places and well_of(name := _joined(*map(line.cell, places))):
            cells[places[0]] = name
        elif not cells:
            places = None
        joined[index] = line._replace(cells=cells)
    return joined


def _title_of(head: _Cells, others: Sequence[int]) -> str:
    return next((head[k] for k in others if kind_of_title(head[k])), "")


def _labels(heads: Sequence[_Cells], data: Sequence[int], place: int) -> dict[int, str]:
    """A name over several columns, as a merged cell leaves it, is that of each."""
    labels = dict.fromkeys(data, "")
    for head in heads:
        title = head[place] if all(is_value(head[k]) for k in data if head[k]) else ""
        title, last = "" if NAMES_WELLS.fullmatch(title) or title == "<>" else title, ""
        for k in data:
            last = head[k] or last
            labels[k] = " ".join(filter(None, (labels[k], last and title, last)))
    return labels


class _Columns(NamedTuple):
    """The places of a listing's columns, by what they hold."""

    readings: list[int]
    conditions: dict[int, str]  # the titles of those that say for each well when it was read
    plates: list[int]
    labels: list[int]


def _columns(listing: _Listing) -> _Columns:
    found = _Columns([], {}, [], [])
    for k, cells in enumerate(zip(*listing.body, strict=True)):
        titles = [head[k] for head in listing.heads if head[k]]
        if k == listing.place:
            continue
        if title := next(filter(kind_of_title, titles), ""):
            if are_readings(cells) and not listing.lines:
                found.conditions[k] = title
        elif any(map(NAMES_PLATE.fullmatch, titles)):
            found.plates.append(k)
        elif any(map(_NAMES_READ.fullmatch, titles)) and not are_readings(cells):
            found.labels.append(k)
        elif not any(map(_NO_READINGS.fullmatch, titles)):
            is_idle = not any(cells) and any(map(is_value, titles))
            found.readings.extend([k] if is_idle or are_readings(cells) else [])
    return found


def _passes(listing: _Listing, columns: _Columns) -> dict[tuple[str, str, int], list[_Cells]]:
    """The rows of each plate and label. A well that comes again belongs to the next pass."""
    passes: dict[tuple[str, str, int], list[_Cells]] = {}
    seen: Counter[tuple[str, str, str]] = Counter()
    plate = ""
    for row in listing.body:
        plate = " ".join(filter(None, (row[k] for k in columns.plates))) or plate
        label = " ".join(filter(None, (row[k] for k in columns.labels)))
        seen[key := (plate, label, row[listing.place])] += 1
        passes.setdefault((plate, label, seen[key]), []).append(row)
    return passes


def _conditions_of(place: int, columns: _Columns, varying: Collection[int]) -> list[int]:
    """Of several times or wavelengths, a reading has one that varies, and the nearest before it."""
    ranked = sorted(columns.conditions, key=lambda k: (k in varying, k < place, -abs(k - place)))
    return sorted({kind_of_title(columns.conditions[k]): k for k in ranked}.values())


def _reads(listing: _Listing) -> list[Read]:
    heads, body, place, lines = listing
    columns = _columns(listing)
    others = sorted({*range(len(body[0]))} - {*columns.readings, *columns.conditions})
    varying = {k for k in columns.conditions if any(row[k] != body[0][k] for row in body)}
    shared, naming = {}, []
    for head in heads:
        if title := _title_of(head, others) or kind_of_values([head[k] for k in columns.readings]):
            shared[title if title not in shared else f"{title} (2)"] = head
        else:
            naming.append(head)
    labels, reads = _labels(naming, columns.readings, place), []
    own = {k: _conditions_of(k, columns, varying) for k in columns.readings}
    for (plate, label, _), rows in _passes(listing, columns).items():
        wells = [_well_in(row[place]) or row[place] for row in rows]
        name = f"Plate {plate}" if re.match(r"\d{1,3}\b", plate) else plate
        for k in columns.readings:
            at = {title: head[k] for title, head in shared.items()}
            at |= {columns.conditions[j]: rows[0][j] for j in own[k]}
            cells = {well: row[k] for well, row in zip(wells, rows, strict=True)}
            line = lines[k] if lines else 0
            reads.append(Read(f"{label} {labels[k]}".strip(), cells, at, name, line))
    return reads


def _padded(export: Export, lines: Sequence[Line], width: int) -> list[_Cells]:
    export.require_size(width * len(lines))
    return [line.cells[:width] + [""] * (width - len(line.cells)) for line in lines]


def _is_axis(line: Line, place: int) -> bool:
    return kind_of_title(line.cell(place)) in _AXES and is_value(line.cell(place + 1))


def _down(export: Export, lines: Sequence[Line], first: int, floor: int) -> Block | None:
    """The list whose first well is on this line. Its headings lie above, from `floor` on."""
    line = lines[first]
    places = [k for k, cell in enumerate(line.cells[:40]) if _well_in(cell)]
    titled = [k for k in places if first and NAMES_WELLS.fullmatch(lines[first - 1].cell(k))]
    place = next(iter(titled or places), None)
    if place is None:  # the wells' names may have given way to the samples'
        place = next((k for k, cell in enumerate(line.cells) if cell), 0)
        near = itertools.takewhile(
            lambda own: own.cells, lines[max(floor, first - 3) : first][::-1]
        )
        above = [own for own in near if _is_axis(own, place)]
        if len(above) < 2 or kind_of_title(line.cell(place)) or not is_value(line.cell(place + 1)):
            return None
    top = first
    while top > max(floor, first - 2) and not lines[top - 1].cells:
        top -= 1
    if top < first and not NAMES_WELLS.fullmatch(lines[top - 1].cell(place)):
        top = first
    while top > max(floor, first - _MOST_HEADINGS) and sum(map(bool, lines[top - 1].cells)) > 1:
        top -= 1
    named = [i for i in range(top, first) if NAMES_WELLS.fullmatch(lines[i].cell(place))]
    top = max(named, default=top)
    is_timed = any(_is_axis(own, place) for own in lines[top:first])
    end = first + 1
    while end < len(lines) and not lines[end].heading:
        if not lines[end].cells and _well_in(_cell_below(lines, end, place)):
            end += 1
            continue
        if not (cell := lines[end].cell(place)):
            break
        is_sample = is_timed and any(map(is_value, lines[end].cells[place + 1 : place + 9]))
        is_mean = cell in ("Average", "Mean") and bool(_well_in(_cell_below(lines, end, place)))
        if not (_well_in(cell) or is_mean) and (not is_sample or kind_of_title(cell) in _AXES):
            break
        end += 1
    body = [own for own in lines[first:end] if own.cell(place) not in ("", "Average", "Mean")]
    if not is_timed and not (_are_wells([own.cell(place) for own in body]) and (named or body[1:])):
        return None
    width = max(len(own.cells) for own in body)
    while top < first - 1 and not named and 2 * len(lines[top].cells) < width:
        top += 1  # a setting, and no heading
    heads, rows = _padded(export, lines[top:first], width), _padded(export, body, width)
    late = [row for row in rows if not _well_in(row[place]) and kind_of_title(row[place])]
    rows = [row for row in rows if not any(row is other for other in late)]
    if titled[1:] and heads[-1][place : titled[1]] == heads[-1][titled[1] :][: titled[1] - place]:
        span = titled[1] - place  # the list goes on beside itself
        parts = ([*row[k : k + span], *[""] * span][:span] for k in titled for row in rows)
        heads, rows, place = [heads[-1][place : titled[1]]], [p for p in parts if p[0]], 0
    if not rows:
        return None
    if not heads and width - place > _MOST_UNNAMED:  # then they are the reads of a kinetic run
        heads = [[""] * place + [COUNTER, *map(str, range(1, width - place))]]
    return Block("list", top, end, 0, width, _reads(_Listing([*heads, *late], rows, place)))


def _across(export: Export, lines: Sequence[Line], top: int, notes: list[str]) -> Block | None:
    header = lines[top].cells
    left = next((k for k, cell in enumerate(header) if cell), 0)
    kinds = [kind_of_title(cell) for cell in header[left : left + 3]]
    is_timed = any(kind in _AXES for kind in kinds[:2]) and not is_value(lines[top].cell(left + 1))
    is_timed = is_timed and any(is_value(c) for own in lines[top + 1 : top + 3] for c in own.cells)
    wells = [k for k, cell in enumerate(header) if _well_in(cell)]
    is_listed = len(wells) > 1 and 2 * len(wells) > len(header) - wells[0]
    is_listed = is_listed and not any(map(is_value, header[wells[0] :][:10]))
    is_listed = is_listed or bool(wells and lines[top].heading)
    if is_listed and _are_wells(header):
        first = wells[0]
    elif is_timed and is_value(_cell_below(lines, top, left)):
        first = next((k for k in range(left, len(header)) if not kind_of_title(header[k])), 0)
        if first <= left:
            return None
    else:
        return None
    end = top + 1
    while end < len(lines) and not lines[end].heading:
        cells = lines[end].cells
        is_idle = any(map(is_value, cells[left:first]))
        is_head = bool(cells) and cells[first : first + 2] == header[first : first + 2]
        has_readings = any(map(is_value, cells[first:])) or (end < top + 5 and any(cells[first:]))
        if not (is_idle or has_readings) or is_head:
            break
        end += 1
    if end == top + 1 or first >= len(header):
        return None
    wide = [line.number for line in lines[top + 1 : end] if len(line.cells) > len(header)]
    if wide and "\t" not in export.lines[lines[top].number - 1]:
        raise export.damaged(f"line {wide[0]} has more cells than its header")
    notes += [f"Passed over cells to the right of the table, as on line {k}." for k in wide[:1]]
    turned = list(zip(*_padded(export, lines[top:end], len(header)), strict=True))
    is_own = [
        k >= first and bool(row[0]) and not kind_of_title(row[0]) for k, row in enumerate(turned)
    ]
    heads = [row for k, row in enumerate(turned) if not is_own[k] and (k < first or row[0])]
    body = [row for k, row in enumerate(turned) if is_own[k]]
    numbers = [line.number for line in lines[top:end]]
    if not body:
        return None
    return Block("list", top, end, 0, len(header), _reads(_Listing(heads, body, 0, numbers)))


def _cell_below(lines: Sequence[Line], top: int, place: int) -> str:
    return next((own.cell(place) for own in lines[top + 1 : top + 3] if own.cell(place)), "")


def lists_in(
    export: Export, lines: Sequence[Line], taken: Collection[int], notes: list[str]
) -> Iterator[Block]:
    """`taken` are the places of lines that belong to grids."""
    index = floor = 0
    while index < len(lines):
        block = None
        if index in taken:
            floor = index + 1
        elif lines[index].cells:
            block = _across(export, lines, index, notes) or _down(export, lines, index, floor)
        if block:
            yield block
            floor = block.bottom
        index = block.bottom if block else index + 1
