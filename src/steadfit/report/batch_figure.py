"""Pictures of a batch: each parameter's map or histogram, and a plate as small panels."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.report import style
from steadfit.report.phrases import general
from steadfit.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    SERIES,
    VERMILION,
    literal,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN = 0.08
_COLOURS = [colour for colour in SERIES[:5] if colour != ORANGE]  # unlike the marks of doubt


def _map(axes: "Axes", name: str, values: Floats, ends: Floats) -> None:
    from matplotlib import colormaps

    is_slim = max(values.shape) > 4 * min(values.shape)
    colours = colormaps["viridis"].with_extremes(bad=PALE)
    aspect: Literal["auto", "equal"] = "auto" if is_slim else "equal"
    image = axes.imshow(values, colours, interpolation="nearest", aspect=aspect)
    image.set_clim(*ends)
    axes.figure.colorbar(image, axes.inset_axes((1.04, 0.1, 0.05, 0.8)), extend="both")
    axes.set(title=literal(name), xlabel="column", ylabel="row")
    axes.locator_params(integer=True, nbins=5)


def _histogram(axes: "Axes", name: str, values: Floats, ends: Floats) -> None:
    low, high = ends + np.array([-0.15, 0.15]) * (np.ptp(ends) or abs(ends[0]) or 1.0)
    axes.hist(values, min(60, 4 + math.isqrt(len(values))), range=(low, high), color=BLUE)
    beyond = int(np.count_nonzero((values < low) | (values > high)))
    remark = f"  ({beyond} beyond the axis)" if beyond else ""
    axes.set(xlabel=literal(name) + remark, ylabel="curves")
    axes.locator_params(axis="x", nbins=5)
    axes.locator_params(axis="y", integer=True)


def _shown(ok: np.ndarray) -> tuple[tuple[int, ...], Mask]:
    """The middle slice of a stack, and its curves that are ok, or all if none is."""
    middle = tuple(size // 2 for size in ok.shape[:-2])
    return middle, ok[middle] if ok[middle].any() else np.ones_like(ok[middle])


def parameter_panel(axes: "Axes", name: str, values: Floats, ok: np.ndarray) -> None:
    middle, shown = _shown(ok)
    own = np.where(shown, values[middle], np.nan)
    finite = own[np.isfinite(own)]
    ends = np.quantile(finite, [0.01, 0.99]) if len(finite) else np.array([0.0, 1.0])
    if ok.ndim > 1:
        _map(axes, name, own, ends)
    else:
        _histogram(axes, name, finite, ends)


def batch_figure(
    formula: str, names: Sequence[str], values: Mapping[str, Floats], ok: np.ndarray
) -> "Figure":
    middle, shown = _shown(ok)
    rows = max(1, math.ceil(len(names) / 3))
    columns = max(1, math.ceil(len(names) / rows))
    with style.new_figure(max(6, 3.6 * columns), 0.6 + 2.8 * rows) as figure:
        for number, name in enumerate(names, 1):
            parameter_panel(figure.add_subplot(rows, columns, number), name, values[name], ok)
        fate = "grey" if ok.ndim > 1 else "left out"
        left_out = "" if shown.all() else f"; the rest are {fate}"
        place = f" Shown: the slice at {list(middle)}." if middle else ""
        style.heading(figure, formula, f"{ok.sum()} of {ok.size} curves are ok{left_out}.{place}")
    return figure


class Panel(NamedTuple):
    row: int
    column: int
    label: str
    sample: str  # decides the colour
    x: Floats
    y: Floats
    fitted: Floats  # NaN for a point that is not used
    is_outlier: Mask
    is_doubtful: bool = False


class PlateDrawing(NamedTuple):
    title: str
    x_label: str
    row_names: Sequence[str]
    panels: Sequence[Panel]


def _plate(axes: "Axes", plate: PlateDrawing) -> None:
    from matplotlib.patches import Rectangle

    panels = [panel for panel in plate.panels if len(panel.x)]
    first, last = min(p.x.min() for p in panels), max(p.x.max() for p in panels)
    usual = [p.y if p.is_outlier.all() else p.y[~p.is_outlier] for p in panels]
    height = max(float(np.ptp(y)) for y in usual) or 1.0
    samples = list(dict.fromkeys(panel.sample for panel in panels))
    dot = 6 if max(len(panel.x) for panel in panels) <= 20 else 3.5
    for panel, y in zip(panels, usual, strict=True):
        across = (1 - 2 * _MARGIN) * (panel.x - first) / (last - first or 1)
        across += panel.column + _MARGIN
        down, line = (
            panel.row + 1 - _MARGIN - 0.7 * np.clip((values - y.min()) / height, -0.05, 1.1)
            for values in (panel.y, panel.fitted)
        )
        is_used, out = np.isfinite(panel.fitted), panel.is_outlier
        colour = _COLOURS[samples.index(panel.sample) % len(_COLOURS)]
        for shown, tint in ((~is_used & ~out, "#BBBBBB"), (is_used & ~out, colour)):
            axes.plot(across[shown], down[shown], ".", color=tint, markersize=dot, mew=0)
        axes.plot(across[is_used], line[is_used], color=INK, linewidth=0.6)
        axes.plot(across[out], down[out], "x", color=VERMILION, markersize=3.5)
        label = literal(shortened(panel.label, 15))
        axes.text(panel.column + 0.06, panel.row + 0.06, label, size=7, va="top", c=INK)
        edge = VERMILION if panel.is_doubtful else PALE
        corner = (panel.column + 0.02, panel.row + 0.02)
        axes.add_patch(Rectangle(corner, 0.96, 0.96, fill=False, edgecolor=edge, linewidth=0.8))
    rows, columns = _extent(plate)
    axes.set(xlim=(columns[0], columns[-1] + 1), ylim=(rows[-1] + 1, rows[0]))
    axes.set_xticks([column + 0.5 for column in columns], [str(column + 1) for column in columns])
    axes.set_yticks([row + 0.5 for row in rows], [plate.row_names[row] for row in rows])
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    axes.spines[:].set_visible(False)
    axes.set_title(literal(plate.title))
    axes.set_xlabel(
        literal(
            f"Each panel: {plate.x_label} from {general(first)} to {general(last)}; a span of "
            f"{general(height, 3)} in y, from the well's lowest reading.\n"
            "Grey: not used. Cross: bubble or outlier. Coloured frame: doubtful or left out."
        ),
        color=GREY,
    )


def _extent(plate: PlateDrawing) -> tuple[range, range]:
    rows, columns = [p.row for p in plate.panels], [p.column for p in plate.panels]
    return range(min(rows), max(rows) + 1), range(min(columns), max(columns) + 1)


def plate_figure(plates: Sequence[PlateDrawing]) -> "Figure":
    extents = [_extent(plate) for plate in plates]
    heights = [0.8 * len(rows) + 1 for rows, _ in extents]
    width = max(7.0, *(0.95 * len(columns) + 0.5 for _, columns in extents))
    with style.new_figure(width, sum(heights)) as figure:
        grid = figure.add_gridspec(len(plates), 1, height_ratios=heights)
        for k, plate in enumerate(plates):
            _plate(figure.add_subplot(grid[k]), plate)
    return figure
