"""Exact solutions through subsets of the points, and the signs of the residuals about them."""

import math

from steadfit.core.native import Floats, Ints, kernel
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.solver import project, signal_squares, solve
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy

SOLVED = 0
SINGULAR = 1
UNSOLVED = 2

_INDEPENDENT = 1e-12


@kernel
def _solve_part(job: Job, params: Floats) -> int:
    """For as many points as there are parameters whose bounds leave them free."""
    solver = job.solver
    part = job.part
    if part.n == 0:
        return SOLVED
    if project(solver, part, params, part.weight) == math.inf:
        return UNSOLVED
    is_linear = solver.n_linear == solver.p
    if not is_linear:
        solve(solver, part, params, 1e-6, 60)
    rank = 0
    for j in range(solver.p):
        rank += solver.triangle[j * (solver.p + 2)] > _INDEPENDENT
    if is_linear:
        return SOLVED if rank >= part.n else SINGULAR
    is_exact = measure(solver, part, params, 0) <= 1e-16 * signal_squares(solver, part)
    return SOLVED if is_exact and rank >= part.n else UNSOLVED


@kernel
def solve_subsets(
    job: Job, subsets: Ints, count: int, size: int, found: Floats, fates: Ints
) -> None:
    """Each from `params`. A subset lists `size` points in ascending order."""
    p = job.solver.p
    part = job.part
    part.n = size
    for k in range(count):
        for i in range(size):
            point = subsets[k * size + i]
            part.rows[i] = job.points.rows[point]
            part.y[i] = job.points.y[point]
            part.weight[i] = abs(job.points.weight[point])
        copy(found[k * p :], job.params, p)
        fates[k] = _solve_part(job, found[k * p :])


@kernel
def count_signs(
    job: Job, subsets: Ints, count: int, size: int, params: Floats, tallies: Ints
) -> None:
    """For each set of parameters: its plus signs, its minus signs, and its most runs.

    A residual of zero, such as those of the set's own subset, may count as either sign. Zero
    is all within the point's entry in `sizes`.
    """
    solver = job.solver
    n = job.points.n
    residual = solver.residual
    for k in range(count):
        plus = minus = runs = last = 0
        if measure(solver, job.points, params[k * solver.p :], 0) == math.inf:
            plus = minus = n
        else:
            for i in range(size):
                residual[subsets[k * size + i]] = 0.0
            for i in range(n):
                zero = job.sizes[i]
                sign = (residual[i] > zero) - (residual[i] < -zero)
                plus += sign > 0
                minus += sign < 0
                runs += sign * last <= 0
                last = sign if sign else -last
        tallies[3 * k] = plus
        tallies[3 * k + 1] = minus
        tallies[3 * k + 2] = runs
