"""How each estimator goes on in the loop, from the fit that a short cut or a search has left."""

import math

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.covariance import biweight_factor, sparsity
from steadfit.fitting.engine.least_absolute import absolute_cost, fit_least_absolute, lone_vertex
from steadfit.fitting.engine.normality import FEWEST_POINTS
from steadfit.fitting.engine.outliers import finish_biweight
from steadfit.fitting.engine.reweighting import fit_weighted
from steadfit.fitting.engine.state import Job
from steadfit.fitting.engine.tukey import fit_tukey, tukey_factor
from steadfit.fitting.forms import make_conventional
from steadfit.fitting.learning.doubt import is_in_doubt, write_doubt
from steadfit.fitting.learning.learn import conclude, fit_chosen, learn
from steadfit.fitting.learning.proposals import propose
from steadfit.fitting.learning.state import SET
from steadfit.fitting.many.report import LoopState
from steadfit.noise.correlation import mark_levels
from steadfit.numerics.linear import copy

# A share of the cost. It leaves a value within about 1e-4 of its standard error from the optimum.
TOLERANCE = 1e-10
_WILD = 6.0  # standard deviations
_HELD = 0.1  # the variance of the curve at a point, over that of a reading


@kernel
def _count_outliers(job: Job) -> int:
    kept, count = job.outliers.kept, 0
    for i in range(job.points.n):
        count += 1 - kept[i]
    return count


@kernel
def are_plain(job: Job, mildest: float) -> int:
    """Whether any start would find these outliers. Another may well keep a mild one, unless that
    is alone and many points hold the curve there. An end of the curve that is left out could be a
    feature that this start missed."""
    n, is_kept = job.points.n, job.outliers.kept
    count = _count_outliers(job)
    for i in range(n if count == 1 and n >= FEWEST_POINTS else 0):
        if not is_kept[i] and job.outliers.leverage[i] < _HELD:
            return 1
    has_ends = is_kept[0] + is_kept[1] > 0 and is_kept[n - 1] + is_kept[n - 2] > 0
    return has_ends and 3 * count <= n and mildest >= _WILD


@kernel
def finish_plainly(state: LoopState) -> int:
    make_conventional(state.job, state.symmetries)
    return 1


@kernel
def finish_weighted(state: LoopState) -> int:
    job, search = state.job, state.job.search
    whitener, points = job.solver.whitener, job.points
    whitener.kind = state.correlation
    mark_levels(
        whitener, points.rows, search.predictors, job.solver.stride, search.n_predictors, points.n
    )
    fit_weighted(job)
    state.checks.is_robust, state.stop = job.weighting.is_heavy, job.solver.stop
    return finish_plainly(state)


@kernel
def finish_by_biweight(state: LoopState) -> int:
    finish_biweight(state.job, 10 * TOLERANCE)
    state.checks.is_robust, state.stop = 1, state.job.solver.stop
    return finish_plainly(state)


@kernel
def finish_by_tukey(state: LoopState) -> int:
    job, outliers, n = state.job, state.job.outliers, state.job.points.n
    fit_tukey(job)
    state.checks.is_robust, state.stop = 1, job.solver.stop
    if state.is_known:
        state.factor = biweight_factor(outliers.root_weight, outliers.kept, n)
    else:
        state.factor = tukey_factor(job.solver.residual, n, outliers.scale, job.solver.p)
    return finish_plainly(state)


@kernel
def _least_absolute(state: LoopState, params: Floats) -> float:
    cost = math.inf if state.is_whole else lone_vertex(state.job, state.vertex, params)
    return cost if cost < math.inf else fit_least_absolute(state.job, state.vertex, params)


@kernel
def finish_by_absolute(state: LoopState) -> int:
    """From the least-squares fit and from the robust one, which may lie in another valley."""
    job, solver, outliers, n = state.job, state.job.solver, state.job.outliers, state.job.points.n
    left_out, cost = _count_outliers(job), _least_absolute(state, outliers.least_squares)
    state.stop, outliers.remarks = solver.stop, 0
    if left_out and _least_absolute(state, job.params) < cost:
        state.stop = solver.stop
    else:
        copy(job.params, outliers.least_squares, solver.p)
    absolute_cost(job, job.params, 0)
    residual, kept, squares = solver.residual, outliers.kept, 0.0
    for i in range(n):
        squares += residual[i] * residual[i] if kept[i] else 0.0
    outliers.scale = math.sqrt(squares / (n - left_out - solver.p))
    if state.is_known:
        state.factor = math.sqrt(0.5 * math.pi)
    else:
        state.factor = sparsity(residual, n, solver.p, solver.scratch)
    return finish_plainly(state)


@kernel
def finish_by_learning(state: LoopState) -> int:
    job, learner = state.job, state.learner
    if state.is_clean:
        learner.has_doubt = 0
        return finish_plainly(state)
    if not state.is_weighed and learn(learner):
        propose(learner)
    if conclude(learner):
        fit_chosen(learner)
    state.checks.is_robust = learner.chosen[SET] > 0.0 or learner.is_heavy != 0
    state.stop = job.solver.stop
    finish_plainly(state)
    if is_in_doubt(learner):
        write_doubt(learner)
    return state.is_whole or not learner.chosen[SET] or are_plain(job, learner.mildest)
