"""Exports with a column for each channel: Aviv, Beckman, Horiba and JASCO."""

import re

from steadfit.io.instruments.curves import Column, assemble, finished, stray_lines
from steadfit.io.instruments.export import Export, Format, is_value, marked_by, number
from steadfit.io.instruments.jcamp import axis
from steadfit.io.table import Table
from steadfit.io.units import name_and_unit

_AVIV_AXES = {
    "wavelength": ("Wavelength", "nm"),
    "temperature": ("Temperature", "°C"),
    "kinetics": ("Time", "s"),
    "titration": ("Concentration", "M"),
    "ph": ("pH", ""),
}

_BECKMAN_CONDITIONS = re.compile(
    r".*\n *(?P<kind>[RIPFW]) +(?P<cell>\d+) +(?P<celsius>-?[\d.,]+) +(?P<rpm>\d+)"
    r" +(?P<seconds>\d+) +[\d.,]+(?:E[-+ ]?\d+)? +[\d.,]+ +\d+ *\n".replace(" +", r"[ \t]+"),
    re.IGNORECASE,
)
_BECKMAN_COLUMNS = {
    "R": ("Radius", "Absorbance", "SD"),
    "I": ("Radius", "Intensity", "Reference"),
    "P": ("Radius", "Fringes", "SD"),
    "F": ("Radius", "Fluorescence", "SD"),
    "W": ("Wavelength", "Signal", "SD"),
}

_CALIBRATION = r"(?im)^Time calibration[ \t:=,;]+(\d[\d.,]*(?:E[-+]?\d+)?)[ \t]*([pnuµm]?)s(ec)?/ch"
_HORIBA_HEADER = r"(?im)^Chan(?:nel)?[\t,; ]"
_NANOSECONDS = {"p": 1e-3, "n": 1.0, "u": 1e3, "µ": 1e3, "m": 1e6, "": 1e9}
_NOT_A_DECAY = re.compile(r"(?i)prompt|irf|fit|resid|time")

_JASCO_X = r"(?m)^XUNITS([\t,;])"
_JASCO_DATA = r"XYDATA|Channel ?\d"
_JASCO_VOLTAGE = "HT"

_Rows = dict[int, list[str]]  # the cells of each line


def _aviv_set(export: Export, name: str, rows: _Rows) -> Table:
    if len(rows) < 2:
        return assemble(export, [Column("X", [])], None, name)
    names = rows.pop(top := min(rows))
    x, *others = export.columns(rows, len(names))
    if names[0] != "X" or not others:
        raise export.damaged(f"line {top} does not name the columns")
    kind = re.search(r"(?m)^Experiment Type *: *(\w+)", export.head)
    x_name, x_unit = _AVIV_AXES.get(kind[1].lower() if kind else "", ("X", ""))
    signal = "CD_Signal" if "CD_Signal" in names else names[1]
    columns = [
        Column(label, texts, "mdeg" if label in ("CD_Signal", "CD_Error") else "", label != signal)
        for label, texts in zip(names[1:], others, strict=True)
    ]
    return assemble(export, [Column(x_name, x, x_unit), *columns], list(rows), name)


def _aviv(export: Export) -> list[Table]:
    """CD: a summary, then one or more sets of data, then the configuration."""
    sets: list[tuple[str, _Rows]] = []
    name, is_open = "", False
    for line, text in enumerate(export.lines, 1):
        if text.startswith("$MDCNAME"):
            name = text.partition(":")[2].strip()
        elif text.startswith("$MDCDATA"):
            sets.append((name, {}))
            name, is_open = "", True
        elif text.startswith("$ENDDATA"):
            is_open = False
        elif is_open and text.strip():
            sets[-1][1][line] = text.split()
    if is_open or not sets:
        raise export.damaged("it has no data between $MDCDATA and $ENDDATA")
    return finished(export, [_aviv_set(export, *data_set) for data_set in sets])


def _beckman(export: Export) -> list[Table]:
    """Analytical ultracentrifuges: a description, a line of conditions, and one scan."""
    scan = _BECKMAN_CONDITIONS.match(export.head)
    rows = {line: text.split() for line, text in enumerate(export.lines[2:], 3) if text.strip()}
    if not scan or not rows:
        raise export.damaged("it has no readings")
    x, y, *more = export.columns(rows, min(max(len(rows[min(rows)]), 2), 3))
    x_name, signal, third = _BECKMAN_COLUMNS.get(scan["kind"].upper(), _BECKMAN_COLUMNS["I"])
    columns = [Column(x_name, x, "cm" if x_name == "Radius" else "nm"), Column(signal, y)]
    columns += [Column(third, texts, is_auxiliary=True) for texts in more]
    note = (
        f"Line 2 gives the conditions: cell {scan['cell']}, {scan['celsius']} °C, "
        f"{scan['rpm']} rpm, after {scan['seconds'].lstrip('0') or 0} s."
    )
    return finished(export, [assemble(export, columns, list(rows), notes=[note])])


def _horiba_item(export: Export, top: int, name: str) -> Table:
    """`top` is the line of its header."""
    names = [cell.strip() for cell in re.split(r"[\t,;]", export.lines[top - 1]) if cell.strip()]
    names = names if len(names) > 1 else names[0].split()
    rows = {}
    for index in range(top, len(export.lines)):
        text = export.lines[index].strip()
        if text[:1].isdigit():
            between = r" *[\t;] *| +" if re.search(r"[\t;]|\d ", text) else ", *"
            rows[index + 1] = re.split(between, text)
        elif text:
            break
    if not rows:
        raise export.damaged(f"no counts follow line {top}")
    channels, *counts = export.columns(rows, len(names))
    has_decay = not all(map(_NOT_A_DECAY.match, names[1:]))
    columns = [Column(names[0], channels)]
    for label, texts in zip(names[1:], counts, strict=True):
        is_auxiliary = has_decay and bool(_NOT_A_DECAY.match(label))
        columns.append(Column(label, texts, "" if is_auxiliary else "counts", is_auxiliary))
    return assemble(export, columns, list(rows), name)


def _horiba(export: Export) -> list[Table]:
    """TCSPC (DataStation, DAS6, EzTime): counts by channel, under the width of a channel."""
    tables: list[Table] = []
    stray, name, width, last_read = [], "", 0.0, 0
    for line, text in enumerate(export.lines, 1):
        if text.strip()[:1].isdigit():
            if tables and line > last_read:
                stray.append(line)
        elif text.startswith("Item name"):
            name = text.partition(":")[2].strip(" \t,;")
        elif found := re.match(_CALIBRATION, text):
            width = number(found[1]) * _NANOSECONDS.get(found[2].lower(), 0.0)
        elif re.match(_HORIBA_HEADER, text):
            table = _horiba_item(export, line, name)
            if width > 0:
                note = f"x is the channel number. A channel is {width:.7g} ns wide."
                table = table.noted([note])._replace(settings={"channel_width": width})
            tables.append(table)
            last_read = last_read if table.lines is None else int(table.lines[-1])
    return finished(export, tables, stray_lines(stray, "under no header"))


def _jasco_channels(header: dict[str, str]) -> list[tuple[str, str]]:
    labels = [header[key] or "Y" for key in header if re.fullmatch(r"Y\d*UNITS", key)] or ["Y"]
    return list(map(name_and_unit, labels))


def _jasco_columns(
    export: Export, rows: _Rows, header: dict[str, str], channel: int
) -> tuple[str, list[Column]]:
    """The name of a series' channel, and the columns with x first."""
    name, labels = "", _jasco_channels(header)
    if rows and not rows[min(rows)][0]:
        name, unit = labels[channel] if channel < len(labels) else (f"Channel {channel + 1}", "")
        labels = [(label, unit) for label in rows.pop(min(rows))[1:]]
    x, *ys = export.columns(rows, 1 + len(labels))
    export.require_count(len(rows), number(header.get("NPOINTS", "")))
    x_name, x_unit = axis(header.get("XUNITS", ""))
    columns = [Column(x_name, x, "°C" if x_unit == "C" else x_unit)]
    for (label, unit), y in zip(labels, ys, strict=True):
        # Through a melt the voltage follows the turbidity, and is fitted to see aggregation.
        is_voltage = label == _JASCO_VOLTAGE and len(labels) > 1 and x_name != "Temperature"
        columns.append(Column(label, y, unit, is_voltage))
    return name, columns


def _jasco_tables(export: Export, blocks: list[_Rows], header: dict[str, str]) -> list[Table]:
    """The detector's voltages of a series go beside the spectra of the first channel."""
    parts: list[tuple[str, list[Column], list[int]]] = []
    for channel, rows in enumerate(blocks):
        name, (x, *ys) = _jasco_columns(export, rows, header, channel)
        if name == _JASCO_VOLTAGE and parts and parts[0][1][0] == x:
            parts[0][1].extend(y._replace(name=f"{name} {y.name}", is_auxiliary=True) for y in ys)
        else:
            parts.append((name, [x, *ys], list(rows)))
    if parts[0][0]:
        export.require_count(len(blocks), len(_jasco_channels(header)), "channels")
    return [assemble(export, columns, lines, name) for name, columns, lines in parts]


def _jasco(export: Export) -> list[Table]:
    """Labelled lines, then a column for each channel, or for a series of spectra a matrix."""
    separator = re.search(_JASCO_X, export.head)
    rows = export.rows(separator[1] if separator else "\t")
    start = export.after(_JASCO_DATA, "XYDATA") - 1
    header = {row[0]: ",".join(row[1:]) for row in rows[:start] if row}
    blocks: list[_Rows] = [{}]
    filled = ((line, row) for line, row in enumerate(rows[start:], start + 1) if row)
    for line, row in filled:
        if re.match(_JASCO_DATA, row[0]):
            if blocks[-1]:
                blocks.append({})
        elif not row[0] or is_value(row[0]):
            blocks[-1][line] = row
        else:
            break
    tables = _jasco_tables(export, blocks, header)
    stray = [line for line, row in filled if all(map(is_value, row))]
    return finished(export, tables, stray_lines(stray, "of numbers in the footer"))


FORMATS = [
    Format("Aviv CD", marked_by(r"\A\s*\$SUMMARY\b|(?m:^\$MDCDATA)"), _aviv),
    Format("Beckman AUC scan", lambda export: _BECKMAN_CONDITIONS.match(export.head), _beckman),
    Format("Horiba TCSPC", marked_by(_CALIBRATION, _HORIBA_HEADER), _horiba),
    Format("JASCO", marked_by(r"\A\s*TITLE\b", _JASCO_X), _jasco),
]
