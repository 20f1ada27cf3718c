"""`Noise`: all that a fit assumes of the scatter of its readings."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from steadfit.core.native import Floats
from steadfit.noise import families
from steadfit.noise.correlation import Correlation
from steadfit.noise.families import NORMAL, POISSON, Family
from steadfit.noise.laws import Law, Root, move_to_origin, signal_sizes, write_reading_sizes

SD_PER_MAD = 1.4826  # for Gaussian noise
# What `auto` may be left to learn: the law, which may be that of counts; the tails; the
# correlation; and whether curves that are fitted together differ in the size of their noise.
LEARNABLE = frozenset({"law", "counts", "tails", "correlation", "scales"})


@dataclass(frozen=True, slots=True)
class Noise:
    """Without a law, and in the normal family, the points' own weights say how it varies.

    A problem has the noise as it was asked for, and a solution the noise as it was found.
    """

    name: str
    words: str = field(compare=False)  # what a summary measures the scatter against
    sentence: str = field(compare=False)  # for a paper's methods
    family: Family = NORMAL
    law: Law | None = None
    is_known: bool = False  # whether its size is, so that the residuals need not give it
    is_pooled: bool = True  # whether curves that are fitted together have one size
    tails: str = "normal"
    correlation: Correlation = field(default=Correlation())
    learns: frozenset[str] = frozenset()  # the parts for which the fields are only the default

    @classmethod
    def of(cls, law: Law) -> Self:
        return cls(law.name, "", law.sentence, law=law)

    @property
    def is_even(self) -> bool:
        return self.name == "even"

    @property
    def is_fitted(self) -> bool:
        """Whether the weights come from a fit, and so alternate with it."""
        is_plain = self.law is None and self.is_pooled and self.tails == "normal"
        return not is_plain or self.correlation.is_free

    @property
    def alternates(self) -> bool:
        """Whether a plain fit is only the start of least squares under it."""
        return self.is_fitted or self.correlation.kind != "none"

    @property
    def has_rival_laws(self) -> bool:
        """Whether `auto` weighs other laws against it, as it does unless weights are given."""
        return self.law is not None or self.is_even

    @property
    def law_name(self) -> str:
        """As users know it."""
        if self.law is not None:
            return self.law.text.partition(":")[0]
        if self.name == MODULUS.name:
            return "relative"
        return self.name if self.is_even or self.follows_signal else "given"

    @property
    def follows_signal(self) -> bool:
        return self.law is not None or not self.family.is_quadratic

    def is_like(self, other: "Noise") -> bool:
        """Whether they give the same fit, whatever each is left to learn."""
        mine, theirs = ((n.name, n.law, n.tails, n.correlation) for n in (self, other))
        return mine == theirs

    def sd(self, mean: Floats) -> Floats:
        """The standard deviation of noise that follows the signal, at a scale of 1."""
        law = self.law
        return self.family.sd(mean) if law is None else law.sd(np.abs(mean - law.origin))

    def scatter(self, scale: str) -> str:
        """Its size, as a summary says it."""
        if self.law is not None:
            return self.law.scatter(scale)
        if self.is_even:
            return f"standard deviation {scale}"
        if self.name == MODULUS.name:
            return f"standard deviation {scale} x modulus"
        return f"{scale} times that of {self.words}"

    def weights(self, fitted: Floats) -> Floats:
        """1 / sigma by the law, up to a factor."""
        assert self.law is not None
        return 1 / self.law.sd(signal_sizes(fitted - self.law.origin))

    def first_weights(self, y: Floats) -> Floats:
        """By the law, before any fit."""
        assert self.law is not None
        size, law, y = np.empty(len(y)), self.law, y.copy()
        origin, top = move_to_origin(y, len(y), law.side), write_reading_sizes(size, y, len(y))
        return 1 / law.found(law.power, law.floor, top, origin).sd(size)

    def refitted(self, fitted: Floats, residual: Floats) -> Self:
        """With the law's own parameters at their likeliest."""
        if self.law is None:
            return self
        return replace(self, law=self.law.refitted(fitted, residual))

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """With those of its law as they were stored."""
        return replace(self, law=self.law and replace(self.law, **values))

    def frozen(self) -> "Noise":
        """The noise of a refit that keeps the weights as they are."""
        plain = GIVEN_WEIGHTS if self.law is not None or not self.is_pooled else self
        return _frozen(plain, plain.words, plain.sentence, self.correlation)

    def shaped(self, tails: str | None, correlation: Correlation | None) -> "Noise":
        """With these parts as given. Those that are None are left for `auto` to learn."""
        return _shaped(self, self.words, self.sentence, tails, correlation)


# Every fit asks for the same few. The words are in the keys, since equal noises may differ in them.
@functools.lru_cache(maxsize=64)
def _frozen(noise: Noise, words: str, sentence: str, correlation: Correlation) -> Noise:
    correlation = correlation._replace(is_held=correlation.kind != "none")
    return replace(noise, tails="normal", correlation=correlation, learns=frozenset())


@functools.lru_cache(maxsize=64)
def _shaped(
    asked: Noise, words: str, sentence: str, tails: str | None, correlation: Correlation | None
) -> Noise:
    given = {"tails": tails, "correlation": correlation}
    parts: dict[str, Any] = {key: part for key, part in given.items() if part is not None}
    noise = replace(asked, learns=asked.learns.union(given).difference(parts), **parts)
    if noise.tails != "normal":  # sigmas then give only the ratios
        noise = replace(noise, is_known=False)
    if asked.family is POISSON and (noise.tails != "normal" or noise.correlation.kind != "none"):
        # Such counts have no likelihood of their own, but they keep its weights.
        return replace(Noise.of(Root()), learns=noise.learns, **parts)
    return noise


EVEN = Noise("even", "", "All points had equal weight.")
SIGMAS = Noise(
    "absolute",
    "known sigmas",
    "Points were weighted by their known standard deviations.",
    is_known=True,
)
GIVEN_WEIGHTS = Noise("proportional", "the given weights", "Points had fixed relative weights.")
MODULUS = Noise(
    "modulus",
    "the modulus",
    "The noise of both parts was taken as proportional to the modulus of the fitted value.",
)
ORTHOGONAL = Noise(
    "orthogonal",
    "the errors in x and y",
    "Errors in both x and y were allowed for by orthogonal distance regression.",
)
ORTHOGONAL_KNOWN = replace(ORTHOGONAL, name="orthogonal-absolute", is_known=True)
COUNTS = Noise(
    "poisson",
    "Poisson counts",
    "The counts were treated by the Poisson likelihood.",
    POISSON,
    is_known=True,
)
BINOMIAL = Noise(
    "binomial",
    "binomial counts",
    "The counts out of their totals were treated by the binomial likelihood.",
    families.BINOMIAL,
    is_known=True,
)
_LAWS: list[type[Law]] = Law.__subclasses__()
NOISES = {noise.name: noise for noise in (EVEN, SIGMAS, GIVEN_WEIGHTS, COUNTS, BINOMIAL, MODULUS)}
NOISES |= {noise.name: noise for noise in (ORTHOGONAL, ORTHOGONAL_KNOWN)}
NOISES |= {law.name: Noise.of(law()) for law in _LAWS}
# What --weights takes by name.
KINDS = {"even": EVEN, "poisson": COUNTS}
KINDS |= {law.name: NOISES[law.name] for law in _LAWS if law.is_offered}
# Of a fit that is told nothing.
UNKNOWN = replace(EVEN, learns=LEARNABLE)


def robust_sd(residuals: Floats) -> float:
    """From their median size, which spikes do not raise."""
    sizes = np.abs(residuals).ravel()
    if not (n := len(sizes)):
        return math.nan
    # On a short array, np.median spends nearly all its time in its preparations.
    sizes.partition(((n - 1) // 2, n // 2, n - 1))
    middle = sizes[n // 2] if n % 2 else (sizes[n // 2 - 1] + sizes[n // 2]) / 2
    return math.nan if math.isnan(sizes[-1]) else SD_PER_MAD * float(middle)


def chance_of_equal_variances(variances: Floats, dof: Floats) -> float:
    """The p value of Bartlett's test."""
    from scipy.special import chdtrc

    if len(dof) < 2 or dof.min() < 2:
        return 1.0
    correction = 1 + (np.sum(1 / dof) - 1 / dof.sum()) / (3 * len(dof) - 3)
    statistic = -dof @ np.log(variances / np.average(variances, weights=dof)) / correction
    return float(chdtrc(len(dof) - 1, statistic))
