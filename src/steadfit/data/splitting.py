"""The curves in tables: one for each response, and for each value of --by."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.options import several
from steadfit.data.binding import Binding, ModelLike, bind_to_table
from steadfit.data.exclusions import check_excluded, fitted_columns, for_curve, in_lines
from steadfit.data.options import DataOptions
from steadfit.data.points import chosen_rows, columns_aside, columns_named
from steadfit.data.replicates import Replicates
from steadfit.io.table import Table


class Curve(NamedTuple):
    """Whole rows that --where and --exclude leave out are gone from a part that --by makes."""

    table: Table
    binding: Binding
    options: DataOptions
    labels: dict[str, Any]  # what tells it from the others, for the table of results

    @property
    def name(self) -> str:
        return self.table.name or self.binding.response


def column_names(given: Any) -> list[str]:
    """From None, one name or several."""
    names = [] if given is None else several(given)
    if not all(isinstance(name, str | int) for name in names):
        raise InputError("With data, x and y are names of its columns. For arrays, leave out data.")
    return list(dict.fromkeys(map(str, names)))


def bindings_for(
    model: ModelLike, table: Table, x: Any, y: Any, options: DataOptions
) -> list[Binding]:
    """`x` and `y` each name columns, or are None."""
    x, y = column_names(x), column_names(y)
    return bind_to_table(model, table, x, y, columns_aside(options), options.parameters_named())


def split_by(
    table: Table, by: Sequence[str], options: DataOptions
) -> tuple[list[tuple[Table, dict[str, Any]]], DataOptions]:
    """Each part with its labels, and the options that are left to apply."""
    if not by:
        return [(table, {})], options
    for name in by:
        table.require(name, "--by")
    whole_rows = replace(for_curve(options, ()), range=None)
    rows = np.flatnonzero(chosen_rows(table, np.zeros(table.n_rows), whole_rows))
    groups: dict[tuple[str, ...], list[int]] = {}
    keys = list(zip(*map(table.texts, by), strict=True))
    for row in rows.tolist():
        groups.setdefault(keys[row], []).append(row)
    parts = []
    for key, members in groups.items():
        texts = dict(zip(by, key, strict=True))
        numbers = {name: table.columns[name][members[0]].item() for name in by}
        labels = {name: texts[name] if np.isnan(n) else n for name, n in numbers.items()}
        title = ", ".join(f"{name}={text}" for name, text in zip(by, key, strict=True))
        parts.append((table.only(np.array(members))._replace(name=title), labels))
    # The parts have lost the rows that are left out, and could no longer say their lines.
    excluded = options.exclude and in_lines(options.exclude, table.lines, table.positions)
    return parts, replace(options, where=None, exclude=excluded)


def tables_with(tables: Sequence[Table], y: Sequence[str]) -> list[Replicates]:
    """Of a file's several tables, --y chooses those that have the columns it names."""
    grouped = [Replicates(table) for table in tables]
    having = {g.view.source for g in grouped if y and set(y) <= set(g.view.columns)}
    return [g for g in grouped if g.view.source not in having or set(y) <= set(g.view.columns)]


def curves_in(
    tables: Sequence[Table],
    model: ModelLike,
    x: Sequence[str],
    y: Sequence[str],
    by: Sequence[str],
    options: DataOptions,
) -> list[Curve]:
    curves, fitted = [], []
    for replicates in tables_with(tables, y):
        table = replicates.view
        offered = replicates.offered([*x, *y])._replace(auxiliary=(*table.auxiliary, *by))
        bindings = bindings_for(model, offered, x, y, options)
        parts, rest = split_by(table, by, options)
        columns: set[str] = set()
        for part, labels in parts:
            for binding in bindings:
                has_siblings = part.name and len(bindings) > 1
                name = f"{part.name}: {binding.response}" if has_siblings else part.name
                own = replicates.stacked(part._replace(name=name), binding, columns_named(options))
                names = fitted_columns(own, binding) if options.exclude else []
                curves.append(Curve(own, binding, for_curve(rest, names), labels))
                columns.update(names)
        fitted.append((table, [name for name in table.columns if name in columns]))
    if not curves:
        raise InputError("No row is left to fit. Check --where and --exclude.")
    check_excluded(options.exclude, fitted)
    return curves
