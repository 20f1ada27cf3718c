"""Whether other laws need fits of their own, by what one linear step says that they would reach."""

import math

from steadfit.core.native import kernel, summing_kernel, vector_kernel
from steadfit.fitting.learning.evidence import length, log_cauchy
from steadfit.fitting.learning.laws import set_weights
from steadfit.fitting.learning.linearized import OUTLIER_WIDTH, solve_linear
from steadfit.fitting.learning.state import (
    EVEN,
    FROM_HIGH,
    FROM_LOW,
    LEARN,
    LOW_FLOOR,
    NAMED,
    RELATIVE,
    ROOT,
    SLIGHT,
    STEEP,
    SURE,
    SURE_IF_NAMED,
    Learner,
)

FEWEST_TO_FORECAST = 20  # points: among fewer, a refit changes the residuals too much
FAR_BELOW = 4.5  # in log odds: from there on, a ladder that falls does not rise again
_NEAR_ZERO = 0.03  # of the curve's range
_SHAPED = 2.5  # the log odds by which a shape must beat plain noise, to spoil a forecast
_SHARE = 0.25  # of the chance that would put a law in doubt: several rivals may each have this
_EVEN = 0.45
_AGAINST_NAMED = sum(1 << rung for rung in (EVEN, LOW_FLOOR - 1, LOW_FLOOR + 1, STEEP, ROOT))


@kernel
def trust_in_even(own: Learner) -> float:
    """Uneven noise can pass for even among few points, where the points of large noise set the
    curve. For the errors, the chance of even noise is multiplied by this."""
    return min(max(_EVEN * length(own) / 20.0, _EVEN), 1.0)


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


@vector_kernel
def _gain_under(own: Learner, rung: int) -> float:
    """In the log likelihood of plain noise, over that at the law of the fit at hand."""
    linear, n = own.linear, own.job.points.n
    if not set_weights(own, rung):
        return -math.inf
    gain, weight, given, base, is_in = linear.gain, own.weight, own.given, linear.base, linear.is_in
    factor = math.exp(-own.log_weight)
    for i in range(n):
        gain[i] = factor * weight[i] * given[i] / base[i] * (1.0 if is_in[i] else 1 / OUTLIER_WIDTH)
    solve_linear(linear, 0, 0.0)
    ratio, scale = linear.squares / own.squares, math.sqrt(own.squares / own.dof)
    total = own.half_log_det - linear.half_log_det - 0.5 * (own.dof + own.n_out) * math.log(ratio)
    for i in range(n if own.n_out else 0):
        if not is_in[i]:
            z = linear.residual[i] / scale
            total += log_cauchy(z * OUTLIER_WIDTH * gain[i] / math.sqrt(ratio)) - log_cauchy(z)
    return total


@kernel
def may_have_rivals(own: Learner, odds: float, shifted: int) -> int:
    """After `score_rung` of even noise or of the named law, which gave these odds."""
    priors, is_named = own.log_priors, own.rung == NAMED
    plain = own.plain - priors[own.rung]
    is_telling = own.job.points.n >= FEWEST_TO_FORECAST and own.n_out <= 1 and not own.are_counts
    if not (is_telling and odds > -math.inf and plain > odds - _SHAPED):
        return 1
    least = _SHARE * (1.0 - SURE_IF_NAMED)
    if own.named == LEARN:
        least = _SHARE * (1.0 - SURE) * trust_in_even(own) * trust_in_even(own)
    needed = own.best + math.log(least) - plain
    rungs = _AGAINST_NAMED if is_named else (2 << RELATIVE) - (2 << SLIGHT) | 1 << ROOT
    rungs |= 1 << shifted if shifted else 0
    for rung in range(FROM_HIGH + 1):
        if rungs >> rung & 1 and priors[rung] > -math.inf:
            gain = _gain_under(own, rung)
            if not gain < min(needed - priors[rung], 2.0 * is_named):
                return 1
            if gain < -FAR_BELOW and not is_named:
                rungs &= -(2 << RELATIVE)
    return 0
