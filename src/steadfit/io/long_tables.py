"""A long table, of which the full reader sees only the first rows, the last and the odd ones."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.io.plain_numbers import Scan
from steadfit.io.rows import VALUE, Row, rows_in
from steadfit.io.table import Table

_NEIGHBOURS = 6  # a header, a caption or a footer is judged by no more rows than these
_LIKE_DATA = re.compile(rb"\s*[-+]?[.,]?\d")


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
