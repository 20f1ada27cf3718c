"""A law that the user names is tried alone first, since most curves bear it out."""

import math

from steadfit.core.native import kernel
from steadfit.fitting.engine.least_squares import SAMPLE_SIZE, draw_sample
from steadfit.fitting.engine.losses import SQUARES
from steadfit.fitting.engine.normality import FEWEST_POINTS, has_normal_moments, has_wild_pair
from steadfit.fitting.engine.outliers import judge, keep_all, prepare_to_judge
from steadfit.fitting.engine.robust_start import settle_robustly
from steadfit.fitting.learning.choice import chance_of, weigh_all
from steadfit.fitting.learning.ladder import add_promising, add_set, begin_set, score_rung
from steadfit.fitting.learning.laws import fit_at
from steadfit.fitting.learning.learn import begin_learning
from steadfit.fitting.learning.proposals import has_small_noise, load_fit, looks_clean
from steadfit.fitting.learning.rivals import FEWEST_TO_FORECAST, weigh_rivals
from steadfit.fitting.learning.state import NAMED, SET, SMOOTH, Learner
from steadfit.numerics.linear import copy

_MOST_SETS = 4


@kernel
def _score_set(own: Learner, which: int) -> float:
    if not begin_set(own, which):
        return -math.inf
    odds = score_rung(own, NAMED, own.starts[which * own.job.solver.p :])
    add_promising(own, which, fit_at(own, which, NAMED))
    return odds


@kernel
def _keeps_all(own: Learner, first: int) -> int:
    """Score the sets from this one on. Says whether the likeliest is to leave nothing out."""
    while first < own.n_sets:
        if first == _MOST_SETS or not _score_set(own, first) > -math.inf:
            return 0
        first += 1
    weigh_all(own, SMOOTH)
    return chance_of(own, SET, 0, 0) > 0.5


@kernel
def _is_plainly_normal(own: Learner) -> int:
    """After `score_rung` of all points."""
    job, linear, n = own.job, own.linear, own.job.points.n
    is_long = n >= max(FEWEST_POINTS, 10 * job.solver.p) and own.is_along_x
    weigh_all(own, SMOOTH)
    if not (is_long and has_small_noise(own) and has_normal_moments(linear.residual, n, 1)):
        return 0
    return not has_wild_pair(job, linear.residual, linear.basis, linear.rank, linear.leverage, 1)


@kernel
def _is_clean(own: Learner) -> int:
    job, odds = own.job, _score_set(own, 0)
    is_normal = odds > -math.inf and _is_plainly_normal(own)
    if weigh_rivals(own, odds, 0) or not _keeps_all(own, 1):
        return 0
    if is_normal:
        return 1
    load_fit(own, 0, NAMED, NAMED)
    if not (looks_clean(own, 0) and settle_robustly(job) < math.inf):
        return 0
    first, left_out = own.n_sets, judge(job)
    if left_out == 1:
        add_set(own, job.outliers.kept, job.params)
    job.solver.loss = SQUARES
    return left_out <= 1 and _keeps_all(own, first) > 0


@kernel
def bears_out_its_law(own: Learner) -> int:
    """From the least-squares fit in `params`: whether under the named law the curve shows neither
    an outlier nor a sign of another law. Then `conclude` follows, and else nothing has changed."""
    job, solver, outliers, n = own.job, own.job.solver, own.job.outliers, own.job.points.n
    if n < max(FEWEST_TO_FORECAST, 6 * solver.p) or job.start_replaced:
        return 0
    draw_sample(job, SAMPLE_SIZE, math.inf)
    prepare_to_judge(job)
    keep_all(job)
    copy(outliers.least_squares, job.params, solver.p)
    power, floor = job.weighting.power, job.weighting.floor
    begin_learning(own)
    if not own.remarks and _is_clean(own):
        return 1
    copy(job.params, own.starts, solver.p)
    copy(job.points.weight, own.given, n)
    job.weighting.power, job.weighting.floor = power, floor
    solver.stop, solver.loss, job.cost = own.stop, SQUARES, own.cost
    keep_all(job)
    return 0
