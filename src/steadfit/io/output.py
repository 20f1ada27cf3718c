"""Output files: checked before any work, and written whole or not at all."""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.files import followed, replacing, try_writing

_NEGATIVE = re.compile(r"-[0-9]+(\.[0-9]+)?(e-?[0-9]+)?")


@contextmanager
def _unless_refused(path: str | Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "Choose another name or folder."
        if isinstance(error, PermissionError):
            advice += " If it is open in another program, close it there."
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {advice}") from None


def _is_same(target: Path, other: str | Path) -> bool:
    try:
        if other == "-":  # the shell may have opened a file as standard input
            return target.is_file() and os.path.samestat(target.stat(), os.fstat(0))
        return followed(target) == followed(other) or target.samefile(other)
    except (OSError, ValueError):  # one of them does not exist, or is no name of a file
        return False


def check_output(
    path: str | Path,
    suffixes: Collection[str],
    taken: Iterable[str | Path] = (),
    *,
    is_folder: bool = False,
) -> None:
    """Refuses a path that cannot be written, or that is `taken` by an input or another output.

    With no `suffixes`, any will do. Among the `taken`, "-" is standard input.
    """
    target = Path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        choices = listing(suffixes).replace(" and ", " or ")
        raise InputError(f"Cannot write {path}: its name must end in {choices}.")
    with _unless_refused(path):
        problem = None
        if not target.parent.is_dir():
            problem = f"there is no folder {target.parent}"
        elif target.exists() and target.is_dir() != is_folder:
            problem = "it is not a folder" if is_folder else "it is a folder"
        if problem:
            raise InputError(f"Cannot write {path}: {problem}. Choose another name.")
        if any(_is_same(target, other) for other in taken):
            raise InputError(
                f"Writing {path} would replace an input or another output. Choose another name."
            )
        if target.is_file():  # Windows replaces no file that a spreadsheet holds open
            target.open("r+b").close()
        if target.is_dir():
            try_writing(target / "probe")
        elif target.is_file() or not target.exists():
            try_writing(followed(target))


@contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    """The path to write to. Its content reaches `path` only if the block ends without error."""
    with _unless_refused(path), replacing(Path(path)) as partial:
        yield partial


def make_folder(path: str | Path) -> None:
    with _unless_refused(path):
        followed(path).mkdir(exist_ok=True)


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        # A spreadsheet would run it as a formula, unless it is a plain number.
        return value if _NEGATIVE.fullmatch(value) else f"'{value}"
    return "" if isinstance(value, float) and not math.isfinite(value) else value


def write_table(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def _workbook(header: Sequence[str], rows: Iterable[Sequence[object]], path: str | Path) -> bytes:
    from xlsxwriter import Workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet("steadfit"), book.add_format({"bold": True})
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, min(len(header), sheet.xls_colmax) - 1, 14)
        for i, row in enumerate(itertools.chain([header], rows)):
            if i >= sheet.xls_rowmax or len(row) > sheet.xls_colmax:
                raise InputError(f"The table is too large for a sheet of {path}. Write a .csv.")
            for j, value in enumerate(row):
                if isinstance(value, bool | np.bool_):
                    sheet.write_boolean(i, j, bool(value))
                elif isinstance(value, int | float | np.number):
                    if math.isfinite(value):
                        sheet.write_number(i, j, value)
                elif value is not None:  # never as a formula or a link
                    # A file's name that the locale could not decode is not valid Unicode.
                    text = str(value).encode(errors="replace").decode()
                    sheet.write_string(i, j, text, None if i else bold)
    return content.getvalue()


def save_table(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As a workbook or as CSV, by the file's name."""
    with writing(path) as partial:
        if Path(path).suffix.lower() == ".xlsx":
            partial.write_bytes(_workbook(header, rows, path))
            return
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            write_table(file, header, rows)
