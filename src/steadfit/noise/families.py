"""The distributions that a reading may follow about its mean."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Struct, kernel, vector_kernel
from steadfit.numerics.vector_math import log_into

# A mean count cannot be negative. Where nothing was counted, this steep slope holds it at zero.
_BELOW_ZERO = 1e3
_SMALLEST_MEAN = 1e-12
# Within this count of 0% or 100%, a parabola holds a probability inside. The solver can slide
# along it, and would stick at a kink.
_EDGE = 1e-6
CLEAR_OF_LIMITS = math.sqrt(3.0)  # in standard deviations: a mean count of 3


class Likelihood(Struct):
    """A family as the solver sees it. Each kernel takes the points' weights after the means."""

    residuals: Callable[[Floats, Floats, Floats, Floats, int], None]  # out, y: roots of deviance
    gains: Callable[[Floats, Floats, Floats, int], None]  # out: 1 / sd, for Fisher scoring
    move_inside: Callable[[Floats, Floats, int], None]  # y: to where a mean could lie
    least_mean: float
    most_mean: float


@kernel
def is_near_normal(own: Likelihood, mean: float, gain: float) -> int:
    """Whether a point's Pearson residual follows chi-square. `gain` is its 1 / sd."""
    return min(mean - own.least_mean, own.most_mean - mean) * gain >= CLEAR_OF_LIMITS


class Family:
    """The normal distribution, whose variance is free of its mean. Others override it."""

    name = "normal"
    is_quadratic = True
    least_mean, most_mean = -math.inf, math.inf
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
        return (y < self.least_mean) | (y > self.most_mean)

    def sd(self, mean: Floats) -> Floats:
        """The standard deviation, as far as the family ties it to the mean."""
        raise NotImplementedError

    def usual_weight(self, weight: Floats) -> float:
        """What divides `sd` for a new reading like those with these weights."""
        return 1.0

    def search_weights(self, y: Floats, weight: Floats) -> Floats:
        """For the weighted squares that stand in for the likelihood while starts are sought."""
        raise NotImplementedError

    def draw(self, mean: Floats, weight: Floats, random: np.random.Generator, count: int) -> Floats:
        """`count` rows of new readings."""
        raise NotImplementedError


@vector_kernel
def _poisson_residuals(out: Floats, y: Floats, mean: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        out[i] = y[i] / mean[i]
    log_into(out, out, n)
    for i in range(n):
        count, expected = y[i], mean[i]
        # Near the mean, what the ratio has lost to rounding would be all that is left.
        excess, ratio = count - expected, count / expected
        half = count * out[i] - ((ratio - 1.0) * expected if abs(ratio - 1.0) < 0.5 else excess)
        half = half if expected > 0.0 else math.inf
        half = half if count > 0.0 else max(expected, -_BELOW_ZERO * expected)
        out[i] = math.copysign(math.sqrt(2.0 * abs(half)), excess)


@vector_kernel
def _poisson_gains(out: Floats, mean: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        out[i] = 1.0 / math.sqrt(max(max(mean[i], mean[i] * (-1 / _BELOW_ZERO)), _SMALLEST_MEAN))


@kernel
def _above_zero(y: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        y[i] += 0.1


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
        return Likelihood(
            residuals=_poisson_residuals,
            gains=_poisson_gains,
            move_inside=_above_zero,
            least_mean=self.least_mean,
            most_mean=self.most_mean,
        )

    def sd(self, mean: Floats) -> Floats:
        return np.sqrt(np.abs(mean))

    def search_weights(self, y: Floats, weight: Floats) -> Floats:
        return 1 / np.sqrt(np.maximum(y, 1.0))

    def draw(self, mean: Floats, weight: Floats, random: np.random.Generator, count: int) -> Floats:
        return random.poisson(np.maximum(mean, 0), (count, len(mean))).astype(np.float64)


@kernel
def _binomial_residuals(out: Floats, y: Floats, mean: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        excess = y[i] - mean[i]
        if 0.0 < y[i] < 1.0:
            half = math.inf
            if 0.0 < mean[i] < 1.0:
                half = y[i] * math.log1p(excess / mean[i])
                half += (1.0 - y[i]) * math.log1p(-excess / (1.0 - mean[i]))
        else:
            inward = -excess if y[i] == 0.0 else excess
            edge = _EDGE / (weight[i] * weight[i])
            half = -math.log1p(-inward) if inward < 1.0 else math.inf
            if inward < edge:
                half = 0.5 * (edge + inward * inward / edge)
        out[i] = math.copysign(weight[i] * math.sqrt(2.0 * abs(half)), excess)


@kernel
def _binomial_gains(out: Floats, mean: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        edge = _EDGE / (weight[i] * weight[i])
        out[i] = weight[i] / math.sqrt(max(mean[i] * (1.0 - mean[i]), edge))


@kernel
def _off_both_ends(y: Floats, weight: Floats, n: int) -> None:
    for i in range(n):
        y[i] += (0.5 - y[i]) / (weight[i] * weight[i] + 1.0)


class Binomial(Family):
    """A reading is the share of its trials that succeeded. Its weight is the root of the trials."""

    name = "binomial"
    is_quadratic = False
    least_mean, most_mean = 0.0, 1.0
    cost_name = "deviance"
    likelihood_name = "binomial"
    impossible = ("A proportion lies between 0 and 1", "Divide the count by its total.")
    no_value = (
        "No parameter values were found for which the model lies between 0 and 1 at every point. "
        "It must give a probability, and neither a count nor a percentage."
    )

    @lazy
    def likelihood(self) -> Likelihood:
        return Likelihood(
            residuals=_binomial_residuals,
            gains=_binomial_gains,
            move_inside=_off_both_ends,
            least_mean=self.least_mean,
            most_mean=self.most_mean,
        )

    def sd(self, mean: Floats) -> Floats:
        """Of one trial."""
        return np.sqrt(np.maximum(mean * (1 - mean), 0))

    def usual_weight(self, weight: Floats) -> float:
        return float(np.median(weight))

    def search_weights(self, y: Floats, weight: Floats) -> Floats:
        return weight

    def draw(self, mean: Floats, weight: Floats, random: np.random.Generator, count: int) -> Floats:
        trials = np.rint(weight**2).astype(np.int64)
        return random.binomial(trials, np.clip(mean, 0, 1), (count, len(mean))) / trials


NORMAL, POISSON, BINOMIAL = Family(), Poisson(), Binomial()
