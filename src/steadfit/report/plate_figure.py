"""A plate as small panels, all on one scale."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.report.numbers import general
from steadfit.report.style import (
    GREY,
    INK,
    ORANGE,
    PALE,
    SERIES,
    VERMILION,
    literal,
    new_figure,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN = 0.08
_COLOURS = [colour for colour in SERIES[:5] if colour != ORANGE]  # unlike the marks of doubt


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


def _draw(axes: "Axes", plate: PlateDrawing) -> None:
    from matplotlib.patches import Rectangle

    panels = [panel for panel in plate.panels if len(panel.x)]
    first, last = min(p.x.min() for p in panels), max(p.x.max() for p in panels)
    usual = [p.y if p.is_outlier.all() else p.y[~p.is_outlier] for p in panels]
    height = max(float(np.ptp(y)) for y in usual) or 1.0
    samples = list(dict.fromkeys(panel.sample for panel in panels))
    dot = 6 if max(len(panel.x) for panel in panels) <= 20 else 3.5
    for panel, y in zip(panels, usual, strict=True):
        across = (
            panel.column + _MARGIN + (1 - 2 * _MARGIN) * (panel.x - first) / (last - first or 1)
        )
        down, line = (
            panel.row + 1 - _MARGIN - 0.7 * np.clip((values - y.min()) / height, -0.05, 1.1)
            for values in (panel.y, panel.fitted)
        )
        is_used, out = np.isfinite(panel.fitted), panel.is_outlier
        colour = _COLOURS[samples.index(panel.sample) % len(_COLOURS)]
        for shown, tint in ((~is_used & ~out, "#BBBBBB"), (is_used & ~out, colour)):
            axes.plot(
                across[shown], down[shown], ".", color=tint, markersize=dot, markeredgewidth=0
            )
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
    with new_figure(width, sum(heights)) as figure:
        grid = figure.add_gridspec(len(plates), 1, height_ratios=heights)
        for k, plate in enumerate(plates):
            _draw(figure.add_subplot(grid[k]), plate)
    return figure
