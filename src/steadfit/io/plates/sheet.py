"""What the finders of plates work on, and what they find."""

import re
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from steadfit.io.instruments.export import Export
from steadfit.io.numbers import is_gap
from steadfit.io.rows import VALUE, kind_of

Conditions = Mapping[str, str]  # the time, the temperature and the like, by their titles
NO_CONDITIONS: Conditions = MappingProxyType({})

_NO_READING = re.compile(r"(?i)\*.+\*|missed|masked|error|path\?|tntc|-?inv\w*|out\w*|[-\d.,]+ ?%")


class Heading(NamedTuple):
    """What is said of a block outside it."""

    plate: str = ""
    title: str = ""
    at: Conditions = NO_CONDITIONS
    is_raw: bool | None = None  # None leaves it to the names


class Line(NamedTuple):
    number: int
    cells: list[str]  # without the empty ones at the end
    heading: Heading | None = None  # from a program's own code, for the blocks that begin here

    def cell(self, place: int) -> str:
        return self.cells[place] if 0 <= place < len(self.cells) else ""

    @property
    def text(self) -> str:
        return "\t".join(filter(None, self.cells))


class Read(NamedTuple):
    """One pass over the wells."""

    label: str
    cells: dict[str, str]  # by the names of wells
    at: Conditions = NO_CONDITIONS
    plate: str = ""
    line: int = 0  # if one line holds it all


class Block(NamedTuple):
    """A grid or a list. Its bounds are places among the lines and their cells, as in a slice."""

    kind: str  # "grid", "list", or "bare" for a grid that has only its shape to show for it
    top: int
    bottom: int
    left: int
    right: int
    reads: list[Read]


class Program(NamedTuple):
    """How a program's export is told, and where its labels are. Patterns search a line's text."""

    name: str
    recognizes: Callable[[Export], object]
    plate: str = ""  # its group is the plate's name
    title: str = ""  # its groups are the read's name
    raw: str = ""  # matches the names of raw readings
    n_titles: int = 1  # the captions that name a read
    labels_all: bool = False  # whether a read's own label is its whole name
    labelled: Callable[[Export, list[Line], list[str]], list[Line]] | None = None  # adds to notes


def is_reading(cell: str) -> bool:
    """A number, or a reader's word in place of one."""
    return kind_of(cell) == VALUE or is_gap(cell) or bool(_NO_READING.fullmatch(cell))


def are_readings(cells: Sequence[str]) -> bool:
    some = [cell for cell in cells if cell][:100]
    return 2 * sum(map(is_reading, some)) > len(some)
