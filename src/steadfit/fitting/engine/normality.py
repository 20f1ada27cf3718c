"""Whether the residuals of least squares are so plainly normal that they can hide no outlier.

With `is_lenient`, a mild one may pass: the learner weighs single points by itself, and asks more of
several than the outlier rule does.
"""

import math

from steadfit.core.native import Floats, summing_kernel, vector_kernel
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import dot, fill

FEWEST_POINTS = 50  # for moments to tell
_MEAN_SIZE = math.sqrt(2 / math.pi)
_LENIENCE = 1.4


@summing_kernel
def has_normal_moments(residual: Floats, n: int, is_lenient: int) -> int:
    """Outliers that widen the scale enough to hide each other change its skewness, its kurtosis
    or Geary's ratio."""
    unit = math.sqrt(n / dot(residual, residual, n))
    sizes = cubes = fourths = 0.0
    for i in range(n):
        z = residual[i] * unit
        sizes, cubes, fourths = sizes + abs(z), cubes + z * z * z, fourths + z * z * z * z
    # Each in its standard deviations. The limits are closest on the side to which outliers go.
    root = math.sqrt(n) * (min(math.sqrt(n / FEWEST_POINTS), _LENIENCE) if is_lenient else 1.0)
    skewness, ratio = cubes / (math.sqrt(6.0) * root), (sizes - n * _MEAN_SIZE) / (0.212 * root)
    kurtosis = (fourths - 3.0 * n) / (math.sqrt(24.0) * root)
    # Two clusters have the least kurtosis that their skewness allows.
    has_clusters = kurtosis - cubes * cubes / (n * math.sqrt(24.0) * root) < -1.5
    return abs(skewness) < 2.3 and -1.3 < ratio < 2.3 and kurtosis < 1.8 and not has_clusters


@vector_kernel
def has_wild_pair(
    job: Job, residual: Floats, basis: Floats, rank: int, leverage: Floats, is_lenient: int
) -> int:
    """The curve can bend to a spike, or to two side by side. The basis is orthonormal."""
    n, between, count = job.points.n, job.sizes, 0
    # In variances: the outlier rule asks more of a single point, and the learner of a pair.
    least = 2.0 * math.log(n) + (9.0 if is_lenient else 4.0)
    limit = dot(residual, residual, n) * least / (n + least)
    fill(between, 0.0, n)
    for j in range(rank):
        column = basis[j * job.solver.stride :]
        for i in range(n - 1):
            between[i] += column[i] * column[i + 1]
    for i in range(n - 1):
        a, b, free_a, free_b = residual[i], residual[i + 1], 1 - leverage[i], 1 - leverage[i + 1]
        gain = a * a * free_b + b * b * free_a + 2.0 * a * b * between[i]
        count += not gain < limit * (free_a * free_b - between[i] * between[i])
    return count > 0
