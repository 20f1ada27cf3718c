"""The tool predict: a saved result on new data."""

from typing import Any

from steadfit.core.errors import InputError
from steadfit.core.options import taken
from steadfit.core.threads import Progress
from steadfit.fitting.options import FitOptions
from steadfit.io.table import Table
from steadfit.report.listings import Joined, PredictionSummary
from steadfit.tools.calibrate.model import CalibrationModel
from steadfit.tools.calibrate.predictions import calibration_predictions
from steadfit.tools.fit.batch import Batch
from steadfit.tools.fit.compare import Comparison
from steadfit.tools.fit.predict import predictions
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.tables import prediction_rows
from steadfit.tools.read import as_table, reading_of
from steadfit.tools.results import Listing
from steadfit.tools.saving import load
from steadfit.tools.tool import READING, Input, Kind, Tool, columns, options_of, outputs
from steadfit.tools.view import Given


def _for_each(batch: Batch, table: Table, x: list[str], level: float | None) -> Listing:
    entries: list[dict[str, Any]] = [
        predictions(result, table, x, level) | {"curve": batch.name_at(place)}
        for place, result in enumerate(batch)
    ]
    key = "fit_curve" if "curve" in entries[0]["predictions"][0]["x"] else "curve"
    rows = [{key: entry["curve"]} | row for entry in entries for row in prediction_rows(entry)]
    shown = Joined(list(map(PredictionSummary, entries)))
    return Listing({"curves": entries}, shown, rows, {"level": entries[0]["level"]})


def _predict(inputs: Given, given: Given, progress: Progress) -> Listing:
    model, file, x = inputs["model"], inputs["file"], given.get("x", [])
    level = taken(FitOptions, given, ["level"]).level if "level" in given else None
    if file.lower().endswith(".json") and not model.lower().endswith(".json"):
        raise InputError(f"The saved model comes first: steadfit predict {file} {model}")
    saved = load(model)
    if isinstance(saved, Comparison) and saved.best:
        saved = saved.fits[saved.best]
    if isinstance(saved, Batch):
        return _for_each(saved, as_table(reading_of(file, given)), x, level)
    if isinstance(saved, FitResult):
        entry = predictions(saved, as_table(reading_of(file, given)), x, level)
    elif not isinstance(saved, CalibrationModel):
        raise InputError(
            f"{model} holds no fit and no calibration, so it has nothing to predict with. Open it "
            "in Python with steadfit.load."
        )
    elif x:
        raise InputError("A calibration finds its predictors by their names. Leave out --x.")
    else:
        new = file if saved.reader else as_table(reading_of(file, given))
        entry = calibration_predictions(saved, new, level or 0.95)
    settings = {"level": entry["level"]}
    return Listing(entry, PredictionSummary(entry), prediction_rows(entry), settings)


PREDICT = Tool(
    "predict",
    "Use a saved model on new data.",
    ["steadfit fit decay.csv exp1 --save decay.json", "steadfit predict decay.json times.csv"],
    "Give the saved curve, calibration or CoMFA model at each row of FILE, with an interval for a "
    "new reading, and a flag where the row is beyond what the model has seen.",
    [Input("model", Kind.SAVED), Input("file", Kind.TABLE | Kind.MOLECULES)],
    {
        "x": columns("The predictor; by default the column of the same name as in the fit."),
        **options_of(FitOptions, ["level"]),
        **READING,
        **outputs("out"),
    },
    _predict,
)
