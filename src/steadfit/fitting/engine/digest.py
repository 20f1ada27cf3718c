"""All that standard errors and verdicts need from a solution, in one array."""

import math

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.losses import SQUARES, measure, weigh
from steadfit.fitting.engine.solver import linearize
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy, multiply


def digest_size(p: int, n: int) -> int:
    """Unit errors, lengths and the triangle; then fitted values, residuals and weights."""
    return p + (p + 1) + (p + 1) ** 2 + 3 * n


@kernel
def inverse_row_lengths(triangle: Floats, p: int, rows: Floats, step: int, out: Floats) -> None:
    """The inverse's rows go `step` apart, and each has only its entries from the diagonal on."""
    for i in range(p):
        row = rows[i * step :]
        square = 0.0
        for j in range(i, p):
            rest = 1.0 if j == i else 0.0
            for k in range(i, j):
                rest -= row[k] * triangle[k * (p + 1) + j]
            row[j] = rest / triangle[j * (p + 2)]
            square += row[j] * row[j]
        out[i] = math.sqrt(square)


@kernel
def write_digest(job: Job, is_robust: int) -> float:
    """Returns the weighted sum of squares. `surprise` holds the roots of the robust weights."""
    solver = job.solver
    n = job.points.n
    p = solver.p
    solver.loss = SQUARES
    cost = measure(solver, job.points, job.params, p)
    weigh(solver, job.points)
    by_point = job.digest[2 * p + 1 + (p + 1) * (p + 1) :]
    copy(by_point, solver.table, n)
    copy(by_point[n:], solver.residual, n)
    copy(by_point[2 * n :], solver.gain, n)
    if is_robust:
        multiply(solver.gain, job.surprise, n)
    linearize(solver, job.points, p, solver.gain)
    inverse_row_lengths(solver.triangle, p, solver.step, 0, job.digest)
    copy(job.digest[p:], solver.lengths, p + 1)
    copy(job.digest[2 * p + 1 :], solver.triangle, (p + 1) * (p + 1))
    return cost
