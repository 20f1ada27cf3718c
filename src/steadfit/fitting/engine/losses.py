"""The losses that turn the one solver into each estimator.

A loss gives a cost, which is r^2 for small residuals, and each point's weight, d cost / d r^2.
Each is one branch of `_robust_cost`.
"""

import math

from steadfit.core.native import Floats, float_bits, kernel, summing_kernel
from steadfit.fitting.engine.state import Points, Solver
from steadfit.noise.correlation import whiten
from steadfit.numerics.linear import copy, dot, multiply
from steadfit.numerics.order import select

SQUARES = 0
TRIMMED = 1  # only the `keep` smallest squares count
BIWEIGHT = 2  # Tukey's, with its cutoff at `level`
SMOOTH_ABSOLUTE = 3  # |r| far above `level`


@summing_kernel
def weighted_residuals(out: Floats, y: Floats, fitted: Floats, weight: Floats, n: int) -> float:
    """Gives the sum of their squares."""
    squares = 0.0
    for i in range(n):
        residual = (y[i] - fitted[i]) * weight[i]
        out[i] = residual
        squares += residual * residual
    return squares


@summing_kernel
def _robust_cost(solver: Solver, n: int) -> float:
    """It also puts the root of each point's weight into `root_weight`."""
    residual, root_weight, level, total = solver.residual, solver.root_weight, solver.level, 0.0
    if solver.loss == TRIMMED:
        squares = solver.scratch
        for i in range(n):
            squares[i] = residual[i] * residual[i]
        solver.level = level = select(squares, n, solver.keep - 1)
        for i in range(solver.keep):
            total += squares[i]
        for i in range(n):
            root_weight[i] = 1.0 if residual[i] * residual[i] <= level else 0.0
    elif solver.loss == BIWEIGHT:
        cutoffs = solver.cutoffs
        for i in range(n):
            cutoff = (level * cutoffs[i]) * (level * cutoffs[i])
            square = min(residual[i] * residual[i], cutoff)
            u = square / cutoff
            total += square * (1.0 - u + u * u * (1 / 3))
            root_weight[i] = 1.0 - u
    elif solver.loss == SMOOTH_ABSOLUTE:
        for i in range(n):
            square = residual[i] * residual[i]
            size = math.sqrt(square + level * level)
            total += 2.0 * level * square / (size + level)
            root_weight[i] = math.sqrt(level / size)
    return total


@kernel
def measure(solver: Solver, points: Points, params: Floats, n_slopes: int) -> float:
    """Evaluate the model and its residuals, and return their cost: infinite if any is NaN."""
    n, model, known_at, changes = points.n, solver.model, solver.known_at, 0
    for j in range(solver.p if n == solver.n_all else 0):
        changes |= float_bits(params[j]) ^ float_bits(known_at[j])
        known_at[j] = params[j]
    if changes or n != solver.n_all or n_slopes >= solver.n_known:
        solver.interrupted = model.evaluate(
            model.context, params, points.rows, n, n_slopes, solver.table, solver.stride
        )
        solver.n_known = 1 + n_slopes if n == solver.n_all and not solver.interrupted else 0
    if solver.interrupted:
        return math.inf
    if solver.uses_likelihood:
        solver.likelihood.residuals(solver.residual, points.y, solver.table, points.weight, n)
        squares = dot(solver.residual, solver.residual, n)
    else:
        squares = weighted_residuals(solver.residual, points.y, solver.table, points.weight, n)
        if solver.whitener.kind:
            whiten(solver.whitener, solver.residual, 0, 1, points.rows, points.weight, n)
            squares = dot(solver.residual, solver.residual, n)
    if not squares < math.inf:
        return math.inf
    return squares if solver.loss == SQUARES else _robust_cost(solver, n)


@kernel
def weigh(solver: Solver, points: Points) -> None:
    """Set each row's gain, the root of its whole weight, from the last `measure`."""
    if solver.uses_likelihood:
        solver.likelihood.gains(solver.gain, solver.table, points.weight, points.n)
    else:
        copy(solver.gain, points.weight, points.n)
    if solver.loss != SQUARES:
        multiply(solver.gain, solver.root_weight, points.n)
