"""What a model pays for its parameters."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.fitting.errors.covariance import student_quantile

# BIC asks a parameter to lower chi-square by ln m, which below 47 points is less than this: 5%.
_LEAST_PRICE = 3.8415

# In twice the log odds: a residual of four standard deviations, and a part of the noise learned.
OUTLIER, EXCUSE = 16.0, 6.0


class Ground(NamedTuple):
    """What all models are judged on."""

    m: int  # points
    variance: float | None  # of the weighted residuals; None where each model's own squares give it
    dof: float = math.inf  # of that variance

    def textbook(self, squares: float, p: int) -> tuple[float, float]:
        """BIC and AICc. Where the noise is not known, its scale is one more parameter."""
        m = self.m
        fit, k = (
            (squares / self.variance, p) if self.variance else (m * math.log(squares / m), p + 1)
        )
        return fit + k * math.log(m), fit + 2 * k * m / (m - k - 1) if m > k + 1 else math.nan

    def _corrected(self, squares: float, p: int) -> float:
        """BIC, with each parameter priced at what it takes to pass an F test.

        The test has the size that BIC has with known noise, and at most 5%. So a needless
        parameter wins no more often among 6 points than among 50.
        """
        m, level = self.m, math.erf(math.sqrt(max(math.log(self.m), _LEAST_PRICE) / 2))
        if self.variance:
            return squares / self.variance + p * student_quantile(self.dof, level) ** 2
        prices = (student_quantile(dof, level) ** 2 / dof for dof in range(m - p, m))
        return m * (math.log(squares / m) + sum(map(math.log1p, prices)))

    def criteria(self, squares: list[float], sizes: list[int]) -> list[float]:
        """How far each model is behind the best, in twice the log odds."""
        values = np.array(list(map(self._corrected, squares, sizes)))
        # A ratio of squares is evidence by its degrees of freedom, and not by its points.
        share = 1.0 if self.variance else 1 - sizes[int(values.argmin())] / self.m
        return list((share * (values - values.min())).tolist())
