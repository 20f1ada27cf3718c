"""What is to be fitted, and what an estimator makes of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadfit.core.native import Floats, Ints
from steadfit.models.contract import Model

Mask = NDArray[np.bool_]

LARGEST_RESPONSE = 1e150  # whose square can still be summed
LARGEST_VALUE = 1e280  # of a parameter; beyond it, the search has met the limits of doubles

# How the points are weighted.
EVEN = "even"
ABSOLUTE = "absolute"  # by known standard deviations
PROPORTIONAL = "proportional"  # by standard deviations that are known up to one factor
POISSON = "poisson"
RELATIVE = "relative"
POWER = "power"


class Problem(NamedTuple):
    """The usable points, in order of the first predictor. Parameters are in the model's `order`."""

    model: Model
    x: Floats  # one predictor to a row
    y: Floats
    weight: Floats | None  # 1 / sigma
    weighting: str
    rows: Ints  # each point's position among the rows as given
    given_x: Floats
    start: Floats  # NaN where none was given
    lower: Floats
    upper: Floats
    seed: int

    @property
    def knows_noise(self) -> bool:
        return self.weighting in (ABSOLUTE, POISSON)

    @property
    def is_settled(self) -> bool:
        """Whether the start is already the best of a search."""
        return self.model.is_searched and not np.isnan(self.start).any()

    @property
    def blur(self) -> float:
        """The size of the weighted residuals that the model's own errors may cause."""
        if not self.model.accuracy:
            return 0.0
        sizes = np.abs(self.y if self.weight is None else self.y * self.weight)
        return self.model.accuracy * float(np.quantile(sizes, 0.8))

    def only(self, chosen: Mask | Ints) -> "Problem":
        return self._replace(
            x=self.x[:, chosen],
            y=self.y[chosen],
            weight=None if self.weight is None else self.weight[chosen],
            rows=self.rows[chosen],
        )

    def with_response(self, y: Floats) -> "Problem":
        """The same design with other values, each of weight 1."""
        return self._replace(y=y, weight=None, weighting=EVEN)


class Tally(NamedTuple):
    """What became of the subsets."""

    possible: int
    tried: int
    solved: int
    replicates: int  # held two points of equal x
    singular: int
    unsolved: int
    linear: bool  # solved through the formula's linear form


@dataclass(slots=True)
class Solution:
    """An estimator's answer. All else is derived from this and the problem."""

    method: str
    values: Floats
    stop: int
    rivals: list[Floats]  # the minima that the search found
    weight: Floats | None = None  # 1 / sigma, where the fitted curve decides it
    power: float | None = None  # of the signal, in the noise
    trust: Floats | None = None  # each point's robust weight; None for 1 throughout
    kept: Mask | None = None  # the points that are not outliers; None for all
    scale: float | None = None  # of the noise; None where the sum of squares gives it
    remarks: int = 0
    start_replaced: bool = False
    subsets: Tally | None = None  # for the median method
    joint: tuple[Any, int] | None = None  # the global fit, and which of its curves this is
