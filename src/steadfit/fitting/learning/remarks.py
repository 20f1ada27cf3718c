"""Why a fit that leaves points out may still not be trusted."""

import math

from steadfit.core.native import kernel
from steadfit.fitting.engine.least_squares import (
    make_feasible,
)
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.outliers import (
    FRAGILE,
    SECOND_CURVE,
)
from steadfit.fitting.engine.solver import project, solve
from steadfit.fitting.engine.state import Job, take
from steadfit.fitting.learning.state import (
    EVEN,
    RUNG,
    Learner,
)
from steadfit.numerics.linear import copy
from steadfit.numerics.tails import student_95

_LONE = 2.0  # the variance of the curve of the rest at a point, over that of a reading
_WILD = 5.0  # times the largest reading that is kept
_ALIKE = 6.0  # times the noise's variance: what points may scatter, and still lie on one curve
_AGREE = 3.5  # standard deviations, by which two readings of one sample may differ
_CLOSE = 0.15  # or this share of their distance from the curve
_LEFT = 0.04  # of the squares of outliers at four or more x: what one changed parameter may leave


@kernel
def _drops_a_lone_end(own: Learner, dof: int) -> int:
    """Where the rest say little, a wrong model explains a point as well as a blunder does."""
    job, y, kept, n = own.job, own.job.points.y, own.job.outliers.kept, own.job.points.n
    levels, rows, largest = job.solver.whitener.levels, job.points.rows, 0.0
    for i in range(n):
        largest = max(largest, abs(y[i]) * kept[i])
    for i in range(0, n if own.is_along_x else 0, n - 1):
        inner = 1 if i == 0 else i - 1
        is_alone = not (kept[i] or (kept[inner] and levels[rows[inner]] == levels[rows[i]]))
        is_telling = dof < 15 or job.outliers.leverage[i] > _LONE
        if is_alone and is_telling and abs(y[i]) < _WILD * largest:
            return 1
    return 0


@kernel
def _differ_in_one(job: Job, limit: float) -> int:
    """Whether a change of one nonlinear parameter, such as an EC50, fits the points in `part`."""
    solver, p, found = job.solver, job.solver.p, 0
    lower, upper = job.spare, job.spare[p:]
    copy(lower, solver.lower, p)
    copy(upper, solver.upper, p)
    for j in range(solver.n_linear, p):
        copy(job.probe, job.params, p)
        copy(solver.lower, job.params, p)
        copy(solver.upper, job.params, p)
        solver.lower[j], solver.upper[j] = lower[j], upper[j]
        found |= solve(solver, job.part, job.probe, 1e-4, 30) < limit
    copy(solver.lower, lower, p)
    copy(solver.upper, upper, p)
    return found


@kernel
def _confirm_each_other(job: Job, scale: float) -> int:
    """Whether most points in `part` have a replicate there that agrees, as blunders seldom do.

    It needs no second fit, which fails where the first curve runs through some of each sample.
    """
    solver, k, rows = job.solver, job.part.n, job.part.rows
    levels, residual = solver.whitener.levels, solver.residual
    measure(solver, job.part, job.params, 0)
    first = pairs = agreeing = confirmed = doses = 0
    for end in range(1, k + 1):
        if end < k and levels[rows[end]] == levels[rows[first]]:
            continue
        before = confirmed
        for i in range(first, end):
            partners, limit = -1, max(_AGREE * scale, _CLOSE * abs(residual[i]))
            for j in range(first, end):
                partners += abs(residual[i] - residual[j]) <= limit
            confirmed += partners > 0
            pairs, agreeing = pairs + end - first - 1, agreeing + partners
        first, doses = end, doses + (confirmed > before)
    return doses >= 2 and 3 * confirmed > 2 * k and 4 * agreeing >= 3 * pairs


@kernel
def _take_outliers(job: Job) -> None:
    """Into `part`. A law's small noise holds for the first curve only, so none is below the rms."""
    points, part, squares = job.points, job.part, 0.0
    for i in range(points.n):
        job.marks[i] = 1 - job.outliers.kept[i]
        sigma = points.weight[0] / points.weight[i]
        squares += sigma * sigma
    take(part, points, job.marks)
    usual = points.weight[0] * math.sqrt(points.n / squares)
    for i in range(part.n if job.weighting.has_law and not job.solver.uses_likelihood else 0):
        part.weight[i] = min(part.weight[i], usual)


@kernel
def _form_a_curve(own: Learner, scale: float) -> int:
    """Whether the model fits the outliers about as well as it does the rest."""
    job, solver, part = own.job, own.job.solver, own.job.part
    _take_outliers(job)
    k, limit = part.n, _ALIKE * scale * scale
    if own.has_replicates and _confirm_each_other(job, scale):
        return 1
    # Two samples differ at only a few doses, too few for all parameters.
    levels, rows, doses = solver.whitener.levels, part.rows, 1
    for i in range(1, k if own.has_replicates and solver.p <= 8 else 0):
        doses += levels[rows[i]] != levels[rows[i - 1]]
    left = _LEFT * measure(solver, part, job.params, 0) if doses >= 4 else 0.0
    if doses >= (2 if k >= 4 else 3) and _differ_in_one(job, max(0.5 * limit * (k - 1), left)):
        return 1
    if (6 if own.has_replicates else 4) * k < job.points.n or k < solver.p + 3:
        return 0
    copy(job.probe, job.params, solver.p)
    # Spikes of one height lie on a curve too, but only replicates would make that a sample.
    squares, total = measure(solver, part, job.probe, 0), 0.0
    for i in range(k):
        total += solver.residual[i]
    if squares - total * total / k < limit * k and not own.has_replicates:
        return 0
    if solver.uses_likelihood:
        make_feasible(job, job.probe)
        take(part, job.points, job.marks)
    else:
        project(solver, part, job.probe, part.weight)
    return solve(solver, part, job.probe, 1e-4, 50) < limit * (k - solver.p)


@kernel
def remarks_on_outliers(own: Learner) -> int:
    """After `fit_weighted`."""
    job, solver, part, outliers = own.job, own.job.solver, own.job.part, own.job.outliers
    k, dof = job.points.n - part.n, part.n - outliers.model_dof
    scale = max(outliers.scale, own.finest if int(own.chosen[RUNG]) == EVEN else 0.0)
    moved = measure(solver, part, own.starts, 0) - measure(solver, part, job.params, 0)
    is_slender = dof < min(k + 2, 5) or (k == 1 and _drops_a_lone_end(own, dof))
    far = 2.0 * student_95(dof) * scale
    is_fragile = is_slender and not moved < far * far
    stop, kind, solver.whitener.kind = solver.stop, solver.whitener.kind, 0
    is_a_curve = _form_a_curve(own, scale)
    solver.stop, solver.whitener.kind = stop, kind
    return (FRAGILE if is_fragile else 0) | (SECOND_CURVE if is_a_curve else 0)
