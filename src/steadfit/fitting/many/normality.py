"""Whether the residuals of least squares are so plainly normal that they can hide no outlier."""

import math

from steadfit.core.native import Floats, kernel, summing_kernel, vector_kernel
from steadfit.fitting.engine.losses import weigh
from steadfit.fitting.engine.residuals import Residuals, gather, orthonormalize
from steadfit.numerics.linear import dot, fill

FEWEST_POINTS = 50  # for moments to tell
_MEAN_SIZE = math.sqrt(2 / math.pi)


@summing_kernel
def has_normal_moments(residual: Floats, n: int) -> int:
    """Outliers that widen the scale enough to hide each other change its skewness, its kurtosis
    or Geary's ratio."""
    unit = math.sqrt(n / dot(residual, residual, n))
    sizes = cubes = fourths = 0.0
    for i in range(n):
        z = residual[i] * unit
        sizes, cubes, fourths = sizes + abs(z), cubes + z * z * z, fourths + z * z * z * z
    # Each in its standard deviations. The limits are closest on the side to which outliers go.
    root = math.sqrt(n)
    skewness, ratio = cubes / (math.sqrt(6.0) * root), (sizes - n * _MEAN_SIZE) / (0.212 * root)
    kurtosis = (fourths - 3.0 * n) / (math.sqrt(24.0) * root)
    # Two clusters have the least kurtosis that their skewness allows.
    has_clusters = kurtosis - math.sqrt(1.5 / n) * skewness * skewness < -1.5
    return abs(skewness) < 2.3 and -1.3 < ratio < 2.3 and kurtosis < 1.8 and not has_clusters


@vector_kernel
def _count_wild_pairs(own: Residuals, limit: float) -> int:
    """The pairs of neighbours without which the squares would fall by the limit."""
    residual, leverage, between, count = own.deviance, own.leverage, own.job.sizes, 0
    fill(between, 0.0, own.m)
    for j in range(own.rank):
        column = own.basis[j * own.job.solver.stride :]
        for i in range(own.m - 1):
            between[i] += column[i] * column[i + 1]
    for i in range(own.m - 1):
        a, b, free_a, free_b = residual[i], residual[i + 1], 1 - leverage[i], 1 - leverage[i + 1]
        gain = a * a * free_b + b * b * free_a + 2.0 * a * b * between[i]
        count += not gain < limit * (free_a * free_b - between[i] * between[i])
    return count


@kernel
def follows_no_outlier(own: Residuals) -> int:
    """After a `measure` with slopes. The curve can bend to a spike, or to two side by side."""
    solver, n = own.job.solver, own.job.points.n
    weigh(solver, own.job.points)
    own.is_heavy = 0
    gather(own, 0)
    orthonormalize(own)
    least = 2.0 * math.log(n) + 4.0  # variances: the outlier rule asks more of a single point
    return not _count_wild_pairs(own, dot(own.deviance, own.deviance, n) * least / (n + least))
