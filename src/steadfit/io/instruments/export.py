"""What the readers of instruments' files share."""

import contextlib
import csv
import math
import re
from collections.abc import Callable, Mapping, Sequence, Sized
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.io.clock import duration
from steadfit.io.limits import MOST_SHEET_CELLS, within
from steadfit.io.table import Table
from steadfit.io.text import decode, opening_of

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?"
_STARTS_WITH_NUMBER = re.compile(rf"\s*{_NUMBER}(?:[\s,;]|$)")
_PLAIN = str.maketrans(",dD", ".ee")
_SHAPES = str.maketrans("123456789,E-", "000000000.e+")
_ROWS_TO_COMPARE = 30


def number(text: str) -> float:
    """With a decimal point or comma. NaN for anything else."""
    try:
        return float(text.strip().strip('"').translate(_PLAIN))
    except ValueError:
        return math.nan


def value(text: str) -> float:
    """A number, or the seconds of a clock time. NaN for anything else."""
    found = duration(text.replace(",", ".")) if ":" in text else number(text)
    return found if math.isfinite(found) and "_" not in text else math.nan


def values(texts: Sequence[str]) -> Floats:
    """The `value` of each, at once where all are plain numbers."""
    joined = "\n".join(texts)
    if "_" not in joined:
        with contextlib.suppress(ValueError):
            found = np.array(joined.replace(",", ".").split("\n"), float).reshape(len(texts))
            return np.where(np.isfinite(found), found, math.nan)
    return np.array([value(text) if text else math.nan for text in texts])


def is_value(text: str) -> bool:
    return bool(text) and not math.isnan(value(text))


def _cells(line: str) -> list[str]:
    """A comma divides cells only where nothing else does."""
    cells = re.split(r",?[\s;]+", line.strip().rstrip(",;"))
    return cells[0].split(",") if len(cells) == 1 else cells


def _shape(cell: str) -> str:
    """What numbers in one fixed format share: `.00e+00` for `-12.34E-05`."""
    return cell.translate(_SHAPES).lstrip("+0")


class Export:
    """A file's content. It becomes text only when that is asked for."""

    def __init__(
        self, content: bytes, source: str, path: Path | None = None, encoding: str | None = None
    ) -> None:
        self.content, self.source, self.path, self.encoding = content, source, path, encoding

    @lazy
    def text(self) -> str:
        return decode(self.content, self.source, self.encoding)

    @lazy
    def is_long(self) -> bool:
        """Whether `opening` is less than the text, which may then never be needed."""
        return len(self._opening) < len(self.content)

    @lazy
    def _opening(self) -> bytes:
        return opening_of(self.content)

    @lazy
    def opening(self) -> str:
        return decode(self._opening, self.source, self.encoding) if self.is_long else self.text

    @lazy
    def head(self) -> str:
        """Enough of the text to recognize it by."""
        return self.opening[:8000]

    @lazy
    def tail(self) -> str:
        """The same of its end, where only what is ASCII can be relied on."""
        return self.content[-4000:].decode(errors="replace") if self.is_long else self.text[-4000:]

    @lazy
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def damaged(self, sign: str) -> InputError:
        return InputError(f"{self.source} is damaged or cut short: {sign}. Export it again.")

    def require_width(self, line: int, cells: Sized, width: int) -> None:
        if len(cells) != width:
            raise self.damaged(f"line {line} has {len(cells)} cells, not {width}")

    def require_count(self, found: int, declared: float, what: str = "points") -> None:
        if found < declared:
            raise self.damaged(f"it has {found} of its {declared:.15g} {what}")

    def goes_on_after(self, line: int) -> bool:
        return any(map(str.strip, self.lines[line:]))

    def require_whole_ending(self, lines: Sequence[int]) -> None:
        """Among rows in a fixed format, a file that ends within its last number shows it."""
        if len(lines) < 4 or lines[-1] < len(self.lines):
            return
        *above, last = (_cells(self.lines[line - 1])[-1] for line in lines[-_ROWS_TO_COMPARE:])
        shape, *others = set(map(_shape, above))
        is_fixed = not others and ("e" in shape or any(cell.endswith("0") for cell in above))
        if is_fixed and shape != _shape(last) and shape.startswith(_shape(last)):
            raise self.damaged(f"line {lines[-1]} ends within a number")

    def require_size(self, n_cells: int) -> None:
        within(n_cells, MOST_SHEET_CELLS, "cells in a table", self.source, "Export a part of it.")

    def transposed(self, rows: Sequence[Sequence[str]], width: int) -> list[Sequence[str]]:
        """The first `width` columns, with empty cells where rows are short."""
        self.require_size(width * len(rows))
        columns = list(zip_longest(*(row[:width] for row in rows), fillvalue=""))
        return [*columns, *[("",) * len(rows)] * (width - len(columns))]

    def columns(self, rows: Mapping[int, Sequence[str]], width: int) -> list[Sequence[str]]:
        """From rows by their lines, each of which must be full."""
        for line, cells in rows.items():
            self.require_width(line, cells, width)
        self.require_whole_ending(list(rows))
        return self.transposed(list(rows.values()), width)

    def rows(self, separator: str, *, trimmed: bool = True) -> list[list[str]]:
        """Each line's cells. A trimmed row lacks the empty ones at its end."""
        rows = []
        for index, line in enumerate(self.lines):
            cells = line.split(separator)
            if '"' in line:
                try:
                    cells = next(csv.reader([line], delimiter=separator))
                except csv.Error:
                    raise self.damaged(f"line {index + 1} cannot be split into cells") from None
            rows.append([cell.strip() for cell in cells])
            while trimmed and rows[-1] and not rows[-1][-1]:
                rows[-1].pop()
        return rows

    def xml(self, start: int = 0) -> ElementTree.Element:
        """The root of the document that begins at this place in the text."""
        if re.search("<!(?:DOCTYPE|ENTITY)", self.text):
            raise InputError(
                f"{self.source} declares a DOCTYPE or entities, which files of its kind never do. "
                "Export it again."
            )
        try:
            return ElementTree.fromstring(self.text[start:].lstrip())
        except (ElementTree.ParseError, ValueError) as error:
            raise self.damaged(f"its XML is broken ({error})") from None

    def find(self, pattern: str, start: int = 0) -> int | None:
        """The index of the first line that begins so."""
        search = re.compile(pattern, re.IGNORECASE).match
        return next((i for i in range(start, len(self.lines)) if search(self.lines[i])), None)

    def after(self, pattern: str, what: str) -> int:
        found = self.find(pattern)
        if found is None:
            raise self.damaged(f"it has no {what}")
        return found + 1

    def setting(self, pattern: str) -> float:
        """The number after a label and its colon, equals sign or tab. NaN if there is none."""
        found = self.find(rf"\s*{pattern}")
        line = "" if found is None else self.lines[found].strip()
        return number(re.split(r"[:=\t]", line)[-1])

    def block(self, start: int, fewest: int, end: str = r"\s*$") -> tuple[Floats, Ints]:
        """The columns of numbers from a line on, up to one that matches `end`, and their lines."""
        rows: list[list[float]] = []
        lines, is_end = [], re.compile(end, re.IGNORECASE).match
        for index in range(start, len(self.lines)):
            line = self.lines[index]
            if not line.strip():
                following = "".join(self.lines[index + 1 : index + 3])
                if not rows or _STARTS_WITH_NUMBER.match(following):
                    continue
            if is_end(line):
                break
            if line.strip():
                rows.append([number(cell) for cell in _cells(line)])
                lines.append(index + 1)
                self.require_width(index + 1, rows[-1], max(fewest, len(rows[0])))
        if not rows:
            raise self.damaged(f"no numbers follow line {start}")
        self.require_whole_ending(lines)
        return np.array(rows).T.copy(), np.array(lines, np.int64)

    def table(
        self, columns: dict[str, Floats], lines: Ints | None, settings: dict[str, Any], **more: Any
    ) -> Table:
        """Settings that the file leaves empty or zero are not settings."""
        known = {key: value for key, value in settings.items() if value and value == value}
        return Table(self.source, columns, {}, lines, settings=known, **more)


class Format(NamedTuple):
    name: str
    recognizes: Callable[[Export], object]
    read: Callable[[Export], list[Table]]
    is_binary: bool = False  # then it is recognized by `content`, before any text is made of it


def marked_by(*patterns: str) -> Callable[[Export], bool]:
    """Recognizes a file whose head holds all of these."""
    return lambda export: all(re.search(pattern, export.head) for pattern in patterns)


def begins_with(mark: bytes) -> Callable[[Export], bool]:
    return lambda export: export.content.startswith(mark)
