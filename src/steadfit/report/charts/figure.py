"""A styled chart as a figure of matplotlib, with the marks, ranges and size it has on screen."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.report.charts.marks import Mark, Panel
from steadfit.report.style import PALE, literal, logarithmic_x, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PIXELS = 96  # in an inch
_POINTS = 72 / _PIXELS
_MOST_VECTOR_POINTS = 20_000
_MARKERS = {
    **dict.fromkeys(("circle", "ring"), "o"),
    "x": "x",
    "dash": "_",
    "diamond": "D",
    "square": "s",
    "triangle": "^",
    "inverted_triangle": "v",
}


def _outline(x: Any, y: Any) -> Any:
    from matplotlib.path import Path

    is_gap = np.isnan(x + y)
    codes = np.where(np.r_[True, is_gap[:-1]], Path.MOVETO, Path.LINETO)
    return Path(np.column_stack([x, y])[~is_gap], codes[~is_gap])


def _draw(axes: "Axes", mark: Mark, order: int) -> Any:
    from matplotlib.patches import PathPatch

    x, y = mark["x"], mark["y"]
    look: dict[str, Any] = {"color": mark["colour"], "alpha": mark["alpha"], "zorder": order}
    if mark["kind"] == "line":
        dashes = "--" if mark["is_dashed"] else "-"
        return axes.plot(x, y, dashes, linewidth=_POINTS * mark["width"], **look)[0]
    if mark["kind"] == "shape":
        return axes.add_patch(PathPatch(_outline(x, y), linewidth=0, **look)) if len(x) else None
    if mark["kind"] == "text":
        for own, *place in zip(mark["texts"], x, y, strict=True):
            above: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": 8.5}
            note = axes.annotate(literal(own), (place[0], place[1]), (0, 6), **above, **look)
            note.set_in_layout(False)
        return None
    is_open = mark["marker"] in ("ring", "x", "dash")
    look |= {"ms": _POINTS * mark["size"], "mew": 1.2 * is_open}
    look |= {"mfc": "white"} if is_open else {}
    is_crowd = len(x) > _MOST_VECTOR_POINTS
    return axes.plot(x, y, _MARKERS[mark["marker"]], rasterized=is_crowd, **look)[0]


def _fill(axes: "Axes", panel: Panel, is_lowest: bool) -> None:
    if panel["zero"]:
        axes.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    series: dict[str, list[Any]] = {}
    for order, mark in enumerate(panel["marks"], 1):
        if not mark["is_hidden"] and (artist := _draw(axes, mark, order)) and mark["name"]:
            is_key = not mark.get("is_idle") and not np.isnan(mark["x"][2::3]).all()
            series.setdefault(mark["name"], []).extend(
                [artist] if is_key or len(mark["x"]) < 3 else []
            )
    if panel["log_x"]:
        logarithmic_x(axes, np.array(panel["x_range"]))
    axes.set_yscale("log" if panel["log_y"] else "linear")
    for name in "xy":
        if ticks := panel.get(f"{name}_ticks"):
            places, labels = zip(*ticks, strict=True)
            getattr(axes, f"set_{name}ticks")(places, list(map(literal, labels)))
    if zero := panel.get("zero_at"):  # the stretch from zero is not to scale
        axes.set_xticks([t for t in axes.get_xticks(minor=True) if t > 10 * zero], minor=True)
    axes.set(xlim=panel["x_range"], ylim=panel["y_range"], ylabel=literal(panel["y_label"]))
    axes.set_xlabel(literal(panel["x_label"]) if is_lowest else "")
    axes.tick_params(labelbottom=is_lowest)
    rows = 0
    if series and not panel["same_x"]:
        room = axes.figure.bbox.width / axes.figure.dpi * 72 - 60
        columns = max(1, int(room / (4.8 * max(map(len, series)) + 36)))
        handles, names = list(map(tuple, series.values())), [literal(name) for name in series]
        where: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        axes.legend(handles, names, ncols=columns, columnspacing=1.2, handlelength=1.5, **where)
        rows = -(-len(series) // columns)
    axes.set_title(literal(panel["title"]), pad=6 + 13.5 * rows, weight="bold")


def chart_figure(panels: Sequence[Panel], width: float, height: float) -> "Figure":
    """The size is in the pixels of a screen."""
    with new_figure(width / _PIXELS, height / _PIXELS) as figure:
        heights = [panel["height"] for panel in panels]
        stack = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
        for k, (axes, panel) in enumerate(zip(stack, panels, strict=True)):
            _fill(axes, panel, k + 1 == len(panels) or not panels[k + 1]["same_x"])
        figure.align_ylabels(stack)
    return figure
