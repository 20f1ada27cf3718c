"""The quick way through rows that hold nothing but plain numbers and labels.

Of a long table, the full reader sees only the first rows, the last and the odd ones.
"""

import io
import itertools
import math
import re
import sys
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.core.threads import in_threads
from steadfit.io import scanner
from steadfit.io.layout import SUMMARY
from steadfit.io.limits import MOST_COLUMNS
from steadfit.io.numbers import is_number
from steadfit.io.rows import VALUE, WORD, Row, rows_in
from steadfit.io.table import Table, has_codes

_WORTH_COMPILING = 1_000_000  # bytes
_BLOCK = 2**20  # bytes
_PIECE = 1024  # labels

_NEIGHBOURS = 6  # a header, a caption or a footer is judged by no more rows than these
_FOR_THE_DECODER = re.compile("[\r\0\x1a]")
_LIKE_DATA = re.compile(rb"\s*[-+]?[.,]?\d")


class Dialect(NamedTuple):
    separator: str
    mark: str
    width: int
    labels: Sequence[int] = ()  # the columns whose text is kept


class Labels(Sequence[str]):
    """A column's cells, as each row's place among `texts`."""

    def __init__(self, texts: list[str], numbers: Ints) -> None:
        self.texts, self.numbers = texts, numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self.texts[number] for number in self.numbers[row].tolist()]
        return self.texts[self.numbers[row]]

    def __iter__(self) -> Iterator[str]:
        pieces = (self[start : start + _PIECE] for start in range(0, len(self), _PIECE))
        return itertools.chain.from_iterable(pieces)


class Scan(NamedTuple):
    """A number for each line and column."""

    columns: Floats
    is_odd: Mask  # for each line, whether it is no plain row
    text: bytes
    encoding: str
    starts: list[int]  # of the blocks of lines, in bytes, and the end of the last
    firsts: list[int]  # the same in lines
    labels: Mapping[int, Labels] = {}  # by column

    def lines(self, wanted: Iterable[int]) -> Iterator[bytes]:
        """Quick if they are wanted in order."""
        for k, group in itertools.groupby(wanted, lambda i: bisect_right(self.firsts, i) - 1):
            block = self.text[self.starts[k] : self.starts[k + 1]].split(b"\n")
            yield from (block[i - self.firsts[k]].removesuffix(b"\r") for i in group)


def _by_numpy(body: bytes, dialect: Dialect) -> Floats | None:
    separator, mark, width, labels = dialect
    edge = rf"[\s{re.escape(separator)}]"
    has_codes = re.search(rf"{edge}(0\d+|\d{{16,}}){edge}".encode(), b" %b " % body)
    if labels or has_codes or (mark == "," and b"." in body):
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


def _value_of(label: str) -> float:
    """NaN for a word. Infinity where the full reader must see the row, as that of a mean."""
    if label.isascii() and label.isdigit():
        return float(label)
    is_usual = label[:1].isalpha() or not (label[:1] in "%/-=:+" or is_number(label))
    return math.nan if is_usual and not SUMMARY.fullmatch(label) else math.inf


def _with_labels(scan: Scan, words: Ints, columns: Sequence[int]) -> Scan:
    """The scanner has left the places of their texts in these columns."""
    is_odd, labels = scan.is_odd.copy(), {}
    for j in columns:
        scan.columns[j, is_odd] = 0
        numbers = scan.columns[j].astype(np.int64)
        slots = np.zeros(2 ** (5 * len(numbers) // 4).bit_length(), np.int64)
        firsts = np.empty_like(numbers)
        count = scanner.number_labels(words, numbers, len(numbers), slots, len(slots), firsts)
        cells = (scan.text[k >> 8 : (k >> 8) + (k & 255)] for k in firsts[:count].tolist())
        texts = [
            " ".join(cell.split()) for cell in b"\n".join(cells).decode(scan.encoding).split("\n")
        ]
        np.array(list(map(_value_of, texts))).take(numbers, out=scan.columns[j])
        labels[j] = Labels(texts, numbers)
        is_odd |= np.isinf(scan.columns[j])
    return scan._replace(labels=labels, is_odd=is_odd)


def _scanned(text: bytes, start: int, dialect: Dialect, encoding: str) -> Scan | None:
    """In blocks on all cores. None if most lines are odd."""
    # The last lines count as odd, so that the scanner reads whole words and no copy is made.
    cut, width = text.rfind(b"\n", start, max(len(text) - scanner.AHEAD, 0)) + 1, dialect.width
    if cut <= start:
        return None
    ends = [text.index(b"\n", place) + 1 for place in range(start + _BLOCK, cut, _BLOCK)]
    starts, letters = sorted({start, *ends, cut}), np.frombuffer(text, np.uint8)
    counts = (np.count_nonzero(letters[a:b] == ord("\n")) for a, b in itertools.pairwise(starts))
    firsts = [0, *itertools.accumulate(map(int, counts))]
    if firsts[-1] * width > cut:
        return None
    count = firsts[-1] + text.count(b"\n", cut) + 1
    columns, words = np.empty((width, count)), np.frombuffer(text, np.int64, len(text) // 8)
    columns[0, firsts[-1] :] = np.nan
    is_label, powers = (
        np.isin(range(width), dialect.labels).astype(np.int64),
        scanner.powers_of_ten(),
    )

    def scan(k: int) -> int:
        rows = scanner.Rows(
            words=words,
            start=starts[k],
            separator=ord(dialect.separator),
            mark=ord(dialect.mark),
            count=firsts[k + 1] - firsts[k],
            is_label=is_label,
            width=width,
            stride=count,
        )
        return scanner.scan(rows, scanner.TENS, powers, columns.ravel()[firsts[k] :])

    if 2 * sum(in_threads(scan, range(len(starts) - 1), None)) > count:
        return None
    found = Scan(
        columns, np.isnan(columns[0]), text, encoding, [*starts, len(text)], [*firsts, count]
    )
    return _with_labels(found, words, dialect.labels)


def plain_rows(text: bytes, start: int, dialect: Dialect, encoding: str = "utf-8") -> Scan | None:
    """The lines from `start` on. A short text is read only if all are full rows of numbers."""
    is_long = len(text) - start > _WORTH_COMPILING and sys.byteorder == "little"
    if is_long and (scan := _scanned(text, start, dialect, encoding)):
        return scan
    if (columns := _by_numpy(text[start:].rstrip(), dialect)) is None:
        return None
    count = columns.shape[1]
    return Scan(columns, np.zeros(count, bool), text, encoding, [start, len(text)], [0, count])


def dialect_of(rows: Sequence[Row], separator: str, decimal: str | None) -> Dialect | None:
    """If most of these first rows are alike, and clearly plain numbers and labels."""
    kinds = Counter(row.kinds for row in rows).most_common(1)[0][0]
    plain = [row for row in rows if row.kinds == kinds and len(row.cells) == len(kinds)]
    if (
        2 * len(plain) <= len(rows)
        or not separator.isascii()
        or not {VALUE} <= {*kinds} <= {VALUE, WORD}
    ):
        return None
    columns = list(zip(*(row.cells for row in plain), strict=True))
    labels = [j for j, cells in enumerate(columns) if kinds[j] == WORD or has_codes(cells)]
    commas = [c for j, cells in enumerate(columns) if kinds[j] == VALUE for c in cells if "," in c]
    mark = decimal or ("," if commas else ".")
    is_proved = decimal or not commas or any(re.search(r",(?!\d{3}$)", cell) for cell in commas)
    is_clear = is_proved and mark != separator and not (WORD in kinds and separator == " ")
    return Dialect(separator, mark, len(kinds), labels) if is_clear else None


class _Texts(Sequence[str]):
    """A column's cells, of which only those of odd rows were kept."""

    def __init__(self, values: Floats, kept: Mapping[int, str]) -> None:
        self.values, self.kept = values, kept

    def __len__(self) -> int:
        return len(self.values)

    def _text(self, row: int, value: float) -> str:
        text = self.kept.get(row, "")
        return (
            f"{value:.15g}" if math.isfinite(value) and not (text and has_codes([text])) else text
        )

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
        columns = {}
        cells: dict[str, Sequence[str]] = {}
        for j, (name, values) in enumerate(part.columns.items()):
            column = found[j] if j < len(found) else np.full(len(is_kept), np.nan)
            column[places] = values
            columns[name] = column[kept]
            if j in self.scan.labels:
                own = self.scan.labels[j]
                own.numbers[places] = len(own.texts) + np.arange(len(places))
                cells[name] = Labels([*own.texts, *part.texts(name)], own.numbers[kept])
            elif name in part.cells:
                cells[name] = _Texts(columns[name], dict(zip(rows, part.cells[name], strict=True)))
        return part._replace(columns=columns, cells=cells, lines=lines)


def excerpt_of(scan: Scan, head: list[Row], separator: str) -> Excerpt | None:
    """`head` are the first rows, already split. None if little would be spared."""
    count, first = scan.columns.shape[1], head[0].line
    n_head = head[-1].line - first + 1
    odd = np.flatnonzero(scan.is_odd)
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
    text = b"\n".join(lines).decode(scan.encoding)
    if _FOR_THE_DECODER.search(text) or max(map(len, lines), default=0) > MOST_COLUMNS:
        return None
    rows = list(rows_in(text, separator))
    steps = np.diff(places, prepend=n_head - 1)
    for row in rows:
        row.follows_unread = steps[row.line - 1] > 1
        row.line = first + int(places[row.line - 1])
    return Excerpt(scan, [*head, *rows], np.append(np.arange(min(n_head, count)), places))
