"""The figure of an inversion: the distribution, the fit, the residuals and the scan of alpha."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.core.native import Floats, Ints, Mask
from steadfit.io.units import with_unit
from steadfit.report import style
from steadfit.report.inversion_summary import curve_names, title
from steadfit.report.inversion_units import density_label, grid_label, printed
from steadfit.report.phrases import general
from steadfit.report.style import (
    BLUE,
    GREY,
    INK,
    SERIES,
    VERMILION,
    Label,
    literal,
    shortened,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_GROUPS = 20
_MOST_NAMED = 16
_DECAYS = ("t1", "t2", "dls", "laplace", "lifetime")
_SIGNALS = {"g2-1": "g₂ \N{MINUS SIGN} 1", "I": "I(q)"}


class Picture(NamedTuple):
    entry: dict[str, Any]  # as in the JSON
    is_log: bool
    y_name: str
    x: Floats
    y: Floats
    fitted: Floats
    residuals: Floats  # weighted
    is_spike: Mask
    channel: Ints | None = None
    channels: Sequence[str] = ()

    def apart(self) -> list["Picture"]:
        """One for each channel."""
        if self.channel is None:
            return [self]
        each = self.channel == np.arange(len(self.channels))[:, None]
        return [Picture(*self[:3], *(values[own] for values in self[3:8])) for own in each]


def _arrays(entry: dict[str, Any], *keys: str) -> list[Floats]:
    return [np.array(entry[key], float) for key in keys]


def _structure(axes: "Axes", pictures: Sequence[Picture]) -> None:
    height = 0.7 / len(pictures)
    for number, (picture, colour) in enumerate(
        zip(pictures, style.series(len(pictures)), strict=True)
    ):
        classes = picture.entry["summary"]["classes"]
        places = np.arange(len(classes)) + height * (number + 0.5) - 0.35
        bars = axes.barh(places, list(classes.values()), height, color=colour)
        if len(pictures) <= 3:
            axes.bar_label(bars, fmt="%.2f", padding=3, size=8)
    axes.set_yticks(range(len(classes)), [literal(name.replace("_", " ")) for name in classes])
    axes.set(xlabel="fraction", ylim=(len(classes) - 0.5, -0.5), xmargin=0.12)


def _grid_axis(axes: "Axes", pictures: Sequence[Picture]) -> None:
    entry = pictures[0].entry
    is_inverse = entry["kernel"] in ("saxs", "fourier-bessel") and not entry["grid_unit"]
    unit = f" (1 / unit of {entry['x']})" if is_inverse else ""
    axes.set_xlabel(literal(grid_label(entry) + unit))
    axes.set_ylabel(literal(density_label(entry)))
    if pictures[0].is_log:
        style.logarithmic_x(axes, np.concatenate([picture.entry["grid"] for picture in pictures]))


def _distribution(axes: "Axes", picture: Picture) -> None:
    entry = picture.entry
    grid, solution, error = _arrays(entry, "grid", "solution", "stderr")
    axes.axhline(0, color=GREY, linewidth=0.5)
    (own,) = style.series(1, style.curves_on(axes))
    axes.plot(grid, solution, color=own, zorder=style.CURVE)
    low = solution - error if solution.min() < 0 else np.maximum(solution - error, 0)
    style.shade(axes, grid, (low, solution + error), own, 0.25, "± standard error")
    for other, colour in zip(entry.get("peak_constrained", ()), SERIES[1:], strict=False):
        label = f"held to {counted(len(other['peaks']), 'peak')}"
        axes.plot(grid, other["solution"], "--", color=colour, linewidth=1.1, label=label)
    _grid_axis(axes, [picture])
    bottom, top = axes.get_ylim()
    axes.set_ylim(bottom * (1.3 if solution.min() < 0 else 0.3), top * 1.25)
    largest = sorted(entry["peaks"], key=lambda peak: -abs(peak["fraction"]))[:5]
    labels = []
    for peak in (p for p in largest if abs(p["fraction"]) > 0.01 or p["required"]):
        is_doubted = peak["required"] is False
        mean = f"{general(peak['mean'], 3)} {printed(entry['grid_unit']).removeprefix('1')}".strip()
        text = f"{mean}\n{peak['fraction']:.0%}{' ?' if is_doubted else ''}"
        height = np.interp(peak["mode"], grid, solution + np.sign(solution) * np.nan_to_num(error))
        labels.append(Label(peak["mode"], float(height), text, GREY if is_doubted else INK))
    style.name_points(axes, labels)
    if any(label.colour == GREY for label in labels):
        axes.plot([], [], linestyle="none", marker="$?$", color=GREY, mew=0, label="not required")
    axes.legend(loc="upper right", ncols=3, borderaxespad=0, handletextpad=0.4, columnspacing=1)


def _distributions(axes: "Axes", pictures: Sequence[Picture], names: Sequence[str]) -> None:
    """More than the colours can tell apart are stacked, from the top down."""
    count = len(pictures)
    for number, (picture, colour) in enumerate(zip(pictures, style.series(count), strict=True)):
        grid, solution = _arrays(picture.entry, "grid", "solution")
        if count > len(SERIES):
            solution = max(1.5, count / 16) * solution / (np.abs(solution).max() or 1) - number
            axes.fill_between(grid, -number, solution, color=colour, alpha=0.25, linewidth=0)
        axes.plot(grid, solution, color=colour, linewidth=0.7 if count > len(SERIES) else 1.1)
    _grid_axis(axes, pictures)
    if count > len(SERIES):
        named = range(0, count, 1 + (count - 1) // _MOST_NAMED)
        axes.set_yticks([-i for i in named], [names[i] for i in named], size=8)
        axes.set(ylabel=f"{axes.get_ylabel()}, each to its own scale", ymargin=0.02)


def _measured_labels(pictures: Sequence[Picture]) -> tuple[str, str]:
    entry, names = pictures[0].entry, {picture.y_name for picture in pictures}
    x, y = entry["x"], names.pop() if len(names) == 1 else "signal"
    if not re.search(r"[(\[/_ ,]\s*\w?(s|sec|seconds)\s*[)\]]?$", x):
        x = with_unit(x, printed(entry["units"].get("x")))
    if entry["kernel"] == "cd":
        x = re.sub(r"^(column \d+|x)$", "wavelength (nm)", x)
        y = re.sub(r"^(column \d+|y)$", "circular dichroism", y)
    units = {picture.entry["units"].get("y", "") for picture in pictures}
    y, unit = _SIGNALS.get(y, y), units.pop() if len(units) == 1 else ""
    return wrapped(x, 50, 2), wrapped(f"{y} ({unit})" if unit not in y else y, 40, 2)


def _residuals(
    axes: "Axes", picture: Picture, colour: Any, among: int, limit: float, **look: Any
) -> None:
    out = picture.is_spike
    near = np.where(np.abs(picture.residuals) > limit, np.nan, picture.residuals)
    style.off_scale(axes, picture.x, picture.residuals, limit)
    style.dots(axes, picture.x[~out], near[~out], colour, among, alpha=0.7, **look)
    style.crosses(axes, picture.x[out], near[out])


def _nyquist(axes: "Axes", below: "Axes", parts: Sequence[Picture]) -> None:
    """`parts` are real and imaginary in turn."""
    entry, count = parts[0].entry, len(parts) // 2
    x, unit = np.concatenate([part.x for part in parts]), entry["units"]["y"]
    limit = 1.3 * max(np.abs(part.residuals[~part.is_spike]).max() for part in parts)
    for real, imaginary, colour in zip(parts[::2], parts[1::2], style.series(count), strict=True):
        out = real.is_spike | imaginary.is_spike
        tint = GREY if count == 1 else colour
        style.dots(axes, real.y[~out], -imaginary.y[~out], tint, len(x) // 2, alpha=0.7)
        style.crosses(axes, real.y[out], -imaginary.y[out])
        axes.plot(real.fitted, -imaginary.fitted, color=colour, linewidth=1.1)
        tints = SERIES[:2] if count == 1 else (colour, colour)
        for part, name, marker, tint in zip(
            (real, imaginary), ("real", "imaginary"), "o^", tints, strict=True
        ):
            label = name if real is parts[0] else None
            _residuals(below, part, tint, len(x), limit, marker=marker, label=label)
    axes.set_aspect("equal", adjustable="datalim")
    labels = literal(f"Re Z ({unit})"), literal(f"\N{MINUS SIGN}Im Z ({unit})")
    axes.set(title="Nyquist plot and fit", xlabel=labels[0], ylabel=labels[1])
    below.axhline(0, color=INK, linewidth=0.6)
    kind = {"even": f"residual ({unit})", "relative": "residual / |Z|"}.get(entry["weights"])
    below.set_ylabel(literal(kind or "weighted\nresidual"))
    below.set_xlabel(f"frequency ({entry['units'].get('x', 'as in each file')})")
    below.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0, handletextpad=0
    )
    style.logarithmic_x(below, x)


def _fits(axes: "Axes", below: "Axes", pictures: Sequence[Picture]) -> None:
    x, y = np.concatenate([p.x for p in pictures]), np.concatenate([p.y for p in pictures])
    entry, is_alone = pictures[0].entry, len(pictures) == 1
    for picture, colour in zip(pictures, style.series(len(pictures)), strict=True):
        out, tint = picture.is_spike, GREY if is_alone else colour
        _residuals(below, picture, tint, len(x), 1.3 * np.abs(picture.residuals[~out]).max())
        style.dots(axes, picture.x[~out], picture.y[~out], tint, len(x), alpha=0.7)
        style.crosses(axes, picture.x[out], picture.y[out])
        axes.plot(picture.x, picture.fitted, color=colour, linewidth=1.1 if is_alone else 0.8)
    x_label, y_label = _measured_labels(pictures)
    below.axhline(0, color=INK, linewidth=0.6)
    below.set_xlabel(x_label)
    is_even = all(picture.entry["weights"] == "even" for picture in pictures)
    below.set_ylabel("residual" if is_even else "weighted\nresidual")
    axes.set(title="Data and fit", ylabel=y_label)
    axes.tick_params(labelbottom=False)
    is_long = entry["kernel"] in _DECAYS and x.min() >= 0 and x.max() > 200 * x[x > 0].min()
    if is_long or style.wants_log_axis(x):
        style.logarithmic_x(axes, x)
    if entry["kernel"] == "saxs" and y.max() > 0:
        lowest = max(np.quantile(np.abs(y), 0.02), 1e-8 * y.max()) / 3
        axes.set(yscale="log", ylim=(lowest, 2 * y.max()))
        if hidden := int(np.count_nonzero(y < lowest)):
            axes.set_title(f"Data and fit ({counted(hidden, 'point')} below the axis)")


def _scan(axes: "Axes", entry: dict[str, Any]) -> None:
    steps = [(step["alpha"], step["dof"], step["prob1"]) for step in entry["scan"]]
    alpha, dof, prob1 = np.array(steps, float).reshape(-1, 3).T
    near = (alpha > entry["alpha"] / 3e3) & (alpha < entry["alpha"] * 3e3)
    near = near if near.sum() > 2 else np.ones(len(alpha), bool)
    axes.plot(alpha[near], prob1[near], ".-", color=BLUE, linewidth=1, markersize=4)
    axes.axvline(entry["alpha"], color=VERMILION, linewidth=1)
    label = f"alpha (the line marks {general(entry['alpha'], 2)}, as used)"
    axes.set(xscale="log", xlabel=label, ylim=(-0.05, 1.05))
    axes.set_ylabel("PROB1", color=BLUE)
    right = axes.twinx()
    right.plot(alpha[near], dof[near], "--", color=INK, linewidth=1)
    right.set(ylabel="degrees of\nfreedom (- -)", ylim=(0, None))
    right.locator_params(axis="y", nbins=4, integer=True)
    right.spines["right"].set_visible(True)


def _main(axes: "Axes", pictures: Sequence[Picture]) -> list[str]:
    """Gives the curves' names."""
    entry, count = pictures[0].entry, len(pictures)
    names = [literal(shortened(name, 30)) for name in curve_names([p.entry for p in pictures])]
    if entry["kernel"] == "cd":
        _structure(axes, pictures)
    elif count == 1:
        _distribution(axes, pictures[0])
    else:
        _distributions(axes, pictures, names)
    doubt = " (doubtful)" if count == 1 and entry["status"] != "ok" else ""
    axes.set_title(wrapped(entry.get("title") or title(entry), 56 - len(doubt), 2) + doubt)
    return names


def _panels(figure: "SubFigure", pictures: Sequence[Picture]) -> None:
    entry, count = pictures[0].entry, len(pictures)
    cells = figure.add_gridspec(2, 2, height_ratios=(2.6, 1), width_ratios=(1.1, 1), wspace=0.06)
    is_cd = entry["kernel"] == "cd"
    main = figure.add_subplot(cells[0, 0] if count == 1 and not is_cd else cells[:, 0])
    names = _main(main, pictures)
    if count == 1 and not is_cd:
        _scan(figure.add_subplot(cells[1, 0]), entry)
    fit, is_drt = figure.add_subplot(cells[0, 1]), entry["kernel"] == "drt"
    below = figure.add_subplot(cells[1, 1], sharex=None if is_drt else fit)
    (_nyquist if is_drt else _fits)(fit, below, [own for p in pictures for own in p.apart()])
    figure.align_ylabels([fit, below])
    if curves := (entry.get("summary") or {}).get("curves"):
        names, count = [literal(shortened(own["name"], 30)) for own in curves], len(curves)
    if 1 < count <= len(SERIES) or (is_cd and count > 1) or curves:
        shown = np.unique(np.linspace(0, count - 1, len(SERIES)).round().astype(int))
        handles = [fit.lines[i] for i in shown]
        figure.legend(handles, [names[i] for i in shown], loc="outside lower center", ncols=4)


def _groups(pictures: Sequence[Picture]) -> list[list[Picture]]:
    """Curves with the same axes share their panels."""
    groups: dict[Any, list[Picture]] = {}
    for picture in pictures:
        entry = picture.entry
        key = entry["kernel"], grid_label(entry), density_label(entry), entry["units"].get("x")
        groups.setdefault(len(groups) if entry["kernel"] == "contin" else key, []).append(picture)
    return list(groups.values())


def inversion_panel(axes: "Axes", pictures: Sequence[Picture]) -> None:
    if len(_groups(pictures)) != 1:
        raise InputError("These distributions have no grid in common. Leave out ax, or plot each.")
    names, count = _main(axes, pictures), len(pictures)
    if 1 < count <= len(SERIES):
        axes.legend((axes.containers or axes.lines)[-count:], names, fontsize="small")


def inversion_figure(pictures: Sequence[Picture]) -> "Figure":
    groups = _groups(pictures)
    if len(groups) > _MOST_GROUPS:
        raise InputError(f"A figure holds at most {_MOST_GROUPS} sets of axes, not {len(groups)}.")
    with style.new_figure(10, 5.6 * len(groups)) as figure:
        rows = figure.add_gridspec(len(groups))
        for row, group in enumerate(groups):
            _panels(figure.add_subfigure(rows[row]), group)
    return figure
