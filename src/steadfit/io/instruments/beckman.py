"""Beckman analytical ultracentrifuges: a description, a line of conditions, and one scan."""

import re

from steadfit.io.instruments.curves import Column, assemble, finished, transposed
from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table

_CONDITIONS = re.compile(
    r".*\n *(?P<kind>[RIPFW]) +(?P<cell>\d+) +(?P<celsius>-?[\d.,]+) +(?P<rpm>\d+)"
    r" +(?P<seconds>\d+) +[\d.,]+(?:E[-+ ]?\d+)? +[\d.,]+ +\d+ *\n".replace(" +", r"[ \t]+"),
    re.IGNORECASE,
)
_COLUMNS = {
    "R": ("Radius", "Absorbance", "SD"),
    "I": ("Radius", "Intensity", "Reference"),
    "P": ("Radius", "Fringes", "SD"),
    "F": ("Radius", "Fluorescence", "SD"),
    "W": ("Wavelength", "Signal", "SD"),
}


def _read(export: Export) -> list[Table]:
    scan = _CONDITIONS.match(export.head)
    lines = [k for k, line in enumerate(export.lines[2:], 3) if line.strip()]
    rows = [export.lines[line - 1].split() for line in lines]
    if not scan or not rows:
        raise export.damaged("it has no readings")
    width = min(max(len(rows[0]), 2), 3)
    for line, row in zip(lines, rows, strict=True):
        export.require_width(line, row, width)
    x_name, signal, third = _COLUMNS.get(scan["kind"].upper(), _COLUMNS["I"])
    x, y, *more = transposed(export.source, rows, width)
    columns = [Column(x_name, x, "cm" if x_name == "Radius" else "nm"), Column(signal, y)]
    columns += [Column(third, texts, is_auxiliary=True) for texts in more]
    note = (
        f"Line 2 gives the conditions: cell {scan['cell']}, {scan['celsius']} °C, "
        f"{scan['rpm']} rpm, after {scan['seconds'].lstrip('0') or 0} s."
    )
    return finished(export.source, [assemble(export.source, columns, lines, notes=[note])])


FORMATS = [Format("Beckman AUC scan", lambda export: _CONDITIONS.match(export.head), _read)]
