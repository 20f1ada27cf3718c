"""Cells that hold more than a number: a unit, as in 10 uM, or an error, as in 1.5 +/- 0.1."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar
from unicodedata import normalize

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.native import Floats
from steadfit.io.layout import LABEL
from steadfit.io.numbers import is_gap, is_number, limit_in, value_and_error
from steadfit.io.roles import ERRORS, TIME
from steadfit.io.table import Table, distinct
from steadfit.io.units import amount_in, factor, is_unit, name_and_unit

Parse = Callable[[Table, Sequence[str]], Floats]  # a text for each row, as numbers
_Parts = TypeVar("_Parts")

_NAMES_UNITS = re.compile(r"(?i)(.*?)[\W_]*(?:units?|einheit|unit\u00e9s?|uom)(?: \(\d+\))?")
_ENOUGH_TO_JUDGE = 50


def _stated_unit(table: Table, name: str) -> str:
    return table.units.get(name) or name_and_unit(name)[1]


def _taken_apart(
    table: Table, name: str, split: Callable[[str], _Parts | None]
) -> dict[int, _Parts]:
    """The cells that `split` knows, by row. None of them if the column is mostly other text."""
    cells, parts, n_words = table.cells[name], {}, 0
    for row in map(int, np.flatnonzero(np.isnan(table.columns[name]))):
        if (found := split(cells[row])) is not None:
            parts[row] = found
        elif cells[row] and not is_gap(cells[row]):
            n_words += 1
            if n_words > len(parts) + _ENOUGH_TO_JUDGE:
                return {}
    return parts if len(parts) + np.isfinite(table.columns[name]).sum() > n_words else {}


def _numbers(table: Table, texts: Mapping[int, str], parse: Parse) -> Floats:
    return parse(table, [texts.get(row, "") for row in range(table.n_rows)])


def _with_errors_apart(table: Table, parse: Parse) -> Table:
    columns, notes = {}, list(table.notes)
    for name, values in table.columns.items():
        columns[name] = values
        if name in table.cells and (parts := _taken_apart(table, name, value_and_error)):
            own = _numbers(table, {row: value for row, (value, _) in parts.items()}, parse)
            errors = _numbers(table, {row: error for row, (_, error) in parts.items()}, parse)
            other = distinct([*table.columns, f"{name} error"])[-1]
            columns |= {name: np.where(np.isnan(values), own, values), other: errors}
            notes.append(f"The numbers after \u00b1 in '{name}' are the column '{other}'.")
    return table._replace(columns=columns, notes=tuple(notes))


def _in_one_unit(table: Table, name: str, values: Floats, units: Sequence[str]) -> Table | None:
    """In the header's unit, else in the commonest. None if they measure different things."""
    given = [unit for unit in dict.fromkeys(units) if unit]
    stated = _stated_unit(table, name)
    stated = stated if factor(given[0], stated) else ""
    target = stated or Counter(filter(None, reversed(units))).most_common(1)[0][0]
    factors = {unit: ratio for unit in given if (ratio := factor(unit, target))}
    if len(factors) < len(given):
        return None
    scaled, of_row = values.copy(), np.array(units)
    for unit, ratio in factors.items():
        scaled[of_row == unit] *= float(ratio.numerator)
        scaled[of_row == unit] /= float(ratio.denominator)
    notes = [f"'{name}' is read as numbers in {target}."] if target != "%" else []
    bare = np.flatnonzero((of_row == "") & (np.abs(values) > 0))
    if len(bare) and not stated:
        scaled[bare] = np.nan
        notes.append(f"'{name}' has no unit on {table.name_rows(bare)}, which makes a gap.")
    table = table._replace(columns=table.columns | {name: scaled})
    if name in table.cells:  # a limit is converted later, and so takes its row's unit along
        pairs = zip(table.cells[name], units, strict=True)
        cells = [f"{c} {u}" if u and is_number(limit_in(c)[1]) else c for c, u in pairs]
        table = table._replace(cells={**table.cells, name: cells})
    return table._replace(units={**table.units, name: target}).remarked(*notes)


def _differing(table: Table, name: str, units: Sequence[str], outcome: str) -> Table:
    given = listing(filter(None, dict.fromkeys(units)), 6)
    return table.remarked(f"'{name}' has the units {given}, which do not convert. {outcome}")


def _with_amounts(table: Table, parse: Parse) -> Table:
    plain, names = table.numeric_names(), list(table.columns)
    for name in table.cells:
        parts = {} if LABEL.fullmatch(name) else _taken_apart(table, name, amount_in)
        if not parts:
            continue
        values = table.columns[name]
        stated = _stated_unit(table, name)
        units = [parts[row].unit if row in parts else "" for row in range(table.n_rows)]
        if (np.abs(values) > 0).sum() > len(parts) and not factor(max(units), stated):
            continue  # a few amounts among bare numbers stay gaps: 1 h may follow 30 minutes
        own = _numbers(table, {row: amount.number for row, amount in parts.items()}, parse)
        converted = _in_one_unit(table, name, np.where(np.isnan(values), own, values), units)
        if converted is None:
            table = _differing(table, name, units, "It stays text.")
            continue
        table, others = converted, [other for other in plain if other != name]
        if len(others) > 1 and name not in plain and table.units[name] != "%":
            is_ahead = names.index(name) < names.index(others[0])
            if not is_ahead or any(map(TIME.match, others)):
                table = table.remarked(f"Taken as a condition and not as a signal: '{name}'.")
                table = table._replace(auxiliary=(*table.auxiliary, name))
    return table


def _stem(name: str) -> str:
    return name.rstrip("0123456789 ()_").lower()


def _measured_in(table: Table, column: str, about: str) -> list[str]:
    """The numbers that a column of units speaks of, with their replicates and their errors."""
    numeric, names = table.numeric_names(), list(table.columns)
    place = names.index(column)
    owners = [name for name in numeric if name.lower() == about.lower()]
    if not owners and place and names[place - 1] in numeric:
        run = list(itertools.takewhile(numeric.__contains__, reversed(names[:place])))
        errors = list(itertools.takewhile(ERRORS.fullmatch, run[:-1]))
        last = run[len(errors)]
        is_series = _stem(last) != "column"
        return [n for n in run if n == last or (is_series and _stem(n) == _stem(last))] + errors
    return owners or [name for name in names[place + 1 : place + 2] if name in numeric]


def _as_units(cells: Sequence[str]) -> list[str]:
    """As they are meant: `um` beside `nM` is `uM`, and a stray word among units is none."""
    counts = Counter(cells)
    meant = {cell: "" if is_gap(cell) else normalize("NFKC", cell).rstrip(".") for cell in counts}
    is_molar = any(factor(unit, "M") for unit in meant.values())
    for cell, unit in meant.items():
        if is_molar and re.fullmatch(r"(?i)[mnpu\u03bc]m", unit):
            meant[cell] = f"{unit[0].lower()}M"
        elif counts[cell] == 1 and len(cells) > 3 and not is_unit(unit):
            meant[cell] = ""
    return [meant[cell] for cell in cells]


def _with_unit_columns(table: Table) -> Table:
    for column, cells in table.cells.items():
        about = _NAMES_UNITS.fullmatch(column[:80])
        if np.isfinite(table.columns[column]).any() or not (about or any(map(is_unit, cells[:5]))):
            continue
        runs = (cell for cell, _ in itertools.groupby(cells) if cell)
        if not about and not all(is_unit(cell) or is_gap(cell) for cell in runs):
            continue
        units = _as_units(cells) if about else ["" if is_gap(cell) else cell for cell in cells]
        given = sorted(set(units) - {""})
        # Under another header, A and C or M and F are groups. Only nM beside uM is surely a unit.
        are_units = len(given) > 1 and all(factor(unit, given[0]) for unit in given)
        if not given or not (about or are_units):
            continue
        for name in _measured_in(table, column, about[1] if about else ""):
            own = units if given[1:] else given * len(units)
            if not given[1:] and not _stated_unit(table, name):
                table = table._replace(units={**table.units, name: given[0]})
            else:
                converted = _in_one_unit(table, name, table.columns[name], own)
                outcome = f"Its numbers are left as they are: --by '{column}' keeps them apart."
                table = converted or (_differing(table, name, own, outcome) if given[1:] else table)
    return table


def with_amounts_read(table: Table, parse: Parse) -> Table:
    """Errors become columns of their own, and each column has one unit."""
    if not table.cells:
        return table
    return _with_unit_columns(_with_amounts(_with_errors_apart(table, parse), parse))
