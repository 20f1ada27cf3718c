"""The range in which a standard curve can quantify, and a sample's value from its dilutions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.kernel_source import Floats
from steadfit.fitting.inference.bands import StandardCurve, band
from steadfit.report.assay_summary import three_digits
from steadfit.tools.fit.fitted_curve import FittedCurve

MOST_CV = 0.2
_ONE_SIGMA = math.erf(math.sqrt(0.5))
_PROFILE = 2000  # points
_DISAGREEMENT = 0.01  # the p value below which dilutions disagree
INSIDE, BELOW, ABOVE = "inside", "below", "above"


def is_amount(result: FittedCurve) -> bool:
    """Whether ratios of x mean something, as they do not for a logarithm."""
    names = result.setup.model.strip(), *result.setup.predictors.values()
    is_logarithm = any(name.lower().startswith(("log", "ln_", "ln ")) for name in names[1:])
    is_logarithm |= bool(result.setup.named) and names[0].lower().startswith("log-")
    return not is_logarithm and bool((result.points.x[0] >= 0).all())


def _values(curve: StandardCurve, x: Floats) -> Floats:
    optimum = curve.optimum
    return optimum.problem.model.values(optimum.solution.values, np.array([x], float))


class Range(NamedTuple):
    """Both ends are NaN where the curve can quantify nothing."""

    low: float
    high: float
    readings: tuple[float, float] = (math.nan, math.nan)  # at the two ends, as fitted

    def side_of(self, x: float, reading: float) -> str:
        """`x` is NaN where the curve never reaches the reading."""
        slack = 1e-9 * (self.high - self.low)
        if not math.isnan(x):
            is_inside = self.low - slack <= x <= self.high + slack
            return (
                INSIDE if is_inside else BELOW if x < self.low else ABOVE if x > self.high else ""
            )
        first, last = self.readings
        share = (reading - first) / (last - first) if last != first else math.nan
        return BELOW if share < 0 else ABOVE if share > 1 else ""


def _rise(curve: StandardCurve, x: Floats) -> Floats:
    """The curve's slope against the logarithm of x."""
    step = 1e-4
    return (_values(curve, x * (1 + step)) - _values(curve, x * (1 - step))) / (2 * step)


def _precision_profile(curve: StandardCurve, x: Floats, replicates: int) -> Floats:
    """The CV of a sample at each x, from the noise of its mean and the curve's own error."""
    mean = _values(curve, x)
    of_curve, of_reading = (
        np.abs(np.array(band(curve.covariance, x[None].copy(), _ONE_SIGMA, is_new)) - mean).max(0)
        for is_new in (False, True)
    )
    rho = max(0.0, curve.optimum.noise.correlation.rho)
    noise = (of_reading**2 - of_curve**2) * (rho + (1 - rho) / replicates)
    return np.asarray(np.sqrt(of_curve**2 + noise) / np.abs(_rise(curve, x)))


@np.errstate(all="ignore")
def range_of(curve: StandardCurve, replicates: int, has_ratios: bool) -> Range:
    """The longest stretch within the standards on which a sample's CV is at most `MOST_CV`."""
    low, high = curve.low, curve.high
    if has_ratios:
        grid = np.geomspace(curve.standards[curve.standards > 0][0], high, _PROFILE)
        steps = np.diff([0, *(_precision_profile(curve, grid, replicates) <= MOST_CV), 0])
        starts, ends = np.flatnonzero(steps > 0), np.flatnonzero(steps < 0)
        if not len(starts):
            return Range(math.nan, math.nan)
        first, last = (own[np.argmax(ends - starts)] for own in (starts, ends - 1))
        low = max(grid[0], float(f"{grid[first]:.3g}")) if first else grid[0]
        high = min(high, float(f"{grid[last]:.3g}")) if last + 1 < len(grid) else high
    at_low, at_high = _values(curve, np.array([low, high])).tolist()
    return Range(float(low), float(high), (at_low, at_high))


class Dilution(NamedTuple):
    factor: float  # NaN where it is unclear
    x: float
    ci: tuple[float, float]
    side: str  # of the range. It is empty where that cannot be told.

    @property
    def name(self) -> str:
        return f"1:{self.factor:.4g}"


class Quantity(NamedTuple):
    """Of an undiluted sample. Outside the range it has no value, and `ci` holds its limit."""

    value: float
    ci: tuple[float, float]
    side: str
    used: Sequence[float] = ()  # the dilutions that it rests on
    note: str = ""

    @property
    def reported(self) -> str:
        low, high = map(three_digits, self.ci)
        limits = {BELOW: f"< {high}", ABOVE: f"> {low}", "between": f"{low} to {high}", "": ""}
        return limits.get(self.side, three_digits(self.value))


NO_QUANTITY = Quantity(math.nan, (math.nan, math.nan), "")


def _covariance(curve: StandardCurve, x: Floats, errors: Floats) -> Floats:
    """Of the logarithms of x. Dilutions share the curve's error, but not their noise."""
    optimum = curve.optimum
    slopes = optimum.problem.model.curve(optimum.solution.values, x[None].copy())[1].T
    gradients = slopes / _rise(curve, x)[:, None]

    def variances(sign: int) -> Floats:
        sums = (gradients[:, None] + sign * gradients).reshape(-1, gradients.shape[1])
        return curve.covariance.error_of(np.ascontiguousarray(sums)).reshape(len(x), -1) ** 2

    shared = np.nan_to_num(variances(1) - variances(-1)) / 4
    return np.asarray(shared + np.diag(np.maximum(errors**2 - np.diag(shared), 0.05 * errors**2)))


def _mean(curve: StandardCurve, inside: Sequence[Dilution]) -> Quantity:
    """Of the logarithms, each weighted by its precision."""
    from scipy.special import fdtrc

    used = [own for own in inside if 0 < own.ci[0] < own.ci[1] < math.inf]
    if len(used) < 2:
        (factor, value, (low, high), _), *_ = used or inside
        return Quantity(factor * value, (factor * low, factor * high), INSIDE, [factor])
    factors, x, ends = (np.array(own) for own in list(zip(*used, strict=True))[:3])
    errors = np.log(ends[:, 1] / ends[:, 0]) / (2 * curve.quantile)
    logs, covariance = np.log(factors * x), _covariance(curve, x, errors)
    weights = errors**-2 / np.sum(errors**-2)
    mean, reach = weights @ logs, curve.quantile * math.sqrt(weights @ covariance @ weights)
    low, high, note = math.exp(mean - reach), math.exp(mean + reach), ""
    contrasts = np.diff(np.eye(len(used)), axis=0)
    gaps, dof = contrasts @ logs, min(curve.covariance.dof, 1e9)
    statistic = gaps @ np.linalg.pinv(contrasts @ covariance @ contrasts.T) @ gaps / len(gaps)
    if fdtrc(len(gaps), dof, statistic) < _DISAGREEMENT:
        low, high = float((factors * ends[:, 0]).min()), float((factors * ends[:, 1]).max())
        each = listing(f"{three_digits(own.factor * own.x)} at {own.name}" for own in used)
        note = f"Its dilutions disagree ({each}), so the interval spans theirs."
    return Quantity(math.exp(mean), (low, high), INSIDE, factors.tolist(), note)


def _limit(dilutions: Sequence[Dilution], within: Range) -> Quantity:
    """What the dilutions outside the range say together."""
    above = max((own.factor for own in dilutions if own.side == ABOVE), default=math.nan)
    below = min((own.factor for own in dilutions if own.side == BELOW), default=math.nan)
    low, high = above * within.high, below * within.low
    if math.isnan(above) and math.isnan(below):
        return NO_QUANTITY
    if math.isnan(above) or math.isnan(below):
        ends, factor = ((-math.inf, high), below) if math.isnan(above) else ((low, math.inf), above)
        return Quantity(math.nan, ends, BELOW if math.isnan(above) else ABOVE, [factor])
    if low < high:
        return Quantity(math.nan, (low, high), "between", [above, below])
    note = f"Its dilutions disagree: 1:{above:.4g} is above the range, and 1:{below:.4g} below it."
    return NO_QUANTITY._replace(note=note)


def _contradicts(dilution: Dilution, found: Quantity, within: Range) -> bool:
    """Whether a dilution that is out of range should have been well inside it, or beyond."""
    low, high = (end / dilution.factor for end in found.ci)
    margin = 1 + 2 * MOST_CV
    if dilution.side == ABOVE:
        return margin * high < within.high and not dilution.ci[0] <= high
    return dilution.side == BELOW and low > margin * within.low and not dilution.ci[1] >= low


def quantity_of(curve: StandardCurve, within: Range, dilutions: Sequence[Dilution]) -> Quantity:
    known = [own for own in dilutions if not math.isnan(own.factor)]
    if not (inside := [own for own in known if own.side == INSIDE]):
        return _limit(known, within)
    found = _mean(curve, inside)
    if not (odd := [own for own in known if _contradicts(own, found, within)]):
        return found
    sides = listing(f"{own.name} is {own.side} the range" for own in odd)
    note = f"Its dilutions disagree: some give {three_digits(found.value)}, but {sides}."
    hooked = [own for own in odd if own.side == ABOVE and own.factor > max(found.used)]
    if hooked:  # too much analyte can lower the signal
        return _limit(hooked, within)._replace(note=f"{note} That may be a hook effect.")
    return found._replace(note=note)
