"""Scattering: the correlation functions of light, and the profiles of X-rays."""

import math
import re
from typing import Any

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.io.instruments.curves import passed_over
from steadfit.io.instruments.export import Export, Format, marked_by, number
from steadfit.io.table import Table

# The labels that ALV and LS Instruments share.
_LABELS = {
    "temperature": r"Temperature [(\[]K",
    "viscosity": "Viscosity",
    "refractive_index": "Refractive index",
    "wavelength": "Wavelength",
}
_LS_COLUMNS = r"Lag time \(s\)\s+g2-1"

_BROOKHAVEN_COLUMNS = r'"?(?:t|\u03c4|\?) ?\(.{0,2}s\)"?[,;\t]\s*"?C\((?:t|\u03c4|\?)\)'
# The lines of Brookhaven's raw header, counted from one.
_CHANNELS, _LAST_OF_HEADER, _BASELINE = 7, 17, 22
_LINES = {"angle": 9, "wavelength": 10, "temperature": 11, "viscosity": 12, "refractive_index": 14}

_LAGS, _VALUES = "Correlation Delay Times[", "Correlation Data["
_ZETASIZER_LABELS = {
    "refractive_index": "Dispersant RI",
    "temperature": r"T(emperature)? \(.{0,2}C\)",
    "viscosity": r"Viscosity \((cP|mPa)",
    "angle": "(Scattering |Measurement )?Angle",
    "wavelength": "(Laser )?Wavelength",
}

_PROFILE = r"(?m)^(\s*#?\s*Q\s+I\(Q\)\s+Error\s*$|Sample description:)"
_THREE_NUMBERS = r"\s*([-+]?[\d.,]+(e[-+]?\d+)?(\s+|$)){3}"


def _correlation(
    export: Export, lag: Floats, unit: str, g2: Floats, lines: Ints | None, **more: Any
) -> Table:
    settings = {"kernel": "dls", **more.pop("settings", {})}
    return export.table({"lag": lag, "g2-1": g2}, lines, settings, units={"lag": unit}, **more)


def _conditions(export: Export, angle: float) -> dict[str, float]:
    return {name: export.setting(label) for name, label in _LABELS.items()} | {"angle": angle}


def _alv(export: Export) -> list[Table]:
    """A header of settings, then blocks under quoted titles."""
    start = export.after('"Correlation', "correlation")
    (lag, *channels), lines = export.block(start, 2, r'\s*("|$)')
    angles = [export.setting(rf"Angle\s*\({k}\)") for k in range(1, len(channels) + 1)]
    # Channels that were not in use hold zeros, or -1.
    used = [k for k, channel in enumerate(channels) if (channel != channel[0]).any()]
    if not used:
        raise export.damaged("all its correlation channels are empty")
    if math.isnan(angles[0]):
        mean = np.mean([channels[k] for k in used], axis=0)
        curves = [("", mean, _conditions(export, export.setting("Angle")))]
        notes = [f"The curve is the mean of {len(used)} channels."] if len(used) > 1 else []
    else:
        curves = [(f"{angles[k]:g} deg", channels[k], _conditions(export, angles[k])) for k in used]
        notes = passed_over(len(channels) - len(used), "empty channel")
    return [
        _correlation(export, lag, "ms", g2, lines, settings=own, name=name, notes=tuple(notes))
        for name, g2, own in curves
    ]


def _ls_instruments(export: Export) -> list[Table]:
    """Settings, the correlation function, then the count rates."""
    start = export.after(_LS_COLUMNS, "correlation function")
    (lag, g2, *_), lines = export.block(start, 2, r"\s*(Count Rate|$)")
    settings = _conditions(export, export.setting("Scattering angle"))
    return [_correlation(export, lag, "s", g2, lines, settings=settings)]


def _brookhaven_csv(export: Export) -> list[Table]:
    """From Particle Explorer."""
    (lag, g2, *_), lines = export.block(export.after(_BROOKHAVEN_COLUMNS, "columns"), 2)
    used = ~((lag == 0) & (g2 == -1))
    notes = tuple(passed_over(int((~used).sum()), "unused channel"))
    return [_correlation(export, lag[used], "us", g2[used], lines[used], notes=notes)]


def _is_brookhaven_raw(export: Export) -> bool:
    lines = export.head.splitlines()
    header = [number(line) for line in lines[:_BASELINE]]
    if len(header) < _BASELINE or any(map(math.isnan, header)):
        return False
    length = header[_LAST_OF_HEADER - 1] + 1
    return length in range(_BASELINE, len(lines)) and ", " in lines[int(length)]


def _brookhaven_raw(export: Export) -> list[Table]:
    """The counts of the older programs, below a header with a number on each line."""
    entry = dict(enumerate(map(number, export.lines[:_BASELINE]), 1))
    start = int(entry[_LAST_OF_HEADER]) + 1
    (lag, counts, *_), lines = export.block(start, 2, r"(?!\s*[-+.,\de]+,)")
    if len(lag) < entry[_CHANNELS]:
        raise export.damaged(f"it has {len(lag)} of its {entry[_CHANNELS]:g} channels")
    if not entry[_BASELINE] > 0:
        raise export.damaged(f"the baseline on line {_BASELINE} is not above zero")
    g2 = counts / entry[_BASELINE] - 1
    settings = {name: entry[line] for name, line in _LINES.items()}
    notes = ("The counts were divided by the calculated baseline.",)
    return [_correlation(export, lag, "us", g2, lines, settings=settings, notes=notes)]


def _zetasizer_records(export: Export) -> list[Table]:
    """A record to each row. It may end in empty settings, so the rows are not trimmed."""
    rows = export.rows(max("\t;,", key=export.lines[0].count), trimmed=False)
    (_, header), *records = ((line, cells) for line, cells in enumerate(rows, 1) if any(cells))
    lags, values = ([i for i, h in enumerate(header) if h.startswith(s)] for s in (_LAGS, _VALUES))
    if len(lags) != len(values) or not records:
        raise export.damaged(f"it needs records with both {_LAGS}i] and {_VALUES}i]")
    tables = []
    for count, (line, cells) in enumerate((r for r in records if r[1] != header), 1):
        if len(cells) < len(header) or any(cells[len(header) :]):
            raise export.damaged(f"line {line} has {len(cells)} cells, not {len(header)}")
        record = dict(zip(header, cells, strict=False))
        settings = {
            name: number(next((record[h] for h in header if re.match(label, h, re.IGNORECASE)), ""))
            for name, label in _ZETASIZER_LABELS.items()
        }
        settings["temperature"] += 273.15
        lag, g2 = (np.array([number(cells[i]) for i in places]) for places in (lags, values))
        name = record.get("Sample Name") or f"record {count}"
        tables.append(_correlation(export, lag, "us", g2, None, settings=settings, name=name))
    return tables


def _zetasizer_graph(export: Export) -> list[Table]:
    header = [cell.strip() for cell in export.lines[0].rstrip().split("\t")]
    columns, lines = export.block(1, len(header))
    tables, lag = [], columns[0]
    for name, column in zip(header, columns, strict=False):
        if name.startswith("X "):
            lag = column
        else:
            tables.append(_correlation(export, lag, "us", column, lines, name=name))
    return tables


def _profile(export: Export, lines: list[int]) -> list[Table]:
    if not lines:
        raise export.damaged("it has no rows of q, I and error")
    rows = [[*map(number, export.lines[line - 1].split()), np.nan, np.nan][:3] for line in lines]
    named = dict(zip(("q", "I", "error"), np.array(rows).T.copy(), strict=True))
    settings = {"kernel": "saxs", "sigma": "error"}
    return [export.table(named, np.array(lines), settings, auxiliary=("error",))]


def _full_rows(export: Export, start: int, stop: int) -> list[int]:
    return [i + 1 for i in range(start, stop) if re.match(_THREE_NUMBERS, export.lines[i], re.I)]


def _saxs(export: Export) -> list[Table]:
    """From BioXTAS RAW and ATSAS. Any other line among the rows is reported as a gap."""
    full = _full_rows(export, 0, len(export.lines))
    between = range(full[0], full[-1] + 1) if full else range(0)
    return _profile(export, [line for line in between if export.lines[line - 1].strip()])


def _gnom(export: Export) -> list[Table]:
    start = export.after(r"\s*S\s+J EXP\s+ERROR", "table of the data")
    stop = export.after(r".*Distance distribution", "distance distribution")
    # Rows of two cells hold only the fit, carried on to q = 0.
    return _profile(export, _full_rows(export, start, stop))


FORMATS = [
    Format("ALV correlator", marked_by(r"\A\s*ALV-\d"), _alv),
    Format("Brookhaven CSV", marked_by(f"(?m)^{_BROOKHAVEN_COLUMNS}"), _brookhaven_csv),
    Format("Brookhaven raw counts", _is_brookhaven_raw, _brookhaven_raw),
    Format("LS Instruments", marked_by("Scattering angle", _LS_COLUMNS), _ls_instruments),
    Format("Zetasizer export", marked_by(r"\A.*Correlation D\w+( Times)?\["), _zetasizer_records),
    Format("Zetasizer clipboard", marked_by(r"\AX Lag Time\t[^X\s]"), _zetasizer_graph),
    Format("GNOM output", lambda export: "G N O M" in export.head[:400], _gnom),
    Format("SAXS profile", marked_by(_PROFILE), _saxs),
]
