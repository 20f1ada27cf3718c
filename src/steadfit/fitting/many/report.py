"""The report on each curve of the loop, and the screens that spare most of them any Python.

A screen only ever says that a check which needs refits would find nothing. In any doubt the
curve's own `Fit` makes the check.
"""

import math

from steadfit.core.native import Floats, Struct, kernel, summing_kernel
from steadfit.fitting.codes import FAR_ORIGIN, SPOILING, START_REPLACED, UNIDENTIFIABLE
from steadfit.fitting.engine.checks import Checks, check_gathered, gather_solution, write_sandwich
from steadfit.fitting.engine.covariance import biweight_factor, invert_solution
from steadfit.fitting.engine.least_absolute import Vertex, absolute_cost
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.profile import LEAST_GAIN, PARAMS, VAGUE, Walk, begin, walk_curve
from steadfit.fitting.engine.resolution import rounding_level
from steadfit.fitting.engine.solver import CONVERGED, EXACT, MAX_STEPS, solve
from steadfit.fitting.engine.state import Job, Weighting, take
from steadfit.fitting.forms import LOCATION, PHASE, Symmetries
from steadfit.fitting.learning.state import Learner
from steadfit.fitting.many.start_table import Starts
from steadfit.fitting.problem import LARGEST_VALUE
from steadfit.fitting.rounding import HUGE
from steadfit.fitting.verdicts.minima import LOOSE, PROFILED
from steadfit.noise.tails import SD_PER_SCALE, student_factor
from steadfit.numerics.linear import copy, dot, fill, multiply
from steadfit.numerics.tails import student_95

_MARGIN = 1.05  # on the limits that the screens test

# A curve's row of results holds these figures, of which the last is for Student's t. Then come p
# each of values, standard errors, lower and upper ends and column lengths, and the roots of up to
# three covariances.
FIGURES = ("codes", "n", "outliers", "rss", "scale", "dof")
CODES, N_POINTS, N_OUTLIERS, RSS, SCALE, DOF, VALUES = range(len(FIGURES) + 1)
ERRORS, LOW, HIGH, LENGTHS, ROOTS = range(1, 6)  # in units of p after VALUES
N_ROOTS = 3

# What becomes of a curve.
REPORTED = 0
UNSURE = 1  # the short cut does not settle it
NEEDS_REFITS = 2  # its solution stands, but only its `Fit` can judge it
NEEDS_PYTHON = 3  # it must be fitted alone


def row_width(p: int) -> int:
    return VALUES + p * (ROOTS + N_ROOTS * p)


class LoopState(Struct):
    job: Job
    checks: Checks
    learner: Learner
    walk: Walk
    vertex: Vertex
    starts: Starts
    symmetries: Symmetries
    n: int  # the places in a curve, gaps included
    width: int  # of a row
    precision: float  # the model's
    has_all_starts: int
    has_wave: int  # its searches begin in Python, so only a short cut can settle it here
    wave_at: int  # the place of its frequency among the parameters
    asked: Weighting  # the noise as each curve begins, with these four
    correlation: int
    rho: float
    is_known: int
    uses_likelihood: int
    is_judged: int  # by the outlier rule
    is_learning: int
    may_be_clean: int  # for `is_plainly_clean` to tell
    is_biweight: int
    is_lad: int
    ignored_codes: int
    wants_ends: int
    quantiles: Floats  # for those, Student's t by degrees of freedom, where 0 stands for infinity
    n_own_inputs: int  # where each curve has its own x: the model's inputs, then the predictors
    inputs: Floats  # the model's own
    filled: Floats  # the curve without gaps
    extremes: Floats  # each parameter's least and greatest value along the vague ones' profiles

    searches: int  # the curves for which no short cut would do
    is_whole: int  # the last curve had the whole search
    cycles: float  # of its wave, at the start
    is_clean: int  # plainly so, which leaves nothing to learn
    is_weighed: int  # its noise is, which leaves the learner only to conclude
    factor: float  # on the errors, where the estimator has its own; else NaN
    fate: int  # of the last curve
    stop: int  # why its solve ended


@summing_kernel
def _plain_squares(y: Floats, fitted: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += (y[i] - fitted[i]) * (y[i] - fitted[i])
    return total


@summing_kernel
def _inverse_squares(weight: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += 1.0 / (weight[i] * weight[i])
    return total


@kernel
def _write_errors(state: LoopState, factor: float, out: Floats) -> None:
    """As `Covariance.roots` and `standard_errors`, from the inverse of R."""
    checks, p = state.checks, state.job.solver.p
    errors, lengths = out[VALUES + ERRORS * p :], out[VALUES + LENGTHS * p :]
    roots, count = out[VALUES + ROOTS * p :], 1
    fill(roots[p * p :], 0.0, (N_ROOTS - 1) * p * p)
    if checks.widens:
        count += write_sandwich(checks, lengths, roots, roots[p * p :])
    for k in range(count * p * p):
        roots[k] *= (factor if k < p * p else 1.0) * (checks.widening if checks.widens else 1.0)
    if checks.widens and state.learner.has_doubt:
        for k in range(p * p):
            roots[count * p * p + k] = state.learner.doubt[k] * lengths[k // p]
        count += 1
    for j in range(p):
        most = 0.0
        for k in range(count):
            most = max(most, dot(roots[(k * p + j) * p :], roots[(k * p + j) * p :], p))
        errors[j] = math.sqrt(most) / lengths[j]


@kernel
def _freeze_weights(state: LoopState) -> None:
    """As `frozen`. The curve must be loaded again before any other fit."""
    job = state.job
    if state.checks.is_robust and job.solver.uses_likelihood:
        take(job.points, job.points, job.outliers.kept)
    elif state.checks.is_robust:
        multiply(job.points.weight, job.outliers.root_weight, job.points.n)


@kernel
def _follow(state: LoopState, j: int, side: int, out: Floats) -> float:
    """The end of a parameter's profile. `spare` has the errors for a cost that rises by 1."""
    job, walk, solver = state.job, state.walk, state.job.solver
    walk.centre, walk.stderr = job.params[j], out[VALUES + ERRORS * solver.p + j]
    unit_error = job.spare[j] / out[VALUES + LENGTHS * solver.p + j]
    factor = walk.stderr / unit_error
    walk.variance = 0.5 * factor if state.is_lad else factor * factor
    walk.avoids_zero = j >= solver.n_linear
    begin(walk, side, solver.upper[j] if side > 0 else solver.lower[j], walk.centre, job.params)
    walk_curve(walk, job, j, state.vertex, state.is_lad)
    return walk.end


@kernel
def _least_cost(state: LoopState) -> float:
    job = state.job
    if state.is_lad:
        return absolute_cost(job, job.params, 0)
    return measure(job.solver, job.points, job.params, 0)


@kernel
def _may_be_open(state: LoopState, quantile: float, out: Floats) -> int:
    """Whether the profile of some vague parameter may have no end."""
    job, solver, x = state.job, state.job.solver, state.job.search.predictors
    p, errors, is_vague = solver.p, out[VALUES + ERRORS * solver.p :], 0
    span = x[job.points.rows[job.points.n - 1]] - x[job.points.rows[0]]
    for j in range(solver.n_linear if solver.n_linear < p else 0):
        size = abs(job.params[j])
        if size > HUGE * math.sqrt(out[RSS] / job.points.n) and errors[j] > LOOSE * size:
            return 1
    for j in range(solver.n_linear, p):
        role = state.symmetries.roles[j]
        usual = 0.05 * span if role == LOCATION else 0.3 if role == PHASE else 0.0
        if errors[j] > max(abs(job.params[j]), usual):  # only a search can follow so loose a one
            return 1
        is_vague |= quantile * errors[j] > max(PROFILED * abs(job.params[j]), 0.2 * usual)
    if not is_vague:
        return 0
    state.walk.least = _least_cost(state)
    state.walk.limit, state.walk.accuracy = quantile, 0.5
    # The linear parameters have limits if a lone nonlinear one has, unless sandwiches widen theirs.
    has_sandwich = out[VALUES + (ROOTS + p) * p] != 0.0
    for j in range(solver.n_linear if p - solver.n_linear == 1 and not has_sandwich else 0, p):
        for side in range(-1, 2 if quantile * errors[j] > PROFILED * abs(job.params[j]) else -1, 2):
            distance = abs(_follow(state, j, side, out) - job.params[j])
            if state.walk.is_stuck or not distance < 10.0 * quantile * errors[j]:
                return 1
    return 0


@kernel
def _may_have_rival(state: LoopState, margin: float) -> int:
    """Whether one of the search's minima comes within the margin, and is not this one."""
    job, solver, points, least = state.job, state.job.solver, state.job.points, 0.0
    if state.is_lad and job.n_rivals:  # they compete by the squares of the kept points
        points = job.part
        take(points, job.points, job.outliers.kept)
    for k in range(-1, job.n_rivals if job.n_rivals else -1):
        copy(job.probe, job.rivals[k * (solver.p + 1) + 1 :] if k >= 0 else job.params, solver.p)
        cost = solve(solver, points, job.probe, EXACT, MAX_STEPS)
        least = least if k >= 0 else cost
        if cost < least + margin and abs(cost - least) > 1e-7 * margin:
            return 1
    return 0


@kernel
def _write_ends(state: LoopState, dof: int, out: Floats) -> None:
    """The profile intervals, unless `Profile` would go on to search or to change valleys."""
    job, walk, p = state.job, state.walk, state.job.solver.p
    errors, ends, extremes = out[VALUES + ERRORS * p :], out[VALUES + LOW * p :], state.extremes
    walk.least = _least_cost(state)
    walk.limit, walk.accuracy, is_plain = state.quantiles[dof], 1e-6, 1
    copy(extremes, job.params, p)
    copy(extremes[p:], job.params, p)
    for j in range(p):
        size = abs(job.params[j]) if j >= job.solver.n_linear else math.inf
        is_plain &= 0.0 < errors[j] <= size
        for side in range(2 if is_plain else 0):
            ends[side * p + j] = _follow(state, j, 2 * side - 1, out)
            for k in range(walk.n_trail * p if walk.limit * errors[j] > VAGUE * size else 0):
                value = walk.trail[k // p * walk.width + PARAMS + k % p]
                extremes[k % p] = min(extremes[k % p], value)
                extremes[p + k % p] = max(extremes[p + k % p], value)
    for k in range(2 * p):
        reach = abs(ends[k] - job.params[k % p])
        is_plain &= abs(extremes[k] - job.params[k % p]) <= (1.0 + LEAST_GAIN) * reach
    if not is_plain:
        fill(ends, math.nan, 2 * p)


@kernel
def write_row(state: LoopState, out: Floats) -> int:
    """Fill the row for the solution in `params`, and say what becomes of the curve."""
    job, checks, solver = state.job, state.checks, state.job.solver
    p, n, unit_errors, total = solver.p, job.points.n, job.spare, 0.0
    squares = gather_solution(checks)
    out[RSS] = _plain_squares(job.points.y, solver.table, n)
    checks.rounding = rounding_level(job.points.y, checks.weight, job.outliers.kept, n)
    invert_solution(job, checks.is_robust, out[VALUES + ROOTS * p :], unit_errors)
    copy(out[VALUES:], job.params, p)
    copy(out[VALUES + LENGTHS * p :], solver.lengths, p)
    fill(out[VALUES + LOW * p :], math.nan, 2 * p)
    for j in range(p):
        size = abs(job.params[j])
        is_in_range = size < LARGEST_VALUE and not 0 < size < 1 / LARGEST_VALUE
        total += unit_errors[j] if is_in_range else math.inf
    if not total * state.precision < 1.0 or state.stop != CONVERGED:
        return NEEDS_REFITS
    check_gathered(checks)
    m = checks.residuals.m
    is_learned = job.weighting.has_law > state.asked.has_law
    is_learned |= solver.uses_likelihood > state.uses_likelihood
    has_scale = checks.is_robust or job.weighting.has_law or solver.whitener.kind or is_learned
    scale = job.outliers.scale if has_scale or state.is_lad else math.sqrt(squares / (n - p))
    factor = size = math.sqrt(checks.dispersion) if checks.is_known else scale
    dof = max((n if state.is_lad else m) - p, 1) if not checks.is_known else 0
    dof = checks.dispersion_dof if checks.dispersion > 1.0 else dof
    if state.factor == state.factor:
        factor = state.factor
    elif job.weighting.is_heavy:
        factor = student_factor(job.outliers.root_weight, n, scale / SD_PER_SCALE, dof)
    elif state.is_biweight and not solver.uses_likelihood:
        factor *= biweight_factor(job.outliers.root_weight, job.outliers.kept, n)
    _write_errors(state, factor, out)
    codes = checks.codes & ~state.ignored_codes | (START_REPLACED if job.start_replaced else 0)
    out[CODES] = codes if codes & SPOILING else codes & ~FAR_ORIGIN
    out[N_OUTLIERS], out[SCALE], out[DOF] = n - m, scale, dof if dof else math.inf
    if is_learned:  # as `Fit.own_scale`
        out[SCALE] *= math.sqrt(_inverse_squares(checks.weight, n) / n)

    quantile = _MARGIN * student_95(out[DOF])
    margin = quantile * max(size, checks.rounding) * (checks.widening if checks.widens else 1.0)
    is_exact = not checks.is_known and scale <= checks.rounding
    _freeze_weights(state)
    if _may_have_rival(state, margin * margin):
        return NEEDS_REFITS
    if not (is_exact or codes & UNIDENTIFIABLE) and _may_be_open(state, quantile, out):
        return NEEDS_REFITS
    if state.wants_ends and not is_exact:
        _write_ends(state, dof, out)
    return REPORTED
