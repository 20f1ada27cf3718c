"""A workbook's sheets as tab-separated text, in which each row keeps its number."""

import datetime
import functools
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from steadfit.core.errors import InputError
from steadfit.io import limits

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ODS_PART = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)\b(?!-)([^>]*)>")
_XLSX_CELL = re.compile(rb"""\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]*(?<!/)>(?!</)""")
_REPEATS = re.compile(rb'-repeated=["\'](\d{1,12})')
ERRORS_ARE_EMPTY = "Cells with an error such as #DIV/0! are read as gaps."


class _Extent(NamedTuple):
    cells: int  # from A1 to the last in use
    filled: int
    far: str  # the cells that make it so large


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_EXCEL))


def _column(letters: bytes) -> int:
    return functools.reduce(lambda count, letter: 26 * count + letter - 64, letters.upper(), 0)


def _xlsx_extent(sheet: bytes) -> _Extent:
    """Cells that have only a style cost nothing."""
    cells = _XLSX_CELL.findall(sheet)
    if not cells:
        return _Extent(0, 0, "")
    right = max({letters for letters, _ in cells}, key=_column)
    bottom = max({row for _, row in cells}, key=int)
    far = [next(cell for cell in cells if cell[k] == end) for k, end in enumerate((right, bottom))]
    names = dict.fromkeys(b"".join(cell).decode() for cell in far)
    return _Extent(_column(right) * int(bottom), len(cells), " and ".join(names))


def _ods_extent(content: bytes) -> _Extent:
    """Runs of empty cells after the last full one cost nothing."""
    most, far = 0, ""
    row = rows = column = height = width = filled = 0
    for part, attributes in map(re.Match.groups, _ODS_PART.finditer(content)):
        repeats = int(found[1]) if (found := _REPEATS.search(attributes)) else 1
        if part == b"table":
            row = height = width = 0
        elif part == b"table-row":
            row, rows, column = row + repeats, repeats, 0
        else:
            column += repeats
            if b"value" in attributes:
                height, width, filled = row, max(width, column), filled + rows * repeats
        if height * width > most:
            most, far = height * width, f"row {row}, column {column}"
    return _Extent(most, filled, far)


def _refuse_sparse(extent: _Extent, source: str) -> None:
    """A sheet is held as a grid from A1 on, so one far cell can cost as much as millions."""
    if extent.cells > max(limits.MOST_SPARSE_CELLS, limits.MOST_SPARSENESS * extent.filled):
        raise InputError(
            f"{source} has a sheet that is empty but for {extent.filled:,} of {extent.cells:,} "
            f"cells, since it reaches to {extent.far}. Delete what stands there, or save the table "
            "as CSV."
        )


@contextmanager
def _unless_damaged(source: str) -> Iterator[None]:
    from python_calamine import CalamineError, PasswordError

    faults = (CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError)
    try:
        yield
    except PasswordError:
        raise InputError(f"{source} has a password. Save a copy without one.") from None
    except BaseException as error:
        is_fault = isinstance(error, (*faults, ValueError, OverflowError))
        if isinstance(error, InputError) or not (is_fault or "Panic" in type(error).__name__):
            raise
        raise InputError(
            f"{source} is damaged or cut short, or is not a workbook. Save it again, as .xlsx "
            "or CSV."
        ) from None


def _inspect(content: bytes, source: str) -> bool:
    """Refuses what is too large or no workbook, and says whether any cell holds an error."""
    way_out = "Save the table as CSV."
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size, names = sum(part.file_size for part in archive.infolist()), archive.namelist()
        limits.within(size, limits.MOST_UNPACKED_BYTES, "bytes when unpacked", source, way_out)
        if not any(name.startswith(("xl/", "content.xml")) for name in names):
            if "document.json" in names or source.lower().endswith(".prism"):
                raise InputError(
                    f"{source} is no Prism archive (.prism) of a known layout. In Prism, use Save "
                    "As and choose .pzfx."
                )
            raise InputError(f"{source} is a zip archive, not a table or a workbook. Unpack it.")
        has_errors = False
        for name in names:
            if name == "content.xml" or re.match(r"xl/.*sheet[^/]*\.xml$", name, re.IGNORECASE):
                part = archive.read(name)
                extent = _ods_extent(part) if name == "content.xml" else _xlsx_extent(part)
                _refuse_sparse(extent, source)
                most = limits.MOST_SHEET_CELLS
                limits.within(extent.cells, most, "cells on a sheet", source, way_out)
                has_errors |= b' t="e"' in part or b'value-type="error"' in part
    return has_errors


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        sign = "-" if value.days < 0 else ""
        days = "0." if 60 < minutes < 24 * 60 else ""  # or it would pass for a time of day
        clock = f"{sign}{days}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        return clock.removesuffix(".000")
    text = " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if text.startswith('"') else text


class Workbook:
    def __init__(self, content: bytes, source: str) -> None:
        from python_calamine import CalamineWorkbook

        self.source = source
        with _unless_damaged(source):
            self.may_hold_errors = content.startswith(_ZIP) and _inspect(content, source)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.sheets = list(self._book.sheet_names)

    def text(self, sheet: str) -> str:
        with _unless_damaged(self.source):
            rows = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        is_empty = [row.count("") == len(row) for row in rows]
        lines = (
            "" if own else "\t".join(map(_text, row))
            for row, own in zip(rows, is_empty, strict=True)
        )
        return "".join(line + "\n" for line in lines)
