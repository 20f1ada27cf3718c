"""The figure of an inversion: the distribution, the fit, the residuals and the scan of alpha."""

import textwrap
from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadfit.core.errors import InputError, counted
from steadfit.core.native import Floats
from steadfit.report.fit_figure import wants_log_axis
from steadfit.report.inversion_summary import grid_label, title
from steadfit.report.numbers import general
from steadfit.report.style import BLUE, GREY, INK, SERIES, VERMILION, literal, new_figure, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_VECTOR_POINTS = 5000
_MOST_GROUPS = 20


class Picture(NamedTuple):
    entry: dict[str, Any]  # as in the JSON
    is_log: bool
    y_name: str
    x: Floats
    y: Floats
    fitted: Floats
    residuals: Floats  # weighted
    is_spike: NDArray[np.bool_]


def _structure(axes: "Axes", pictures: Sequence[Picture], colours: Sequence[Any]) -> None:
    height = 0.8 / len(pictures)
    for number, (picture, colour) in enumerate(zip(pictures, colours, strict=True)):
        classes = picture.entry["summary"]["classes"]
        places = np.arange(len(classes)) + height * (number + 0.5) - 0.4
        axes.barh(places, list(classes.values()), height, color=colour)
    axes.set_yticks(range(len(classes)), map(literal, classes))
    axes.set(xlabel="fraction", ylim=(len(classes) - 0.5, -0.5))


def _distributions(axes: "Axes", pictures: Sequence[Picture], colours: Sequence[Any]) -> None:
    is_alone = len(pictures) == 1
    for picture, colour in zip(pictures, colours, strict=True):
        entry = picture.entry
        grid, solution, error = (
            np.array(entry[key], float) for key in ("grid", "solution", "stderr")
        )
        axes.plot(grid, solution, color=colour, linewidth=1.5 if is_alone else 1)
    axes.axhline(0, color=GREY, linewidth=0.5)
    measure = entry["measure"].replace("grid", entry["grid_name"])
    axes.set(xlabel=literal(grid_label(entry)), ylabel=literal(f"density {measure}"))
    axes.set_xscale("log" if picture.is_log else "linear")
    if not is_alone:
        return
    low = solution - error if solution.min() < 0 else np.maximum(solution - error, 0)
    axes.fill_between(grid, low, solution + error, color=BLUE, alpha=0.22, linewidth=0)
    axes.set_ylabel(literal(f"density {measure} ± standard error"))
    for other, colour in zip(entry.get("peak_constrained", ()), SERIES[1:], strict=False):
        label = f"held to {counted(len(other['peaks']), 'peak')}"
        axes.plot(grid, other["solution"], "--", color=colour, linewidth=1.2, label=label)
        axes.legend()
    largest = sorted(entry["peaks"], key=lambda peak: -abs(peak["fraction"]))[:5]
    for peak in (p for p in largest if abs(p["fraction"]) > 0.01 or p["required"]):
        top = np.interp(peak["mode"], grid, solution + np.sign(solution) * np.nan_to_num(error))
        doubt = "\nnot required" * (peak["required"] is False)
        across = np.searchsorted(grid, peak["mode"]) / len(grid)
        axes.annotate(
            f"{general(peak['mean'], 3)}\n{peak['fraction']:.0%}{doubt}",
            (peak["mode"], top),
            (0, 3 if top > 0 else -3),
            textcoords="offset points",
            ha="left" if across < 0.05 else "right" if across > 0.95 else "center",
            va="bottom" if top > 0 else "top",
            size=8,
            color=GREY if doubt else INK,
        )
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom * (1.3 if solution.min() < 0 else 0.3), top * 1.2)


def _points(axes: "Axes", picture: Picture, values: Floats, colour: Any) -> None:
    x, out, n = picture.x, picture.is_spike, len(values)
    size = 12 if n <= 60 else 5 if n <= 600 else 1.5
    axes.scatter(
        x[~out], values[~out], size, [colour], linewidths=0, rasterized=n > _MOST_VECTOR_POINTS
    )
    if out.any():
        axes.scatter(x[out], values[out], 18, VERMILION, marker="x", linewidths=1, clip_on=False)


def _fits(axes: "Axes", below: "Axes", pictures: Sequence[Picture], colours: Sequence[Any]) -> None:
    for picture, colour in zip(pictures, colours, strict=True):
        dots = GREY if len(pictures) == 1 else colour
        _points(axes, picture, picture.y, dots)
        axes.plot(picture.x, picture.fitted, color=colour, linewidth=1.2)
        limit = 1.3 * np.abs(picture.residuals[~picture.is_spike]).max()
        _points(below, picture, np.clip(picture.residuals, -limit, limit), dots)
    entry = picture.entry
    unit = entry["settings"].get("x_unit", "")
    has_unit = not unit or entry["x"].rstrip(")]").endswith(unit[-1])
    below.axhline(0, color=INK, linewidth=0.6)
    below.set(
        xlabel=literal(entry["x"] if has_unit else f"{entry['x']} ({unit.replace('us', 'µs')})"),
        ylabel="residual" if entry["weights"] == "even" else "weighted\nresidual",
    )
    axes.set_ylabel(literal(picture.y_name if len({p.y_name for p in pictures}) == 1 else "signal"))
    axes.tick_params(labelbottom=False)
    is_decay = (
        entry["kernel"] in ("t1", "t2", "dls", "laplace") and picture.x[-1] > 200 * picture.x[1]
    )
    if (is_decay or wants_log_axis(picture.x)) and picture.x[1] > 0:
        axes.set_xscale("log")
    if entry["kernel"] == "saxs" and picture.y.max() > 0:
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(np.quantile(np.abs(picture.y), 0.02), 1e-8 * picture.y.max()) / 3)


def _scan(axes: "Axes", entry: dict[str, Any]) -> None:
    alpha, dof, prob1 = (
        np.array([s[key] for s in entry["scan"]], float) for key in ("alpha", "dof", "prob1")
    )
    near = (alpha > entry["alpha"] / 3e3) & (alpha < entry["alpha"] * 3e3)
    near = near if near.sum() > 2 else np.ones(len(alpha), bool)
    axes.plot(alpha[near], prob1[near], ".-", color=BLUE, linewidth=1, markersize=4)
    axes.axvline(entry["alpha"], color=VERMILION, linewidth=1)
    axes.set(xscale="log", xlabel="alpha (red: as used)", ylim=(-0.05, 1.05))
    axes.set_ylabel("PROB1", color=BLUE)
    right = axes.twinx()
    right.plot(alpha[near], dof[near], "--", color=INK, linewidth=1)
    right.set(ylabel="degrees of\nfreedom (dashed)", ylim=(0, None))
    right.spines["right"].set_visible(True)


def _panels(figure: "SubFigure", pictures: Sequence[Picture]) -> None:
    from matplotlib import colormaps

    entry, count = pictures[0].entry, len(pictures)
    shades = list(colormaps["viridis"](np.linspace(0, 0.95, count)))
    colours = SERIES[:count] if count <= len(SERIES) else shades
    cells = figure.add_gridspec(2, 2, height_ratios=(2.6, 1), width_ratios=(1.1, 1))
    has_scan = count == 1 and entry["kernel"] != "cd"
    main = figure.add_subplot(cells[0, 0] if has_scan else cells[:, 0])
    (_structure if entry["kernel"] == "cd" else _distributions)(main, pictures, colours)
    fit = figure.add_subplot(cells[0, 1], title="Data and fit")
    _fits(fit, figure.add_subplot(cells[1, 1], sharex=fit), pictures, colours)
    if has_scan:
        _scan(figure.add_subplot(cells[1, 0]), entry)
    if count > 1:
        handles: Sequence[Any] = main.containers or main.lines
        shown = np.unique(np.linspace(0, count - 1, len(SERIES)).round().astype(int))
        sources = len({p.entry.get("source") for p in pictures})
        names = [
            " ".join(
                [PurePath(e.get("source", "")).name] * (sources > 1)
                + [e["curve"]] * (sources < count)
            )
            for e in (pictures[i].entry for i in shown)
        ]
        labels = [
            literal(name if len(name) < 36 else f"{name[:16]}...{name[-16:]}") for name in names
        ]
        figure.legend([handles[i] for i in shown], labels, loc="outside lower center", ncols=4)
    doubt = " (doubtful)" * (count == 1 and entry["status"] != "ok")
    main.set_title(literal(textwrap.fill(title(entry) + doubt, 62, max_lines=2)))


def inversion_figure(pictures: Sequence[Picture]) -> "Figure":
    """Curves with the same axes share their panels."""
    groups: dict[Any, list[Picture]] = {}
    for picture in pictures:
        entry = picture.entry
        key = entry["kernel"], grid_label(entry), entry["settings"].get("x_unit")
        groups.setdefault(len(groups) if entry["kernel"] == "contin" else key, []).append(picture)
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"A figure holds at most {_MOST_GROUPS} sets of axes, not {len(groups)}.")
    with styled():
        figure = new_figure(10, 5.6 * len(groups))
        rows = figure.add_gridspec(len(groups))
        for row, group in enumerate(groups.values()):
            _panels(figure.add_subfigure(rows[row]), group)
    return figure
