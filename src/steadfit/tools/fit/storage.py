"""A fit as a saved file, and back. The format is described in docs/formats.md."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.core.rows import Cell, cells_in
from steadfit.core.version import VERSION
from steadfit.data.curves import Curves
from steadfit.fitting.fit import Fit
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem, Solution, Tally
from steadfit.formula.graph import data, param, substitute
from steadfit.formula.parser import parse
from steadfit.formula.printer import to_text
from steadfit.formula.scheme import is_scheme
from steadfit.io.saved import write_document
from steadfit.models.expression import ExpressionModel, expression_model
from steadfit.noise.noise import NOISES
from steadfit.report.plain import plain
from steadfit.tools.fit.fitted_curve import FittedCurve, Setup

KIND = "steadfit-fit"
FORMAT_VERSION = 1


def save_fit(result: FittedCurve, path: str) -> None:
    setup, problem, solution = result.setup, result.fit.problem, result.fit.solution
    model = problem.model
    if result.fit.failure:
        raise InputError("This fit failed, so there is nothing to save.")
    if is_scheme(setup.model):
        raise InputError(
            "The fit of a scheme cannot be saved. Keep its JSON, or pickle the result."
        )
    if result.fit.whole:
        raise InputError(
            "One curve of a global fit cannot be saved alone. Keep to_dict(), or pickle it."
        )
    if setup.options.irf is not None:
        raise InputError("A fit with --irf cannot be saved. Keep its JSON, or pickle the result.")
    if not isinstance(model, ExpressionModel):
        raise InputError(
            "Only a formula can be saved, and this function cannot be written as one. "
            "Keep to_dict(), or pickle the result."
        )

    def by_name(values: Floats) -> dict[str, float]:
        return {name: values[model.index[name]] for name in model.names}

    content = {
        "version": VERSION,
        "model": {
            "text": setup.model,
            "formula": setup.formula,
            "expression": to_text(model.root),
            "parameters": setup.names,
            "fixed": setup.fixed,
            "predictors": list(setup.predictors.items()),
            "derived": [(name, to_text(node)) for name, node in setup.derived.items()],
            **{key: by_name(getattr(problem, key)) for key in ("start", "lower", "upper")},
        },
        "settings": {key: getattr(setup.options, key) for key in ("method", "ci", "level", "seed")},
        "data": {
            "source": setup.source,
            "response": setup.response,
            "lines": setup.lines,
            "replicates": [(cell.column, cell.noun) for cell in cells_in(setup.lines)],
            "positions": setup.positions,
            "units": setup.units,
            "notes": setup.findings,
            "x": list(zip(model.predictors, problem.curves.given_x, strict=True)),
            **{key: getattr(problem.curves, key) for key in ("rows", "y", "weight", "unit")},
            "weighting": problem.noise.name,
        },
        "solution": {
            "values": by_name(solution.values),
            "rivals": [by_name(rival) for rival in solution.rivals],
            "subsets": solution.subsets and solution.subsets._asdict(),
            "power": result.to_dict()["noise_power"],
            "trust": solution.robust_weight,
            **{key: getattr(solution, key) for key in _SOLUTION_KEYS},
        },
        "result": result.to_dict(),
    }
    write_document(path, KIND, FORMAT_VERSION, plain(content))


_SOLUTION_KEYS = (
    "method",
    "stop",
    "weight",
    "kept",
    "scale",
    "remarks",
    "start_replaced",
)


def _array(values: Any, kind: type = float) -> Any:
    return None if values is None else np.array(values, dtype=kind)


def _lines(numbers: list[int] | None, replicates: list[list[str]] | None) -> Any:
    if not replicates:
        return _array(numbers, np.int64)
    pairs = zip(numbers or (), replicates, strict=True)
    return np.array([Cell(number, *where) for number, where in pairs], object)


def restored_fit(document: dict[str, Any]) -> tuple[Setup, Fit]:
    about, points, found = document["model"], document["data"], document["solution"]
    predictors = tuple(name for name, _ in points["x"])
    root = substitute(
        parse(about["expression"]).right, {param(name): data(name) for name in predictors}
    )
    free = tuple(name for name in about["parameters"] if name not in about["fixed"])
    model = expression_model(root, free, predictors)

    def in_order(values: dict[str, float | None], absent: float = math.nan) -> Floats:
        return np.array(
            [absent if values[name] is None else values[name] for name in model.order], float
        )

    x, rows = (
        np.array([values for _, values in points["x"]], float),
        _array(points["rows"], np.int64),
    )
    noise = NOISES[points["weighting"]]
    problem = Problem(
        model,
        Curves(
            x[:, rows],
            _array(points["y"]),
            _array(points["weight"]),
            rows,
            x,
            None,
            points.get("unit", 1.0),
        ),
        noise,
        in_order(about["start"]),
        in_order(about["lower"], -math.inf),
        in_order(about["upper"], math.inf),
        document["settings"]["seed"],
    )
    arrays = {
        "weight": _array(found["weight"]),
        "noise": noise.law
        and replace(noise, law=type(noise.law)(*[found["power"]][: len(vars(noise.law))])),
        "robust_weight": _array(found["trust"]),
        "kept": _array(found["kept"], bool),
    }
    solution = Solution(
        subsets=found["subsets"] and Tally(**found["subsets"]),
        values=in_order(found["values"]),
        rivals=[in_order(rival) for rival in found["rivals"]],
        **{key: found[key] for key in _SOLUTION_KEYS} | arrays,
    )
    setup = Setup(
        about["text"],
        about["formula"],
        points["response"],
        tuple(about["parameters"]),
        dict(about["predictors"]),
        about["fixed"],
        {name: parse(text).right for name, text in about["derived"]},
        tuple(Finding(*note) for note in points["notes"]),
        FitOptions(**document["settings"]),
        points["source"],
        _lines(points["lines"], points.get("replicates")),
        _array(points.get("positions"), np.int64),
        dict(points.get("units", {})),
    )
    return setup, Fit(problem, solution, setup.options.method)
