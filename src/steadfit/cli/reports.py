"""`--report`: the page, with the command and the checksums that let others repeat it."""

import contextlib
import hashlib
import io
import shlex
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from steadfit.cli.common import AS_TYPED, option
from steadfit.io.output import check_output, writing
from steadfit.report.page import Report

report_flag = option(
    "--report", group="Output", metavar="FILE.html", help="Write a page to hand on or to print."
)


def _checksum(name: str) -> str:
    """A folder's is that of its files in the order of their names."""
    digest = hashlib.sha256()
    if name == "-":  # it can be read only once
        content = sys.stdin.buffer.read()
        sys.stdin = io.TextIOWrapper(io.BytesIO(content), "utf-8")
        digest.update(content)
    for path in filter(Path.is_file, [Path(name), *sorted(Path(name).rglob("*"))]):
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _exists(name: object) -> bool:
    try:
        return isinstance(name, str) and name != "" and (name == "-" or Path(name).exists())
    except (OSError, ValueError):
        return False


class Reporter:
    """Takes --report out of a command's flags. `inputs` may hold other things than files."""

    def __init__(self, flags: dict[str, Any], inputs: Iterable[Any]) -> None:
        self.path, self.checksums = flags.pop("report"), {}
        if self.path is not None:
            files = list(dict.fromkeys(filter(_exists, inputs)))
            saved = click.get_current_context().params.get("save")
            check_output(self.path, (".html", ".htm"), [*files, *filter(None, [saved])])
            with contextlib.suppress(OSError):  # the reader says why a file cannot be read
                self.checksums = {name: _checksum(name) for name in files}

    def write(self, report: Callable[[], Report]) -> None:
        if self.path is not None:
            context = click.get_current_context()
            command = shlex.join(["steadfit", context.info_name or "", *context.meta[AS_TYPED]])
            page = report().html(command, self.checksums)
            with writing(self.path) as partial:
                partial.write_text(page, encoding="utf-8", errors="replace")
