"""What the app offers fit and compare for."""

import re

from steadfit.data.plates import is_whole_plate
from steadfit.noise.noise import KINDS
from steadfit.tools.fit.guess import likely_models
from steadfit.tools.fit.view import FitView
from steadfit.tools.read import Reading, tables_in
from steadfit.tools.view import Form, Given, Job, view_calling

_RESPONSE = re.compile(r"(?i)(irf|prompt)\b")
_FEWEST_WELLS = 12
_DOSES = "4pl", "log-4pl", "5pl"
_COLUMNS = "x", "y", "by"
_CAPTIONS = {
    "models": "Models",
    "by": "Split by",
    "y_imag": "Imaginary y",
    "where": "Only rows",
    "range": "Range of x",
    "exclude": "Leave out",
    "repeat": "Repeats",
    "derive": "Also report",
    "initial": "At the start",
    "irf": "Response",
    "method": "Estimator",
    "sigma": "Errors of y",
    "sigma_x": "Errors of x",
    "relative_sigma": "Errors are relative",
    "ci": "Intervals",
    "test": "Test",
    "normalize": "Controls",
    "layout": "Plate layout",
}
_EMPTY = {
    **dict.fromkeys(("x", "y", "weights"), "automatic"),
    "test": "a parameter, or hill=1",
    "blank": "wells called blank",
    "normalize": "none, or low:high",
    "standards": "their sample's name",
    "initial": "such as A=100",
}
_SUGGESTIONS = {"weights": list(KINDS), "irf": ["gaussian", "gaussian:3"], "repeat": ["none"]}


def _for_endpoints(reading: Reading) -> Given | None:
    has_curves = any(not (table.as_curves or table).seems for table in reading.written)
    return {} if reading.plates and not has_curves else None


def _for_kinetics(reading: Reading) -> Given | None:
    """Names such as G01 that come twice are those of samples, and not of wells."""
    tables = [t for t in tables_in(reading) if not t.groups] if reading.written else []
    return {} if any(is_whole_plate(t) and len(t.columns) > _FEWEST_WELLS for t in tables) else None


def _for_lifetimes(reading: Reading) -> Given | None:
    names = [name for table in reading.written for name in table.columns if _RESPONSE.match(name)]
    return {"irf": names[0]} if names else None


FIT_FORM = Form(
    {
        "fit": Job("Fit a curve", "Any formula or named model, with no starting values", _COLUMNS),
        "doses": Job(
            "IC50 or EC50",
            "Dose-response curves, also from repeated experiments",
            (*_COLUMNS, "repeat"),
            {"model": _DOSES},
        ),
        "differences": Job(
            "Test for a difference",
            "Does a parameter differ between curves, or from a value?",
            ("test", *_COLUMNS, "repeat"),
            ask=("Under Test, pick the parameter to compare between the curves.", ["test"]),
        ),
        "unknowns": Job(
            "Read unknowns off a curve",
            "Concentrations from a standard curve, with their intervals",
            ("unknowns", "standards", "x", "y"),
            ask=(
                "This is the standard curve. Under Unknowns, add a file or a new sheet with the "
                "samples' readings.",
                ["unknowns", "standards"],
            ),
        ),
        "endpoint": Job(
            "Endpoint plate or ELISA",
            "Paint the layout, and get potencies or concentrations",
            ("layout", "blank", "normalize", "standards"),
            {"model": _DOSES},
            suits=_for_endpoints,
            ask=(
                "Drag over wells and paint what is in them, or drop a file with the layout.",
                ["layout", "standards", "normalize"],
            ),
        ),
        "rates": Job(
            "Rates from a kinetic plate",
            "The straight part of each trace, ready for Km or IC50",
            ("layout", "blank", "window"),
            {"model": "line", "window": "steepest"},
            suits=_for_kinetics,
        ),
        "scheme": Job(
            "Reaction scheme",
            "Rate constants from a mechanism, or from differential equations",
            ("initial", *_COLUMNS),
            {"model": "A -> B: k1; B -> C: k2"},
            is_common=False,
        ),
        "lifetimes": Job(
            "Lifetimes",
            "Decays that are blurred by the instrument's response",
            ("irf", "range", "x", "y"),
            {"model": ("exp2", "exp1", "exp3")},
            suits=_for_lifetimes,
            is_common=False,
        ),
    },
    FitView,
    _CAPTIONS,
    _EMPTY,
    _SUGGESTIONS,
    likely_models,
    has_curves=True,
)

COMPARE_FORM = Form(
    {
        "compare": Job(
            "Compare models",
            "Which of several models do the data support?",
            _COLUMNS,
            cue="try another model",
        )
    },
    view_calling("compare", can_predict=True),
    _CAPTIONS,
    _EMPTY,
    _SUGGESTIONS,
    likely_models,
    has_curves=True,
)
