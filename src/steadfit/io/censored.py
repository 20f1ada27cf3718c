"""Cells that give a limit in place of a reading: `<0.1`, `>3.5`, an overflow, or BLQ."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.kernel_source import Floats
from steadfit.io.numbers import is_gap, is_number, limit_in, parse_column
from steadfit.io.roles import ERRORS
from steadfit.io.table import AXIS, Limits, Table, as_floats, kind_of_name
from steadfit.io.units import Amount, amount_in, factor, name_and_unit

_ENOUGH_TO_JUDGE = 50
_ALIKE = 2.0  # times a column's largest reading: another's, if they are of one instrument


def _amount(text: str) -> Amount | None:
    return Amount(text, "") if is_number(text) else amount_in(text)


def _number(text: str, readings: Floats, decimal: str | None) -> float:
    """Where 1,000 could be one or a thousand, it is the one nearer to the column's readings."""
    found = [float(parse_column([text], mark)[0]) for mark in decimal or ".,"]
    found, sizes = [value for value in found if math.isfinite(value)], np.abs(readings)
    if len(set(found)) < 2 or not (sizes > 0).any():
        return next(iter(found), math.nan)
    return min(found, key=lambda value: np.abs(np.log(sizes[sizes > 0] / abs(value))).min())


def _stated(table: Table, name: str, amount: Amount, decimal: str | None) -> float:
    """In the column's unit. NaN if it does not convert."""
    value = _number(amount.number, table.columns[name], decimal)
    unit = table.units.get(name) or name_and_unit(name)[1]
    if amount.unit and unit:
        return value * float(factor(amount.unit, unit) or math.nan)
    return value


def _limits_of(table: Table, name: str, decimal: str | None) -> Limits | None:
    """As the cells state them. A word has a side, and no value yet."""
    cells, is_number_there = table.cells[name], np.isfinite(table.columns[name])
    is_text = not is_number_there.any()
    if is_text and not all(map(is_gap, itertools.islice(filter(None, cells), _ENOUGH_TO_JUDGE))):
        return None
    limits, known = Limits.none(table.n_rows), dict[str, tuple[float, int]]()
    for row in np.flatnonzero(~is_number_there).tolist():
        if (cell := cells[row]) not in known:
            side, rest = limit_in(cell)
            amount = _amount(rest) if side else None
            value = _stated(table, name, amount, decimal) if amount else math.nan
            known[cell] = value, 0 if math.isnan(value) and re.match(r"[-+.,\d]", rest) else side
        limits.value[row], limits.side[row] = known[cell]
    # Without any number, <18 beside >65 are the names of groups.
    are_labels = is_text and (np.ptp(limits.side) > 1 or table.words(name))
    return limits if limits.side.any() and not are_labels else None


def _is_measured(values: Floats) -> bool:
    """Not so for a dose, a dilution or a count of rows."""
    values = values[np.isfinite(values)]
    levels = np.unique(values)
    steps = np.diff(levels)
    return 2 * len(levels) > len(values) > 2 and not np.allclose(steps, steps[:1])


def _series(table: Table, name: str) -> list[str]:
    """A column, with its replicates and those named like it, such as a plate's other wells."""
    group, kind = table.groups.get(name, name), kind_of_name(name)
    signals = [other for other in list(table.columns)[1:] if other not in table.auxiliary]
    alike = (n for n in signals if kind_of_name(n) == kind or table.groups.get(n) == group)
    return [name, *(n for n in alike if table.units.get(n) == table.units.get(name))]


def _extreme(table: Table, names: Sequence[str], side: int) -> float:
    """A zero, as before a dose, is typed and not measured."""
    values = np.concatenate([side * table.columns[name] for name in names])
    return side * float(values[np.isfinite(values) & (values != 0)].max(initial=-math.inf))


def _implied(table: Table, name: str, side: int) -> tuple[float, str]:
    """The limit behind a word, and where it comes from. No reading lies beyond the true one."""
    # A reader has one ceiling, but each analyte has its own floor.
    is_alone = side < 0 and math.isfinite(_extreme(table, [name], side))
    names = [name] if is_alone else _series(table, name)
    value = _extreme(table, names, side)
    stated = [table.limits[n] for n in names if n in table.limits]
    ends = side * np.concatenate([own.value[own.side == side] for own in stated])
    if np.isfinite(ends).any():
        # Of several ceilings the lowest holds for all, and of several floors the highest.
        return side * float(np.nanmin(ends)), "the limit that other cells state"
    for other in list(table.columns)[1:] if side > 0 and math.isfinite(value) else ():
        is_signal = not (other in table.auxiliary or AXIS.match(other) or ERRORS.fullmatch(other))
        if is_signal and table.units.get(other) == table.units.get(name):
            most = _extreme(table, [other], side)
            is_near = value < most <= _ALIKE * _extreme(table, names, side)
            value = most if is_near and _is_measured(table.columns[other]) else value
    return value, f"the {'largest' if side > 0 else 'smallest'} reading"


def _with_words_placed(table: Table) -> Table:
    limits, notes, known = {}, dict[tuple[int, float, str], str](), dict[Any, tuple[float, str]]()
    for name, own in table.limits.items():
        values, sides = own.value.copy(), own.side.copy()
        for side in (-1, 1):
            if not len(rows := np.flatnonzero((sides == side) & np.isnan(values))):
                continue
            key = (
                kind_of_name(name) if side > 0 else name,
                table.groups.get(name),
                table.units.get(name),
                side,
            )
            value, origin = known[key] = known.get(key) or _implied(table, name, side)
            if math.isfinite(value):
                values[rows] = value
                notes.setdefault((side, value, origin), table.cells[name][rows[0]][:20])
            else:
                sides[rows] = 0
        if sides.any():
            limits[name] = Limits(values, sides)
    return table._replace(limits=limits).remarked(
        *(
            f"{word!r} is taken as {'above' if side > 0 else 'below'} {value:g}, {origin}. If the "
            f"limit is another, write it in those cells, as in {'>' if side > 0 else '<'}{value:g}."
            for (side, value, origin), word in notes.items()
        )
    )


def with_stated_limits(table: Table, decimal: str | None = None) -> Table:
    """Enough to tell which columns hold readings. A word has no value yet."""
    found = {n: _limits_of(table, n, decimal) for n in table.cells if n in table.columns}
    return table._replace(limits={name: own for name, own in found.items() if own is not None})


def with_limits(table: Table, decimal: str | None = None) -> Table:
    """With the limits that its cells give. It comes after the columns have their final units."""
    curves = table.as_curves and with_limits(table.as_curves, decimal)
    if not table.cells or table.limits or not table.n_rows:
        return table._replace(as_curves=curves) if curves else table
    return _with_words_placed(with_stated_limits(table, decimal)._replace(as_curves=curves))


def has_limits(values: Any) -> bool:
    """Whether a list or an array of any shape has a text in it that gives a limit."""
    if isinstance(values, str):
        return bool(limit_in(values.strip())[0])
    if isinstance(values, list | tuple):
        return not set(map(type, values)) <= {float, int} and any(map(has_limits, values))
    if hasattr(values, "iloc"):
        values = np.asarray(values)
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    is_text = kind in ("O", "U", "T") or str(getattr(values, "dtype", "")) == "String"
    return is_text and has_limits(np.asarray(values).tolist())


def with_limits_from(table: Table, names: Sequence[str], values: Any) -> Table:
    """With the limits among `values`, from which these columns were made."""
    if not has_limits(values):
        return table
    items = np.asarray(values, object).ravel()
    cells = [item.strip() if isinstance(item, str) else "" for item in items]
    own = with_limits(Table(table.source, {"y": as_floats(items, "y")}, {"y": cells}))
    limits = {name: found for name in names for found in own.limits.values()}
    return table._replace(limits=limits).remarked(*own.notes)
