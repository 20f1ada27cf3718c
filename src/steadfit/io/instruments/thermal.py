"""TA Instruments' text export: settings, which name the signals, then rows with no header."""

import re

from steadfit.io.instruments.curves import Column, assemble, finished, passed_over
from steadfit.io.instruments.export import Export, Format, marked_by, number
from steadfit.io.table import Table
from steadfit.io.units import name_and_unit

_COUNT = r"(?m)^Nsig([\t,;])\d"
_HOUSEKEEPING = re.compile(r"(?i).*(temperature|purge|pressure|time)")


def _read(export: Export) -> list[Table]:
    cells = export.rows(re.findall(_COUNT, export.head)[0])
    start = export.after("StartOfData", "StartOfData")
    labels = [row[-1] for row in cells[:start] if row and re.fullmatch(r"Sig\d+", row[0])]
    rows = {line: row for line, row in enumerate(cells[start:], start + 1) if row}
    if not labels:
        raise export.damaged("it names no signal")
    # A negative time marks an event, such as the end of a segment.
    readings = {line: row for line, row in rows.items() if not number(row[0]) < 0}
    columns = [
        Column(label, texts, name_and_unit(label)[1], bool(_HOUSEKEEPING.match(label)))
        for label, texts in zip(labels, export.columns(readings, len(labels)), strict=True)
    ]
    notes = passed_over(len(rows) - len(readings), "row", " of marks")
    return finished(export, [assemble(export, columns, list(readings), notes=notes)])


FORMATS = [Format("TA Instruments", marked_by(_COUNT, r"(?m)^Sig1.Time"), _read)]
