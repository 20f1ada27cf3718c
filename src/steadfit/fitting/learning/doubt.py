"""Errors that allow for the doubt between the kinds of noise.

They are the mean, over all candidates by their chances, of each one's covariance and of the
square of the step to its own values.
"""

import math

from steadfit.core.native import Floats, kernel, vector_kernel
from steadfit.fitting.engine.losses import SQUARES, measure
from steadfit.fitting.learning.choice import chance_of, has_floor, likeliest, weigh_all
from steadfit.fitting.learning.evidence import length
from steadfit.fitting.learning.ladder import mark_kept
from steadfit.fitting.learning.laws import set_base, set_weights
from steadfit.fitting.learning.linearized import (
    leave_out,
    set_basis,
    set_gain,
    solve_heavy,
    solve_linear,
)
from steadfit.fitting.learning.rivals import trust_in_even
from steadfit.fitting.learning.state import (
    CHANCE,
    COUNTS,
    DOF,
    EVEN,
    HEAVY,
    LARGE_SHARED,
    LEARN,
    LOG_ODDS,
    LONG_SERIAL,
    NORMAL,
    RHO,
    RUNG,
    SERIAL,
    SET,
    SHAPE,
    SHARED,
    SLIGHT,
    SMOOTH,
    SURE,
    SURE_IF_NAMED,
    TOP_SD,
    WIDTH,
    Learner,
)
from steadfit.noise.tails import INFORMATION, SD_PER_SCALE
from steadfit.numerics.linear import copy, fill, subtract_multiple
from steadfit.numerics.tails import student_95

LEAST_CHANCE = 0.004
_LAST_HIGH_FLOOR = 3  # the rung up to which a floor gains what even noise loses in trust
_SERIAL = 3.0  # on the chance of drift, of which a curve takes up the part that misleads most
SLIGHT_DOUBT = 1.3  # in variance: so little doubt leaves the errors those of the textbook
_FEW = 30.0  # points
_FAR_WIDER = 12.0  # times the variance of the likeliest candidate
_RARE, _COMMON = 0.025, 0.1  # chances of such, between which they come to count in full


@kernel
def temper(own: Learner) -> None:
    """Among few points, doubt plain noise more than the choice of the values does."""
    n = length(own)
    even = trust_in_even(own)
    serial = max(_SERIAL * min(900.0 / (n * n), 1.0), 0.5)
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        row[CHANCE] *= serial if row[SHAPE] == SERIAL or row[SHAPE] == LONG_SERIAL else 1.0
        if own.named == LEARN and row[RUNG] <= _LAST_HIGH_FLOOR:
            row[CHANCE] *= even if row[RUNG] <= SLIGHT else 1.0 / even


@kernel
def _is_sure(own: Learner) -> int:
    """Of the chosen candidate, whatever its rho."""
    chosen, inside, whole = own.chosen, 0.0, 0.0
    shape = HEAVY if own.is_heavy else chosen[SHAPE]
    # Where many points look normal, heavy tails give much the same values and errors.
    alike = max(1.0 - _FEW / length(own), 0.0) if shape == NORMAL and own.named == LEARN else 0.0
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        whole += max(row[CHANCE], 0.0)
        rung = EVEN if row[RUNG] == SLIGHT and chosen[RUNG] == EVEN else row[RUNG]
        if row[SET] == chosen[SET] and rung == chosen[RUNG]:
            share = 1.0 if row[SHAPE] == shape else alike * (row[SHAPE] == HEAVY)
            inside += max(row[CHANCE], 0.0) * share
    is_independent = chance_of(own, SHAPE, NORMAL, NORMAL) + chance_of(own, SHAPE, HEAVY, HEAVY)
    return inside > (SURE if own.named == LEARN else SURE_IF_NAMED) * whole and is_independent > 0.5


@kernel
def add_terms(own: Learner, rung: int, variance: float, terms: Floats) -> None:
    floor, power = own.floors[rung], own.powers[rung]
    if own.sides[rung]:
        return
    if power < 0.75:
        terms[0 if power < 0.25 else 1] += variance
    else:
        terms[0] += variance * floor * floor / (floor * floor + 1.0)
        terms[2] += variance / (floor * floor + 1.0)


@vector_kernel
def solve_candidate(own: Learner, row: Floats, out: Floats) -> None:
    """Into `out`: how far its 95% intervals reach, in the errors of this solve; and the noise of a
    reading at the largest signal, in units of its given sigma."""
    linear, n = own.linear, own.job.points.n
    which, rung, shape, top_sd = int(row[SET]), int(row[RUNG]), int(row[SHAPE]), row[TOP_SD]
    mark_kept(own, which)
    leave_out(linear, own.outs, 1 << which)
    set_weights(own, rung)
    dof = row[DOF]
    if rung == COUNTS:
        top_sd *= math.sqrt(own.top)
    if own.is_known and shape != HEAVY:
        top_sd, dof = 1.0, math.inf
    weight, given, base = own.weight, own.given, linear.base
    for i in range(n):
        weight[i] *= given[i] / (top_sd * base[i])
    set_gain(linear, own.weight)
    kind = SERIAL if shape == LONG_SERIAL else SHARED if shape == LARGE_SHARED else shape
    solve_linear(linear, NORMAL if shape == HEAVY else kind, row[RHO])
    if shape == HEAVY:
        solve_heavy(linear, own.weight, int(dof))
    out[0] = student_95(dof) / (math.sqrt(INFORMATION) if shape == HEAVY else 1.0)
    out[1] = top_sd * (SD_PER_SCALE if shape == HEAVY else 1.0)


@kernel
def _write_squared_error(own: Learner, row: Floats, quantile: float, out: Floats) -> float:
    """Its mean squared error in the basis, into `out`. Gives its noise at the largest signal."""
    linear, rank = own.linear, own.linear.rank
    solve_candidate(own, row, linear.work)
    size = linear.work[0] / quantile
    inverse, k = linear.columns, rank + 1
    for i in range(rank):
        for j in range(rank):
            rest = size / linear.sizes[i] if j == i else 0.0
            for c in range(i, j):
                rest -= inverse[i * rank + c] * linear.triangle[c * k + j]
            inverse[i * rank + j] = rest / linear.triangle[j * (k + 1)] if j >= i else 0.0
    reach = (1.96 / quantile) * (1.96 / quantile)
    for i in range(rank):
        for j in range(i + 1):
            both = reach * linear.step[i] * linear.step[j]
            for c in range(i, rank):
                both += inverse[i * rank + c] * inverse[j * rank + c]
            out[i * rank + j] = both
    return float(linear.work[1])


@kernel
def _mix(own: Learner, quantile: float, top: float, terms: Floats) -> float:
    """Sum the candidates into `mixture`, and give the sum of their chances.

    An interval need not reach a rare candidate, however wide that is, so a mean would overstate it.
    """
    rank, size = own.linear.rank, own.linear.rank * own.linear.rank
    mixture, excess = own.mixture, own.mixture[size:]
    usual, error = own.mixture[2 * size :], own.mixture[3 * size :]
    fill(mixture, 0.0, 4 * size)
    first = likeliest(own)
    usual_sd = _write_squared_error(own, own.candidates[first * WIDTH :], quantile, usual)
    least = whole = wide = 0.0
    for c in range(own.n_candidates):
        least += LEAST_CHANCE * max(own.candidates[c * WIDTH + CHANCE], 0.0)
    for c in range(own.n_candidates):
        row = own.candidates[c * WIDTH :]
        if row[CHANCE] > least:
            if c == first:
                copy(error, usual, size)
            sd = usual_sd if c == first else _write_squared_error(own, row, quantile, error)
            share = sd / (own.given[0] * top)
            add_terms(own, int(row[RUNG]), row[CHANCE] * share * share, terms)
            part = 1.0
            for i in range(rank):
                part = min(part, _FAR_WIDER * usual[i * (rank + 1)] / error[i * (rank + 1)])
            subtract_multiple(mixture, -row[CHANCE] * part, error, size)
            subtract_multiple(excess, -row[CHANCE] * (1.0 - part), error, size)
            whole, wide = whole + row[CHANCE], wide + row[CHANCE] * (1.0 - part)
    counted = min(max((wide / whole - _RARE) / (_COMMON - _RARE), 0.0), 1.0)
    subtract_multiple(mixture, -counted * counted, excess, size)
    return whole


@kernel
def _is_slight(own: Learner, quantile: float, whole: float) -> int:
    """Whether the mixture is in no direction much wider than the chosen noise alone."""
    rank, mixture = own.linear.rank, own.mixture
    if own.is_heavy or own.chosen[SHAPE] != NORMAL or has_floor(int(own.chosen[RUNG])):
        return 0
    alone, first, differs = mixture[2 * rank * rank :], own.candidates[likeliest(own) * WIDTH :], 0
    for column in range(LOG_ODDS):
        differs |= first[column] != own.chosen[column]
    if differs:  # or `_mix` has left it there
        _write_squared_error(own, own.chosen, quantile, alone)
    for i in range(rank):
        width = 0.0  # Gershgorin's bound
        for j in range(rank):
            width += abs(mixture[max(i, j) * rank + min(i, j)])
        if not width < SLIGHT_DOUBT * whole * alone[i * (rank + 1)]:
            return 0
    return 1


@kernel
def _write_root(own: Learner, mixture: Floats, whole: float) -> None:
    """Cholesky's factor of the mixture, taken from the basis back to the parameters."""
    linear, p, rank, places = own.linear, own.job.solver.p, own.linear.rank, own.linear.places
    for i in range(rank):
        for j in range(i + 1):
            rest = mixture[i * rank + j] / whole
            for c in range(j):
                rest -= mixture[i * rank + c] * mixture[j * rank + c]
            pivot = mixture[j * (rank + 1)]
            mixture[i * rank + j] = math.sqrt(max(rest, 1e-300)) if i == j else rest / pivot
    fill(own.doubt, 0.0, p * p)
    for c in range(rank):
        for back in range(rank):
            i = rank - 1 - back
            row, rest = linear.root[places[i] * p :], mixture[i * rank + c] if c <= i else 0.0
            for j in range(i + 1, rank):
                rest -= row[places[j]] * own.doubt[places[j] * p + c]
            own.doubt[places[i] * p + c] = rest / row[places[i]]
    for i in range(rank):
        for c in range(rank):
            own.doubt[places[i] * p + c] /= linear.lengths[places[i]]


@kernel
def is_in_doubt(own: Learner) -> int:
    """After the choice: whether `write_doubt` must follow. It weighs the candidates for that."""
    if not own.n_candidates or own.named == COUNTS:
        return 0
    weigh_all(own, SMOOTH)
    if chance_of(own, SHAPE, SMOOTH, SMOOTH) > SURE:  # no noise is plausible: the model is wrong
        return 0
    weigh_all(own, LARGE_SHARED)
    temper(own)
    return not _is_sure(own)


@kernel
def write_doubt(own: Learner) -> None:
    """At the chosen fit, and after any change to the form of `params`. It sets `has_doubt`."""
    job, solver, n, p = own.job, own.job.solver, own.job.points.n, own.job.solver.p
    which, rung, dof = int(own.chosen[SET]), int(own.chosen[RUNG]), -p
    solver.loss = SQUARES
    if measure(solver, job.points, job.params, p) == math.inf:
        return
    mark_kept(own, which)
    set_weights(own, rung)
    set_base(own)
    set_basis(own.linear, job.params)
    top = 0.0
    for i in range(n):
        dof, top = dof + job.outliers.kept[i], max(top, job.outliers.kept[i] * abs(solver.table[i]))
    quantile = student_95(math.inf if own.is_known or rung == COUNTS else max(dof, 1))
    terms = own.doubt[p * p + 1 :]
    fill(terms, 0.0, 3)
    whole = _mix(own, quantile, top, terms)
    is_slight = _is_slight(own, quantile, whole)
    mark_kept(own, which)
    if is_slight:
        return
    _write_root(own, own.mixture, whole)
    own.doubt[p * p], total = top, 0.0
    for k in range(3):
        terms[k] /= whole
    for k in range(p * p + 4):
        total += abs(own.doubt[k])
    own.has_doubt = total < math.inf
