"""Bands around the fitted curve, and x read off it: each x at which readings are no surprise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.errors.covariance import Covariance, student_quantile
from steadfit.noise.correlation import SERIAL
from steadfit.noise.noise import Noise
from steadfit.noise.tails import STUDENT_DOF

_FARTHEST = 1e9  # times the span of the standards
_DISAGREEMENT = 0.01  # the p value below which replicates are noisier than the standards


def _sigma_at_signal(covariance: Covariance, curve: Floats) -> Floats | None:
    """Of a new reading, by the law or on average over the plausible laws, whichever is larger.

    It is None where the weights were given point by point.
    """
    optimum = covariance.optimum
    if not (optimum.noise.follows_signal or optimum.noise.is_even):
        return None
    sigma = np.full(len(curve), optimum.curves.unit) if optimum.noise.is_even else optimum.sd(curve)
    sigma, doubt = covariance.reading_scale * sigma, optimum.solution.doubt
    if doubt is None or not covariance.widen:
        return sigma
    variance = np.polyval(doubt.terms[::-1], np.abs(curve) / doubt.top)
    return np.asarray(np.maximum(sigma, doubt.top * np.sqrt(variance)))


def _sigma(covariance: Covariance, x: Floats, curve: Floats) -> Floats:
    """The sigma of a new reading, which follows the signal or those of the readings nearby."""
    optimum = covariance.optimum
    if (sigma := _sigma_at_signal(covariance, curve)) is not None:
        return sigma
    sigmas = covariance.reading_scale / optimum.weight
    if len(x) == 1 + optimum.problem.model.has_parts:
        order = np.argsort(optimum.curves.x[0], kind="stable")
        return np.asarray(np.interp(x[0], optimum.curves.x[0, order], sigmas[order]))
    order = np.argsort(optimum.fitted)
    return np.asarray(np.interp(curve, optimum.fitted[order], sigmas[order]))


def _tail_factor(noise: Noise, level: float, count: int) -> float:
    """How much further the mean of so many readings reaches than under normal tails."""
    if noise.tails == "normal":
        return 1.0
    dof = STUDENT_DOF * count  # a mean's tails are lighter
    return student_quantile(dof, level) * math.sqrt(1 - 2 / dof) / student_quantile(math.inf, level)


def _common_share(noise: Noise, count: int) -> float:
    """The mean correlation of so many replicates. Averaging leaves that part of the variance."""
    if noise.correlation.code != SERIAL or count < 2:
        return noise.correlation.rho
    gaps = np.arange(1, count)
    return float(np.average(noise.correlation.rho**gaps, weights=count - gaps))


def band(
    covariance: Covariance, x: Floats, level: float, prediction: bool
) -> tuple[Floats, Floats]:
    """Where the true curve lies at each x, or with `prediction` where a new reading will."""
    optimum = covariance.optimum
    curve, slopes = optimum.problem.model.curve(optimum.solution.values, x)
    error = (covariance.error_of_new if prediction else covariance.error_of)(slopes.T)
    if prediction:
        error = np.hypot(
            error, _tail_factor(optimum.noise, level, 1) * _sigma(covariance, x, curve)
        )
    half = covariance.quantile(level) * error
    limits = optimum.noise.family.least_mean, optimum.noise.family.most_mean
    return np.clip(curve - half, *limits), np.clip(curve + half, *limits)


class ReadOff(NamedTuple):
    roots: list[float]
    ci: tuple[float, float]
    is_scattered: bool = False


def _crossing(function: Callable[[Floats], Floats], a: float, b: float) -> float:
    """Where the sign changes between a and b. It may do so by a jump."""
    for _ in range(6):
        x = np.linspace(a, b, 129)
        is_above = function(x) > 0
        i = int(np.argmax(is_above != is_above[0]))
        if not i:  # rounding hides the change at b
            return float(b)
        a, b = x[i - 1], x[i]
    return float(a + b) / 2


class StandardCurve:
    """For one predictor. Outside the standards the curve is followed until it turns or ends."""

    def __init__(self, covariance: Covariance, level: float) -> None:
        self.covariance, self.optimum = covariance, covariance.optimum
        self.level, self.quantile = level, covariance.quantile(level)
        self.scale = covariance.reading_scale
        kept = self.optimum.is_reading
        self.standards, places = np.unique(self.optimum.curves.x[0, kept], return_inverse=True)
        unit = self.optimum.curves.unit
        variances = np.bincount(places, (self.optimum.weight[kept] * unit) ** -2.0)
        self.sigmas = unit * np.sqrt(variances / np.bincount(places))
        self.low, self.high = float(self.standards[0]), float(self.standards[-1])
        count = len(self.standards)
        between = np.interp(np.linspace(0, count - 1, 513), np.arange(count), self.standards)
        inside = np.union1d(between, np.linspace(self.low, self.high, 1025))
        with np.errstate(all="ignore"):
            below, self.least = self._onward(self.low, -1)
            above, self.most = self._onward(self.high, 1)
            self.x = np.concatenate([below[::-1], inside, above])
            self.curve, self.error = self._with_error(self.x)

    def _values(self, x: Floats) -> Floats:
        return self.optimum.problem.model.values(self.optimum.solution.values, x[None].copy())

    def _with_error(self, x: Floats) -> tuple[Floats, Floats]:
        curve, slopes = self.optimum.problem.model.curve(self.optimum.solution.values, x[None])
        return curve, self.covariance.error_of_new(slopes.T)

    def _onward(self, end: float, side: int) -> tuple[Floats, float]:
        """The x beyond one end, and the limit of an interval that takes in all of them."""
        span = self.high - self.low
        x = end + side * span * np.geomspace(1e-4, _FARTHEST, 600)
        if end * side < 0:  # doses approach zero by ratios
            x = np.append(x, [0.0, *(end * np.geomspace(1e-30, 0.99, 300))])
        x = np.unique(x)[::side]
        curve = self._values(np.concatenate([[end - side * span * 1e-6, end], x]))
        steps = np.diff(curve)
        moving = np.flatnonzero(np.abs(steps) > 1e-13 * np.abs(curve[1:]))
        turns = moving[steps[moving] * np.sign(steps[moving[:1]]).sum() < 0]
        stops = np.union1d(turns, np.flatnonzero(~np.isfinite(curve[1:])))
        if not len(stops):
            return x, side * math.inf
        x = x[: max(0, stops[0] - 1)]
        has_ended = np.isnan(curve[stops[0] + 1])
        return x, float(x[-1] if len(x) else end) if has_ended else side * math.inf

    def _sigma(self, x: Floats, curve: Floats) -> Floats:
        """Of one reading."""
        if (sigma := _sigma_at_signal(self.covariance, curve)) is not None:
            return sigma
        known, sigmas = self.standards, self.sigmas
        # Noise that grows toward an end of the standards goes on growing beyond it.
        slope = (sigmas[-1] - sigmas[0]) / (self.high - self.low)
        beyond = np.maximum(0, slope * (x - np.clip(x, self.low, self.high)))
        return self.scale * (np.interp(x, known, sigmas) + beyond)

    def _roots(self, y: float) -> list[float]:
        gap = self.curve - y
        roots = self.x[gap == 0].tolist()
        if len(roots) > 1 and (gap[[0, -1]] == 0).any():  # a plateau, met only by rounding
            roots = [x for x in roots if self.low <= x <= self.high]
        for i in np.flatnonzero(np.sign(gap[:-1]) * np.sign(gap[1:]) < 0):
            x = _crossing(lambda x: self._values(x) - y, self.x[i], self.x[i + 1])
            # A pole or a step changes the sign too.
            if abs(self._values(np.array([x]))[0] - y) < 1e-3 * abs(gap[i + 1] - gap[i]):
                roots.append(x)
        return sorted(roots)

    def _interval(
        self, y: float, roots: list[float], noise: Callable[[Floats, Floats], Floats]
    ) -> tuple[float, float]:
        def excess(x: Floats, curve: Floats, error: Floats) -> Floats:
            return np.asarray(np.abs(curve - y) - self.quantile * np.hypot(error, noise(x, curve)))

        places = np.searchsorted(self.x, roots)
        x = np.insert(self.x, places, roots)
        is_out = np.insert(excess(self.x, self.curve, self.error) > 0, places, False)
        # Far outside the standards the band takes in anything, so such stretches count only if
        # they reach back to the standards or to a root.
        seeds = np.flatnonzero(~is_out & (((x >= self.low) & (x <= self.high)) | np.isin(x, roots)))
        out = np.flatnonzero(is_out)
        before, after = out[out < seeds[0]], out[out > seeds[-1]]

        def end(outer: int, inner: int) -> float:
            return _crossing(lambda x: excess(x, *self._with_error(x)), x[outer], x[inner])

        return (
            min(end(before[-1], before[-1] + 1), roots[0]) if len(before) else self.least,
            max(end(after[0], after[0] - 1), roots[-1]) if len(after) else self.most,
        )

    def _is_scattered(self, readings: Floats, expected: float) -> bool:
        from scipy.special import fdtrc

        if len(readings) < 2:
            return False
        ratio = readings.var(ddof=1) / max(expected, 1e-150) ** 2
        return bool(fdtrc(len(readings) - 1, min(self.covariance.dof, 1e9), ratio) < _DISAGREEMENT)

    def read(self, readings: Floats, sigma: float | None = None, factor: float = 1.0) -> ReadOff:
        """`readings` are of one sample, on the scale of the fit. `sigma` is that of each; or else
        it is that of the standards times `factor`."""
        noise, count = self.optimum.noise, len(readings)
        common, tails = _common_share(noise, count), _tail_factor(noise, self.level, count)

        def usual(x: Floats, curve: Floats) -> Floats:
            if sigma is None:
                return factor * self._sigma(x, curve)
            return np.full(len(x), self.scale * sigma)

        def of_mean(x: Floats, curve: Floats) -> Floats:
            whole = usual(x, curve)
            own = np.maximum(whole * math.sqrt(1 - common), least) / math.sqrt(count)
            return np.asarray(tails * np.hypot(whole * math.sqrt(common), own))

        with np.errstate(all="ignore"):
            y = float(readings.mean())
            roots = self._roots(y)
            if not roots:
                return ReadOff([], (math.nan, math.nan))
            expected = usual(np.array(roots), np.full(len(roots), y)).max()
            is_scattered = self._is_scattered(readings, float(expected) * math.sqrt(1 - common))
            least = readings.std(ddof=1) if is_scattered else 0.0
            ci = self._interval(y, roots, of_mean)
        return ReadOff(roots, ci, is_scattered)
