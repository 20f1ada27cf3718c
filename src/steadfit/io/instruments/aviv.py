"""Aviv CD spectrometers: a summary, then one or more sets of data, then the configuration."""

import re

from steadfit.io.instruments.curves import Column, assemble, finished, transposed
from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table

_AXES = {
    "wavelength": ("Wavelength", "nm"),
    "temperature": ("Temperature", "°C"),
    "kinetics": ("Time", "s"),
    "titration": ("Concentration", "M"),
    "ph": ("pH", ""),
}


def _data_set(export: Export, name: str, indices: list[int]) -> Table:
    if len(indices) < 2:
        return assemble(export.source, [Column("X", [])], None, name)
    names, *rows = (export.lines[index].split() for index in indices)
    for index, row in zip(indices[1:], rows, strict=True):
        export.require_width(index + 1, row, len(names))
    if names[0] != "X" or len(names) < 2:
        raise export.damaged(f"line {indices[0] + 1} does not name the columns")
    kind = re.search(r"(?m)^Experiment Type *: *(\w+)", export.head)
    x_name, x_unit = _AXES.get(kind[1].lower() if kind else "", ("X", ""))
    signal = "CD_Signal" if "CD_Signal" in names else names[1]
    x, *others = transposed(export.source, rows, len(names))
    columns = [
        Column(label, texts, "mdeg" if label in ("CD_Signal", "CD_Error") else "", label != signal)
        for label, texts in zip(names[1:], others, strict=True)
    ]
    lines = [index + 1 for index in indices[1:]]
    return assemble(export.source, [Column(x_name, x, x_unit), *columns], lines, name)


def _read(export: Export) -> list[Table]:
    sets: list[tuple[str, list[int]]] = []
    name, is_open = "", False
    for index, line in enumerate(export.lines):
        if line.startswith("$MDCNAME"):
            name = line.partition(":")[2].strip()
        elif line.startswith("$MDCDATA"):
            sets.append((name, []))
            name, is_open = "", True
        elif line.startswith("$ENDDATA"):
            is_open = False
        elif is_open and line.strip():
            sets[-1][1].append(index)
    if is_open or not sets:
        raise export.damaged("it has no data between $MDCDATA and $ENDDATA")
    return finished(export.source, [_data_set(export, *data_set) for data_set in sets])


FORMATS = [
    Format(
        "Aviv CD",
        lambda export: re.search(r"\A\s*\$SUMMARY\b|(?m:^\$MDCDATA)", export.head),
        _read,
    )
]
