"""Profiles of q, I and its error: from BioXTAS RAW and ATSAS, and inside GNOM's output."""

import re

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.io.instruments.export import Export, Format, number
from steadfit.io.table import Table

_RAW_COLUMNS = r"#?\s*Q\s+I\(Q\)\s+Error"
_THREE_NUMBERS = r"\s*([-+]?[\d.]+(e[-+]?\d+)?(\s+|$)){3}"


def _profile(export: Export, columns: Floats, lines: Ints) -> list[Table]:
    named = dict(zip(("q", "I", "error"), columns, strict=False))
    settings = {"kernel": "saxs", "sigma": "error"}
    return [export.table(named, lines, settings, auxiliary=("error",))]


def _read_profile(export: Export) -> list[Table]:
    start = export.after(_THREE_NUMBERS, "rows of q, I and error") - 1
    return _profile(export, *export.block(start, 3, r"\s*(?![-+.\d\s])"))


def _read_gnom(export: Export) -> list[Table]:
    start = export.after(r"\s*S\s+J EXP\s+ERROR", "table of the data")
    stop = export.after(r".*Distance distribution", "distance distribution")
    # Rows of two cells hold only the fit, carried on to q = 0.
    lines = [i + 1 for i in range(start, stop) if re.match(_THREE_NUMBERS, export.lines[i], re.I)]
    if not lines:
        raise export.damaged("its table of the data is empty")
    rows = [[number(cell) for cell in export.lines[line - 1].split()[:3]] for line in lines]
    return _profile(export, np.array(rows).T.copy(), np.array(lines, np.int64))


FORMATS = [
    Format("GNOM output", lambda export: "G N O M" in export.head[:400], _read_gnom),
    Format(
        "SAXS profile",
        lambda export: re.search(rf"(?m)^(\s*{_RAW_COLUMNS}\s*$|Sample description:)", export.head),
        _read_profile,
    ),
]
