"""A picture of a batch: each parameter's map, or its histogram."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from steadfit.core.native import Floats
from steadfit.report.style import BLUE, literal, new_figure, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOT_OK = "#D9D9D9"


def _map(figure: "Figure", axes: "Axes", name: str, values: Floats, ends: Floats) -> None:
    from matplotlib import colormaps

    is_slim = max(values.shape) > 4 * min(values.shape)
    colours = colormaps["viridis"].with_extremes(bad=_NOT_OK)
    image = axes.imshow(
        values,
        colours,
        vmin=ends[0],
        vmax=ends[1],
        interpolation="nearest",
        aspect="auto" if is_slim else "equal",
    )
    figure.colorbar(image, ax=axes, shrink=0.8, extend="both")
    axes.set_title(literal(name))
    axes.locator_params(integer=True, nbins=5)


def _histogram(axes: "Axes", name: str, values: Floats, ends: Floats) -> None:
    low, high = ends + np.array([-0.15, 0.15]) * (np.ptp(ends) or abs(ends[0]) or 1.0)
    axes.hist(values, min(60, 4 + math.isqrt(len(values))), range=(low, high), color=BLUE)
    beyond = int(np.count_nonzero((values < low) | (values > high)))
    axes.set(xlabel=literal(name) + f"  ({beyond} beyond the axis)" * bool(beyond), ylabel="curves")
    axes.locator_params(axis="x", nbins=5)


def batch_figure(
    formula: str, names: Sequence[str], values: Mapping[str, Floats], ok: np.ndarray
) -> "Figure":
    middle = tuple(size // 2 for size in ok.shape[:-2])
    shown = ok[middle] if ok[middle].any() else np.ones_like(ok[middle])
    columns = max(
        1, len(names) if len(names) <= 3 else math.ceil(len(names) / math.ceil(len(names) / 3))
    )
    rows = max(1, math.ceil(len(names) / columns))
    with styled():
        figure = new_figure(max(6, 3.9 * columns), 0.6 + 3.1 * rows)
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
        left_out = f"; the rest are {'grey' if ok.ndim > 1 else 'left out'}" * (not shown.all())
        place = f" Shown: the slice at {list(middle)}." * bool(middle)
        heading = (
            f"{textwrap.shorten(formula, 90, placeholder=' ...')}\n{ok.sum()} of {ok.size} curves "
            f"are ok{left_out}.{place}"
        )
        figure.suptitle(literal(heading), x=0.01, ha="left", size=10)
    return figure
