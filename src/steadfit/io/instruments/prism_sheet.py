"""Prism's XY tables, whichever kind of file they come from."""

from collections.abc import Sequence
from typing import NamedTuple

from steadfit.core.errors import counted, listing
from steadfit.io.instruments.curves import Column, assemble
from steadfit.io.table import Table, distinct
from steadfit.io.units import name_and_unit

EXCLUDED = "excluded"
# What follows the mean. Under %CV, a file may hold either that or the standard deviation.
_STATISTICS = {
    "sd": ("SD",),
    "sdn": ("SD", "N"),
    "se": ("SEM",),
    "sen": ("SEM", "N"),
    "cv": ("spread",),
    "cvn": ("spread", "N"),
}


class DataSet(NamedTuple):
    title: str
    subcolumns: Sequence[Sequence[str]]


def not_xy(titles: Sequence[str]) -> list[str]:
    if not titles:
        return []
    count = counted(len(titles), "table")
    return [f"Passed over {count} of another kind than XY: {listing(map(repr, titles))}."]


def _y_columns(title: str, subcolumns: Sequence[Sequence[str]], layout: str) -> list[Column]:
    unit = name_and_unit(title)[1] if title.endswith("]") else ""
    if len(subcolumns) < 2:
        return [Column(title, texts, unit) for texts in subcolumns]
    if layout in ("replicates", "single"):
        return [
            Column(f"{title} {k}", texts, unit, group=title)
            for k, texts in enumerate(subcolumns, 1)
        ]
    mean, *others = subcolumns
    labels = dict(enumerate(_STATISTICS.get(layout, ())))
    return [Column(title, mean, unit)] + [
        Column(f"{title} {labels.get(k, f'error {k + 1}')}", texts, is_auxiliary=True)
        for k, texts in enumerate(others)
    ]


def xy_table(
    source: str,
    title: str,
    x: DataSet,
    ys: Sequence[DataSet],
    layout: str,
    row_titles: Sequence[str],
    is_dated: bool,
) -> Table:
    x_name = x.title or "X"
    x_values, *x_errors = x.subcolumns or [[]]
    columns = [Column(x_name, x_values, name_and_unit(x_name)[1])]
    titles = distinct([x_name, *(y.title or f"Data set {k}" for k, y in enumerate(ys, 1))])
    for name, y in zip(titles[1:], ys, strict=True):
        columns += _y_columns(name, y.subcolumns, layout)
    columns += [Column(f"{x_name} error", texts, is_auxiliary=True) for texts in x_errors]
    if any(row_titles):
        columns.append(Column("Row title", row_titles, is_auxiliary=True))
    n_excluded = sum(column.texts.count(EXCLUDED) for column in columns)
    notes = [f"Left out {counted(n_excluded, 'value')} excluded in Prism."] if n_excluded else []
    if is_dated:
        notes.append("x is the elapsed time, in the unit that is set in Prism.")
    return assemble(source, columns, None, title, notes)
