"""How much a file may hold. Each limit is far above real use, and is checked before the work."""

from steadfit.core.errors import InputError

MOST_BYTES = 500_000_000
MOST_COLUMNS = 250_000
MOST_CELLS = 200_000_000
MOST_UNPACKED_BYTES = 400_000_000
MOST_SHEET_CELLS = 20_000_000  # from A1 to the last cell in use, since a sheet is held as a grid
# A sheet with more cells than this may have at most so many for each that holds something.
MOST_SPARSE_CELLS, MOST_SPARSENESS = 500_000, 50


def within(count: int, most: int, what: str, source: str, way_out: str) -> None:
    if count > most:
        raise InputError(f"{source} is over the limit of {most:,} {what}. {way_out}")
