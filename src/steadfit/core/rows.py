"""How messages name rows: by line for a file, by position for arrays."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from steadfit.core.errors import listing
from steadfit.core.native import Ints

IN_MEMORY = "the data"  # what messages call data that come from no file


class RowNames(NamedTuple):
    lines: Ints | None = None
    labels: Sequence[str] | None = None
    noun: str = "line"

    def __call__(self, rows: Iterable[int], most: int = 12) -> str:
        names = [
            f"{row if self.lines is None else self.lines[row]}"
            + (f" ({self.labels[row]})" if self.labels and self.labels[row] else "")
            for row in sorted(map(int, rows))
        ]
        noun = "row" if self.lines is None else self.noun
        return f"{noun}{'s' * (len(names) > 1)} {listing(names, most)}"
