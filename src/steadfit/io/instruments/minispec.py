"""Bruker minispec: no header, and rows of an index, the time in ms and the amplitude."""

import re

from steadfit.io.instruments.export import Export, Format
from steadfit.io.table import Table

_ROW = r"[ \t]+\d+[.,]\d{10}[ \t]+-?\d+[.,]\d{10}\s+"


def _recognizes(export: Export) -> object:
    has_suffix = export.path is not None and export.path.suffix.lower() == ".dps"
    return re.match(r"\s*\d+\s+\S+[ \t]+\S+" if has_suffix else f"0{_ROW}1{_ROW}", export.head)


def _read(export: Export) -> list[Table]:
    (_, time, signal, *_), lines = export.block(0, 3)
    return [export.table({"time": time, "signal": signal}, lines, {}, units={"time": "ms"})]


FORMATS = [Format("Bruker minispec", _recognizes, _read)]
