"""Which points to leave out. Every point comes back unless there is evidence against it."""

import math

from steadfit.core.native import (
    Floats,
    Ints,
    kernel,
    summing_kernel,
)
from steadfit.fitting.engine.least_squares import SAMPLE_SIZE, draw_sample
from steadfit.fitting.engine.losses import BIWEIGHT, SQUARES, measure, weigh
from steadfit.fitting.engine.resolution import set_resolution
from steadfit.fitting.engine.robust_start import (
    BIWEIGHT_CUTOFF,
    find_robust_start,
    mark_core,
    shows_its_outliers,
)
from steadfit.fitting.engine.solver import MAX_STEPS, linearize, solve_from_near
from steadfit.fitting.engine.state import Job, take
from steadfit.numerics.linear import copy, fill
from steadfit.numerics.order import sort_by
from steadfit.numerics.tails import chi_square_tail, log_beta_tail, log_choose

# Remarks, as bits.
TOO_FEW_POINTS = 1
PROTECTED_STRETCH = 2
PATTERN = 8  # a wrong model explains the residuals better than any noise
FRAGILE = 16  # the outliers move the answer far, and leave few points to judge by
SECOND_CURVE = 32  # they lie on a curve of their own

_NEIGHBOURS = 8
_WILDER = 2.0
_TOLERANCE = 1e-8
_MANY = 32  # parameters
_PLAIN_CHANCE = 0.1  # of the largest residual, above which no test would doubt it


@kernel
def _count_model_dof(job: Job) -> int:
    """The free parameters, and the points that are right by definition, as a rate of 0 at 0."""
    solver, count = job.solver, 0
    for j in range(solver.p):
        count += solver.lower[j] < solver.upper[j]
    job.outliers.n_free = count
    if job.sample.n == job.points.n:
        measure(solver, job.points, job.params, solver.p)
        for i in range(job.points.n):
            size = abs(solver.residual[i])
            for j in range(0 if size else solver.p):
                size += abs(solver.table[(1 + j) * solver.stride + i])
            count += size == 0.0
    return count


@kernel
def _refit(job: Job, chosen: Ints, params: Floats) -> float:
    """Least squares on the chosen points, from the job's parameters, into these."""
    copy(params, job.params, job.solver.p)
    take(job.part, job.points, chosen)
    # Among so many parameters some pair always creeps along a valley, for no gain that counts.
    tolerance, steps = (_TOLERANCE, 60) if job.solver.p <= _MANY else (0.01 / job.part.n, 6)
    return solve_from_near(job.solver, job.part, params, tolerance, steps)


@kernel
def _factor_without_held(job: Job) -> None:
    """Of the kept points. A parameter that is held adds nothing to the doubt of the curve."""
    solver, n = job.solver, job.part.n
    for held in range(solver.p):
        if solver.lower[held] == solver.upper[held]:
            measure(solver, job.part, job.params, solver.p)
            weigh(solver, job.part)
            solver.n_known = 0
            for j in range(held, solver.p):
                if solver.lower[j] == solver.upper[j]:
                    fill(solver.table[(1 + j) * solver.stride :], 0.0, n)
            linearize(solver, job.part, solver.p, solver.gain)
            return


@kernel
def _assess(job: Job) -> None:
    """Residuals of all points from the fit just made, and the leverage of those left out."""
    solver, outliers, points, p = job.solver, job.outliers, job.points, job.solver.p
    _factor_without_held(job)
    measure(solver, points, job.params, p)
    weigh(solver, points)
    copy(outliers.residual, solver.residual, points.n)
    copy(outliers.fitted, solver.table, points.n)
    fill(outliers.leverage, 0.0, points.n)
    for i in range(points.n):
        if outliers.kept[i]:
            continue
        leverage = 0.0
        for j in range(p):
            rest = solver.table[(1 + j) * solver.stride + i] * solver.gain[i] / solver.lengths[j]
            for k in range(j):
                rest -= solver.triangle[k * (p + 1) + j] * solver.step[k]
            rest /= max(solver.triangle[j * (p + 2)], 1e-7)
            solver.step[j] = rest if solver.lengths[j] > 0.0 and rest == rest else 0.0
            leverage += solver.step[j] * solver.step[j]
        outliers.leverage[i] = leverage
        outliers.studentized[i] = abs(outliers.residual[i]) / math.sqrt(1.0 + leverage)


@kernel
def _local_noise(job: Job, position: Floats, m: int, right: int, here: float) -> float:
    """The rms residual of the nearest kept points. `marks` lists all m of them in order."""
    left = right - 1
    count = min(_NEIGHBOURS, m)
    squares = 0.0
    for _ in range(count):
        if right == m or (
            left >= 0 and here - position[job.marks[left]] <= position[job.marks[right]] - here
        ):
            neighbour = job.marks[left]
            left -= 1
        else:
            neighbour = job.marks[right]
            right += 1
        squares += job.outliers.residual[neighbour] * job.outliers.residual[neighbour]
    return math.sqrt(squares / count)


@kernel
def _take_back_plausible(job: Job, least: float) -> int:
    """Take back points within the noise: overall, nearby, or of the last digit."""
    n, outliers = job.points.n, job.outliers
    for i in range(n):
        job.order[i] = i
        job.solver.scratch[i] = job.search.predictors[job.points.rows[i]]
    position = job.solver.scratch
    if job.search.n_predictors != 1:
        position = outliers.fitted
        sort_by(job.order, position, n)
    m = 0
    for k in range(n):
        job.marks[m] = job.order[k]
        m += outliers.kept[job.order[k]]
    # Below the second limit a point would fail the test of evidence, only one refit at a time.
    limit = outliers.scale * max(least, math.sqrt(2.0 * math.log(m)))
    passed = taken = 0
    for k in range(n):
        i = job.order[k]
        if outliers.kept[i]:
            passed += 1
            continue
        last_digit = outliers.rounding * abs(job.points.y[i] * job.points.weight[i])
        if (
            outliers.studentized[i] <= limit
            or abs(outliers.residual[i]) <= max(outliers.resolution, last_digit)
            or outliers.studentized[i] <= 4.0 * _local_noise(job, position, m, passed, position[i])
        ):
            outliers.kept[i] = 1
            taken += 1
    return taken


@kernel
def _is_evidence(job: Job, m: int, added: int, squares: float, rise: float) -> int:
    outliers = job.outliers
    squares += outliers.borrowed_dof * outliers.least_scale * outliers.least_scale
    dof = m - outliers.model_dof + outliers.borrowed_dof
    log_p = log_beta_tail(squares / (squares + rise), 0.5 * dof, 0.5 * added)
    # A large group needs more, since losing one to a chance core makes the errors far too small.
    level = outliers.evidence / (max(added - 3, 1) * max(added - 3, 1))
    return not log_p + log_choose(m + added, added) > math.log(level)


@kernel
def _take_back_unproven(job: Job, squares: float, shortfall: float) -> int:
    """F tests of the 1, 2, 4, ... mildest outliers, which pay for having picked the points.

    A group also ends where the next is far wilder, since that one would prove them all guilty.
    """
    n, outliers = job.points.n, job.outliers
    n_out = 0
    for i in range(n):
        job.marks[i] = outliers.kept[i]
        job.order[n_out] = i
        n_out += 1 - outliers.kept[i]
    sort_by(job.order, outliers.studentized, n_out)
    m, sizes = n - n_out, outliers.studentized
    added = 0
    while added < n_out:
        most = min(max(1, 2 * added), n_out)
        added += 1
        while added < most and sizes[job.order[added]] < _WILDER * sizes[job.order[added - 1]]:
            added += 1
        own_squares = leverage = 0.0
        for k in range(added):
            i = job.order[k]
            job.marks[i] = 1
            own_squares += outliers.residual[i] * outliers.residual[i]
            leverage += outliers.leverage[i]
        # A linear model's squares would rise by own_squares / (1 + leverage) at least. Where so
        # many points hold the curve, half of that is safe, and usually spares the refit.
        is_held = job.sample.n < n and leverage < 0.25
        if is_held and _is_evidence(job, m, added, squares + shortfall, 0.4 * own_squares):
            continue
        rise = _refit(job, job.marks, job.probe) - squares
        if not _is_evidence(job, m, added, squares + shortfall, rise):
            outliers.kept[job.order[0]] = 1
            return 1
    return 0


@summing_kernel
def kept_variation(job: Job, weight: Floats) -> float:
    """The weighted squares of the kept points about their mean."""
    y, kept, start = job.points.y, job.outliers.kept, 0
    while start < job.points.n - 1 and not kept[start]:
        start += 1
    unit, origin = 1.0 / weight[0], y[start]
    total = first = second = 0.0
    for i in range(job.points.n):
        own, gap = weight[i] * unit * kept[i], (y[i] - origin) * kept[i] * weight[i]
        total, first, second = total + own * own, first + own * gap, second + gap * gap
    return second - first * first / total


@kernel
def _take_back_informative(job: Job, n_out: int, squares: float) -> int:
    """Take back a stretch that the model follows easily, and that no other point speaks for.

    A model can follow any one or two points, however wild. So these must leave the curve of the
    rest standing, and among other spikes they must not move it beyond the noise.
    """
    n, outliers = job.points.n, job.outliers
    start = 0
    own_squares = leverage = 0.0
    for end in range(n + 1):
        if end < n and not outliers.kept[end]:
            own_squares += outliers.residual[end] * outliers.residual[end]
            leverage += outliers.leverage[end]
            continue
        if leverage >= 0.5:
            for i in range(n):
                job.marks[i] = 1 if start <= i < end else outliers.kept[i]
            rise = _refit(job, job.marks, job.probe) - squares
            take(job.part, job.points, outliers.kept)
            damage = measure(job.solver, job.part, job.probe, 0) - squares
            is_alone = n_out - (end - start) < 2
            allowed = 0.01 * kept_variation(job, job.points.weight) if is_alone else 0.0
            allowed = max(allowed, 16.0 * outliers.scale * outliers.scale)
            if rise < 0.1 * own_squares and (end - start > 2 or damage < allowed):
                copy(job.params, job.probe, job.solver.p)
                for i in range(start, end):
                    outliers.kept[i] = 1
                outliers.remarks |= PROTECTED_STRETCH
                return 1
        start = end + 1
        own_squares = leverage = 0.0
    return 0


@kernel
def prepare_to_judge(job: Job) -> None:
    """From any fair fit in `params`. `remarks` then says whether there are too few points."""
    outliers = job.outliers
    set_resolution(job)
    job.solver.loss = SQUARES
    outliers.model_dof = _count_model_dof(job)
    spare = job.points.n - outliers.model_dof
    outliers.remarks = TOO_FEW_POINTS if spare < (2 if outliers.borrowed_dof else 3) else 0


@kernel
def take_back(job: Job, asks_for_evidence: int) -> int:
    """Add to `kept` every point that may be good, and return how many are left out.

    If any are, `params` and `scale` become those of least squares on the rest.
    """
    n, outliers = job.points.n, job.outliers
    job.solver.loss = SQUARES
    while True:
        squares = _refit(job, outliers.kept, job.params)
        m = job.part.n
        if not squares < math.inf or m == n:
            return 0
        dof, least = m - outliers.model_dof, outliers.least_scale
        outliers.scale = math.sqrt(squares / dof) if dof > 0 else least
        shortfall = max(0.0, least * least * dof - squares)
        _assess(job)
        if not (
            _take_back_plausible(job, 3.0 if asks_for_evidence else 4.0)
            or (asks_for_evidence and _take_back_unproven(job, squares, shortfall))
            or _take_back_informative(job, n - m, squares)
        ):
            return n - m


@kernel
def judge(job: Job) -> int:
    """As `take_back`, from the points near a robust start in `params`."""
    mark_core(job, job.points)
    return take_back(job, 1)


@kernel
def mildest_outlier(job: Job) -> float:
    """After `take_back`, in standard deviations."""
    outliers, least = job.outliers, math.inf
    for i in range(job.points.n):
        least = least if outliers.kept[i] else min(least, outliers.studentized[i] / outliers.scale)
    return least


@kernel
def keep_all(job: Job) -> None:
    job.outliers.scale = math.sqrt(job.cost / max(job.points.n - job.solver.p, 1))
    for i in range(job.points.n):
        job.outliers.kept[i] = 1


@kernel
def is_plainly_clean(job: Job) -> int:
    """Whether known noise explains the cost and the largest residual of the fit in `params`."""
    solver, n, largest = job.solver, job.points.n, 0.0
    if not (shows_its_outliers(job) and job.cost < n + 3.0 * math.sqrt(2.0 * n)):
        return 0
    solver.loss = SQUARES
    measure(solver, job.points, job.params, 0)
    for i in range(n):
        largest = max(largest, abs(solver.residual[i]))
    return n * chi_square_tail(largest * largest, 1) > _PLAIN_CHANCE


@kernel
def find_outliers(job: Job, has_start: int) -> int:
    """As `judge`, from the least-squares fit in `params`, which stays if no point is left out.

    `has_start` says that `robust_start` holds what an earlier call found for these points.
    """
    outliers = job.outliers
    copy(outliers.least_squares, job.params, job.solver.p)
    prepare_to_judge(job)
    left_out = 0
    if not outliers.remarks:
        if not has_start:
            find_robust_start(job)
            copy(outliers.robust_start, job.params, job.solver.p)
        copy(job.params, outliers.robust_start, job.solver.p)
        left_out = judge(job)
    if not left_out:
        copy(job.params, outliers.least_squares, job.solver.p)
        keep_all(job)
    return left_out


@kernel
def widen_cutoffs(cutoffs: Floats, kept: Ints, residual: Floats, n: int, scale: float) -> None:
    """A kept point's biweight cutoff widens so that it always keeps some weight."""
    for i in range(n):
        cutoffs[i] = max(1.0, kept[i] * abs(residual[i]) / (3.0 * scale))


@kernel
def finish_biweight(job: Job, tolerance: float) -> None:
    """The biweight at `scale`, whose weights go to `root_weight`."""
    solver, points, outliers = job.solver, job.points, job.outliers
    scale = max(max(outliers.scale, outliers.resolution / 6.0), outliers.least_scale)
    solver.loss = SQUARES
    if solver.uses_likelihood:
        # The biweight would bias readings that are skewed. The kept ones all count in full.
        take(job.part, points, outliers.kept)
        solve_from_near(solver, job.part, job.params, tolerance, MAX_STEPS)
        for i in range(points.n):
            outliers.root_weight[i] = outliers.kept[i]
        return
    measure(solver, points, job.params, 0)
    widen_cutoffs(solver.cutoffs, outliers.kept, solver.residual, points.n, scale)
    solver.loss = BIWEIGHT
    solver.level = BIWEIGHT_CUTOFF * scale
    solve_from_near(solver, points, job.params, tolerance, MAX_STEPS)
    measure(solver, points, job.params, 0)
    copy(outliers.root_weight, solver.root_weight, points.n)
    fill(solver.cutoffs, 1.0, points.n)


@kernel
def judge_held(job: Job) -> None:
    """Fill `kept` for one curve of a global fit, from the robust fit of all in `params`."""
    draw_sample(job, SAMPLE_SIZE, math.inf)
    prepare_to_judge(job)
    if job.outliers.remarks & TOO_FEW_POINTS or not judge(job):
        keep_all(job)
