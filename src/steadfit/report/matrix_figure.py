"""The picture of a global analysis: maps of the data and the residuals, spectra, and kinetics."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.report import style
from steadfit.report.style import GREY, INK, PALE, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TRACES = 5


class Spectrum(NamedTuple):
    values: Floats
    stderr: Floats


class Matrix(NamedTuple):
    title: str
    time_label: str
    axis_label: str
    times: Floats  # since time zero
    labels: Floats
    measured: Floats  # a row for each label
    fitted: Floats
    scales: Floats  # of each row's noise
    zeros: Floats  # where each row begins
    width: float  # of the response
    decays: Sequence[tuple[str, Spectrum]]
    species: Sequence[tuple[str, Spectrum]]
    is_sequential: bool
    delays: Floats
    concentrations: Sequence[Floats]  # of each species


def linear_then_logarithmic(axes: "Axes", times: Floats, rise: float) -> float | None:
    """Gives the time at which the axis changes, near `rise`. None if the times end too soon."""
    edge = float(10.0 ** math.ceil(math.log10(rise) - 0.15))
    if times.max() <= 3 * edge:
        return None
    axes.set_xscale("symlog", linthresh=edge, linscale=1.0)
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.axvline(edge, color=GREY, linewidth=0.6, linestyle=":")
    axes.set_xlim(times.min(), times.max())
    return edge


def _time_axis(axes: "Axes", matrix: Matrix) -> None:
    times = matrix.times
    rise = max(np.abs(matrix.zeros).max() + 3 * matrix.width, 5 * np.diff(times).min())
    edge = linear_then_logarithmic(axes, times, rise)
    remark = f"; logarithmic from {edge:g}" if edge else ""
    axes.set(xlim=(times[0], times[-1]), xlabel=literal(matrix.time_label) + remark)


def _map(axes: "Axes", matrix: Matrix, values: Floats, reach: float, title: str) -> None:
    from matplotlib import colormaps

    colours = colormaps["RdBu_r"].with_extremes(bad=PALE)
    image = axes.pcolormesh(matrix.times, matrix.labels, values, cmap=colours, rasterized=True)
    image.set_clim(-reach, reach)
    axes.figure.colorbar(image, ax=axes, extend="both", pad=0.02)
    axes.set(title=title, ylabel=literal(matrix.axis_label))
    _time_axis(axes, matrix)


def spectra_panel(axes: "Axes", matrix: Matrix, of_species: bool = False) -> None:
    """With a band of two standard errors, which does not set the scale."""
    spectra = matrix.species if of_species else matrix.decays
    look = ".-" if len(matrix.labels) <= 40 else "-"
    axes.axhline(0, color=PALE, linewidth=0.8)
    for (name, own), colour in zip(spectra, style.series(len(spectra)), strict=True):
        axes.plot(matrix.labels, own.values, look, color=colour, label=literal(name), lw=1.1)
    limits = axes.get_ylim()
    for (_, own), colour in zip(spectra, style.series(len(spectra)), strict=True):
        ends = own.values - 2 * own.stderr, own.values + 2 * own.stderr
        style.shade(axes, matrix.labels, ends, colour, 0.25)
    title = "Species-associated spectra" if of_species else "Decay-associated spectra"
    title += ", if 1 → 2 → …" if of_species and matrix.is_sequential else ""
    axes.set(title=title, xlabel=literal(matrix.axis_label), ylabel="amplitude", ylim=limits)
    if spectra:
        axes.legend()


def _traces(axes: "Axes", matrix: Matrix) -> None:
    """The clearest of each stretch of labels."""
    clarity = np.nan_to_num(np.nan_to_num(np.abs(matrix.fitted)).max(axis=1) / matrix.scales)
    parts = np.array_split(np.arange(len(clarity)), min(_TRACES, len(clarity)))
    for part, colour in zip(parts, style.series(len(parts)), strict=True):
        row = part[clarity[part].argmax()]
        own = np.isfinite(matrix.fitted[row])
        axes.plot(matrix.times, matrix.measured[row], ".", color=colour, ms=3, mew=0, alpha=0.6)
        label = f"{matrix.labels[row]:.4g}"
        axes.plot(matrix.times[own], matrix.fitted[row, own], color=colour, lw=1, label=label)
    axes.set(title="Some curves and their fits", ylabel="signal")
    axes.legend()
    _time_axis(axes, matrix)


def _concentrations(axes: "Axes", matrix: Matrix) -> None:
    colours = style.series(len(matrix.species))
    for (name, _), own, colour in zip(matrix.species, matrix.concentrations, colours, strict=True):
        axes.plot(matrix.delays, own, color=colour, label=literal(name))
    axes.set(title="Concentrations", ylabel="share of the start")
    _time_axis(axes, matrix)


def matrix_figure(matrix: Matrix) -> "Figure":
    with style.new_figure(10.5, 10.5) as figure:
        (data, left), (decays, traces), (species, amounts) = figure.subplots(3, 2)
        reach = float(np.nanquantile(np.abs(matrix.measured), 0.995)) or 1.0
        _map(data, matrix, matrix.measured, reach, "Data")
        if np.ptp(matrix.zeros):
            data.plot(matrix.zeros, matrix.labels, color=INK, linewidth=0.7)
            data.set_title("Data, and time zero as a line")
        residuals = (matrix.measured - matrix.fitted) / matrix.scales[:, None]
        _map(left, matrix, residuals, 3.0, "Residuals, in each curve's standard deviation")
        spectra_panel(decays, matrix)
        _traces(traces, matrix)
        spectra_panel(species, matrix, of_species=True)
        _concentrations(amounts, matrix)
        style.heading(figure, matrix.title, "Bands are two standard errors.")
    return figure
