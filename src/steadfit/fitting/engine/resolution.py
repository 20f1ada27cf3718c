"""How fine the readings are. Residuals below that say nothing about the noise."""

import math

from steadfit.core.native import (
    Floats,
    Ints,
    bits_float,
    float_bits,
    kernel,
    summing_kernel,
    vector_kernel,
)
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy
from steadfit.numerics.order import distinct_at_least, select, sort_by

_ROUNDING = 1e-10
_LAST_DIGITS = 2e-15
_MOST_DISTINCT = 0.8  # of the readings, if they are to count as quantized
_FINEST_GRID = 1e-5  # of the readings' range


@kernel
def grid_step(y: Floats, n: int) -> float:
    """What all gaps between readings are multiples of, as of their last digit; or 0."""
    step = span = 0.0
    for i in range(1, n):
        larger, span = abs(y[i] - y[0]), max(span, abs(y[i] - y[0]))
        while step > _FINEST_GRID * span:  # Euclid's algorithm, with room for rounding
            rest = abs(larger - step * math.floor(larger / step + 0.5))
            if rest < 1e-3 * step:
                break
            larger, step = step, rest
        step = step if step else larger
        if step and not step > _FINEST_GRID * span:
            return 0.0
        step = span / math.floor(span / step + 0.5) if step else 0.0
    for i in range(1, n):  # beside a wild value, all others would pass for equal
        if 0.0 < abs(y[i] - y[i - 1]) < 0.5 * step:
            return 0.0
    return step


@kernel
def quantum(job: Job) -> float:
    """The step of readings that are plainly quantized, or 0."""
    y, n = job.points.y, job.points.n
    if distinct_at_least(y, n, job.order) > _MOST_DISTINCT * n:
        return 0.0
    for i in range(n):
        job.order[i] = i
    sort_by(job.order, y, n)
    distinct = 1
    step = math.inf
    for i in range(1, n):
        gap = y[job.order[i]] - y[job.order[i - 1]]
        if gap > 0.0:
            distinct += 1
            step = min(step, gap)
    return step if 1 < distinct <= _MOST_DISTINCT * n else 0.0


@summing_kernel
def _rounding_share(y: Floats, n: int) -> float:
    """Of a reading: what is rounding. On a large offset, that is only the last digits."""
    sizes = changes = 0.0
    for i in range(n):
        sizes, changes = sizes + abs(y[i]), changes + abs(y[i] - y[0])
    return min(_ROUNDING, 1e2 * _ROUNDING * changes / sizes + _LAST_DIGITS)


@vector_kernel
def rounding_level(y: Floats, weight: Floats, kept: Ints, n: int) -> float:
    """Weighted residuals below this say nothing about the noise."""
    largest = 0  # the bits of a size order as the size does, and integers vectorize
    for i in range(n):
        largest = max(largest, float_bits(abs(y[i] * weight[i]) if kept[i] else 0.0))
    return max(_rounding_share(y, n) * bits_float(largest), 1e-150)


@summing_kernel
def count_above(values: Floats, level: float, n: int) -> int:
    count = 0
    for i in range(n):
        count += abs(values[i]) > level
    return count


@vector_kernel
def lightest(weight: Floats, n: int) -> float:
    least = float_bits(weight[0])
    for i in range(n):
        least = min(least, float_bits(weight[i]))
    return bits_float(least)


@summing_kernel
def _usual_size(y: Floats, n: int, room: Floats) -> float:
    """About that of the larger quartile, since the mean may be a wild value's."""
    mean = 0.0
    for i in range(n):
        mean += abs(y[i])
    if 4 * count_above(y, 0.5 * mean / n, n) > n + 4:
        return mean / n
    copy(room, y, n)
    low = n >> 2
    return max(abs(select(room, n, low)), abs(select(room[low:], n - low, n - 1 - 2 * low)))


@kernel
def set_resolution(job: Job) -> None:
    """One and a half steps of readings that are plainly quantized; otherwise rounding.

    Known noise sets a floor too: long runs of zero counts have almost no scatter of their own.
    """
    points, outliers, n = job.points, job.outliers, job.points.n
    usual = _usual_size(points.y, n, job.solver.scratch)
    outliers.rounding = _rounding_share(points.y, n)
    step = max(1.5 * quantum(job), outliers.rounding * usual)
    outliers.step = max(step * lightest(points.weight, n), 1e-150)
    outliers.resolution = max(outliers.step, 3.0 * outliers.least_scale)
