"""The non-negative map at any alpha, by Newton's method on the dual problem.

With the multipliers c, the map is max(0, K'c), and c minimizes a convex function of as many
unknowns as the compressed data have. K is only ever applied as its two factors.
"""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.maps.compression import Compression
from steadfit.inversion.problem import Solution

LEAST_ALPHA = 1e-7  # below it the Hessian is singular to rounding
_FIRST_ALPHA, _STRIDE = 0.03, 3.0  # of the path along which a small alpha is reached
_LEAST_FOR_CELLS = 2e-6  # of alpha; below it Woodbury's identity cancels too many digits
_MOST_STEPS, _FEW_CELLS = 200, 400
_NEGLIGIBLE = 0.03  # times alpha: a weaker coordinate hardly bends the dual function


def _products(factor: Floats) -> tuple[Floats, Ints]:
    """Of each two rows, and a table of where each is."""
    upper = np.triu_indices(len(factor))
    places = np.zeros((len(factor), len(factor)), np.int64)
    places[upper] = places[upper[::-1]] = np.arange(len(upper[0]))
    return factor[upper[0]] * factor[upper[1]], places


def _ridge_solve(gram: Floats, right: Floats, alpha: float) -> Floats:
    """Not by SciPy, whose own BLAS would fight NumPy's for the cores."""
    gram.flat[:: len(gram) + 1] += alpha**2
    try:
        return np.asarray(np.linalg.solve(gram, right), float)
    except np.linalg.LinAlgError:
        return np.asarray(np.linalg.lstsq(gram, right)[0], float)


def _step_length(field: Floats, change: Floats, offset: float, curvature: float) -> float:
    """The root of the slope along a step, which is piecewise linear and rises."""
    matters = (field > 0) | (change > 0)
    field, change = field[matters], change[matters]
    low, high, length = 0.0, math.inf, 1.0
    for _ in range(30):
        moved = field + length * change
        active = change * (moved > 0)
        slope = float(active @ moved) + offset + length * curvature
        low, high = (length, high) if slope < 0 else (low, length)
        better = length - slope / (float(active @ active) + curvature)
        if abs(better - length) < 1e-3 * length:
            return better
        length = better if low < better < high else (low + high) / 2
    return length


class MapSystem:
    """Minimizes |data - K x|^2 + alpha^2 |x|^2 over x >= 0, with K scaled to a norm of 1."""

    def __init__(self, compression: Compression, factors: list[Floats], lost: float, n: int):
        """`lost` is the part of the misfit of all `n` points that no map changes."""
        self.compression, self.lost, self.n = compression, lost, n
        norms = [float(np.linalg.norm(factor, 2)) for factor in factors]
        self.first, self.second = (f / norm for f, norm in zip(factors, norms, strict=True))
        self.scale = norms[0] * norms[1]
        self._duals: dict[float, Floats] = {}

    def model(self, x: Floats) -> Floats:
        return self.compression.pack(self.first @ x @ self.second.T)

    def _field(self, dual: Floats) -> Floats:
        return self.first.T @ self.compression.unpack(dual) @ self.second

    @lazy
    def _tables(self) -> tuple[Floats, Floats, Ints]:
        (first, down), (second, across) = _products(self.first), _products(self.second)
        a, b = self.compression.pairs
        return first, second, down[np.ix_(a, a)] * len(second) + across[np.ix_(b, b)]

    def _columns(self, cells: Sequence[Ints], size: int | None = None) -> Floats:
        i, j = cells
        a, b = (own[:size] for own in self.compression.pairs)
        return self.compression.mixed(self.first[:, i][a] * self.second[:, j][b])

    def _gram(self, active: Mask, size: int) -> Floats:
        """K K' over the active cells, for the first coordinates."""
        first, second, places = self._tables
        rows, mix = active.any(axis=1), self.compression.mix
        gram = (first[:, rows] @ (active[rows] @ second.T)).take(places[:size, :size])
        return gram if mix is None else mix @ gram @ mix.T

    def _newton_step(self, active: Mask, gradient: Floats, alpha: float, is_rough: bool) -> Floats:
        strengths, step = self.compression.strengths, -gradient / alpha**2
        size = len(strengths)
        if is_rough and self.compression.mix is None:
            size = max(1, int(np.count_nonzero(strengths > _NEGLIGIBLE * alpha)))
        count = np.count_nonzero(active)
        if not 0 < count < _FEW_CELLS:
            gram = self._gram(active, size)
        else:
            columns = self._columns(np.nonzero(active), size)
            if count < 0.7 * len(columns) and alpha > _LEAST_FOR_CELLS:  # Woodbury's identity
                own = step[: len(columns)]
                own -= columns @ _ridge_solve(columns.T @ columns, own @ columns, alpha)
                return step
            gram = columns @ columns.T
        step[: len(gram)] = _ridge_solve(gram, -gradient[: len(gram)], alpha)
        return step

    def _descend(self, alpha: float, dual: Floats, is_rough: bool) -> tuple[Floats, bool]:
        """Gives the multipliers, and whether they are optimal."""
        data, field = self.compression.data, self._field(dual)
        for _ in range(_MOST_STEPS):
            gradient = self.model(np.maximum(field, 0)) + alpha**2 * dual - data
            # The objective is above its least value by at most the square of this gradient.
            bound = (0.3 if is_rough else 1e-5) * alpha**2 * np.linalg.norm(dual)
            if np.linalg.norm(gradient) <= bound + 1e-9 * np.linalg.norm(data):
                return dual, True
            step = self._newton_step(field > 0, gradient, alpha, is_rough)
            change = self._field(step)
            offset = float((alpha**2 * dual - data) @ step)
            length = _step_length(field, change, offset, alpha**2 * float(step @ step))
            dual, field = dual + length * step, field + length * change
        return dual, False

    def _start(self, alpha: float) -> Floats:
        """From far away Newton's method takes many short steps, so alpha is lowered by stages."""
        if not self._duals:
            self._duals[_FIRST_ALPHA] = self._descend(
                _FIRST_ALPHA, 0 * self.compression.data, True
            )[0]
        near = min(self._duals, key=lambda known: abs(math.log(known / alpha)))
        while near > _STRIDE * alpha:
            dual, near = self._duals[near], near / _STRIDE
            self._duals[near] = self._descend(near, dual, True)[0]
        return self._duals[near]

    def solve(self, alpha: float) -> Solution:
        """Its `x` is a matrix, in the scale of the factors as they were given."""
        dual, is_optimal = self._descend(alpha, self._start(alpha), False)
        self._duals[alpha] = dual
        x = np.maximum(self._field(dual), 0)
        left = self.compression.data - self.model(x)
        size = len(self.compression.strengths)
        if np.count_nonzero(x) < size:
            columns = self._columns(np.nonzero(x))
            gram = columns.T @ columns
        else:
            gram = self._gram(x > 0, size)
        dof = float(np.trace(np.linalg.solve(gram + alpha**2 * np.eye(len(gram)), gram)))
        variance, roughness = self.lost + float(left @ left), float(np.vdot(x, x))
        return Solution(alpha, x / self.scale, variance, roughness, dof, np.empty(0), is_optimal)

    def stderr(self, solution: Solution) -> Floats:
        """Of each cell, for noise of size 1, with the cells at zero held there."""
        active = solution.x > 0
        hessian = self._gram(active, len(self.compression.strengths))
        inverse = np.linalg.inv(hessian + solution.alpha**2 * np.eye(len(hessian)))
        errors = np.zeros(active.shape)
        for i in np.flatnonzero(active.any(axis=1)):
            j = np.flatnonzero(active[i])
            errors[i, j] = np.linalg.norm(inverse @ self._columns([np.full(len(j), i), j]), axis=0)
        return errors / self.scale
