"""The distributions that a reading may follow about its mean."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Struct, kernel

# A mean count cannot be negative. Where nothing was counted, this steep slope holds it at zero.
_BELOW_ZERO = 1e3
_SMALLEST_MEAN = 1e-12


class Likelihood(Struct):
    """A family as the solver sees it. Each kernel takes the points' weights after the means."""

    residuals: Callable[[Floats, Floats, Floats, Floats, int], None]  # out, y: roots of deviance
    gains: Callable[[Floats, Floats, Floats, int], None]  # out: 1 / sd, for Fisher scoring
    least_mean: float
    least_normal_mean: float  # from which Pearson's residuals follow chi-square


class Family:
    """The normal distribution, whose variance is free of its mean. Others override it."""

    name = "normal"
    is_quadratic = True
    least_mean = -math.inf
    least_symmetric_mean = -math.inf  # below it, estimators that assume symmetry are biased
    cost_name = "chi-square"
    likelihood_name = ""
    # For messages: what is wrong with an impossible reading, the advice, and why a fit may fail.
    impossible = ("", "")
    no_value = (
        "No parameter values were found for which the model is finite at every point. Look for a "
        "logarithm, a root or a division that some x makes impossible, and leave those points out "
        "with --range; or give a --start."
    )

    def __reduce__(self) -> str:
        return self.name.upper()

    @lazy
    def likelihood(self) -> Likelihood:
        """Weighted squares need none, but a fit that learns its noise tries counts too."""
        return POISSON.likelihood

    def is_impossible(self, y: Floats) -> NDArray[np.bool_]:
        return y < self.least_mean

    def sd(self, mean: Floats) -> Floats:
        """The standard deviation, as far as the family ties it to the mean."""
        raise NotImplementedError

    def search_weights(self, y: Floats) -> Floats:
        """For the weighted squares that stand in for the likelihood while starts are sought."""
        raise NotImplementedError

    def draw(self, mean: Floats, random: np.random.Generator, count: int) -> Floats:
        """`count` rows of new readings."""
        raise NotImplementedError


@kernel
def _poisson_residuals(out: Floats, y: Floats, mean: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        excess = y[i] - mean[i]
        if y[i] > 0.0:
            half = y[i] * math.log1p(excess / mean[i]) - excess if mean[i] > 0.0 else math.inf
        else:
            half = max(mean[i], -_BELOW_ZERO * mean[i])
        out[i] = math.copysign(math.sqrt(2.0 * abs(half)), excess)


@kernel
def _poisson_gains(out: Floats, mean: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        out[i] = 1.0 / math.sqrt(max(max(mean[i], -mean[i] / _BELOW_ZERO), _SMALLEST_MEAN))


class Poisson(Family):
    name = "poisson"
    is_quadratic = False
    least_mean = 0.0
    least_symmetric_mean = 5.0
    cost_name = "deviance"
    likelihood_name = "Poisson"
    impossible = (
        "A count cannot be negative",
        "Poisson weights need raw counts, with no background subtracted.",
    )
    no_value = (
        "No parameter values were found for which the model is above zero wherever there are "
        "counts. If it must be zero at some x, add a background term, or leave that point out "
        "with --exclude."
    )

    @lazy
    def likelihood(self) -> Likelihood:
        return Likelihood(residuals=_poisson_residuals, gains=_poisson_gains, least_normal_mean=3.0)

    def sd(self, mean: Floats) -> Floats:
        return np.sqrt(np.abs(mean))

    def search_weights(self, y: Floats) -> Floats:
        return 1 / np.sqrt(np.maximum(y, 1.0))

    def draw(self, mean: Floats, random: np.random.Generator, count: int) -> Floats:
        return random.poisson(np.maximum(mean, 0), (count, len(mean))).astype(np.float64)


NORMAL, POISSON = Family(), Poisson()
