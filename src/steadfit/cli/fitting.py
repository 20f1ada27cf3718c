"""The commands fit, compare, models and predict."""

import dataclasses
import sys
from collections.abc import Sequence
from typing import Any

import click

from steadfit.api.batch import Batch
from steadfit.api.batch_tables import batch_table, write_arrays
from steadfit.api.binding import Binding
from steadfit.api.calibration_tables import calibration_predictions
from steadfit.api.compare import compare_curves, compare_schemes
from steadfit.api.curves import fit_curves
from steadfit.api.drawing import draw_fits
from steadfit.api.fit import bindings_for, fit_options
from steadfit.api.points import columns_named
from steadfit.api.predict import predictions
from steadfit.api.read import tables_in
from steadfit.api.replicates import Replicates
from steadfit.api.reports import comparison_report, fit_report
from steadfit.api.result import FitResult
from steadfit.api.schemes import fit_scheme, is_scheme
from steadfit.api.stack_files import fit_stack_file
from steadfit.api.storage import load
from steadfit.api.tables import point_rows, prediction_rows
from steadfit.cli.answers import Questions, question_flags
from steadfit.cli.common import (
    NO_RESULT,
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
    settings_of,
    together,
    with_progress_bar,
    write_rows,
    x_flag,
)
from steadfit.cli.plates import Wells, plate_flags
from steadfit.cli.reports import Reporter, report_flag
from steadfit.core.errors import InputError, listing, suggestion
from steadfit.core.options import abouts, checked
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.io.output import save_table
from steadfit.io.table import Table
from steadfit.models.named import NAMED_MODELS
from steadfit.report.listings import ModelList, PredictionSummary
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.stacks.sources import is_stack

_MOST_IN_FULL = 3
_ARRAYS = (".npz", ".zarr")

_fit_flags = together(
    x_flag,
    option(
        "--y",
        group="Choosing data",
        multiple=True,
        metavar="COL",
        help="The response; by default each other column in turn.",
    ),
    flags_of(FitOptions),
    read_flags,
    json_flag,
    out_flag,
    residuals_flag,
    plot_flag,
    report_flag,
    save_flag,
)


@dataclasses.dataclass(frozen=True)
class _Outputs:
    out: str | None
    residuals: str | None
    plot: str | None
    save: str | None

    @classmethod
    def taken_from(
        cls, flags: dict[str, Any], inputs: Sequence[str], tables: Sequence[str] = TABLES
    ) -> "_Outputs":
        outputs = cls(*(flags.pop(field.name) for field in dataclasses.fields(cls)))
        check_outputs(
            inputs,
            zip(dataclasses.astuple(outputs), (tables, TABLES, FIGURE_SUFFIXES, ()), strict=True),
        )
        return outputs

    def write_batch(self, batch: Batch, wells: Wells, is_out_written: bool) -> None:
        if self.plot:
            wells.plot(batch, self.plot)
        out = None if is_out_written else self.out
        if out and out.lower().endswith(".npz"):
            write_arrays(batch, out)
        elif out and not out.endswith(".zarr"):
            save_table(out, *batch_table(batch))
        self.write_details(batch)

    def write_details(self, results: Batch | Sequence[FitResult]) -> None:
        if self.residuals:
            write_rows(self.residuals, point_rows(list(results)))
        if self.save and results[0].status != "failed":
            results[0].save(self.save)


@click.command(cls=GroupedCommand, options_metavar="", short_help="Fit a formula or a named model.")
@click.argument("arguments", nargs=-1, metavar="FILE... MODEL [OPTIONS]")
@_fit_flags
@option(
    "--by",
    group="Several curves",
    multiple=True,
    metavar="COL",
    help="A curve for each value of this column.",
)
@flags_of(BatchOptions)
@plate_flags
@question_flags
def fit(
    arguments: tuple[str, ...],
    x: tuple[str, ...],
    y: tuple[str, ...],
    by: tuple[str, ...],
    as_json: bool,
    **flags: Any,
) -> None:
    """\b
    steadfit fit decay.csv "y = A*exp(-k*t) + b"
    steadfit fit rates.csv michaelis-menten --plot rates.png
    steadfit fit counts.csv exp2 --weights poisson --fix b=0
    steadfit fit traces.csv exp2 --share k1 --share k2
    steadfit fit plate.txt line --layout map.csv --window steepest --out rates.csv
    steadfit fit image.npy exp1 --x 0:12.5 --out maps.npz --plot maps.png

    Fit a formula or a named model, with no starting values and unharmed by outliers. A name that
    is a column is data, and any other is a parameter. FILE may be - for standard input.
    """
    if len(arguments) < 2:
        raise InputError(
            'Give a file and then a model: steadfit fit data.csv "y = A*exp(-k*t) + b"'
        )
    *files, model = arguments
    opener, questions, wells = Opener(flags), Questions(flags), Wells(flags)
    is_array = any(map(is_stack, files))
    inputs = [*files, *x, *filter(None, [flags["irf"]]), *questions.inputs, *wells.inputs]
    outputs = _Outputs.taken_from(flags, inputs, TABLES + _ARRAYS * is_array)
    reporter = Reporter(flags, inputs)
    together = checked(BatchOptions, {name: flags.pop(name) for name in abouts(BatchOptions)})
    options = fit_options(flags)
    if is_array:
        wells.refuse("a stack")
        if len(files) > 1 or y or by or outputs.residuals or outputs.save:
            raise InputError(
                "A stack is fitted alone, and without --y, --by, --residuals or --save."
            )
        group = outputs.out if outputs.out and outputs.out.endswith(".zarr") else None
        batch = fit_stack_file(files[0], model, x, options, together, group, with_progress_bar)
    elif is_scheme(model):
        wells.refuse("a reaction scheme")
        tables = [table for file in files for table in tables_in(opener(file))]
        batch = fit_scheme(tables, model, x, y, by, options, together)
    else:
        tables = [table for file in files for table in tables_in(opener(file))]
        curves = wells.curves(tables, model, x, y, by, options)
        if outputs.save and len(curves) > 1:
            raise InputError(
                f"There are {len(curves)} curves, and --save takes one. Choose with --y."
            )
        batch = fit_curves(curves, together, with_progress_bar)
    answers = questions.answered(batch, together, outputs.out)
    outputs.write_batch(batch, wells, answers.wrote_out)
    more = [*wells.summaries, *answers.summaries]
    reporter.write(lambda: fit_report(batch, more, wells.given))
    if as_json:
        settings = settings_of(
            options, files=files, model=model, x=x, y=y, by=by, **opener.given
        ) | settings_of(together)
        print_json(
            settings | wells.given | questions.given, batch.to_dict() | wells.entry | answers.entry
        )
    elif len(batch) <= _MOST_IN_FULL and not batch.shared:
        print_summaries([*(result._summary() for result in batch), *more])
    else:
        print_summaries([batch._summary(), *more])
    if batch.warnings.get("failed", batch.ok & False).all():
        reason = f" {batch[0].warnings[0].message}" if as_json or len(batch) > _MOST_IN_FULL else ""
        click.echo(f"The fit failed.{reason}", err=True)
        sys.exit(NO_RESULT)


def _one_curve(
    opener: Opener,
    file: str,
    models: Sequence[str],
    x: Sequence[str],
    y: Sequence[str],
    options: FitOptions,
) -> list[tuple[Table, Binding]]:
    replicates = Replicates(opener.table(file))
    bindings = [bindings_for(model, replicates.view, x, y, options) for model in models]
    if many := next((found for found in bindings if len(found) > 1), None):
        raise InputError(
            f"Models are compared on one curve. Choose among {listing(b.response for b in many)} "
            "with --y."
        )
    needed = [*replicates.others(), *columns_named(options)]
    return [(replicates.stacked(replicates.view, b, needed), b) for b, *_ in bindings]


@click.command(cls=GroupedCommand, short_help="Find which of several models the data support.")
@click.argument("file")
@click.argument("models", nargs=-1, metavar="MODEL MODEL...")
@_fit_flags
def compare(
    file: str,
    models: tuple[str, ...],
    x: tuple[str, ...],
    y: tuple[str, ...],
    as_json: bool,
    **flags: Any,
) -> None:
    """\b
    steadfit compare decay.csv exp1 exp2 exp3
    steadfit compare rates.csv michaelis-menten "y = V*x/(K + x) + m*x"

    Fit each model, and weigh them by BIC on the same points, outliers aside. --residuals and
    --save write the best model's fit.
    """
    inputs = [file, *filter(None, [flags["irf"]])]
    outputs, reporter = _Outputs.taken_from(flags, inputs), Reporter(flags, inputs)
    opener = Opener(flags)
    options = fit_options(flags)
    if any(map(is_scheme, models)):
        comparison = compare_schemes(tables_in(opener(file)), models, x, y, options, by_line=True)
    else:
        comparison = compare_curves(_one_curve(opener, file, models, x, y, options), options, True)
    entry = comparison.to_dict()
    reporter.write(lambda: comparison_report(comparison))
    if outputs.out:
        write_rows(
            outputs.out,
            [{k: v for k, v in model.items() if k != "fit"} for model in entry["models"]],
        )
    if comparison.best:
        outputs.write_details([comparison.fits[comparison.best]])
    if outputs.plot:
        draw_fits(list(comparison.fits.values()), outputs.plot, titles=list(comparison.fits))
    if as_json:
        print_json(
            settings_of(options, files=[file], models=models, x=x, y=y, **opener.given), entry
        )
    else:
        print_summaries([comparison._summary()])
    sys.exit(0 if comparison.best else NO_RESULT)


@click.command(cls=GroupedCommand, short_help="List the named models.")
@click.argument("name", required=False)
@json_flag
def models(name: str | None, as_json: bool) -> None:
    """\b
    steadfit models
    steadfit models 4pl

    List the named models, or say what one model's parameters mean.
    """
    if name is not None and name.lower() not in NAMED_MODELS:
        raise InputError(
            f"There is no model called '{name}'.{suggestion(name, NAMED_MODELS)} `steadfit "
            "models` lists them."
        )
    keys = ("about", "formula", "predictors", "parameters", "bounds", "derived")
    entries = [
        {"name": own, **{key: getattr(model, key) for key in keys}}
        for own, model in NAMED_MODELS.items()
        if name is None or own == name.lower()
    ]
    if as_json:
        print_json({"name": name}, {"models": entries})
    else:
        print_summaries([ModelList(entries)])


@click.command(cls=GroupedCommand, short_help="Use a saved model on new data.")
@click.argument("model")
@click.argument("file")
@option(
    "--x",
    group="Choosing data",
    multiple=True,
    metavar="COL",
    help="The predictor; by default the column of the same name as in the fit.",
)
@flags_of(FitOptions, only=["level"])
@read_flags
@json_flag
@out_flag
def predict(
    model: str,
    file: str,
    x: tuple[str, ...],
    level: str | None,
    as_json: bool,
    out: str | None,
    **flags: Any,
) -> None:
    """\b
    steadfit fit decay.csv exp1 --save decay.json
    steadfit predict decay.json times.csv

    Give the saved curve, calibration or CoMFA model at each row of FILE, with an interval for a
    new reading, and a flag where the row is beyond what the model has seen.
    """
    check_outputs([model, file], [(out, TABLES)])
    chosen_level = None if level is None else fit_options({"level": level}).level
    saved, opener = load(model), Opener(flags)
    if isinstance(saved, FitResult):
        entry = predictions(saved, opener.table(file), list(x), chosen_level)
    elif x:
        raise InputError("A calibration finds its predictors by their names. Leave out --x.")
    else:
        new = file if saved._reader else opener.table(file)
        entry = calibration_predictions(saved, new, chosen_level or 0.95)
    if out:
        write_rows(out, prediction_rows(entry))
    if as_json:
        print_json({"model": model, "files": [file], "x": x, "level": entry["level"]}, entry)
    else:
        print_summaries([PredictionSummary(entry)])
