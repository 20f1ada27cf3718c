"""The figure of a surface: the data, the fit and the residuals, side by side."""

from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.report import style
from steadfit.report.fit_figure import Drawing, title_of
from steadfit.report.style import INK, PALE, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKED = 300  # outliers


def is_grid(places: Floats) -> bool:
    """Whether the points fill most of a rectangle of rows and columns, with one in each cell."""
    cells = np.prod([len(np.unique(own)) for own in places], dtype=float)
    return bool(places.shape[1] <= cells <= 2 * places.shape[1])


def _paint(axes: "Axes", places: Floats, values: Floats, **colours: Any) -> Any:
    if not is_grid(places):
        size = np.clip(30_000 / len(values), 2, 40)
        return axes.scatter(places[0], places[1], size, values, lw=0, rasterized=True, **colours)
    (x, across), (y, down) = (np.unique(own, return_inverse=True) for own in places)
    image = np.full((len(y), len(x)), np.nan)
    image[down, across] = values
    return axes.pcolormesh(x, y, image, shading="nearest", rasterized=True, **colours)


def surface_figure(drawing: Drawing, places: Floats, labels: list[str], fitted: Floats) -> "Figure":
    """The colours span the points that were kept, or a hot pixel would leave none for the rest."""
    from matplotlib import colormaps

    assert drawing.residual is not None
    is_out, (width, height) = drawing.is_outlier, np.ptp(places, axis=1)
    shown, reach = np.append(drawing.y[~is_out], fitted), np.abs(drawing.residual[~is_out]).max()
    levels = {"cmap": "viridis", "vmin": shown.min(), "vmax": shown.max()}
    misses = {"cmap": colormaps["RdBu_r"].with_extremes(bad=PALE), "vmin": -reach, "vmax": reach}
    is_to_scale = 1 / 3 < height / width < 3
    with style.new_figure(
        10.5, 1.7 + 3.1 * (min(height / width, 1.5) if is_to_scale else 1)
    ) as fig:
        panels = fig.subplots(1, 3, sharex=True, sharey=True)
        parts = ("data", drawing.y, levels), ("fit", fitted, levels)
        painted = []
        for axes, (title, values, colours) in zip(
            panels, (*parts, ("residuals", drawing.residual, misses)), strict=True
        ):
            painted.append(_paint(axes, places, values, **colours))
            axes.set(title=title, xlabel=wrapped(labels[0], 36, 2))
            axes.set_aspect("equal" if is_to_scale else "auto")
            axes.grid(False)
        if 0 < is_out.sum() <= _MOST_MARKED:
            panels[2].plot(*places[:, is_out], "X", ms=6, mfc="white", mec=INK, mew=0.6)
            panels[2].set_title("residuals, with outliers marked")
        panels[0].set_ylabel(wrapped(labels[1], 36, 2))
        bar: dict[str, Any] = {"location": "bottom", "shrink": 0.8}
        fig.colorbar(painted[0], ax=panels[:2], label=drawing.y_label, aspect=50, **bar)
        fig.colorbar(painted[2], ax=panels[2], label=drawing.residual_label, aspect=25, **bar)
        style.heading(fig, title_of(drawing, 110, 2))
    return fig
