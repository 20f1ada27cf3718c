"""What the compiled checks found in one curve's residuals."""

import math

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.engine.checks import HINT, check_gathered, gather_solution, write_sandwiches
from steadfit.fitting.inference.optimum import Optimum


class Residuals:
    """The fields are those of `Checks`. A `root` of the covariance adds the sandwiches."""

    def __init__(
        self, optimum: Optimum, rank: int, is_coupled: bool, root: Floats | None = None
    ) -> None:
        space, solution, n, p = optimum.workspace(), optimum.solution, optimum.n, optimum.p
        checks, own = space.checks, space.checks.residuals
        space.predictors[:, :n], space.outliers.kept[:n] = optimum.curves.x, optimum.kept
        space.outliers.remarks, checks.rounding = solution.remarks, optimum.rounding
        checks.is_robust, checks.rank = solution.robust_weight is not None, rank
        checks.is_known, checks.is_coupled = optimum.noise.is_known, is_coupled
        space.run(gather_solution, checks)
        check_gathered(checks)

        self.m, self.codes, self.misfit = own.m, checks.codes, checks.misfit
        self.points, self.leverage = own.points[: own.m].copy(), own.leverage[: own.m].copy()
        self.is_noise, self.is_uneven = bool(checks.is_noise), bool(checks.is_uneven)
        self.growth, self.correlation = checks.growth, checks.correlation
        self.widening, self.statistic = checks.widening, checks.statistic
        self.df, self.p = (checks.extra, checks.dof), math.exp(checks.log_p)
        self.worst, self.worst_distance = checks.worst, checks.worst_distance
        self.worst_p = math.exp(checks.worst_log_p)
        self.frequency, self.amplitude = checks.ripple.frequency, checks.ripple.amplitude

        self.sandwiches: list[Floats] = []
        if root is not None and self.may_be_uneven:
            square, out = np.zeros((p, p)), np.empty((2, p, p))
            square[:, : root.shape[1]] = root
            lengths = np.where(optimum.lengths > 0, optimum.lengths, 1.0)
            self.sandwiches = list(out[: space.run(write_sandwiches, checks, lengths, square, out)])

    @property
    def may_be_uneven(self) -> bool:
        return self.is_uneven or self.growth > HINT
