"""A linear inverse problem, and one solution of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadfit.core.native import Floats


class Constraint(NamedTuple):
    """row @ x equals the limit, or is at least the limit."""

    name: str
    row: Floats
    limit: float
    is_equality: bool


class Problem(NamedTuple):
    """Minimize |weight * (y - x @ columns)|^2 + alpha^2 |target - penalty @ x|^2.

    The first `n_shape` unknowns make up the distribution, and the rest are baselines.
    """

    columns: Floats
    y: Floats
    n_shape: int
    penalty: Floats
    target: Floats
    is_signed: NDArray[np.bool_]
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
