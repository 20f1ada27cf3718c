"""The tools fit, compare and models."""

from steadfit.core.errors import InputError, suggestion
from steadfit.core.threads import Progress
from steadfit.data.plates import PlateOptions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.models.named import NAMED_MODELS
from steadfit.report.listings import ModelList
from steadfit.tools.fit.command import QUESTIONS, check_out, fit_options_in, run_fit
from steadfit.tools.fit.compare import Comparison, compare_models
from steadfit.tools.fit.view import FORM
from steadfit.tools.read import reading_of
from steadfit.tools.results import Listing
from steadfit.tools.tool import (
    OUTPUTS,
    READING,
    Input,
    Kind,
    Tool,
    X,
    columns,
    options_of,
    outputs,
    plain_option,
)
from steadfit.tools.view import Given

_COMMON = {
    "x": X,
    "y": columns("The response; by default each other column in turn."),
    **options_of(FitOptions),
    **READING,
    **outputs("out", "residuals", "plot", "report", "save"),
}

FIT = Tool(
    "fit",
    "Fit a formula or a named model.",
    [
        'steadfit fit decay.csv "y = A*exp(-k*t) + b"',
        "steadfit fit rates.csv michaelis-menten --plot rates.png",
        "steadfit fit counts.csv exp2 --weights poisson --fix b=0",
        "steadfit fit traces.csv exp2 --share k1 --share k2",
        "steadfit fit plate.txt line --layout map.csv --window steepest --out rates.csv",
        "steadfit fit image.npy exp1 --x 0:12.5 --out maps.npz --plot maps.png",
    ],
    "Fit a formula or a named model, with no starting values and unharmed by outliers. A name that "
    "is a column is data, and any other is a parameter. FILE may be - for standard input.",
    [
        Input("files", Kind.TABLE | Kind.STACK, "FILE...", repeats=True, is_required=False),
        Input("model", Kind.TEXT, is_required=False),
    ],
    {
        **_COMMON,
        "out": OUTPUTS["out"]._replace(check=check_out),
        **options_of(BatchOptions),
        **options_of(PlateOptions),
        "test": plain_option(
            "k|hill=1",
            "Does this parameter differ between the curves, or from this value?",
            QUESTIONS,
            repeats=True,
        ),
        "unknowns": plain_option(
            "FILE",
            "Read x off the curve for each reading in this file. --out then writes these.",
            QUESTIONS,
        ),
    },
    run_fit,
    usage="FILE... MODEL [OPTIONS]",
    form=FORM,
)


def _save_best(comparison: Comparison, path: str, command: str) -> None:
    if comparison.best:
        comparison.fits[comparison.best].save(path)


def _compare(inputs: Given, given: Given, progress: Progress) -> Comparison:
    options, reading = fit_options_in(given), reading_of(inputs["file"], given)
    x, y = given.get("x"), given.get("y")
    return compare_models(inputs["models"], x, y, reading, options)


COMPARE = Tool(
    "compare",
    "Find which of several models the data support.",
    [
        "steadfit compare decay.csv exp1 exp2 exp3",
        'steadfit compare rates.csv michaelis-menten "y = V*x/(K + x) + m*x"',
    ],
    "Fit each model, and weigh them by BIC on the same points, outliers aside. --residuals and "
    "--save write the best model's fit.",
    [
        Input("file", Kind.TABLE),
        Input("models", Kind.TEXT, "MODEL MODEL...", repeats=True, is_required=False),
    ],
    _COMMON | {"save": OUTPUTS["save"]._replace(write=_save_best)},
    _compare,
)


def _models(inputs: Given, given: Given, progress: Progress) -> Listing:
    name = inputs["name"]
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
    return Listing({"models": entries}, ModelList(entries))


MODELS = Tool(
    "models",
    "List the named models.",
    ["steadfit models", "steadfit models 4pl"],
    "List the named models, or say what one model's parameters mean.",
    [Input("name", Kind.TEXT, is_required=False)],
    outputs(),
    _models,
)
