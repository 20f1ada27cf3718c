"""Delimited text with a header: finds the separator, the header and the decimal mark."""

import csv
import io
import itertools
import re
import shlex
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.rows import RowNames
from steadfit.io.numbers import decimal_mark, is_number, parse_column
from steadfit.io.table import Table
from steadfit.io.text import decode, read_bytes, source_name

_SEPARATORS = ("\t", ";", ",", "|", " ")
_ROWS_TO_JUDGE = 200
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]?(\W|$))|%\s|//)")  # #N/A and #DIV/0! are cells


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def n_numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def width(self) -> int:
        return max(i for i, cell in enumerate(self.cells, 1) if cell)

    @property
    def is_comment(self) -> bool:
        return self.cells[0][:1] in "#%/" and bool(_COMMENT.match(self.cells[0]))


def _split_at_spaces(line: str) -> list[str]:
    try:
        return shlex.split(line) if '"' in line else line.split()
    except ValueError:
        return line.split()


def _rows(text: str, separator: str) -> Iterator[_Row]:
    """The rows that are not blank."""
    lines = io.StringIO(text, newline=None)
    if separator == " ":
        yield from (_Row(i, c) for i, c in enumerate(map(_split_at_spaces, lines), 1) if any(c))
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    first_line = 1
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield _Row(first_line, stripped)
        first_line = reader.line_num + 1


def _separator(text: str) -> str:
    """The one that gives most rows of two or more numbers and little else."""
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]

    def merit(separator: str) -> float:
        try:
            rows = list(itertools.islice(_rows(text, separator), _ROWS_TO_JUDGE))
        except csv.Error:
            return -1.0
        # Splitting "1,5;2,5" at commas gives numbers too, but leaves a separator inside a cell.
        earlier = _SEPARATORS[: _SEPARATORS.index(separator)][:2]
        clean = [r for r in rows if not any(mark in c for c in r.cells for mark in earlier)]
        widths = Counter(len(row.cells) for row in clean if len(row.cells) > 1 and row.n_numbers)
        if not widths:
            return 0.0
        width, count = widths.most_common(1)[0]
        has_header = any(len(row.cells) == width and not row.n_numbers for row in rows)
        two_numbers = sum(row.n_numbers > 1 for row in clean)
        return (count + two_numbers) * (1.5 if has_header else 1.0)

    return max(_SEPARATORS, key=merit)


def _find_header(rows: list[_Row], source: str) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row of data."""
    head = rows[:_ROWS_TO_JUDGE]
    numeric = [row for row in head if row.n_numbers and not row.is_comment]
    if not numeric:
        raise InputError(
            f"{source} has no rows of numbers. It needs a header, then a row for each point."
        )
    width = Counter(row.width for row in numeric).most_common(1)[0][0]
    usual = Counter(row.n_numbers for row in numeric).most_common(1)[0][0]
    first = next(i for i, r in enumerate(head) if r.n_numbers >= usual and not r.is_comment)
    # Above the first full row may lie rows with gaps, then a row of units, then the header.
    above = [i for i in range(first) if len(head[i].cells) >= width <= head[i].width + 1]
    above = [i for i in above if not head[i].is_comment] or above
    wordy = [i for i in above if not head[i].n_numbers]
    if not wordy:
        # A header may hold numbers, as for wavelengths, but it begins with a word.
        wordy = [
            i
            for i in (*above, first)
            if not is_number(head[i].cells[0]) and head[i].n_numbers < usual
        ][:1]
    if not wordy:
        return None, min([first, *(i for i in above if is_number(head[i].cells[0]))])
    header = wordy[-1]
    if header - 1 in wordy and _could_be_units(head[header].cells, head[header - 1].cells):
        header -= 1
    return header, wordy[-1] + 1


def _could_be_units(cells: list[str], names: list[str]) -> bool:
    return (
        sum(map(bool, names)) >= max(2, sum(map(bool, cells)))
        and len(names) == len(cells)
        and not any(name.endswith(":") for name in names)
    )


def _column_names(header: _Row, notes: list[str]) -> list[str]:
    cells = [re.sub(r"^(#|%|//)\s*(?=.)", "", header.cells[0]), *header.cells[1:]]
    names: dict[str, None] = {}
    for position, cell in enumerate(cells, 1):
        base = " ".join(cell.split()) or f"column {position}"
        name = next(
            n
            for n in itertools.chain([base], (f"{base} ({k})" for k in itertools.count(2)))
            if n not in names
        )
        if name != base:
            notes.append(
                f"Column {position} repeats the header '{base}', so it is called '{name}'."
            )
        names[name] = None
    return list(names)


def parse_table(text: str, source: str) -> Table:
    separator = _separator(text)
    try:
        rows = [row for row in _rows(text, separator) if not row.cells[0].startswith("sep=")]
    except csv.Error as error:
        raise InputError(
            f"{source} is not a text table ({error}). Look for an unclosed quote."
        ) from None
    if not rows:
        raise InputError(f"{source} is empty. It needs a header, then a row for each point.")
    if separator == " " and any(row.cells[0] == "#" for row in rows[:_ROWS_TO_JUDGE]):
        rows = [
            _Row(r.line, ["#" + r.cells[1], *r.cells[2:]])
            if r.cells[0] == "#" and len(r.cells) > 1
            else r
            for r in rows
        ]
    header, start = _find_header(rows, source)
    notes: list[str] = []
    if header is None:
        heading = _Row(rows[start].line, [""] * max(row.width for row in rows[start : start + 20]))
        notes.append("There is no header, so the columns are called column 1, column 2 and so on.")
    else:
        heading = rows[header]
    names = _column_names(heading, notes)
    body = [row for row in rows[start:] if not row.is_comment]
    passed = [
        row.line for i, row in enumerate(rows) if i != header and (i < start or row.is_comment)
    ]
    if passed:
        notes.append(
            f"Read as titles, units or comments: {RowNames(np.array(passed))(range(len(passed)))}."
        )
    for row in body:
        if any(row.cells[len(names) :]):
            raise InputError(
                f"Line {row.line} of {source} has {row.width} cells, but the header on line "
                f"{heading.line} has {len(names)}. Name every column, and put quotes around "
                "a cell that holds the separator."
            )
        if any(
            "\n" in cell and cell.count("\n") > 1 and cell.count(separator) > 2
            for cell in row.cells
        ):
            raise InputError(
                f"A quote on line {row.line} of {source} swallows the lines after it. Close it."
            )
    by_column = list(
        itertools.zip_longest(names, *(row.cells[: len(names)] for row in body), fillvalue="")
    )
    has_commas = any("," in "".join(cells[1:]) for cells in by_column)
    mark = decimal_mark(body, separator, source) if has_commas else "."
    columns = {
        name: parse_column(cells, mark)
        for name, *cells in by_column
        if any(cells) or not name.startswith("column ")
    }
    texts = {
        c[0]: c[1:] for c in by_column if c[0] in columns and not np.isfinite(columns[c[0]]).all()
    }
    lines = np.array([row.line for row in body], np.int64)
    return Table(source, columns, texts, lines, tuple(notes))


def read_table(path: str | Path) -> Table:
    source = source_name(path)
    return parse_table(decode(read_bytes(path), source), source)
