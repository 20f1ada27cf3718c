"""Decays of NMR relaxation: Oxford's GeoSpec, Bruker's minispec and Magritek's Spinsolve."""

import math
import re
from collections.abc import Sequence

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints
from steadfit.io.instruments.export import Export, Format, marked_by
from steadfit.io.table import Table
from steadfit.io.text import read_bytes

_GEOSPEC_KERNELS = {3.0: "t2", 7.0: "t1"}
_MINISPEC_ROW = r"[ \t]+\d+[.,]\d{10}[ \t]+-?\d+[.,]\d{10}\s+"
PARAMETERS = "acqu.par"
_PARTLY_RECOVERED = "This decay is weighted by T1. Only the last delay gives the whole sample's."


def _echoes(
    export: Export, parts: Sequence[Floats], lines: Ints | None, kernel: str, **more: float
) -> Table:
    """From the times in ms, the real parts and the imaginary parts."""
    columns = dict(zip(("time", "signal", "imaginary"), parts, strict=True))
    settings = {"kernel": kernel, "imaginary": "imaginary", **more}
    return export.table(columns, lines, settings, units={"time": "ms"}, auxiliary=("imaginary",))


def _geospec(export: Export) -> list[Table]:
    """Sections in brackets, and complex echoes under [Data]."""
    kind = export.setting("TestType")
    start = export.after(r"X\s+Y\s+Real", "[Data] section")
    if kind not in _GEOSPEC_KERNELS:
        raise InputError(
            f"{export.source} is a GeoSpec test of type {kind:g}. Only T2 (3) and T1 (7) are read."
        )
    (time, _, real, imaginary, *_), lines = export.block(start, 4, r"\s*(\[|$)")
    stated = re.search(r"(?m)^Dimensions=(\d{1,9})", export.text)
    export.require_count(len(time), int(stated[1]) if stated else 0)
    kernel, calibration = _GEOSPEC_KERNELS[kind], export.setting("Calibration=")
    return [_echoes(export, (time, real, imaginary), lines, kernel, calibration=calibration)]


def _is_minispec(export: Export) -> object:
    if export.path is not None and export.path.suffix.lower() == ".dps":
        return re.match(r"\s*\d+\s+\S+[ \t]+\S+", export.head)
    return re.match(f"0{_MINISPEC_ROW}1{_MINISPEC_ROW}", export.head)


def _minispec(export: Export) -> list[Table]:
    """No header, and rows of an index, the time in ms and the amplitude."""
    (_, time, signal, *_), lines = export.block(0, 3)
    return [export.table({"time": time, "signal": signal}, lines, {}, units={"time": "ms"})]


def _is_spinsolve(export: Export) -> bool:
    if export.path is None or not re.match(r"([-+.\de]+,){32}", export.head):
        return False
    return export.path.stem.startswith("T1IRT2") or export.path.with_name(PARAMETERS).is_file()


def _spinsolve(export: Export) -> list[Table]:
    """T1-T2: a row of complex echoes for each delay, with the axes in a file beside it."""
    assert export.path is not None
    path = export.path.with_name(PARAMETERS)
    if not path.is_file():
        raise InputError(
            f"{export.source} has no times of its own. Put its {PARAMETERS} beside it."
        )
    parameters = Export(read_bytes(path), str(path), path)
    names = ("echoTime", "nrEchoes", "tauSteps", "minTau", "maxTau")
    values = {name: parameters.setting(rf"{name}\s*=") for name in names}
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise parameters.damaged(f"it gives no {name}")
    step, echoes, steps, shortest, longest = values.values()
    columns, _ = export.block(0, 2)
    if columns.shape != (2 * echoes, steps):
        found = f"{columns.shape[1]} rows of {len(columns) / 2:g} echoes"
        raise export.damaged(f"it has {found}, and {PARAMETERS} says {steps:g} of {echoes:g}")
    is_log = parameters.find(r'logspace\s*=\s*"?yes') is not None
    delays = (np.geomspace if is_log else np.linspace)(shortest, longest, int(steps)).tolist()
    time, tables = np.arange(1, echoes + 1) * step / 1000, []
    for delay, row in zip(delays, columns.T, strict=True):
        parts = time, row[::2].copy(), row[1::2].copy()
        table = _echoes(export, parts, None, "t2", recovery_delay=delay)
        notes = (_PARTLY_RECOVERED,) if delay < delays[-1] else ()
        tables.append(table._replace(name=f"delay {delay:.4g} ms", notes=notes))
    return tables


FORMATS = [
    Format("GeoSpec", marked_by(r"\A\s*\[GITData\]"), _geospec),
    Format("Bruker minispec", _is_minispec, _minispec),
    Format("Spinsolve T1-T2", _is_spinsolve, _spinsolve),
]
