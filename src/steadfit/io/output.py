"""Output files: checked before any work, and written whole or not at all."""

import csv
import io
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.files import replacing


def check_output(
    path: str | Path,
    suffixes: Collection[str],
    taken: Iterable[str | Path] = (),
    *,
    is_folder: bool = False,
) -> None:
    """`taken` are the inputs and the other outputs. With no `suffixes`, any will do."""
    target = Path(path)
    if suffixes and target.suffix.lower() not in suffixes:
        raise InputError(
            f"Cannot write {path}: its name must end in "
            f"{listing(suffixes).replace(' and ', ' or ')}."
        )
    if not target.parent.is_dir() or (target.is_dir() and not is_folder):
        problem = (
            "it is a folder" if target.parent.is_dir() else f"there is no folder {target.parent}"
        )
        raise InputError(f"Cannot write {path}: {problem}. Choose another name.")
    for other in map(Path, taken):
        if target.resolve() == other.resolve() or (
            target.exists() and other.exists() and target.samefile(other)
        ):
            raise InputError(
                f"Writing {path} would replace an input or another output. Choose another name."
            )


@contextmanager
def writing(path: str | Path) -> Iterator[Path]:
    try:
        with replacing(Path(path)) as partial:
            yield partial
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Close it, or choose another name."
        ) from None


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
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
                    sheet.write_string(i, j, str(value), None if i else bold)
    return content.getvalue()


def save_table(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As a workbook or as CSV, by the file's name."""
    with writing(path) as partial:
        if Path(path).suffix.lower() == ".xlsx":
            partial.write_bytes(_workbook(header, rows, path))
            return
        with partial.open("w", encoding="utf-8") as file:
            write_table(file, header, rows)
