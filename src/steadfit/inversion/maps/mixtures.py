"""The closest fit by non-negative amounts of many shapes, with no smoothing.

Few shapes are in any such fit. So each round adds those along which the misfit falls fastest, and
solves for the few exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.maps.compression import Compression

_FEWEST_ADDED = 12
_SETTLED = 0.05  # of the misfit per coordinate: the gain of a round that ends the search


class Shapes(NamedTuple):
    """The shape (i, j) gives the signal sum over q of outer(first[q, :, i], second[q, :, j])."""

    first: Floats
    second: Floats
    allowed: Mask | None = None

    def slopes(self, residual: Floats) -> Floats:
        count, _, size = self.first.shape
        return self.first.reshape(-1, size).T @ (residual @ self.second).reshape(
            count * len(residual), -1
        )

    def columns(self, compression: Compression, i: Ints, j: Ints) -> Floats:
        a, b = compression.pairs
        return (self.first[:, :, i][:, a] * self.second[:, :, j][:, b]).sum(axis=0)


class Mixture(NamedTuple):
    members: Ints  # a row for each: which set of shapes it is from, and its i and j there
    amounts: Floats
    misfit: float

    def model(self, sets: Sequence[Shapes]) -> Floats:
        total = np.zeros((sets[0].first.shape[1], sets[0].second.shape[1]))
        for (k, i, j), amount in zip(self.members, self.amounts, strict=True):
            total += amount * sets[k].first[:, :, i].T @ sets[k].second[:, :, j]
        return total


class Pull(NamedTuple):
    """One more squared residual: `target`, less the amounts of the first set times `weights`."""

    weights: Floats
    target: float


def _summits(slopes: Floats, allowed: Mask | None, most: int) -> tuple[Ints, Ints]:
    """The highest of the positive local maxima."""
    slopes = slopes if allowed is None else slopes * allowed
    is_top = slopes > 0
    is_top[1:] &= (rises := slopes[1:] > slopes[:-1])
    is_top[:-1] &= ~rises
    i, j = np.divmod(np.flatnonzero(is_top), slopes.shape[1])
    heights = slopes[i, j]
    left, right = slopes[i, np.maximum(j - 1, 0)], slopes[i, np.minimum(j + 1, slopes.shape[1] - 1)]
    tops = np.flatnonzero((heights >= left) & (heights >= right))
    tops = tops[np.argsort(-heights[tops])[:most]]
    return i[tops], j[tops]


def closest(
    compression: Compression,
    sets: Sequence[Shapes],
    start: Ints | None = None,
    pull: Pull | None = None,
    most_rounds: int = 300,
) -> Mixture:
    """`start` has the members of a similar mixture. The misfit leaves out the pull."""
    from scipy.optimize import nnls

    size = len(compression.data)
    data = np.append(compression.data, pull.target if pull else 0.0)

    def columns_of(k: int, i: Ints, j: Ints) -> Floats:
        last = pull.weights[i, j] if pull and k == 0 else np.zeros(len(i))
        return np.vstack([compression.mixed(sets[k].columns(compression, i, j)), last])

    members, columns = np.empty((0, 3), np.int64), np.empty((size + 1, 0))
    amounts, left, cost, idle = np.empty(0), data, np.inf, 0
    for turn in range(most_rounds):
        residual = compression.unpack(left[:size])
        new_members, new_columns = [members], [columns]
        for k, shapes in enumerate(sets):
            if turn == 0 and start is not None:
                i, j = start[start[:, 0] == k, 1:].T
            else:
                slopes = shapes.slopes(residual)
                if pull and k == 0:
                    slopes += left[-1] * pull.weights
                i, j = _summits(slopes, shapes.allowed, max(_FEWEST_ADDED, len(members) // 2))
            new_members.append(np.column_stack([np.full(len(i), k), i, j]))
            new_columns.append(columns_of(k, i, j))
        members, columns = np.vstack(new_members), np.hstack(new_columns)
        if len(members):
            norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
            # The triangle has the same solution, and far fewer rows to turn at each step.
            stacked = np.column_stack([columns / norms, data])
            triangle = np.asarray(np.linalg.qr(stacked, "r"))[: len(members)]
            amounts = nnls(triangle[:, :-1], triangle[:, -1], maxiter=100 * len(members))[0] / norms
            members, columns, amounts = (
                members[amounts > 0],
                columns[:, amounts > 0],
                amounts[amounts > 0],
            )
            left = data - columns @ amounts
        before, cost = cost, float(left @ left)
        idle = (
            idle + 1 if before - cost <= _SETTLED * float(left[:size] @ left[:size]) / size else 0
        )
        if idle == 2:
            break
    return Mixture(members, amounts, float(left[:size] @ left[:size]))
