"""Tables that could be read in a second way, and the option that settles each."""

import itertools
import re
from collections.abc import Sequence

from steadfit.core.errors import InputError
from steadfit.io.options import ReadOptions
from steadfit.io.rows import Row

_WHOLE = re.compile(r"-?\d+")


def _refuse_grouping_points(rows: Sequence[Row], source: str) -> None:
    """1.234 in a column with 999, where no other number has a decimal mark."""
    marked = (cell for row in rows for cell in row.cells if re.search(r"\d[.,]\d", cell))
    if not all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", cell) for cell in marked):
        return
    for column in itertools.zip_longest(*(row.cells for row in rows), fillvalue=""):
        small = [i for i, cell in enumerate(column) if re.fullmatch(r"\d\.\d{3}", cell)]
        if small and any(re.fullmatch(r"[1-9]\d\d", cell) for cell in column):
            cell = column[small[0]]
            raise InputError(
                f"On line {rows[small[0]].line} of {source}, {cell} could be {cell} or "
                f"{cell.replace('.', '')}. Say which with --decimal point or --decimal comma."
            )


def _refuse_split_numbers(header: Sequence[str], rows: Sequence[Row], source: str) -> None:
    """Commas within numbers give a row more cells than its header."""
    longer = [row for row in rows if row.width > len(header)]
    is_split = (
        any(_WHOLE.fullmatch(a) and b[:1].isdigit() for a, b in itertools.pairwise(row.cells[1:]))
        for row in longer
    )
    if longer and all(header[1:]) and all(is_split):
        raise InputError(
            f"Line {longer[0].line} of {source} has {longer[0].width} cells, but the header has "
            f"{len(header)}. Name every column, and put quotes around a number that holds a "
            "comma. If the file has no header, add --header none."
        )


def _decimal_comma_notes(rows: Sequence[Row], source: str) -> list[str]:
    """One column with decimal commas looks like two of whole numbers."""
    if not all(re.fullmatch(r"-?\d+,\d+", ",".join(row.cells)) for row in rows):
        return []
    for row in rows:
        if re.match(r"0\d", row.cells[1]):
            raise InputError(
                f"On line {row.line} of {source}, {','.join(row.cells)} could be one number or "
                "two. Say which with --decimal comma or --separator comma."
            )
    if len({row.cells[0] for row in rows}) == len(rows):
        return []
    return ["Commas are taken to divide columns. If they do not, add --decimal comma."]


def _directions(rows: Sequence[Row]) -> list[int]:
    """Whether the first column rises or falls from row to row."""
    try:
        x = [float(row.cells[0].replace(",", ".")) for row in rows]
    except ValueError:
        return []
    return [(b > a) - (b < a) for a, b in itertools.pairwise(x)]


def _restart_notes(rows: Sequence[Row]) -> list[str]:
    """Rows that are set apart and go back in x may be another run, or results."""
    rows = [row for row in rows if row.cells[0][:1] in "-.0123456789" and row.cells[0]]
    steps = _directions(rows)
    turns = [i for i, step in enumerate(steps, 1) if step != steps[0]]
    follows = (rows[i].line == rows[i - 1].line + 1 or rows[i].follows_unread for i in turns)
    if not turns or any(follows):
        return []
    return [f"x turns back after a break, on line {rows[turns[0]].line}. All is read as one table."]


def _first_row_notes(rows: Sequence[Row]) -> list[str]:
    """A first row that alone breaks the order of x may be a header of numbers."""
    steps = _directions(rows)
    if len(steps) < 4 or len(set(steps[1:])) > 1 or steps[0] == steps[1]:
        return []
    line = rows[0].line
    return [f"Line {line} is out of order, but is read as data. If it is not, add --header {line}."]


def doubts_about(
    header: list[str] | None, rows: list[Row], separator: str, options: ReadOptions, source: str
) -> list[str]:
    """Refuses a table with two readings, or notes the less likely one."""
    is_open = not (options.decimal or options.separator)
    if is_open and separator in ";\t":
        _refuse_grouping_points(rows, source)
    if header is not None and separator == ",":
        _refuse_split_numbers(header, rows, source)
    notes = _restart_notes(rows)
    if header is None and options.header is None:
        notes += _first_row_notes(rows)
    if header is None and is_open and separator == ",":
        notes += _decimal_comma_notes(rows, source)
    return notes
