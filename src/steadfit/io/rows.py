"""Text as rows of cells, and the separator that divides them."""

import csv
import itertools
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from operator import itemgetter

from steadfit.core.lazy import lazy
from steadfit.io.clock import is_time
from steadfit.io.numbers import is_gap, is_number

_SEPARATORS = ("\t", ";", ",", "|", " ")
_LEFT_INSIDE = (re.compile("\t"), re.compile(r"(?<![^\W\d]);|;(?! ?[^\W\d])"))  # not amid words
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]?(\W|$))|%\s|//)")  # #N/A and #DIV/0! are cells
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_AT_SPACES = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_RUN_TOGETHER = re.compile(r"(?<=\d[eEdD][-+]\d\d)(?=-\d*\.\d)")  # full Fortran fields
_RULE = re.compile(r"[-=:+]{6,}")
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
        if first[:2] in ("", "--", "==", ":-", "+-") and _RULE.fullmatch("".join(self.cells)):
            return all(len(cell) > 2 for cell in self.cells if cell)
        return first[:1] in "#%/" and bool(_COMMENT.match(first)) and first.strip("#") != ""


def _at_spaces(line: str) -> list[str]:
    line = _RUN_TOGETHER.sub(" ", line) if "-" in line else line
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


def aligned(rows: Sequence[Row], text: str) -> Iterator[Row]:
    """In text of fixed widths an empty cell is only spaces, so a short row is read by position."""
    width = max(len(row.cells) for row in rows)
    full = next(row for row in rows if len(row.cells) == width)
    lines = text.split("\n") if any(len(row.cells) < width for row in rows) else []
    for row in rows:
        full = row if len(row.cells) == width else full
        if row is full or "   " not in (line := lines[row.line - 1].expandtabs().rstrip()):
            yield row
            continue
        fields = [cell.span() for cell in _AT_SPACES.finditer(lines[full.line - 1].expandtabs())]
        places = [
            j
            for cell in _AT_SPACES.finditer(line)
            for j in range(bisect_right(fields, cell.start(), key=itemgetter(1)), len(fields))[:2]
            if fields[j][0] < cell.end()
        ]
        if len(places) == len(set(places)) == len(row.cells):
            cells = dict(zip(places, row.cells, strict=True))
            yield Row(row.line, [cells.get(j, "") for j in range(width)])
        else:
            yield row


def has_spaced_labels(text: str) -> bool:
    """Whether wider gaps divide the columns, below a header, and labels hold single spaces."""
    lines = [line.strip() for line in text[:20_000].split("\n")[:-1] if line.strip()]
    rows = [Row(0, re.split(r" {2,}", line)) for line in lines]
    data = [row for row in rows if row.n_values]
    return (
        len({row.width for row in data}) == 1
        and all(row.kinds[0] == WORD and WORD not in row.kinds[1:] for row in data)
        and any(" " in row.cells[0] for row in data)
        and any(row.kinds == WORD * data[0].width for row in rows)
    )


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
        earlier = _LEFT_INSIDE[: _SEPARATORS.index(separator)]
        clean = [r for r in rows if not any(mark.search("\n".join(r.cells)) for mark in earlier)]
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
