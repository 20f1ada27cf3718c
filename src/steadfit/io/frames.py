"""Data frames and mappings of columns as tables."""

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal
from enum import IntEnum
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.native import Floats
from steadfit.core.rows import IN_MEMORY
from steadfit.io.axes import is_chosen, is_ordered
from steadfit.io.censored import with_limits
from steadfit.io.columns import with_times
from steadfit.io.options import GUESSED
from steadfit.io.roles import TIME
from steadfit.io.table import (
    AXIS,
    Table,
    as_floats,
    complex_parts,
    distinct,
    imaginary_name,
    is_complex_array,
    kind_of_name,
)
from steadfit.io.times import GAPS, RETYPE, SECONDS, Times, typed_times
from steadfit.io.units import factor, name_and_unit

_TAKEN = "data must be a file's path, a data frame or a dict of columns"
_UNNAMED = "index"
_PLAINLY_X = re.compile(r"x|t|(?i:(elapsed[ _])?time|zeit|elapsed)([ _/]\w{1,7})?")
_PREDICTOR = re.compile(
    r"(?i)(second|minute|hour|day|week|month|year|age|delay|tau|channel|pressure|voltage|potential|"
    r"energy|angle|distance|position|depth|radius|field|substrate|ligand)s?(\b|_)"
)
_LABEL = re.compile(
    r"(?i)(.*[\W_])?(id|name|label|sample|well|compound|subject|run|batch|plate|rep(licate)?|"
    r"group|index|row|n[or]\.?|#|unnamed: 0)([\W_]*(id|n[or]\.?|number))?"
)
_EXACT = 10**15  # a longer whole number is a label that a double would round


def _title(key: Any) -> str:
    return " ".join(map(str, key)).strip() if isinstance(key, tuple) else str(key)


def _parts(data: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """The index, where it is of pandas, and the named columns."""
    if names := getattr(getattr(data, "dtype", None), "names", None):
        return None, [(name, data[name]) for name in names]
    if isinstance(data, Mapping):
        return None, list(data.items())
    if hasattr(data, "iloc") and data.ndim == 1:
        return data.index, [("y" if data.name is None else data.name, data)]
    if hasattr(data, "iloc") and hasattr(data.index, "nlevels"):
        return data.index, list(data.items())
    if hasattr(data, "column_names"):  # a table or a batch of Arrow
        return None, list(zip(data.column_names, data.columns, strict=True))
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise InputError(
            f"Cannot take this {type(data).__name__} as a table, since its rows are yet to be "
            "computed. Give the result of its collect() or compute()."
        )
    if not isinstance(frame, nw.DataFrame):
        raise InputError(f"{_TAKEN}, not {type(data).__name__}.")
    return None, [(column.name, column.to_native()) for column in frame.iter_columns()]


def _texts(values: Any, array: np.ndarray) -> list[str] | None:
    """None for a column of plain numbers."""
    is_long = array.dtype.kind in "iu" and len(array) and np.abs(array).max() >= _EXACT
    if array.dtype.kind in "fiu" and not is_long:
        return None
    items = values if isinstance(values, list | tuple) else array
    return [
        "" if text in GAPS and not isinstance(item, str) else text
        for item, text in zip(items, map(str, items), strict=True)
    ]


def _written(given: Mapping[str, Any], labels: tuple[str, ...]) -> tuple[Table, dict[str, Times]]:
    """With its times, which are text in the table, as the `labels` are."""
    columns, imaginary, cells, timed = {}, {}, {}, {}
    for name, values in given.items():
        if (array := np.asarray(values)).ndim != 1:
            raise InputError(
                f"The column '{name}' must be one list of values, not of shape {array.shape}."
            )
        if times := typed_times(array if array.dtype.kind in "fiub" else values, f"'{name}'"):
            timed[name] = times
        if is_complex_array(array) and name not in labels:
            columns[name], imaginary[imaginary_name(name)] = complex_parts(values, name)
            continue
        is_text = times or name in labels
        columns[name] = np.full(len(array), np.nan) if is_text else as_floats(values, name)
        if texts := _texts(values, array):
            cells[name] = texts
        elif is_text:
            cells[name] = [f"{value:.15g}" for value in array.tolist()]
    if len({len(column) for column in columns.values()}) > 1:
        lengths = listing(f"{name} has {len(column)}" for name, column in columns.items())
        raise InputError(f"The columns differ in length: {lengths}. Pad the short ones with NaN.")
    aside = tuple(imaginary)
    return Table(IN_MEMORY, columns | imaginary, cells, auxiliary=aside, levels=labels), timed


def _levels(index: Any, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Without plain row numbers, and without a level that is a column too."""
    levels = {}
    for k, key in enumerate(() if index is None else index.names):
        values = index.get_level_values(k)
        if key is not None:
            levels[_title(key)] = values
        elif values.dtype.kind not in "iu" or not np.array_equal(values, range(len(values))):
            unnamed = _UNNAMED if index.nlevels == 1 else f"level_{k}"
            levels[distinct([*columns, unnamed])[-1]] = values
    return {name: values for name, values in levels.items() if name not in columns}


def _is_predictor(name: str) -> bool:
    """By its name."""
    is_named = AXIS.match(name) or TIME.match(name) or _PREDICTOR.match(name)
    return bool(is_named or factor(name_and_unit(name)[1] or name, SECONDS))


def _is_plainly_x(name: str) -> bool:
    return bool(_PLAINLY_X.fullmatch(name_and_unit(name)[0]))


class _Claim(IntEnum):
    """Of a level of the index to be x."""

    NONE, FLOATS, NAMED, TIMES, PLAIN = range(5)


def _claim(table: Table, name: str, values: Any) -> _Claim:
    numbers = table.columns[name]
    if len(np.unique(numbers[np.isfinite(numbers)])) < 2:
        return _Claim.NONE
    if _is_plainly_x(name):
        return _Claim.PLAIN
    if name in table.units:
        return _Claim.TIMES
    if _is_predictor(name):
        return _Claim.NAMED
    has_floats = all(isinstance(v, float | np.floating | Decimal) for v in np.asarray(values)[:100])
    return _Claim.FLOATS if has_floats and not _is_label(name) else _Claim.NONE


def _is_label(name: str) -> bool:
    return name != _UNNAMED and bool(_LABEL.fullmatch(name))


def _was_set(table: Table, name: str) -> bool:
    values = table.columns[name]
    return _is_predictor(name) and is_chosen(np.unique(values[np.isfinite(values)]))


def _x_among_levels(table: Table, levels: Mapping[str, Any], signals: Sequence[str]) -> str:
    """Of equal claims the innermost. Time or doses in a column beat all but a name like time."""
    claims = {name: _claim(table, name, levels[name]) for name in reversed(list(levels))}
    has_x = signals[1:] and (any(map(_is_plainly_x, signals)) or _was_set(table, signals[0]))
    least = _Claim.PLAIN if has_x else _Claim.FLOATS
    return max((n for n in claims if claims[n] >= least), key=claims.__getitem__, default="")


def _x_among_times(table: Table, timed: Sequence[str], signals: Sequence[str]) -> str:
    """Dates ahead of a dose only say when it was given."""
    if not timed or len(signals) < 2:
        return next(iter(timed), "")
    names, name = list(table.columns), timed[0]
    is_time = name not in table.origins or _is_plainly_x(name)
    has_rival = any(map(_is_plainly_x if is_time else AXIS.match, signals))
    leads = _is_plainly_x(name) or names.index(name) < names.index(signals[0])
    return name if leads and not has_rival else ""


def _is_even(values: Floats) -> bool:
    steps = np.diff(values)
    return bool(len(steps) > 1 and steps[0] and np.allclose(steps, steps[0], 1e-3, 0))


def _may_be_x(table: Table, name: str, signals: Sequence[str]) -> bool:
    """Whether an index of whole numbers, as `frame[::10]` leaves one, could be times instead."""
    numbers = table.columns[name]
    is_rising = (np.diff(numbers) > 0).all()
    if _is_label(name) or table.is_code(name):
        return False
    if not (is_rising or (name != _UNNAMED and is_ordered(numbers))):
        return False
    if len(signals) == 1:
        return True
    has_x = any(map(_is_plainly_x, signals)) or sum(map(_is_predictor, signals)) == 1
    if has_x or is_chosen(table.columns[signals[0]]):
        return False
    if name != _UNNAMED or (numbers != numbers.round()).any():
        return True
    has_steps = numbers[-1] - numbers[0] >= len(numbers)
    are_alike = kind_of_name(signals[0]) == kind_of_name(signals[1])
    is_sparse = numbers[-1] - numbers[0] > 4 * len(numbers) and is_chosen(numbers)
    return bool(has_steps and (are_alike or is_sparse or _is_even(numbers)))


def _with_x(table: Table, levels: Mapping[str, Any], twins: Sequence[str]) -> Table:
    """Of the index and the times, the one that is x comes first, and the others are set aside.

    `twins` are columns that are in the index too.
    """
    timed = [name for name in table.columns if name in table.units and name not in levels]
    codes = [name for name in table.cells if not _is_predictor(name) and table.is_code(name)]
    aside = {*levels, *timed, *codes}
    signals = [name for name in table.numeric_names() if name not in aside]
    x = _x_among_levels(
        table,
        {n: table.columns[n] for n in twins if n in timed or _is_predictor(n)} | dict(levels),
        signals,
    )
    x = x or _x_among_times(table, timed, signals)
    unsure = [name for name in levels if not x and signals and _may_be_x(table, name, signals)]
    if len(signals) == len(unsure) == 1 and unsure != [_UNNAMED]:
        x = unsure.pop()
    return table._replace(
        columns=({x: table.columns[x]} if x else {}) | table.columns,
        auxiliary=tuple(name for name in table.columns if name in aside and name != x),
        levels=(*levels, *timed),
        unsure_x=next(iter(unsure), ""),
    )


def with_seconds(table: Table, timed: Mapping[str, Times]) -> Table:
    """With these columns as numbers, and notes of their unit and origin."""
    return table._replace(
        columns=table.columns | {name: times.seconds for name, times in timed.items()},
        units={**table.units, **dict.fromkeys(timed, SECONDS)},
        origins={
            **table.origins,
            **{n: times.origin for n, times in timed.items() if times.origin},
        },
    ).remarked(*(times.note(name) for name, times in timed.items()))


def _for_curves(table: Table, levels: Mapping[str, Any], timed: Mapping[str, Times]) -> Table:
    numbers = {
        name: as_floats(values, name) for name, values in levels.items() if name not in timed
    }
    texts = {name: cells for name, cells in table.cells.items() if name not in timed}
    try:  # times that are still text
        read = with_times(table._replace(columns=table.columns | numbers, cells=texts), GUESSED)
    except InputError as error:
        raise InputError(f"{error} {RETYPE}") from None
    return with_seconds(read._replace(cells=table.cells, auxiliary=()), timed)


def table_of(data: Any) -> Table:
    """From a mapping of columns, a data frame, a pandas Series or a structured array.

    Times and an index are numbers for curves, and only labels for samples.
    """
    index, pairs = _parts(data)
    names = [_title(key) for key, _ in pairs]
    if not names:
        raise InputError(f"{_TAKEN}, not an empty table.")
    if twice := [name for name, own in zip(names, distinct(names), strict=True) if name != own]:
        raise InputError(
            f"Cannot take this {type(data).__name__} as a table, since several columns are called "
            f"'{twice[0]}'. Give each its own name."
        )
    columns = {name: values for name, (_, values) in zip(names, pairs, strict=True)}
    levels = _levels(index, columns)
    table, timed = _written(levels | columns, tuple(levels))
    twins = [name for name in map(_title, () if index is None else index.names) if name in columns]
    if not table.n_rows or not (table.cells or twins):
        return table
    curves = with_limits(_for_curves(table, levels, timed))
    return table._replace(as_curves=_with_x(curves, levels, twins))
