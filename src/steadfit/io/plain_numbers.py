"""The quick way through rows that hold nothing but numbers. Each is rounded as `float` would.

Of a long table, the full reader sees only the first rows, the last and the odd ones.
"""

import functools
import io
import itertools
import math
import re
import sys
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.core.threads import in_threads
from steadfit.io.rows import VALUE, Row, rows_in
from steadfit.io.table import Table

_WORTH_COMPILING = 1_000_000  # bytes
_BLOCK = 2**19  # bytes
_REACH = 250  # powers of ten
_LINE_FEED, _SPACE, _ZERO, _LETTER_E = map(ord, "\n 0e")

_NEIGHBOURS = 6  # a header, a caption or a footer is judged by no more rows than these
_LIKE_DATA = re.compile(rb"\s*[-+]?[.,]?\d")


@functools.cache
def _powers() -> Floats:
    """Each power of ten as the sum of two doubles."""
    exact = [Fraction(10) ** k for k in range(-_REACH, _REACH + 1)]
    return np.array([(float(p), float(p - Fraction(float(p)))) for p in exact]).ravel()


@kernel
def _scaled(digits: int, tail: float, high: float, low: float) -> float:
    """(digits + tail) * (high + low) by Dekker's product; -1 if it is too near a tie to round."""
    a = float(digits)
    rest = float(digits - int(a)) + tail
    a_top = a * 134217729.0 - (a * 134217729.0 - a)
    b_top = high * 134217729.0 - (high * 134217729.0 - high)
    product = a * high
    error = (a_top * b_top - product) + a_top * (high - b_top) + (a - a_top) * b_top
    error += (a - a_top) * (high - b_top) + (a * low + rest * high)
    doubt = product * 1e-29
    return product + error if product + (error - doubt) == product + (error + doubt) else -1.0


class _Rows(Struct):
    words: Ints  # the text, eight bytes to each
    start: int
    separator: int
    mark: int
    count: int
    width: int
    stride: int


@kernel
def _scan(rows: _Rows, powers: Floats, out: Floats) -> int:
    """How many rows are odd. Each of them begins with NaN. Every row ends in a line feed."""
    i, words, separator, mark = rows.start, rows.words, rows.separator, rows.mark
    count, width, n_odd = rows.count, rows.width, 0
    for row in range(count):
        byte, value = 0, 0.0
        for column in range(width):
            digits, scale, exponent, n_digits, stage = 0, 0, 0, 0, 0
            sign, exponent_sign, tail, place = 0, 0, 0.0, 1.0
            # The stages: 0 the whole part, 1 decimals, 2 after an e, 3 the exponent, 4 spaces,
            # 5 a letter that is no part of a number.
            while True:
                byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                i += 1
                if _ZERO <= byte <= _ZERO + 9 and stage < 2:
                    n_digits += 1
                    if digits < 100_000_000_000_000_000:
                        digits = 10 * digits + byte - _ZERO
                        scale -= stage
                    else:
                        place *= 0.1
                        tail += place * (byte - _ZERO)
                        scale += 1 - stage
                elif byte == mark and stage == 0:
                    stage = 1
                elif byte == _SPACE and n_digits + stage == 0 and sign == 0:
                    continue
                elif (byte - separator) * (byte - _LINE_FEED) == 0:
                    break
                elif abs(44 - byte) == 1 and n_digits + stage == 0 and sign == 0:  # + or -
                    sign = 44 - byte
                elif abs(44 - byte) == 1 and stage == 2 and exponent_sign == 0:
                    exponent_sign = 44 - byte
                elif byte | 32 == _LETTER_E and stage < 2:
                    stage = 2
                elif _ZERO <= byte <= _ZERO + 9 and stage < 4 and exponent < 1000:
                    exponent, stage = 10 * exponent + byte - _ZERO, 3
                elif byte == _SPACE and stage != 2:
                    stage = 4
                else:
                    stage = 5
                    break
            scale += -exponent if exponent_sign < 0 else exponent
            is_last, value = column == width - 1, -1.0
            is_number = n_digits > 0 and stage != 2 and stage != 5 and -_REACH <= scale <= _REACH
            if is_number and is_last == (byte == _LINE_FEED):
                value = _scaled(
                    digits, tail, powers[2 * (scale + _REACH)], powers[2 * (scale + _REACH) + 1]
                )
            if value < 0:
                break
            out[column * rows.stride + row] = -value if sign < 0 else value
        if value < 0:
            out[row] = math.nan
            n_odd += 1
            while byte != _LINE_FEED:
                byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                i += 1
    return n_odd


class Scan(NamedTuple):
    """A number for each line and column. A line that is no plain row begins with NaN."""

    columns: Floats
    text: bytes
    starts: list[int]  # of the blocks of lines, in bytes, and the end of the last
    firsts: list[int]  # the same in lines

    def lines(self, wanted: Iterable[int]) -> Iterator[bytes]:
        """Quick if they are wanted in order."""
        for k, group in itertools.groupby(wanted, lambda i: bisect_right(self.firsts, i) - 1):
            block = self.text[self.starts[k] : self.starts[k + 1]].split(b"\n")
            yield from (block[i - self.firsts[k]] for i in group)


def _by_numpy(body: bytes, separator: str, mark: str, width: int) -> Floats | None:
    if mark == "," and b"." in body:
        return None
    try:
        values = np.loadtxt(
            io.BytesIO(body if mark == "." else body.replace(b",", b".")),
            delimiter=None if separator == " " else separator,
            comments=None,
            ndmin=2,
        )
    except ValueError:
        return None
    is_whole = values.shape == (body.count(b"\n") + 1, width) and np.isfinite(values).all()
    return values.T.copy() if is_whole else None


def _scanned(text: bytes, start: int, separator: str, mark: str, width: int) -> Scan | None:
    """In blocks on all cores. None if most lines are odd."""
    # The last lines count as odd, so that the scanner reads whole words and no copy is made.
    cut = text.rfind(b"\n", start, len(text) - 8) + 1
    if cut <= start:
        return None
    ends = [text.index(b"\n", place) + 1 for place in range(start + _BLOCK, cut, _BLOCK)]
    starts, letters = sorted({start, *ends, cut}), np.frombuffer(text, np.uint8)
    counts = (np.count_nonzero(letters[a:b] == _LINE_FEED) for a, b in itertools.pairwise(starts))
    firsts = [0, *itertools.accumulate(map(int, counts))]
    if firsts[-1] * width > cut:
        return None
    count = firsts[-1] + text.count(b"\n", cut) + 1
    columns, powers = np.empty((width, count)), _powers()
    columns[0, firsts[-1] :] = np.nan

    def scan(k: int) -> int:
        rows = _Rows(
            words=np.frombuffer(text, np.int64, len(text) // 8),
            start=starts[k],
            separator=ord(separator),
            mark=ord(mark),
            count=firsts[k + 1] - firsts[k],
            width=width,
            stride=count,
        )
        return _scan(rows, powers, columns.ravel()[firsts[k] :])

    if 2 * sum(in_threads(scan, range(len(starts) - 1), None)) > count:
        return None
    return Scan(columns, text, [*starts, len(text)], [*firsts, count])


def plain_rows(text: bytes, start: int, separator: str, mark: str, width: int) -> Scan | None:
    """The lines from `start` on. A short text is read only if all are full rows of numbers."""
    is_long = len(text) - start > _WORTH_COMPILING and sys.byteorder == "little"
    if is_long and (scan := _scanned(text, start, separator, mark, width)):
        return scan
    columns = _by_numpy(text[start:].rstrip(), separator, mark, width)
    if columns is None:
        return None
    return Scan(columns, text, [start, len(text)], [0, columns.shape[1]])


def dialect_of(rows: Sequence[Row], separator: str, decimal: str | None) -> tuple[str, int] | None:
    """The decimal mark and the width, if most of these first rows are clearly plain numbers."""
    plain = [row for row in rows if row.kinds == VALUE * len(row.cells)]
    if 2 * len(plain) <= len(rows) or not separator.isascii():
        return None
    commas = [cell for row in plain for cell in row.cells if "," in cell]
    mark = decimal or ("," if commas else ".")
    is_proved = decimal or not commas or any(re.search(r",(?!\d{3}$)", cell) for cell in commas)
    width = Counter(row.width for row in plain).most_common(1)[0][0]
    return (mark, width) if is_proved and mark != separator else None


class _Texts(Sequence[str]):
    """A column's cells, of which only those that are not numbers were kept."""

    def __init__(self, values: Floats, kept: Mapping[int, str]) -> None:
        self.values, self.kept = values, kept

    def __len__(self) -> int:
        return len(self.values)

    def _text(self, row: int, value: float) -> str:
        return f"{value:.15g}" if math.isfinite(value) else self.kept.get(row, "")

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[k] for k in range(len(self))[row]]
        return self._text(row % len(self), float(self.values[row]))

    def __iter__(self) -> Iterator[str]:
        return map(self._text, range(len(self)), map(float, self.values))


class Excerpt(NamedTuple):
    """The rows that need the full reader. All others are in `scan`, which begins with them."""

    scan: Scan
    rows: list[Row]

    seen: Ints  # places in the scan, blank lines too

    def whole(self, part: Table) -> Table | None:
        """From the table of `rows`. None if plain rows that it has not seen follow its end."""
        assert part.lines is not None
        found, first = self.scan.columns, self.rows[0].line
        places = part.lines - first
        is_kept = np.ones(found.shape[1], bool)
        is_kept[self.seen] = False
        if is_kept[places[-1] :].any():
            return None
        is_kept[places] = True
        count = int(is_kept.sum())
        kept = slice(count) if count == places[-1] + 1 else is_kept
        lines = np.arange(first, first + len(is_kept))[kept]
        rows = np.searchsorted(lines, part.lines).tolist()
        columns, cells = {}, {}
        for j, (name, values) in enumerate(part.columns.items()):
            column = found[j] if j < len(found) else np.full(len(is_kept), np.nan)
            column[places] = values
            columns[name] = column[kept]
            if name in part.cells:
                cells[name] = _Texts(columns[name], dict(zip(rows, part.cells[name], strict=True)))
        return part._replace(columns=columns, cells=cells, lines=lines)


def excerpt_of(scan: Scan, head: list[Row], separator: str) -> Excerpt | None:
    """`head` are the first rows, already split. None if little would be spared."""
    count, first = scan.columns.shape[1], head[0].line
    n_head = head[-1].line - first + 1
    odd = np.flatnonzero(np.isnan(scan.columns[0]))
    is_apart = [not _LIKE_DATA.match(line) for line in scan.lines(odd.tolist())]
    centres = np.append(odd[np.array(is_apart, bool)], count - 1)
    near = centres[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    places = np.union1d(odd, near)
    places = places[(places >= n_head) & (places < count)]
    if 2 * len(places) > count or any("\n" in cell for row in head for cell in row.cells):
        return None
    lines = list(scan.lines(places.tolist()))
    if any(line.count(b'"') % 2 for line in lines):  # a cell may run over several lines
        return None
    rows = list(rows_in(b"\n".join(lines).decode(), separator))
    steps = np.diff(places, prepend=n_head - 1)
    for row in rows:
        row.follows_unread = steps[row.line - 1] > 1
        row.line = first + int(places[row.line - 1])
    return Excerpt(scan, [*head, *rows], np.append(np.arange(min(n_head, count)), places))
