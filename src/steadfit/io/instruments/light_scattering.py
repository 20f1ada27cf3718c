"""Correlation functions of scattered light: ALV, Brookhaven, LS Instruments and Zetasizer."""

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

_BROOKHAVEN_COLUMNS = r'"?(?:t|\u03c4|\?) ?\(.{0,2}s\)"?[,;\t] *"?C\((?:t|\u03c4|\?)\)'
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


def _lag_unit(header: str) -> str:
    """These programs write microseconds unless told otherwise, and the µ is often garbled."""
    found = re.search(r"[(\[]([mn]?s)(?:ec)?[)\]]", header)
    return found[1] if found else "us"


def _correlation(
    export: Export, lag: Floats, unit: str, g2: Floats, lines: Ints | None, **more: Any
) -> Table:
    settings = {"kernel": "dls", **more.pop("settings", {})}
    return export.table({"lag": lag, "g2-1": g2}, lines, settings, units={"lag": unit}, **more)


def _conditions(export: Export, angle: float) -> dict[str, float]:
    return {name: export.setting(label) for name, label in _LABELS.items()} | {"angle": angle}


def _followed_by_rates(export: Export, start: int, end: str) -> tuple[Floats, Ints]:
    columns, lines = export.block(start, 2, end)
    if not export.goes_on_after(lines[-1]):
        raise export.damaged(f"it ends on line {lines[-1]}, before its count rates")
    return columns, lines


def _autocorrelations(export: Export) -> range:
    """The channels that hold them. A mode such as `A-CH0+1 C-CH0/1+1/0` has a word for each two."""
    mode = export.find(r"Mode\b")
    kinds = [] if mode is None else re.findall(r"\b([AC])-", export.lines[mode])
    return {"AC": range(2), "CA": range(2, 4)}.get("".join(kinds), range(0))


def _alv_of_one_angle(export: Export, lag: Floats, used: dict[int, Floats], lines: Ints) -> Table:
    """Cross-correlations come first, since they are free of a detector's afterpulses."""
    apart = [k for k in _autocorrelations(export) if k in used]
    apart = apart if len(apart) < len(used) else []
    taken = [channel for k, channel in used.items() if k not in apart]
    notes = [f"The curve is the mean of {len(taken)} channels."] if len(taken) > 1 else []
    if apart:
        notes.append("The curve is the cross-correlation. The autocorrelations are auxiliary.")
    settings = _conditions(export, export.setting("Angle"))
    table = _correlation(export, lag, "ms", np.mean(taken, axis=0), lines, settings=settings)
    autos = {f"auto {count}": used[k] for count, k in enumerate(apart, 1)}
    return table._replace(columns=table.columns | autos, auxiliary=tuple(autos)).remarked(*notes)


def _alv(export: Export) -> list[Table]:
    """A header of settings, then blocks under quoted titles."""
    start = export.after('"Correlation', "correlation")
    (lag, *channels), lines = _followed_by_rates(export, start, r'\s*("|$)')
    # Channels that were not in use hold zeros, or -1.
    used = {k: channel for k, channel in enumerate(channels) if (channel != channel[0]).any()}
    if not used:
        raise export.damaged("all its correlation channels are empty")
    if math.isnan(export.setting(r"Angle\s*\(1\)")):
        return [_alv_of_one_angle(export, lag, used, lines)]
    tables, notes = [], passed_over(len(channels) - len(used), "empty channel")
    for k, g2 in used.items():
        angle = export.setting(rf"Angle\s*\({k + 1}\)")
        own = {"settings": _conditions(export, angle), "name": f"{angle:g} deg"}
        tables.append(_correlation(export, lag, "ms", g2, lines, **own).remarked(*notes))
    return tables


def _ls_instruments(export: Export) -> list[Table]:
    """Settings, the correlation function, then the count rates."""
    start = export.after(_LS_COLUMNS, "correlation function")
    (lag, g2, *_), lines = _followed_by_rates(export, start, r"\s*(Count Rate|$)")
    settings = _conditions(export, export.setting("Scattering angle"))
    return [_correlation(export, lag, "s", g2, lines, settings=settings)]


def _brookhaven_csv(export: Export) -> list[Table]:
    """From Particle Explorer."""
    start = export.after(_BROOKHAVEN_COLUMNS, "columns")
    (lag, g2, *_), lines = export.block(start, 2)
    unit = _lag_unit(export.lines[start - 1])
    used = ~((lag == 0) & (g2 == -1))
    notes = tuple(passed_over(int((~used).sum()), "unused channel"))
    return [_correlation(export, lag[used], unit, g2[used], lines[used], notes=notes)]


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
    export.require_count(len(lag), entry[_CHANNELS], "channels")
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
    tables, unit = [], _lag_unit(header[lags[0]] if lags else "")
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
        tables.append(_correlation(export, lag, unit, g2, None, settings=settings, name=name))
    return tables


def _zetasizer_graph(export: Export) -> list[Table]:
    header = [cell.strip() for cell in export.lines[0].rstrip().split("\t")]
    columns, lines = export.block(1, len(header))
    tables, lag = [], columns[0]
    unit = _lag_unit(header[0])
    for name, column in zip(header, columns, strict=False):
        if name.startswith("X "):
            lag = column
        else:
            tables.append(_correlation(export, lag, unit, column, lines, name=name))
    return tables


FORMATS = [
    Format("ALV correlator", marked_by(r"\A\s*ALV-\d"), _alv),
    Format("Brookhaven CSV", marked_by(f"(?m)^{_BROOKHAVEN_COLUMNS}"), _brookhaven_csv),
    Format("Brookhaven raw counts", _is_brookhaven_raw, _brookhaven_raw),
    Format("LS Instruments", marked_by("Scattering angle", _LS_COLUMNS), _ls_instruments),
    Format("Zetasizer export", marked_by(r"\A.*Correlation D\w+( Times)?\["), _zetasizer_records),
    Format(
        "Zetasizer clipboard", marked_by(r"\AX Lag Time( \(.{1,4}\))?\t[^X\s]"), _zetasizer_graph
    ),
]
