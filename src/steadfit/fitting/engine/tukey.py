"""Stanley and Marshall's estimator: the biweight, on a scale that is estimated at each step."""

import math

from steadfit.core.native import kernel
from steadfit.fitting.engine.losses import BIWEIGHT, SQUARES, measure, weigh
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS, solve
from steadfit.fitting.engine.state import Job, take_all
from steadfit.numerics.linear import copy
from steadfit.numerics.order import select

TUKEY_CUTOFF = 6.0  # in median absolute residuals
_MAX_ROUNDS = 2000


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
def fit_tukey(job: Job, floor: float) -> None:
    """Iterate from `params`. `scale` becomes the median residual, but no less than `floor`."""
    solver, outliers = job.solver, job.outliers
    points = job.points
    part = job.part
    take_all(part, points)
    uses_likelihood = solver.uses_likelihood
    stop = OUT_OF_STEPS
    outliers.scale = change = 0.0
    share = 1.0
    for taken in range(_MAX_ROUNDS):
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
        solver.loss = BIWEIGHT
        solver.level = TUKEY_CUTOFF * outliers.scale
        measure(solver, points, job.params, 0)
        weigh(solver, points)
        copy(part.weight, solver.gain, points.n)
        solver.loss = SQUARES
        solver.uses_likelihood = 0
        before = measure(solver, part, job.params, 0)
        after = solve(solver, part, job.params, 1e-14, 100)
        solver.uses_likelihood = uses_likelihood
        if before - after <= 1e-12 * before or outliers.scale <= 1.001 * floor:
            stop = CONVERGED
            break
    solver.stop = stop
