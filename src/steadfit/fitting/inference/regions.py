"""Confidence regions that assume only that each error is as likely above the curve as below.

A region holds the parameters whose residuals have a plausible pattern of signs. The pattern changes
only where the curve passes through a point, so the region's corners are solutions of subsets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.data.curves import Mask
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.subsets import Exact

KINDS = ("signs", "runs")
_MOST_SIGNS = 2 * 10**8  # residuals to look at in one pass
_FARTHEST = 1e6


def sign_probabilities(n: int) -> Floats:
    """Of 0 to n plus signs among n residuals. Those of 1 to n runs are the same for n - 1."""
    from scipy.special import gammaln

    k = np.arange(n + 1)
    return np.exp(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) - n * math.log(2))


class Rule(NamedTuple):
    """The narrowest rule whose level is at least the one asked for."""

    most_of_a_sign: int
    fewest_runs: int
    level: float

    @classmethod
    def of(cls, kind: str, n: int, level: float) -> "Rule":
        chances = sign_probabilities(n) * 2 if kind == "signs" else sign_probabilities(n - 1)
        tails = np.cumsum(chances)
        cut = int(np.sum(tails <= 1 - level + 1e-12))
        attained = 1 - float(tails[cut - 1]) if cut else 1.0
        return cls(n - cut, 1, attained) if kind == "signs" else cls(n, cut + 1, attained)

    def accepts(self, tallies: Ints) -> Mask:
        plus, minus, runs = tallies.T
        return (np.maximum(plus, minus) <= self.most_of_a_sign) & (runs >= self.fewest_runs)


class Region:
    def __init__(self, exact: Exact, kind: str, level: float, stderr: Floats) -> None:
        self.exact, self.kind, self.n = exact, kind, len(exact.zero)
        self.rule = Rule.of(kind, self.n, level)
        self.steps = np.where(stderr > 0, stderr, 1e-6 * np.abs(exact.centre) + 1e-300)

    def holds(self, values: Floats) -> Mask:
        """For each row of parameters."""
        return self.rule.accepts(self.exact.signs(values))

    def _corners(self, most: int, pinned: tuple[int, float] | None = None) -> Floats:
        most = min(most if self.exact.is_linear else most // 10, _MOST_SIGNS // self.n)
        points, values, _ = self.exact.vertices(most, pinned)
        return values[self.rule.accepts(self.exact.signs(values, points))]

    @lazy
    def corners(self) -> Floats:
        centre = self.exact.centre[None].copy()
        return np.concatenate([self._corners(200_000), centre[self.holds(centre)]])

    def _end(self, j: int, side: int) -> float:
        """From the furthest corner outward, since a region may run on without another."""
        inside = float(side * np.max(side * self.corners[:, j]))
        centre = float(self.exact.centre[j])
        farthest = _FARTHEST * max(self.steps[j], abs(centre))
        if abs(inside - centre) > farthest:
            return side * math.inf

        def reaches(value: float) -> bool:
            return len(self._corners(4000, (j, value))) > 0

        step = 1e-4 * self.steps[j]
        if not reaches(inside + side * step):
            return inside
        step = max(self.steps[j], abs(inside - centre))
        while reaches(inside + side * step):
            inside += side * step
            step *= 8
            if step > farthest:
                return side * math.inf
        for _ in range(12):
            step /= 2
            inside += side * step * reaches(inside + side * step)
        return inside + side * step

    @lazy
    def limits(self) -> Floats:
        """Each parameter's two ends; NaN if no parameters give a plausible pattern."""
        p = len(self.steps)
        if self.rule.level == 1 or not len(self.corners):
            return np.tile([-np.inf, np.inf] if self.rule.level == 1 else [np.nan, np.nan], (p, 1))
        return np.array([[self._end(j, side) for side in (-1, 1)] for j in range(p)])

    def findings(self) -> Iterator[Finding]:
        if np.isnan(self.limits).any():
            yield Finding(
                "lack-of-fit",
                f"No parameters give residuals with plausible {self.kind}, so the region is empty "
                "and there are no intervals. Try another model.",
            )
        elif np.isinf(self.limits).any():
            more = "More points, or a lower --level, would close it."
            advice = "Try --ci runs." if self.kind == "signs" else more
            yield Finding(
                "open-region",
                f"The region by {self.kind} runs to infinity, so some limits are open. {advice}",
            )

    def interval(self, quantity: Quantity) -> tuple[float, float]:
        """For a derived quantity, its range over the box of the parameters' limits."""
        used = [j for j, name in enumerate(quantity.order) if name in quantity.expression.params]
        if quantity.position is not None or np.isnan(self.limits).any():
            low, high = self.limits[used[0]]
            return float(low), float(high)
        if not np.isfinite(self.limits[used]).all():
            return -math.inf, math.inf
        box = np.tile(self.exact.centre, (4096, 1))
        shares = np.random.default_rng(0).uniform(-0.5, 1.5, (len(box), len(used))).clip(0, 1)
        box[:, used] = self.limits[used, 0] + shares * np.ptp(self.limits[used], axis=1)
        found = quantity.value(box.T)
        slopes = np.array([quantity.gradient(row) for row in box[:64]])
        # A value far above the rest marks a pole inside the box, as for 1/k where k may be zero.
        has_spike = np.abs(found).max() > 100 * np.quantile(np.abs(found), 0.9)
        has_pole = has_spike and np.ptp(np.sign(found)) == 2
        if has_pole or not np.isfinite(found).all() or not np.isfinite(slopes).all():
            return -math.inf, math.inf
        return float(found.min()), float(found.max())
