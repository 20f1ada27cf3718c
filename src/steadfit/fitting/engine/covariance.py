"""The curve and the root of the covariance at a solution."""

import math

from steadfit.core.native import Floats, Ints, kernel
from steadfit.fitting.engine.losses import SQUARES, measure, weigh
from steadfit.fitting.engine.solver import linearize
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy, dot, multiply
from steadfit.numerics.order import order_statistic, select

_BIWEIGHT_EFFICIENCY = 0.95


@kernel
def evaluate_solution(job: Job) -> float:
    """Leaves the curve, its Jacobian and the gains in the solver. Gives the sum of squares."""
    whitener, job.solver.loss = job.solver.whitener, SQUARES
    kind, whitener.kind = whitener.kind, 0  # whitening would smear an outlier's residual
    cost = measure(job.solver, job.points, job.params, job.solver.p)
    whitener.kind = kind
    weigh(job.solver, job.points)
    return cost


@kernel
def invert_solution(job: Job, is_robust: int, root: Floats, row_lengths: Floats) -> None:
    """After `evaluate_solution`: the inverse of R, for a Jacobian with columns of length 1."""
    solver, p, triangle = job.solver, job.solver.p, job.solver.triangle
    if is_robust:
        multiply(solver.gain, job.outliers.root_weight, job.points.n)
    linearize(solver, job.points, p, solver.gain)
    for i in range(p):
        row = root[i * p :]
        square = 0.0
        for j in range(p):
            rest = 1.0 if j == i else 0.0
            for k in range(i, j):
                rest -= row[k] * triangle[k * (p + 1) + j]
            row[j] = rest / triangle[j * (p + 2)] if j >= i else 0.0
            square += row[j] * row[j]
        row_lengths[i] = math.sqrt(square)


def digest_size(p: int, n: int) -> int:
    return p + (p + 1) + (p + 1) ** 2 + p**2 + 3 * n


@kernel
def write_digest(job: Job, is_robust: int, out: Floats) -> float:
    """The root's row lengths, the columns' lengths, R and the root; then the curve, the residuals
    and the weights. Gives the sum of squares."""
    solver, n, p = job.solver, job.points.n, job.solver.p
    cost = evaluate_solution(job)
    root = out[2 * p + 1 + (p + 1) * (p + 1) :]
    copy(root[p * p :], solver.table, n)
    copy(root[p * p + n :], solver.residual, n)
    copy(root[p * p + 2 * n :], solver.gain, n)
    invert_solution(job, is_robust, root, out)
    copy(out[p:], solver.lengths, p + 1)
    copy(out[2 * p + 1 :], solver.triangle, (p + 1) * (p + 1))
    return cost


@kernel
def biweight_factor(root_weight: Floats, kept: Ints, n: int) -> float:
    """What the errors of least squares, at the biweight's weights, are multiplied by."""
    total, count = 0.0, 0
    for i in range(n):
        total += kept[i] * root_weight[i] * root_weight[i]
        count += kept[i]
    return math.sqrt(total / count / _BIWEIGHT_EFFICIENCY)


@kernel
def sparsity(residual: Floats, count: int, p: int, free: Floats) -> float:
    """1 / (2 f(0)) for residuals of density f, by McKean and Schrader's order statistics.

    The p smallest, which the fit has made zero, do not count. `free` is room for all.
    """
    for i in range(count):
        free[i] = abs(residual[i])
    n, cut, ties = count - p, select(free, count, p - 1) if p else -1.0, 0
    for i in range(p):
        ties += free[i] == cut
    usual, total, m = order_statistic(free[p:], n, 0.5 * (n - 1)), 0.0, 0
    for i in range(count):
        if abs(residual[i]) == cut and ties:
            ties -= 1
        elif abs(residual[i]) >= cut:
            free[m], total, m = residual[i], total + abs(residual[i]), m + 1
    if n < 5:
        return math.sqrt(0.5 * math.pi * dot(free, free, n) / n)
    middle = 0.5 * (n - 1)
    reach = min(0.98 * math.sqrt(n), middle)
    width = order_statistic(free, n, middle + reach) - order_statistic(free, n, middle - reach)
    # Rounded readings can tie across the whole middle, which says nothing of the density.
    return (width if width > 0.1 * usual else total / n) * n / (4.0 * reach)
