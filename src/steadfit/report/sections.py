"""The parts that reports of all kinds have."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from steadfit.report import methods_text
from steadfit.report.layout import Block, Line
from steadfit.report.page import Section, grid_of

MOST_IN_FULL = 3  # results; more get an overview
MOST_ROWS = 2000


def title_of(kind: str, sources: Sequence[str]) -> str:
    names = list(dict.fromkeys(PurePath(source).name for source in sources))
    return f"{kind} of {names[0] if len(names) == 1 else f'{len(names)} files'}"


def flagged(rows: Sequence[Mapping[str, Any]], title: str = "Flagged points") -> Section:
    if not rows:
        return Section(title, [Line("None.")])
    filled = (key for row in rows for key, value in row.items() if value is not None)
    header = [key for key in dict.fromkeys(filled) if key != "outlier"]
    parts: list[Block] = [grid_of(header, (list(map(row.get, header)) for row in rows[:MOST_ROWS]))]
    if (more := len(rows) - MOST_ROWS) > 0:
        parts.append(Line(f"{more} more are marked in the file of --residuals.", "faint"))
    return Section(title, parts)


def methods(sentences: Sequence[str]) -> Section:
    return Section("Methods", methods_text.with_papers(sentences) if sentences else [])
