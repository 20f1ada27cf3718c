"""A fitted response, as all that a prediction needs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadfit.core.native import Floats


class Prediction(NamedTuple):
    value: Floats
    low: Floats
    high: Floats
    leverage: Floats
    x_residual: Floats  # the distance from the model's plane; NaN if that cannot be known
    outside: NDArray[np.bool_]


class Model(NamedTuple):
    response: str
    n: int
    mean: float
    components: int
    slopes: Floats  # on each score, also beyond `components`
    rotations: Floats  # a row for each score, which it makes of the coordinates
    loadings: Floats  # a row for each component in use
    overlaps: Floats  # of the loadings with each other
    noise: float  # the standard deviation of a new sample at the centre, less that of the mean
    most_leverage: float
    most_x_residual: float

    def values(self, z: Floats, components: int | None = None) -> Floats:
        count = components or self.components
        return self.mean + z @ (self.slopes[:count] @ self.rotations[:count])

    def predict(self, z: Floats, squares: Floats, level: float) -> Prediction:
        from scipy.special import stdtrit

        scores = z @ self.rotations[: self.components].T
        value = self.mean + scores @ self.slopes[: self.components]
        leverage = 1 / self.n + np.einsum("ij,ij->i", scores, scores)
        left = squares - np.einsum(
            "ij,ij->i", scores, 2 * z @ self.loadings.T - scores @ self.overlaps
        )
        x_residual = np.sqrt(np.maximum(left, 0.0))
        dof = max(1, self.n - self.components - 1)
        half = stdtrit(dof, (1 + level) / 2) * self.noise * np.sqrt(1 + leverage)
        outside = (leverage > self.most_leverage) | (x_residual > self.most_x_residual)
        return Prediction(value, value - half, value + half, leverage, x_residual, outside)
