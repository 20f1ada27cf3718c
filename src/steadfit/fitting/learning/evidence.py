"""The log odds of each shape of noise at one fit: its restricted likelihood, and its priors.

The parameters are integrated out under Jeffreys' prior at the given weights, and the noise's size
under one that is flat in its logarithm. So laws, tails, correlations and outliers share one scale.
"""

import math

from steadfit.core.native import Floats, kernel, summing_kernel, vector_kernel
from steadfit.fitting.learning.linearized import (
    OUTLIER_WIDTH,
    set_gain,
    solve_heavy,
    solve_linear,
    write_bend,
    write_left,
)
from steadfit.fitting.learning.state import (
    ARTEFACT_ODDS,
    BEND_ODDS,
    CHANCE,
    COUNTS,
    DOF,
    EACH_FURTHER,
    EVEN,
    HEAVY,
    HEAVY_ODDS,
    LARGE_SHARED,
    LEARN,
    LOG_ODDS,
    LONG_SERIAL,
    MANY_OUTLIERS,
    MAX_CANDIDATES,
    NAMED,
    NEGLIGIBLE,
    NORMAL,
    OUTLIER_ODDS,
    RHO,
    RUNG,
    SERIAL,
    SERIAL_ODDS,
    SET,
    SHAPE,
    SHARED,
    SHARED_ODDS,
    SMOOTH,
    SMOOTH_ODDS,
    TOP_SD,
    WIDTH,
    WORTH_A_FIT,
    Learner,
)
from steadfit.noise.tails import INFORMATION, LOG_PEAK, SD_PER_SCALE, STUDENT_DOF
from steadfit.numerics.linear import copy, dot
from steadfit.numerics.tails import chi_square_tail, log_choose, log_gamma
from steadfit.numerics.vector_math import log_product

_LOG_SIZES = math.log(7.0)  # the noise's size is unknown within three decades
_LOG_TAU = math.log(math.tau)
_USUAL_SHARE = 0.1  # of the largest signal: noise that grows with it seldom passes this
_WILD = 3.0  # times the largest reading that is kept
_FAINT = 4.5  # in log odds below the best: such a shape changes no error
_FIRST_RHO = 0.35
_FIRST_SIZE, _NEXT_SIZE = math.log(0.35), math.log(0.65)  # the priors up a ladder of misfits
_MOST_SPREAD = 10.0  # of a reading about the curve of the rest, in standard deviations
_IDLE = 2.5  # in log odds
_PEAKED = 4.5  # a kurtosis
_UNASKED = -3.0  # the log odds on plain noise, where the user names another
# Drift is a thing of long traces, and cannot be told among few points.
_FEWEST_POINTS, _MANY_POINTS = 12, 30


@kernel
def _log_count_prior(n: int, k: int) -> float:
    if not k:
        return 0.0
    of_one = OUTLIER_ODDS + math.log(min(max(n / 16.0, 1.0), 2.5))
    return of_one + max(EACH_FURTHER * (k - 1), MANY_OUTLIERS - math.log(k))


@kernel
def _log_prior_of_one_more(n: int, k: int) -> float:
    return _log_count_prior(n, k + 1) - _log_count_prior(n, k) - math.log((n - k) / (k + 1))


@kernel
def price_of_one_more(own: Learner) -> float:
    """Of leaving out a point, but for its own density."""
    return _log_prior_of_one_more(own.job.points.n, own.n_out) + 0.5 * _LOG_TAU


@kernel
def log_cauchy(z: float) -> float:
    return -math.log(math.pi * (OUTLIER_WIDTH + z * z / OUTLIER_WIDTH))


@kernel
def _price_of_outliers(own: Learner, scale: float) -> float:
    """Their log density: Cauchy's; or, for several, a normal one of their own size and side."""
    linear, n, k = own.linear, own.job.points.n, own.n_out
    if not k:
        return 0.0
    first, last = n, 0
    cauchy = trust = local = plain = logs = above = 0.0
    for i in range(n):
        if not linear.is_in[i]:
            # Beyond this no value costs more, or a curve bent to meet it would seem likelier.
            wild = _WILD * own.largest * linear.base[i] if own.largest else math.inf
            z = min(max(linear.residual[i], -wild), wild) / scale
            first, last = min(first, i), i
            # Where one point says most of the curve, it may as well show where the model fails.
            trust += 2.0 * math.log(max(1.0 - linear.leverage[i], 0.1) * n / (n - linear.spent))
            weight = own.weight[i] * math.exp(-own.log_weight)
            cauchy, local, above = cauchy + log_cauchy(z), local + z * z, above + (z > 0.0)
            plain, logs = plain + (z / weight) * (z / weight), logs + math.log(weight)
    if k >= 3:
        for_size = -0.5 * k * (_LOG_TAU + 1.0) - 0.5 * math.log(k) - 1.0
        if local > 25.0 * k:
            cauchy = max(cauchy, for_size - 0.5 * k * math.log(local / k))
            cauchy = max(cauchy, for_size - 0.5 * k * math.log(plain / k) - logs)
        sides = log_gamma(above + 0.5) + log_gamma(k - above + 0.5) - log_gamma(k + 1.0)
        cauchy += sides + k * math.log(2.0) - math.log(math.pi)
    prior = _log_count_prior(n, k) - log_choose(n, k)
    if last - first + 1 == k and 8 * k <= n:
        places = 4 if first == 0 or last == n - 1 else 2 * n
        prior = max(prior, ARTEFACT_ODDS - math.log(k * places))
    return cauchy - k * math.log(scale) + prior + min(trust, 0.5)


@kernel
def _add_row(own: Learner, shape: int, rho: float, scale: float, dof: float, odds: float) -> None:
    own.best = max(own.best, odds)
    if own.n_candidates == MAX_CANDIDATES:
        count, own.n_candidates = own.n_candidates, 0
        for c in range(count):
            if own.candidates[c * WIDTH + LOG_ODDS] > own.best - NEGLIGIBLE:
                copy(own.candidates[own.n_candidates * WIDTH :], own.candidates[c * WIDTH :], WIDTH)
                own.n_candidates += 1
    if own.n_candidates < MAX_CANDIDATES:
        row = own.candidates[own.n_candidates * WIDTH :]
        row[SET], row[RUNG], row[SHAPE], row[RHO] = own.set, own.rung, shape, rho
        row[TOP_SD], row[DOF], row[LOG_ODDS], row[CHANCE] = (
            scale * math.exp(own.log_weight),
            dof,
            odds,
            0.0,
        )
        own.n_candidates += 1


@kernel
def price_of_size(own: Learner, rung: int, top_sd: float) -> float:
    share = top_sd / (_USUAL_SHARE * own.top * own.given[0])
    is_large = rung != EVEN and rung < COUNTS and share > 1.0
    return -min(4.0 * math.log(share) * math.log(share), 6.0) if is_large else 0.0


@kernel
def _record(own: Learner, shape: int, rho: float, scale: float, dof: float, odds: float) -> float:
    """`odds` is the log likelihood of the kept points, with the shape's prior."""
    odds += own.offset + _price_of_outliers(own, scale)
    odds += price_of_size(own, own.rung, scale * math.exp(own.log_weight))
    if not odds < math.inf:
        return -math.inf
    _add_row(own, shape, rho, scale, dof, odds)
    return odds


@kernel
def is_resolved(own: Learner, scale: float) -> int:
    """A density says nothing of noise that is finer than the readings."""
    return scale * math.exp(own.log_weight) > own.finest * own.heaviest


@kernel
def log_normal(squares: float, dof: int) -> float:
    return log_gamma(0.5 * dof) - 0.5 * dof * math.log(math.pi * squares) - math.log(2.0)


@kernel
def _score_normal(own: Learner, shape: int, kind: int, rho: float, prior: float) -> float:
    linear = own.linear
    half_log_det = solve_linear(linear, kind, rho) if kind else 0.0
    squares = linear.squares
    if own.rung == EVEN and not kind:
        squares = max(squares, own.dof * own.finest * own.finest)
    elif not is_resolved(own, math.sqrt(squares / own.dof) * math.exp(half_log_det / own.dof)):
        return -math.inf
    odds = log_normal(squares, own.dof) - _LOG_SIZES - half_log_det - linear.half_log_det
    return _record(own, shape, rho, math.sqrt(squares / own.dof), own.dof, odds + prior)


@kernel
def _score_counts(own: Learner, deviance: float) -> float:
    """By the family's own variance, or by a multiple of it up to about 50."""
    dof, shared = own.dof, -own.linear.half_log_det
    exact = -0.5 * deviance - 0.5 * dof * _LOG_TAU
    odds = _record(own, NORMAL, 0.0, 1.0, math.inf, exact + shared)
    if deviance > dof:
        chance = max(1.0 - chi_square_tail(deviance, dof), 0.5)
        wider = log_normal(deviance, dof) + math.log(0.25 * chance) + shared
        odds = max(odds, _record(own, NORMAL, 0.0, math.sqrt(deviance / dof), dof, wider))
    return odds


@kernel
def _score_heavy(own: Learner, prior: float) -> float:
    """By Laplace's method, after the normal solve."""
    linear, solver, n, dof = own.linear, own.job.solver, own.job.points.n, own.dof
    half_log_det = linear.half_log_det + 0.5 * linear.spent * math.log(INFORMATION)
    solve_heavy(linear, solver.cutoffs, dof)
    set_gain(linear, solver.cutoffs)
    # Where the sigmas are known, heavy tails may add to the noise but not take from it.
    if not is_resolved(own, linear.scale) or linear.scale * SD_PER_SCALE < own.is_known:
        return -math.inf
    log_roots = log_product(solver.root_weight, n) - 0.5 * n * math.log(1.0 + 1.0 / STUDENT_DOF)
    odds = (STUDENT_DOF + 1.0) * log_roots + (n - own.n_out) * LOG_PEAK - half_log_det
    odds -= dof * (0.5 * _LOG_TAU + math.log(linear.scale))
    odds += 0.5 * math.log(math.pi * (STUDENT_DOF + 3.0) / (dof * STUDENT_DOF)) - _LOG_SIZES
    odds = _record(own, HEAVY, 0.0, linear.scale, dof, odds + prior)
    far, residual = OUTLIER_WIDTH * linear.scale, solver.residual
    for i in range(n):
        if abs(residual[i]) > far:
            z, further = residual[i] / linear.scale, _log_prior_of_one_more(n, own.n_out)
            student = -0.5 * (STUDENT_DOF + 1.0) * math.log1p(z * z / STUDENT_DOF) - 1.0
            own.promises[i] = max(own.promises[i], odds + further + log_cauchy(z) - student)
    return odds


@kernel
def length(own: Learner) -> int:
    """Of a curve, in points."""
    return own.job.points.n // max(own.linear.n_curves, 1)


@kernel
def _score_correlations(own: Learner, kind: int, prior: float) -> float:
    """Up a ladder of rho, for as long as it may pay. Its top is more than noise explains."""
    if own.held_rho == own.held_rho:
        return _score_normal(own, kind, kind, own.held_rho, prior)
    best, count, last = -math.inf, length(own), own.plain if own.correlation == LEARN else -math.inf
    for k in range(1, 10):
        rho = math.tanh(0.37 * k if kind == SERIAL else 0.45 * k)
        shape, share = kind, 0.25 * math.pow(0.4, max(k - 4, 0))
        share *= 0.4 if k == 1 else 1.0
        if kind == SERIAL and (1.0 + rho) / (1.0 - rho) > 0.7 * count:
            shape = LONG_SERIAL
        if kind == SHARED and rho > 0.96:
            shape = LARGE_SHARED
        whole_prior = prior + math.log(share)
        odds = _score_normal(own, shape, kind, rho, whole_prior)
        # Once the likelihood falls, each step loses more than the one before.
        fall, last = last - (odds - whole_prior), odds - whole_prior
        onward = last - 1.5 * fall + prior + math.log(0.25) if fall > 0.0 else math.inf
        if odds < best - 4.0 or odds < min(best, own.best - _FAINT) or onward < own.best - _FAINT:
            break
        best = max(best, odds)
    return best


@kernel
def _score_patterns(own: Learner) -> float:
    overall, without = -math.inf, own.plain + SMOOTH_ODDS + _FIRST_SIZE
    for is_local in range(1 if own.linear.is_coupled or not own.linear.rank else 2):
        best, size, own.linear.is_local = -math.inf, 1.0, is_local
        for k in range(12):
            odds = _score_normal(
                own, SMOOTH, SMOOTH, size, SMOOTH_ODDS + _FIRST_SIZE + k * _NEXT_SIZE
            )
            is_past_its_peak = odds < best - 1.0 or odds < without - 0.5
            best, size = max(best, odds), 2.5 * size
            if is_past_its_peak:
                break
        overall = max(overall, best)
    return overall


@kernel
def _score_bends(own: Learner, left: Floats, squares: float, plain: float) -> float:
    """A misfit that is the square or the cube of the signal, as in Ramsey's test. Among few x it
    tells a wrong model from error that replicates share, which a free pattern cannot."""
    linear, n, best = own.linear, own.job.points.n, -math.inf
    for power in range(2, 2 if linear.is_coupled else 4):
        along = dot(write_bend(linear, power), left, n)
        along *= along
        for k in range(8 if along > 0.1 * squares else 0):
            size = math.pow(2.5, float(k))
            rest = squares - along * n * size * size / (1.0 + n * size * size)
            if is_resolved(own, math.sqrt(rest / own.dof)):
                gain = 0.5 * (own.dof * math.log(squares / rest) - math.log1p(n * size * size))
                odds = plain + gain + BEND_ODDS + _FIRST_SIZE + k * _NEXT_SIZE
                _add_row(own, SMOOTH, size, math.sqrt(rest / own.dof), own.dof, odds)
                best = max(best, odds)
    return best


@summing_kernel
def _fourth_powers(values: Floats, n: int, unit: float) -> float:
    result = 0.0
    for i in range(n):
        square = values[i] * values[i] * unit
        result += square * square
    return result


@vector_kernel
def _count_gains(left: Floats, leverage: Floats, least: float, n: int) -> int:
    count = 0
    for i in range(n):
        count += left[i] * left[i] > least * (1.0 - leverage[i])
    return count


@kernel
def _note_promises(own: Learner, left: Floats, squares: float, odds: float) -> None:
    """What leaving out one more point would do to the log odds, in the linear model."""
    linear, n, dof = own.linear, own.job.points.n, own.dof - 1
    least, leverage = 4.0 * squares / (dof + 4.0), linear.leverage
    usual = odds + price_of_one_more(own)
    # A promise counts only if it comes near the best. So a point must gain at least this much.
    needed = own.best - WORTH_A_FIT - usual + math.log(math.pi * OUTLIER_WIDTH / _MOST_SPREAD)
    least = max(least, -squares * math.expm1(-2.0 * min(needed / (dof + 1.0), 1.0)))
    is_open = dof >= 2 and squares > dof * own.finest * own.finest
    if not (is_open and _count_gains(left, leverage, least, n)):
        return
    # Among normal residuals, a point that hardly moves the curve matters only if it may well go.
    is_normal = own.n_sets == 1 and n * _fourth_powers(left, n, 1.0 / squares) < _PEAKED
    for i in range(n):
        if left[i] * left[i] > least * (1.0 - leverage[i]):
            gain = left[i] * left[i] / (1.0 - leverage[i])
            t = math.sqrt(gain * dof / max(squares - gain, 1e-6 * squares))
            spread = 1.0 / math.sqrt(max(1.0 - leverage[i], 1.0 / (_MOST_SPREAD * _MOST_SPREAD)))
            change = log_cauchy(t * spread) + math.log(spread)
            change += 0.5 * (dof + 1.0) * math.log1p(t * t / dof)
            if is_normal:
                change -= max(_IDLE - math.log1p(4.0 * t * t * (spread * spread - 1.0)), 0.0)
            own.promises[i] = max(own.promises[i], usual + change)


@kernel
def score_shapes(own: Learner) -> float:
    """After the normal solve of a fit. Gives the best log odds."""
    linear, job, n = own.linear, own.job, own.job.points.n
    left = job.sizes
    if own.rung == COUNTS:
        for i in range(n):
            left[i] = linear.residual[i] * linear.is_in[i]
        best = _score_counts(own, dot(left, left, n))
        _note_promises(own, left, dot(left, left, n), best)
        return best
    write_left(linear, left)
    squares, m = linear.squares, n - own.n_out
    is_learned = own.correlation == LEARN
    is_plain = own.tails != HEAVY and own.correlation <= NORMAL
    plain = _score_normal(own, NORMAL, NORMAL, 0.0, 0.0 if is_plain else _UNASKED)
    best = own.plain = plain
    _note_promises(own, left, squares, best)
    if not squares > 0.0 or (plain == -math.inf and own.rung != NAMED):
        return best
    if own.correlation > NORMAL:
        prior = SERIAL_ODDS if own.correlation == SERIAL else SHARED_ODDS
        best = max(best, _score_correlations(own, own.correlation, prior + 1.0))
        return max(best, _score_patterns(own)) if own.is_along_x else best
    if own.tails == HEAVY:
        return max(best, _score_heavy(own, 0.0))
    # The residuals' moments show about what a shape can gain, and so spare most solves.
    # Those of plain noise have a kurtosis of 3 - 6 / m, and a correlation of -(spent + 1) / m.
    excess = m * _fourth_powers(left, n, 1.0 / squares) - 3.0 + 6.0 / m
    rho = min(dot(left, left[1:], n - 1) / squares + (linear.spent + 1.0) / m, 0.999)
    needed = own.best - _FAINT - plain
    is_peaked = HEAVY_ODDS + 1.0 + m * (0.06 * excess - 0.047) > needed
    if own.tails == LEARN and own.dof >= 3 and is_peaked:
        best = max(best, _score_heavy(own, HEAVY_ODDS))
    if not is_learned:
        return best
    gain = -m * math.log(1.0 - rho * rho) if rho > 0.0 else 0.0
    if own.has_replicates and 3.0 * gain + 1.0 > needed:
        best = max(best, _score_bends(own, left, squares, plain))
        best = max(best, _score_correlations(own, SHARED, SHARED_ODDS))
    if own.is_along_x and rho > 0.0 and own.dof >= 3:
        prior = SERIAL_ODDS + 2.0 * math.log(min(length(own) / _MANY_POINTS, 1.0))
        at_first = -0.5 * m * math.log(1.0 - 2.0 * _FIRST_RHO * rho + _FIRST_RHO * _FIRST_RHO)
        is_long = length(own) >= _FEWEST_POINTS * (2 if own.has_replicates else 1)
        if is_long and prior + (gain if rho > _FIRST_RHO else at_first) > needed:
            best = max(best, _score_correlations(own, SERIAL, prior))
        if rho * math.sqrt(m) > min(0.5 + 0.01 * m, 1.5) and 2.0 * gain > needed + 2.0:
            best = max(best, _score_patterns(own))
    return best
