"""Text as rows of cells, and the separator that divides them."""

import csv
import functools
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from steadfit.core.lazy import lazy
from steadfit.io.clock import is_time
from steadfit.io.numbers import PLUS_MINUS, is_gap, is_number, value_and_error
from steadfit.io.units import amount_in, factor

_SEPARATORS = ("\t", ";", ",", "|", " ")
_LEFT_INSIDE = (re.compile("\t"), re.compile(r"(?<![^\W\d]);|;(?! ?[^\W\d])"))  # not amid words
_COMMA_INSIDE = re.compile(r"(?m)[^\W\d],|,[^\W\d]|,$")
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]?(\W|$))|%\s|//)")  # #N/A and #DIV/0! are cells
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
AT_SPACES = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_RUN_TOGETHER = re.compile(r"(?<=\d[eEdD][-+]\d\d)(?=-\d*\.\d)")  # full Fortran fields
_REMARK = re.compile(r"(?<!1[.,])#(?=\s+[^\s,;|]|[^\W\d])(?!N/A|(?i:sat)\b|[A-Z/0]+[!?])")
_AROUND_SIGN = re.compile(rf"(?<=\d) ?({PLUS_MINUS}) ?(?=[\d.])")
_RULE = re.compile(r"[-=:+]{6,}")
_MOST_TO_JUDGE, _FEWEST_TO_JUDGE, _CELLS_TO_JUDGE = 400, 8, 40_000

BLANK, VALUE, GAP, WORD = " ", "v", "g", "w"


def kind_of(cell: str) -> str:
    if not cell:
        return BLANK
    if is_number(cell) or is_time(cell) or value_and_error(cell):
        return VALUE
    return GAP if is_gap(cell) else WORD


def _are_readings(cells: list[str]) -> bool:
    """`10 uM, 45%` are values, but `400 nm, 450 nm` may be names."""
    amounts = [amount_in(cell) for cell in cells if cell]
    units = [amount.unit for amount in amounts if amount]
    return len(units) == len(amounts) > 1 and not all(factor(unit, units[0]) for unit in units)


class Row:
    follows_unread = False  # in an excerpt of a long table

    def __init__(self, line: int, cells: list[str], had_remark: bool = False) -> None:
        self.line, self.cells, self.had_remark = line, cells, had_remark

    @lazy
    def kinds(self) -> str:
        """A letter for each cell, up to the last that holds anything."""
        kinds = "".join(map(kind_of, self.cells)).rstrip()
        if VALUE not in kinds and _are_readings(self.cells):
            return kinds.replace(WORD, VALUE)
        return kinds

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
    line = _AROUND_SIGN.sub(r"\1", line) if "+" in line or "\u00b1" in line else line
    if '"' in line:
        cells = [quoted or bare for quoted, bare in AT_SPACES.findall(line)]
    else:  # a space that does not break groups thousands
        cells = line.split() if line.isascii() else re.findall(r"[^ \t\n\u3000]+", line)
    return [f"{cells[0]} {cells[1]}", *cells[2:]] if cells[1:] and cells[0] in "#%" else cells


def _without_remark(line: str, separator: str) -> str:
    """A # begins a remark after a reading, but not in a name such as Sample #2."""
    for found in itertools.islice(_REMARK.finditer(line), 3):
        before = line[: found.start()]
        cells = [cell.strip(' \t"') for cell in before.split(separator.strip(" ") or None)]
        last = next(filter(None, reversed(cells)), "")
        if kind_of(last) not in (VALUE, GAP) or before.count('"') % 2:
            continue
        others = (cell.strip() for cell in line[found.start() :].split(separator))
        if cells[-1] or VALUE not in map(kind_of, others):
            return before.rstrip(f" {separator}") + "\n"
    return line


def rows_in(text: str, separator: str) -> Iterator[Row]:
    """The rows that are not blank. Lines end in a line feed."""
    remarked = set()

    def lines() -> Iterator[str]:
        for number, found in enumerate(_LINE.finditer(text), 1):
            line = found[0]
            if "#" in line[1:] and line[0] != "#":
                line = _without_remark(line, separator)
                if line != found[0]:
                    remarked.add(number)
            yield line

    if separator == " ":
        split = enumerate(map(_at_spaces, lines()), 1)
        yield from (Row(i, cells, i in remarked) for i, cells in split if any(cells))
        return
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    first_line = 1
    for cells in reader:
        stripped = [cell.strip() for cell in cells]
        if any(stripped):
            yield Row(first_line, stripped, first_line in remarked)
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

    @functools.cache
    def head(separator: str) -> list[Row]:
        try:
            if separator != " " and separator not in text:  # then one row tells all
                return list(itertools.islice(rows_in(text, separator), 1))
            return first_few(rows_in(text, separator))
        except csv.Error:
            return []

    def usual_values(separator: str) -> int:
        counts = Counter(r.n_values for r in head(separator) if r.cells[1:] and r.n_values > 1)
        return max(counts, key=counts.__getitem__, default=0)

    def merit(separator: str) -> float:
        rows = head(separator)
        # Tabs count as spaces too, but an empty cell between two of them would then be lost.
        if not rows or (separator == " " and usual_values("\t") >= max(usual_values(" "), 1)):
            return -1.0
        if not any(row.cells[1:] for row in rows):
            return 0.0
        # Splitting "1,5;2,5" at commas gives numbers too, but leaves a separator inside a cell.
        earlier = _LEFT_INSIDE[: _SEPARATORS.index(separator)]
        if separator == " ":
            earlier += (_COMMA_INSIDE,)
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
