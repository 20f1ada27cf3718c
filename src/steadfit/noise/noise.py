"""`Noise`: all that a fit assumes of the scatter of its readings."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from steadfit.core.native import Floats
from steadfit.noise.families import NORMAL, POISSON, Family
from steadfit.noise.laws import Law, signal_sizes

SD_PER_MAD = 1.4826  # for Gaussian noise


@dataclass(frozen=True, slots=True)
class Noise:
    """Without a law, and in the normal family, the points' own weights say how it varies."""

    name: str
    words: str = field(compare=False)  # what a summary measures the scatter against
    sentence: str = field(compare=False)  # for a paper's methods
    family: Family = NORMAL
    law: Law | None = None
    is_known: bool = False  # whether its size is, so that the residuals need not give it
    is_pooled: bool = True  # whether curves that are fitted together have one size

    @classmethod
    def of(cls, law: Law) -> Self:
        return cls(law.name, "", law.sentence, law=law)

    @property
    def is_even(self) -> bool:
        return self.name == "even"

    @property
    def is_fitted(self) -> bool:
        """Whether the weights come from a fit, and so alternate with it."""
        return self.law is not None or not self.is_pooled

    @property
    def follows_signal(self) -> bool:
        return self.law is not None or not self.family.is_quadratic

    def sd(self, mean: Floats) -> Floats:
        """The standard deviation of noise that follows the signal, at a scale of 1."""
        return self.family.sd(mean) if self.law is None else self.law.sd(np.abs(mean))

    def scatter(self, scale: str) -> str:
        """Its size, as a summary says it."""
        if self.law is not None:
            return self.law.scatter(scale)
        if self.is_even:
            return f"standard deviation {scale}"
        return f"{scale} times that of {self.words}"

    def weights(self, fitted: Floats) -> Floats:
        """1 / sigma by the law, up to a factor."""
        return 1 / self.sd(signal_sizes(fitted))

    def first_weights(self, y: Floats) -> Floats:
        """Before any fit. A reading takes its neighbours' size if that is larger, against dips."""
        size = signal_sizes(y)
        padded = np.concatenate([size[1:2], size, size[-2:-1]]) if len(y) > 1 else size.repeat(3)
        return self.weights(np.maximum(size, np.minimum(padded[:-2], padded[2:])))

    def refitted(self, fitted: Floats, residual: Floats) -> Self:
        """With the law's own parameters at their likeliest."""
        if self.law is None:
            return self
        return replace(self, law=self.law.refitted(signal_sizes(fitted), residual))

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """With those of its law as they were stored."""
        return replace(self, law=self.law and replace(self.law, **values))

    def frozen(self) -> "Noise":
        """The noise of a refit that keeps the weights as they are."""
        return GIVEN_WEIGHTS if self.is_fitted else self


EVEN = Noise("even", "", "All points had equal weight.")
SIGMAS = Noise(
    "absolute",
    "known sigmas",
    "Points were weighted by their known standard deviations.",
    is_known=True,
)
GIVEN_WEIGHTS = Noise("proportional", "the given weights", "Points had fixed relative weights.")
COUNTS = Noise(
    "poisson",
    "Poisson counts",
    "The counts were treated by the Poisson likelihood.",
    POISSON,
    is_known=True,
)
_LAWS: list[type[Law]] = Law.__subclasses__()
NOISES = {noise.name: noise for noise in (EVEN, SIGMAS, GIVEN_WEIGHTS, COUNTS)}
NOISES |= {law.name: Noise.of(law()) for law in _LAWS}
# What --weights takes by name.
KINDS = {COUNTS.name: COUNTS} | {law.name: NOISES[law.name] for law in _LAWS if law.is_offered}


def robust_sd(residuals: Floats) -> float:
    """From their median size, which spikes do not raise."""
    return SD_PER_MAD * float(np.median(np.abs(residuals)))


def chance_of_equal_variances(variances: Floats, dof: Floats) -> float:
    """The p value of Bartlett's test."""
    from scipy.special import chdtrc

    if len(dof) < 2 or dof.min() < 2:
        return 1.0
    correction = 1 + (np.sum(1 / dof) - 1 / dof.sum()) / (3 * len(dof) - 3)
    statistic = -dof @ np.log(variances / np.average(variances, weights=dof)) / correction
    return float(chdtrc(len(dof) - 1, statistic))
