"""Counts at which the model is 0 or 1 whatever its parameters, as for controls at dose 0.

They say nothing of the parameters, and one death among them has a likelihood of zero.
"""

from collections.abc import Iterator

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.core.rows import RowNames
from steadfit.data.curves import Curves, Mask
from steadfit.fitting.problem import Problem
from steadfit.models.contract import Model
from steadfit.noise.families import BINOMIAL
from steadfit.tools.fit.setup import Setup

# Below this, natural mortality hardly moves the middle of the curve.
_HARMLESS = 0.1
_SIZES = (1.0, 1e-3, 1e3, 1e-12, 1e12)
_MOST_PLACES = 200


def _probes(p: int, x: Floats, is_open: Mask) -> Iterator[Floats]:
    """Of many sizes, so that a curve that is merely saturated in one comes alive in another."""
    unlike = 1 + 0.37 * np.sqrt(np.arange(1, p + 1))
    yield from (size * unlike for size in _SIZES)
    yield from unlike * (1 - 2 * np.eye(p))
    # A steep step is alive only at its own place. By now `is_open` has few points left.
    yield from (np.full(p, value) for value in np.unique(x[:, is_open])[:_MOST_PLACES] if value)


def pinned(model: Model, x: Floats) -> tuple[Mask, Mask]:
    """Where the model is never anything but 0 or 1: whether it can be 0, and whether 1.

    A dose of 0 may give either, by the sign of the slope.
    """
    is_zero, is_one = np.zeros((2, x.shape[1]), bool)
    is_open = np.asarray(np.isfinite(x).all(axis=0))
    for values in _probes(len(model.order), x, is_open):
        if not is_open.any():
            break
        # A Python function may look at all of x.
        asked = np.flatnonzero(is_open | (not model.is_compiled))
        with np.errstate(all="ignore"):
            mean = model.values(values, np.ascontiguousarray(x[:, asked]))
        is_zero[asked] |= mean == 0
        is_one[asked] |= mean == 1
        is_open[asked] &= (mean == 0) | (mean == 1) | np.isnan(mean)
    return is_zero & is_open, is_one & is_open


def departures(y: Floats, trials: Floats, is_zero: Mask, is_one: Mask) -> tuple[Floats, Floats]:
    """Along the last axis: the pinned trials that went against the model, and all of them."""
    trials = np.where(np.isfinite(y + trials), trials, 0.0)
    hits = np.nan_to_num(y) * trials

    def total(counts: Floats, chosen: Mask) -> Floats:
        return np.asarray(np.rint((counts * chosen).sum(axis=-1)))

    either = is_zero & is_one
    against = total(hits, is_zero & ~either) + total(trials - hits, is_one & ~either)
    against = against + np.minimum(total(hits, either), total(trials - hits, either))
    return against, total(trials, is_zero | is_one)


def is_biasing(against: Floats, trials: Floats) -> Mask:
    return np.asarray(against > _HARMLESS * trials)


def _finding(curve: Curves, is_zero: Mask, is_one: Mask, name_rows: RowNames) -> Finding:
    against, trials = departures(curve.y, curve.weights() ** 2, is_zero, is_one)
    rows = curve.rows[is_zero | is_one]
    is_low = not is_one.any() or (is_zero.any() and curve.y[is_zero].mean() < 0.5)
    message = (
        f"Set aside {name_rows(rows)}, where the model gives exactly {0 if is_low else 1} whatever "
        "its parameters."
    )
    if not against:
        return Finding("rows-skipped", f"{message} The counts there agree, and so tell nothing.")
    is_large = bool(is_biasing(against, trials))
    message += (
        f" Yet {against:.0f} of {trials:.0f} there ({against / trials:.1%}) went the other way"
        f"{', which is enough to bias the fit' if is_large else ''}. To allow for such natural "
        f"mortality, write the model as {'c + ' if is_low else ''}(1 - c)*(...)."
    )
    return Finding("natural-mortality" if is_large else "rows-skipped", message)


def without_controls(setup: Setup, problem: Problem) -> tuple[Setup, Problem]:
    if problem.noise.family is not BINOMIAL:
        return setup, problem
    curve = problem.curves
    is_zero, is_one = (mask[curve.rows] for mask in pinned(problem.model, curve.given_x))
    if not (is_control := is_zero | is_one).any():
        return setup, problem
    finding = _finding(curve, is_zero, is_one, RowNames(setup.lines))
    return setup._replace(findings=(*setup.findings, finding)), problem.only(~is_control)
