"""More sets of outliers and more starts, which only the learned noise can show."""

import math

from steadfit.core.native import kernel
from steadfit.fitting.engine.least_squares import (
    SAMPLE_SIZE,
    draw_sample,
    is_proper_minimum,
)
from steadfit.fitting.engine.losses import SQUARES, measure
from steadfit.fitting.engine.outliers import (
    TOO_FEW_POINTS,
    find_outliers,
    judge,
    prepare_to_judge,
    take_back,
)
from steadfit.fitting.engine.reweighting import write_shape
from steadfit.fitting.engine.robust_start import settle_robustly
from steadfit.fitting.engine.search import find_minima
from steadfit.fitting.engine.solver import ROUGH, solve
from steadfit.fitting.engine.state import take
from steadfit.fitting.learning.choice import (
    chance_of,
    count_in,
    likeliest,
    weigh_all,
)
from steadfit.fitting.learning.ladder import (
    add_set,
    add_start,
    mark_kept,
    score_set,
)
from steadfit.fitting.learning.laws import fit_at, set_weights
from steadfit.fitting.learning.state import (
    COUNTS,
    EVEN,
    LOW_FLOOR,
    NORMAL,
    RELATIVE,
    RUNG,
    SET,
    SHAPE,
    SLIGHT,
    SMOOTH,
    TOP_SD,
    WIDTH,
    Learner,
)
from steadfit.noise.laws import write_reading_sizes
from steadfit.numerics.linear import copy, multiply

_LARGE = 0.12  # of the largest signal
_LARGE_COUNTED = 1.5  # times the noise of counting
_FEW, _FEW_FOR_MOMENTS = 50, 20  # points
_PLAUSIBLE = 0.02  # the chance of normal noise with no more outliers


@kernel
def score_from(own: Learner, first: int) -> None:
    if not first:
        own.n_candidates, own.best = 0, -math.inf
    # The first set with outliers goes first: if it wins by far, little of the other is needed.
    is_swapped = not first and own.n_sets > 1
    while first < own.n_sets and not own.job.solver.interrupted:
        score_set(own, 1 - first if is_swapped and first < 2 else first)
        first += 1


@kernel
def load_fit(own: Learner, which: int, rung: int, law: int) -> None:
    """One of the fits, and the weights that `law` gives it, as the outlier rule needs them."""
    job, solver, points = own.job, own.job.solver, own.job.points
    copy(job.params, fit_at(own, which, rung), solver.p)
    mark_kept(own, which)
    copy(points.weight, own.given, points.n)
    solver.uses_likelihood = 0
    measure(solver, points, job.params, 0)
    set_weights(own, law)
    if own.named != COUNTS:
        multiply(points.weight, own.weight, points.n)
    elif law != COUNTS:
        copy(points.weight, own.weight, points.n)
    solver.uses_likelihood = law == COUNTS
    job.outliers.least_scale = law == COUNTS or (law == EVEN and own.is_known)
    draw_sample(job, SAMPLE_SIZE, math.inf)
    prepare_to_judge(job)


@kernel
def add_robust_start(own: Learner) -> None:
    """Among several nonlinear parameters, an outlier can lead least squares to another valley."""
    job = own.job
    solver, plain, robust = job.solver, job.outliers.least_squares, job.outliers.robust_start
    if solver.p - solver.n_linear <= 1 or job.outliers.remarks & TOO_FEW_POINTS:
        return
    # Without outliers, it is worth trying only if it lies across a ridge.
    if own.n_sets == 1 and not own.n_candidates:
        is_same = 1
        for j in range(solver.p):
            job.probe[j], is_same = 0.5 * (plain[j] + robust[j]), is_same & (plain[j] == robust[j])
        if is_same:
            return
        halfway = measure(solver, job.points, job.probe, 0) if own.named != COUNTS else math.inf
        if halfway <= measure(solver, job.points, robust, 0) < 2.0 * own.cost:
            return
    add_start(own, robust)


@kernel
def _search_unevenly(own: Learner, floor: float) -> None:
    """The small signals hardly count at even weights, so the search may have missed their fit."""
    job, solver, points = own.job, own.job.solver, own.job.points
    top = write_reading_sizes(job.sizes, points.y, points.n)
    write_shape(points.weight, job.sizes, points.n, 1.0, floor, top)
    multiply(points.weight, own.given, points.n)
    solver.uses_likelihood, solver.loss = 0, SQUARES
    draw_sample(job, SAMPLE_SIZE, math.inf)
    cost = solve(solver, job.sample, job.params, ROUGH, 30)
    find_minima(job.search, job.sample)
    if job.search.n_minima and job.search.minima[0] < 0.99 * cost:
        add_start(own, job.search.minima[1:])


@kernel
def has_small_noise(own: Learner) -> int:
    """Of the likeliest candidate, whose weights were the last to be set."""
    row = own.candidates[likeliest(own) * WIDTH :]
    size = _LARGE_COUNTED if row[RUNG] == COUNTS else _LARGE * own.top * own.given[0]
    return not row[TOP_SD] > size


@kernel
def looks_clean(own: Learner, which: int) -> int:
    """Of this set's fit, which is loaded. Noise that is large, skewed or flat-topped may be that of
    a poor minimum or of many outliers."""
    job, solver, part = own.job, own.job.solver, own.job.part
    plain = chance_of(own, SHAPE, NORMAL, NORMAL) * chance_of(own, SET, which, which)
    if not (plain > _PLAUSIBLE and has_small_noise(own)):
        return 0
    copy(job.probe, job.params, solver.p)
    take(part, job.points, job.outliers.kept)
    n, skew, kurtosis = part.n, 0.0, 0.0
    unit = math.sqrt(n / solve(solver, part, job.probe, ROUGH, 10))
    for i in range(n):
        z = solver.residual[i] * unit
        skew, kurtosis = skew + z * z * z / n, kurtosis + z * z * z * z / n
    # Normal noise passes each in more than 99 of 100 curves.
    is_normal = abs(skew) < 0.2 + 5.5 / math.sqrt(n) and kurtosis > min(1.2 + 0.015 * n, 1.9)
    return (n < _FEW_FOR_MOMENTS or is_normal) and is_proper_minimum(job, job.probe) > 0


@kernel
def _is_a_blunder(own: Learner, which: int) -> int:
    """After `judge`: whether this set is one point, where the rest of the curve holds it. Else it
    may be all that shows a feature which the fit has missed."""
    outliers, n, place = own.job.outliers, own.job.points.n, 0
    for i in range(n):
        if own.outs[i] >> which & 1:
            place = i
        if not (outliers.kept[i] or (own.outs[i] >> which & 1 and outliers.leverage[i] < 1.0)):
            return 0
    return n >= _FEW_FOR_MOMENTS and count_in(own, which) == 1 and 0 < place < n - 1


@kernel
def may_drop_too_many(own: Learner) -> int:
    """After `weigh_all`. Among true outliers, even weights also condemn the good points of large
    noise. Where points are few, those may be all that shows the noise to grow."""
    if not (own.priors[RELATIVE] > 0.0 and own.job.points.n <= _FEW):
        return 0
    return count_in(own, int(own.candidates[likeliest(own) * WIDTH + SET])) > 1


@kernel
def seems_uneven(own: Learner) -> int:
    """After `weigh_all`."""
    return chance_of(own, RUNG, EVEN, SLIGHT) < 0.6 and own.named != COUNTS


@kernel
def _propose_fewer(own: Learner) -> None:
    row, first = own.candidates[likeliest(own) * WIDTH :], own.n_sets
    load_fit(own, int(row[SET]), int(row[RUNG]), LOW_FLOOR)
    if take_back(own.job, 1):
        add_set(own, own.job.outliers.kept, own.job.params)
    score_from(own, first)


@kernel
def propose(own: Learner) -> None:
    """Even weights cannot show the outliers of uneven noise, so judge them under the likeliest."""
    job, solver = own.job, own.job.solver
    if may_drop_too_many(own):
        _propose_fewer(own)
    for turn in range(2):
        weigh_all(own, SMOOTH)
        row, first = own.candidates[likeliest(own) * WIDTH :], own.n_sets
        which, rung, starts = int(row[SET]), int(row[RUNG]), own.n_other_starts
        if not seems_uneven(own) or (turn and not which):
            return
        load_fit(own, which, rung, rung)
        is_clean = looks_clean(own, which)
        left_out = judge(job) if settle_robustly(job) < math.inf else 0
        if left_out:
            add_set(own, job.outliers.kept, job.params)
        is_clean &= left_out <= 1 and (not which or _is_a_blunder(own, which) > 0)
        if not turn and not is_clean:
            copy(job.params, fit_at(own, which, rung), solver.p)
            if find_outliers(job, 0):
                add_set(own, job.outliers.kept, job.params)
            add_robust_start(own)
            copy(job.params, fit_at(own, which, rung), solver.p)
            if solver.n_linear < solver.p and not own.sides[rung]:
                _search_unevenly(own, min(max(own.floors[rung], 0.003), 0.05))
        solver.uses_likelihood, solver.loss = 0, SQUARES
        score_from(own, 0 if own.n_other_starts > starts else first)
