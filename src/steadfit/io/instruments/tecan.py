"""Tecan SparkControl and i-control, as a sheet or as text: kinetic runs and scans."""

import re

from steadfit.io.instruments.export import Format
from steadfit.io.instruments.plates import read_blocks

_SIGNATURE = re.compile(
    r'(?m)^"?(?:Application:[ \t,;]*(?:SparkControl|Tecan i-control)'
    r"|Cycle Nr\.(?:[\t,;]Time \[m?s\]|[\t,;]1\b.*\nTime \[m?s\]))"
)

FORMATS = [Format("Tecan", lambda export: _SIGNATURE.search(export.head), read_blocks)]
