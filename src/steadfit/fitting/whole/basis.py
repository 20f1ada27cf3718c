"""The points of all curves by their x, and the directions in which a fit can follow them."""

from typing import Any

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.data.curves import Curves

_INDEPENDENT = 1e-7  # the share of a column that the earlier ones must leave
_SPARSEST = 10  # cells of the table of curves by x, for each point


class Layout:
    """A level is a value of the first predictor, in whichever curve."""

    def __init__(self, curves: Curves) -> None:
        self.count, n = curves.n_curves, len(curves.y)
        self.starts = np.array([0, n]) if curves.starts is None else curves.starts
        self.sizes = np.diff(self.starts)
        self.x = np.unique(curves.x[0])
        self.levels = np.searchsorted(self.x, curves.x[0])

    @lazy
    def overlap(self) -> float:
        """How many curves have a point at a level, on average."""
        is_first = np.append(True, np.diff(self.levels) != 0)
        return float(is_first.sum() / len(self.x))

    @property
    def is_table(self) -> bool:
        """Whether the curves have most of their x in common."""
        return self.overlap >= max(1.5, self.count / _SPARSEST)

    def by_curve(self, values: Floats) -> Floats:
        sums, has_points = np.zeros(self.count), self.sizes > 0
        sums[has_points] = np.add.reduceat(values, self.starts[:-1][has_points])
        return sums

    def by_level(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.levels, values, len(self.x)), float)

    def spread(self, by_curve: np.ndarray) -> np.ndarray:
        return np.repeat(by_curve, self.sizes)

    def table(self, values: Floats) -> Any:
        """Sparse, of curves by levels. Replicates add up."""
        from scipy.sparse import csr_array

        return csr_array((values, self.levels, self.starts), shape=(self.count, len(self.x)))


class Basis:
    """Weighted slopes made orthonormal by Gram and Schmidt: the first `n_own` within each curve,
    and the rest over all curves. One that adds no direction becomes zero.

    Slopes may go on beyond the points, with an entry for each prior on a shared parameter.
    """

    def __init__(self, layout: Layout, slopes: Floats, n_own: int) -> None:
        self.layout, self.n_own, p, self._n = layout, n_own, len(slopes), len(layout.levels)
        self._whole = np.where(np.isfinite(slopes), slopes, 0.0)
        self.columns = self._whole[:, : self._n]
        self.triangles = np.zeros((layout.count, p, p))  # each curve's R
        self.rank = 0
        for j, column in enumerate(self._whole):
            column /= (unit := np.abs(column).max(initial=1e-300))
            before = self._products(j, column, column)
            for i in range(j):
                self.triangles[:, i, j] = unit * self._take_out(i, column)
            squares = self._products(j, column, column)
            length = np.sqrt(squares) * (squares > _INDEPENDENT**2 * before)
            self.triangles[:, j, j] = unit * length
            self.rank += int(np.count_nonzero(length))
            column[self._reach(j)] *= self._spread(j, 1 / np.where(length > 0, length, np.inf))

    def _reach(self, j: int) -> slice:
        return slice(self._n if j < self.n_own else None)

    def _products(self, j: int, one: Floats, other: Floats) -> Floats:
        return self.layout.by_curve(one * other) if j < self.n_own else np.array([one @ other])

    def _spread(self, j: int, values: Floats) -> Floats:
        return self.layout.spread(values) if j < self.n_own else values

    def _take_out(self, j: int, values: Floats) -> Floats:
        along = self._products(j, self._whole[j], values)
        values[self._reach(j)] -= self._spread(j, along) * self._whole[j, self._reach(j)]
        return along

    def left(self, values: Floats) -> Floats:
        """What a linear step of the parameters leaves of them."""
        values = values.copy()
        for j in range(len(self.columns)):
            self._take_out(j, values)
        return values
