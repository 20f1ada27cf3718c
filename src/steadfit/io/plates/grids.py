"""Pictures of plates: 1, 2, 3 across and A, B, C down, anywhere on a sheet."""

import itertools
from collections import Counter
from collections.abc import Sequence

from steadfit.io.axes import is_chosen
from steadfit.io.numbers import is_number, parse_column
from steadfit.io.plates.sheet import Block, Line, Read, is_reading
from steadfit.io.table import AXIS
from steadfit.io.wells import SHAPES, counts_in, fit_a_plate, plate_column, row_name, well_name

_ROWS = {row_name(row): row for row in range(32)}
_WHOLE_WIDTHS = (12, 24, 48)
_TELLING_SHAPES = [SHAPES[count] for count in (96, 384, 1536)]
_MOST_READS_IN_A_ROW = 2000


def _row_of(cell: str, last: int, is_widest: bool) -> int | None:
    """After Z, a plate of 1,536 wells goes on with AA or with a."""
    row = _ROWS.get(cell.removeprefix("Row ").upper())
    if row is not None and cell.islower() and is_widest and row < 6 and last not in range(row + 1):
        row += 26
    return row if row is not None and row > last else None


def _lettered(
    lines: Sequence[Line], top: int, place: int, columns: dict[int, int]
) -> dict[int, int]:
    """The plate's row for each line below `top` that has its letter."""
    rows: dict[int, int] = {}
    last, since = -1, top
    for index in range(top + 1, len(lines)):
        line = lines[index]
        if not (cell := line.cell(place)):
            is_next_head = all(plate_column(line.cell(k)) == n + 1 for k, n in columns.items())
            if index - since > (_MOST_READS_IN_A_ROW if rows else 1):
                break
            if is_next_head and len(columns) > 2 and _ROWS.get(_below(lines, index, place)) == 0:
                break
            continue
        row = _row_of(cell, last, max(columns.values()) >= 24)
        # The title of the next grid may be one letter, as S is.
        is_set_apart = len(rows) > 1 and index - since > since - list(rows)[-2]
        if row is None or line.heading or (is_set_apart and row > last + 1):
            break
        rows[index], last, since = row, row, index
    return rows


def _below(lines: Sequence[Line], index: int, place: int) -> str:
    return lines[index + 1].cell(place) if index + 1 < len(lines) else ""


def _is_convincing(corner: str, rows: Sequence[int], columns: Sequence[int]) -> bool:
    """Where no program vouches for it. Samples A, B and C at 1, 2 and 4 hours are no plate."""
    in_step = [own[-1] - own[0] + 1 == len(own) for own in (rows, columns)]
    if AXIS.match(corner) or not in_step[1]:
        return False
    is_whole_width = columns[0] == 0 and len(columns) in _WHOLE_WIDTHS
    is_large_enough = len(rows) > 1 and len(columns) > 2 - (len(rows) > 5 and not corner)
    return is_whole_width or (in_step[0] and is_large_enough)


def _grid(
    lines: Sequence[Line], top: int, columns: dict[int, int], is_vouched: bool
) -> Block | None:
    start = min(columns)
    if columns[start] == 1 and _below(lines, top, start - 2) in _ROWS:  # the 1 is spoiled
        columns = {start - 1: 0} | columns
    corner = lines[top].cell(min(columns) - 1)
    if min(columns) == 0:  # R and fixed widths leave out the corner
        columns = {place + 1: column for place, column in columns.items()}
    left, right = min(columns) - 1, max(columns) + 1
    is_lone_number = len(columns) == 1 and corner.strip("<>")
    rows = {} if is_lone_number else _lettered(lines, top, left, columns)
    if not rows or not fit_a_plate([(row, max(columns.values())) for row in rows.values()]):
        return None
    if not is_vouched and not _is_convincing(corner, [*rows.values()], [*columns.values()]):
        return None
    # Several reads may take turns, each on a line of its own and with its label to the right.
    first = end = min(rows)
    if len(rows) > 1:
        period = min(b - a for a, b in itertools.pairwise(rows))
    else:
        while end + 1 < len(lines) and lines[end + 1].cell(right) and not lines[end + 1].cell(left):
            end += 1
        period = end - first + 1
    reads, is_labelled = [], False
    for turn in range(period):
        own = {row: lines[i + turn] for i, row in rows.items() if i + turn < len(lines)}
        own = {row: line for row, line in own.items() if not (turn and line.cell(left))}
        cells = {
            well_name((row, column)): line.cells[place]
            for row, line in own.items()
            for place, column in columns.items()
            if line.cell(place)
        }
        labels = Counter(line.cell(right) for line in own.values())
        label = next((text for text, count in labels.items() if 2 * count > len(own)), "")
        is_labelled |= bool(label)
        name = corner if any(map(str.isalnum, corner)) else ""
        reads.append(Read(label or (f"{name} {turn + 1}".strip() if turn else name), cells))
    return Block("grid", top, min(max(rows) + period, len(lines)), left, right + is_labelled, reads)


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
        picture, letters, above = picture[1:], letters[1:], []
    elif above[1:] == list(_ROWS)[: right - left - 1] and not above[0].strip("<>"):
        numbers, *picture = map(list, zip(*picture, strict=True))  # a plate on its side
        if list(map(plate_column, numbers)) != count[: len(numbers)]:
            return None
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
        for columns in counts_in(line.cells):
            if any(own.left <= min(columns) < own.right for own in taken.get(top, ())):
                continue
            if block := _grid(lines, top, columns, is_vouched):
                blocks.append(block)
                for index in range(block.top, block.bottom):
                    taken.setdefault(index, []).append(block)
    spans = (None if index in taken else _span(line) for index, line in enumerate(lines))
    top = 0
    for span, run in itertools.groupby(spans):
        bottom = top + len(list(run))
        is_alone = all(len(line.cells) < 3 for line in lines[bottom : bottom + 1])
        if span and is_alone and (block := _bare(lines, top, bottom, *span)):
            blocks.append(block)
        top = bottom
    return blocks
