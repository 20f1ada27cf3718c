"""A chart is a column of panels, and a panel is a list of marks. A label makes a series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.report.style import GREY, INK, VERMILION

Mark = dict[str, Any]
Panel = dict[str, Any]
DATA, BAND = "data", "band"  # the roles of marks that a look treats apart


def panel(
    x_label: str, y_label: str, marks: Sequence[Mark], height: float = 1, **parts: Any
) -> Panel:
    """`parts` may be title, log_x, log_y, zero for a line at y = 0, and same_x as the one above."""
    labels = {"title": "", "x_label": x_label, "y_label": y_label}
    switches = dict.fromkeys(("log_x", "log_y", "zero", "same_x"), False)
    return labels | switches | {"marks": list(marks), "height": height} | parts


def _mark(kind: str, x: Any, y: Any, colour: str, label: str, parts: dict[str, Any]) -> Mark:
    places = {"x": np.asarray(x, float), "y": np.asarray(y, float)}
    return {"kind": kind, **places, "colour": colour, "label": label, "alpha": 1.0, **parts}


def points(x: Any, y: Any, colour: str = INK, label: str = "", **parts: Any) -> Mark:
    """With `keys`, which are what --exclude calls them, a click leaves one out or puts it back."""
    size = 7 if len(x) <= 100 else 5 if len(x) <= 400 else 3.5 if len(x) <= 2500 else 2.5
    return _mark("points", x, y, colour, label, {"marker": "circle", "size": size, **parts})


def line(x: Any, y: Any, colour: str, label: str = "", **parts: Any) -> Mark:
    """NaN breaks it."""
    return _mark("line", x, y, colour, label, {"width": 1.8, "is_dashed": False, **parts})


def strokes(x: Sequence[Any], y: Sequence[Any], colour: str, label: str = "") -> Mark:
    """Straight ones, such as error bars. `x` and `y` each have the starts and the ends."""
    gaps = np.full(len(x[0]), np.nan)
    broken = (np.column_stack([*ends, gaps]).ravel() for ends in (x, y))
    return line(next(broken), next(broken), colour, label, width=1.1)


def shape(x: Any, y: Any, colour: str, label: str = "", **parts: Any) -> Mark:
    """A filled outline. NaN parts its rings, and a ring within another is a hole."""
    return _mark("shape", x, y, colour, label, parts)


def band(x: Floats, low: Floats, high: Floats, colour: str, label: str, **parts: Any) -> Mark:
    known = np.isfinite(low) & np.isfinite(high)
    around = np.r_[x[known], x[known][::-1]], np.r_[low[known], high[known][::-1]]
    return shape(*around, colour, label, **{"alpha": 0.2, "role": BAND, **parts})


def texts(x: Any, y: Any, words: Sequence[str], colour: str = INK) -> Mark:
    return _mark("text", x, y, colour, "", {"texts": list(words)})


def keyed(x: Any, y: Any, keys: Any, chosen: Any, *look: str, **parts: Any) -> list[Mark]:
    """The `chosen` among some points, which may have no keys."""
    if not np.any(chosen):
        return []
    parts |= {} if keys is None else {"keys": np.asarray(keys)[chosen]}
    return [points(np.asarray(x)[chosen], np.asarray(y)[chosen], *look, **parts)]


def flagged(x: Any, y: Any, keys: Any, chosen: Any, label: str, **parts: Any) -> list[Mark]:
    """Points that the method set aside."""
    return keyed(x, y, keys, chosen, VERMILION, label, marker="ring", size=8, **parts)


def left_out(x: Any, y: Any, keys: Any, chosen: Any, **parts: Any) -> list[Mark]:
    """Points that the user set aside."""
    return keyed(x, y, keys, chosen, GREY, "left out", marker="x", size=9, is_out=True, **parts)
