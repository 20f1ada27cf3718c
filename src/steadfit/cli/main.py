"""The steadfit command."""

import io
import sys
from typing import Any

import click

from steadfit.cli import app, calibration, fitting, inversion, reading, signals
from steadfit.core.errors import InputError
from steadfit.core.version import VERSION


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise _BadInput(str(error)) from None


@click.group(
    cls=_Commands,
    commands=[
        fitting.fit,
        fitting.compare,
        fitting.models,
        reading.read,
        fitting.predict,
        inversion.invert,
        inversion.contin,
        calibration.pls,
        calibration.comfa,
        signals.simulate,
        signals.spectrum,
        app.app,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="steadfit")
def steadfit() -> None:
    """\b
    steadfit fit data.csv "y = A*exp(-k*t) + b"

    Turn laboratory measurements into numbers you can trust. Each command has its own --help.
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a console may lack a column's letters
    steadfit(prog_name="steadfit")
