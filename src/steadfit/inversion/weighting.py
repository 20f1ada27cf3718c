"""How the points count: their weights, which are kept, and the noise that they have in common.

Only this file looks at a point's neighbours in order to whiten it or to predict it.
"""

from typing import NamedTuple, Protocol, Self

import numpy as np

from steadfit.core.native import Floats, Ints, Mask, floats
from steadfit.inversion.problem import Problem
from steadfit.inversion.system import System
from steadfit.noise.correlation import CURVE_BITS, SERIAL, Correlation, Whitener, whiten


class Mixing(Protocol):
    """Noise of variance 1 that is correlated. Rows have an entry for every point."""

    def whitened(self, rows: Floats, kept: Mask) -> Floats:
        """With independent noise, and zero where a point is not kept."""

    def surprises(self, left: Floats, kept: Mask) -> Floats:
        """Each residual less what the other kept ones predict of it, in standard deviations."""


class Filter(NamedTuple):
    """A correlation that has a name, as in a fit."""

    correlation: Correlation
    x: Floats
    channel: Ints | None = None

    def whitened_with_volume(self, rows: Floats, kept: Mask) -> tuple[Floats, float]:
        """With half the logarithm of the correlation's determinant."""
        n, rows = len(kept), np.ascontiguousarray(rows * kept)
        levels = np.cumsum(np.append(True, np.diff(self.x) != 0), dtype=np.int64)
        if self.channel is not None:
            levels += self.channel << CURVE_BITS
        own = Whitener(
            kind=self.correlation.code,
            rho=self.correlation.rho,
            levels=levels,
            state=floats(len(rows)),
        )
        places = np.arange(n, dtype=np.int64)
        return rows, whiten(own, rows, n, len(rows), places, kept.astype(float), n)

    def whitened(self, rows: Floats, kept: Mask) -> Floats:
        return self.whitened_with_volume(rows, kept)[0]

    def surprises(self, left: Floats, kept: Mask) -> Floats:
        if self.correlation.code != SERIAL:
            return left
        if self.channel is not None:
            alone, each = (
                self._replace(channel=None),
                self.channel == np.unique(self.channel)[:, None],
            )
            return np.concatenate([alone.surprises(left[own], kept[own]) for own in each])
        rho, places, own = self.correlation.rho, np.flatnonzero(kept), np.arange(len(left))
        before, after = np.searchsorted(places, own), np.searchsorted(places, own, "right") + 1
        padded = np.pad(left[places], 1)
        both = 1 + rho**2 * ((before > 0) & (after <= len(places)))
        expected = rho * (padded[before] + padded[after]) / both
        return (left - expected) * np.sqrt(both / (1 - rho**2))


class Dense(NamedTuple):
    """Any matrix of correlations."""

    matrix: Floats
    root: Floats  # the inverse of the Cholesky factor of its kept part

    @classmethod
    def of(cls, matrix: Floats, kept: Mask) -> Self:
        return cls(matrix, inverse_root(matrix[np.ix_(kept, kept)]))

    def whitened(self, rows: Floats, kept: Mask) -> Floats:
        white = np.zeros_like(rows)
        white[:, kept] = rows[:, kept] @ self.root.T
        return white

    def surprises(self, left: Floats, kept: Mask) -> Floats:
        white, found = self.root @ left[kept], np.empty(len(left))
        found[kept] = white @ self.root / np.linalg.norm(self.root, axis=0)
        links = self.root @ self.matrix[np.ix_(kept, ~kept)]
        unexplained = np.maximum(1 - (links**2).sum(axis=0), 1e-12)
        found[~kept] = (left[~kept] - white @ links) / np.sqrt(unexplained)
        return found


class Blocks(NamedTuple):
    """Stretches of points that have no noise in common with each other."""

    mixings: list[tuple[slice, Mixing]]  # of those whose own points have some

    def whitened(self, rows: Floats, kept: Mask) -> Floats:
        white = rows * kept
        for own, mixing in self.mixings:
            white[:, own] = mixing.whitened(rows[:, own], kept[own])
        return white

    def surprises(self, left: Floats, kept: Mask) -> Floats:
        found = left.copy()
        for own, mixing in self.mixings:
            found[own] = mixing.surprises(left[own], kept[own])
        return found


def inverse_root(covariance: Floats) -> Floats:
    """The inverse of the lower Cholesky factor, with a little added against rounding."""
    lower = np.linalg.cholesky(covariance + np.diag(1e-9 * covariance.diagonal()))
    return np.tril(np.linalg.inv(lower))


class Weighting(NamedTuple):
    weight: Floats  # 1 / sigma, up to a factor
    kept: Mask
    mixing: Mixing | None = None

    def system(self, problem: Problem) -> System:
        if self.mixing is None:
            return System(problem, self.kept * self.weight)
        rows = np.vstack([problem.columns, problem.y]) * self.weight
        white = self.mixing.whitened(rows, self.kept)
        return System(problem._replace(columns=white[:-1], y=white[-1]), self.kept.astype(float))
