"""Magritek Spinsolve T1-T2: a row of complex echoes for each delay, with the axes in acqu.par."""

import math
import re

import numpy as np

from steadfit.core.errors import InputError
from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table
from steadfit.io.text import read_bytes

_PARAMETERS = "acqu.par"
_PARTLY_RECOVERED = "This decay is weighted by T1. Only the last delay gives the whole sample's."


def _recognizes(export: Export) -> bool:
    if export.path is None or not re.match(r"([-+.\de]+,){32}", export.head):
        return False
    return export.path.stem.startswith("T1IRT2") or export.path.with_name(_PARAMETERS).is_file()


def _read(export: Export) -> list[Table]:
    assert export.path is not None
    path = export.path.with_name(_PARAMETERS)
    if not path.is_file():
        raise InputError(
            f"{export.source} has no times of its own. Put its {_PARAMETERS} beside it."
        )
    parameters = Export(read_bytes(path), str(path), path)
    names = ("echoTime", "nrEchoes", "tauSteps", "minTau", "maxTau")
    step, echoes, steps, shortest, longest = values = [
        parameters.setting(rf"{n}\s*=") for n in names
    ]
    for name, value in zip(names, values, strict=True):
        if not 0 < value < math.inf:
            raise parameters.damaged(f"it gives no {name}")
    columns, _ = export.block(0, 2)
    if columns.shape != (2 * echoes, steps):
        raise export.damaged(
            f"it has {columns.shape[1]} rows of {len(columns) / 2:g} echoes, and {_PARAMETERS} "
            "says "
            f"{steps:g} of {echoes:g}"
        )
    is_log = parameters.find(r'logspace\s*=\s*"?yes') is not None
    delays = (np.geomspace if is_log else np.linspace)(shortest, longest, int(steps))
    time = np.arange(1, echoes + 1) * step / 1000
    return [
        export.table(
            {"time": time, "signal": row[::2].copy(), "imaginary": row[1::2].copy()},
            None,
            {"kernel": "t2", "imaginary": "imaginary", "recovery_delay": float(delay)},
            name=f"delay {delay:.4g} ms",
            units={"time": "ms"},
            auxiliary=("imaginary",),
            notes=(_PARTLY_RECOVERED,) if delay < delays[-1] else (),
        )
        for delay, row in zip(delays, columns.T, strict=True)
    ]


FORMATS = [Format("Spinsolve T1-T2", _recognizes, _read)]
