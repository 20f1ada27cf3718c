"""Text as rows of cells, and the separator that divides them."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from steadfit.core.lazy import lazy
from steadfit.io.clock import is_time
from steadfit.io.numbers import is_gap, is_number

_SEPARATORS = ("\t", ";", ",", "|", " ")
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]?(\W|$))|%\s|//)")  # #N/A and #DIV/0! are cells
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_AT_SPACES = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_MOST_TO_JUDGE, _FEWEST_TO_JUDGE, _CELLS_TO_JUDGE = 400, 8, 40_000

BLANK, VALUE, GAP, WORD = " ", "v", "g", "w"


def kind_of(cell: str) -> str:
    if not cell:
        return BLANK
    return VALUE if is_number(cell) or is_time(cell) else GAP if is_gap(cell) else WORD


class Row:
    def __init__(self, line: int, cells: list[str]) -> None:
        self.line, self.cells = line, cells

    @lazy
    def kinds(self) -> str:
        """A letter for each cell, up to the last that holds anything."""
        return "".join(map(kind_of, self.cells)).rstrip()

    @property
    def n_values(self) -> int:
        return self.kinds.count(VALUE)

    @property
    def width(self) -> int:
        return len(self.kinds)

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return first[:1] in "#%/" and bool(_COMMENT.match(first)) and first.strip("#") != ""


def _at_spaces(line: str) -> list[str]:
    if '"' in line:
        cells = [quoted or bare for quoted, bare in _AT_SPACES.findall(line)]
    else:  # a space that does not break groups thousands
        cells = line.split() if line.isascii() else re.findall(r"[^ \t\n\u3000]+", line)
    return [f"{cells[0]} {cells[1]}", *cells[2:]] if cells[1:] and cells[0] in "#%" else cells


def rows_in(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not blank. Lines end in a line feed."""
    lines = (line[0] for line in _LINE.finditer(text))
    if separator == " ":
        yield from (Row(i, c) for i, c in enumerate(map(_at_spaces, lines), 1) if any(c))
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    first_line = 1
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield Row(first_line, stripped)
        first_line = reader.line_num + 1


def first_few(rows: Iterator[Row]) -> list[Row]:
    """Enough rows to judge a file by."""
    head, cells = [], 0
    for row in itertools.islice(rows, _MOST_TO_JUDGE):
        head.append(row)
        cells += len(row.cells)
        if cells > _CELLS_TO_JUDGE and len(head) >= _FEWEST_TO_JUDGE:
            break
    return head


def separator_of(text: str, decimal: str | None) -> str:
    """The one that gives most rows of two or more numbers and little else."""
    if declared := re.match(r'"?sep=([^\w"\n])', text):
        return declared[1]

    def merit(separator: str) -> float:
        try:
            rows = first_few(rows_in(text, separator))
        except csv.Error:
            return -1.0
        # Splitting "1,5;2,5" at commas gives numbers too, but leaves a separator inside a cell.
        earlier = _SEPARATORS[: _SEPARATORS.index(separator)][:2]
        clean = [r for r in rows if not any(mark in "".join(r.cells) for mark in earlier)]
        widths = Counter(len(row.cells) for row in clean if len(row.cells) > 1 and row.n_values)
        if not widths:
            return 0.0
        width, count = widths.most_common(1)[0]
        has_header = any(len(row.cells) == width and not row.n_values for row in rows)
        two_numbers = sum(row.n_values > 1 for row in clean)
        # So does splitting "1,5 2,5" at commas, which leaves a space between two of them.
        joined = sum(bool(re.search(r"(?m)^\d+ +-?\d+$", "\n".join(r.cells))) for r in clean)
        return (count + two_numbers - joined) * (1.5 if has_header else 1.0)

    quoted = '"' in text[:10_000]
    return max((s for s in _SEPARATORS if s != decimal or quoted), key=merit)
