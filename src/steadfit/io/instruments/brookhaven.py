"""Brookhaven correlators: Particle Explorer's CSV, and the raw counts of the older programs."""

import re

from steadfit.core.errors import counted
from steadfit.io.instruments.export import Export, Format, number
from steadfit.io.table import Table

_COLUMNS = r'"?(?:t|\u03c4|\?) ?\(.{0,2}s\)"?[,;\t]\s*"?C\((?:t|\u03c4|\?)\)'
# The lines of the raw header, counted from one.
_CHANNELS, _LAST_OF_HEADER, _BASELINE = 7, 17, 22
_SETTINGS = {
    "angle": 9,
    "wavelength": 10,
    "temperature": 11,
    "viscosity": 12,
    "refractive_index": 14,
}


def _read_csv(export: Export) -> list[Table]:
    (lag, values, *_), lines = export.block(export.after(_COLUMNS, "columns"), 2)
    used = ~((lag == 0) & (values == -1))
    idle = int((~used).sum())
    return [
        export.table(
            {"lag": lag[used], "g2-1": values[used]},
            lines[used],
            {"kernel": "dls"},
            units={"lag": "us"},
            notes=(f"Passed over {counted(idle, 'unused channel')}.",) if idle else (),
        )
    ]


def _is_raw(export: Export) -> bool:
    lines = export.head.splitlines()
    header = [number(line) for line in lines[:_BASELINE]]
    if len(header) < _BASELINE or any(value != value for value in header):
        return False
    length = header[_LAST_OF_HEADER - 1] + 1
    return length in range(_BASELINE, len(lines)) and ", " in lines[int(length)]


def _read_raw(export: Export) -> list[Table]:
    def entry(line: int) -> float:
        return number(export.lines[line - 1])

    (lag, counts, *_), lines = export.block(
        int(entry(_LAST_OF_HEADER)) + 1, 2, r"(?!\s*[-+.,\de]+,)"
    )
    if len(lag) < entry(_CHANNELS):
        raise export.damaged(f"it has {len(lag)} of its {entry(_CHANNELS):g} channels")
    if not entry(_BASELINE) > 0:
        raise export.damaged(f"the baseline on line {_BASELINE} is not above zero")
    return [
        export.table(
            {"lag": lag, "g2-1": counts / entry(_BASELINE) - 1},
            lines,
            {"kernel": "dls"} | {name: entry(line) for name, line in _SETTINGS.items()},
            units={"lag": "us"},
            notes=("The counts were divided by the calculated baseline.",),
        )
    ]


FORMATS = [
    Format("Brookhaven CSV", lambda export: re.search(f"(?m)^{_COLUMNS}", export.head), _read_csv),
    Format("Brookhaven raw counts", _is_raw, _read_raw),
]
