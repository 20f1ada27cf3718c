"""Oxford Instruments' GeoSpec: sections in brackets, and complex echoes under [Data]."""

import re

from steadfit.core.errors import InputError
from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table

_KERNELS = {3.0: "t2", 7.0: "t1"}


def _read(export: Export) -> list[Table]:
    kind = export.setting("TestType")
    start = export.after(r"X\s+Y\s+Real", "[Data] section")
    if kind not in _KERNELS:
        raise InputError(
            f"{export.source} is a GeoSpec test of type {kind:g}. Only T2 (3) and T1 (7) are read."
        )
    (time, _, real, imaginary, *_), lines = export.block(start, 4, r"\s*(\[|$)")
    stated = re.search(r"(?m)^Dimensions=(\d{1,9})", export.text)
    if stated and len(time) < int(stated[1]):
        raise export.damaged(f"it has {len(time)} of its {stated[1]} points")
    settings = {
        "kernel": _KERNELS[kind],
        "imaginary": "imaginary",
        "calibration": export.setting("Calibration="),
    }
    columns = {"time": time, "signal": real, "imaginary": imaginary}
    return [export.table(columns, lines, settings, units={"time": "ms"}, auxiliary=("imaginary",))]


FORMATS = [Format("GeoSpec", lambda export: export.head.lstrip().startswith("[GITData]"), _read)]
