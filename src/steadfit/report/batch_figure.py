"""A picture of a batch: each parameter's map, or its histogram."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from steadfit.core.native import Floats
from steadfit.report.style import BLUE, PALE, heading, literal, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _map(figure: "Figure", axes: "Axes", name: str, values: Floats, ends: Floats) -> None:
    from matplotlib import colormaps

    is_slim = max(values.shape) > 4 * min(values.shape)
    colours = colormaps["viridis"].with_extremes(bad=PALE)
    image = axes.imshow(
        values,
        colours,
        vmin=ends[0],
        vmax=ends[1],
        interpolation="nearest",
        aspect="auto" if is_slim else "equal",
    )
    figure.colorbar(image, ax=axes, shrink=0.8, extend="both")
    axes.set(title=literal(name), xlabel="column", ylabel="row")
    axes.locator_params(integer=True, nbins=5)


def _histogram(axes: "Axes", name: str, values: Floats, ends: Floats) -> None:
    low, high = ends + np.array([-0.15, 0.15]) * (np.ptp(ends) or abs(ends[0]) or 1.0)
    axes.hist(values, min(60, 4 + math.isqrt(len(values))), range=(low, high), color=BLUE)
    beyond = int(np.count_nonzero((values < low) | (values > high)))
    axes.set(
        xlabel=literal(name) + (f"  ({beyond} beyond the axis)" if beyond else ""), ylabel="curves"
    )
    axes.locator_params(axis="x", nbins=5)
    axes.locator_params(axis="y", integer=True)


def batch_figure(
    formula: str, names: Sequence[str], values: Mapping[str, Floats], ok: np.ndarray
) -> "Figure":
    middle = tuple(size // 2 for size in ok.shape[:-2])
    shown = ok[middle] if ok[middle].any() else np.ones_like(ok[middle])
    columns = max(
        1, len(names) if len(names) <= 3 else math.ceil(len(names) / math.ceil(len(names) / 3))
    )
    rows = max(1, math.ceil(len(names) / columns))
    with new_figure(max(6, 3.6 * columns), 0.6 + 2.8 * rows) as figure:
        for number, name in enumerate(names, 1):
            axes, own = (
                figure.add_subplot(rows, columns, number),
                np.where(shown, values[name][middle], np.nan),
            )
            finite = own[np.isfinite(own)]
            ends = np.quantile(finite, [0.01, 0.99]) if len(finite) else np.array([0.0, 1.0])
            if ok.ndim > 1:
                _map(figure, axes, name, own, ends)
            else:
                _histogram(axes, name, finite, ends)
        left_out = (
            f"; the rest are {'grey' if ok.ndim > 1 else 'left out'}" if not shown.all() else ""
        )
        place = f" Shown: the slice at {list(middle)}." if middle else ""
        heading(figure, formula, f"{ok.sum()} of {ok.size} curves are ok{left_out}.{place}")
    return figure
