"""One curve's errors and intervals, where it shares parameters with others."""

import math

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.joint.fit import Joint
from steadfit.fitting.optimum import Optimum
from steadfit.fitting.uncertainty.intervals import Intervals
from steadfit.fitting.uncertainty.quantity import Quantity
from steadfit.fitting.uncertainty.spread import Spread


class JointSpread(Spread):
    def __init__(self, optimum: Optimum, widen: bool, joint: Joint, curve: int) -> None:
        self.optimum, self.widen, self.joint, self.curve = optimum, widen, joint, curve
        triangle = joint.triangle(curve)
        lengths = np.linalg.norm(triangle, axis=0)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self._invert(triangle / self.lengths)
        self.noise = joint.noise / joint.factors[curve]
        self._sandwich_roots = []
        self.stderr_list = (self._errors(np.eye(optimum.p)) / self.lengths).tolist()
        self.rank = max(0, self.rank - len(joint.shared))

    @property
    def widening(self) -> float:
        return self.joint.widening

    @property
    def dof(self) -> float:
        return math.inf if self.optimum.problem.knows_noise else self.joint.dof


class JointIntervals(Intervals):
    spread: JointSpread

    @lazy
    def _replicates(self) -> Floats:
        return self.spread.joint.replicates[self.spread.curve]

    def _profile(self, quantity: Quantity, level: float) -> tuple[float, float]:
        """Wald's, where a profile would cost a refit of very many curves for each of them."""
        spread, j, values = self.spread, quantity.position, self.spread.optimum.solution.values
        half = spread.quantile(level) * spread.error_of_quantity(quantity)
        if j is None or not spread.joint.can_profile(j):
            value = float(quantity.value(values))
            return value - half, value + half
        plain = spread.joint.triangle(spread.curve, is_widened=False) / spread.lengths
        inverse = np.linalg.pinv(plain, spread.optimum.problem.model.precision)
        rise = (half * spread.lengths[j] / math.hypot(*inverse[j])) ** 2
        return spread.joint.profile(spread.curve, j, half, rise)
