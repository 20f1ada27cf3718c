"""The points that were clicked out. A project keeps them by table, so each stays with its own."""

import json
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from steadfit.app.files import File
from steadfit.tools.read import Reading
from steadfit.tools.tool import Given

ALL_FILES = ""  # in place of a file's name: the table of whole lines and of wells


def _table(file: File, reading: Reading | None, given: Given, has_records: bool) -> list[Any]:
    sheet = (reading and reading.sheet) or given.get("sheet")
    parts = [file.key, sheet, given.get("transpose")]
    if has_records and reading and len(reading.written) > 1:
        parts.append(given.get("y"))
    if file.maker:  # whose lines are other curves once the rows have changed
        names = (line.partition(b",")[0] for line in file.content.splitlines())
        parts.append(zlib.crc32(b"\n".join(names)))
    return parts


def tables_of(
    files: Iterable[tuple[File, Reading | None]], given: Given, has_records: bool
) -> dict[str, str]:
    """What the project calls the table that is read from each file, by the file's name."""
    each = {file.name: [_table(file, reading, given, has_records)] for file, reading in files}
    each[ALL_FILES] = [table for (table,) in each.values()]
    return {name: json.dumps(own, separators=(",", ":")) for name, own in each.items()}


def points_in(
    stored: Mapping[str, Mapping[str, bool]], tables: Mapping[str, str]
) -> dict[str, tuple[str, str]]:
    """By what --exclude calls each: its table, and its name there. A cell may need its file."""
    found = {}
    for name, table in tables.items():
        prefix = f":{name}: " if len(tables) > 2 else ":"
        for point in (point for point, is_out in stored.get(table, {}).items() if is_out):
            line, colon, column = point.partition(":")
            is_cell = bool(colon) and line.isdecimal()
            if is_cell != (name == ALL_FILES):
                found[line + prefix + column if is_cell else point] = table, point
    return found


def as_options(points: Sequence[str]) -> list[str]:
    """As few as can be: one for the whole lines, one for each column, and the wells."""
    lines: dict[str, list[int]] = {}
    wells = []
    for point in points:
        line, colon, column = point.partition(":")
        if line.isdecimal():
            lines.setdefault(colon + column, []).append(int(line))
        else:
            wells.append(point)
    joined = (",".join(map(str, sorted(own))) + column for column, own in sorted(lines.items()))
    return [*joined, *wells]
