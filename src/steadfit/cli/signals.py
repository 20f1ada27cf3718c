"""The commands simulate and spectrum."""

import sys
from typing import Any

import click

from steadfit.cli.common import (
    TABLES,
    GroupedCommand,
    Opener,
    check_outputs,
    flags_of,
    json_flag,
    option,
    out_flag,
    plot_flag,
    print_json,
    print_summaries,
    read_flags,
    taken,
    with_progress_bar,
    x_flag,
)
from steadfit.fitting.options import FitOptions
from steadfit.io.output import save_table, write_rows, write_table
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.signals.options import SimulationOptions, SpectrumOptions
from steadfit.tools.fit.one_curve import STAND_IN, fit_options, one_curve
from steadfit.tools.signals.simulate import Simulation, run_simulation
from steadfit.tools.signals.spectrum import SHARED, spectrum_of


@click.command(cls=GroupedCommand, short_help="Simulate data, or plan an experiment.")
@click.argument("model")
@flags_of(SimulationOptions)
@flags_of(FitOptions, only=["ci", "level", "seed", "threads"])
@json_flag
@out_flag
@plot_flag
def simulate(model: str, as_json: bool, out: str | None, plot: str | None, **flags: Any) -> None:
    """\b
    steadfit simulate exp1 --set A1=1 --set k1=0.1 --set b=0 --grid 0:89:90 --noise gauss:0.02
    steadfit simulate "v = V*S/(K + S)" --set V=1 --set K=2 --grid 0.2:20:8:log \\
        --noise relative:0.05 --spikes 0.1 --trials 500

    Simulate one data set, which is printed as CSV unless --out or --json is given. With --trials,
    fit many and report each estimator's bias, spread and coverage.
    """
    check_outputs([], [(out, TABLES), (plot, FIGURE_SUFFIXES)])
    result = run_simulation(model, flags, with_progress_bar)
    if plot:
        result.plot(plot)
    if isinstance(result, Simulation):
        columns = result._columns()
        table = list(columns), zip(*(values.tolist() for values in columns.values()), strict=True)
        if out:
            save_table(out, *table)
        elif not as_json:
            write_table(sys.stdout, *table)
            return
    elif out:
        write_rows(out, result.to_dict()["table"])
    if as_json:
        print_json(result.to_dict(), model=model)
    else:
        print_summaries([result.describe()])


@click.command(cls=GroupedCommand, short_help="Find the frequencies in data or in residuals.")
@click.argument("file")
@flags_of(SpectrumOptions)
@option(
    "--model",
    group="Spectrum",
    metavar="MODEL",
    help="Fit this first, and take the spectrum of its residuals.",
)
@x_flag
@option("--y", group="Choosing data", metavar="COL", help="The signal, if there are several.")
@flags_of(FitOptions, only=SHARED)
@json_flag
@out_flag
@plot_flag
@read_flags
def spectrum(
    file: str,
    model: str | None,
    x: tuple[str, ...],
    y: str | None,
    as_json: bool,
    out: str | None,
    plot: str | None,
    **flags: Any,
) -> None:
    """\b
    steadfit spectrum trace.csv --method burg --plot spectrum.png
    steadfit spectrum decay.csv --model exp1

    Give the power spectrum and its peaks, in cycles per unit of x. Unevenly spaced x gets a
    Lomb-Scargle spectrum.
    """
    check_outputs([file], [(out, TABLES), (plot, FIGURE_SUFFIXES)])
    options = taken(SpectrumOptions, flags)
    opener = Opener(flags)
    choice = fit_options(flags)
    curve = one_curve(STAND_IN if model is None else model, x, y, opener(file), choice)
    result = spectrum_of(*curve, model is not None, options, choice)
    if out:
        save_table(
            out,
            ["frequency", "power"],
            zip(result.frequency.tolist(), result.power.tolist(), strict=True),
        )
    if plot:
        result.plot(plot)
    if as_json:
        print_json(result.to_dict(), files=[file])
    else:
        print_summaries([result.describe()])
