"""--exclude: checks the rows and cells that it names, and finds them in a curve."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.kernel_source import Ints
from steadfit.core.names import spelling
from steadfit.core.rows import cells_in
from steadfit.data.binding import Binding
from steadfit.data.curves import Mask
from steadfit.data.options import DataOptions, Excluded
from steadfit.io.table import Table

Fitted = Sequence[tuple[Table, Sequence[str]]]  # each table, with its columns that are fitted


def fitted_columns(table: Table, binding: Binding) -> list[str]:
    """Of one curve: its replicates, or else its response."""
    replicates = dict.fromkeys(cell.column for cell in cells_in(table.lines))
    return list(replicates) or sorted(binding.left.columns)


def _meant(table: Table, column: str) -> str:
    replicates = (cell.column for cell in cells_in(table.lines))
    return spelling(column, dict.fromkeys([*table.columns, *replicates]), "--exclude", table.source)


def _spelled(excluded: Excluded, table: Table) -> Excluded:
    meant = {column: _meant(table, column) for column in excluded.cells}
    items = (item if isinstance(item, int) else (item[0], meant[item[1]]) for item in excluded)
    return Excluded(items, excluded.by_line, excluded.response)


def with_cells_spelled(options: DataOptions, table: Table) -> DataOptions:
    """As this table spells their columns."""
    return (
        replace(options, exclude=_spelled(options.exclude, table)) if options.exclude else options
    )


def _numbers(table: Table, excluded: Excluded) -> tuple[Ints, str]:
    if excluded.by_line and table.lines is not None:
        noun = getattr(table.lines[0], "noun", "line") if table.n_rows else "line"
        return table.lines.astype(np.int64), noun
    return np.arange(table.n_rows) if table.positions is None else table.positions, "row"


def _require(tables: Sequence[Table], excluded: Excluded, wanted: Sequence[int]) -> None:
    """Each must be in one of the tables."""
    found = [_numbers(table, excluded) for table in tables]
    if len(absent := np.setdiff1d(wanted, np.concatenate([numbers for numbers, _ in found]))):
        numbers, noun = found[0]
        raise InputError(
            f"--exclude names {noun} {absent[0]}, which holds no point of {tables[0].source}. "
            f"The points are on {noun}s {numbers[0]} to {numbers[-1]}."
        )


def _no_such_column(column: str, fitted: Fitted) -> InputError:
    names = dict.fromkeys(name for _, own in fitted for name in own)
    hint = suggestion(column, names)
    if any(column in table.columns for table, _ in fitted):
        first = f"{column} (1)"
        hint = f" Name one replicate, such as '{first}'." if first in names else ""
    return InputError(
        f"--exclude names the column '{column}', which is not among those fitted here: "
        f"{listing(map(repr, names))}.{hint or ' Name one of these, or change --y.'}"
    )


def check_excluded(excluded: Excluded | None, fitted: Fitted) -> None:
    """A whole row must be in every table, and a cell in at least one."""
    if not excluded:
        return
    for table, _ in fitted if excluded.rows else ():
        _require([table], excluded, excluded.rows)
    for column, rows in excluded.cells.items():
        tables = [table for table, names in fitted if _meant(table, column) in names]
        if not tables:
            raise _no_such_column(column, fitted)
        _require(tables, excluded, rows)


def refuse_cells(excluded: Excluded | None, reason: str) -> None:
    for column, rows in excluded.cells.items() if excluded else ():
        raise InputError(
            f"--exclude names a cell of the column '{column}', but {reason}. To leave out the "
            f"whole row, give {rows[0]} alone."
        )


def for_curve(options: DataOptions, response: Sequence[str]) -> DataOptions:
    """For one of several curves, whose maker calls `check_excluded` for them all."""
    if not (excluded := options.exclude):
        return options
    return replace(options, exclude=Excluded(excluded, excluded.by_line, response))


def in_lines(excluded: Excluded, lines: Ints | None, positions: Ints | None) -> Excluded:
    """By the lines of the file, if there is one. What is not among these rows is dropped."""
    if not excluded or excluded.by_line or lines is None:
        return excluded
    rows = range(len(lines)) if positions is None else positions.tolist()
    line = dict(zip(rows, map(int, lines), strict=True))
    cells = [
        (line[row], name) for name, own in excluded.cells.items() for row in own if row in line
    ]
    whole = [line[row] for row in excluded.rows if row in line]
    return Excluded([*whole, *sorted(cells)], True, excluded.response)


def left_out(table: Table, excluded: Excluded, binding: Binding | None = None) -> Mask:
    """What no maker of several curves has checked must lie in this one."""
    response = excluded.response
    if response is None:
        if binding is None:
            refuse_cells(excluded, "here a row counts as a whole")
        response = fitted_columns(table, binding) if binding else ()
        excluded = _spelled(excluded, table)
        check_excluded(excluded, [(table, response)])
    numbers = _numbers(table, excluded)[0]
    is_out = np.isin(numbers, excluded.rows)
    if cells := excluded.cells:
        replicates = np.array([cell.column for cell in cells_in(table.lines)])
        for column, rows in cells.items():
            is_own = replicates == column if len(replicates) else column in response
            is_out |= is_own & np.isin(numbers, rows)
    return is_out
