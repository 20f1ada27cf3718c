"""A tool as the shells see it: its inputs, its options, what runs it, and its view in the app."""

import dataclasses
import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from steadfit.core.options import About, Typed, checked, names, switch, text
from steadfit.core.threads import Progress
from steadfit.data.options import Excluded
from steadfit.fitting.options import FitOptions
from steadfit.io.options import ReadOptions
from steadfit.io.output import check_output
from steadfit.io.table import Table
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.tools.results import REPORT_SUFFIXES, TABLE_SUFFIXES, Answer, Result, write_report

OUTPUT = "Output"  # the group of the options that do not bear on a result
CHOOSING = "Choosing data"
Writer = Callable[[Any, str, str], object]  # a result, to a path, with the command that made it
Given = Mapping[str, Any]  # by name. An option is as typed: a text, a list of texts, or True.


class Kind(enum.Flag):
    TEXT = enum.auto()  # a model, or a name
    SAVED = enum.auto()
    TABLE = enum.auto()
    STACK = enum.auto()
    MOLECULES = enum.auto()
    DECK = enum.auto()
    DATA = TABLE | STACK | MOLECULES | DECK


class Input(NamedTuple):
    """A file arrives as its path, except that the app gives a view the `Reading` of an upload."""

    name: str
    kind: Kind
    metavar: str | None = None
    repeats: bool = False
    is_required: bool = True


class Option(NamedTuple):
    about: About
    default: Any = None


class Output(NamedTuple):
    """An option that names a file to write."""

    about: About
    # Refuses a path before any work, given the tool's inputs and the paths that are taken.
    check: Callable[[str, Given, Sequence[str]], None]
    write: Writer
    default: None = None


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


@dataclasses.dataclass(frozen=True)
class Tool:
    """`run` gets the inputs by name, and the options that are given, as they were typed."""

    name: str
    job: str
    examples: Sequence[str]
    help: str
    inputs: Sequence[Input]
    options: Mapping[str, Option | Output]
    run: Callable[[Given, Given, Progress], Answer]
    usage: str | None = None  # where the inputs' names do not say it well
    form: Form | None = None  # with one, the app offers it


def options_of(options: type, only: Collection[str] = ()) -> dict[str, Option]:
    """Those of an options class, or `only` these, in their order."""
    fields = [field for field in dataclasses.fields(options) if field.metadata]
    every = {f.name: Option(f.metadata["about"], f.default) for f in fields}
    return {name: every[name] for name in only or every}


def plain_option(metavar: str, about: str, group: str, *, repeats: bool = False) -> Option:
    """One that is in no options class, and is text."""
    convert = names if repeats else text
    return Option(About(about, metavar, convert, group, repeats), () if repeats else None)


def columns(about: str, metavar: str = "COL") -> Option:
    return plain_option(metavar, about, CHOOSING, repeats=True)


def output(
    metavar: str, about: str, write: Writer, suffixes: Sequence[str] = (), is_folder: bool = False
) -> Output:
    def check(path: str, inputs: Given, taken: Sequence[str]) -> None:
        check_output(path, suffixes, taken, is_folder=is_folder)

    return Output(plain_option(metavar, about, OUTPUT).about, check, write)


def _table(name: str, about: str) -> Output:
    return output("FILE", about, lambda one, path, _: one.write_table(name, path), TABLE_SUFFIXES)


X = columns("The column that x stands for; by default the first.")
READING = options_of(ReadOptions)
OUTPUTS = {
    "out": _table("out", "Write the results: .csv or .xlsx."),
    "residuals": _table("residuals", "Write each point with its fit, residual and weight."),
    "plot": output(
        "FILE",
        "Write a figure: .png, .svg or .pdf.",
        lambda result, path, _: result.plot(path),
        FIGURE_SUFFIXES,
    ),
    "report": output(
        "FILE.html", "Write a page to hand on or to print.", write_report, REPORT_SUFFIXES
    ),
    "save": output(
        "FILE",
        "Save it, for steadfit predict or for load in Python.",
        lambda result, path, _: result.save(path),
    ),
}


def outputs(*chosen: str) -> dict[str, Option | Output]:
    """`--json`, and these of the usual outputs."""
    as_json = About("Print JSON in place of the summary.", None, switch, OUTPUT, False)
    return {"json": Option(as_json), **{name: OUTPUTS[name] for name in chosen}}
