"""Opens any file of measurements: an instrument's own format, a workbook or a plain table."""

import contextlib
import importlib
import pkgutil
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.names import place_of
from steadfit.io import instruments
from steadfit.io.censored import with_limits
from steadfit.io.delimited import long_tables, parse_tables
from steadfit.io.instruments.curves import finished
from steadfit.io.instruments.export import Export, Format
from steadfit.io.no_curve import ENDPOINT, has_x
from steadfit.io.options import GUESSED, ReadOptions
from steadfit.io.plates.finder import UNNAMED, Found, Plate, plates_in
from steadfit.io.plates.programs import program_of
from steadfit.io.plates.sheet import Program
from steadfit.io.replicates import with_replicates
from steadfit.io.table import NoTableError, Table, distinct
from steadfit.io.text import read_bytes, source_name
from steadfit.io.transposed import transposed_tables
from steadfit.io.workbook import ERRORS_ARE_EMPTY, Workbook, is_workbook

FORMATS: list[Format] = [
    known
    for module in pkgutil.iter_modules(instruments.__path__, f"{instruments.__name__}.")
    for known in getattr(importlib.import_module(module.name), "FORMATS", ())
]


class Opened(NamedTuple):
    format: str
    tables: list[Table]  # one for each record that has its own x or its own settings
    plates: Sequence[Plate] = ()
    notes: Sequence[str] = ()  # on the plates, where there is no table to carry them
    is_from_a_reader: bool = False  # of plates
    sheet: str = ""  # of a workbook, the one that its tables are from


def _place(wanted: str, names: Sequence[str], source: str) -> int:
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names) and names.count(wanted) != 1:
        return int(wanted) - 1
    if (place := place_of(wanted, names, "--sheet", source, first=1)) is not None:
        return place
    choices = f"It has {listing(map(repr, names))}." if any(names) else "It has just one table."
    raise InputError(
        f"--sheet names '{wanted}', which is not in {source}.{suggestion(wanted, names)} {choices}"
    )


def _from_instrument(export: Export, *, is_binary: bool) -> Opened | None:
    for known in FORMATS:
        if known.is_binary == is_binary and known.recognizes(export):
            return Opened(known.name, known.read(export))
    return None


def _plain(text: str, source: str, options: ReadOptions) -> list[Table]:
    with contextlib.suppress(InputError):
        return parse_tables(text, source, options)
    return []


def _as_written(found: Found, export: Export, options: ReadOptions, plain: str) -> Opened:
    """Plates from no known program are also a plain table, for a calibration or a named x."""
    tables = _plain(export.text, export.source, options)
    if found.kinds == {"list"} and any(map(has_x, tables)):
        return Opened(plain, tables)
    tables = tables if len(tables) == 1 else []
    tables = [own._replace(as_curves=own._replace(seems=ENDPOINT)) for own in tables]
    return Opened(plain, tables, found.plates, found.notes)


def _with_plates(found: Found, export: Export, options: ReadOptions, plain: str) -> Opened:
    is_known = bool(found.program.name)
    name = found.program.name or plain
    if not is_known and found.kinds == {"list"} and len(found.tables) == 1:
        tables = _plain(export.text, export.source, options)
        if tables and tables[0].as_curves and tables[0].as_curves.lines is None:
            return Opened(plain, tables)  # curves along rows, which stay samples for a calibration
    if any(table.n_rows for table in found.tables):
        tables = finished(export, found.tables, found.notes)
        return Opened(name, tables, found.plates, is_from_a_reader=is_known)
    beside = _plain(found.rest, export.source, replace(options, separator="\t"))
    if tables := list(filter(has_x, beside)):
        return Opened(name, tables, found.plates, is_from_a_reader=is_known)
    opened = Opened(name, [], found.plates, found.notes, is_known)
    opened = opened if is_known else _as_written(found, export, options, plain)
    if not opened.plates and not any(map(has_x, opened.tables)):
        advice = "If it is a plate's layout, give it with --layout."
        if is_known:
            advice = "Export the readings with their wells, as a plate or as a table."
        raise NoTableError(" ".join([f"{export.source} holds no readings.", *found.notes, advice]))
    return opened


def _from_text(
    export: Export, options: ReadOptions, plain: str, program: Program | None = None
) -> Opened:
    """A header's line is only given for a plain table, so it sets the other readers aside."""
    if options.header is None and (opened := _from_instrument(export, is_binary=False)):
        return opened
    if options.transpose:
        return Opened(plain, transposed_tables(export.text, export.source, options))
    if options.header is None and (found := plates_in(export, options, program)):
        return _with_plates(found, export, options, plain)
    tables = export.is_long and long_tables(export.opening, export.content, export.source, options)
    return Opened(plain, tables or parse_tables(export.text, export.source, options))


def _is_cover(table: Table) -> bool:
    """A sheet with only a date, a number or a list of settings on it."""
    width = len(table.columns)
    return width * table.n_rows < 5 or (width > 1 and len(table.numeric_names()) < 2)


def _has_curves(opened: Opened) -> bool:
    return any(not _is_cover(own) and not (own.as_curves or own).seems for own in opened.tables)


def _sheets(book: Workbook, sheets: Sequence[str], options: ReadOptions) -> dict[str, Opened]:
    """Up to the first with curves on it, but all where there are endpoint plates."""
    read: dict[str, Opened] = {}
    refusals: list[InputError] = []
    program, has_plates, has_results = None, False, False
    for sheet in sheets:
        export = Export(book.text(sheet).encode(errors="replace"), book.source, encoding="utf-8")
        program = program_of(export) or program
        try:
            opened = _from_text(export, replace(options, separator="\t"), "workbook", program)
        except NoTableError as error:
            refusals.append(error)
            continue
        except InputError as error:
            if not (has_plates or has_results):
                raise
            read[sheet] = Opened("", [], notes=[f"The sheet '{sheet}' is not read. {error}"])
            continue
        if (has_plates or has_results) and not opened.is_from_a_reader:
            opened = opened._replace(tables=list(filter(has_x, opened.tables)))
        read[sheet] = opened
        if _has_curves(opened) and not has_plates:
            break
        has_plates |= bool(opened.plates)
        has_results |= not all(map(_is_cover, opened.tables))
    if not read:
        raise (
            refusals[0] if refusals else InputError(f"{book.source} has no sheets. Save it again.")
        )
    return read


def _plates_of(read: Mapping[str, Opened]) -> list[Plate]:
    """A sheet gives its name to plates that have none of their own. A plate shown twice is one."""
    placed = [(sheet, plate) for sheet, opened in read.items() for plate in opened.plates]
    first: dict[object, tuple[str, Plate]] = {}
    for sheet, plate in placed:
        first.setdefault((plate.name, *plate.wells.items()), (sheet, plate))
    counts = Counter(plate.name for _, plate in first.values())
    names = (
        f"{sheet}: {plate.name}".removesuffix(f": {UNNAMED}")
        if counts[plate.name] > 1
        else plate.name
        for sheet, plate in first.values()
    )
    plates = (
        plate._replace(plate=f"{sheet} {plate.plate}".strip()) if counts[plate.name] > 1 else plate
        for sheet, plate in first.values()
    )
    return [plate._replace(name=name) for plate, name in zip(plates, distinct(names), strict=True)]


def _from_workbook(content: bytes, source: str, options: ReadOptions) -> Opened:
    """The sheet that is asked for, or else the first with a table on it, and the plates of all."""
    book = Workbook(content, source)
    sheets = book.sheets
    if options.sheet is not None:
        sheets = [sheets[_place(options.sheet, sheets, source)]]
    read = _sheets(book, sheets, options)
    plates, notes = _plates_of(read), [ERRORS_ARE_EMPTY] * book.may_hold_errors
    full = [sheet for sheet, own in read.items() if not all(map(_is_cover, own.tables))]
    ranked = [sheet for sheet in full if _has_curves(read[sheet])] + full
    ranked += [sheet for sheet, own in read.items() if own.plates]
    sheet = (
        ranked[0] if ranked else max(read, key=lambda own: sum(t.n_rows for t in read[own].tables))
    )
    others = listing((repr(other) for other in sheets if other != sheet), 6)
    choice = [f"The sheet '{sheet}' is read. --sheet chooses another: {others}."] if others else []
    tables = [table.noted([*choice, *notes]) for table in read[sheet].tables]
    if full and full[0] != sheet and len(tables) == len(read[full[0]].tables) == 1:
        # A list of samples has no curves, but is still what a calibration is given.
        tables = [read[full[0]].tables[0]._replace(as_curves=tables[0].as_curves or tables[0])]
    idle = [repr(name) for name in sheets if name not in read or not read[name].plates]
    if plates and idle and not _has_curves(read[sheet]):
        notes.append(f"No plate or curve is found on {listing(idle, 6)}. --sheet reads one alone.")
    for name, own in read.items():
        notes += [f"On '{name}': {note}" if others and own.format else note for note in own.notes]
    return read[sheet]._replace(
        tables=tables, plates=plates, notes=notes if plates else (), sheet=sheet
    )


def _opened(content: bytes, source: str, options: ReadOptions, path: Path | None) -> Opened:
    export = Export(content, source, path, options.encoding)
    opened = _from_instrument(export, is_binary=True)
    if opened is None and is_workbook(content):
        return _from_workbook(content, source, options)
    opened = opened or _from_text(export, options, "table")
    if options.transpose and opened.format != "table":
        note = "--transpose changes nothing here, since the file says how its curves run."
        opened = opened._replace(tables=[table.remarked(note) for table in opened.tables])
    for k, table in enumerate(opened.tables):
        if table.lines is None:  # people still count such points from 1
            opened.tables[k] = table._replace(lines=np.arange(1, table.n_rows + 1))
    if options.sheet is None:
        return opened
    names = [table.name for table in opened.tables] + [plate.name for plate in opened.plates]
    if (place := _place(options.sheet, names, source)) >= len(opened.tables):
        return opened._replace(tables=[], plates=[opened.plates[place - len(opened.tables)]])
    return opened._replace(tables=[opened.tables[place]._replace(name="")], plates=())


def read_content(
    content: bytes, source: str, options: ReadOptions = GUESSED, path: Path | None = None
) -> Opened:
    opened = _opened(content, source, options, path)
    tables = with_replicates(opened.tables, options.replicates, source)
    return opened._replace(tables=[with_limits(own, options.decimal) for own in tables])


def read_file(path: str | Path, options: ReadOptions = GUESSED) -> Opened:
    place = None if path == "-" else Path(path)
    return read_content(read_bytes(path), source_name(path), options, place)
