"""The commands fit, compare, models and predict."""

import dataclasses
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from steadfit.cli.answers import Answers, Questions, question_flags
from steadfit.cli.common import (
    NO_RESULT,
    TABLES,
    GroupedCommand,
    Opener,
    check_outputs,
    flags_of,
    is_group,
    json_flag,
    option,
    out_flag,
    plot_flag,
    print_json,
    print_summaries,
    read_flags,
    residuals_flag,
    save_flag,
    taken,
    together,
    with_progress_bar,
    x_flag,
)
from steadfit.cli.reports import Reporter, report_flag
from steadfit.core.errors import InputError, suggestion
from steadfit.data.plates import PlateOptions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.io.output import save_table, write_rows
from steadfit.models.named import NAMED_MODELS
from steadfit.report.batch_summary import BatchSummary
from steadfit.report.listings import ModelList, PredictionSummary
from steadfit.report.style import FIGURE_SUFFIXES
from steadfit.stacks.sources import is_stack
from steadfit.tools.calibrate.tables import calibration_predictions
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.batch_tables import batch_table, write_arrays
from steadfit.tools.fit.compare import compare_models
from steadfit.tools.fit.one_curve import fit_options
from steadfit.tools.fit.predict import predictions
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.stack_files import fit_stack_file
from steadfit.tools.fit.storage import load
from steadfit.tools.fit.table_fits import fit_tables
from steadfit.tools.fit.tables import point_rows, prediction_rows
from steadfit.tools.read import tables_in
from steadfit.tools.reports import comparison_report, fit_plot, fit_report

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

    def write_batch(self, batch: Batch, answers: Answers) -> None:
        if self.plot:
            fit_plot(batch, answers.summaries, self.plot)
        out = None if answers.wrote_out else self.out
        if out and out.lower().endswith(".npz"):
            write_arrays(batch, out)
        elif out and not is_group(out):
            save_table(out, *batch_table(batch))
        self.write_details(batch)

    def write_details(self, results: Batch | Sequence[FitResult]) -> None:
        if self.residuals:
            write_rows(self.residuals, point_rows(list(results)))
        if self.save and results[0].status != "failed":
            results[0].save(self.save)


def _is_file(word: str) -> bool:
    try:
        return Path(word).is_file()
    except (OSError, ValueError):  # a formula may be too long for a path, or hold odd signs
        return False


@click.command(cls=GroupedCommand, options_metavar="", short_help="Fit a formula or a named model.")
@click.argument("arguments", nargs=-1, metavar="FILE... MODEL [OPTIONS]")
@_fit_flags
@flags_of(BatchOptions)
@flags_of(PlateOptions)
@question_flags
def fit(
    arguments: tuple[str, ...],
    x: tuple[str, ...],
    y: tuple[str, ...],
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
    if _is_file(model) and not _is_file(files[0]) and files[0] != "-" and not is_stack(files[0]):
        raise InputError(f"The file comes first, and then the model: steadfit fit {model} MODEL")
    opener, questions = Opener(flags), Questions(flags)
    plate, together = taken(PlateOptions, flags), taken(BatchOptions, flags)
    is_array = any(map(is_stack, files))
    inputs = [*files, *x, *filter(None, [flags["irf"], plate.layout]), *questions.inputs]
    outputs = _Outputs.taken_from(flags, inputs, TABLES + _ARRAYS * is_array)
    reporter = Reporter(flags, inputs)
    options = fit_options(flags)
    if is_array:
        plate.refuse("a stack")
        if len(files) > 1 or y or together.by or outputs.residuals or outputs.save:
            raise InputError(
                "A stack is fitted alone, and without --y, --by, --residuals or --save."
            )
        group = outputs.out if is_group(outputs.out) else None
        batch = fit_stack_file(files[0], model, x, options, together, group, with_progress_bar)
    else:
        tables = [table for file in files for table in tables_in(opener(file))]
        batch = fit_tables(tables, model, x, y, options, together, plate, with_progress_bar)
    if outputs.save and len(batch) > 1:
        raise InputError(f"There are {len(batch)} curves, and --save takes one. Choose with --y.")
    answers = questions.answered(batch, outputs.out)
    outputs.write_batch(batch, answers)
    more = [*batch._remarks(), *answers.summaries]
    reporter.write(lambda: fit_report(batch, answers.summaries))
    if as_json:
        entry = batch.to_dict() | answers.entry
        print_json(entry, files=files, model=model, weights=options.weights)
    elif len(batch) <= _MOST_IN_FULL and not batch.shared:
        print_summaries([*(result.describe() for result in batch), *more])
    else:
        print_summaries([batch.describe(), *more])
        if len(batch) > BatchSummary.MOST_LISTED and not outputs.out:
            click.echo("\nFor each curve's values, add --out results.csv.", err=True)
    if batch.warnings.get("failed", batch.ok & False).all():
        reason = f" {batch[0].warnings[0].message}" if as_json or len(batch) > _MOST_IN_FULL else ""
        click.echo(f"The fit failed.{reason}", err=True)
        sys.exit(NO_RESULT)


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
    comparison = compare_models(models, x or None, y or None, opener(file), options)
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
        comparison.plot(outputs.plot)
    if as_json:
        print_json(entry, files=[file], models=models, weights=options.weights)
    else:
        print_summaries([comparison.describe()])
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
        print_json({"models": entries}, name=name)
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
    if file.lower().endswith(".json") and not model.lower().endswith(".json"):
        raise InputError(f"The saved model comes first: steadfit predict {file} {model}")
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
        print_json(entry, model=model, files=[file], level=entry["level"])
    else:
        print_summaries([PredictionSummary(entry)])
