"""The commands invert and contin."""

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
    residuals_flag,
    with_progress_bar,
    x_flag,
)
from steadfit.cli.reports import Reporter, report_flag
from steadfit.fitting.options import FitOptions
from steadfit.inversion.options import InvertOptions
from steadfit.io.output import write_rows
from steadfit.report.deck_summary import DeckSummary
from steadfit.report.inversion_figure import inversion_figure
from steadfit.report.inversion_summary import InversionDigest
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.tools.fit.drawing import delivered
from steadfit.tools.fit.one_curve import fit_options
from steadfit.tools.invert.batch import invert_all
from steadfit.tools.invert.contin import run_deck
from steadfit.tools.invert.result import draw_inversions
from steadfit.tools.invert.run import SHARED
from steadfit.tools.invert.tables import (
    deck_distribution_rows,
    deck_point_rows,
    distribution_rows,
    inversion_point_rows,
)
from steadfit.tools.reports import deck_report, inversion_report

_SIDE_FILES = ("matrix", "prior", "reference", "fractions")
_MOST_IN_FULL = 2


@click.command(cls=GroupedCommand, short_help="Find the distribution behind a decay or a pattern.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@flags_of(InvertOptions)
@x_flag
@option(
    "--y",
    group="Choosing data",
    multiple=True,
    metavar="COL",
    help="The signal, or a record by its name or number; by default each in turn.",
)
@flags_of(FitOptions, only=SHARED)
@read_flags
@json_flag
@out_flag
@residuals_flag
@plot_flag
@report_flag
def invert(
    files: tuple[str, ...],
    x: tuple[str, ...],
    y: tuple[str, ...],
    as_json: bool,
    out: str | None,
    residuals: str | None,
    plot: str | None,
    **flags: Any,
) -> None:
    """\b
    steadfit invert decay.csv --kernel laplace --plot rates.png
    steadfit invert sample.ASC --kernel dls --basis volume
    steadfit invert protein.dat --kernel saxs
    steadfit invert blurred.csv --kernel "exp(-(x - g)^2/8)" --grid 0:50:101

    Find the smoothest distribution that fits the data, by Provencher's CONTIN method, and say
    which of its peaks the data require. Settings come from the file, and flags override them.
    """
    opener = Opener(flags)
    inputs = [*files, *filter(None, map(flags.get, _SIDE_FILES))]
    check_outputs(inputs, [(out, TABLES), (residuals, TABLES), (plot, FIGURE_SUFFIXES)])
    reporter = Reporter(flags, inputs)
    results, entries = invert_all(map(opener, files), x, y, flags, with_progress_bar)
    if plot:
        draw_inversions(results, plot)
    reporter.write(lambda: inversion_report(results, entries))
    if out:
        write_rows(out, distribution_rows(results))
    if residuals:
        write_rows(residuals, inversion_point_rows(results))
    if as_json:
        print_json({"inversions": entries}, files=files)
    elif len(results) == len(entries) <= _MOST_IN_FULL:
        print_summaries(result.describe() for result in results)
    else:
        print_summaries([InversionDigest(entries)])


@click.command(cls=GroupedCommand, short_help="Run an input deck of the original CONTIN.")
@click.argument("deck")
@flags_of(FitOptions, only=("threads",))
@json_flag
@out_flag
@residuals_flag
@plot_flag
@report_flag
def contin(
    deck: str, as_json: bool, out: str | None, residuals: str | None, plot: str | None, **flags: Any
) -> None:
    """\b
    steadfit contin sample.in
    steadfit contin sample.in --out distribution.csv --plot distribution.png

    Run a deck of CONTIN 2DP, with the original's scan of alpha and its choice.
    """
    fit_options({"threads": flags["threads"]})  # only checked: each data set needs the one before
    check_outputs([deck], [(out, TABLES), (residuals, TABLES), (plot, FIGURE_SUFFIXES)])
    reporter = Reporter(flags, [deck])
    results = run_deck(deck)
    reporter.write(lambda: deck_report(results, deck))
    if plot:
        delivered(lambda: inversion_figure([result.picture() for result in results]), plot)
    if out:
        write_rows(out, deck_distribution_rows(results))
    if residuals:
        write_rows(residuals, deck_point_rows(results))
    if as_json:
        print_json({"datasets": [result.entry for result in results]}, files=[deck])
    else:
        print_summaries(DeckSummary(result.entry) for result in results)
