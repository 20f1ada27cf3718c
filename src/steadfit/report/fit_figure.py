"""The figure of a fit: data and curve, the residuals below, and their histogram beside them."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadfit.core.native import Floats
from steadfit.report.plane_figure import Plane, draw_plane
from steadfit.report.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    SERIES,
    VERMILION,
    literal,
    new_figure,
    styled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BIN_EDGES = np.linspace(-3, 3, 13)  # in standard deviations, as Matheson draws them
_MOST_VECTOR_POINTS = 5000
_MARKERS = "os^Dv*P<"


class Trace(NamedTuple):
    label: str
    x: Floats
    y: Floats
    confidence: tuple[Floats, Floats] | None = None
    prediction: tuple[Floats, Floats] | None = None
    least_squares: Floats | None = None  # where outliers would have pulled the curve


class Drawing(NamedTuple):
    title: str
    status: str
    x_label: str
    y_label: str
    level: float
    x: Floats
    y: Floats
    group: NDArray[np.intp]  # which trace each point belongs to
    is_outlier: NDArray[np.bool_]
    traces: list[Trace]
    residual: Floats | None = None
    residual_label: str = "residual"
    scale: float | None = None  # of the residuals, if they are to have a histogram
    noise_shape: str = ""
    noise_grows: bool = False  # then a logarithmic y shows every point's weight fairly
    replicate: NDArray[np.str_] | None = None  # each point's column


def wants_log_axis(x: Floats) -> bool:
    """Whether x is spread more evenly on a logarithmic axis, as doses are."""
    positive = np.unique(x[x > 0])
    if len(positive) < 4 or x.min() < 0:
        return False
    return bool(positive[-1] > 100 * positive[0] and np.median(positive) < 0.12 * positive[-1])


def set_x_axis(axes: "Axes", x: Floats) -> None:
    if wants_log_axis(x) and x.min() > 0:
        axes.set_xscale("log")
    elif wants_log_axis(x):
        # A dose of zero keeps its place, on a short linear stretch.
        edge = 10 ** math.floor(math.log10(x[x > 0].min()))
        axes.set_xscale("symlog", linthresh=edge, linscale=0.4)
        axes.set_xlim(-0.3 * edge, 1.4 * x.max())


def _replicates(drawing: Drawing) -> list[tuple[str | None, str, Any]]:
    """The name, the marker and the points of each, if they are few enough to tell apart."""
    names = [] if drawing.replicate is None else np.unique(drawing.replicate).tolist()
    if not 1 < len(names) <= len(_MARKERS):
        return [(None, "o", True)]
    return [
        (literal(name), marker, drawing.replicate == name)
        for name, marker in zip(names, _MARKERS, strict=False)
    ]


def _points(axes: "Axes", drawing: Drawing, y: Floats, *, labelled: bool) -> None:
    n = len(y)
    size = 22 if n <= 60 else 11 if n <= 400 else 3
    style: dict[str, Any] = {"zorder": 2, "rasterized": n > _MOST_VECTOR_POINTS}
    several = len(drawing.traces) > 1
    for number in np.unique(drawing.group):
        shown = (drawing.group == number) & ~drawing.is_outlier
        colour = SERIES[number] if several else INK if n <= 400 else GREY
        for name, marker, own in _replicates(drawing):
            look: dict[str, Any] = {"marker": marker, **style}
            look["label"] = name if labelled and not number else None
            axes.scatter(drawing.x[shown & own], y[shown & own], size, colour, linewidths=0, **look)
    if (out := drawing.is_outlier).any():
        label = "outlier" if labelled else None
        axes.scatter(
            drawing.x[out],
            y[out],
            max(14, 1.6 * size),
            VERMILION,
            marker="x",
            linewidths=1.2,
            label=label,
            **style,
        )


def _curves(axes: "Axes", drawing: Drawing) -> None:
    _points(axes, drawing, drawing.y, labelled=True)
    for trace, colour in zip(drawing.traces, SERIES, strict=False):
        label = literal(trace.label) if len(drawing.traces) > 1 else "fit"
        axes.plot(trace.x, trace.y, color=colour, linewidth=1.5, zorder=3, label=label)
    # A band that the data hardly limit, or a pole, must not flatten the data.
    low, high = axes.get_ylim()
    room = 0.4 * float(np.ptp(drawing.y)) if len(drawing.y) else 0.0
    for trace in drawing.traces:
        percent = f"{100 * drawing.level:g}%"
        for ends, alpha, name in (
            (trace.confidence, 0.3, "confidence"),
            (trace.prediction, 0.1, "prediction"),
        ):
            if ends is not None and np.isfinite(ends[0]).any():
                axes.fill_between(
                    trace.x, *ends, color=BLUE, alpha=alpha, linewidth=0, label=f"{percent} {name}"
                )
        if trace.least_squares is not None:
            axes.plot(
                trace.x, trace.least_squares, "--", color=GREY, linewidth=1.1, label="least squares"
            )
    positive = drawing.y[drawing.y > 0]
    if (
        drawing.noise_grows
        and len(positive) > 0.3 * len(drawing.y)
        and drawing.y.min() >= 0
        and positive.max() > 300 * positive.min()
    ):
        if len(positive) == len(drawing.y):
            axes.set(yscale="log", ylim=(positive.min() / 2, 2 * positive.max()))
        else:  # counts of zero keep their place
            axes.set_yscale("symlog", linthresh=positive.min(), linscale=0.4)
            axes.set_ylim(drawing.y.min() - 0.4 * positive.min(), 2 * positive.max())
    elif room:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, drawing.y.min() - room), min(high, drawing.y.max() + room))
    set_x_axis(axes, drawing.x)


def _residuals(axes: "Axes", drawing: Drawing) -> None:
    axes.axhline(0, color=BLUE, linewidth=1)
    if drawing.residual is None:
        return
    # Far outliers sit at the edge, so that the other residuals can be seen.
    usual = float(np.abs(drawing.residual[~drawing.is_outlier]).max())
    edge = min(2 * usual, float(np.abs(drawing.residual).max())) or float(
        np.abs(drawing.residual).max()
    )
    beyond = np.abs(drawing.residual) > edge
    _points(axes, drawing, np.where(beyond, np.nan, drawing.residual), labelled=False)
    for side, marker in ((1, "^"), (-1, "v")):
        x = drawing.x[beyond & (side * drawing.residual > 0)]
        axes.scatter(x, np.full(len(x), side * edge), 16, VERMILION, marker=marker, linewidths=0)
    if edge:
        axes.set_ylim(-1.15 * edge, 1.15 * edge)


def _histogram(axes: "Axes", residual: Floats, scale: float, shape: str) -> None:
    """Both curves are scaled to the two central bins."""
    counts = np.histogram(residual / scale, _BIN_EDGES)[0]
    axes.stairs(counts, _BIN_EDGES, fill=True, color=GREY, alpha=0.45)
    z = np.linspace(-3, 3, 241)
    for name, curve, colour, dashes in (
        ("Gaussian", np.exp(-(z**2) / 2), BLUE, "-"),
        ("double exp.", np.exp(-math.sqrt(2) * np.abs(z)), GREEN, "--"),
    ):
        height = counts[5:7].mean() / curve[np.abs(z) <= 0.5].mean()
        axes.plot(z, height * curve, dashes, color=colour, linewidth=1.2, label=name)
    axes.set(xlabel="residual / SD", xticks=[-3, 0, 3], yticks=[])
    axes.spines["left"].set_visible(False)
    title = {"gaussian": "nearer Gaussian", "double-exponential": "heavy tails"}.get(shape, "")
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        title=title or None,
        alignment="left",
        title_fontsize=8.5,
        borderaxespad=0,
    )


def _title(drawing: Drawing, width: int) -> str:
    text = textwrap.fill(drawing.title, width, max_lines=3, placeholder=" ...")
    return literal(text) + (f"  ({drawing.status})" if drawing.status != "ok" else "")


def _single(figure: "Figure", drawing: Drawing, plane: Plane | None) -> None:
    widths = (4.4, 1, 3.6) if plane else (4.4, 1)
    grid = figure.add_gridspec(2, len(widths), height_ratios=(3, 1.1), width_ratios=widths)
    if plane:
        draw_plane(figure.add_subplot(grid[:, 2]), plane)
    main = figure.add_subplot(grid[0, 0])
    below = figure.add_subplot(grid[1, 0], sharex=main)
    _curves(main, drawing)
    _residuals(below, drawing)
    main.set(title=_title(drawing, 72), ylabel=literal(drawing.y_label))
    main.tick_params(labelbottom=False)
    below.set(xlabel=literal(drawing.x_label), ylabel=drawing.residual_label)
    side = figure.add_subplot(grid[0, 1])
    side.axis("off")
    if drawing.traces:
        side.legend(*main.get_legend_handles_labels(), loc="upper left", borderaxespad=0)
    if drawing.scale and drawing.residual is not None:
        histogram = figure.add_subplot(grid[1, 1])
        _histogram(histogram, drawing.residual, drawing.scale, drawing.noise_shape)
        histogram.get_legend().set_in_layout(False)  # type: ignore[union-attr]
    figure.align_ylabels([main, below])


def _panels(figure: "Figure", drawings: Sequence[Drawing], rows: int, columns: int) -> None:
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=(3, 1) * rows)
    for number, drawing in enumerate(drawings):
        row, column = divmod(number, columns)
        main = figure.add_subplot(grid[2 * row, column])
        below = figure.add_subplot(grid[2 * row + 1, column], sharex=main)
        _curves(main, drawing)
        _residuals(below, drawing)
        main.set(title=_title(drawing, 30))
        main.tick_params(labelbottom=False)
        below.set(xlabel=literal(drawing.x_label), ylabel="" if column else "residual")


def fit_figure(drawings: Sequence[Drawing], plane: Plane | None) -> "Figure":
    with styled():
        if len(drawings) == 1:
            figure = new_figure(12.4 if plane else 8, 5.2)
            _single(figure, drawings[0], plane)
        else:
            columns = len(drawings) if len(drawings) <= 3 else math.ceil(math.sqrt(len(drawings)))
            rows = math.ceil(len(drawings) / columns)
            figure = new_figure(3.4 * columns, 3.2 * rows)
            _panels(figure, drawings, rows, columns)
    return figure
