"""Other laws as one linear step forecasts them, which spares most of them a fit of their own."""

import math

from steadfit.core.native import (
    Floats,
    bits_float,
    float_bits,
    kernel,
    summing_kernel,
    vector_kernel,
)
from steadfit.fitting.learning.evidence import (
    is_resolved,
    length,
    log_cauchy,
    price_of_one_more,
    price_of_size,
)
from steadfit.fitting.learning.laws import fit_at, set_weights
from steadfit.fitting.learning.linearized import OUTLIER_WIDTH, solve_linear
from steadfit.fitting.learning.state import (
    EVEN,
    FROM_HIGH,
    FROM_LOW,
    LEARN,
    LOG_ODDS,
    LOW_FLOOR,
    MAX_CANDIDATES,
    N_RUNGS,
    NAMED,
    NEGLIGIBLE,
    RELATIVE,
    ROOT,
    RUNG,
    SET,
    SLIGHT,
    STEEP,
    SURE,
    SURE_IF_NAMED,
    TOP_SD,
    WIDTH,
    Learner,
)
from steadfit.numerics.linear import copy

FEWEST_TO_FORECAST = 20  # points: among fewer, a refit changes the residuals too much
FAR_BELOW = 4.5  # in log odds: from there on, a ladder that falls does not rise again
_NEAR_ZERO = 0.03  # of the curve's range
_SHAPED = 2.5  # the log odds by which a shape must beat plain noise, to spoil a forecast
_SHARE = 0.25  # of the chance that would put a law in doubt: several rivals may each have this
_LESSER = 1.5  # in log odds: once a law is in doubt, rivals count that fall short by this
_PLAIN_GAIN, _GAIN_OVER_NAMED = 1.5, 3.5  # in log likelihood
_FAR_OUT = 6.0  # variances: no nearer point can gain by being left out
LEAST_TRUST = 0.45
ALL = -1
_AGAINST_EVEN = sum(1 << rung for rung in (*range(SLIGHT + 1, STEEP), ROOT))
_AGAINST_NAMED = sum(1 << rung for rung in (EVEN, LOW_FLOOR - 1, LOW_FLOOR + 1, STEEP, ROOT))


@kernel
def trust_in_even(own: Learner) -> float:
    """Uneven noise can pass for even among few points, where the points of large noise set the
    curve. For the errors, the chance of even noise is multiplied by this."""
    return min(max(LEAST_TRUST * length(own) / 20.0, LEAST_TRUST), 1.0)


@summing_kernel
def shifted_rung(own: Learner) -> int:
    """After the even fit: where to go on if the noise is least at an end of the curve that is not
    near zero; else 0. The test is Breusch and Pagan's."""
    fitted, residual, is_in = own.job.solver.table, own.linear.residual, own.linear.is_in
    n, first, unit = own.job.points.n, fitted[0], 1.0 / own.largest
    m = f = ff = rr = frr = 0.0
    for i in range(n):
        signal = (fitted[i] - first) * unit if is_in[i] else 0.0
        square = residual[i] * residual[i] if is_in[i] else 0.0
        m, f, ff = m + is_in[i], f + signal, ff + signal * signal
        rr, frr = rr + square, frr + signal * square
    z = (frr - f * rr / m) / (rr / m * math.sqrt(2.0 * (ff - f * f / m)))
    if not abs(z) > 1.5:
        return 0
    lowest, highest = math.inf, -math.inf
    for i in range(n):
        if is_in[i]:
            lowest, highest = min(lowest, fitted[i]), max(highest, fitted[i])
    is_apart = abs(lowest if z > 0.0 else highest) > _NEAR_ZERO * (highest - lowest)
    return (FROM_LOW if z > 0.0 else FROM_HIGH) if is_apart else 0


@summing_kernel
def _gain_by_leaving_out(own: Learner) -> float:
    """The worst point at `gain`. Even weights hide a blunder among small readings, and that in turn
    hides their small noise."""
    linear, n = own.linear, own.job.points.n
    kept, gain = linear.basis[linear.rank * own.job.solver.stride :], linear.gain
    squares, worst = 0.0, 0  # the bits of a size order as the size does, and integers vectorize
    for i in range(n):
        square = (kept[i] * gain[i]) * (kept[i] * gain[i])
        squares, worst = squares + square, max(worst, float_bits(square))
    share = min(bits_float(worst) / squares * n / own.dof, 0.99)
    if share * own.dof < _FAR_OUT:
        return 0.0
    t = math.sqrt(own.dof * share / (1.0 - share))
    return price_of_one_more(own) + log_cauchy(t) - 0.5 * own.dof * math.log(1.0 - share)


@vector_kernel
def _forecast(own: Learner, rung: int, out: Floats) -> None:
    """The gain in the log likelihood of plain noise, over that at the law of the fit at hand; the
    factor on the noise at the largest signal; and what leaving out a point would gain besides."""
    linear, n = own.linear, own.job.points.n
    out[0], out[1], out[2] = -math.inf, 1.0, 0.0
    if not set_weights(own, rung):
        return
    gain, weight, given, base, is_in = linear.gain, own.weight, own.given, linear.base, linear.is_in
    factor = math.exp(-own.log_weight)
    for i in range(n):
        gain[i] = factor * weight[i] * given[i] / base[i] * (1.0 if is_in[i] else 1 / OUTLIER_WIDTH)
    solve_linear(linear, 0, 0.0)
    ratio, scale = math.sqrt(linear.squares / own.squares), math.sqrt(own.squares / own.dof)
    if not is_resolved(own, ratio * scale) and rung != EVEN:
        return
    total = own.half_log_det - linear.half_log_det - (own.dof + own.n_out) * math.log(ratio)
    for i in range(n if own.n_out else 0):
        if not is_in[i]:
            z = linear.residual[i] / scale
            total += log_cauchy(z * OUTLIER_WIDTH * gain[i] / ratio) - log_cauchy(z)
    out[0] = total + price_of_size(own, rung, ratio * scale / factor)
    out[1], out[2] = ratio / factor, max(_gain_by_leaving_out(own), 0.0)


@kernel
def _add_as_forecast(own: Learner, rung: int, count: int) -> None:
    """A law that gains little leaves the even fit much as it is, and the odds of its shapes, which
    are among the first `count` candidates."""
    forecast, change = own.forecasts[3 * rung :], own.log_priors[rung] - own.log_priors[EVEN]
    copy(fit_at(own, own.set, rung), fit_at(own, own.set, EVEN), own.job.solver.p)
    for c in range(count):
        row, new = own.candidates[c * WIDTH :], own.candidates[own.n_candidates * WIDTH :]
        odds = row[LOG_ODDS] + forecast[0] + change
        is_even = row[SET] == own.set and row[RUNG] == EVEN
        if is_even and odds > own.best - NEGLIGIBLE and own.n_candidates < MAX_CANDIDATES:
            copy(new, row, WIDTH)
            new[RUNG], new[TOP_SD], new[LOG_ODDS] = rung, row[TOP_SD] * forecast[1], odds
            own.n_candidates, own.best = own.n_candidates + 1, max(own.best, odds)


@kernel
def weigh_rivals(own: Learner, odds: float, shifted: int) -> int:
    """After `score_rung` gave these odds to even noise or to the named law. Gives a bit for each
    rung that needs a fit. Where one plainly gains, all do: it may only point the way."""
    priors, is_named, count = own.log_priors, own.rung == NAMED, own.n_candidates
    plain = own.plain - priors[own.rung]
    is_telling = own.job.points.n >= FEWEST_TO_FORECAST and own.n_out <= 1 and not own.are_counts
    if not (is_telling and odds > -math.inf and plain > odds - _SHAPED):
        return ALL
    least = _SHARE * (1.0 - SURE_IF_NAMED)
    if own.named == LEARN:
        least = _SHARE * (1.0 - SURE) * trust_in_even(own) * trust_in_even(own)
    most = _GAIN_OVER_NAMED if is_named else _PLAIN_GAIN
    needed, to_fit, to_add, is_in_doubt = own.best + math.log(least) - plain, 0, 0, 0
    rungs = (_AGAINST_NAMED if is_named else _AGAINST_EVEN) | (7 << shifted if shifted else 0)
    for rung in range(N_RUNGS):
        if rungs >> rung & 1 and priors[rung] > -math.inf:
            forecast = own.forecasts[3 * rung :]
            _forecast(own, rung, forecast)
            gain = forecast[0] + forecast[2]
            is_in_doubt |= gain + priors[rung] > needed
            if not gain < most or (is_named and is_in_doubt):
                return ALL
            if forecast[2] and gain + priors[rung] > needed:
                to_fit |= 1 << rung
            elif forecast[0] + priors[rung] > needed - _LESSER:
                to_add |= 1 << rung
            if gain < -FAR_BELOW and not is_named:  # and so is the rest of its ladder
                rungs &= (2 << rung) - 1 if rung >= FROM_LOW else -(2 << RELATIVE)
            if gain < -NEGLIGIBLE and rung == SLIGHT + 1:
                rungs &= ~(1 << ROOT)
    if is_in_doubt and priors[SLIGHT] > -math.inf:
        _forecast(own, SLIGHT, own.forecasts[3 * SLIGHT :])
        to_add |= 1 << SLIGHT
    for rung in range(N_RUNGS if is_in_doubt else 0):
        if to_add >> rung & 1:
            _add_as_forecast(own, rung, count)
    return to_fit
