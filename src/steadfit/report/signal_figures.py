"""Figures of simulations and spectra."""

import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.report.fit_figure import set_x_axis
from steadfit.report.signal_summaries import spectrum_title
from steadfit.report.style import BLUE, GREY, INK, VERMILION, literal, new_figure, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _title(text: str) -> str:
    return literal(textwrap.fill(text, 80, max_lines=3, placeholder=" ..."))


def simulation_figure(
    formula: str, x_label: str, y_label: str, x: Floats, y: Floats, curve: Floats, spikes: list[int]
) -> "Figure":
    with styled():
        figure = new_figure(7, 4.2)
        axes = figure.add_subplot(
            title=_title(f"Simulated: {formula}"), xlabel=literal(x_label), ylabel=literal(y_label)
        )
        order, size = np.argsort(x), 16 if len(x) <= 400 else 3
        axes.scatter(
            np.delete(x, spikes), np.delete(y, spikes), size, INK, linewidths=0, label="data"
        )
        if spikes:
            axes.scatter(
                x[spikes], y[spikes], 24, VERMILION, marker="x", linewidths=1.2, label="spike"
            )
        axes.plot(x[order], curve[order], color=BLUE, label="model")
        set_x_axis(axes, x)
        figure.legend(loc="outside right upper")
    return figure


def _study_panel(
    axes: "Axes", rows: list[dict[str, Any]], values: Mapping[str, Mapping[str, Floats]]
) -> None:
    axes.axvline(rows[0]["truth"], color=VERMILION, linewidth=1)
    for place, row in enumerate(rows):
        found = values[row["method"]][row["parameter"]]
        if np.isfinite(found).any():
            low, first, median, third, high = np.nanquantile(found, [0.025, 0.25, 0.5, 0.75, 0.975])
            axes.plot([low, high], [place, place], color=BLUE, linewidth=1.2)
            axes.plot(
                [first, third], [place, place], color=BLUE, linewidth=6, solid_capstyle="butt"
            )
            axes.plot(median, place, "|", color="white", markersize=6, markeredgewidth=1.5)
    places = range(len(rows))
    axes.set(xlabel=literal(rows[0]["parameter"]), ylim=(len(rows) - 0.5, -0.5))
    axes.set_yticks(places, [row["method"] for row in rows])
    axes.locator_params(axis="x", nbins=4)
    right = axes.secondary_yaxis("right")
    right.set_ticks(places, [f"{100 * row['coverage']:.0f}%" for row in rows], color=GREY)
    right.tick_params(length=0)
    right.spines["right"].set_visible(False)


def study_figure(entry: dict[str, Any], values: Mapping[str, Mapping[str, Floats]]) -> "Figure":
    names = list(dict.fromkeys(row["parameter"] for row in entry["table"]))
    columns = 2 if len(names) in (1, 2, 4) else 3
    rows = math.ceil(len(names) / columns)
    with styled():
        figure = new_figure(3.4 * columns, 0.8 + rows * (0.9 + 0.3 * len(values)))
        for number, name in enumerate(names, 1):
            axes = figure.add_subplot(rows, min(columns, len(names)), number)
            _study_panel(axes, [row for row in entry["table"] if row["parameter"] == name], values)
        key = "Bars hold 50% of the estimates, lines 95%. Red is the truth, grey the coverage."
        figure.suptitle(
            f"{_title(entry['formula'])}: {entry['trials']} simulated data sets\n{key}",
            x=0.01,
            ha="left",
            size=9.5,
        )
    return figure


def spectrum_figure(entry: dict[str, Any], frequency: Floats, power: Floats) -> "Figure":
    with styled():
        figure = new_figure(7, 4.2)
        axes = figure.add_subplot(
            title=_title(spectrum_title(entry)), ylabel="power density", yscale="log"
        )
        axes.plot(frequency[1:], power[1:], color=BLUE, linewidth=1)
        marked = sorted(
            (peak for peak in entry["peaks"] if peak["significant"]),
            key=lambda peak: peak["frequency"],
        )
        for number, peak in enumerate(marked):
            # A label moves to the left of its peak when the next peak is close.
            following = marked[number + 1]["frequency"] if number + 1 < len(marked) else math.inf
            crowded = following - peak["frequency"] < 0.1 * frequency[-1]
            place = peak["frequency"], peak["power"]
            axes.plot(*place, "v", color=VERMILION, markersize=5)
            axes.annotate(
                f"{place[0]:.4g}",
                place,
                (-5 if crowded else 5, 2),
                textcoords="offset points",
                ha="right" if crowded else "left",
                size=8.5,
            )
        axes.set(
            xlabel=literal(f"frequency, cycles per unit of {entry['x']}"), xlim=(0, frequency[-1])
        )
        axes.set_ylim(
            max(float(np.quantile(power, 0.03)) / 3, 1e-14 * power.max()), 5 * power.max()
        )
    return figure
