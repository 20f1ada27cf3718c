"""The decimal mark of a plate's readings."""

import math
import re
from collections.abc import Sequence

from steadfit.core.errors import InputError
from steadfit.io.numbers import decimal_mark, is_number, parse_column
from steadfit.io.plates.series import Pass

_GROUPED = re.compile(r"(?m)^-?[1-9]\d{0,2}(?:,\d{3})+$")
_POINTED = re.compile(r"(?m)^-?\d+\.\d+$")
_ODD = re.compile(r"[^-+0-9.,Ee\n]|[0-9]-")
_LOST_POINT = re.compile(r"-?[1-9]\d{3}")
_KEPT_POINT = re.compile(r"-?0\.\d{3}")


def mark_of(passes: Sequence[Pass], separator: str, source: str, is_vouched: bool) -> str | None:
    """None if each cell's point or comma is its decimal mark, as plate readers write them."""
    text = "\n".join("\n".join([*own.cells.values(), *own.at.values()]) for own in passes)
    if "," not in text:
        return None
    if not is_vouched:
        return decimal_mark(
            ((own.line, [*own.cells.values()]) for own in passes), separator, source
        )
    # These programs do not group digits, but a spreadsheet that saved the file again may have.
    if (comma := _GROUPED.search(text)) and (point := _POINTED.search(text)):
        raise InputError(
            f"{source} has numbers with points ({point[0]}) and with commas ({comma[0]}). "
            "Save it with one decimal mark and no thousands separator, or add --decimal."
        )
    return None


def _plain(cell: str, mark: str) -> str:
    """A number with the other mark is put in quotes, and so stays a gap."""
    cell = cell[:-1].strip() if cell.endswith("%") and is_number(cell[:-1].strip()) else cell
    if not is_number(cell):
        return cell
    number = float(parse_column([cell], mark)[0])
    return f"'{cell}'" if math.isnan(number) else repr(number)


def _has_lost_points(cells: Sequence[str]) -> bool:
    """A spreadsheet that groups by points reads 1.073 as 1073, and leaves 0.819 as text."""
    numbers = [cell for cell in cells if is_number(cell)]
    lost, kept = (sum(map(bool, map(own.fullmatch, numbers))) for own in (_LOST_POINT, _KEPT_POINT))
    return bool(lost) and kept > 5 and lost + kept == len(numbers)


def with_points(passes: list[Pass], mark: str | None, notes: list[str]) -> list[Pass]:
    """With each number as `float` would take it, but for a decimal comma."""
    mended = []
    by_name: dict[tuple[str, str], list[str]] = {}
    for own in passes:
        by_name.setdefault((own.plate, own.name), []).extend(own.cells.values())
    spoiled = {
        key for key, cells in by_name.items() if _has_lost_points(cells[:: len(cells) // 5000 + 1])
    }
    for own in passes:
        cells = own.cells
        if (own.plate, own.name) in spoiled:
            cells = {
                well: f"{cell[:-3]}.{cell[-3:]}" if _LOST_POINT.fullmatch(cell) else cell
                for well, cell in cells.items()
            }
        elif mark or _ODD.search("\n".join(cells.values())):
            cells = {
                well: _plain(cell, mark or ",."["," not in cell]) for well, cell in cells.items()
            }
        mended.append(own._replace(cells=cells))
    if spoiled:
        notes.append(
            "Readings from 1 upwards have lost their decimal point to a spreadsheet, as in 0.998 "
            "beside 1002. It is put back."
        )
    return mended
