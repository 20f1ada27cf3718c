"""Horiba TCSPC (DataStation, DAS6, EzTime): counts by channel, under the width of a channel."""

import re

from steadfit.io.instruments.curves import Column, assemble, finished, passed_over, transposed
from steadfit.io.instruments.export import Export, Format, number
from steadfit.io.table import Table

_CALIBRATION = re.compile(
    r"(?im)^Time calibration[ \t:=,;]+(\d[\d.,]*(?:E[-+]?\d+)?)[ \t]*([pnuµm]?)s(?:ec)?/ch"
)
_HEADER = re.compile(r"(?im)^Chan(?:nel)?([\t,; ])")
_NANOSECONDS = {"p": 1e-3, "n": 1.0, "u": 1e3, "µ": 1e3, "m": 1e6, "": 1e9}
_NOT_A_DECAY = re.compile(r"(?i)prompt|irf|fit|resid|time")


def _item(export: Export, header: int, name: str) -> Table:
    names = [cell.strip() for cell in re.split(r"[\t,;]", export.lines[header]) if cell.strip()]
    names = names if len(names) > 1 else names[0].split()
    rows, lines = [], []
    for index in range(header + 1, len(export.lines)):
        line = export.lines[index].strip()
        if line[:1].isdigit():
            rows.append(re.split(r" *[\t;] *| +" if re.search(r"[\t;]|\d ", line) else ", *", line))
            lines.append(index + 1)
            export.require_width(index + 1, rows[-1], len(names))
        elif line:
            break
    if not rows:
        raise export.damaged(f"no counts follow line {header + 1}")
    channels, *counts = transposed(export.source, rows, len(names))
    has_decay = not all(map(_NOT_A_DECAY.match, names[1:]))
    columns = [Column(names[0], channels)]
    for label, texts in zip(names[1:], counts, strict=True):
        is_auxiliary = has_decay and bool(_NOT_A_DECAY.match(label))
        columns.append(Column(label, texts, "" if is_auxiliary else "counts", is_auxiliary))
    return assemble(export.source, columns, lines, name)


def _read(export: Export) -> list[Table]:
    tables, name, width, last_read = [], "", 0.0, 0
    stray = []
    for index, line in enumerate(export.lines):
        if line.startswith("Item name"):
            name = line.partition(":")[2].strip(" \t,;")
        elif found := _CALIBRATION.match(line):
            width = number(found[1]) * _NANOSECONDS.get(found[2].lower(), 0.0)
        elif _HEADER.match(line):
            table = _item(export, index, name)
            if width > 0:
                note = f"x is the channel number. A channel is {width:.7g} ns wide."
                table = table._replace(
                    settings={"channel_width": width}, notes=(note, *table.notes)
                )
            tables.append(table)
            last_read = last_read if table.lines is None else int(table.lines[-1])
        elif tables and index >= last_read and line.strip()[:1].isdigit():
            stray.append(index + 1)
    return finished(export.source, tables, passed_over(stray, "under no header"))


FORMATS = [
    Format(
        "Horiba TCSPC",
        lambda export: _CALIBRATION.search(export.head) and _HEADER.search(export.head),
        _read,
    )
]
