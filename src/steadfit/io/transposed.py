"""`--transpose`: a file's table with its rows and columns exchanged."""

import csv
import io
import re
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.io import limits
from steadfit.io.axes import is_chosen
from steadfit.io.delimited import parse_tables
from steadfit.io.instruments.export import values
from steadfit.io.layout import SUMMARY
from steadfit.io.numbers import is_number
from steadfit.io.options import NO_HEADER, ReadOptions
from steadfit.io.rows import rows_in, separator_of
from steadfit.io.table import NoTableError, Table

COLOUR = re.compile(r"(?i)wave|wellenl|lambda|\u03bb|nm\b")
_READINGS_PER_TEXT = 10  # rows


def _are_named(rows: list[list[str]]) -> bool:
    """Whether the first cells are names, though they may be numbers.

    Below a number in the corner, readings would not run evenly in one direction.
    """
    if not is_number(rows[0][0]):
        return True
    side = values([row[0] for row in rows[1:]])
    steps, top = np.diff(side), np.diff(values(rows[0][:3]))
    if len(side) < 4 or len(top) < 2 or not ((steps > 0).all() or (steps < 0).all()):
        return False
    is_apart = not 0.2 * abs(top[1]) < top[0] * np.sign(top[1]) < 5 * abs(top[1])
    return bool(is_apart or is_chosen(side) or np.ptp(steps) < 0.2 * np.abs(steps).min())


def _names_the_side(rows: list[list[str]]) -> bool:
    """Whether the corner says wavelength, and the top row, such as of delays, cannot hold any."""
    top = values(rows[0][1:])
    is_wide = not 0 < 0.1 * np.fmax.reduce(top) < np.fmin.reduce(top)
    return bool(COLOUR.match(rows[0][0]) and is_wide and is_number(rows[1][0]))


def transposed_tables(text: str, source: str, options: ReadOptions) -> list[Table]:
    """Short lines above and below the table are titles. `--header` is the table's first line."""
    separator = options.separator or separator_of(text, options.decimal)
    try:
        rows = [row for row in rows_in(text, separator) if row.line >= (options.header or 0)]
    except csv.Error as error:
        raise InputError(f"{source} is not a text table ({error}).") from None
    sizes = [sum(map(bool, row.cells)) for row in rows]
    most = max(sizes, default=0)
    full = [k for k, size in enumerate(sizes) if 2 * size > most and not rows[k].is_comment]
    if len(full) < 2 or most < 2:
        raise NoTableError(f"{source} has no table of two rows and two columns to transpose.")
    while len(full) > 2 and SUMMARY.fullmatch(next(filter(None, rows[full[-1]].cells))):
        full.pop()
    kept = [row for row in rows[full[0] : full[-1] + 1] if not row.is_comment]
    first = min(next(k for k, cell in enumerate([*row.cells, "-"]) if cell) for row in kept)
    cells = [row.cells[first:] for row in kept]
    if len(cells[0]) == len(cells[1]) - 1 and cells[0][0] and cells[1][-1]:
        cells[0].insert(0, "")  # the corner is left out
    for row in kept[1:] if separator == " " else ():
        if len(row.cells) != len(cells[0]):
            raise InputError(
                f"Line {row.line} of {source} has {len(row.cells)} cells, not {len(cells[0])}, so "
                "it is not clear which is missing. Write NaN in each gap."
            )
    limits.within(len(cells), limits.MOST_COLUMNS, "rows", source, "Leave out --transpose.")
    if _names_the_side(cells):
        cells[0][0] = ""
    turned = io.StringIO()
    csv.writer(turned, delimiter="\t", lineterminator="\n").writerows(
        filter(any, zip_longest(*cells, fillvalue=""))
    )
    note = f"Read with rows and columns exchanged, so line 1 is the first column of {source}."
    if others := len(rows) - len(kept):
        note += f" Passed over {counted(others, 'line')} of titles, comments or totals."
    # Spectra may have rows of text above them, such as each sample's class.
    n_texts = sum(row.n_values <= row.width / 2 for row in kept)
    is_series = _are_named(cells) and n_texts <= len(kept) // _READINGS_PER_TEXT
    header = NO_HEADER if options.header == NO_HEADER else 1 if is_series else None
    own = replace(options, separator="\t", header=header)
    tables = parse_tables(turned.getvalue(), source, own)
    return [table._replace(as_curves=None).noted([note]) for table in tables]
