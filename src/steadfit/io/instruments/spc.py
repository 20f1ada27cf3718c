"""Galactic's SPC, of GRAMS and many spectrometers: a header, then one spectrum or several."""

import io
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.io.instruments.binary import curves_table, decoding
from steadfit.io.instruments.curves import finished
from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table, distinct
from steadfit.io.units import name_and_unit

_NEW, _OLD = 0x4B, 0x4D
_OWN_X, _X_VALUES = 0x40, 0x80  # among the flags
_LOG_PLACE, _LABELS = slice(248, 252), slice(218, 248)
_X_CODE, _Y_CODE = 28, 29
_AXES = {
    1: "Wavenumber (1/cm)", 2: "Wavelength (µm)", 3: "Wavelength (nm)", 4: "Time (s)",
    5: "Time (min)", 6: "Frequency (Hz)", 7: "Frequency (kHz)", 8: "Frequency (MHz)", 9: "m/z",
    10: "Shift (ppm)", 11: "Time (d)", 12: "Time (years)", 13: "Raman shift (1/cm)",
    14: "Energy (eV)", 16: "Diode", 17: "Channel", 18: "Angle (deg)", 19: "Temperature (°F)",
    20: "Temperature (°C)", 21: "Temperature (K)", 22: "Point", 23: "Time (ms)", 24: "Time (µs)",
    25: "Time (ns)", 26: "Frequency (GHz)", 27: "Length (cm)", 28: "Length (m)",
    29: "Length (mm)", 30: "Time (h)",
}  # fmt: skip
_SIGNALS = {
    1: "Interferogram", 2: "Absorbance", 3: "Kubelka-Munk", 4: "Counts", 5: "Voltage (V)",
    6: "Angle (deg)", 7: "Current (mA)", 8: "Length (mm)", 9: "Voltage (mV)", 10: "log 1/R",
    11: "Y (%)", 12: "Intensity", 13: "Relative intensity", 14: "Energy", 16: "Y (dB)",
    128: "Transmittance", 129: "Reflectance", 131: "Emission",
}  # fmt: skip


def _recognizes(export: Export) -> bool:
    """The version is only a letter, so the header's small numbers must be small too."""
    head = export.content[:32]
    # No SPC file has an x for each curve but no x values. The "PK" of a zip archive says just that.
    if len(head) < 32 or head[0] & (_OWN_X | _X_VALUES) == _OWN_X:
        return False
    if head[1] == _OLD:
        return head[3] in (0, 0xFF) and b"\0" in head
    return head[1] == _NEW and head[2] < 32 and head[7] == head[27] == 0


def _labels(export: Export, has_own: bool) -> list[str]:
    """Of x and y. The file's own words, if it has any, come before its codes."""
    own = export.content[_LABELS].decode("latin-1").split("\0") if has_own else []
    coded = _AXES.get(export.content[_X_CODE], "X"), _SIGNALS.get(export.content[_Y_CODE], "Y")
    return [label.strip() or code for label, code in zip([*own, "", ""], coded, strict=False)]


def _read(export: Export) -> list[Table]:
    if export.content[1] == _OLD:
        raise InputError(
            f"{export.source} is in the old format of SPC, which cannot be read. Save it in the "
            "new one, or as JCAMP-DX."
        )
    with decoding(export, "spc_io", "an SPC file"):
        from spc_io import SpcRaw

        # The log is of no use here, and programs disagree on how its length is counted.
        content = bytearray(export.content)
        content[_LOG_PLACE] = bytes(4)
        file = SpcRaw.from_bytes_io(io.BytesIO(content))
        header, flags = file.main_header, file.main_header.ftflgs
        if not flags.TMULTI:  # the format then goes by the main exponent, and the library does not
            file.subs[0].header.subexp = header.fexp
        (x_name, x_unit), (y_name, unit) = map(name_and_unit, _labels(export, flags.TALABS))
        places = (
            f" {sub.z:g}" if len(file.subs) > 1 and sub.z is not None else "" for sub in file.subs
        )
        _, *names = distinct([x_name, *(y_name + place for place in places)])

        def table(x: Any, curves: dict[str, Any]) -> Table:
            return curves_table(export, (x_name, x_unit), x, curves, unit)

        named = dict(zip(names, file.subs, strict=True))
        if flags.TXYXYS:
            return finished(
                export, [table(s.xarray, {name: s.yarray}) for name, s in named.items()]
            )
        x = file.xarray if flags.TXVALS else np.linspace(header.ffirst, header.flast, header.fnpts)
        return finished(export, [table(x, {name: sub.yarray for name, sub in named.items()})])


FORMATS = [Format("SPC", _recognizes, _read, is_binary=True)]
