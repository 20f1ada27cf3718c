"""The fits that are weighed: each set of outliers under each law that may still compete."""

import math

from steadfit.core.native import Floats, Ints, bits_float, float_bits, kernel, vector_kernel
from steadfit.fitting.engine.least_squares import make_feasible
from steadfit.fitting.engine.losses import measure, weigh, weighted_residuals
from steadfit.fitting.engine.reweighting import update_law
from steadfit.fitting.engine.robust_start import half_count
from steadfit.fitting.engine.solver import solve_from_near
from steadfit.fitting.engine.state import take
from steadfit.fitting.learning.evidence import score_shapes
from steadfit.fitting.learning.laws import fit_at, set_base, set_weights
from steadfit.fitting.learning.linearized import leave_out, set_basis, set_gain, solve_linear
from steadfit.fitting.learning.rivals import ALL, FAR_BELOW, shifted_rung, weigh_rivals
from steadfit.fitting.learning.state import (
    COUNTS,
    EVEN,
    FROM_LOW,
    MAX_SETS,
    N_RUNGS,
    NAMED,
    NEGLIGIBLE,
    RELATIVE,
    ROOT,
    SLIGHT,
    STEEP,
    WORTH_A_FIT,
    Learner,
)
from steadfit.numerics.linear import copy, fill
from steadfit.numerics.vector_math import INFINITE_BITS, log_into

NEAR = 0.3  # in variances: what a linear step may still gain at a fit
_NARROW = 0.85  # where the smallest reading is this share of the largest, all laws are alike


@vector_kernel
def mark_kept(own: Learner, which: int) -> None:
    kept, outs, bit = own.job.outliers.kept, own.outs, 1 << which
    for i in range(own.job.points.n):
        kept[i] = outs[i] & bit == 0


@vector_kernel
def add_set(own: Learner, kept: Ints, start: Floats) -> int:
    """Gives its number, or -1 if there is no room."""
    n, p, outs, differs = own.job.points.n, own.job.solver.p, own.outs, 0
    for i in range(n):
        differs |= outs[i] ^ (kept[i] - 1)
    for which in range(own.n_sets):
        if not differs >> which & 1:
            return which
    if own.n_sets == MAX_SETS:
        return -1
    number = own.n_sets
    for i in range(n):
        outs[i] |= (1 - kept[i]) << number
    copy(own.starts[number * p :], start, p)
    own.n_sets += 1
    return number


@kernel
def _refit(own: Learner, params: Floats, weight: Floats) -> None:
    job = own.job
    copy(job.points.weight, weight, job.points.n)
    take(job.part, job.points, job.outliers.kept)
    solve_from_near(job.solver, job.part, params, 0.1 * NEAR / own.dof, 15)


@kernel
def _linearize(own: Learner, params: Floats) -> None:
    set_basis(own.linear, params)
    own.n_out = leave_out(own.linear, own.outs, 1 << own.set)
    set_gain(own.linear, own.job.solver.cutoffs)
    solve_linear(own.linear, 0, 0.0)


@kernel
def _fit_law(own: Learner, params: Floats) -> int:
    """Alternate with the weights until a linear step would gain little."""
    job, solver, linear, weighting = own.job, own.job.solver, own.linear, own.job.weighting
    for turn in range(6):
        if own.rung == NAMED:
            if weighting.fits_power or weighting.fits_floor:
                take(job.part, job.points, job.outliers.kept)
                measure(solver, job.part, params, 0)
                update_law(job, job.part, solver.cutoffs)
            own.powers[NAMED], own.floors[NAMED] = weighting.power, weighting.floor
        if measure(solver, job.points, params, solver.p) == math.inf:
            return 0
        holds = set_weights(own, own.rung)
        set_base(own)
        _linearize(own, params)
        size = linear.sizes[linear.rank]
        if turn == 5 or not size * size > linear.squares * (1.0 + NEAR / own.dof):
            return holds
        _refit(own, params, linear.base)
    return 0


@kernel
def load_first_weights(own: Learner, rung: int) -> None:
    """The weights as given, or those of counts where no one named that law."""
    points = own.job.points
    copy(points.weight, own.given, points.n)
    if rung == COUNTS and own.named != COUNTS:
        for i in range(points.n):
            points.weight[i] = 1.0 / math.sqrt(max(points.y[i], 1.0))


@kernel
def _fit_counts(own: Learner, params: Floats) -> int:
    job, solver, linear, n = own.job, own.job.solver, own.linear, own.job.points.n
    load_first_weights(own, COUNTS)
    solver.uses_likelihood = 1
    make_feasible(job, params)
    _refit(own, params, job.points.weight)
    has_value = measure(solver, job.points, params, solver.p) < math.inf
    if has_value:
        weigh(solver, job.points)
        copy(linear.base, solver.gain, n)
        _linearize(own, params)
        copy(linear.residual, solver.residual, n)
        fill(own.weight, 1.0, n)
        own.log_weight, own.offset = 0.0, own.log_counts
    solver.uses_likelihood = 0
    return has_value


@kernel
def _rough_cost(own: Learner, params: Floats) -> float:
    job, solver, n = own.job, own.job.solver, own.job.points.n
    if measure(solver, job.points, params, 0) == math.inf or not set_weights(own, own.rung):
        return math.inf
    set_base(own)
    base, kept = own.linear.base, job.outliers.kept
    for i in range(n):
        base[i] = base[i] if kept[i] else 0.0
    return weighted_residuals(solver.residual, job.points.y, solver.table, base, n)


@kernel
def _best_start(own: Learner, start: Floats) -> Floats:
    p, least = own.job.solver.p, math.nan
    for k in range(own.n_other_starts if own.set or own.rung != EVEN else 0):
        other, differs = own.other_starts[k * p :], 0
        for j in range(p):
            differs |= other[j] != start[j]
        if differs:
            least = least if least == least else _rough_cost(own, start)
            cost = _rough_cost(own, other)
            if cost < least:
                start, least = other, cost
    return start


@kernel
def add_start(own: Learner, params: Floats) -> None:
    copy(own.other_starts[own.n_other_starts * own.job.solver.p :], params, own.job.solver.p)
    own.n_other_starts += 1


@vector_kernel
def _jeffreys_prior(own: Learner) -> float:
    """Its logarithm at the given weights. The solve at the law's weights is left as it was."""
    linear, solver = own.linear, own.job.solver
    gain, base = linear.gain, linear.base
    given = solver.cutoffs if own.named == COUNTS else own.given
    squares, half_log_det = linear.squares, linear.half_log_det
    copy(solver.step, linear.step, linear.rank)
    for i in range(own.job.points.n):
        gain[i] = given[i] / base[i]
    solve_linear(linear, 0, 0.0)
    log_prior, linear.squares, linear.half_log_det = linear.half_log_det, squares, half_log_det
    copy(linear.step, solver.step, linear.rank)
    set_gain(linear, solver.cutoffs)
    return log_prior


@kernel
def score_rung(own: Learner, rung: int, start: Floats) -> float:
    """Fit the set at hand under this law, and give its best log odds, less the law's prior."""
    params = fit_at(own, own.set, rung)
    own.rung, own.offset = rung, 0.0
    if own.log_priors[rung] == -math.inf:
        return -math.inf
    copy(params, _best_start(own, start), own.job.solver.p)
    if not (_fit_counts(own, params) if rung == COUNTS else _fit_law(own, params)):
        return -math.inf
    own.offset += own.log_priors[rung] + (_jeffreys_prior(own) if rung != EVEN else 0.0)
    own.squares, own.half_log_det = own.linear.squares, own.linear.half_log_det
    return score_shapes(own) - own.log_priors[rung]


@kernel
def add_promising(own: Learner, which: int, start: Floats) -> None:
    """The sets with one more point, of the two that promise most."""
    job, n = own.job, own.job.points.n
    if n - own.n_out - 1 < half_count(n, job.outliers.model_dof) and own.n_out:
        return
    for _ in range(2):
        worst, most = -1, own.best - WORTH_A_FIT
        for i in range(n):
            if own.promises[i] > most:
                worst, most = i, own.promises[i]
        if worst < 0 or own.n_sets >= MAX_SETS - 3:
            return
        mark_kept(own, which)
        job.outliers.kept[worst], own.promises[worst] = 0, -math.inf
        add_set(own, job.outliers.kept, start)


@vector_kernel
def set_priors(own: Learner) -> None:
    """By which laws the kept readings can tell apart, and which they rule out."""
    job, y, kept, priors = own.job, own.job.points.y, own.job.outliers.kept, own.log_priors
    zeros = negatives = most = 0
    smallest = INFINITE_BITS  # sizes order as their bits, and those vectorize
    for i in range(job.points.n):
        size = float_bits(abs(y[i])) * (kept[i] != 0)
        zeros, negatives = zeros + (kept[i] & (y[i] == 0.0)), negatives + (kept[i] & (y[i] < 0.0))
        smallest, most = min(smallest, size if size else INFINITE_BITS), max(most, size)
    least, top = bits_float(smallest), bits_float(most)
    # A zero that the model does not give by definition is a reading cut off, and has no density.
    has_zeros = zeros > job.outliers.model_dof - job.outliers.n_free
    copy(priors, own.priors, N_RUNGS)
    own.largest = top
    for rung in range(1, RELATIVE):
        if own.floors[rung] * top < (1.0 if has_zeros else 0.4) * least:
            priors[RELATIVE], priors[rung] = priors[RELATIVE] + priors[rung], 0.0
    if has_zeros:
        priors[RELATIVE] = priors[STEEP] = 0.0
    priors[ROOT] *= not (has_zeros or negatives)
    priors[COUNTS] *= own.are_counts or own.named == COUNTS
    for rung in range(1, COUNTS if least > _NARROW * top and not zeros else 0):
        priors[EVEN], priors[rung] = priors[EVEN] + priors[rung] * (priors[EVEN] > 0.0), 0.0
    log_into(priors, priors, N_RUNGS)


@kernel
def is_hopeless(own: Learner, odds: float, last: float, best: float) -> int:
    """Whether the ladder falls far below its own best or, where many points make its steps
    steady, hardly rises toward that of another set. Call it once for each rung."""
    # Under a wrong law some shape may fit by luck, so the odds of plain noise count as well.
    plain = own.plain - own.log_priors[own.rung] if odds > -math.inf else odds
    rise, own.last_plain = max(odds - last, plain - own.last_plain), plain
    gap, is_steady = own.best - odds, own.job.points.n >= 40 and own.rung > SLIGHT
    if own.rung == EVEN or (odds > -math.inf and not rise < math.inf):
        return 0
    is_falling = not rise > 0.0 and odds < best - FAR_BELOW
    return is_falling or (is_steady and gap > FAR_BELOW and rise < gap / 20)


@kernel
def begin_set(own: Learner, which: int) -> int:
    """Gives 0 if it leaves too few points."""
    job, n = own.job, own.job.points.n
    mark_kept(own, which)
    own.set, own.dof = which, -job.outliers.model_dof
    for i in range(n):
        own.dof += job.outliers.kept[i]
    if own.dof < (2 if which else 1):
        return 0
    set_priors(own)
    fill(own.promises, -math.inf, n)
    return 1


@kernel
def score_set(own: Learner, which: int) -> None:
    if not begin_set(own, which):
        return
    start = leader = own.starts[which * own.job.solver.p :]
    best = last = uneven = -math.inf
    shifted = 0
    for rung in range(RELATIVE + 1):
        if own.log_priors[rung] == -math.inf:
            continue
        odds = score_rung(own, rung, start)
        start = fit_at(own, which, rung) if odds > -math.inf else start
        if rung == EVEN and odds > -math.inf:
            shifted = shifted_rung(own)
            rivals = ALL if own.named == NAMED else weigh_rivals(own, odds, shifted)
            for other in range(1, N_RUNGS):
                own.log_priors[other] = own.log_priors[other] if rivals >> other & 1 else -math.inf
        uneven = max(uneven, odds) if rung > SLIGHT else uneven
        if odds > best:
            best, leader = odds, start
        if is_hopeless(own, odds, last, best):
            break
        last = odds
    if own.rung == RELATIVE and last == best:
        score_rung(own, STEEP, leader)
    is_close = uneven > own.best - NEGLIGIBLE or uneven == -math.inf or own.are_counts
    for rung in range(ROOT if is_close else NAMED, FROM_LOW):
        odds = score_rung(own, rung, leader)
        if odds > best:
            best, leader = odds, fit_at(own, which, rung)
    for rung in range(shifted, shifted + 3 if shifted else 0):
        odds = score_rung(own, rung, leader)
        if odds < best - NEGLIGIBLE and rung > shifted:
            break
        if odds > best:
            best, leader = odds, fit_at(own, which, rung)
    add_promising(own, which, leader)
