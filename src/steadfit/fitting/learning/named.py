"""A law that the user names is tried alone first, since most curves bear it out."""

import math

from steadfit.core.native import kernel
from steadfit.fitting.engine.least_squares import SAMPLE_SIZE, draw_sample
from steadfit.fitting.engine.losses import SQUARES
from steadfit.fitting.engine.outliers import judge, keep_all, prepare_to_judge
from steadfit.fitting.engine.robust_start import settle_robustly
from steadfit.fitting.learning.choice import chance_of, weigh_all
from steadfit.fitting.learning.ladder import add_promising, add_set, begin_set, fit_at, score_rung
from steadfit.fitting.learning.learn import begin_learning
from steadfit.fitting.learning.proposals import load_fit, looks_clean
from steadfit.fitting.learning.rivals import FEWEST_TO_FORECAST, may_have_rivals
from steadfit.fitting.learning.state import NAMED, SET, SMOOTH, Learner
from steadfit.numerics.linear import copy

_MOST_SETS = 4


@kernel
def _keeps_all(own: Learner, first: int) -> int:
    """Score the sets from this one on. Says whether the likeliest is to leave nothing out."""
    while first < min(own.n_sets, _MOST_SETS):
        if not begin_set(own, first):
            return 0
        odds = score_rung(own, NAMED, own.starts[first * own.job.solver.p :])
        if not odds > -math.inf or (not first and may_have_rivals(own, odds, 0)):
            return 0
        add_promising(own, first, fit_at(own, first, NAMED))
        first += 1
    weigh_all(own, SMOOTH)
    return first == own.n_sets and chance_of(own, SET, 0, 0) > 0.5


@kernel
def _shows_no_outliers(own: Learner) -> int:
    job, first = own.job, own.n_sets
    load_fit(own, 0, NAMED, NAMED)
    if not (looks_clean(own) and settle_robustly(job) < math.inf):
        return 0
    left_out = judge(job)
    if left_out == 1:
        add_set(own, job.outliers.kept, job.params)
    job.solver.loss = SQUARES
    return left_out <= 1 and (own.n_sets == first or _keeps_all(own, first) > 0)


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
    if not own.remarks and _keeps_all(own, 0) and _shows_no_outliers(own):
        return 1
    copy(job.params, own.starts, solver.p)
    copy(job.points.weight, own.given, n)
    job.weighting.power, job.weighting.floor = power, floor
    solver.stop, solver.loss, job.cost = own.stop, SQUARES, own.cost
    keep_all(job)
    return 0
