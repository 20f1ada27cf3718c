"""Unknown samples, read off a standard curve."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.native import Floats
from steadfit.fitting.inference.bands import StandardCurve
from steadfit.formula.graph import Node, evaluate, param
from steadfit.formula.parser import parse
from steadfit.formula.printer import to_text
from steadfit.io.table import as_floats
from steadfit.report.phrases import general
from steadfit.report.plain import plain
from steadfit.tools.fit.fitted_curve import FittedCurve


@dataclass(frozen=True)
class Unknown:
    """One sample. `range` is "inside", "extrapolated", or "none" where x is NaN."""

    __module__ = "steadfit"

    y: float  # the mean of its readings
    x: float
    ci: tuple[float, float]
    range: str
    n: int  # readings
    candidates: tuple[float, ...]  # where several x give this y
    note: str

    def __float__(self) -> float:
        return self.x

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(asdict(self)))


def left_side(result: FittedCurve) -> Node:
    try:
        return parse(result.setup.formula).left or param("y")
    except InputError:  # not a formula, so the response is fitted as it is
        return param("y")


class Standards:
    def __init__(self, result: FittedCurve, level: float) -> None:
        fit, self.left = result.fit, left_side(result)
        if fit.failure:
            raise InputError(f"This fit failed, so it has no curve. {fit.failure.message}")
        if len(fit.problem.curves.x) > 1:
            raise InputError(
                "Unknowns are read off a curve with one predictor, and this one has "
                f"{listing(fit.problem.model.predictors)}. Fit a model with one."
            )
        if len(self.left.params) > 1:
            raise InputError(
                f"To read unknowns, the left side must hold only the response, not "
                f"{to_text(self.left)}. Move the rest to the right side."
            )
        if not np.ptp(fit.problem.curves.x[0, fit.optimum.kept]):
            raise InputError("The standards all have the same x. Add standards at other values.")
        self.curve = StandardCurve(fit.covariance, level)
        self.family = fit.problem.noise.family
        self.cautions = ["The fit of the standards is doubtful."] * (result.status == "doubtful")
        if fit.covariance.residuals.is_uneven:
            self.cautions.append("The noise is uneven, so the interval is rough. See --weights.")

    def read(self, given: Floats, sigma: float | None = None) -> Unknown:
        readings = given[np.isfinite(given)]
        y, n = float(readings.mean()) if len(readings) else math.nan, len(readings)

        def none(note: str) -> Unknown:
            return Unknown(y, math.nan, (math.nan, math.nan), "none", n, (), note)

        scaled = evaluate(self.left, dict.fromkeys(self.left.params, readings))
        if not n:
            return none("There is no reading.")
        if not np.isfinite(scaled).all():
            return none(f"{to_text(self.left)} has no value for such a reading.")
        if self.family.is_impossible(readings).any():
            return none(f"{self.family.impossible[0]}.")
        roots, ci, is_scattered = self.curve.read(scaled, sigma)
        if not roots:
            return none("The curve never reaches this value.")
        notes = ["The readings disagree, so their own scatter sets the interval."] * is_scattered
        notes += self.cautions
        if n < len(given):
            notes.append(f"No number in {len(given) - n} of its {len(given)} readings.")
        if len(roots) > 1:
            notes.insert(0, f"The curve has this value at {listing(map(general, roots), 4)}.")
            return Unknown(y, math.nan, ci, "none", n, tuple(roots), " ".join(notes))
        slack = 1e-12 * (self.curve.high - self.curve.low)
        is_inside = self.curve.low - slack <= roots[0] <= self.curve.high + slack
        where = "inside" if is_inside else "extrapolated"
        return Unknown(y, roots[0], ci, where, n, (), " ".join(notes))


def _readings(sample: Any) -> Floats:
    values = as_floats(sample, "y")
    if values.ndim > 1 or (isinstance(sample, str) and np.isnan(values)):
        raise InputError(
            "y must be a reading, a list of readings, or a list with a list of replicates for "
            "each sample."
        )
    return np.atleast_1d(values)


def solve(result: FittedCurve, y: Any, level: float) -> Unknown | list[Unknown]:
    standards = Standards(result, level)
    samples: Any = np.asarray(y) if hasattr(y, "columns") else y
    if isinstance(y, str) or not isinstance(y, Iterable) or getattr(y, "ndim", 1) == 0:
        return standards.read(_readings(y))
    if hasattr(y, "items") and not hasattr(y, "ndim"):
        raise InputError("y must be a reading or a list of them, not a mapping. Give its values.")
    return [standards.read(_readings(sample)) for sample in samples]
