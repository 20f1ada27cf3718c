"""BioTek (Agilent) Gen5, as text or as a sheet: kinetic reads and spectra."""

import re

from steadfit.io.instruments.export import Export, Format
from steadfit.io.instruments.plates import read_blocks

_PREAMBLE = re.compile(r'(?m)^"?(?:Reader Type:|Procedure Details|Experiment File Path:)')
# The preamble is optional, but the heading of the temperature, as in `T° 600`, is Gen5's own.
_HEADER = re.compile(r'(?m)^[\t,;]?Time[\t,;]"?T[^\w\s,;]{1,3} [^\t\n]{1,80}[\t,;][A-Z]\d{1,2}\b')


def _recognizes(export: Export) -> object:
    has_preamble = "Software Version" in export.head and _PREAMBLE.search(export.head)
    return has_preamble or _HEADER.search(export.head)


FORMATS = [Format("BioTek Gen5", _recognizes, read_blocks)]
