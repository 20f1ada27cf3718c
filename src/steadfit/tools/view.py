"""A tool in the app: the jobs that it is offered for, and the view of its result."""

import contextlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Ints
from steadfit.core.rows import cells_in, wells_among
from steadfit.data.options import Excluded
from steadfit.io.table import Table
from steadfit.report.charts.marks import Panel
from steadfit.report.charts.tracing import traced
from steadfit.report.layout import Block, Summary
from steadfit.tools.results import Answer, Result, Sheet

Given = Mapping[str, Any]  # by name. An option is as typed: a text, a list of texts, or True.
_CAPTIONS = {"out": "Results", "residuals": "Points"}


class Part(NamedTuple):
    """Of the words beside a chart."""

    title: str
    blocks: Sequence[Block]
    is_open: bool = True


class Listed(NamedTuple):
    """A table that is made when it is looked at."""

    output: str  # the option that writes it
    make: Callable[[], Sheet]
    is_by_curve: bool = False  # whether its rows are the view's `names`


class Slider(NamedTuple):
    option: str
    caption: str
    value: float
    stops: Sequence[float]
    clears: Sequence[str] = ()  # the options that do not go with a chosen value


class Call(NamedTuple):
    """What repeats a result in Python. The options are its keywords."""

    function: str
    tables: Sequence[Table] = ()  # by whose rows Python counts
    then: Sequence[str] = ()  # the options that are methods of the result


def blocks_in(summaries: Iterable[Summary]) -> list[Block]:
    return [block for summary in summaries for block in summary.blocks()]


def keys_of(table: Table, column: str, tables: Sequence[Table] = ()) -> np.ndarray:
    """What --exclude calls a curve's point on each row. Among the `tables`, it names its own."""
    if wells := wells_among(table.lines):
        return np.array([well.column for well in wells], object)
    own = [other for other in tables if table.source == other.source]
    name = next((o.name for o in own if f"{table.name}: ".startswith(f"{o.name}: ")), "")
    prefix = f"{table.source}: " if len(own) < len(tables) else ""
    prefix += f"{name}: " if len(own) > 1 and name else ""
    rows: Ints = np.arange(table.n_rows) if table.positions is None else table.positions
    lines = rows if table.lines is None else table.lines.astype(np.int64)
    columns = [cell.column for cell in cells_in(table.lines)] or [column] * len(lines)
    pairs = zip(lines.tolist(), columns, strict=True)
    return np.array(
        [f"{line}:{prefix}{name}" if name else f"{line}" for line, name in pairs], object
    )


def named_by(excluded: Excluded | None, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of these points it may name, and the keys that put those back."""
    lines = np.array([re.split(":| of ", key)[0] for key in keys], object)
    whole = {str(item) for item in excluded or () if not isinstance(item, tuple)}
    cells = {str(item[0]) for item in excluded or () if isinstance(item, tuple)}
    is_whole = np.array([line in whole for line in lines], bool)
    is_named = [line in cells or key in whole for line, key in zip(lines, keys, strict=True)]
    return is_whole | is_named, np.where(is_whole, lines, keys)


class View:
    """Any answer as the app shows it. Where it has several curves, `place` counts through them."""

    function = ""  # of the package, that takes the same options
    can_predict = False
    names: Sequence[str] = ()
    statuses: Sequence[str] = ()

    def __init__(self, result: Any, inputs: Given, given: Given) -> None:
        self.result: Answer = result
        self.inputs, self.given = inputs, given

    def parts(self, place: int) -> list[Part]:
        return [Part("", blocks_in(self.result.summaries(["out"])))]

    def panels(self, place: int, together: bool) -> list[Panel]:
        """With none, the result's figure is shown as a picture."""
        with contextlib.suppress(InputError):
            if isinstance(self.result, Result):
                return traced(self.result.draw)
        return []

    def tables(self) -> dict[str, Listed]:
        return {_CAPTIONS[name]: Listed(name, make) for name, make in self.result.tables().items()}

    def slider(self, place: int) -> Slider | None:
        return None

    def parameters(self, place: int) -> Sequence[str]:
        return ()

    def taken(self, place: int) -> Mapping[str, Sequence[str]]:
        """What the options that are not given came to."""
        return {}

    def onward(self) -> Given:
        """The options with which its table of results is most likely to be fitted in turn."""
        return {}

    def call(self) -> Call | None:
        return Call(self.function) if self.function else None


def view_calling(function: str, *, can_predict: bool = False) -> type[View]:
    return type("View", (View,), {"function": function, "can_predict": can_predict})


class Job(NamedTuple):
    """Something that users come to do: a tool, with a few of its options in front."""

    title: str
    hint: str
    front: Sequence[str] = ()
    preset: Mapping[str, Any] = {}  # options as typed, and the models that suit it
    suffixes: Sequence[str] = ()  # of the files that are for this job
    suits: Callable[[Any], Given | None] = lambda reading: None  # options, if a file calls for it
    # What to ask for until one of the options in front has a value, with those options.
    ask: tuple[str, Sequence[str]] = ("", ())
    cue: str = ""  # a pattern in the messages to which this job is a remedy
    is_common: bool = True  # whether it is among the first that are offered


class Form(NamedTuple):
    jobs: Mapping[str, Job] = {}  # by the keys that projects store. With none, the tool is one.
    view: type[View] = View
    captions: Mapping[str, str] = {}  # of inputs and options, where the name does not say it well
    empty: Mapping[str, str] = {}  # what an empty field means
    suggestions: Mapping[str, Sequence[str]] = {}
    # Models for a reading and its options, the likeliest first.
    guess: Callable[[Any, Given], list[str]] | None = None
    has_curves: bool = False  # whether the points can be drawn before there is a result
    has_records: bool = False  # whether y chooses among a file's tables
