"""The compiled loop. A curve takes a short cut, and the whole of a single fit in any doubt."""

import math
from collections.abc import Callable

from steadfit.core.native import Floats, Struct, kernel, summing_kernel, vector_kernel
from steadfit.data.curves import LARGEST_RESPONSE, SAFE_SIZE
from steadfit.fitting.codes import AT_BOUND, FAILED, LACK_OF_FIT, RINGING, SPOILING
from steadfit.fitting.engine.checks import REPLICATES, TREND
from steadfit.fitting.engine.least_squares import (
    SAMPLE_SIZE,
    complete_start,
    draw_sample,
    fit_least_squares,
    is_proper_minimum,
)
from steadfit.fitting.engine.losses import SQUARES, measure, weigh
from steadfit.fitting.engine.normality import FEWEST_POINTS, has_normal_moments, has_wild_pair
from steadfit.fitting.engine.outliers import (
    find_outliers,
    is_plainly_clean,
    judge,
    keep_all,
    kept_variation,
    mildest_outlier,
    prepare_to_judge,
    take_back,
)
from steadfit.fitting.engine.residuals import gather, orthonormalize
from steadfit.fitting.engine.reweighting import set_first_weights
from steadfit.fitting.engine.ringing import strongest_wave
from steadfit.fitting.engine.robust_start import settle_robustly
from steadfit.fitting.engine.search import screen_afresh
from steadfit.fitting.engine.solver import signal_squares, solve_from_near
from steadfit.fitting.engine.state import Job, Points, take, take_all
from steadfit.fitting.forms import LOCATION, OTHER, PHASE
from steadfit.fitting.learning.named import bears_out_its_law
from steadfit.fitting.many import finishes
from steadfit.fitting.many.finishes import TOLERANCE, are_plain
from steadfit.fitting.many.report import (
    CODES,
    LENGTHS,
    N_OUTLIERS,
    N_POINTS,
    NEEDS_PYTHON,
    REPORTED,
    ROOTS,
    SCALE,
    UNSURE,
    VALUES,
    LoopState,
    write_row,
)
from steadfit.fitting.many.start_table import best_start
from steadfit.noise.noise import Noise
from steadfit.numerics.linear import copy, dot, fill

JUDGED = ("auto", "lad", "mm")  # by the outlier rule
_SEARCHES_AT_A_TIME = 8
_MILD = math.log(1e-4)
_FAINT = 1.2  # the amplitude of a ripple, over the noise
_LARGE = 2.0  # standard deviations
_CLEAR = 0.5  # a short cut must leave less than this share of the variation


@summing_kernel
def _copy_and_count_gaps(job: Job, y: Floats, weight: Floats, n: int) -> int:
    own_y, own_weight, kept, gaps = job.points.y, job.points.weight, job.outliers.kept, 0
    for i in range(n):
        own_y[i], own_weight[i], kept[i] = y[i], weight[i], 1
        gaps += not ((abs(y[i]) <= LARGEST_RESPONSE) & (weight[i] > 0.0))
    return gaps


@kernel
def _reset_noise(state: LoopState) -> None:
    job, own, asked = state.job, state.job.weighting, state.asked
    own.has_law, own.power, own.floor = asked.has_law, asked.power, asked.floor
    own.fits_power, own.fits_floor = asked.fits_power, asked.fits_floor
    own.fits_rho, own.is_heavy, own.side = asked.fits_rho, asked.is_heavy, asked.side
    job.solver.whitener.kind, job.solver.whitener.rho = 0, state.rho
    job.solver.uses_likelihood, job.outliers.least_scale = state.uses_likelihood, state.is_known


@kernel
def _load(state: LoopState, y: Floats, weight: Floats, own: Floats) -> Floats:
    """Gives the curve with its gaps filled, for the table of starts."""
    job, points, n = state.job, state.job.points, state.n
    stride, first = job.solver.stride, state.n_own_inputs - job.search.n_predictors
    for j in range(first):
        copy(state.inputs[j * stride :], own[j * n :], n)
    for j in range(job.search.n_predictors if state.n_own_inputs else 0):
        copy(job.search.predictors[j * stride :], own[(first + j) * n :], n)
    job.solver.loss, state.checks.is_robust, state.is_clean = SQUARES, 0, 0
    job.n_rivals = job.start_replaced = job.outliers.remarks = state.is_weighed = 0
    _reset_noise(state)
    if not _copy_and_count_gaps(job, y, weight, n) and points.n == n:
        return y
    count = 0
    for i in range(n):
        if abs(y[i]) <= LARGEST_RESPONSE and weight[i] > 0.0:
            points.rows[count], points.y[count], points.weight[count] = i, y[i], weight[i]
            count += 1
        state.filled[i] = points.y[max(count - 1, 0)]
    points.n = count
    fill(state.filled, points.y[0], points.rows[0] if count else 0)
    return state.filled


@kernel
def _start_a_wave(state: LoopState, points: Points) -> int:
    """From the best of a block of draws at the periodogram's peak, unless that is at an end."""
    job, search = state.job, state.job.search
    cycles = strongest_wave(state.checks.ripple, search.predictors, points.y, points.n)
    if not 1.0 < cycles < search.most_cycles - 1.5:
        return 0
    search.summit = state.cycles = cycles
    cost, search.summit = screen_afresh(search, points, search.seed), 0.0
    copy(job.params, search.chosen, job.solver.p)
    return cost < math.inf


@kernel
def _has_left_its_wave(state: LoopState) -> int:
    """Whether the learner has searched, or a long step may have led to an alias."""
    job, j = state.job, state.wave_at
    moved = 0.0 if state.has_all_starts else abs(job.params[j] / job.search.chosen[j]) - 1.0
    return job.search.n_minima > 0 or not abs(moved) * state.cycles < 1.0


@kernel
def _start(state: LoopState, y: Floats, points: Points) -> int:
    """From the user or from the table, into `params`. Gives 0 if there is none."""
    job, solver = state.job, state.job.solver
    copy(job.params, job.search.pinned, solver.p)
    if state.has_wave and not state.has_all_starts:
        if not _start_a_wave(state, points):
            return 0
    elif not state.has_all_starts:
        if not state.starts.count:
            return 0
        best_start(state.starts, y, job.params[solver.n_linear :], solver.p - solver.n_linear)
    return complete_start(job, points)


@kernel
def _is_convincing(job: Job, m: int) -> int:
    """Whether the solve that just ended, on the m kept points, leaves nothing for a search."""
    solver, variation = job.solver, kept_variation(job, job.points.weight)
    squares = dot(solver.residual, solver.residual, m)
    # Among few points a pattern cannot show, so the fit must be close.
    is_close = squares < (_CLEAR if m >= 8 * solver.p else 0.01) * variation
    return solver.n_linear == solver.p or (is_close and is_proper_minimum(job, job.params) > 0)


@kernel
def _may_have_rivals(state: LoopState, out: Floats) -> int:
    """The table of starts covers one nonlinear parameter finely, but not several."""
    job, solver, roles = state.job, state.job.solver, state.symmetries.roles
    n, x = job.points.n, job.search.predictors
    if job.search.has_folds and not state.has_all_starts:
        return 1
    if state.has_all_starts:  # a single fit searches too, unless the points are many
        return n < 10 * solver.p and solver.n_linear < solver.p
    span, has_place, has_odd_width = x[job.points.rows[n - 1]] - x[job.points.rows[0]], 0, 0
    for j in range(solver.n_linear, solver.p if solver.p - solver.n_linear > 1 else 0):
        size, has_size = abs(out[VALUES + j]), roles[j] != LOCATION and roles[j] != PHASE
        row = out[VALUES + (ROOTS + j) * solver.p :]  # of the chosen noise alone
        error = math.sqrt(dot(row, row, solver.p)) / out[VALUES + LENGTHS * solver.p + j]
        if state.factor > 0.0:  # the minima in question are those of least squares
            error *= (1.0 if state.is_known else out[SCALE]) / state.factor
        if has_size and not error <= 0.1 * size:
            return 1
        # A broad peak passes for a trough beside it, and a narrow one's top for spikes.
        is_odd = size > 0.2 * span or (out[N_OUTLIERS] > 0 and size * n < 2.5 * span)
        has_odd_width |= roles[j] == OTHER and is_odd
        has_place |= roles[j] == LOCATION
    return has_place & has_odd_width


@kernel
def _has_doubts(state: LoopState, out: Floats) -> int:
    """Whether the checks found more than the mild patterns that noise gives now and then."""
    checks = state.checks
    # Under uneven noise the outlier rule goes by its start.
    if state.is_judged and checks.is_uneven and (checks.is_robust or not checks.knows_laws):
        return 1
    is_mild = (checks.misfit == TREND or checks.misfit == REPLICATES) and checks.log_p > _MILD
    is_faint = checks.ripple.amplitude < _FAINT and not state.has_wave
    harmless = AT_BOUND | (LACK_OF_FIT if is_mild else 0) | (RINGING if is_faint else 0)
    return int(out[CODES]) & SPOILING & ~harmless


@kernel
def _solve_from_start(state: LoopState, y: Floats) -> int:
    job = state.job
    if not _start(state, y, job.points):
        return 0
    job.cost = solve_from_near(job.solver, job.points, job.params, TOLERANCE, 50)
    return job.cost < math.inf


@kernel
def _least_squares_short_cut(state: LoopState, y: Floats) -> int:
    if state.job.weighting.has_law:
        set_first_weights(state.job)
    return _solve_from_start(state, y) and _is_convincing(state.job, state.job.points.n)


@kernel
def _least_squares_whole(state: LoopState) -> int:
    if state.job.weighting.has_law and not state.is_judged:
        set_first_weights(state.job)
    fit_least_squares(state.job)
    return state.job.cost < math.inf


@vector_kernel
def _median_of_five(out: Floats, y: Floats, n: int) -> None:
    for i in range(2, n - 2):
        a, b, c, d = y[i - 2], y[i - 1], y[i + 1], y[i + 2]
        low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
        out[i] = max(min(low, high), min(max(low, high), y[i]))
    out[0] = out[1] = max(min(y[0], y[1]), min(max(y[0], y[1]), y[2]))
    out[n - 1] = out[n - 2] = max(min(y[n - 1], y[n - 2]), min(max(y[n - 1], y[n - 2]), y[n - 3]))


@kernel
def _may_look_normal(state: LoopState) -> int:
    """Who names a law, or `mm`, says that the residuals of plain least squares will not."""
    is_long = state.job.points.n >= max(FEWEST_POINTS, 10 * state.job.solver.p)
    return is_long and not (state.job.weighting.has_law or state.is_biweight)


@kernel
def _shows_no_outliers(state: LoopState) -> int:
    """Whether the least-squares fit in `params` does. It then ends as `find_outliers` would."""
    job, solver, points = state.job, state.job.solver, state.job.points
    state.is_clean = state.may_be_clean and is_plainly_clean(job)
    if state.is_clean or not _may_look_normal(state):
        return state.is_clean
    draw_sample(job, SAMPLE_SIZE, math.inf)
    prepare_to_judge(job)
    if job.sample.n < points.n:  # or that has measured them
        measure(solver, points, job.params, solver.p)
    if job.outliers.remarks or not has_normal_moments(solver.residual, points.n, state.is_learning):
        return 0
    copy(job.outliers.least_squares, job.params, solver.p)
    copy(job.outliers.robust_start, job.params, solver.p)
    keep_all(job)
    own, is_lenient = state.checks.residuals, state.is_learning
    own.is_heavy = 0
    weigh(solver, points)
    gather(own, 0)
    orthonormalize(own)
    return not has_wild_pair(job, own.deviance, own.basis, own.rank, own.leverage, is_lenient)


@kernel
def _plain_short_cut(state: LoopState, y: Floats) -> int:
    """By least squares alone, which is roughly solved first in case there are spikes."""
    job, solver, points = state.job, state.job.solver, state.job.points
    if not (_may_look_normal(state) and _start(state, y, points)):
        return 0
    if not solve_from_near(solver, points, job.params, 1e-2, 20) < math.inf:
        return 0
    if not (state.may_be_clean or has_normal_moments(solver.residual, points.n, state.is_learning)):
        return 0
    job.cost = solve_from_near(solver, points, job.params, TOLERANCE, 50)
    return job.cost < math.inf and _is_convincing(job, points.n) and _shows_no_outliers(state)


@kernel
def _may_drop_another(job: Job, left_out: int) -> int:
    """After `judge`: whether the worst of the kept points would stay out, had the start left it
    out. If not, all is as it was."""
    outliers, worst, most = job.outliers, -1, _LARGE * job.outliers.scale
    for i in range(job.points.n):
        if outliers.kept[i] and abs(outliers.residual[i]) > most:
            worst, most = i, abs(outliers.residual[i])
    if worst < 0:
        return 0
    outliers.kept[worst] = 0
    return take_back(job, 1) != left_out or not outliers.kept[worst]


@kernel
def _robust_short_cut(state: LoopState, y: Floats) -> int:
    """From a fit to the median-filtered curve."""
    job, solver, points = state.job, state.job.solver, state.job.points
    if points.n < max(20, 6 * solver.p) or job.search.n_predictors != 1:
        return 0
    if _plain_short_cut(state, y):
        return 1
    _median_of_five(job.sizes, y, state.n)
    take_all(job.part, points)
    _median_of_five(job.part.y, points.y, points.n)
    if not _start(state, job.sizes, job.part):
        return 0
    if not solver.uses_likelihood:  # or `part` is spoilt, and the start will do
        solve_from_near(solver, job.part, job.params, 1e-2, 10)
    draw_sample(job, SAMPLE_SIZE, math.inf)
    prepare_to_judge(job)
    if job.outliers.remarks or not settle_robustly(job) < math.inf:
        return 0
    copy(job.outliers.robust_start, job.params, solver.p)
    left_out, outliers = judge(job), job.outliers
    if left_out and not state.is_learning and not are_plain(job, mildest_outlier(job)):
        return 0
    if left_out and state.is_lad and _may_drop_another(job, left_out):
        return 0
    copy(outliers.least_squares, job.params, solver.p)
    if left_out:
        if not state.is_biweight:
            job.cost = solve_from_near(solver, points, outliers.least_squares, TOLERANCE, 50)
        take(job.part, points, outliers.kept)
        cost = solve_from_near(solver, job.part, job.params, 1e-4, 50)
        return cost < math.inf and _is_convincing(job, job.part.n) > 0
    job.cost = solve_from_near(solver, points, job.params, TOLERANCE, 50)
    copy(outliers.least_squares, job.params, solver.p)
    keep_all(job)
    return job.cost < math.inf and _is_convincing(job, points.n) > 0


@kernel
def _judge_whole(state: LoopState) -> int:
    job = state.job
    stop = job.solver.stop
    if not _shows_no_outliers(state):
        find_outliers(job, 0)
    job.solver.stop = stop
    return 1


@kernel
def _robust_whole(state: LoopState) -> int:
    return _least_squares_whole(state) and _judge_whole(state)


@kernel
def _named_short_cut(state: LoopState, y: Floats) -> int:
    job = state.job
    if job.search.n_predictors == 1 and _solve_from_start(state, y):
        is_convincing = _is_convincing(job, job.points.n)
        state.is_weighed = bears_out_its_law(state.learner)
        if state.is_weighed:
            return is_convincing
    return _robust_short_cut(state, y)


@kernel
def _named_whole(state: LoopState) -> int:
    if not _least_squares_whole(state):
        return 0
    state.is_weighed = bears_out_its_law(state.learner)
    return state.is_weighed or _judge_whole(state)


class Fitter(Struct):
    """Each says whether it found a solution. As pointers, they compile only when they are used."""

    short_cut: Callable[[LoopState, Floats], int]
    whole: Callable[[LoopState], int]
    finish: Callable[[LoopState], int]


def new_fitter(method: str, noise: Noise) -> Fitter:
    finish = {
        "auto": finishes.finish_by_learning,
        "ls": finishes.finish_weighted if noise.alternates else finishes.finish_plainly,
        "lad": finishes.finish_by_absolute,
        "tukey": finishes.finish_by_tukey,
        "mm": finishes.finish_by_biweight,
    }[method]
    if method == "auto" and noise.law:
        return Fitter(short_cut=_named_short_cut, whole=_named_whole, finish=finish)
    if method in JUDGED:
        return Fitter(short_cut=_robust_short_cut, whole=_robust_whole, finish=finish)
    return Fitter(short_cut=_least_squares_short_cut, whole=_least_squares_whole, finish=finish)


@kernel
def _finish(state: LoopState, fitter: Fitter, out: Floats) -> int:
    job, checks = state.job, state.checks
    state.stop, state.factor = job.solver.stop, math.nan
    if not fitter.finish(state):
        return UNSURE
    checks.residuals.is_heavy = job.weighting.is_heavy
    checks.is_known = (state.is_known or job.solver.uses_likelihood) and not job.weighting.is_heavy
    checks.is_known &= not job.weighting.has_law
    return write_row(state, out)


@kernel
def _fit(
    state: LoopState, fitter: Fitter, y: Floats, weight: Floats, own: Floats, out: Floats
) -> int:
    job, filled = state.job, _load(state, y, weight, own)
    out[N_POINTS] = n = job.points.n
    job.solver.n_all, job.solver.n_known = n, 0
    if n > job.solver.p:
        squares = signal_squares(job.solver, job.points)
        if not (1e2 * n / SAFE_SIZE**2 < squares < 1e-2 * SAFE_SIZE**2 or state.is_known):
            return NEEDS_PYTHON
        if state.has_wave and n < state.n:  # gaps bring aliases
            return NEEDS_PYTHON
        state.is_whole = job.search.n_minima = 0
        fate = _finish(state, fitter, out) if fitter.short_cut(state, filled) else UNSURE
        is_sure = fate == REPORTED and not (_has_doubts(state, out) or _may_have_rivals(state, out))
        if state.has_wave and (not is_sure or _has_left_its_wave(state)):
            return NEEDS_PYTHON
        if is_sure:
            return REPORTED
        _load(state, y, weight, own)
        state.searches, state.is_whole = state.searches + 1, 1
        if fitter.whole(state):
            return _finish(state, fitter, out)
    fill(out, math.nan, state.width)
    out[CODES], out[N_POINTS], out[N_OUTLIERS] = FAILED, n, 0
    return REPORTED


@kernel
def fit_each(
    state: LoopState,
    fitter: Fitter,
    first: int,
    count: int,
    y: Floats,
    weights: Floats,
    weight_step: int,
    own: Floats,
    out: Floats,
) -> int:
    """Gives the next curve to fit. It returns after one whose `fate` is Python's, and pauses among
    hard ones so that an interrupt is heard."""
    n, state.searches = state.n, 0
    for c in range(first, count):
        inputs, row = own[c * n * state.n_own_inputs :], out[c * state.width :]
        state.fate = _fit(state, fitter, y[c * n :], weights[c * weight_step :], inputs, row)
        state.job.solver.n_all = 0
        if state.fate != REPORTED or state.searches == _SEARCHES_AT_A_TIME:
            return c + 1
    return count
