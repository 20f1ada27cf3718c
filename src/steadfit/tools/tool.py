"""A command as the shells see it: its inputs, its options, and the function that runs it."""

import dataclasses
import enum
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from steadfit.core.options import About, names, switch, text
from steadfit.core.threads import Progress
from steadfit.io.options import ReadOptions
from steadfit.io.output import check_output
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.tools.results import REPORT_SUFFIXES, TABLE_SUFFIXES, Answer, write_report
from steadfit.tools.view import Form, Given

OUTPUT = "Output"  # the group of the options that do not bear on a result
CHOOSING = "Choosing data"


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
    write: Callable[[Any, str, str], object]  # a result, to a path, with the command that made it
    default: None = None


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
    """Those of an options class."""
    return {
        field.name: Option(field.metadata["about"], field.default)
        for field in dataclasses.fields(options)
        if field.name in only or not only
    }


def plain_option(metavar: str, about: str, group: str, *, repeats: bool = False) -> Option:
    """One that is in no options class, and is text."""
    convert = names if repeats else text
    return Option(About(about, metavar, convert, group, repeats), () if repeats else None)


def columns(about: str, metavar: str = "COL") -> Option:
    return plain_option(metavar, about, CHOOSING, repeats=True)


def _output(
    about: str, suffixes: Sequence[str], write: Callable[[Any, str, str], object], kind: str = ""
) -> Output:
    return Output(
        plain_option(f"FILE{kind}", about, OUTPUT).about,
        lambda path, _, taken: check_output(path, suffixes, taken),
        write,
    )


X = columns("The column that x stands for; by default the first.")
READING = options_of(ReadOptions)
OUTPUTS = {
    "out": _output(
        "Write the results: .csv or .xlsx.",
        TABLE_SUFFIXES,
        lambda result, path, _: result.write_table("out", path),
    ),
    "residuals": _output(
        "Write each point with its fit, residual and weight.",
        TABLE_SUFFIXES,
        lambda result, path, _: result.write_table("residuals", path),
    ),
    "plot": _output(
        "Write a figure: .png, .svg or .pdf.",
        FIGURE_SUFFIXES,
        lambda result, path, _: result.plot(path),
    ),
    "report": _output(
        "Write a page to hand on or to print.", REPORT_SUFFIXES, write_report, ".html"
    ),
    "save": _output(
        "Save it, for steadfit predict or for load in Python.",
        (),
        lambda result, path, _: result.save(path),
    ),
}


def outputs(*chosen: str) -> dict[str, Option | Output]:
    """`--json`, and these of the usual outputs."""
    as_json = About("Print JSON in place of the summary.", None, switch, OUTPUT, False)
    return {"json": Option(as_json), **{name: OUTPUTS[name] for name in chosen}}
