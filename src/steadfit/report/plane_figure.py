"""The plane of two parameters: a line for each point, and the confidence region."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.report.style import BLUE, GREY, INK, VERMILION, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plane(NamedTuple):
    title: str
    labels: tuple[str, str]
    axes: tuple[Floats, Floats]
    estimate: tuple[float, float]
    misses: list[Floats]  # for each point, a grid that is zero where the curve passes through it
    region: Mask | None
    region_label: str


def draw_plane(axes: "Axes", plane: Plane) -> None:
    for miss in plane.misses:
        if np.isfinite(miss).any() and np.nanmin(miss) < 0 < np.nanmax(miss):
            axes.contour(*plane.axes, miss, [0], colors=GREY, linewidths=0.7)
    if plane.misses:
        axes.plot([], [], color=GREY, linewidth=0.7, label="exact at one point")
    if plane.region is not None and plane.region.any():
        axes.contourf(*plane.axes, plane.region * 1.0, [0.5, 1.5], colors=BLUE, alpha=0.3)
        axes.fill([], [], color=BLUE, alpha=0.3, linewidth=0, label=plane.region_label)
    if plane.axes[0][0] < 0 < plane.axes[0][-1]:
        axes.axvline(0, color=INK, linewidth=0.6)
    axes.plot(*plane.estimate, "o", color=VERMILION, markersize=6, label="estimate")
    axes.set(title=plane.title, xlabel=literal(plane.labels[0]), ylabel=literal(plane.labels[1]))
    axes.set(xlim=plane.axes[0][[0, -1]], ylim=plane.axes[1][[0, -1]])
    axes.legend(loc="lower right", frameon=True, framealpha=0.95)
