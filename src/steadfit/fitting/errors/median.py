"""Errors of the median method, from the subsets' own solutions.

The share of subsets that fall below a value is a U-statistic, so the jackknife gives its variance
with no refit. As for Sen's slope, the quantiles that far from one half are the limits.
"""

import math

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.subsets import Exact, Vertices


class MedianCovariance(Covariance):
    def __init__(self, optimum: Optimum) -> None:
        super().__init__(optimum, widen=False)
        self.exact = Exact(optimum.problem, optimum.solution.values)
        self.is_plain = False
        self.__dict__.pop("root", None)  # that of least squares

    @lazy
    def vertices(self) -> Vertices:
        return self.exact.solutions()

    def _influence(self, estimates: Floats) -> Floats:
        """How leaving out each point moves the share of subsets above the median; scaled so that
        its length is the share's standard error."""
        points, n = self.vertices.points, self.optimum.n
        side = 0.5 * np.sign(estimates - np.median(estimates))
        held = np.bincount(points.ravel(), minlength=n)
        own = np.bincount(points.ravel(), np.repeat(side, points.shape[1]), n)
        shares = (side.sum() - own) / np.maximum(len(side) - held, 1)
        return np.asarray((shares - shares.mean()) * math.sqrt((n - 1) / n))

    def _limits(self, estimates: Floats, deviations: float) -> tuple[float, float]:
        reach = deviations * float(np.linalg.norm(self._influence(estimates)))
        # From three spare points on, the truth lies outside all solutions less often than 5%.
        if (reach >= 0.5 and self.dof < 3) or len(estimates) < 3:
            return -math.inf, math.inf
        low, high = np.quantile(estimates, np.clip([0.5 - reach, 0.5 + reach], 0, 1))
        return float(low), float(high)

    def interval(self, quantity: Quantity, level: float) -> tuple[float, float]:
        estimates = quantity.value(self.vertices.values.T)
        if not np.isfinite(
            estimates
        ).all():  # such as the logarithm of a rate that is at times negative
            value = float(quantity.value(self.optimum.solution.values))
            half = self.quantile(level) * self.error_of_quantity(quantity)
            return value - half, value + half
        return self._limits(estimates, self.quantile(level))

    @lazy
    def error_factor(self) -> float:
        return 1.0

    @lazy
    def root(self) -> Floats:
        rows = []
        for estimates in self.vertices.values.T:
            influence = self._influence(estimates)
            size = float(np.linalg.norm(influence))
            deviations = min(1.5, 0.4 / size) if size else 1.0
            low, high = self._limits(estimates, deviations)
            error = (high - low) / (2 * deviations) if high < math.inf else math.nan
            rows.append(influence * (error / size if size else error))
        root = np.array(rows) * self.lengths[:, None]
        square = np.asarray(np.linalg.qr(np.nan_to_num(root).T, mode="r")).T
        return np.where(np.isnan(root).any(axis=1, keepdims=True), np.nan, square)
