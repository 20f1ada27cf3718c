"""Statistics of a fit's residuals. The widening of errors and the verdicts both rest on them."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.fitting.engine.outliers import GROWING_NOISE
from steadfit.fitting.optimum import Optimum
from steadfit.fitting.problem import POISSON

_CLEAR = 2.7  # standard deviations: 1% by chance for the larger of two tests
_HINT = 1.9


class FTest(NamedTuple):
    statistic: float
    df: tuple[int, int]
    p: float


def f_test(gained: float, extra: int, left: float, dof: int) -> FTest:
    """Whether `extra` more parameters, which lower the squares by `gained`, are worth having."""
    from scipy.special import fdtrc

    if extra < 1 or dof < 1 or not gained > 0:
        return FTest(0.0, (extra, dof), 1.0)
    statistic = (gained / extra) / (left / dof) if left > 0 else math.inf
    return FTest(statistic, (extra, dof), float(fdtrc(extra, dof, statistic)))


def _lag_one(values: Floats) -> float:
    return float(values[1:] @ values[:-1] / (values @ values))


class Residuals:
    """Of the points that are not outliers."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum
        self.m = int(optimum.kept.sum())

    @lazy
    def sequence(self) -> Ints:
        """All points along x; along the fitted value where several predictors vary."""
        others = self.optimum.problem.x[1:]
        if len(others) and np.ptp(others, axis=1).any():
            return np.argsort(self.optimum.fitted, kind="stable")
        return np.arange(self.optimum.n)

    @lazy
    def points(self) -> Ints:
        return self.sequence[self.optimum.kept[self.sequence]]

    @lazy
    def values(self) -> Floats:
        return self.optimum.pearson[self.points]

    @lazy
    def is_noise(self) -> bool:
        """False where the residuals are rounding, in arithmetic or of the readings."""
        optimum = self.optimum
        y = optimum.problem.y
        if self.m <= optimum.p or np.abs(self.values).max() <= optimum.rounding:
            return False
        gaps = np.diff(np.sort(y))
        gaps = gaps[gaps > 0]
        is_quantized = 0 < len(gaps) < 0.8 * len(y)
        return not (is_quantized and np.std((y - optimum.fitted)[self.points]) < 0.5 * gaps.min())

    @lazy
    def growth(self) -> float:
        """How the size of the residuals follows that of the signal, in standard deviations."""
        if not self.is_noise or self.optimum.problem.weighting == POISSON:
            return 0.0
        signal = np.abs(self.optimum.fitted[self.points])
        signal = signal / (signal.max() or 1.0)
        signal -= signal.mean()
        sizes = np.abs(self.values) / np.abs(self.values).max()
        # Squares answer to a few large residuals, and plain sizes to many moderate ones.
        tests = np.array([sizes, sizes**2])
        tests -= tests.mean(axis=1)[:, None]
        norms = np.sqrt((signal @ signal) * np.sum(tests**2, axis=1))
        if not norms.all():
            return 0.0
        return float(max(math.sqrt(self.m) * (tests @ signal) / norms, key=abs))

    @property
    def has_uneven_noise(self) -> bool:
        return abs(self.growth) > _CLEAR or bool(self.optimum.solution.remarks & GROWING_NOISE)

    @property
    def may_have_uneven_noise(self) -> bool:
        """Enough to be careful with the errors, which costs little if the noise is even."""
        return self.growth > _HINT or self.has_uneven_noise

    @lazy
    def correlation(self) -> float:
        """Of neighbouring residuals, or 0 if chance explains it."""
        if not self.is_noise:
            return 0.0
        values = self.optimum.residual[self.points]
        rho = _lag_one(values)
        if rho * math.sqrt(self.m) <= 3:
            return 0.0
        # Under uneven noise a few large residuals decide rho, so their signs must agree with it.
        is_uneven = self.has_uneven_noise or self.optimum.problem.weighting == POISSON
        if is_uneven and values[1:] @ values[:-1] < 3 * np.linalg.norm(values[1:] * values[:-1]):
            return rho if _lag_one(np.sign(values)) * math.sqrt(self.m) > 3 else 0.0
        return rho

    @property
    def widening(self) -> float:
        """What correlated residuals multiply the errors by, allowing for the fit's own bias."""
        if not self.correlation:
            return 1.0
        rho = self.correlation
        rho = min(0.98, rho + (self.optimum.p + 1) * (1 + rho) / self.m)
        return math.sqrt((1 + rho) / (1 - rho))

    @lazy
    def basis(self) -> Floats:
        """Orthonormal columns for all that the model could have followed."""
        left, sizes, _ = np.linalg.svd(self.optimum.jacobian[self.points], full_matrices=False)
        return np.asarray(left[:, sizes > 1e-10 * sizes[0]])

    @lazy
    def leverage(self) -> Floats:
        return np.asarray(np.minimum((self.basis**2).sum(axis=1), 1 - 1e-9))

    def trend_p(self) -> float:
        """The chance of so smooth a pattern. It finds what correlation misses among few points."""
        used = self.basis.shape[1]
        most = min(4, (self.m - used) // 2)
        if not self.is_noise or most < 1:
            return 1.0
        places = np.linspace(-1, 1, self.m)
        shapes = self.basis
        for shape in np.polynomial.legendre.legvander(places, used + most + 1).T:
            new = shape - shapes @ (shapes.T @ shape)
            if shapes.shape[1] < used + most and new @ new > 1e-2 * (shape @ shape):
                shapes = np.column_stack([shapes, new / np.linalg.norm(new)])
        values = self.values - self.basis @ (self.basis.T @ self.values)
        gains = np.cumsum((shapes[:, used:].T @ values) ** 2)
        tests = [
            f_test(gain, k, values @ values - gain, self.m - used - k).p
            for k, gain in enumerate(gains, 1)
        ]
        return min(1.0, len(tests) * min(tests)) if tests else 1.0

    def pure_error(self) -> FTest | None:
        """The scatter about the curve against that among replicates, where there are any."""
        x = self.optimum.problem.x[:, self.points]
        group = np.unique(x, axis=1, return_inverse=True)[1].ravel()
        levels = int(group.max()) + 1
        weight = self.optimum.weight[self.points]
        means = np.bincount(group, weight * self.values) / np.bincount(group, weight**2)
        pure = float(np.sum((self.values - weight * means[group]) ** 2))
        total = float(self.values @ self.values)
        if not self.is_noise or pure <= 1e-12 * total:
            return None
        return f_test(total - pure, levels - self.basis.shape[1], pure, self.m - levels)

    def worst_point(self) -> tuple[int, float, float]:
        """The kept point that fits worst, its distance in deviations, and the chance of that."""
        dof = self.m - self.basis.shape[1] - 1
        if not self.is_noise or dof < 1:
            return 0, 0.0, 1.0
        values = self.optimum.residual[self.points]
        if self.optimum.solution.joint:  # the leverages are those of this curve fitted alone
            values = values - self.basis @ (self.basis.T @ values)
        gains = values**2 / (1 - self.leverage)
        worst = int(np.argmax(gains))
        test = f_test(gains[worst], 1, values @ values - gains[worst], dof)
        return int(self.points[worst]), math.sqrt(test.statistic), min(1.0, self.m * test.p)

    def outliers_cluster(self) -> bool:
        """Whether the outliers form one run at an end, or fewer runs than chance would give."""
        out = ~self.optimum.kept[self.sequence]
        n, count = len(out), int(out.sum())
        runs = int(out[0]) + int(np.sum(out[1:] & ~out[:-1]))
        if count < 2 or runs == count:
            return False
        if runs == 1 and (out[0] or out[-1]):
            return True
        # The number of runs of outliers follows a hypergeometric distribution.
        from scipy.special import gammaln

        def log_choose(a: float, b: Ints | int) -> Floats:
            return np.asarray(gammaln(a + 1) - gammaln(b + 1) - gammaln(a - b + 1))

        few = np.arange(1, runs + 1)
        ways = log_choose(count - 1, few - 1) + log_choose(n - count + 1, few)
        return bool(np.exp(ways - log_choose(n, count)).sum() < 0.01)
