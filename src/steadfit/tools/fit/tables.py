"""Fits as tables for a spreadsheet."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from steadfit.core.rows import cells_in, wells_among
from steadfit.fitting.codes import codes_in
from steadfit.fitting.potency.activity import ACTIVITIES
from steadfit.report.phrases import reported
from steadfit.tools.fit.fitted_curve import FittedCurve
from steadfit.tools.fit.setup import Setup
from steadfit.tools.results import Rows, Sheet, beside, labels_of, rows_of, spelled

_AMOUNT = re.compile(r"([-+]?\d*\.?\d+(?:e[-+]?\d+)?+) ?([^\d\s.].{0,9})", re.IGNORECASE)


def _places(result: FittedCurve) -> dict[str, Any]:
    """Where each point stands in its file."""
    setup = result.setup
    if cells := cells_in(setup.lines):
        columns = np.array([cell.column for cell in cells])
        kind = "part" if result.is_complex else "replicate"
        return {cells[0].noun: np.array(cells, np.int64), kind: columns}
    if wells := wells_among(setup.lines):
        return {"well": np.array([well.column for well in wells])}
    if setup.lines is not None:
        return {"line": setup.lines}
    rows = np.arange(result.fit.problem.curves.given_x.shape[1])
    return {"row": rows if setup.positions is None else setup.positions}


def point_rows(results: Sequence[FittedCurve]) -> Rows:
    """One row for each point used, in the order of the file."""
    rows, names = [], labels_of([(r.setup.source, r.setup.response) for r in results])
    has_limits = any(result.points.n_limits for result in results)
    for result, own in zip(results, names, strict=True):
        setup, fit, problem = result.setup, result.fit, result.fit.problem
        y, fitted = result.by_row(result.points.y), result.fitted_by_row()
        measured = {
            column: result.points.given_x[problem.model.predictors.index(name)]
            for name, column in result.predictors.items()
        } | {result.as_fitted(setup.response) if len(results) == 1 else "measured": y}
        ours = {"fit": fitted, "residual": y - fitted, "weight": result.weights_by_row()}
        if has_limits:
            sides = np.nan_to_num(result.by_row(result.points.sides().astype(float))).astype(int)
            ours["residual"] = np.where(sides, np.nan, y - fitted)
            ours["limit"] = np.array(["", "above", "below"])[sides]
        if problem.curves.errors_in_x and not fit.failure:
            ours["x_on_curve"] = problem.curves.given_x[0]
        if not fit.noise.is_even and not fit.failure:
            ours["sigma"] = result.by_row(result.sigma_factor / fit.optimum.weight)
        ours["outlier"] = np.isin(np.arange(len(y)), result.outlier_rows).astype(int)
        if repeats := problem.curves.repeats:
            measured = {repeats.column: np.array(repeats.names)[repeats.owners]} | measured
        columns = beside(_places(result), measured) | measured | beside(ours, measured)
        used = np.sort(problem.curves.rows)
        labels = beside(own, measured) if len(results) > 1 else {}
        rows += [labels | row for row in rows_of({k: v[used] for k, v in columns.items()})]
    return rows


def _named(labels: dict[str, list[Any]], shape: tuple[int, ...]) -> dict[str, Any]:
    if not labels:
        places = np.indices(shape).reshape(len(shape), -1)
        return {f"index{axis if len(places) > 1 else ''}": row for axis, row in enumerate(places)}
    # Headers such as "5 mM" become a column of numbers, for the next fit.
    amounts = [found for name in labels["curve"] if (found := _AMOUNT.fullmatch(name))]
    if len(amounts) == len(labels["curve"]) > 1 and len(units := {a[2] for a in amounts}) == 1:
        labels.setdefault(units.pop(), [float(found[1]) for found in amounts])
    return labels


def curves_table(
    setup: Setup,
    read: Callable[[str], np.ndarray],
    status: np.ndarray,
    labels: dict[str, list[Any]],
    results: Sequence[FittedCurve],
    is_global: bool,
) -> Sheet:
    """`read` gives a map by its name, the ends of the intervals too. `results` may be empty."""
    kinds = {"values": "", "stderr": "_stderr", "low": "_low", "high": "_high"}
    numbers: dict[str, Any] = {}
    for name in setup.quantities:
        own = {name + ending: read(f"{kind}/{name}").ravel() for kind, ending in kinds.items()}
        texts = read(f"reported/{name}").ravel().tolist() if setup.activity_roles else None
        numbers |= own | {f"{name}_reported": texts or map(reported, *own.values())}
    outliers, method = read("outliers").ravel(), setup.options.method
    is_robust = np.full(status.size, outliers.any()) if is_global else outliers > 0
    about: dict[str, Any] = {}
    if setup.activity_roles:
        about["activity"] = [ACTIVITIES[code] for code in read("activity").ravel().tolist()]
        about["effect"] = read("effect").ravel()
    about |= {
        "method": np.where(is_robust, "mm", "ls") if method == "auto" else [method] * status.size,
        "status": status.ravel(),
        **{key: read(key).ravel() for key in ("n", "rss", "scale")},
        "outliers": outliers,
        "warnings": (" ".join(codes_in(bits)) for bits in read("codes").ravel().tolist()),
    }
    about |= {"law": [result.noise.law for result in results]} if results else {}
    if any(result.fit.solution.population for result in results):
        about["repeats"] = [len(result.repeats) or None for result in results]
        betweens = [result.between if result.repeats else None for result in results]
        for name in (name for name in setup.names if name not in setup.fixed):
            about[f"{name}_between"] = [None if b is None else b.get(name, 0.0) for b in betweens]
    named = _named(labels, status.shape)
    header = [spelled(key, numbers) for key in named] + list(numbers)
    header += [spelled(key, header) for key in about]
    return header, zip(*named.values(), *numbers.values(), *about.values(), strict=True)
