"""Least squares from nothing, from some starting values, or from all of them."""

import math

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.losses import SQUARES, measure
from steadfit.fitting.engine.search import find_minima, is_structured, remember, search_further
from steadfit.fitting.engine.solver import (
    CONVERGED,
    EXACT,
    MAX_STEPS,
    NO_VALUE,
    OUT_OF_STEPS,
    project,
    solve,
)
from steadfit.fitting.engine.state import Job, Points, take, take_all
from steadfit.numerics.linear import copy, fill
from steadfit.numerics.order import random_share, select

SAMPLE_SIZE = 2048
_WELL_DETERMINED = 1e-7


@kernel
def draw_sample(job: Job, size: int, threshold: float) -> None:
    """One random point from each of `size` stretches, and those whose `sizes` pass a threshold.

    Even thinning would alias a wave.
    """
    n = job.points.n
    if n <= size:
        take_all(job.sample, job.points)
        return
    for i in range(n):
        job.marks[i] = job.sizes[i] > threshold
    for k in range(size):
        job.marks[int((k + random_share(job.search.seed, k)) * n / size)] = 1
    take(job.sample, job.points, job.marks)


@kernel
def is_proper_minimum(job: Job, params: Floats) -> int:
    """Whether the last solve ended where each parameter has an effect of its own on the curve."""
    solver = job.solver
    unfelt = 1e-4 * solver.lengths[solver.p] / math.sqrt(job.points.n)
    for j in range(solver.p):
        own_effect = solver.triangle[j * (solver.p + 2)]
        if own_effect < _WELL_DETERMINED:
            return 0
        if j >= solver.n_linear and 0.0 < own_effect * solver.lengths[j] * abs(params[j]) < unfelt:
            return 0
    return solver.stop == CONVERGED


@kernel
def _search_and_polish(job: Job, params: Floats) -> float:
    """Search the sample, and finish the best of its minima on all points."""
    solver, search = job.solver, job.search
    width = solver.p + 1
    find_minima(search, job.sample)
    search_further(search, job.sample)
    has_true_costs = job.sample.n == job.points.n and not solver.uses_likelihood
    best, stop = math.inf, NO_VALUE
    for k in range(search.n_minima):
        minimum = search.minima[k * width :]
        margin = 1.01 if has_true_costs and stop != OUT_OF_STEPS else 1.3
        if best < math.inf and minimum[0] > margin * search.minima[0]:
            break
        copy(job.probe, minimum[1:], solver.p)
        make_feasible(job, job.probe)
        cost = solve(solver, job.points, job.probe, EXACT, MAX_STEPS)
        if cost < best:
            best, stop = cost, solver.stop
            copy(params, job.probe, solver.p)
    solver.stop = stop
    return best


@kernel
def _look_closer(job: Job, params: Floats, cost: float) -> float:
    """A sample can miss a narrow peak, so search again with the points that fit worst."""
    solver, n = job.solver, job.points.n
    measure(solver, job.points, params, 0)
    if not is_structured(solver.residual, n):
        return cost
    for i in range(n):
        solver.scratch[i] = job.sizes[i] = solver.residual[i] * solver.residual[abs(i - 1)]
    draw_sample(job, SAMPLE_SIZE >> 1, select(solver.scratch, n, n - (SAMPLE_SIZE >> 2)))
    stop = solver.stop
    closer = job.spare[solver.p :]
    new_cost = _search_and_polish(job, closer)
    draw_sample(job, SAMPLE_SIZE, math.inf)
    if new_cost < cost:
        copy(params, closer, solver.p)
        return new_cost
    solver.stop = stop
    return cost


@kernel
def make_feasible(job: Job, params: Floats) -> None:
    """Refit the linear parameters with ever more weight where the mean is impossible."""
    solver, points, part = job.solver, job.points, job.part
    if not solver.uses_likelihood:
        return
    take_all(part, points)
    own = solver.likelihood
    own.move_inside(part.y, points.weight, points.n)
    for _ in range(12):
        if measure(solver, points, params, 0) < math.inf:
            return
        for i in range(points.n):
            part.weight[i] *= 1.0 if own.least_mean < solver.table[i] < own.most_mean else 2.0
        solver.uses_likelihood = 0
        solve(solver, part, params, 1e-4, 10)
        solver.uses_likelihood = 1


@kernel
def complete_start(job: Job, points: Points) -> int:
    """Solve for the linear parameters if `params` lacks any. Gives 0 if the model has no value."""
    solver, params, missing = job.solver, job.params, 0
    for j in range(solver.n_linear):
        missing += params[j] != params[j]
    if missing and not project(solver, points, params, points.weight) < math.inf:
        return 0
    make_feasible(job, params)
    return 1


@kernel
def fit_least_squares(job: Job) -> None:
    """A start that leads to a proper minimum is honoured, and the search only lists its rivals."""
    solver, search, p = job.solver, job.search, job.solver.p
    solver.loss = SQUARES
    job.start_replaced = job.n_rivals = 0
    job.cost = math.inf
    draw_sample(job, SAMPLE_SIZE, math.inf)
    proper = 0
    # Starts of linear parameters count for little, since those can be solved for.
    started = 0
    for j in range(solver.n_linear, p):
        started += search.pinned[j] == search.pinned[j]
    has_all_starts = started > 0 and started == p - solver.n_linear
    if has_all_starts:
        copy(job.params, search.pinned, p)
        complete_start(job, job.points)
        job.cost = solve(solver, job.points, job.params, EXACT, MAX_STEPS)
    elif started:
        job.cost = _search_and_polish(job, job.params)
        if job.cost < math.inf:
            solve(solver, job.points, job.params, EXACT, 0)
    stop = solver.stop
    if job.cost < math.inf:
        proper = is_proper_minimum(job, job.params)
        # Where the residuals are like noise, no search would gain.
        convincing = job.points.n >= 10 * p and not is_structured(solver.residual, job.points.n)
        if proper and convincing:
            return

    starts = job.spare[2 * p :]
    copy(starts, search.pinned, p)
    fill(search.pinned, math.nan, p)
    found = job.spare
    cost = _search_and_polish(job, found)
    if cost == math.inf and solver.uses_likelihood:
        # Squares can be least for a step, which gives some reading no chance and has no slope.
        solver.likelihood.move_inside(job.sample.y, job.sample.weight, job.sample.n)
        cost = _search_and_polish(job, found)
        draw_sample(job, SAMPLE_SIZE, math.inf)
    if job.sample.n < job.points.n and cost < math.inf and not search.n_given:
        cost = _look_closer(job, found, cost)
    found_stop = solver.stop
    copy(search.pinned, starts, p)
    if cost < math.inf and job.sample.n == job.points.n and not solver.uses_likelihood:
        remember(search, cost, found)
    job.n_rivals = search.n_minima
    copy(job.rivals, search.minima, search.n_minima * (p + 1))
    if has_all_starts and cost < (1.0 - 1e-6) * job.cost:
        # Projection takes long strides, which can leave the start's valley. Try short ones too.
        n_linear, solver.n_linear = solver.n_linear, 0
        copy(job.probe, search.pinned, p)
        second_cost = solve(solver, job.points, job.probe, EXACT, MAX_STEPS)
        solver.n_linear = n_linear
        if second_cost < job.cost and is_proper_minimum(job, job.probe):
            proper, stop, job.cost = 1, solver.stop, second_cost
            copy(job.params, job.probe, p)
    if not proper and cost < (1.0 - 1e-9) * job.cost:
        job.cost = cost
        job.start_replaced = started > 0
        copy(job.params, found, p)
        stop = found_stop
    solver.stop = stop
