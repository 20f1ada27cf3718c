"""GraphPad Prism's XY tables, and the XML files (.pzfx) that hold them."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from steadfit.core.errors import counted, listing
from steadfit.io.instruments.curves import Column, assemble, finished, passed_over
from steadfit.io.instruments.export import Export, Format, is_value, marked_by, value
from steadfit.io.table import Table, distinct
from steadfit.io.units import name_and_unit

EXCLUDED = "excluded"
# What follows the mean. A %CV is held as a standard deviation, or is turned into one.
_STATISTICS = {
    "sd": ("SD",),
    "sdn": ("SD", "N"),
    "se": ("SEM",),
    "sen": ("SEM", "N"),
    "cv": ("SD",),
    "cvn": ("SD", "N"),
}


class DataSet(NamedTuple):
    title: str
    subcolumns: Sequence[Sequence[str]]


def not_xy(titles: Sequence[str]) -> list[str]:
    cause = f" of another kind than XY: {listing(map(repr, titles))}"
    return passed_over(len(titles), "table", cause)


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
    export: Export,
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
    return assemble(export, columns, None, title, notes)


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())


def _cell(element: Element) -> str:
    text = _text(element)
    return EXCLUDED if text and element.get("Excluded") in ("1", "true") else text


def _data_set(column: Element | None) -> DataSet:
    if column is None:
        return DataSet("", [])
    cells = [[_cell(d) for d in part.findall("{*}d")] for part in column.findall("{*}Subcolumn")]
    return DataSet(_text(column.find("{*}Title")), cells)


def _with_deviations(data_set: DataSet) -> DataSet:
    """From a %CV, which only the XML holds."""
    if len(data_set.subcolumns) < 2:
        return data_set
    means, spreads, *rest = data_set.subcolumns
    deviations = [
        repr(abs(value(mean)) * value(spread) / 100) if is_value(mean) and is_value(spread) else ""
        for mean, spread in zip(means, spreads, strict=False)
    ]
    return data_set._replace(subcolumns=[means, deviations, *rest])


def _read(export: Export) -> list[Table]:
    tables, others = [], []
    for sheet in export.xml():
        if sheet.tag.rpartition("}")[2] not in ("Table", "HugeTable"):
            continue
        title = _text(sheet.find("{*}Title")) or sheet.get("ID", "")
        if sheet.get("TableType", "XY") != "XY":
            others.append(title)
            continue
        x = _data_set(sheet.find("{*}XColumn"))
        ys = [_data_set(column) for column in sheet.findall("{*}YColumn")]
        layout = sheet.get("YFormat", "replicates").lower()
        if layout in ("cv", "cvn"):
            ys = list(map(_with_deviations, ys))
        row_titles, *_ = _data_set(sheet.find("{*}RowTitlesColumn")).subcolumns or [[]]
        is_dated = bool(re.search("(?i)date|time", sheet.get("XFormat", "")))
        tables.append(xy_table(export, title, x, ys, layout, row_titles, is_dated))
    return finished(export, tables, not_xy(others))


FORMATS = [Format("GraphPad Prism", marked_by(r"\A\s*<", "<GraphPadPrismFile"), _read)]
