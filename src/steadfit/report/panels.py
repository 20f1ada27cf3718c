"""The parts of the charts that the app's page draws, as data."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from steadfit.core.native import Ints
from steadfit.report.layout import Block, Line
from steadfit.report.sections import verdict_first

Panel = dict[str, Any]
_MOST_POINTS = 4000  # more would make the page slow
MOST_CURVES = 8  # in one figure, since there are no more colours


def panel_of(x_label: str, y_label: str, is_log: bool, height: float = 1, **parts: Any) -> Panel:
    return {"x_label": x_label, "y_label": y_label, "log_x": is_log, "height": height, **parts}


def line_of(x: Any, y: Any, kind: str = "curve", label: str = "", group: int = 0) -> Panel:
    step = math.ceil(len(x) / _MOST_POINTS) or 1
    return {"x": x[::step], "y": y[::step], "kind": kind, "label": label, "group": group}


def band_of(x: Any, low: Any, high: Any, label: str, group: int = 0) -> Panel:
    return {"x": x, "low": low, "high": high, "label": label, "group": group}


def points_of(
    x: Any, y: Any, lines: Any = None, flagged: Any = False, group: Any = 0, columns: Any = ""
) -> Panel:
    """A point is left out by its line, and by its column if it has one."""
    flagged, group, columns = (np.broadcast_to(part, len(x)) for part in (flagged, group, columns))
    shown = (np.arange(len(x)) % (math.ceil(len(x) / _MOST_POINTS) or 1) == 0) | flagged
    parts = {"x": x, "y": y, "flagged": flagged, "group": group}
    if lines is not None:
        parts["line"] = np.asarray(lines).astype(np.int64)
    if (columns != "").any():
        parts["column"] = columns
    return {"of": len(x)} | {key: np.asarray(part)[shown] for key, part in parts.items()}


def row_numbers(lines: Ints | None, positions: Ints | None, rows: Ints) -> Ints:
    """What --exclude calls these rows: their lines, or their positions in a file without lines."""
    numbers = positions if lines is None else lines
    return rows if numbers is None else numbers[rows].astype(np.int64)


def blocks_of(blocks: Iterable[Block]) -> list[dict[str, Any]]:
    shown = (b for b in verdict_first(blocks) if not isinstance(b, Line) or b.text)
    return [block._asdict() for block in shown]
