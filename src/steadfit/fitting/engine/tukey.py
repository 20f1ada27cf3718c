"""Stanley and Marshall's estimator: the biweight, on a scale that is estimated at each step."""

import math

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.losses import BIWEIGHT, SQUARES, measure, weigh
from steadfit.fitting.engine.resolution import rounding_level
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS, solve
from steadfit.fitting.engine.state import Job, take_all
from steadfit.numerics.linear import copy
from steadfit.numerics.order import select

MEDIAN_PER_SIGMA = 0.6744897501960817
TUKEY_CUTOFF = 6.0  # in median absolute residuals
_MOST_ROUNDS = 2000


@kernel
def _median_residual(job: Job) -> float:
    """The median of the absolute residuals that are not zero: the paper's eq. 11."""
    solver = job.solver
    count = 0
    for i in range(job.points.n):
        solver.scratch[count] = abs(solver.residual[i])
        count += solver.residual[i] != 0.0
    if 2 * count <= job.points.n:  # an exact fit, where only outliers would be left to count
        return 0.0
    upper = select(solver.scratch, count, count >> 1)
    return 0.5 * (upper + select(solver.scratch, count, (count - 1) >> 1))


@kernel
def _iterate(job: Job, floor: float) -> None:
    """From `params`. `scale` becomes the median residual, but no less than `floor`."""
    solver, outliers, points, part = job.solver, job.outliers, job.points, job.part
    take_all(part, points)
    uses_likelihood = solver.uses_likelihood
    stop = OUT_OF_STEPS
    outliers.scale = change = 0.0
    share = 1.0
    for taken in range(_MOST_ROUNDS):
        solver.loss = SQUARES
        if measure(solver, points, job.params, 0) == math.inf:
            copy(job.params, job.probe, solver.p)  # a mean count went below zero
            break
        copy(job.probe, job.params, solver.p)
        # The median can hop between two points for ever, so each late turn shortens the steps.
        wanted = max(_median_residual(job), floor) - outliers.scale
        share *= 0.7 if taken > 20 and wanted * change < 0.0 else 1.0
        change = share * wanted
        outliers.scale += change
        solver.loss, solver.level = BIWEIGHT, TUKEY_CUTOFF * outliers.scale
        measure(solver, points, job.params, 0)
        weigh(solver, points)
        copy(part.weight, solver.gain, points.n)
        solver.loss, solver.uses_likelihood = SQUARES, 0
        before = measure(solver, part, job.params, 0)
        after = solve(solver, part, job.params, 1e-14, 100)
        solver.uses_likelihood = uses_likelihood
        if before - after <= 1e-12 * before or outliers.scale <= 1.001 * floor:
            stop = CONVERGED
            break
    solver.stop = stop


@kernel
def fit_tukey(job: Job) -> None:
    """From the least-squares fit in `params`. The points of weight zero are its outliers."""
    solver, outliers, points, n = job.solver, job.outliers, job.points, job.points.n
    solver.loss = SQUARES
    measure(solver, points, job.params, 0)
    for i in range(n):
        outliers.kept[i] = 1
    # The rounding is that of the curve, since the data may hold a wild value.
    _iterate(job, rounding_level(solver.table, points.weight, outliers.kept, n))
    measure(solver, points, job.params, 0)
    cutoff = TUKEY_CUTOFF * outliers.scale
    for i in range(n):
        share = min(abs(solver.residual[i]), cutoff) / cutoff
        outliers.root_weight[i] = 1.0 - share * share
        outliers.kept[i] = share < 1.0
    outliers.scale /= MEDIAN_PER_SIGMA


@kernel
def tukey_factor(residual: Floats, n: int, scale: float, p: int) -> float:
    """Huber's error factor for least squares at these weights, corrected for few points."""
    cutoff = TUKEY_CUTOFF * MEDIAN_PER_SIGMA * scale
    slopes = squares = pulls = weights = 0.0
    for i in range(n):
        u = min((residual[i] / cutoff) * (residual[i] / cutoff), 1.0)
        slope, weight = (1.0 - u) * (1.0 - 5.0 * u), (1.0 - u) * (1.0 - u)
        slopes, squares, weights = slopes + slope, squares + slope * slope, weights + weight
        pulls += (residual[i] * weight) * (residual[i] * weight)
    mean = max(slopes / n, 0.1)
    correction = 1.0 + p / n * (squares - slopes * slopes / n) / (n * mean * mean)
    return correction * math.sqrt(pulls / (n - p) * weights / n) / mean
