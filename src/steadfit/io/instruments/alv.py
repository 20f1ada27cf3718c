"""ALV correlators: a header of settings, then blocks under quoted titles."""

import math
import re

from steadfit.core.errors import counted
from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table


def _read(export: Export) -> list[Table]:
    (lag, *channels), lines = export.block(
        export.after('"Correlation', "correlation"), 2, r'\s*("|$)'
    )
    settings = {
        "kernel": "dls",
        "temperature": export.setting(r"Temperature \[K"),
        "viscosity": export.setting("Viscosity"),
        "refractive_index": export.setting("Refractive Index"),
        "wavelength": export.setting("Wavelength"),
    }
    angles = [export.setting(rf"Angle\s*\({k}\)") for k in range(1, len(channels) + 1)]
    has_several = not math.isnan(angles[0])
    # Channels that were not in use hold zeros, or -1.
    used = [k for k, channel in enumerate(channels) if (channel != channel[0]).any()]
    if not used:
        raise export.damaged("all its correlation channels are empty")
    if has_several:
        idle = len(channels) - len(used)
        curves = [(f"{angles[k]:g} deg", channels[k], angles[k]) for k in used]
        notes = (f"Passed over {counted(idle, 'empty channel')}.",) if idle else ()
    else:
        curves = [("", sum(channels[k] for k in used) / len(used), export.setting("Angle"))]
        notes = (f"The curve is the mean of {len(used)} channels.",) if len(used) > 1 else ()
    return [
        export.table(
            {"lag": lag, "g2-1": values},
            lines,
            settings | {"angle": angle},
            name=name,
            units={"lag": "ms"},
            notes=notes,
        )
        for name, values, angle in curves
    ]


FORMATS = [Format("ALV correlator", lambda export: re.match(r"\s*ALV-\d", export.head), _read)]
