"""Endpoint plates as heat maps: the readings, and beside them the residuals."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.report import style
from steadfit.report.phrases import fixed
from steadfit.report.style import INK, PALE, literal, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Entry = Mapping[str, Any]  # of the JSON's plates

_WIDTH, _FOOT, _HEAD = 8.6, 0.4, 0.62  # inches, as all lengths here
_SHAPES = (8, 12), (16, 24), (32, 48)


def _place(well: str) -> tuple[int, int]:
    letters = well.rstrip("0123456789")
    return ord(letters[-1]) - ord("A") + 26 * (len(letters) - 1), int(well[len(letters) :]) - 1


def _grid(wells: Mapping[str, float], shape: tuple[int, int]) -> Floats:
    grid = np.full(shape, np.nan)
    for well, value in wells.items():
        grid[_place(well)] = value
    return grid


def _shape(plate: Entry) -> tuple[int, int]:
    """Of the smallest usual plate that has its wells."""
    rows, columns = np.max([_place(well) for well in (*plate["wells"], *plate["gaps"])], axis=0) + 1
    fitting = (own for own in _SHAPES if rows <= own[0] and columns <= own[1])
    return next(fitting, (int(rows), int(columns)))


def _panel(axes: "Axes", plate: Entry, is_residual: bool) -> None:
    from matplotlib import colormaps

    rows, columns = shape = _shape(plate)
    grid = _grid(plate["residuals" if is_residual else "wells"], shape)
    colours = colormaps["RdBu_r" if is_residual else "viridis"].with_extremes(bad=PALE)
    image = axes.imshow(grid, colours, interpolation="nearest", aspect="auto")
    # An outlier would leave no colour for the rest.
    usual = {w: r for w, r in plate["residuals"].items() if w not in plate["outliers"]}
    if is_residual:
        reach = max(map(abs, usual.values()), default=0.0) or 1.0
        image.set_clim(-reach, reach)
    if np.isfinite(grid).any():
        bar = axes.figure.colorbar(image, axes.inset_axes((1.03, 0, 0.035, 1)))
        bar.ax.tick_params(labelsize=7.5)
    size = 60 / columns
    for wells, marker in ((plate["outliers"], "X"), (plate["gaps"], "o")):
        down, across = np.reshape([_place(well) for well in wells], (-1, 2)).T
        axes.plot(across, down, marker, ms=size + 1, mfc="white", mec=INK, mew=0.6)
    step = 1 + (columns > 12) + 2 * (columns > 24)
    letters = [f"{'A' * (row // 26)}{chr(ord('A') + row % 26)}" for row in range(rows)]
    axes.set_xticks(range(0, columns, step), map(str, range(1, columns + 1, step)))
    axes.set_yticks(range(0, rows, step), letters[::step])
    axes.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=7.5, pad=2)
    axes.spines[:].set_visible(False)
    title = shortened(plate["label"], 30) + (" (left out)" if plate["left_out"] else "")
    title += "" if plate.get("z_prime") is None else f", Z\u2032 {fixed(plate['z_prime'], 2)}"
    unit = f" ({plate['unit']})" if plate["unit"] else ""
    axes.set_title(literal(f"residuals{unit}" if is_residual else title), pad=14)


def _sizes(width: float) -> tuple[float, float]:
    """Of one panel."""
    across = min(width, _WIDTH + 2) / 2 - 1.15
    return across, across * 2 / 3


def _height(count: int, width: float) -> float:
    return count * (_sizes(width)[1] + _HEAD) + _FOOT


def _draw(figure: "Figure", plates: Sequence[Entry], remark: str) -> None:
    """At the foot of the figure, and outside its layout."""
    width, height = figure.get_size_inches()
    across, down = _sizes(width)
    for k, plate in enumerate(reversed(plates)):
        for side in (0, 1):
            left, bottom = 0.4 + side * (across + 1.15), _FOOT + k * (down + _HEAD)
            box = left / width, bottom / height, across / width, down / height
            _panel(figure.add_axes(box), plate, bool(side))
    key = f"Cross: outlier. Ring: no number. Grey: not used. {remark}"
    figure.text(0.4 / width, 0.12 / height, key, color=style.GREY, size=8.5)


def heat_maps(plates: Sequence[Entry]) -> "Figure":
    with style.new_figure(_WIDTH, _height(len(plates), _WIDTH)) as figure:
        figure.set_layout_engine("none")
        _draw(figure, plates, "")
    return figure


def with_heat_maps(figure: "Figure", plates: Sequence[Entry], most: int) -> "Figure":
    """The figure, made taller to have the first plates below it."""
    from steadfit.report.canvas import styled

    width, height = figure.get_size_inches()
    added = _height(len(plates[:most]), width := max(width, _WIDTH))
    at_foot = [own for own in figure.legends if own.get_window_extent().y0 < _FOOT * figure.dpi]
    figure.set_size_inches(width, height + added)
    for legend in at_foot:  # the layout then no longer keeps room for it
        legend.set_bbox_to_anchor((0, added / (height + added), 1, 1), figure.transFigure)
    share = (added + (_FOOT if at_foot else 0)) / (height + added)
    figure.get_layout_engine().set(rect=(0, share, 1, 1 - share))  # type: ignore[union-attr,call-arg]
    remark = (
        f"The first {most} of {len(plates)} plates; --report has more." if plates[most:] else ""
    )
    with styled():
        _draw(figure, plates[:most], remark)
    return figure
