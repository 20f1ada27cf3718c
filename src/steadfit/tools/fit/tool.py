"""The tools fit, compare and models."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from steadfit.core.errors import InputError, suggestion
from steadfit.core.threads import Progress
from steadfit.data.plates import PlateOptions
from steadfit.fitting.options import BatchOptions, FitOptions
from steadfit.models.named import NAMED_MODELS
from steadfit.report.layout import Summary
from steadfit.report.listings import ModelList
from steadfit.report.page import Report
from steadfit.tools.fit.command import QUESTIONS, check_out, fit_options_in, run_fit
from steadfit.tools.fit.compare import Comparison, compare_models
from steadfit.tools.fit.report import comparison_report
from steadfit.tools.fit.tables import point_rows
from steadfit.tools.fit.view import FORM
from steadfit.tools.read import reading_of
from steadfit.tools.results import Listing, PathLike, Result, Tables, sheet_of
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

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


@dataclass(frozen=True, eq=False, repr=False)
class _Compared(Result):
    comparison: Comparison

    @property
    def has_failed(self) -> bool:
        return self.comparison.best is None

    def describe(self) -> Summary:
        return self.comparison.describe()

    def to_dict(self) -> dict[str, Any]:
        return self.comparison.to_dict()

    def implied_settings(self) -> dict[str, Any]:
        return {"weights": next(iter(self.comparison.fits.values())).setup.options.weights}

    def tables(self) -> Tables:
        rows = [{k: v for k, v in m.items() if k != "fit"} for m in self.to_dict()["models"]]
        if (best := self.comparison.best) is None:
            return {"out": lambda: sheet_of(rows)}
        fits = [self.comparison.fits[best]]
        return {"out": lambda: sheet_of(rows), "residuals": lambda: sheet_of(point_rows(fits))}

    def figure(self) -> "Figure":
        return self.comparison.plot()

    def page(self) -> Report:
        return comparison_report(self.comparison)

    def save(self, path: PathLike) -> None:
        if best := self.comparison.best:
            self.comparison.fits[best].save(self.writable(path))


def _compare(inputs: Given, given: Given, progress: Progress) -> _Compared:
    options, reading = fit_options_in(given), reading_of(inputs["file"], given)
    x, y = given.get("x"), given.get("y")
    return _Compared(compare_models(inputs["models"], x, y, reading, options))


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
    _COMMON,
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
