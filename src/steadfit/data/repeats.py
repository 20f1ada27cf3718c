"""Columns that split a curve's rows into several curves: its repeats, and any that were pooled."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats, Ints
from steadfit.data.binding import Binding
from steadfit.data.curves import Repeats
from steadfit.data.labels import likeness_notes, numbered_labels
from steadfit.data.options import DataOptions
from steadfit.io.axes import first_values, is_named_as_x
from steadfit.io.numbers import is_gap
from steadfit.io.table import Table

_UNITS = (
    r"exp(t|er|eriment)?|repeat|bio(logical)?[ _.]?rep(licate)?|run|trial|session|batch|plate|day|"
    r"date|subj(ect)?|patient|donor|participant|volunteer|individual|animal|mouse|rat"
)
_NAMES_REPEAT = re.compile(rf"(?i)(({_UNITS})s?[ _.-]?){{1,2}}(n[or]\.?|num(ber)?|id|index|#)?")
_FEWEST_UNASKED = 3
_MOST_COLUMNS = 40  # beyond them, the table has a column for each curve
_POOLED = "none"


def is_named_as_repeat(name: str) -> bool:
    return bool(_NAMES_REPEAT.fullmatch(name[:40].strip()))


def repeat_columns(table: Table, given: Collection[str]) -> list[str]:
    """Those that count repeats, and so are neither x nor a signal unless they are `given` so.

    A day may as well be the x of a growth curve. It is not where doses recur on each day.
    """
    names = [name for name in table.columns if is_named_as_repeat(name) and name not in given]
    if not names:
        return []
    rest = [name for name in table.numeric_names() if name not in (*names, *table.auxiliary)]
    found = []
    for name in names if len(rest) > 1 else [name for name in names if not is_named_as_x(name)]:
        own, other = (first_values(table, column) for column in (name, (rest or [name])[0]))
        count, steps = len(np.unique(own)), len(np.unique(other))
        is_swept = (count < steps <= len(other) / 2) or is_named_as_x(rest[0]) if rest else False
        if 2 * count <= len(own) and rest and (not is_named_as_x(name) or (is_swept and steps > 3)):
            found.append(name)
    # Of a date and an animal, one must be left as x: that with more values.
    found.sort(key=lambda name: (name in table.origins, len(np.unique(table.columns[name]))))
    numeric = len(rest) + sum(name in table.numeric_names() for name in names)
    return found[: max(0, numeric - 2)]


def _blanks(names: Sequence[str]) -> list[int]:
    return [k for k, own in enumerate(names) if not own[:1].isdigit() and (not own or is_gap(own))]


def _labelled(table: Table, column: str) -> Repeats:
    """A label that stands once, above empty cells, is theirs too, as with merged cells."""
    names, owners = numbered_labels(table, column)
    is_labelled = ~np.isin(owners, _blanks(names))
    if is_labelled[0] and 1 < is_labelled.sum() == len(np.unique(owners[is_labelled])):
        owners = owners[np.maximum.accumulate(np.arange(len(owners)) * is_labelled)]
    return Repeats(column, names, owners)


def _n_spanning(owners: Ints, x: Floats) -> int:
    """The labels whose points run over half of the values of x, if most labels do."""
    ranks = np.unique(x, return_inverse=True)[1]
    low, high = np.full(owners.max() + 1, len(x)), np.full(owners.max() + 1, -1)
    np.minimum.at(low, owners, ranks)
    np.maximum.at(high, owners, ranks)
    count = np.count_nonzero(2 * (high - low) >= max(ranks.max(), 1))
    return int(count) if 2 * count >= np.count_nonzero(high >= 0) else 0


def _splitting(table: Table, used: Collection[str], rows: Ints, x: Floats) -> Iterator[Repeats]:
    """The unused columns that split these rows into curves over the same x."""
    names = table.columns if len(table.columns) <= _MOST_COLUMNS else [*table.cells][:_MOST_COLUMNS]
    for name in (name for name in names if name not in used and len(rows)):
        cells, values = table.cells.get(name), table.columns[name][rows]
        count = len(set(cells)) if cells else len(np.unique(values))
        if 1 < count <= (table.n_rows if cells else len(rows)) / 2:
            found = _labelled(table, name)
            if _n_spanning(found.owners[rows], x) > 1:
                yield found


def _unlabelled(repeats: Repeats, rows: Ints) -> Ints:
    return np.sort(rows[np.isin(repeats.owners[rows], _blanks(repeats.names))])


def _as_asked(table: Table, given: Any, rows: Ints) -> Repeats:
    if isinstance(given, str):
        column = table.require(given, "--repeat")
        found = _labelled(table, column)
    else:
        labels = np.asarray(given, object)
        if labels.shape != (table.n_rows,):
            raise InputError(
                f"repeat must name a column, or have a label for each of the {table.n_rows} "
                f"points, not the shape {labels.shape}."
            )
        texts = [f"{v:.15g}" if isinstance(v, float) else str(v) for v in labels]
        own = Table(table.source, {"repeat": np.full(len(texts), np.nan)}, {"repeat": texts})
        found = Repeats("repeat", *numbered_labels(own, "repeat"))
    if len(blank := _unlabelled(found, rows)):
        raise InputError(
            f"'{found.column}' does not say which repeat it is on {table.name_rows(blank)} of "
            f"{table.source}. Fill it in on every row, or leave these out with --exclude."
        )
    return found


def is_asked_for(options: DataOptions, table: Table) -> bool:
    given = options.repeat
    is_pooled = isinstance(given, str) and given.lower() == _POOLED and given not in table.columns
    return given is not None and not is_pooled


def repeats_in(
    table: Table,
    binding: Binding,
    used: Collection[str],
    options: DataOptions,
    rows: Ints,
    x: Floats,
) -> tuple[Repeats | None, dict[str, Repeats], list[Finding]]:
    """With the other columns that split the rows, and the notes. `x` is of these rows."""
    if binding.imaginary:
        if is_asked_for(options, table):
            raise InputError("--repeat is for real readings. Fit each repeat with --by.")
        return None, {}, []
    found, notes = list(_splitting(table, used, rows, x)), []
    named = [
        own
        for own in found
        if options.finds_repeats and is_named_as_repeat(own.column)
        if _n_spanning(own.owners[rows], x) >= _FEWEST_UNASKED and not len(_unlabelled(own, rows))
    ]
    # Where plates lie within days, it is the days that are independent.
    repeats = min(named, key=lambda own: len(own.names), default=None)
    if is_asked_for(options, table):
        repeats = _as_asked(table, options.repeat, rows)
    elif repeats:
        name = repeats.column
        message = (
            f"Each '{name}' is taken as an independent repeat, as with --repeat '{name}'. To pool "
            f"them add --repeat none, and to fit each apart --by '{name}'."
        )
        notes.append(Finding("repeats-found", message))
    if repeats and repeats.column in table.cells:
        notes += [Finding("file-note", n) for n in likeness_notes(repeats.column, repeats.names)]
    others = {own.column: own for own in found if not repeats or own.column != repeats.column}
    return repeats, others, notes
