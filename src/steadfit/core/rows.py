"""How messages name rows: by line for a file, by position for arrays."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from steadfit.core.errors import listing
from steadfit.core.native import Ints

IN_MEMORY = "the data"  # what messages call data that come from no file
WELL = "well"  # the noun of a `Cell` that is known by its well alone


class Cell(int):
    """The number of a line or a row, with the replicate's column in which a point stands."""

    column: str
    noun: str

    def __new__(cls, number: int, column: str = "", noun: str = "line") -> "Cell":
        cell = super().__new__(cls, number)
        cell.column, cell.noun = column, noun
        return cell

    def __format__(self, spec: str) -> str:
        return self.column if self.noun == WELL else f"{int(self)} of '{self.column}'"


def _cells(lines: Ints | None) -> list[Cell]:
    return [] if lines is None or lines.dtype != object else list(lines.tolist())


def cells_in(lines: Ints | None) -> list[Cell]:
    """Empty unless the lines are those of stacked replicates."""
    return [cell for cell in _cells(lines) if cell.noun != WELL]


def wells_among(lines: Ints | None) -> list[Cell]:
    """Empty unless the lines stand for the wells of endpoint plates."""
    return [cell for cell in _cells(lines) if cell.noun == WELL]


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
        if self.lines is not None and names:
            noun = getattr(self.lines[0], "noun", noun)
        return f"{noun}{'s' if len(names) > 1 else ''} {listing(names, most)}"
