"""The curves in an assay's long table: which column is x, and which columns tell them apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.kernel_source import Floats, Ints
from steadfit.data.assay_columns import (
    DILUTION,
    PLATES,
    READS,
    SAMPLE,
    count_levels,
    dose_among,
    is_incidental,
    is_label,
    parts_of,
)
from steadfit.data.labels import groups_in
from steadfit.data.repeats import is_named_as_repeat
from steadfit.data.well_tables import READING
from steadfit.io.table import Table


class Roles(NamedTuple):
    """What is known of a table's columns."""

    x: Sequence[str]  # as it was named, if it was
    labels: Sequence[str]  # that options name
    described: Sequence[str]  # those of the layout
    source: str  # of the layout, or else of the table


def _is_code(values: Floats) -> bool:
    """A few whole numbers that come again and again, as those of a read or an operator do."""
    levels = np.unique(values[np.isfinite(values)])
    return 8 * len(levels) <= len(values) and bool((levels == levels.round()).all())


def _guessed_x(
    table: Table, rows: Ints, numeric: Sequence[str], roles: Roles, are_standards: bool
) -> str | None:
    offered = [name for name in numeric if name in roles.described or not roles.described]
    offered.sort(key=lambda n: (count_levels(table, [n], rows) < 2, bool(DILUTION.fullmatch(n))))
    if are_standards and not roles.described:  # unknowns have readings, but no x
        offered.sort(key=lambda name: bool(np.isfinite(table.columns[name]).mean() > 0.9))
    # Rows that lack their concentrations are told so, and get no other x.
    empty = [name for name in table.numeric_names() if name not in (*numeric, *roles.labels)]
    return dose_among(table, [*offered, *empty]) or next(iter(offered), None)


def with_x_first(table: Table, rows: Ints, roles: Roles, are_standards: bool) -> Table:
    """For a fit of these rows, with the columns that only label them set aside."""
    aside = {*filter(is_label, table.columns), *roles.labels}
    numeric = [name for name in table.only(rows).numeric_names() if name not in aside]
    x = roles.x[0] if roles.x else _guessed_x(table, rows, numeric, roles, are_standards)
    whose = "standards" if are_standards else "samples"
    if x is None:
        raise InputError(
            f"{roles.source} has no numbers to use as x for the {whose}. Add a column or a grid "
            "called concentration."
        )
    if not count_levels(table, [x := table.require(x, "--x")], rows):
        raise InputError(
            f"The {whose} have no numbers in '{x}' of {roles.source}. Give each its concentration, "
            "or name the column that has them with --x."
        )
    idle = {n for n in numeric if count_levels(table, [n], rows) < 2 or DILUTION.fullmatch(n)}
    aside |= idle - {*table.groups}
    others = set(numeric) - aside - {x}
    codes = {name for name in others if _is_code(table.columns[name][rows])}
    if others - codes and not roles.described:
        aside |= codes
    aside = (aside | set(table.auxiliary)) - {x, READING}
    columns = {x: table.columns[x]} | table.columns
    return table._replace(columns=columns, auxiliary=tuple(n for n in columns if n in aside))


def _may_split(name: str) -> bool:
    is_repeat = PLATES.fullmatch(name) or is_named_as_repeat(name)
    return not (is_repeat or is_incidental(name) or name.lower() == "blank")


def samples_apart(
    table: Table, rows: Ints, x: Sequence[str], asked: Sequence[str], offered: Sequence[str]
) -> tuple[list[str], Ints, list[str]]:
    """The columns that split the curves, the rows of those curves, and notes.

    Any of the `offered` columns splits them, unless it would break curves into single doses.
    """
    with_x = rows[np.isfinite(table.columns[x[0]][rows])]

    def count(by: Sequence[str]) -> tuple[int, int]:
        parts = parts_of(table, by, with_x)
        return sum(count_levels(table, x, part) > 1 for part in parts), len(parts)

    by, notes = list(asked), []
    names = sorted(filter(_may_split, offered), key=lambda name: not SAMPLE.fullmatch(name))
    for name in (name for name in names if name not in asked):
        (curves, parts), (before, parts_before) = count([*by, name]), count(by)
        if parts == parts_before and not (name == names[0] and SAMPLE.fullmatch(name)):
            continue
        if curves >= before or READS.fullmatch(name):
            by.append(name)
        elif SAMPLE.fullmatch(name):
            notes.append(
                f"The values of '{name}' are fitted together, since on their own they have too few "
                f"values of '{x[0]}'."
            )
    groups = groups_in(table, by, rows)[0] if by else []
    idle = [group for group in groups if count_levels(table, x, group.rows) < 2]
    idle = idle if len(idle) < len(groups) else []
    if len(groups) - len(idle) > 1 and (added := [name for name in by if name not in asked]):
        notes.append(f"There is a curve for each {listing(map(repr, added))}.")
    if idle:
        titles = listing((f"'{group.title}'" for group in idle), 8)
        notes.append(f"Not fitted, having fewer than two values of '{x[0]}': {titles}.")
        rows = np.setdiff1d(rows, np.concatenate([group.rows for group in idle]))
    return by, rows, notes
