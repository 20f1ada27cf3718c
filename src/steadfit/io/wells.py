"""The names of a microplate's wells."""

import re
from collections.abc import Collection, Iterator, Sequence

Well = tuple[int, int]  # its row and its column, from zero

# Rows and columns, by the count of wells.
SHAPES = {6: (2, 3), 12: (3, 4), 24: (4, 6), 48: (6, 8), 96: (8, 12), 384: (16, 24), 1536: (32, 48)}
NAMES_WELLS = re.compile(
    r"(?i)(dest\w*[ _])?wells?([ _.]?(id|name|loc\w*|pos\w*))?|(plate )?position"
)
_COLUMN = re.compile(r"\d\d?(?:[.,]\d{1,20})?[Ee]\+?0{0,2}[01]|\d{1,3}(?:[.,]0{1,20})?")
_PREFIX = re.compile(r"X|(?i:col(umn)?\.?[ _]?)")
_WELL = re.compile(r"([A-Z]|A[A-F]) ?0*([1-9]\d?)", re.IGNORECASE)


def well_of(name: str) -> Well | None:
    """A1, a1 and A01 are the same."""
    found = _WELL.fullmatch(name.strip())
    if not found:
        return None
    letters = found[1].upper()
    return ord(letters[-1]) - ord("A") + 26 * (len(letters) - 1), int(found[2]) - 1


def plate_column(cell: str) -> int | None:
    """From 1, 01, 1.0, 1.00E+00, Col 1, or R's X1."""
    if cell[:1] in "XCc" and (found := _PREFIX.match(cell)):
        cell = cell[found.end() :]
    if not cell[:1].isdigit() or not (found := _COLUMN.fullmatch(cell)):
        return None
    number = float(found[0].replace(",", "."))
    return int(number) if number.is_integer() and 0 < number < 100 else None


def counts_in(cells: Sequence[str]) -> Iterator[dict[int, int]]:
    """Each run of cells that count upwards, as the plate's column from zero for each place.

    One cell of a run may be spoiled, if the count goes on beyond it.
    """
    numbers = [number if (number := plate_column(cell) or 0) <= 48 else 0 for cell in cells]
    run: dict[int, int] = {}
    for place, number in enumerate([*numbers, 0]):
        if run and not number and numbers[place + 1 : place + 2] == [run[place - 1] + 3]:
            number = run[place - 1] + 2
        if run and number <= run[place - 1] + 1:
            yield run
            run = {}
        if number:
            run[place] = number - 1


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
