"""From the rows of many curves to their maps: an array for each figure, by name."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.codes import FAILED, OTHER_DOUBT, SPOILING, bits_of
from steadfit.fitting.errors.covariance import standard_errors, student_quantile
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.fit import Fit
from steadfit.fitting.many import report
from steadfit.fitting.problem import Problem

Maps = dict[str, np.ndarray]
Quantities = Mapping[str, Quantity]
FitAt = Callable[[int], Fit]  # for the few curves whose row does not hold the answer

_KINDS = {"codes": np.uint32, "n": np.int32, "outliers": np.int32}


class Request(NamedTuple):
    """What is asked of every curve."""

    method: str
    ci: str
    level: float
    quantities: Quantities  # the parameters, and what is derived from them
    defers: bool = False  # whether a curve that needs Python is left to the caller, as failed


def failed_row(p: int, n: int) -> Floats:
    row = np.full(report.row_width(p), np.nan)
    row[: report.RSS] = FAILED, n, 0
    return row


def row_of(fit: Fit, request: Request) -> Floats:
    """As the compiled loop reports a curve, but without its intervals."""
    p = len(fit.solution.values)
    row = failed_row(p, fit.problem.n)
    if not fit.failure:
        optimum, covariance = fit.optimum, fit.covariance
        findings = fit.findings + fit.intervals.findings(request.ci, request.level)
        row[report.CODES] = bits_of(findings)
        row[report.N_OUTLIERS : report.DOF] = (~optimum.kept).sum(), fit.rss, fit.own_scale
        parts = row[report.VALUES :].reshape(-1, p)
        parts[0], parts[report.ERRORS] = fit.solution.values, covariance.stderr
    return row


def flags_of(codes: np.ndarray) -> np.ndarray:
    """The first eight codes, in which `other-doubt` stands for any later doubt."""
    return np.where(codes & (SPOILING >> 8 << 8), codes | OTHER_DOUBT, codes).astype(np.uint8)


def _parts(rows: Floats, p: int) -> Floats:
    """By kind, curve and parameter."""
    return rows[:, report.VALUES :].reshape(len(rows), -1, p).swapaxes(0, 1)


def _is_open(rows: Floats, values: Floats) -> np.ndarray:
    """The curves that have a fit, but no value here."""
    return np.flatnonzero(np.isnan(values) & (rows[:, report.CODES] != FAILED))


def _derived_errors(parts: Floats, values: Floats, quantity: Quantity) -> Floats:
    if len(used := quantity.expression.params) == 1:  # the same, at a tenth of the cost
        j = quantity.order.index(min(used))
        (slope,) = Quantity(quantity.expression, (min(used),)).gradient(values[j : j + 1])
        return np.asarray(np.abs(slope) * parts[report.ERRORS, :, j])
    gradients, (_, count, p) = quantity.gradient(values).T, parts.shape
    roots = parts[report.ROOTS :].swapaxes(0, 1).reshape(count, -1, p, p)
    return standard_errors(gradients, parts[report.LENGTHS], roots)


def maps_of(rows: Floats, quantities: Quantities, fit_at: FitAt) -> Maps:
    maps = {key: rows[:, k].astype(_KINDS.get(key, float)) for k, key in enumerate(report.FIGURES)}
    del maps["dof"]
    parts = _parts(rows, len(next(iter(quantities.values())).order))
    # The rows are long, so each pass down a column would fetch them all anew.
    params, own_errors = parts[: report.ERRORS + 1].swapaxes(1, 2).copy()
    unjudged = _is_open(rows, parts[report.LENGTHS, :, 0])
    for name, quantity in quantities.items():
        with np.errstate(all="ignore"):
            values = quantity.value(params) + np.zeros(len(rows))
            if (j := quantity.position) is not None:
                errors = own_errors[j]
            elif quantity.expression.params:
                errors = _derived_errors(parts, params, quantity)
                errors[~np.isfinite(values + errors)] = np.nan
                for c in unjudged:
                    errors[c] = fit_at(c).covariance.error_of_quantity(quantity)
            else:
                values, errors = values + 0 * params[0], np.full(len(rows), np.nan)
        maps[f"values/{name}"], maps[f"stderr/{name}"] = values, errors
    return maps


def ends_of(rows: Floats, request: Request, problem: Problem, fit_at: FitAt) -> Maps:
    """The intervals of the kind that is asked for, where the loop's kernels have not found them."""
    maps, ends = maps_of(rows, request.quantities, fit_at), {}
    for name, quantity in request.quantities.items():
        parts, used = _parts(rows, len(quantity.order)), quantity.expression.params
        found, j = np.full((2, len(rows)), np.nan), quantity.order.index(min(used)) if used else 0
        values, errors = maps[f"values/{name}"], maps[f"stderr/{name}"]
        with np.errstate(all="ignore"):
            if request.ci == "wald":
                dofs, places = np.unique(rows[:, report.DOF], return_inverse=True)
                half = np.array([student_quantile(d, request.level) for d in dofs])[places] * errors
                found[:] = values - half, values + half
                if quantity.position is not None:
                    np.clip(found, problem.lower[j], problem.upper[j], out=found)
            elif request.ci == "profile" and quantity.position is not None:
                found[:] = parts[[report.LOW, report.HIGH], :, j]
            elif request.ci == "profile" and len(used) == 1:
                found[:] = quantity.mapped(*parts[[0, report.LOW, report.HIGH], :, j]) + 0 * errors
        for c in _is_open(rows, found[0]) if used else ():
            found[:, c] = fit_at(c).intervals.of(quantity, request.ci, request.level)
        ends[f"low/{name}"], ends[f"high/{name}"] = found
    return ends
