"""A start that up to half of the points cannot spoil, and the scale of the noise around it.

Candidates come from least squares, from a search on median-filtered data, from the points on one
side of the curve, and from small random subsets. Least trimmed squares gives the scale. The
biweight at that scale then chooses, because the trimmed criterion prefers to ignore a narrow peak.
"""

import math

from steadfit.core.native import Floats, kernel, summing_kernel
from steadfit.fitting.engine.losses import BIWEIGHT, SQUARES, TRIMMED, measure
from steadfit.fitting.engine.search import find_minima, screen_afresh
from steadfit.fitting.engine.solver import project, solve, solve_from_near
from steadfit.fitting.engine.state import Job, Points, take, take_all
from steadfit.numerics.linear import copy
from steadfit.numerics.order import random_share, select

BIWEIGHT_CUTOFF = 4.685  # in standard deviations: 95% efficient on Gaussian noise
MAX_CANDIDATES = 136
_SUBSETS = 40  # for each nonlinear parameter
_LOOSE = 1e-3


@kernel
def half_count(n: int, p: int) -> int:
    """The number of points to keep that gives the highest breakdown point."""
    return (n + p + 1) >> 1


@kernel
def _add(job: Job, params: Floats) -> None:
    p, outliers = job.solver.p, job.outliers
    copy(outliers.candidates[outliers.n_candidates * (p + 1) + 1 :], params, p)
    outliers.n_candidates += 1


@kernel
def _search_part(job: Job) -> None:
    """Add the two best minima of `part`."""
    solver, search = job.solver, job.search
    find_minima(search, job.part)
    for k in range(min(search.n_minima, 2)):
        _add(job, search.minima[k * (solver.p + 1) + 1 :])


@kernel
def _add_despiked(job: Job) -> None:
    sample, n, window = job.sample, job.sample.n, job.solver.scratch
    take_all(job.part, sample)
    half = 1 if n < 25 else (2 if n < 60 else 3)
    for i in range(n):
        reach = max(1, min(half, min(i, n - 1 - i)))
        first = min(max(i - reach, 0), n - 1 - 2 * reach)
        copy(window, sample.y[first:], 2 * reach + 1)
        job.part.y[i] = select(window, 2 * reach + 1, reach)
    _search_part(job)


@kernel
def fit_one_side(job: Job, sample: Points, start: Floats, side: float) -> None:
    """Spikes often all point one way, so fit the points on the other side, into `probe`."""
    solver, marks = job.solver, job.marks
    residual, scratch = solver.residual, solver.scratch
    copy(job.probe, start, solver.p)
    for _ in range(3):
        if measure(solver, sample, job.probe, 0) == math.inf:
            return
        for i in range(sample.n):
            scratch[i] = side * residual[i]
        limit = select(scratch, sample.n, half_count(sample.n, job.outliers.model_dof) - 1)
        for i in range(sample.n):
            marks[i] = side * residual[i] <= limit
        take(job.part, sample, job.marks)
        solve_from_near(solver, job.part, job.probe, 10 * _LOOSE, 4)


@kernel
def _add_subset(job: Job, turn: int) -> None:
    """Fit a few random points: from least squares, from the best so far, or from new draws."""
    solver, n = job.solver, job.sample.n
    seed = job.search.seed + turn + 1
    afresh = turn % 3 == 2 and solver.n_linear < solver.p
    size = solver.p + (turn & 1) + afresh
    for i in range(n):
        job.marks[i] = 0
    # Floyd's method for a subset without repeats.
    for top in range(n - size, n):
        i = int((top + 1) * random_share(seed, top))
        job.marks[top if job.marks[i] else i] = 1
    take(job.part, job.sample, job.marks)
    if afresh and screen_afresh(job.search, job.part, seed) < math.inf:
        copy(job.probe, job.search.chosen, solver.p)
    else:
        copy(job.probe, job.params if turn % 3 else job.outliers.least_squares, solver.p)
        project(solver, job.part, job.probe, job.part.weight)
    solve(solver, job.part, job.probe, _LOOSE, 4)
    _add(job, job.probe)


@kernel
def _refine_best(job: Job, count: int, steps: int) -> float:
    """Rank candidates by the solver's loss and refine a few. The best goes to `params`."""
    solver, candidates, width = job.solver, job.outliers.candidates, job.solver.p + 1
    for k in range(job.outliers.n_candidates):
        candidates[k * width] = measure(solver, job.sample, candidates[k * width + 1 :], 0)
    best = math.inf
    for _ in range(count):
        next_best = 0
        for k in range(job.outliers.n_candidates):
            if candidates[k * width] < candidates[next_best * width]:
                next_best = k
        candidate = candidates[next_best * width :]
        if candidate[0] == math.inf:
            break
        candidate[0] = math.inf
        cost = solve(solver, job.sample, candidate[1:], _LOOSE, steps)
        if cost < best:
            best = cost
            copy(job.params, candidate[1:], solver.p)
    return best


@summing_kernel
def mark_core(job: Job, points: Points) -> float:
    """Mark in `kept` the points near the curve of `params`, and return their scale.

    It begins with the nearest half, and adds those within three times the scale until it settles.
    """
    solver, outliers = job.solver, job.outliers
    solver.loss = TRIMMED
    solver.keep = half_count(points.n, outliers.model_dof)
    measure(solver, points, job.params, 0)
    limit, residual, kept, count = solver.level, solver.residual, outliers.kept, 0
    while True:
        before, count, squares = count, 0, 0.0
        for i in range(points.n):
            square = residual[i] * residual[i]
            kept[i] = square <= limit
            count += square <= limit
            squares += square if square <= limit else 0.0
        dof = max(count - outliers.model_dof, 1)
        scale = max(math.sqrt(squares / dof), outliers.resolution / 3.0)
        if count <= before:
            return scale
        limit = max(limit, 9.0 * scale * scale)


@kernel
def _choose_by_biweight(job: Job) -> None:
    solver = job.solver
    level = BIWEIGHT_CUTOFF * mark_core(job, job.sample)
    # Least squares, released gradually, keeps features that every subset and filter has lost.
    solver.loss = BIWEIGHT
    copy(job.probe, job.outliers.least_squares, solver.p)
    solver.level = 9.0 * level
    for _ in range(3):
        solve(solver, job.sample, job.probe, _LOOSE, 4)
        solver.level /= 3.0
    _add(job, job.probe)
    solver.level = level
    _refine_best(job, 3, 10)


@kernel
def _prefer_least_squares(job: Job) -> None:
    """To the start in `params`, if the biweight of all points does."""
    solver, plain = job.solver, job.outliers.least_squares
    solver.level = BIWEIGHT_CUTOFF * mark_core(job, job.points)
    solver.loss = BIWEIGHT
    if measure(solver, job.points, plain, 0) < measure(solver, job.points, job.params, 0):
        copy(job.params, plain, solver.p)


@kernel
def shows_its_outliers(job: Job) -> int:
    """Whether the curve cannot follow a spike, and noise of a known size says what is one."""
    is_long = job.points.n >= 30 * job.solver.p
    return is_long and job.outliers.is_smeared != 0 and job.outliers.least_scale > 0.0


@kernel
def _settles_within_noise(job: Job) -> int:
    """Whether known noise explains all but scattered points, so that no search could do better."""
    outliers, n = job.outliers, job.points.n
    copy(job.params, outliers.least_squares, job.solver.p)
    if not settle_robustly(job) < math.inf:
        return 0
    scale, count, run = mark_core(job, job.points), 0, 0
    for i in range(n):
        count, run = count + 1 - outliers.kept[i], 0 if outliers.kept[i] else run + 1
        if run > 2:
            return 0
    return scale < 1.2 * outliers.least_scale and 10 * count < n


@kernel
def find_robust_start(job: Job) -> None:
    """From the least-squares fit in `least_squares`, put the robust start into `params`."""
    solver, outliers, search, sample = job.solver, job.outliers, job.search, job.sample
    p = solver.p
    if search.n_given and not search.patience:  # that search has seen past the spikes
        copy(job.params, search.given, p)
        _prefer_least_squares(job)
        return
    if shows_its_outliers(job) and _settles_within_noise(job):
        return
    outliers.n_candidates = 0
    _add(job, outliers.least_squares)
    for k in range(min(job.n_rivals, 3)):
        _add(job, job.rivals[k * (p + 1) + 1 :])
    if search.n_predictors == 1 and sample.n >= 3 * p:
        _add_despiked(job)
    solver.loss = SQUARES
    for side in range(2):
        fit_one_side(job, sample, outliers.least_squares, 1.0 - 2.0 * side)
        _add(job, job.probe)
    solver.loss = TRIMMED
    solver.keep = half_count(sample.n, outliers.model_dof)
    copy(job.params, outliers.least_squares, p)
    _refine_best(job, 1, 2)

    solver.loss = SQUARES
    for turn in range(min(_SUBSETS * max(1, p - solver.n_linear), MAX_CANDIDATES - 16)):
        _add_subset(job, turn)
    solver.loss = TRIMMED
    _refine_best(job, 3, 10)
    _add(job, job.params)
    _choose_by_biweight(job)

    # With several nonlinear parameters, the cleaned points may show a minimum that spikes hid.
    mark_core(job, sample)
    take(job.part, sample, outliers.kept)
    if p - solver.n_linear > 1 and job.part.n < sample.n:
        _search_part(job)
        solver.loss = TRIMMED
        _refine_best(job, 2, 10)
        _choose_by_biweight(job)

    # A sample may lack the few points that decide a parameter, so all points have the last word.
    if sample.n < job.points.n:
        _prefer_least_squares(job)


@kernel
def settle_robustly(job: Job) -> float:
    """A quick robust start from a fair one in `params`, by the biweight. Gives its cost.

    Spikes may have pulled the curve, so a fit to the points on their far side competes.
    """
    solver, points = job.solver, job.points
    scale = mark_core(job, points)
    lean = 0.0
    for i in range(points.n):
        lean += 0.0 if job.outliers.kept[i] else solver.residual[i]
    solver.loss, solver.level = BIWEIGHT, BIWEIGHT_CUTOFF * scale
    cost = solve_from_near(solver, points, job.params, 1e-2, 10)
    # Where spikes have pulled the curve, good points lie far out on the other side.
    is_measured = 0
    for side in range(2):
        sign = math.copysign(1.0, lean) * (1.0 - 2.0 * side)
        if not is_measured:
            measure(solver, points, job.params, 0)
        farthest = 0.0
        for i in range(points.n):
            farthest = max(farthest, -sign * solver.residual[i])
        is_measured = not farthest > 3.0 * scale
        if not is_measured:
            solver.loss = SQUARES
            fit_one_side(job, points, job.params, sign)
            solver.loss, solver.level = BIWEIGHT, BIWEIGHT_CUTOFF * scale
            other = solve_from_near(solver, points, job.probe, 1e-2, 10)
            if other < cost:
                cost = other
                copy(job.params, job.probe, solver.p)
    return cost
