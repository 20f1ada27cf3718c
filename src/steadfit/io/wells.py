"""The names of a microplate's wells."""

import re
from collections.abc import Collection

Well = tuple[int, int]  # its row and its column, from zero

# Rows and columns, by the count of wells.
SHAPES = {6: (2, 3), 12: (3, 4), 24: (4, 6), 48: (6, 8), 96: (8, 12), 384: (16, 24), 1536: (32, 48)}
NAMES_WELLS = re.compile(r"(?i)wells?([ _.]?(id|name|loc\w*|pos\w*))?|(plate )?position")
_WELL = re.compile(r"([A-Z]|A[A-F]) ?0*([1-9]\d?)", re.IGNORECASE)


def well_of(name: str) -> Well | None:
    """A1, a1 and A01 are the same."""
    found = _WELL.fullmatch(name.strip())
    if not found:
        return None
    letters = found[1].upper()
    return ord(letters[-1]) - ord("A") + 26 * (len(letters) - 1), int(found[2]) - 1


def plate_column(cell: str) -> int | None:
    """From 1, 01 or 1.0."""
    found = re.fullmatch(r"0?([1-9]\d?)(?:[.,]0+)?", cell)
    return int(found[1]) if found else None


def row_name(row: int) -> str:
    return f"{'A' * (row // 26)}{chr(ord('A') + row % 26)}"


def well_name(well: Well) -> str:
    return f"{row_name(well[0])}{well[1] + 1}"


def wells_in(text: str) -> list[Well]:
    """Of `A1`, `A1 A2` or the rectangle `A1:B3`. Empty for any other text."""
    if one := well_of(text):
        return [one]
    wells: list[Well] = []
    for part in re.split(r"[\s,;]+", re.sub(r"\s*[-:]\s*", ":", text.strip())):
        corners = [well_of(corner) for corner in part.split(":")]
        if len(corners) > 2 or None in corners:
            return []
        rows, columns = zip(*filter(None, corners), strict=True)
        across = range(min(columns), max(columns) + 1)
        wells += [(row, column) for row in range(min(rows), max(rows) + 1) for column in across]
    return wells


def fit_a_plate(wells: Collection[Well]) -> bool:
    """S1, T2 and X3 name samples, unless the other wells show a plate that large."""
    rows, columns = (max(places) + 1 for places in zip(*wells, strict=True))
    is_largest = columns > 24 or len({row for row, _ in wells}) > 16
    return columns <= 48 and (rows <= 16 or is_largest)
