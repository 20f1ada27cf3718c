"""A plate as small panels, all on one scale."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadfit.core.native import Floats
from steadfit.report.style import GREY, INK, SERIES, VERMILION, literal, new_figure, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGIN = 0.08


class Panel(NamedTuple):
    row: int
    column: int
    label: str
    sample: str  # decides the colour
    x: Floats
    y: Floats
    fitted: Floats  # NaN for a point that is not used
    is_outlier: NDArray[np.bool_]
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
    for panel, y in zip(panels, usual, strict=True):
        across = (
            panel.column + _MARGIN + (1 - 2 * _MARGIN) * (panel.x - first) / (last - first or 1)
        )
        down, line = (
            panel.row + 1 - _MARGIN - 0.7 * np.clip((values - y.min()) / height, -0.05, 1.1)
            for values in (panel.y, panel.fitted)
        )
        is_used, out = np.isfinite(panel.fitted), panel.is_outlier
        colour = SERIES[samples.index(panel.sample) % len(SERIES)]
        for shown, tint in ((~is_used & ~out, "#BBBBBB"), (is_used & ~out, colour)):
            axes.plot(across[shown], down[shown], ".", color=tint, markersize=3, markeredgewidth=0)
        axes.plot(across[is_used], line[is_used], color=INK, linewidth=0.6)
        axes.plot(across[out], down[out], "x", color=VERMILION, markersize=3.5)
        label = panel.label if len(panel.label) <= 16 else f"{panel.label[:7]}…{panel.label[-8:]}"
        axes.text(panel.column + 0.06, panel.row + 0.06, literal(label), size=6, va="top", c=INK)
        edge = VERMILION if panel.is_doubtful else "#DDDDDD"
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
            f"Each panel: {plate.x_label} from {first:g} to {last:g}, and a span of {height:.3g} "
            "in y.\nGrey: not used. Cross: bubble or outlier. Red frame: doubtful or left out."
        ),
        color=GREY,
    )


def _extent(plate: PlateDrawing) -> tuple[range, range]:
    rows, columns = [p.row for p in plate.panels], [p.column for p in plate.panels]
    return range(min(rows), max(rows) + 1), range(min(columns), max(columns) + 1)


def plate_figure(plates: Sequence[PlateDrawing]) -> "Figure":
    extents = [_extent(plate) for plate in plates]
    heights = [0.8 * len(rows) + 1 for rows, _ in extents]
    with styled():
        figure = new_figure(max(6.0, *(0.95 * len(c) + 0.5 for _, c in extents)), sum(heights))
        grid = figure.add_gridspec(len(plates), 1, height_ratios=heights)
        for k, plate in enumerate(plates):
            _draw(figure.add_subplot(grid[k]), plate)
    return figure
