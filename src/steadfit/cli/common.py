"""What all commands share: grouped help, flags made from an options class, and output."""

import dataclasses
import json
import re
import shutil
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

import click

from steadfit.core.options import Typed, abouts, checked, flag
from steadfit.core.version import VERSION
from steadfit.io.options import ReadOptions
from steadfit.io.output import check_output
from steadfit.io.table import Table
from steadfit.report.layout import WIDTH, Summary
from steadfit.report.plain import plain
from steadfit.tools.read import Reading, as_table, reading_of

JSON_VERSION = 1
NO_RESULT = 1
AS_TYPED = "steadfit.arguments"
TABLES = (".csv", ".xlsx")

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Options = TypeVar("_Options")
_TONES: dict[str, dict[str, Any]] = {
    "heading": {"bold": True},
    "faint": {"dim": True},
    "ok": {"fg": "green"},
    "doubtful": {"fg": "yellow", "bold": True},
    "failed": {"fg": "red", "bold": True},
}


def _is_plain(value: Any) -> bool:
    if type(value) is tuple:
        return len(set(map(type, value))) == 1 and all(map(_is_plain, value))
    return isinstance(value, str | int | float | list | dict)


class GroupedOption(click.Option):
    def __init__(self, *args: Any, group: str, field: Any = None, **keywords: Any) -> None:
        super().__init__(*args, **keywords)
        self.group, self.field = group, field

    def setting(self, value: Any) -> Any:
        """As numbers where that is plain, else as typed; the default if it is not given."""
        if self.field is None or value is None:
            return value if self.field is None else self.field.default
        converted = self.field.metadata["about"].convert(value, self.field.name)
        return converted if _is_plain(converted) else value


class GroupedCommand(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A formula may begin with a minus sign. A space before it keeps it from being a flag."""
        ctx.meta[AS_TYPED] = list(args)
        return super().parse_args(ctx, [re.sub(r"^(?=-[^-].*[*/^(])", " ", arg) for arg in args])

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                groups.setdefault(getattr(parameter, "group", "Help"), []).append(record)
        for group, records in groups.items():
            with formatter.section(group):
                formatter.write_dl(records, col_max=26)


def option(*names: str, group: str, **keywords: Any) -> Callable[[_Function], _Function]:
    return click.option(*names, cls=GroupedOption, group=group, **keywords)


def together(*decorators: Callable[[Any], Any]) -> Callable[[_Function], _Function]:
    def decorate(function: _Function) -> _Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _as_typed(context: click.Context, parameter: click.Parameter, value: Any) -> Any:
    """A switch that is absent is not given, which is not the same as off."""
    if isinstance(value, tuple):
        return Typed(value) or None
    return None if value is False else value


def flags_of(options: type, only: Collection[str] = ()) -> Callable[[_Function], _Function]:
    """Each value arrives as text, or as None if it is not given; the options class checks it."""
    fields = {field.name: field for field in dataclasses.fields(options)}
    return together(
        *(
            option(
                flag(name),
                group=about.group,
                field=fields[name],
                help=about.help,
                metavar=about.metavar,
                is_flag=True if about.metavar is None else None,
                multiple=about.repeats,
                callback=_as_typed,
            )
            for name, about in abouts(options).items()
            if name in only or not only
        )
    )


json_flag = option(
    "--json", "as_json", group="Output", is_flag=True, help="Print JSON in place of the summary."
)


x_flag = option(
    "--x",
    group="Choosing data",
    multiple=True,
    metavar="COL",
    help="The column that x stands for; by default the first.",
)
out_flag = option("--out", group="Output", metavar="FILE", help="Write the results: .csv or .xlsx.")
residuals_flag = option(
    "--residuals",
    group="Output",
    metavar="FILE",
    help="Write each point with its fit, residual and weight.",
)
save_flag = option("--save", group="Output", metavar="FILE", help="Save it, for steadfit predict.")
plot_flag = option(
    "--plot", group="Output", metavar="FILE", help="Write a figure: .png, .svg or .pdf."
)


read_flags = flags_of(ReadOptions)


class Opener:
    """Takes the options for reading out of a command's flags, and opens files with them."""

    def __init__(self, flags: dict[str, Any]) -> None:
        own = {name: flags.pop(name) for name in abouts(ReadOptions)}
        self.given = {name: value for name, value in own.items() if value is not None}

    def __call__(self, file: str) -> Reading:
        return reading_of(file, self.given)

    def table(self, file: str) -> Table:
        return as_table(self(file))


def taken(options: type[_Options], flags: dict[str, Any]) -> _Options:
    """These options, checked, out of a command's flags."""
    return checked(options, {name: flags.pop(name) for name in abouts(options)})


def is_group(path: str | None) -> bool:
    return path is not None and path.lower().endswith(".zarr")


def check_outputs(
    inputs: Iterable[str], outputs: Iterable[tuple[str | None, Collection[str]]]
) -> None:
    used = list(inputs)
    for path, suffixes in outputs:
        if path is not None:
            check_output(path, suffixes, used, is_folder=is_group(path))
            used.append(path)


def print_json(content: Mapping[str, Any], **arguments: Any) -> None:
    """The settings are the `arguments`, and each of the command's flags that bears on a result."""
    context = click.get_current_context()
    settings = arguments | {
        own.name: own.setting(context.params[own.name])
        for own in context.command.params
        if isinstance(own, GroupedOption)
        and own.name not in (None, "threads", *arguments)
        and own.group != "Output"
    }
    document = {"format_version": JSON_VERSION, "version": VERSION, "settings": settings, **content}
    click.echo(json.dumps(plain(document), indent=2, allow_nan=False))


def with_progress_bar(outcomes: Iterable[Any], count: int) -> Iterable[Any]:
    is_hidden = count < 2 or not sys.stderr.isatty()
    with click.progressbar(outcomes, count, "Fitting", hidden=is_hidden, file=sys.stderr) as bar:
        yield from bar


def _paint(text: str, tone: str) -> str:
    return click.style(text, **_TONES[tone]) if tone and text else text


def print_summaries(summaries: Iterable[Summary]) -> None:
    """click drops the colour unless the output is a terminal."""
    width = min(WIDTH, shutil.get_terminal_size().columns) if sys.stdout.isatty() else WIDTH
    for number, summary in enumerate(summaries):
        text = summary.text(_paint, width)
        if not "±".encode(sys.stdout.encoding or "ascii", "ignore"):
            text = text.replace("±", "+-")
        click.echo(f"\n\n{text}" if number else text)
