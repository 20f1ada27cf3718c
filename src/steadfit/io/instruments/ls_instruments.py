"""LS Instruments: settings, the correlation function, then the count rates."""

import re

from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table

_COLUMNS = r"Lag time \(s\)\s+g2-1"


def _read(export: Export) -> list[Table]:
    start = export.after(_COLUMNS, "correlation function")
    (lag, values, *_), lines = export.block(start, 2, r"\s*(Count Rate|$)")
    settings = {
        "kernel": "dls",
        "angle": export.setting("Scattering angle"),
        "wavelength": export.setting("Wavelength"),
        "refractive_index": export.setting("Refractive index"),
        "viscosity": export.setting("Viscosity"),
        "temperature": export.setting(r"Temperature \(K"),
    }
    return [export.table({"lag": lag, "g2-1": values}, lines, settings, units={"lag": "s"})]


FORMATS = [
    Format(
        "LS Instruments",
        lambda export: "Scattering angle" in export.head and re.search(_COLUMNS, export.head),
        _read,
    )
]
