"""`--transpose`: a file's table with its rows and columns exchanged."""

import csv
import io
from dataclasses import replace
from itertools import zip_longest

from steadfit.core.errors import InputError, counted
from steadfit.io import limits
from steadfit.io.delimited import parse_tables
from steadfit.io.options import ReadOptions
from steadfit.io.rows import rows_in, separator_of
from steadfit.io.table import NoTableError, Table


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
    kept = [row for row in rows[full[0] : full[-1] + 1] if not row.is_comment]
    cells = [list(row.cells) for row in kept]
    if len(cells[0]) == len(cells[1]) - 1 and cells[0][0] and cells[1][-1]:
        cells[0].insert(0, "")  # the corner is left out
    for row in kept[1:] if separator == " " else ():
        if len(row.cells) != len(cells[0]):
            raise InputError(
                f"Line {row.line} of {source} has {len(row.cells)} cells, not {len(cells[0])}, so "
                "it is not clear which is missing. Write NaN in each gap."
            )
    limits.within(len(cells), limits.MOST_COLUMNS, "rows", source, "Leave out --transpose.")
    turned = io.StringIO()
    csv.writer(turned, delimiter="\t", lineterminator="\n").writerows(
        zip_longest(*cells, fillvalue="")
    )
    note = f"Read with rows and columns exchanged, so line 1 is the first column of {source}."
    if others := len(rows) - len(kept):
        note += f" Passed over {counted(others, 'line')} of titles or comments."
    # Numbers at the head of the rows are their names, if a name or nothing stands in the corner.
    is_named = kept[0].kinds[:1] != "v" or len(cells[0]) > len(kept[0].cells)
    is_series = is_named and all(row.n_values > row.width / 2 for row in kept)
    header = 1 if is_series and options.header != 0 else options.header and None
    own = replace(options, separator="\t", header=header)
    tables = parse_tables(turned.getvalue(), source, own)
    return [table._replace(as_curves=None).noted([note]) for table in tables]
