"""The default estimator after its robust start: propose, weigh, choose, and fit."""

import math

from steadfit.core.native import kernel
from steadfit.fitting.engine.losses import SQUARES
from steadfit.fitting.engine.outliers import (
    PATTERN,
    PROTECTED_STRETCH,
    TOO_FEW_POINTS,
    keep_all,
    mildest_outlier,
    take_back,
)
from steadfit.fitting.engine.resolution import grid_step, lightest
from steadfit.fitting.engine.reweighting import fit_weighted
from steadfit.fitting.engine.state import Job
from steadfit.fitting.learning.choice import (
    choose,
    has_floor,
    weigh_all,
)
from steadfit.fitting.learning.ladder import (
    add_set,
    load_first_weights,
    mark_kept,
)
from steadfit.fitting.learning.laws import fit_at
from steadfit.fitting.learning.proposals import (
    add_robust_start,
    load_fit,
    may_drop_too_many,
    score_from,
    seems_uneven,
)
from steadfit.fitting.learning.remarks import remarks_on_outliers
from steadfit.fitting.learning.state import (
    COUNTS,
    EVEN,
    HEAVY,
    LEARN,
    NAMED,
    NORMAL,
    RHO,
    RUNG,
    SET,
    SHAPE,
    SMOOTH,
    STEEP,
    WIDTH,
    Learner,
)
from steadfit.noise.correlation import mark_levels
from steadfit.numerics.linear import copy, fill

_SMOOTH = 0.6  # the squared changes of residuals over their squares, which is 2 for noise
_GENTLE = 0.25  # a second difference of the readings, over the largest outlier
_RESOLVED = 0.55  # steps of the readings: from this noise on, a density gives a reading's chance


@kernel
def _survey_x(own: Learner) -> None:
    solver, points, search = own.job.solver, own.job.points, own.job.search
    x, n, whitener = search.predictors, points.n, solver.whitener
    mark_levels(whitener, points.rows, x, solver.stride, search.n_predictors, n)
    own.has_replicates = n - whitener.n_levels >= 3 and whitener.n_levels > solver.p
    own.is_along_x = 1
    for j in range(1, search.n_predictors - search.has_parts):
        column = x[j * solver.stride :]
        for i in range(n):
            own.is_along_x &= column[points.rows[i]] == column[points.rows[0]]


@kernel
def survey_y(own: Learner) -> None:
    """Of all readings. The laws' priors are for `set_priors` to give, set by set."""
    y, n, misfits = own.job.points.y, own.job.points.n, 0
    grid = grid_step(y, n)
    step = max(own.job.outliers.step / 1.5, grid * lightest(own.given, n))
    own.finest = max(_RESOLVED * step, own.model_error)
    for i in range(n):
        if not (0.0 <= y[i] < 1e15 and y[i] == math.floor(y[i])):
            misfits = 1
            break
    own.are_counts, own.log_counts = not misfits and grid < 1.5, 0.0
    for i in range(0 if misfits else n):
        own.log_counts -= 0.5 * math.log(y[i] + 1 / 6)


@kernel
def _trims_a_misfit(job: Job) -> int:
    """After `take_back`: whether the outliers are only where a wrong model misses most.

    Then the rest miss in a smooth pattern too, and the readings run on smoothly through them all.
    """
    y, kept, residual, n = job.points.y, job.outliers.kept, job.outliers.residual, job.points.n
    squares = changes = bend = 0.0
    for i in range(1, n - 1):
        squares += residual[i] * residual[i] if kept[i] else 0.0
        if kept[i - 1] and kept[i]:
            changes += (residual[i] - residual[i - 1]) * (residual[i] - residual[i - 1])
        if not (kept[i - 1] and kept[i] and kept[i + 1]):
            bend = max(bend, abs(y[i - 1] - 2.0 * y[i] + y[i + 1]) * job.points.weight[i])
    farthest = 0.0
    for i in range(n):
        farthest = farthest if kept[i] else max(farthest, abs(residual[i]))
    is_along = job.search.n_predictors == 1 and n >= 12
    return is_along and changes < _SMOOTH * squares and bend < _GENTLE * farthest


@kernel
def _choose_and_check(own: Learner) -> None:
    """A point stays if it lies within the noise nearby, or tells what no other point does."""
    job, chosen = own.job, own.chosen
    while True:
        choose(own)
        which = int(chosen[SET])
        if not which:
            return
        load_fit(own, own.start_set, own.start_rung, int(chosen[RUNG]))
        mark_kept(own, which)
        left_out = take_back(job, 0)
        job.solver.uses_likelihood = 0
        own.remarks |= job.outliers.remarks & PROTECTED_STRETCH
        if left_out and _trims_a_misfit(job):
            left_out, own.remarks = 0, own.remarks | PATTERN
        first = own.n_sets
        smaller = add_set(own, job.outliers.kept, job.params) if left_out else 0
        if smaller == which:
            own.mildest = mildest_outlier(job)
            return
        own.overruled |= 1 << which
        score_from(own, first)


@kernel
def _choose_as_asked(own: Learner) -> None:
    """Where no point is left over to weigh anything by."""
    fill(own.chosen, 0.0, WIDTH)
    own.chosen[RUNG], own.chosen[SHAPE] = max(own.named, EVEN), max(own.correlation, NORMAL)
    own.chosen[RHO] = own.held_rho if own.held_rho == own.held_rho else 0.0
    own.start_set = own.start_rung = own.is_floor_sharp = own.is_rho_sharp = 0
    own.is_heavy = own.tails == HEAVY
    copy(fit_at(own, 0, EVEN), own.starts, own.job.solver.p)


@kernel
def two_digits(value: float) -> float:
    unit = math.pow(10.0, 1.0 - math.floor(math.log10(value)))
    return math.floor(value * unit + 0.5) / unit


@kernel
def fit_chosen(own: Learner) -> None:
    """It ends as `fit_weighted` does. What is learned is rounded, and then held, so that a user
    can ask for the same fit."""
    job = own.job
    weighting, whitener = job.weighting, job.solver.whitener
    which, rung, shape = int(own.chosen[SET]), int(own.chosen[RUNG]), int(own.chosen[SHAPE])
    copy(job.params, fit_at(own, own.start_set, own.start_rung), job.solver.p)
    mark_kept(own, which)
    load_first_weights(own, rung)
    job.solver.uses_likelihood = rung == COUNTS
    weighting.is_heavy, weighting.has_law = own.is_heavy, rung != EVEN and rung != COUNTS
    if rung != NAMED:
        weighting.power, weighting.floor = own.powers[rung], own.chosen_floor
        weighting.fits_power, weighting.fits_floor = rung == STEEP, own.is_floor_sharp
        weighting.side = own.sides[rung]
    whitener.kind, whitener.rho = shape, own.chosen[RHO]
    is_learned = own.correlation == LEARN
    weighting.fits_rho = own.is_rho_sharp if is_learned else weighting.fits_rho
    if own.is_floor_sharp or (is_learned and own.is_rho_sharp):
        fit_weighted(job)
    if has_floor(rung):
        weighting.floor, weighting.fits_floor = two_digits(weighting.floor), 0
    if is_learned and whitener.kind:
        whitener.rho, weighting.fits_rho = 1.0 - two_digits(1.0 - whitener.rho), 0
    fit_weighted(job)
    job.outliers.remarks |= remarks_on_outliers(own) if which else 0


@kernel
def begin_learning(own: Learner) -> None:
    """With the first set, which leaves nothing out."""
    job, solver, n = own.job, own.job.solver, own.job.points.n
    own.stop, own.cost, own.remarks = solver.stop, job.cost, job.outliers.remarks
    solver.loss, solver.uses_likelihood = SQUARES, 0
    copy(own.given, job.points.weight, n)
    _survey_x(own)
    survey_y(own)
    own.n_sets = own.overruled = own.n_other_starts = own.has_doubt = own.has_pattern = 0
    own.n_candidates, own.best = 0, -math.inf
    outs, marks = own.outs, job.marks
    for i in range(n):
        outs[i], marks[i] = 0, 1
    add_set(own, job.marks, job.outliers.least_squares)


@kernel
def conclude(own: Learner) -> int:
    """Choose among the candidates, and say whether `fit_chosen` must follow.

    Where the noise is plain and no point is left out, the least-squares fit stays as it is.
    """
    job, solver, outliers, n = own.job, own.job.solver, own.job.outliers, own.job.points.n
    if own.n_candidates:
        _choose_and_check(own)
    else:
        _choose_as_asked(own)
    which, rung, shape = int(own.chosen[SET]), int(own.chosen[RUNG]), int(own.chosen[SHAPE])
    is_as_given = rung == EVEN or (rung == COUNTS and own.named == COUNTS)
    is_plain = is_as_given and not which and not own.is_heavy and shape == NORMAL
    if is_plain:
        copy(job.params, own.starts, solver.p)
        copy(job.points.weight, own.given, n)
        fill(outliers.root_weight, 1.0, n)
        solver.stop, job.cost, solver.uses_likelihood = own.stop, own.cost, rung == COUNTS
        job.weighting.has_law = job.weighting.is_heavy = 0
        keep_all(job)
    remarks = own.remarks & (TOO_FEW_POINTS | PATTERN | (PROTECTED_STRETCH if is_as_given else 0))
    outliers.remarks = remarks | (PATTERN if own.has_pattern else 0)
    return not is_plain


@kernel
def learn(own: Learner) -> int:
    """After `find_outliers` at the given weights: weigh all points against the kept ones. Says
    whether `propose` must follow, before `conclude`."""
    begin_learning(own)
    add_set(own, own.job.outliers.kept, own.job.params)
    add_robust_start(own)
    score_from(own, 0)
    if not own.n_candidates or own.remarks & TOO_FEW_POINTS:
        return 0
    weigh_all(own, SMOOTH)
    return may_drop_too_many(own) or seems_uneven(own)
