"""Least absolute deviations at their exact optimum.

Reweighting gets near it and then crawls. So the end is a series of linear problems, each solved
exactly by exchanging vertices (as Barrodale and Roberts do) within a trust region.
"""

import math

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.fitting.engine.losses import SMOOTH_ABSOLUTE, SQUARES, measure, weigh
from steadfit.fitting.engine.solver import CONVERGED, NO_VALUE, OUT_OF_STEPS, signal_squares, solve
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy, dot, fill, multiply, subtract_multiple
from steadfit.numerics.order import random_share

_FREE = -1


class Vertex(Struct):
    """A linear problem in exchange form. Rows: the n points, then the p parameters."""

    stride: int
    edges: Floats  # for each edge, how fast each row changes along it
    gap: Floats  # each point's residual; then minus each parameter's move
    signs: Floats
    held: Ints  # for each edge, the row that it would release
    least: Floats  # the limits of each parameter's move
    most: Floats


@kernel
def _steepest_edge(vertex: Vertex, n: int, p: int) -> int:
    """The edge along which the cost falls fastest, turned to point downhill; or -1 if none."""
    for i in range(n):
        vertex.signs[i] = math.copysign(1.0, vertex.gap[i])
    for k in range(p):
        if _FREE < vertex.held[k] < n:
            vertex.signs[vertex.held[k]] = 0.0
    best, steepest, direction = -1, 1e-10, 1.0
    for k in range(p):
        edge = vertex.edges[k * vertex.stride :]
        row = vertex.held[k]
        pull = dot(vertex.signs, edge, n)
        fall = abs(pull) - (_FREE < row < n)
        if row >= n:
            # A parameter on a limit may only move back inside.
            j = row - n
            rises = pull * edge[row] > 0.0
            room = vertex.most[j] + vertex.gap[row] if rises else -vertex.gap[row] - vertex.least[j]
            fall = fall if room > 0.0 else 0.0
        fall /= math.sqrt(dot(edge, edge, n))
        if fall > steepest:
            best, steepest, direction = k, fall, pull
    if best >= 0 and direction < 0.0:
        edge = vertex.edges[best * vertex.stride :]
        for i in range(n + p):
            edge[i] = -edge[i]
    return best


@kernel
def _walk(vertex: Vertex, n: int, p: int, k: int) -> int:
    """Go along edge k until the cost stops falling or a limit is met. Returns the row reached."""
    edge = vertex.edges[k * vertex.stride :]
    gap = vertex.gap
    fall = dot(vertex.signs, edge, n) - (_FREE < vertex.held[k] < n)
    row, distance, limit = -1, math.inf, 0.0
    for j in range(p):
        own_limit = vertex.most[j] if edge[n + j] > 0.0 else vertex.least[j]
        if edge[n + j] != 0.0 and (own_limit + gap[n + j]) / edge[n + j] < distance:
            row, distance, limit = n + j, (own_limit + gap[n + j]) / edge[n + j], own_limit
    while fall > 0.0:
        crossed, nearest = -1, distance
        for i in range(n):
            if vertex.signs[i] * edge[i] > 0.0 and gap[i] / edge[i] < nearest:
                crossed, nearest = i, gap[i] / edge[i]
        if crossed < 0:
            break
        vertex.signs[crossed] = 0.0
        fall -= 2.0 * abs(edge[crossed])
        if fall <= 0.0:
            row, distance, limit = crossed, nearest, 0.0
    if row >= 0:
        subtract_multiple(gap, distance, edge, n + p)
        gap[row] = -limit
    return row


@kernel
def _solve_linear(vertex: Vertex, n: int, p: int) -> None:
    for _ in range(50 * p + 50):
        k = _steepest_edge(vertex, n, p)
        row = _walk(vertex, n, p, k) if k >= 0 else -1
        if row < 0:
            return
        edge = vertex.edges[k * vertex.stride :]
        pivot = edge[row]
        for i in range(n + p):
            edge[i] /= pivot
        for other in range(p):
            if other != k:
                column = vertex.edges[other * vertex.stride :]
                subtract_multiple(column, column[row], edge, n + p)
        vertex.held[k] = row


@kernel
def absolute_cost(job: Job, params: Floats, n_slopes: int) -> float:
    solver = job.solver
    solver.loss = SQUARES
    if measure(solver, job.points, params, n_slopes) == math.inf:
        return math.inf
    total = 0.0
    for i in range(job.points.n):
        total += abs(solver.residual[i])
    return total


@kernel
def _linearize(job: Job, vertex: Vertex, params: Floats, radius: float, jitter: float) -> None:
    """Moves are in units of each column's largest entry. `radius` limits the nonlinear ones."""
    solver, n, p = job.solver, job.points.n, job.solver.p
    absolute_cost(job, params, p)
    weigh(solver, job.points)
    for i in range(n):
        # Ties between residuals would let the exchanges go round in a circle.
        vertex.gap[i] = solver.residual[i] + jitter * (random_share(0, i) - 0.5)
    for j in range(p):
        edge = vertex.edges[j * vertex.stride :]
        copy(edge, solver.table[(1 + j) * solver.stride :], n)
        multiply(edge, solver.gain, n)
        length = 0.0
        for i in range(n):
            length = max(length, abs(edge[i]))
        usable = 0.0 < length < math.inf
        length = length if usable else 1.0
        for i in range(n):
            edge[i] = edge[i] / length if usable else 0.0
        fill(edge[n:], 0.0, p)
        edge[n + j] = 1.0
        solver.lengths[j] = length
        vertex.gap[n + j] = 0.0
        vertex.held[j] = _FREE
        reach = math.inf if j < solver.n_linear and not solver.uses_likelihood else radius
        vertex.least[j] = max(-reach, (solver.lower[j] - params[j]) * length)
        vertex.most[j] = min(reach, (solver.upper[j] - params[j]) * length)


@kernel
def _step(job: Job, vertex: Vertex, params: Floats, radius: float, cost: float) -> float:
    """Put the linear problem's optimum into `trial`, and return the longest limited move."""
    solver, n = job.solver, job.points.n
    _linearize(job, vertex, params, radius, 1e-14 * cost / n)
    _solve_linear(vertex, n, solver.p)
    longest = 0.0
    for j in range(solver.p):
        moved = params[j] - vertex.gap[n + j] / solver.lengths[j]
        solver.trial[j] = min(max(moved, solver.lower[j]), solver.upper[j])
        if j >= solver.n_linear or solver.uses_likelihood:
            longest = max(longest, abs(vertex.gap[n + j]))
    return longest


@kernel
def fit_least_absolute(job: Job, vertex: Vertex, params: Floats) -> float:
    """Improve `params` in place, and return the sum of absolute residuals."""
    solver, n, p = job.solver, job.points.n, job.solver.p
    cost = absolute_cost(job, params, 0)
    solver.stop = NO_VALUE if cost == math.inf else CONVERGED
    if not 0.0 < cost < math.inf:
        return cost
    solver.loss = SMOOTH_ABSOLUTE
    solver.level = 0.3 * cost / n
    for _ in range(5):
        solve(solver, job.points, params, 1e-7, 60)
        solver.level *= 0.1
    cost = absolute_cost(job, params, 0)
    radius = cost / n
    rounding = 1e-16 * math.sqrt(n * signal_squares(solver, job.points))
    solver.stop = CONVERGED
    for _ in range(500):
        longest = _step(job, vertex, params, radius, cost)
        predicted = cost
        for i in range(n):
            predicted -= abs(vertex.gap[i])
        gain = cost - absolute_cost(job, solver.trial, 0)
        if -math.inf < gain < 0.5 * predicted and solver.n_linear:
            # A curved valley: settle the linear parameters alone before judging the step.
            _step(job, vertex, solver.trial, 0.0, cost)
            gain = cost - absolute_cost(job, solver.trial, 0)
        if gain > 0.0:
            cost -= gain
            copy(params, solver.trial, p)
        if not predicted > 1e-13 * cost + rounding:
            return cost
        radius = max(radius, 3.0 * longest) if gain > 0.5 * predicted else 0.3 * longest
    # Where fewer than p residuals vanish, the last digits come slowly and do not matter.
    solver.stop = OUT_OF_STEPS if predicted > 1e-7 * cost else CONVERGED
    return cost
