"""A file as the cells of a spreadsheet, in which a row's number is its line."""

import csv
import datetime
import io
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from steadfit.core.errors import InputError
from steadfit.io.rows import separator_of
from steadfit.io.table import Table
from steadfit.io.text import decode
from steadfit.io.units import with_unit
from steadfit.io.workbook import Workbook, is_workbook

Cells = Mapping[tuple[int, int], str]  # by row and column, from zero
_AT_SPACES = re.compile(r'"[^"]*"|\S+')
_UNDATED = datetime.datetime(2000, 1, 1)  # so that the same cells give the same file
_GAP = "NaN"  # among spaces, an empty cell would move those after it


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in _AT_SPACES.findall(line)]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _joined(cells: list[str], separator: str) -> str:
    if not any(cells):
        return ""
    text = io.StringIO()
    cells = [cell or _GAP for cell in cells] if separator == " " else cells
    csv.writer(text, delimiter=separator, lineterminator="").writerow(cells)
    return text.getvalue()


class Sheet(NamedTuple):
    name: str
    lines: list[str]
    separator: str

    def rows(self, most_cells: float = math.inf) -> list[list[str]]:
        """The first of them, if there are more cells."""
        rows, count = [], 0
        for line in self.lines:
            rows.append(_split(line, self.separator))
            if (count := count + len(rows[-1])) > most_cells:
                break
        return rows

    def changed(self, cells: Cells) -> "Sheet":
        """The other lines stay as they were written."""
        lines = self.lines + [""] * (
            max((row for row, _ in cells), default=0) + 1 - len(self.lines)
        )
        rows: dict[int, list[str]] = {}
        for (row, column), text in cells.items():
            own = rows[row] = rows.get(row) or _split(lines[row], self.separator)
            own += [""] * (column + 1 - len(own))
            own[column] = " ".join(text.split())
        for row, own in rows.items():
            width = len(_split(lines[row], self.separator))
            while len(own) > width and not own[-1]:
                own.pop()
            lines[row] = _joined(own, self.separator)
        return self._replace(lines=lines)


def sheets_in(
    content: bytes, source: str, separator: str | None = None, encoding: str | None = None
) -> list[Sheet]:
    """Of a workbook or of text. XML, JSON and other binary files are refused."""
    if is_workbook(content):
        book = Workbook(content, source)
        return [Sheet(name, book.text(name).split("\n")[:-1], "\t") for name in book.sheets]
    text = decode(content, source, encoding) if content else ""
    if re.match(r'\s*(<[?!A-Za-z]|\{\s*")', text):
        raise InputError(f"{source} is not laid out in cells.")
    found = separator or separator_of(text, None)
    if not separator and found not in text:  # as in a list of names, which has no numbers
        found = max("\t;,", key=text.count)
    return [Sheet("", text.removesuffix("\n").split("\n"), found)]


def _is_number(cell: str) -> bool:
    """Whether it would be read back as it is written."""
    try:
        return math.isfinite(value := float(cell)) and repr(value).removesuffix(".0") == cell
    except ValueError:
        return False


def content_of(sheets: list[Sheet], encoding: str | None = None) -> bytes:
    """Text, or an .xlsx workbook if the sheets have names."""
    if not sheets[0].name:
        try:
            return "".join(line + "\n" for line in sheets[0].lines).encode(encoding or "utf-8")
        except UnicodeEncodeError as error:
            letter = error.object[error.start]
            raise InputError(f"A cell holds {letter!r}, which {encoding} cannot.") from None
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        book.set_properties({"created": _UNDATED})
        for sheet in sheets:
            try:
                page = book.add_worksheet(sheet.name)
            except xlsxwriter.exceptions.XlsxInputError as error:
                raise InputError(f"{error} Rename that sheet in the workbook.") from None
            for i, row in enumerate(sheet.rows()):
                for j, cell in enumerate(row):
                    if _is_number(cell):
                        page.write_number(i, j, float(cell))
                    elif cell:
                        page.write_string(i, j, cell)
    return content.getvalue()


def rows_of_table(table: Table) -> list[list[str]]:
    """With a header that would be read as the same names, units and replicates."""
    names = (table.groups.get(name, name) for name in table.columns)
    header = [
        with_unit(name, table.units.get(own))
        for name, own in zip(names, table.columns, strict=True)
    ]
    columns = (
        ["" if text == "nan" else text for text in table.texts(own)] for own in table.columns
    )
    return [header, *map(list, zip(*columns, strict=True))]
