"""Opens any file of measurements: an instrument's own format, or else a plain table."""

from pathlib import Path
from typing import NamedTuple

from steadfit.io.delimited import parse_table
from steadfit.io.instruments import (
    alv,
    brookhaven,
    geospec,
    ls_instruments,
    minispec,
    saxs,
    spinsolve,
    zetasizer,
)
from steadfit.io.instruments.export import Export
from steadfit.io.table import Table
from steadfit.io.text import decode, read_bytes, source_name

_MAKERS = (alv, ls_instruments, brookhaven, zetasizer, geospec, minispec, spinsolve, saxs)
FORMATS = [known for maker in _MAKERS for known in maker.FORMATS]


class Reading(NamedTuple):
    format: str
    tables: list[Table]  # one for each record that has its own x or its own settings


def read_file(path: str | Path) -> Reading:
    source = source_name(path)
    export = Export(decode(read_bytes(path), source), source, None if path == "-" else Path(path))
    for known in FORMATS:
        if known.recognizes(export):
            return Reading(known.name, known.read(export))
    return Reading("table", [parse_table(export.text, source)])
