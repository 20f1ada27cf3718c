"""GraphPad Prism's XML files (.pzfx)."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from steadfit.core.errors import InputError
from steadfit.io.instruments.curves import finished
from steadfit.io.instruments.export import Export, Format
from steadfit.io.instruments.prism_sheet import EXCLUDED, DataSet, not_xy, xy_table
from steadfit.io.table import Table


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())


def _cell(element: Element) -> str:
    text = _text(element)
    return EXCLUDED if text and element.get("Excluded") in ("1", "true") else text


def _data_set(column: Element | None) -> DataSet:
    if column is None:
        return DataSet("", [])
    return DataSet(
        _text(column.find("{*}Title")),
        [[_cell(d) for d in part.findall("{*}d")] for part in column.findall("{*}Subcolumn")],
    )


def _root(export: Export) -> Element:
    if re.search("<!(?:DOCTYPE|ENTITY)", export.text):
        raise InputError(
            f"{export.source} declares a DOCTYPE or entities, which Prism's files never do. "
            "Save it from Prism again."
        )
    try:
        return ElementTree.fromstring(export.text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise export.damaged(f"its XML is broken ({error})") from None


def _read(export: Export) -> list[Table]:
    tables, others = [], []
    for sheet in _root(export):
        if sheet.tag.rpartition("}")[2] not in ("Table", "HugeTable"):
            continue
        title = _text(sheet.find("{*}Title")) or sheet.get("ID", "")
        if sheet.get("TableType", "XY") != "XY":
            others.append(title)
            continue
        row_titles = _data_set(sheet.find("{*}RowTitlesColumn")).subcolumns
        tables.append(
            xy_table(
                export.source,
                title,
                _data_set(sheet.find("{*}XColumn")),
                [_data_set(column) for column in sheet.findall("{*}YColumn")],
                sheet.get("YFormat", "replicates").lower(),
                row_titles[0] if row_titles else [],
                sheet.find("{*}XAdvancedColumn") is not None,
            )
        )
    return finished(export.source, tables, not_xy(others))


FORMATS = [
    Format(
        "GraphPad Prism",
        lambda export: export.head.lstrip().startswith("<") and "<GraphPadPrismFile" in export.head,
        _read,
    )
]
