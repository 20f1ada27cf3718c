"""--exclude: checks the rows and cells that it names, and finds them in a curve."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.kernel_source import Ints
from steadfit.core.names import spelling
from steadfit.core.rows import cells_in, wells_among
from steadfit.data.binding import Binding
from steadfit.data.curves import Mask
from steadfit.data.options import DataOptions, Excluded
from steadfit.io.table import Table

_Options = TypeVar("_Options", bound=DataOptions)
Fitted = Sequence[tuple[Table, Sequence[str]]]  # each table, with its columns that are fitted


class NoSuchPointError(InputError):
    """--exclude names these `items`, which are not among the points in hand."""

    def __init__(self, message: str, items: Iterable[int | tuple[int, str] | str] = ()) -> None:
        super().__init__(message)
        self.items = list(items)


def fitted_columns(table: Table, binding: Binding) -> list[str]:
    """Of one curve: its replicates, or else its response."""
    replicates = dict.fromkeys(cell.column for cell in cells_in(table.lines))
    return list(replicates) or sorted(binding.left.columns)


def column_meant(table: Table, column: str) -> str:
    """Its file and its table's name may go before it, as in `a.csv: run 2: y`."""
    replicates = (cell.column for cell in cells_in(table.lines))
    names = dict.fromkeys([*table.columns, *replicates])
    if column not in names:
        own = column.removeprefix(f"{table.source}: ").removeprefix(f"{table.name}: ")
        column = own if own in names else column
    return spelling(column, names, "--exclude", table.source)


def _spelled(excluded: Excluded, table: Table) -> Excluded:
    meant = {column: column_meant(table, column) for column in excluded.cells}
    items = ((item[0], meant[item[1]]) if isinstance(item, tuple) else item for item in excluded)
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


def _require(tables: Sequence[Table], excluded: Excluded, column: str = "") -> None:
    """The lines of this column, or the whole rows, must each be in one of the tables."""
    wanted = excluded.cells[column] if column else excluded.rows
    found = [_numbers(table, excluded) for table in tables]
    if len(absent := np.setdiff1d(wanted, np.concatenate([numbers for numbers, _ in found]))):
        numbers, noun = found[0]
        raise NoSuchPointError(
            f"--exclude names {noun} {absent[0]}, which holds no point of {tables[0].source}. "
            f"The points are on {noun}s {numbers[0]} to {numbers[-1]}.",
            ((row, column) if column else row for row in absent.tolist()),
        )


def _no_such_column(column: str, rows: Sequence[int], fitted: Fitted) -> InputError:
    names = dict.fromkeys(name for _, own in fitted for name in own)
    hint = suggestion(column, names)
    if any(column in table.columns for table, _ in fitted):
        first = f"{column} (1)"
        hint = f" Name one replicate, such as '{first}'." if first in names else ""
    return NoSuchPointError(
        f"--exclude names the column '{column}', which is not among those fitted here: "
        f"{listing(map(repr, names))}.{hint or ' Name one of these, or change --y.'}",
        ((row, column) for row in rows),
    )


def check_excluded(excluded: Excluded | None, fitted: Fitted) -> None:
    """A whole row must be in every table, and a cell in at least one."""
    if not excluded:
        return
    if wells := excluded.wells:
        raise NoSuchPointError(
            f"--exclude names the well {wells[0]}, but these are no endpoint plates with a layout. "
            "Give the numbers of lines, or leave the well out of the layout.",
            wells,
        )
    for table, _ in fitted if excluded.rows else ():
        _require([table], excluded)
    for column, rows in excluded.cells.items():
        tables = [table for table, names in fitted if column_meant(table, column) in names]
        if not tables:
            raise _no_such_column(column, rows, fitted)
        _require(tables, excluded, column)


def in_wells(table: Table, excluded: Excluded) -> Mask:
    """For the table of endpoint plates. A well with no plate is left out of every plate."""
    if others := [item for item in excluded if not isinstance(item, str)]:
        advice = 'Name wells, as in B7 or "B7 of Plate 2".'
        raise NoSuchPointError(f"Endpoint plates have no lines for --exclude. {advice}", others)
    places = [cell.column for cell in wells_among(table.lines)]
    known = {*places, *(place.partition(" ")[0] for place in places)}
    if absent := [well for well in excluded.wells if well not in known]:
        message = f"--exclude names {absent[0]}, but the wells are {listing(places, 3)}."
        raise NoSuchPointError(message, absent)
    wanted = set(excluded.wells)
    return np.array([bool({place, place.partition(" ")[0]} & wanted) for place in places])


def refuse_cells(excluded: Excluded | None, reason: str) -> None:
    for column, rows in excluded.cells.items() if excluded else ():
        raise NoSuchPointError(
            f"--exclude names a cell of the column '{column}', but {reason}. To leave out the "
            f"whole row, give {rows[0]} alone.",
            ((row, column) for row in rows),
        )


def for_curve(options: DataOptions, response: Sequence[str]) -> DataOptions:
    """For one of several curves, whose maker calls `check_excluded` for them all."""
    if not (excluded := options.exclude):
        return options
    return replace(options, exclude=Excluded(excluded, excluded.by_line, response))


def in_each(options: _Options, fitted: Fitted) -> list[_Options]:
    """For curves that are analysed one by one: each has the whole rows, and its own cells."""
    check_excluded(excluded := options.exclude, fitted)

    def own(table: Table, names: Sequence[str]) -> _Options:
        assert excluded
        items = (i for i in _spelled(excluded, table) if not isinstance(i, tuple) or i[1] in names)
        return replace(options, exclude=Excluded(items, excluded.by_line, names) or None)

    return [own(*curve) if excluded else options for curve in fitted]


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
