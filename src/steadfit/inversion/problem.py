"""A linear inverse problem: its grid and quadrature, its matrices, and one solution of it."""

from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask

MOST_GRID_POINTS = 1000
_NODES_PER_KNOT = 12


class Span(NamedTuple):
    low: float
    high: float
    size: int
    spacing: str | None  # log, linear, or None for the kernel's habit


def trapezoid(places: Floats) -> Floats:
    halves, cells = (places[1:] - places[:-1]) / 2, np.zeros(len(places))
    cells[:-1] = halves
    cells[1:] += halves
    return cells


class Grid(NamedTuple):
    points: Floats
    cells: Floats  # the quadrature weights: a solution times these gives amounts
    is_log: bool  # in its spacing
    is_per_log: bool  # whether a solution is a density per ln(point)

    def places(self, points: Floats) -> Floats:
        return np.log(points) if self.is_log else points


def grid_over(points: Floats, is_log: bool, is_per_log: bool) -> Grid:
    cells = trapezoid(np.log(points) if is_log else points)
    return Grid(points, cells * points if is_log and not is_per_log else cells, is_log, is_per_log)


def spaced(low: float, high: float, count: int, is_log: bool) -> Floats:
    if not is_log:
        return np.linspace(low, high, count)
    points: Floats = low * (high / low) ** np.linspace(0, 1, count)
    points[-1] = high
    return points


def _splines_at(grid: Grid, count: int, points: Floats) -> Floats:
    low, high = grid.places(grid.points[[0, -1]])
    knots = (grid.places(points) - low) * (count - 3) / (high - low) + 1
    away = np.abs(knots[:, None] - np.arange(count))
    return (np.maximum(2 - away, 0) ** 3 - 4 * np.maximum(1 - away, 0) ** 3) / 6


def splines_over(grid: Grid, count: int) -> tuple[Floats, Floats, Floats]:
    """Cubic B-splines on even knots: their values on the grid, then a rule to integrate them.

    The rule is Gauss's in each interval between knots, as nodes and a row of weights per spline.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_KNOT)
    low, high = grid.places(grid.points[[0, -1]])
    step = (high - low) / (count - 3)
    places = (low + step * (np.arange(count - 3)[:, None] + (nodes + 1) / 2)).ravel()
    points = np.exp(places) if grid.is_log else places
    weights = np.tile(weights * step / 2, count - 3)
    if grid.is_log and not grid.is_per_log:
        weights = weights * points
    on_grid = _splines_at(grid, count, grid.points)
    return on_grid, points, _splines_at(grid, count, points).T * weights


class Constraint(NamedTuple):
    """row @ x equals the limit, or is at least the limit."""

    name: str
    row: Floats
    limit: float
    is_equality: bool


class Problem(NamedTuple):
    """Minimize |weight * (y - x @ columns)|^2 + alpha^2 |target - penalty @ x|^2.

    The first `n_shape` unknowns make up the distribution, and the rest are baselines and such.
    """

    columns: Floats
    y: Floats
    n_shape: int
    penalty: Floats
    target: Floats
    is_signed: Mask
    constraints: tuple[Constraint, ...] = ()


class Solution(NamedTuple):
    alpha: float
    x: Floats
    variance: float  # the weighted sum of squared residuals, as CONTIN calls it
    roughness: float  # the penalty without alpha
    dof: float
    response: Floats  # times its transpose, the covariance of x for noise of size 1
    is_optimal: bool

    @property
    def objective(self) -> float:
        return self.variance + self.alpha**2 * self.roughness


def differences(size: int, order: int, zeros: tuple[int, int]) -> Floats:
    """Differences along the grid, with so many zeros assumed before it and after it."""
    before, after = (min(count, order) for count in zeros)
    return np.diff(np.eye(before + size + after, size, -before), order, axis=0)


def with_baselines(rows: Floats, count: int) -> Floats:
    """Rows over the distribution, as rows over all unknowns."""
    if not count:
        return rows
    return np.concatenate([rows, np.zeros((*rows.shape[:-1], count))], axis=-1)
