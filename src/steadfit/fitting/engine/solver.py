"""The one solver: Levenberg-Marquardt with bounds, for any model and any loss.

Linear parameters are never damped, and are solved for anew after a poor step. That makes the
iteration variable projection (Golub and Pereyra) with no second code path.
"""

import math

from steadfit.core.native import Floats, kernel, summing_kernel, vector_kernel
from steadfit.fitting.engine.losses import SQUARES, measure, weigh
from steadfit.fitting.engine.state import Points, Solver
from steadfit.noise.correlation import whiten
from steadfit.numerics.gram import gram_triangle, small_triangle
from steadfit.numerics.linear import copy, damped_solve, fill, multiply, triangulate

CONVERGED = 0
STALLED = 1  # no step gains anything, though the slope is not zero: a kink, or a valley without end
OUT_OF_STEPS = 2
NO_VALUE = 3  # the model is not finite at the start

# Tolerances: the share of the cost that a full Gauss-Newton step may still remove.
EXACT = 1e-18
ROUGH = 1e-7
MAX_STEPS = 1000

_ROUNDING = 1e-15
_PINNED = 1e20
_MOST_FULL_STEPS = 30


@vector_kernel
def _subtract(out: Floats, a: Floats, b: Floats, n: int) -> None:
    for i in range(n):
        out[i] = a[i] - b[i]


@kernel
def linearize(solver: Solver, points: Points, p: int, gain: Floats) -> None:
    """Factor the first p columns of the Jacobian with the residuals. Spoils both."""
    stride = solver.stride
    columns = solver.table[stride:]
    y, n, k, triangle, lengths = points.y, points.n, p + 1, solver.triangle, solver.lengths
    is_white = not solver.whitener.kind
    is_small = 0 < p <= 3 and is_white
    if is_small and small_triangle(columns, stride, n, p, y, solver.table, gain, triangle, lengths):
        return
    _subtract(columns[p * stride :], y, solver.table, n)
    work, solver.n_known = solver.work, min(solver.n_known, k)
    by_gram = is_white and not is_small
    if by_gram and gram_triangle(columns, stride, n, k, gain, triangle, lengths, work):
        return
    solver.n_known = min(solver.n_known, 1)
    for j in range(k):
        multiply(columns[j * stride :], gain, n)
    if not is_white:
        whiten(solver.whitener, columns, stride, k, points.rows, gain, n)
    triangulate(columns, stride, n, k, triangle, lengths, work)


@kernel
def _step_within_bounds(solver: Solver, p: int, params: Floats, trial: Floats) -> float:
    """Solve for a step with the damping that is set, and return the decrease that it predicts.

    The parameter that would meet its bound first is pinned there, and the rest solved again.
    """
    step = solver.step
    size = solver.lengths[p]
    for _ in range(p + 1):
        damped_solve(solver.triangle, p, solver.damping, solver.toward, step, solver.work)
        first = -1
        nearest = 1.0
        for j in range(p):
            if solver.damping[j] < _PINNED:
                move = step[j] * size / solver.lengths[j] if step[j] != 0.0 else 0.0
                free = params[j] + move
                longest = solver.longest_move[j]
                limited = params[j] + min(max(move, -longest), longest)
                trial[j] = min(max(limited, solver.lower[j]), solver.upper[j])
                if trial[j] != free and (trial[j] - params[j]) / move <= nearest:
                    nearest = (trial[j] - params[j]) / move
                    first = j
        if first < 0:
            break
        solver.damping[first] = _PINNED
        solver.toward[first] = nearest * step[first]
    predicted = 0.0
    for i in range(p):
        row = solver.triangle[i * (p + 1) :]
        change = 0.0
        for j in range(i, p):
            change += row[j] * step[j]
        predicted += change * (2.0 * row[p] - change)
    return predicted * size * size


@kernel
def project(solver: Solver, points: Points, params: Floats, gain: Floats) -> float:
    """Give the linear parameters their best values, and return the weighted sum of squares."""
    p = solver.n_linear
    # From zero, since old values that are far too large would cancel every digit.
    for j in range(p):
        solver.trial[solver.p + j] = params[j] = min(max(0.0, solver.lower[j]), solver.upper[j])
        solver.damping[j] = 0.0
    loss, uses_likelihood = solver.loss, solver.uses_likelihood
    solver.loss, solver.uses_likelihood = SQUARES, 0
    cost = measure(solver, points, params, p)
    solver.loss, solver.uses_likelihood = loss, uses_likelihood
    if p == 0 or cost == math.inf:
        return cost
    linearize(solver, points, p, gain)
    predicted = _step_within_bounds(solver, p, solver.trial[solver.p :], params)
    square = solver.lengths[p] * solver.lengths[p]
    left = solver.triangle[(p + 1) * (p + 1) - 1]
    return max(square - predicted, square * left * left)


@kernel
def _project_trial(solver: Solver, points: Points) -> None:
    """It keeps the linearization, from which a shorter step is taken if this one still fails."""
    k = solver.p + 1
    copy(solver.spare, solver.lengths, k)
    copy(solver.spare[k:], solver.triangle, k * k)
    project(solver, points, solver.trial, solver.gain)
    copy(solver.lengths, solver.spare, k)
    copy(solver.triangle, solver.spare[k:], k * k)


@kernel
def _propose(solver: Solver, params: Floats, damping: float) -> float:
    """Put the step for this damping into `trial`, and return the decrease that it predicts."""
    p = solver.p
    root = math.sqrt(damping)
    for j in range(p):
        solver.toward[j] = 0.0
        solver.damping[j] = min(1e15, root * solver.scaling[j] / solver.lengths[j]) if root else 0.0
        if solver.triangle[j * (p + 2)] == 0.0:  # it has no effect of its own but rounding
            solver.damping[j] = max(solver.damping[j], 1e-5)
        on_lower = params[j] <= solver.lower[j]
        on_upper = params[j] >= solver.upper[j]
        if on_lower or on_upper:
            downhill = 0.0
            for i in range(j + 1):
                downhill += solver.triangle[i * (p + 1) + j] * solver.triangle[i * (p + 1) + p]
            if (on_lower and downhill <= 0.0) or (on_upper and downhill >= 0.0):
                solver.damping[j] = _PINNED
                solver.trial[j] = params[j]
    return _step_within_bounds(solver, p, params, solver.trial)


@kernel
def _update_scaling(solver: Solver, first: int) -> None:
    """Scale each damped parameter by the part of its column that the linear ones do not explain.

    The scale may only halve at each step, which keeps a parameter from running off to where it
    has no effect.
    """
    p = solver.p
    for j in range(first, p):
        square = 0.0
        for i in range(first, j + 1):
            square += solver.triangle[i * (p + 1) + j] * solver.triangle[i * (p + 1) + j]
        size = math.sqrt(square) * solver.lengths[j] * solver.slack[j]
        solver.scaling[j] = max(size, 0.5 * solver.scaling[j])


@summing_kernel
def signal_squares(solver: Solver, points: Points) -> float:
    """The weighted sum of y^2, against which rounding is judged."""
    y, weight, total = points.y, points.weight, 0.0
    for i in range(points.n):
        signal = y[i] * weight[i]
        total += signal * signal
    return total


@kernel
def solve(solver: Solver, points: Points, params: Floats, tolerance: float, steps: int) -> float:
    """Improve `params` in place and return their cost. `triangle` is left at the solution."""
    p = solver.p
    n_linear = 0 if solver.uses_likelihood else solver.n_linear
    rounding = _ROUNDING * math.sqrt(signal_squares(solver, points))
    cost = measure(solver, points, params, p)
    solver.stop = NO_VALUE
    if cost == math.inf:
        return cost
    fill(solver.scaling, 0.0, p)
    damping = 1e-3
    last_decrease = math.inf
    idle = 0
    for taken in range(steps + 1):
        weigh(solver, points)
        linearize(solver, points, p, solver.gain)
        decrease = _propose(solver, params, 0.0)
        # Below this the cost cannot rank two points, and only a shrinking decrease shows progress.
        cost_error = rounding * (2.0 * math.sqrt(cost) + rounding)
        solver.stop = CONVERGED
        if decrease <= tolerance * cost or 0.9 * last_decrease <= decrease <= cost_error:
            break
        solver.stop = STALLED if idle >= 4 else OUT_OF_STEPS
        if idle >= 4 or taken == steps:
            break
        last_decrease = decrease
        _update_scaling(solver, n_linear)
        growth = 2.0
        while True:
            predicted = _propose(solver, params, damping)
            new_cost = measure(solver, points, solver.trial, p)
            if decrease <= cost_error and new_cost <= cost + cost_error:
                break
            if 0 < n_linear < p and not cost - new_cost > 0.5 * predicted:
                _project_trial(solver, points)
                new_cost = measure(solver, points, solver.trial, p)
            if new_cost < cost:
                ratio = 2.0 * (cost - new_cost) / predicted - 1.0
                damping *= min(max(0.1, 1.0 - ratio * ratio * ratio), 2.0)
                is_negligible = cost - new_cost <= max(tolerance, 1e-13) * cost
                idle = idle + 1 if is_negligible and decrease > 1e3 * cost_error else 0
                break
            damping = max(damping, 1e-9) * growth
            growth *= 2.0
            if damping > 1e15 or 0.0 <= predicted <= cost_error:
                solver.stop = CONVERGED if decrease <= 1e-9 * cost + 1e4 * cost_error else STALLED
                return cost
        copy(params, solver.trial, p)
        cost = new_cost
    return cost


@kernel
def solve_from_near(
    solver: Solver, points: Points, params: Floats, tolerance: float, steps: int
) -> float:
    """As `solve`, but with full steps for as long as they do as predicted, at a third the cost.

    The first step, which often overshoots, may be halved. The last is not evaluated.
    """
    p, trial, step = solver.p, solver.trial, solver.step
    cost = measure(solver, points, params, p)
    for taken in range(min(steps, _MOST_FULL_STEPS) if cost < math.inf else 0):
        weigh(solver, points)
        linearize(solver, points, p, solver.gain)
        size, predicted, is_inside = solver.lengths[p], 0.0, 1
        for back in range(p):
            i = p - 1 - back
            row = solver.triangle[i * (p + 1) :]
            rest = row[p]
            predicted += rest * rest
            for j in range(i + 1, p):
                rest -= row[j] * step[j]
            step[i] = rest / row[i]
            move = step[i] * size / solver.lengths[i]
            trial[i] = params[i] + move
            is_short = abs(move) < solver.longest_move[i]
            if not (is_short and solver.lower[i] <= trial[i] <= solver.upper[i]):
                is_inside = 0
        predicted *= size * size
        if not is_inside:
            break
        if predicted <= tolerance * cost:
            copy(params, trial, p)
            solver.stop = CONVERGED
            return cost - predicted
        new_cost = measure(solver, points, trial, p)
        if taken == 0 and not cost - new_cost > 0.25 * predicted:
            for j in range(p):
                trial[j] = 0.5 * (params[j] + trial[j])
            new_cost = measure(solver, points, trial, p)
        if not cost - new_cost > 0.25 * predicted:
            break
        copy(params, trial, p)
        cost = new_cost
    return solve(solver, points, params, tolerance, steps)
