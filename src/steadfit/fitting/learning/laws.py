"""The fit at each rung of the ladder, and the weights that a rung gives to the fit at hand."""

import math

from steadfit.core.native import Floats, kernel, vector_kernel
from steadfit.fitting.engine.reweighting import write_shape
from steadfit.fitting.learning.state import COUNTS, EVEN, N_RUNGS, RELATIVE, ROOT, STEEP, Learner
from steadfit.noise.laws import least_size, move_to_origin, write_signal_sizes
from steadfit.numerics.linear import fill, multiply
from steadfit.numerics.vector_math import log_product

_FEWEST_NORMAL_COUNTS = 3.0


@kernel
def fit_at(own: Learner, which: int, rung: int) -> Floats:
    return own.fits[(which * N_RUNGS + rung) * own.job.solver.p :]


@vector_kernel
def set_weights(own: Learner, rung: int) -> int:
    """The law's, from the last `measure` and the kept points. Gives 0 if it cannot hold there."""
    job, solver, n, fitted = own.job, own.job.solver, own.job.points.n, own.job.solver.table
    own.top, own.heaviest, own.log_weight = 1.0, 1.0, 0.0
    if rung == EVEN:
        fill(own.weight, 1.0, n)
        return 1
    kept, scratch = job.outliers.kept, solver.scratch
    m = below = above = few = 0
    for i in range(n):
        value = scratch[i] = fitted[i]
        m, below, above = m + kept[i], below + (value < 0.0), above + (value > 0.0)
        few += (value > 0.0) & (value < _FEWEST_NORMAL_COUNTS)
    count = 0
    for i in range(n if m < n else 0):
        scratch[count] = fitted[i]
        count += kept[i]
    origin = move_to_origin(scratch, m, own.sides[rung])
    least = least_size(scratch, m)
    own.top = write_signal_sizes(job.sizes, scratch, m, 0.0, least)
    if m < n:
        write_signal_sizes(job.sizes, fitted, n, origin, least)
    power, floor, lowest = own.powers[rung], own.floors[rung], least / own.top
    write_shape(own.weight, job.sizes, n, power, floor, own.top)
    own.heaviest = math.pow(floor * floor + lowest * lowest, -0.5 * power)
    count, logs = n, log_product(own.weight, n)
    for i in range(n if below + above < n else 0):
        if fitted[i] == 0.0 and job.points.y[i] == 0.0:  # right by definition, and so no evidence
            count, logs = count - 1, logs - math.log(own.weight[i])
    own.log_weight = logs / count
    if rung == ROOT and (below or (own.are_counts and 20 * few > n)):
        return 0
    return not (RELATIVE <= rung <= STEEP and below and above)


@vector_kernel
def set_base(own: Learner) -> None:
    """The given weights times the law's, whose geometric mean becomes 1."""
    factor, base, weight = math.exp(-own.log_weight), own.linear.base, own.weight
    for i in range(own.job.points.n):
        base[i] = weight[i] * factor
    if own.named != COUNTS:
        multiply(base, own.given, own.job.points.n)
