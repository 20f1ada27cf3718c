"""The commands pls and comfa."""

from collections.abc import Callable
from typing import Any

import click

from steadfit.calibration.options import FieldOptions, PlsOptions, TableOptions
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
    save_flag,
    together,
)
from steadfit.cli.reports import Reporter, report_flag
from steadfit.fitting.options import FitOptions
from steadfit.io.output import check_output, write_rows
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.tools.calibrate.comfa import field_calibration
from steadfit.tools.calibrate.pls import SHARED, calibrate
from steadfit.tools.calibrate.result import Calibration
from steadfit.tools.calibrate.tables import coefficient_rows, sample_rows
from steadfit.tools.reports import calibration_report

_y_flag = option("--y", group="Choosing data", multiple=True, metavar="COL", help="A response.")
_common_flags = together(
    flags_of(PlsOptions),
    flags_of(FitOptions, only=SHARED),
    json_flag,
    out_flag,
    residuals_flag,
    plot_flag,
    report_flag,
    save_flag,
)


def _run(file: str, flags: dict[str, Any], work: Callable[[], Calibration]) -> None:
    out, residuals, plot, save = (flags.pop(key) for key in ("out", "residuals", "plot", "save"))
    inputs = [file, *filter(None, map(flags.get, ("distances", "similarities")))]
    check_outputs(inputs, [(out, TABLES), (residuals, TABLES), (plot, FIGURE_SUFFIXES), (save, ())])
    reporter = Reporter(flags, inputs)
    result = work()
    reporter.write(lambda: calibration_report(result))
    if plot:
        result.plot(plot)
    if out:
        write_rows(out, coefficient_rows(result))
    if residuals:
        write_rows(residuals, sample_rows(result))
    if save:
        result.save(save)
    if flags.pop("as_json"):
        print_json(result.to_dict(), files=[file])
    else:
        print_summaries([result.describe()])


@click.command(cls=GroupedCommand, short_help="Calibrate a response on many predictors.")
@click.argument("file")
@_y_flag
@option(
    "--x",
    group="Choosing data",
    multiple=True,
    metavar="COL|LO:HI",
    help="A predictor, or a range of them; by default all other columns of numbers.",
)
@flags_of(TableOptions)
@read_flags
@_common_flags
def pls(file: str, **flags: Any) -> None:
    """\b
    steadfit pls spectra.csv --y protein --preprocess snv --save protein.json
    steadfit pls compounds.csv --y potency --scale --plot model.png
    steadfit pls activities.csv --y pKi --distances distances.csv

    Partial least squares by SAMPLS. It chooses the number of components by cross-validation, pays
    for that choice, tests the model against chance, and says whether it predicts.
    """
    opener = Opener(flags)
    _run(
        file,
        flags,
        lambda: calibrate(opener.table(file), flags["x"], flags["y"], flags),
    )


@click.command(cls=GroupedCommand, short_help="Relate the fields of molecules to their activity.")
@click.argument("file", metavar="FILE.sdf")
@_y_flag
@flags_of(FieldOptions)
@_common_flags
@option("--contours", group="Output", metavar="FOLDER", help="Write a cube file for each field.")
def comfa(file: str, contours: str | None, **flags: Any) -> None:
    """\b
    steadfit comfa ligands.sdf --y pIC50 --contours maps
    steadfit comfa ligands.sdf --y pIC50 --fields grid-free --align mcs --train SET=train

    CoMFA and its relatives, validated as by pls. A column here is a data field of the SD file, and
    --exclude counts the molecules from 1. It needs the extra chem.
    """
    if contours:
        check_output(contours, (), is_folder=True)

    def work() -> Calibration:
        result = field_calibration(file, flags["y"], flags)
        if contours:
            result.contours(contours)
        return result

    _run(file, flags, work)
