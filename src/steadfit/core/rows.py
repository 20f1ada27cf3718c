"""How messages name rows: by line for a file, by position for arrays."""

from collections.abc import Iterable
from typing import NamedTuple

from steadfit.core.errors import listing
from steadfit.core.native import Ints

IN_MEMORY = "the data"  # what messages call data that come from no file


class RowNames(NamedTuple):
    lines: Ints | None = None

    def __call__(self, rows: Iterable[int], most: int = 12) -> str:
        numbers = sorted(int(row if self.lines is None else self.lines[row]) for row in rows)
        noun = "row" if self.lines is None else "line"
        return f"{noun}{'s' * (len(numbers) > 1)} {listing(numbers, most)}"
