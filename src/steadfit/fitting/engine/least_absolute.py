"""Least absolute deviations at their exact optimum.

Reweighting gets near it and then crawls. So the end is a series of linear problems, each solved
exactly by exchanging vertices (as Barrodale and Roberts do) within a trust region.
"""

import math

from steadfit.core.native import (
    Floats,
    Ints,
    Struct,
    bits_float,
    float_bits,
    kernel,
    summing_kernel,
    vector_kernel,
)
from steadfit.fitting.engine.losses import SMOOTH_ABSOLUTE, SQUARES, measure, weigh
from steadfit.fitting.engine.solver import CONVERGED, NO_VALUE, OUT_OF_STEPS, signal_squares, solve
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy, dot, fill, multiply, subtract_multiple
from steadfit.numerics.order import random_share

_FREE = -1
_STEEP = 0.3  # a slope of the cost along an edge, which no bend of the model turns downhill
_MOST_PROBES = 3  # as many as `spare` holds


class Vertex(Struct):
    """A linear problem in exchange form. Rows: the n points, then the p parameters."""

    stride: int
    edges: Floats  # for each edge, how fast each row changes along it
    gap: Floats  # each point's residual; then minus each parameter's move
    signs: Floats
    reach: Floats  # how far along an edge each residual changes its sign
    held: Ints  # for each edge, the row that it would release
    least: Floats  # the limits of each parameter's move
    most: Floats


@kernel
def _steepest_edge(vertex: Vertex, n: int, p: int) -> int:
    """The edge along which the cost falls fastest, turned to point downhill; or -1 if none."""
    signs, gap = vertex.signs, vertex.gap
    for i in range(n):
        signs[i] = math.copysign(1.0, gap[i])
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
        fall /= math.sqrt(dot(edge, edge, n)) if fall > 0.0 else 1.0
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
    signs, reach = vertex.signs, vertex.reach
    for i in range(n):
        reach[i] = gap[i] / edge[i] if signs[i] * edge[i] > 0.0 else math.inf
    while fall > 0.0:
        crossed, nearest = -1, distance
        for i in range(n):
            if reach[i] < nearest:
                crossed, nearest = i, reach[i]
        if crossed < 0:
            break
        reach[crossed] = math.inf
        fall -= 2.0 * abs(edge[crossed])
        if fall <= 0.0:
            row, distance, limit = crossed, nearest, 0.0
    if row >= 0:
        subtract_multiple(gap, distance, edge, n + p)
        gap[row] = -limit
    return row


@vector_kernel
def _exchange(vertex: Vertex, n: int, p: int, k: int, row: int) -> None:
    """Edge k comes to hold this row."""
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
def _solve_linear(vertex: Vertex, n: int, p: int) -> None:
    for _ in range(50 * p + 50):
        k = _steepest_edge(vertex, n, p)
        row = _walk(vertex, n, p, k) if k >= 0 else -1
        if row < 0:
            return
        _exchange(vertex, n, p, k, row)


@summing_kernel
def absolute_cost(job: Job, params: Floats, n_slopes: int) -> float:
    solver = job.solver
    solver.loss = SQUARES
    if measure(solver, job.points, params, n_slopes) == math.inf:
        return math.inf
    total = 0.0
    for i in range(job.points.n):
        total += abs(solver.residual[i])
    return total


@vector_kernel
def _linearize(job: Job, vertex: Vertex, params: Floats, radius: float, jitter: float) -> float:
    """Moves are in units of each column's largest entry. `radius` limits the nonlinear ones."""
    solver, n, p = job.solver, job.points.n, job.solver.p
    cost = absolute_cost(job, params, p)
    weigh(solver, job.points)
    copy(vertex.gap, solver.residual, n)
    for i in range(n if jitter else 0):
        # Ties between residuals would let the exchanges go round in a circle.
        vertex.gap[i] += jitter * (random_share(0, i) - 0.5)
    for j in range(p):
        edge = vertex.edges[j * vertex.stride :]
        copy(edge, solver.table[(1 + j) * solver.stride :], n)
        multiply(edge, solver.gain, n)
        largest = 0
        for i in range(n):
            largest = max(largest, float_bits(max(0.0, abs(edge[i]))))
        length = bits_float(largest)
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
    return cost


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


@kernel
def _resume(vertex: Vertex, n: int, p: int, rows: Ints) -> int:
    """Solve a new linear problem from the vertex that holds these rows. Gives 0 if none does."""
    for row in range(p):
        k, most = -1, 1e-9
        for j in range(p):
            if vertex.held[j] == _FREE and abs(vertex.edges[j * vertex.stride + rows[row]]) > most:
                k, most = j, abs(vertex.edges[j * vertex.stride + rows[row]])
        if k < 0:
            return 0
        _exchange(vertex, n, p, k, rows[row])
        edge = vertex.edges[k * vertex.stride :]
        subtract_multiple(vertex.gap, vertex.gap[rows[row]], edge, n + p)
    _solve_linear(vertex, n, p)
    return 1


@kernel
def _has_no_neighbour(job: Job, vertex: Vertex, params: Floats, rows: Ints) -> int:
    """Whether the vertex is the only minimum around. Along an edge that is nearly level, the bend
    of the model can make another, so from the far end of each the steps must lead back."""
    n, p, count = job.points.n, job.solver.p, 0
    _steepest_edge(vertex, n, p)  # for the signs
    for k in range(p):
        edge = vertex.edges[k * vertex.stride :]
        pull, length = dot(vertex.signs, edge, n), math.inf
        if abs(pull) < 1.0 - _STEEP:
            continue
        for i in range(n):
            if 2.0 * vertex.signs[i] * edge[i] * pull > _STEEP:
                length = min(length, abs(vertex.gap[i] / edge[i]))
        if count == _MOST_PROBES or length == math.inf or abs(pull) > 1.0 - 1e-6:
            return 0
        for j in range(p):
            move = math.copysign(length, pull) * edge[n + j] / job.solver.lengths[j]
            job.spare[count * p + j] = params[j] + move
        count += 1
    for probe in range(count):
        cost = _linearize(job, vertex, job.spare[probe * p :], math.inf, 0.0)
        if not (cost < math.inf and _resume(vertex, n, p, rows)):
            return 0
        same = 0
        for k in range(p * p):
            same += vertex.held[k // p] == rows[k % p]
        if same < p:
            return 0
    return 1


@kernel
def lone_vertex(job: Job, vertex: Vertex, params: Floats) -> float:
    """As `fit_least_absolute`, by whole linear steps from a start that is near.

    Unless they end on a vertex with no other minimum near, `params` stay and it gives infinity.
    """
    solver, n, p, trial, rows = job.solver, job.points.n, job.solver.p, job.probe, job.order
    copy(trial, params, p)
    cost = first = _linearize(job, vertex, trial, math.inf, 0.0)
    if not 0.0 < cost < math.inf:
        return math.inf
    _solve_linear(vertex, n, p)
    for _ in range(8):
        longest = 0.0
        for j in range(p):
            rows[j], longest = vertex.held[j], max(longest, abs(vertex.gap[n + j]))
            trial[j] -= vertex.gap[n + j] / solver.lengths[j]
            if not (_FREE < rows[j] < n and solver.lower[j] < trial[j] < solver.upper[j]):
                return math.inf
        if longest * n < 1e-4 * cost:  # the next step would be about its square
            if not (cost <= first and _has_no_neighbour(job, vertex, trial, rows)):
                break
            copy(params, trial, p)
            solver.stop = CONVERGED
            return cost
        cost = _linearize(job, vertex, trial, math.inf, 0.0)
        if not (cost < 2.0 * first and _resume(vertex, n, p, rows)):
            break
    return math.inf
