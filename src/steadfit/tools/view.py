"""What a tool tells the app: its form, and a view of its result one curve at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from steadfit.core.options import Typed, checked
from steadfit.core.threads import Progress
from steadfit.data.options import Excluded
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table
from steadfit.tools.results import Result

Given = Mapping[str, Any]  # by name. An option is as typed: a text, a list of texts, or True.


class Call(NamedTuple):
    """What repeats a view, on the command line and in Python."""

    options: Given
    tables: Sequence[Table]  # by whose rows Python counts
    function: str
    is_indexed: bool = False  # whether it gives several results, of which the view is one


class View(ABC):
    """A tool's work on an uploaded file. `place` counts through its curves."""

    names: list[str]

    @abstractmethod
    def shown(self, place: int) -> dict[str, Any]:
        """Its `summary` and `panels`, and what else the page has a use for."""

    @abstractmethod
    def part(self, place: int) -> Result:
        """The result whose figure is saved."""

    def whole(self, place: int) -> Result:
        """The result whose report and table are saved."""
        return self.part(place)

    @abstractmethod
    def call(self, place: int) -> Call: ...


class Form(NamedTuple):
    title: str
    hint: str
    view: Callable[[Given, Given, Progress], View]  # it takes what the tool's `run` does
    front: Mapping[str, str] = {}  # the options that are not folded away, with their captions
    empty: Mapping[str, str] = {}  # what an empty field means
    suggestions: Mapping[str, Sequence[str]] = {}
    withheld: Sequence[str] = ()  # groups of options
    suits: Callable[[Table], Given | None] = lambda table: None  # options, if a file calls for it
    has_curves: bool = True  # whether the points can be drawn before there is a result
    has_records: bool = False  # whether y chooses among a file's tables


def excluded_in(given: Given) -> Excluded:
    return checked(FitOptions, {"exclude": given.get("exclude")}).exclude or Excluded()


def with_excluded(given: Given, rows: Sequence[int], cells: Mapping[str, Sequence[int]]) -> Given:
    """As few flags as can be: one for the whole rows, and one for each column."""
    items = [",".join(map(str, sorted(set(rows))))] if rows else []
    items += [f"{','.join(map(str, own))}:{column}" for column, own in cells.items()]
    return {name: value for name, value in {**given, "exclude": Typed(items)}.items() if value}
