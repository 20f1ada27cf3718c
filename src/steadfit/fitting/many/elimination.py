"""Each curve's own parameters, solved for and eliminated, for given values of the shared ones."""

import math

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.fitting.engine.losses import SQUARES, measure, weigh
from steadfit.fitting.engine.solver import project, solve
from steadfit.fitting.engine.state import Points, Solver
from steadfit.numerics.linear import copy, multiply, subtract_multiple, triangulate


class Stack(Struct):
    """All curves, one after another."""

    solver: Solver
    points: Points
    count: int
    starts: Ints
    y: Floats
    weight: Floats
    cutoffs: Floats
    fitted: Floats
    residual: Floats
    gain: Floats
    order: Ints  # the parameters, each curve's own first
    n_own: int
    is_linear: int  # in all its own parameters
    lower: Floats  # a row for each curve
    upper: Floats
    columns: Floats


@kernel
def _load(stack: Stack, c: int, params: Floats) -> None:
    solver, points, first = stack.solver, stack.points, stack.starts[c]
    points.n = n = stack.starts[c + 1] - first
    for i in range(n):
        points.rows[i] = first + i
    copy(points.y, stack.y[first:], n)
    copy(points.weight, stack.weight[first:], n)
    copy(solver.cutoffs, stack.cutoffs[first:], n)
    for place in range(solver.p):
        j = stack.order[place]
        solver.lower[j] = stack.lower[c * solver.p + j] if place < stack.n_own else params[j]
        solver.upper[j] = stack.upper[c * solver.p + j] if place < stack.n_own else params[j]


@kernel
def _factor(stack: Stack, params: Floats, is_for_errors: int, out: Floats) -> None:
    """R of the Jacobian and the residuals, whose last rows are the Schur complement's root."""
    solver, n, k = stack.solver, stack.points.n, stack.solver.p + 1
    for place in range(k):
        column = stack.columns[place * solver.stride :]
        if place == solver.p:
            copy(column, stack.points.y, n)
            subtract_multiple(column, 1.0, solver.table, n)
        else:
            j = stack.order[place]
            copy(column, solver.table[(1 + j) * solver.stride :], n)
            is_free = solver.lower[j] < params[j] < solver.upper[j]
            if place < stack.n_own and not (is_free or is_for_errors):
                subtract_multiple(column, 1.0, column, n)
        multiply(column, solver.gain, n)
    triangulate(stack.columns, solver.stride, n, k, out, solver.lengths, solver.work)
    for i in range(k):
        for j in range(k):
            out[i * k + j] *= solver.lengths[j]


@kernel
def settle(stack: Stack, values: Floats, steps: int, costs: Floats, triangles: Floats) -> None:
    """With 0 `steps` nothing moves, and the triangles are those for the errors."""
    solver, points, p = stack.solver, stack.points, stack.solver.p
    for c in range(stack.count):
        params, first = values[c * p :], stack.starts[c]
        _load(stack, c, params)
        if steps and stack.n_own:
            is_plain = solver.loss == SQUARES and not solver.uses_likelihood
            if is_plain:
                project(solver, points, params, points.weight)
            if not (is_plain and stack.is_linear):
                solve(solver, points, params, 1e-12, steps)
        costs[c] = measure(solver, points, params, p)
        if costs[c] < math.inf:
            weigh(solver, points)
            copy(stack.fitted[first:], solver.table, points.n)
            copy(stack.residual[first:], solver.residual, points.n)
            copy(stack.gain[first:], solver.gain, points.n)
            _factor(stack, params, steps == 0, triangles[c * (p + 1) * (p + 1) :])
