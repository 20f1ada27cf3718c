"""Profiles of q, I and its error: from BioXTAS RAW and ATSAS, and inside GNOM's output."""

import re

import numpy as np

from steadfit.io.instruments.export import Export, Format, marked_by, number
from steadfit.io.table import Table

_PROFILE = r"(?m)^(\s*#?\s*Q\s+I\(Q\)\s+Error\s*$|Sample description:)"
_THREE_NUMBERS = r"\s*([-+]?[\d.,]+(e[-+]?\d+)?(\s+|$)){3}"


def _profile(export: Export, lines: list[int]) -> list[Table]:
    if not lines:
        raise export.damaged("it has no rows of q, I and error")
    rows = [[*map(number, export.lines[line - 1].split()), np.nan, np.nan][:3] for line in lines]
    named = dict(zip(("q", "I", "error"), np.array(rows).T.copy(), strict=True))
    settings = {"kernel": "saxs", "sigma": "error"}
    return [export.table(named, np.array(lines), settings, auxiliary=("error",))]


def _full_rows(export: Export, start: int, stop: int) -> list[int]:
    return [i + 1 for i in range(start, stop) if re.match(_THREE_NUMBERS, export.lines[i], re.I)]


def _read_profile(export: Export) -> list[Table]:
    """Any other line between the first row and the last is a gap, and is reported as one."""
    full = _full_rows(export, 0, len(export.lines))
    between = range(full[0], full[-1] + 1) if full else range(0)
    return _profile(export, [line for line in between if export.lines[line - 1].strip()])


def _read_gnom(export: Export) -> list[Table]:
    start = export.after(r"\s*S\s+J EXP\s+ERROR", "table of the data")
    stop = export.after(r".*Distance distribution", "distance distribution")
    # Rows of two cells hold only the fit, carried on to q = 0.
    return _profile(export, _full_rows(export, start, stop))


FORMATS = [
    Format("GNOM output", lambda export: "G N O M" in export.head[:400], _read_gnom),
    Format("SAXS profile", marked_by(_PROFILE), _read_profile),
]
