"""Opens any file of measurements: an instrument's own format, a workbook or a plain table."""

import importlib
import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.io import instruments
from steadfit.io.delimited import parse_tables
from steadfit.io.doubts import EndpointPlateError
from steadfit.io.instruments.export import Export, Format
from steadfit.io.options import GUESSED, ReadOptions
from steadfit.io.table import NoTableError, Table
from steadfit.io.text import read_bytes, source_name
from steadfit.io.workbook import ERRORS_ARE_EMPTY, Workbook, is_workbook

FORMATS: list[Format] = [
    known
    for module in pkgutil.iter_modules(instruments.__path__, f"{instruments.__name__}.")
    for known in getattr(importlib.import_module(module.name), "FORMATS", ())
]


class Opened(NamedTuple):
    format: str
    tables: list[Table]  # one for each record that has its own x or its own settings


def _place(wanted: str, names: Sequence[str], source: str) -> int:
    for known in (names, [n.lower() for n in names], [str(k + 1) for k in range(len(names))]):
        if wanted in known:
            return known.index(wanted)
    choices = f"It has {listing(map(repr, names))}." if any(names) else "It has just one table."
    raise InputError(
        f"--sheet names '{wanted}', which is not in {source}.{suggestion(wanted, names)} {choices}"
    )


def _from_instrument(export: Export, *, is_binary: bool) -> Opened | None:
    for known in FORMATS:
        if known.is_binary == is_binary and known.recognizes(export):
            return Opened(known.name, known.read(export))
    return None


def _from_text(export: Export, options: ReadOptions, plain: str) -> Opened:
    """A header's line is only given for a plain table, so it sets an instrument's reader aside."""
    if options.header is None and (opened := _from_instrument(export, is_binary=False)):
        return opened
    return Opened(plain, parse_tables(export.text, export.source, options, export.content))


def _is_cover(table: Table) -> bool:
    """A sheet with only a date, a number or a list of settings on it."""
    width = len(table.columns)
    return width * table.n_rows < 5 or (width > 1 and len(table.numeric_names()) < 2)


def _from_workbook(content: bytes, source: str, options: ReadOptions) -> Opened:
    """The sheet that is asked for, or else the first with a table on it."""
    book, refusals = Workbook(content, source), []
    sheets, covers = book.sheets, []
    if options.sheet is not None:
        sheets = [sheets[_place(options.sheet, sheets, source)]]
    for sheet in sheets:
        export = Export(book.text(sheet).encode(errors="replace"), source, encoding="utf-8")
        try:
            opened = _from_text(export, replace(options, separator="\t"), "workbook")
        except NoTableError as error:
            refusals.append(error)
            continue
        others = listing((repr(other) for other in sheets if other != sheet), 6)
        choice = f"The sheet '{sheet}' is read. --sheet chooses another: {others}."
        notes = [choice] if others else []
        if book.may_hold_errors:
            notes.append(ERRORS_ARE_EMPTY)
        opened = opened._replace(tables=[table.noted(notes) for table in opened.tables])
        if not all(map(_is_cover, opened.tables)):
            return opened
        covers.append(opened)
    if plates := [error for error in refusals if isinstance(error, EndpointPlateError)]:
        raise plates[0]
    if covers:
        return max(covers, key=lambda cover: cover.tables[0].n_rows)
    raise refusals[0] if refusals else InputError(f"{source} has no sheets. Save it again.")


def read_content(
    content: bytes, source: str, options: ReadOptions = GUESSED, path: Path | None = None
) -> Opened:
    export = Export(content, source, path, options.encoding)
    opened = _from_instrument(export, is_binary=True)
    if opened is None and is_workbook(content):
        return _from_workbook(content, source, options)
    opened = opened or _from_text(export, options, "table")
    for k, table in enumerate(opened.tables):
        if table.lines is None:  # people still count such points from 1
            opened.tables[k] = table._replace(lines=np.arange(1, table.n_rows + 1))
    if options.sheet is None:
        return opened
    place = _place(options.sheet, [table.name for table in opened.tables], source)
    return opened._replace(tables=[opened.tables[place]._replace(name="")])


def read_file(path: str | Path, options: ReadOptions = GUESSED) -> Opened:
    place = None if path == "-" else Path(path)
    return read_content(read_bytes(path), source_name(path), options, place)
