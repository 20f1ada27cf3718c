"""The command read."""

from typing import Any

import click

from steadfit.cli.common import (
    GroupedCommand,
    Opener,
    json_flag,
    print_json,
    print_summaries,
    read_flags,
)


@click.command(cls=GroupedCommand, short_help="Show how a file is understood.")
@click.argument("file")
@read_flags
@json_flag
def read(file: str, as_json: bool, **flags: Any) -> None:
    """\b
    steadfit read plate.xlsx --sheet Kinetics
    steadfit read trace.txt --decimal comma --header 12

    Show a file's format and curves, and what was skipped or assumed. The other commands read it in
    the same way, and take the same options.
    """
    opener = Opener(flags)
    reading = opener(file)
    if as_json:
        print_json(reading.to_dict(), files=[file])
    else:
        print_summaries([reading.describe()])
