"""Pictures of plates: 1, 2, 3 across and A, B, C down, anywhere on a sheet."""

import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from steadfit.io.axes import is_chosen, is_named_as_x
from steadfit.io.numbers import is_number, parse_column
from steadfit.io.plates.sheet import Block, Line, Read, is_reading
from steadfit.io.wells import SHAPES, counts_in, fit_a_plate, plate_column, row_name, well_name

_ROWS = {row_name(row): row for row in range(32)}
_WHOLE_WIDTHS = (12, 24, 48)
_TELLING_SHAPES = [SHAPES[count] for count in (96, 384, 1536)]
_MOST_READS_IN_A_ROW = 2000
_MOST_BETWEEN = 3  # lines from the numbers to the first row, or cells from the letters to the wells


class _Head(NamedTuple):
    """The line of numbers above a grid."""

    top: int
    columns: dict[int, int]  # the plate's column for each place
    letters: int  # the place of the rows' letters


def _row_of(cell: str, last: int, is_widest: bool) -> int | None:
    """After Z, a plate of 1,536 wells goes on with AA or with a. Or its rows are Aa to Hd."""
    if is_widest and re.fullmatch("[A-H][a-d]", cell):
        return 4 * _ROWS[cell[0]] + _ROWS[cell[1].upper()]
    row = _ROWS.get(cell.removeprefix("Row ").upper())
    if row is not None and cell.islower() and is_widest and row < 6 and last not in range(row + 1):
        row += 26
    return row


def _cells_below(lines: Sequence[Line], index: int, place: int) -> list[str]:
    return [line.cell(place) for line in lines[index + 1 : index + 1 + _MOST_BETWEEN]]


def _heads(lines: Sequence[Line], top: int) -> Iterator[_Head]:
    cells = lines[top].cells
    runs = list(counts_in(cells))
    backwards = (run for run in counts_in(cells[::-1]) if len(run) > 5)
    runs += [{len(cells) - 1 - k: run[k] for k in reversed(run)} for run in backwards]
    shared: list[int] = []  # grids side by side may have their letters in common
    for columns in runs:
        start = min(columns)
        if start == 0:  # R and fixed widths leave out the corner
            columns, start = {place + 1: column for place, column in columns.items()}, 1
        places = [*range(start - 1, max(start - 1 - _MOST_BETWEEN, -1), -1), *shared]
        for place in places if len(columns) > 1 or not cells[start - 1].strip("<>") else ():
            if any(_row_of(cell, 0, True) is not None for cell in _cells_below(lines, top, place)):
                if place == start - 2 and columns[start] == 1 and len(columns) > 1:
                    columns = {start - 1: 0} | columns  # the 1 is spoiled
                yield _Head(top, columns, place)
                shared = [place]
                break


def _lettered(lines: Sequence[Line], head: _Head, start: int) -> dict[int, int]:
    """The plate's row for each line from `start` on that has its letter."""
    rows: dict[int, int] = {}
    last, since, way = -1, start - 1, 0
    is_widest = max(head.columns.values()) >= 24
    for index in range(start, len(lines)):
        line, cell = lines[index], lines[index].cell(head.letters)
        row = _row_of(cell, last, is_widest)
        is_next_head = len(head.columns) > 2 and all(
            plate_column(line.cell(place)) == column + 1 for place, column in head.columns.items()
        )
        if line.heading or index - since > (_MOST_READS_IN_A_ROW if rows else _MOST_BETWEEN):
            break
        if row is None:
            below = [_ROWS.get(own) for own in _cells_below(lines, index, head.letters) if own]
            goes_on = below[:1] == [last + 1]  # past a remark between two rows
            if (is_next_head or (cell and rows)) and not (goes_on and rows):
                break
            continue
        way = way or (-1 if rows and row == last - 1 > 0 else bool(rows))
        # The title of the next grid may be one letter, as S is.
        is_set_apart = len(rows) > 1 and index - since > since - list(rows)[-2]
        if rows and ((row - last) * way <= 0 or (is_set_apart and row != last + way)):
            break
        rows[index], last, since = row, row, index
    return rows


def _is_convincing(line: Line, head: _Head, rows: Sequence[int]) -> bool:
    """Where no program vouches for it. Samples A, B and C at 1, 2 and 4 hours are no plate."""
    columns, corner = sorted(head.columns.values()), line.cell(head.letters)
    steps = [b - a for a, b in itertools.pairwise(columns)]
    before, after = line.cell(min(head.columns) - 1), line.cell(max(head.columns) + 1)
    goes_on = any(is_number(own) and own not in ("1", "12", "24") for own in (before, after))
    if is_named_as_x(corner) or (goes_on and is_number(line.cell(min(head.columns)))):
        return False
    if columns == list(range(len(columns))) and len(columns) in _WHOLE_WIDTHS:
        return True
    if abs(rows[-1] - rows[0]) + 1 != len(rows) or any(map(is_named_as_x, line.cells)):
        return False
    if max(steps, default=1) > 1:  # only some columns were used
        is_planned = 2 * steps.count(1) > len(steps) or len(set(steps)) == 1
        return len(rows) > 5 and len(corner) < 5 and len(steps) > 2 and is_planned
    return len(rows) > 1 and len(columns) > 2 - (len(rows) > 5 and not corner)


def _period(lines: Sequence[Line], head: _Head, rows: Collection[int]) -> int:
    """Several reads may take turns, each on a line of its own and with its label to the right."""
    if len(rows) > 1:
        return min(b - a for a, b in itertools.pairwise(rows))
    right = max(head.columns) + 1
    turns = itertools.takewhile(
        lambda line: line.cell(right) and not line.cell(head.letters), lines[min(rows) + 1 :]
    )
    return 1 + len(list(turns))


def _grid(lines: Sequence[Line], head: _Head, top: int, rows: Mapping[int, int]) -> Block:
    right, period = max(head.columns) + 1, _period(lines, head, rows)
    corner, before = (lines[head.top].cell(head.letters - k) for k in (0, 1))
    name = corner if any(map(str.isalnum, corner)) and corner.lower() not in ("row", "1") else ""
    plate = lines[min(rows)].cell(head.letters - 1) if before.lower() == "plate" else ""
    reads, is_labelled = [], False
    for turn in range(period):
        own = {row: lines[i + turn] for i, row in rows.items() if i + turn < len(lines)}
        own = {row: line for row, line in own.items() if not (turn and line.cell(head.letters))}
        cells = {
            well_name((row, column)): line.cells[place]
            for row, line in own.items()
            for place, column in head.columns.items()
            if line.cell(place)
        }
        labels = Counter(line.cell(right) for line in own.values() if not lines[top].cell(right))
        label = next((text for text, count in labels.items() if 2 * count > len(own)), "")
        is_labelled |= bool(label)
        label = label or (f"{name or 'read'} {turn + 1}" if turn else name)
        reads.append(Read(label, cells, plate=f"Plate {plate}" if plate.isdigit() else plate))
    left = max(head.letters - bool(plate), min(head.columns) - 1 - _MOST_BETWEEN)
    left = min(head.columns) - 1 if left > head.letters else left
    return Block("grid", top, min(max(rows) + period, len(lines)), left, right + is_labelled, reads)


def _grids_below(lines: Sequence[Line], head: _Head, is_vouched: bool) -> Iterator[Block]:
    """One head may serve several plates, one below another."""
    top, rows = head.top, _lettered(lines, head, head.top + 1)
    letters = list(rows.values())
    if not rows or not fit_a_plate([(row, max(head.columns.values())) for row in letters]):
        return
    if not is_vouched and not _is_convincing(lines[head.top], head, letters):
        return
    while list(rows.values()) == letters:
        yield (block := _grid(lines, head, top, rows))
        rows = _lettered(lines, head, block.bottom) if len(letters) > 1 else {}
        top = min(rows, default=0)


def _span(line: Line) -> tuple[int, int] | None:
    """Of a line that holds only readings, after its row's letter if it has one."""
    filled = [k for k, cell in enumerate(line.cells) if cell]
    filled = filled[1:] if filled and line.cells[filled[0]] in _ROWS else filled
    is_wide = filled and filled[-1] - filled[0] + 1 in (8, 9, 12, 16, 17, 24, 48)
    is_read = is_wide and all(is_reading(line.cells[k]) for k in filled)
    return (filled[0], filled[-1] + 1) if is_read else None


def _is_an_x(cells: Sequence[str]) -> bool:
    return is_chosen(parse_column([cell.replace(",", ".") for cell in cells], "."))


def _bare(lines: Sequence[Line], top: int, bottom: int, left: int, right: int) -> Block | None:
    """Numbers in the shape of a whole plate, with the labels of at most one side."""
    picture = [line.cells[left:right] for line in lines[top:bottom]]
    above = lines[top - 1].cells[left:right] if top else []
    letters = [line.cell(left - 1) for line in lines[top:bottom]]
    count = list(range(1, max(len(picture), right - left) + 1))
    if list(map(plate_column, picture[0])) == count[: right - left] and not any(letters):
        picture, letters, above = picture[1:], list(_ROWS)[: len(picture) - 1], []
    elif sorted(above[1:]) == list(_ROWS)[: right - left - 1] and not above[0].strip("<>"):
        numbers, *picture = map(list, zip(*picture, strict=True))  # a plate on its side
        if list(map(plate_column, numbers)) != count[: len(numbers)]:
            return None
        picture = [row for _, row in sorted(zip(above[1:], picture, strict=True))]
        top, letters, above = top - 1, list(_ROWS)[: len(picture)], []
    is_lettered = letters == list(_ROWS)[: len(letters)]
    if not picture or (len(picture), len(picture[0])) not in _TELLING_SHAPES:
        return None
    if 2 * sum(map(bool, above)) > len(picture[0]) or (any(letters) and not is_lettered):
        return None
    if not is_lettered and (_is_an_x(picture[0]) or _is_an_x([row[0] for row in picture])):
        return None
    cells = {
        well_name((row, column)): cell
        for row, own in enumerate(picture)
        for column, cell in enumerate(own)
        if cell
    }
    if not any(map(is_number, cells.values())):
        return None
    return Block("bare", top, bottom, max(left - 1, 0), right, [Read("", cells)])


def grids_in(lines: Sequence[Line], is_vouched: bool) -> list[Block]:
    """`is_vouched` if the sheet is known to come from a plate reader."""
    blocks: list[Block] = []
    taken: dict[int, list[Block]] = {}
    for top, line in enumerate(lines):
        for head in _heads(lines, top) if line.cells else ():
            if any(own.left <= min(head.columns) < own.right for own in taken.get(top, ())):
                continue
            for block in _grids_below(lines, head, is_vouched):
                blocks.append(block)
                for index in range(block.top, block.bottom):
                    taken.setdefault(index, []).append(block)
    spans = (None if index in taken else _span(line) for index, line in enumerate(lines))
    top = 0
    for span, run in itertools.groupby(spans):
        bottom = top + len(list(run))
        is_alone = all(len(line.cells) < 3 for line in lines[bottom : bottom + 1])
        if span and is_alone and (bare := _bare(lines, top, bottom, *span)):
            blocks.append(bare)
        top = bottom
    return blocks
