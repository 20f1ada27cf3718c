"""TA Instruments' text export: settings, which name the signals, then rows with no header."""

import re

from steadfit.io.instruments.curves import Column, assemble, finished, passed_over
from steadfit.io.instruments.export import Export, Format, marked_by, number
from steadfit.io.table import Table
from steadfit.io.units import name_and_unit

_HOUSEKEEPING = re.compile(r"(?i).*(temperature|purge|pressure|time)")


def _read(export: Export) -> list[Table]:
    labels = [text.strip() for text in re.findall(r"(?m)^Sig\d+\t(.*)", export.head)]
    start = export.after("StartOfData", "StartOfData")
    lines = enumerate(export.lines[start:], start + 1)
    rows = {line: text.split() for line, text in lines if text.strip()}
    # A negative time marks an event, such as the end of a segment.
    readings = {line: cells for line, cells in rows.items() if not number(cells[0]) < 0}
    columns = [
        Column(label, texts, name_and_unit(label)[1], bool(_HOUSEKEEPING.match(label)))
        for label, texts in zip(labels, export.columns(readings, len(labels)), strict=True)
    ]
    notes = passed_over(len(rows) - len(readings), "row", " of marks")
    return finished(export, [assemble(export, columns, list(readings), notes=notes)])


FORMATS = [Format("TA Instruments", marked_by(r"(?m)^Nsig\t\d", r"(?m)^Sig1\tTime"), _read)]
