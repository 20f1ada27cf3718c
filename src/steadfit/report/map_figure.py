"""The figure of a map: its contours and projections, the fit, and the residuals."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Mask
from steadfit.report import style
from steadfit.report.map_summary import (
    Entry,
    density_label,
    grid_labels,
    grid_names,
    per,
    shown_peaks,
    title,
    x_labels,
)
from steadfit.report.phrases import general
from steadfit.report.style import BLUE, GREY, INK, Label, literal, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.contour import ContourSet
    from matplotlib.figure import Figure, SubFigure

_MOST_MAPS = 12
_MOST_CURVES, _MOST_COLUMNS, _MOST_DOTS = 8, 120, 400
# Each level is twice the last, so that a low, broad peak shows beside a sharp one.
_LEVELS = 2.0 ** np.arange(-7, 1)


class MapPicture(NamedTuple):
    entry: Entry
    is_log: tuple[bool, bool]
    solution: Floats
    projections: tuple[Floats, Floats]
    x: tuple[Floats, Floats]
    y: Floats
    fitted: Floats
    residuals: Floats  # weighted
    is_spike: Mask


def _heading(entry: Entry) -> str:
    return wrapped(title(entry), 44, 2) + (" (doubtful)" if entry["status"] != "ok" else "")


def _contours(axes: "Axes", picture: MapPicture) -> "ContourSet":
    """The first axis runs up and the second across, as T1 and T2 usually do."""
    from matplotlib import colormaps

    entry, solution = picture.entry, picture.solution
    (up, across), (y_label, x_label) = map(np.array, entry["grid"]), grid_labels(entry)
    levels = (solution.max() or 1.0) * _LEVELS
    colours = colormaps["YlGnBu"](np.linspace(0.12, 1, len(levels) - 1))
    filled = axes.contourf(across, up, solution, levels, colors=colours)
    if solution.any():
        axes.contour(across, up, solution, levels[:-1], colors=INK, linewidths=0.3)
    y_scale, x_scale = ("log" if is_log else "linear" for is_log in picture.is_log)
    axes.set(xscale=x_scale, yscale=y_scale, xlabel=literal(x_label), ylabel=literal(y_label))
    if set(entry["grid_name"]) <= {"T1", "T2"} and len(set(entry["grid_unit"])) == 1:
        ends = [max(up[0], across[0]), min(up[-1], across[-1])]
        if ends[0] < ends[1]:
            axes.plot(
                ends, ends, "--", color=GREY, linewidth=0.7, label=" = ".join(grid_names(entry))
            )
    axes.set(xlim=across[[0, -1]], ylim=up[[0, -1]])
    labels = []
    for number, peak in sorted(shown_peaks(entry), key=lambda own: -own[1]["fraction"])[:8]:
        text = f"{number}: {peak['fraction']:.0%}{'' if peak['required'] else ' ?'}"
        labels.append(
            Label(peak["mode"][1], peak["mode"][0], text, INK if peak["required"] else GREY)
        )
    if any(label.colour == GREY for label in labels):
        axes.plot([], [], linestyle="none", marker="$?$", color=GREY, mew=0, label="not required")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right")
    for label in labels:
        inward = (
            12 if label.x < np.median(across) else -12,
            16 if label.y < np.median(up) else -16,
        )
        axes.annotate(
            label.text,
            label[:2],
            inward,
            ha="left" if inward[0] > 0 else "right",
            va="center",
            textcoords="offset points",
            color=label.colour,
            size=8,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5},
        ).set_in_layout(False)
    return filled


def _key(filled: "ContourSet", entry: Entry, **place: object) -> None:
    figure = filled.axes.figure
    bar = figure.colorbar(filled, **place)  # type: ignore[arg-type]
    ticks = np.asarray(filled.levels)[1::2].tolist()
    bar.set_ticks(ticks, labels=[general(tick, 2) for tick in ticks])
    bar.set_label(wrapped(density_label(entry), 50, 2))


def map_panel(axes: "Axes", picture: MapPicture) -> None:
    _key(_contours(axes, picture), picture.entry, ax=axes)
    axes.set_title(_heading(picture.entry))


def _map(figure: "SubFigure", picture: MapPicture, name: str) -> None:
    entry = picture.entry
    cells = figure.add_gridspec(3, 2, width_ratios=(4, 1), height_ratios=(1, 4, 0.14))
    main = figure.add_subplot(cells[1, 0])
    top, side = (
        figure.add_subplot(cells[0, 0], sharex=main),
        figure.add_subplot(cells[1, 1], sharey=main),
    )
    top.fill_between(entry["grid"][1], picture.projections[1], color=BLUE, alpha=0.6, linewidth=0.8)
    side.fill_betweenx(
        entry["grid"][0], picture.projections[0], color=BLUE, alpha=0.6, linewidth=0.8
    )
    labels = [f"{wrapped(entry['curve'], 14, 1)}\n{literal(per(entry, k))}" for k in (0, 1)]
    top.set(title=_heading(entry) + name, ylabel=labels[1], ylim=(0, None))
    side.set(xlabel=labels[0], xlim=(0, None))
    top.tick_params(labelbottom=False)
    side.tick_params(labelleft=False)
    _key(
        _contours(main, picture),
        entry,
        cax=figure.add_subplot(cells[2, 0]),
        orientation="horizontal",
    )


def _spread(count: int, most: int, is_log: bool = False) -> np.ndarray:
    places = np.geomspace(1, count, most) if is_log else np.linspace(1, count, most)
    return np.arange(count) if count <= most else np.unique(places.round().astype(int)) - 1


def _fits(axes: "Axes", picture: MapPicture, is_log: bool) -> None:
    (down, across), entry = picture.x, picture.entry
    rows, some = _spread(len(down), _MOST_CURVES), _spread(len(across), _MOST_DOTS, is_log)
    for row, colour in zip(rows, style.series(len(rows)), strict=True):
        out = picture.is_spike[row]
        shown = some[~out[some]]
        style.dots(axes, across[shown], picture.y[row, shown], colour, 2000, alpha=0.5)
        axes.plot(
            across, picture.fitted[row], color=colour, linewidth=0.8, label=general(down[row], 3)
        )
    axes.legend(
        title=wrapped(x_labels(entry)[0], 16),
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        handlelength=1,
    )
    axes.set(
        title=f"Data and fit, in {len(rows)} of {len(down)} rows",
        ylabel=wrapped(entry["curve"], 30, 2),
    )
    axes.tick_params(labelbottom=False)
    if is_log:
        style.logarithmic_x(axes, across)


def _residuals(axes: "Axes", picture: MapPicture, is_log: bool) -> None:
    """Neighbouring columns are pooled, so that a misfit stands out from the noise."""
    (down, across), entry = picture.x, picture.entry
    starts = _spread(len(across), _MOST_COLUMNS, is_log)
    is_used = np.isfinite(picture.residuals) & ~picture.is_spike
    sums = np.add.reduceat(np.where(is_used, picture.residuals, 0), starts, axis=1)
    scores = (
        sums / np.sqrt(np.add.reduceat(is_used * 1.0, starts, axis=1)) / (entry["scale"] or 1.0)
    )
    edges = np.append(across[starts], 2 * across[-1] - across[-2]), np.arange(len(down) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, scores, cmap="RdBu_r", vmin=-5, vmax=5, rasterized=True)
    i, j = np.nonzero(picture.is_spike)
    if len(i) <= _MOST_DOTS:
        style.crosses(axes, across[j], i.astype(float))
    rows, (y_label, x_label) = _spread(len(down), 6), x_labels(entry)
    axes.set_yticks(rows, [general(value, 3) for value in down[rows]])
    axes.set(title="Residuals", xlabel=literal(x_label), ylabel=literal(y_label))
    key = axes.inset_axes((1.03, 0, 0.035, 1))
    axes.figure.colorbar(mesh, key, label="standard deviations")


def map_figure(pictures: Sequence[MapPicture]) -> "Figure":
    if len(pictures) > _MOST_MAPS:
        raise InputError(f"A figure holds at most {_MOST_MAPS} maps, not {len(pictures)}.")
    with style.new_figure(11.5, 6.4 * len(pictures)) as figure:
        cells = figure.add_gridspec(len(pictures), 2, width_ratios=(1.15, 1))
        for row, picture in enumerate(pictures):
            source = style.shortened(PurePath(picture.entry["source"]).as_posix(), 40)
            _map(
                figure.add_subfigure(cells[row, 0]),
                picture,
                literal(f"\n{source}") if pictures[1:] else "",
            )
            fit, below = figure.add_subfigure(cells[row, 1]).subplots(2, sharex=True)
            across = picture.x[1]
            is_log = bool(picture.is_log[1] and across[0] > 0 and across[-1] > 100 * across[0])
            _fits(fit, picture, is_log)
            _residuals(below, picture, is_log)
    return figure
