"""A curve's errors, and those checks of a single fit that cost next to nothing."""

import math

from steadfit.core.native import Floats, kernel, summing_kernel
from steadfit.fitting.batch.state import (
    AT_BOUND,
    FLAGS,
    LACK_OF_FIT,
    N_OUTLIERS,
    NOT_CONVERGED,
    OTHER_DOUBT,
    RIVAL,
    RSS,
    SCALE,
    UNEQUAL_NOISE,
    UNIDENTIFIABLE,
    VALUES,
    Batch,
)
from steadfit.fitting.engine.digest import inverse_row_lengths
from steadfit.fitting.engine.forms import LOCATION, PHASE
from steadfit.fitting.engine.losses import SQUARES, measure, weigh
from steadfit.fitting.engine.outliers import GROWING_NOISE, PROTECTED_STRETCH, signal_variation
from steadfit.fitting.engine.solver import OUT_OF_STEPS, linearize
from steadfit.fitting.engine.state import Job, Points, Solver
from steadfit.numerics.linear import copy, dot, fill
from steadfit.numerics.tails import log_beta_tail

_BIWEIGHT_EFFICIENCY = 0.95


@kernel
def is_patterned(residual: Floats, n: int, squares: float, variation: float) -> int:
    """Whether neighbouring residuals are clearly alike, and more than rounding."""
    return dot(residual, residual[1:], n - 1) * math.sqrt(n) > 3.0 * squares > 1e-18 * variation


@kernel
def outliers_cluster(job: Job) -> int:
    """Whether they are one run at an end, or so few runs that chance is no likely cause."""
    n, count, runs = job.points.n, 0, 0
    for i in range(n):
        count += 1 - job.kept[i]
        runs += not job.kept[i] and (i == 0 or job.kept[i - 1] != 0)
    expected = count * (n - count + 1.0) / n
    spread = math.sqrt(expected * count * (n - count)) / n
    at_an_end = runs == 1 and count > 1 and not (job.kept[0] and job.kept[n - 1])
    return at_an_end or runs < expected - 0.5 - 3.5 * max(spread, 0.3)


@summing_kernel
def _plain_squares(y: Floats, fitted: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += (y[i] - fitted[i]) * (y[i] - fitted[i])
    return total


@summing_kernel
def _growth(residual: Floats, fitted: Floats, n: int) -> float:
    """How the residuals' size follows the signal's, in standard deviations."""
    a = b = aa = ab = bb = 0.0
    for i in range(n):
        size, signal = abs(residual[i]), abs(fitted[i])
        a, b = a + size, b + signal
        aa, ab, bb = aa + size * size, ab + size * signal, bb + signal * signal
    return (n * ab - a * b) / math.sqrt((n * aa - a * a) * (n * bb - b * b) / n)


@kernel
def _leverage(solver: Solver, i: int, pull: Floats) -> float:
    """It is the squared length of `pull`, which is filled here."""
    p, leverage = solver.p, 0.0
    for j in range(p):
        rest = solver.table[(1 + j) * solver.stride + i] * solver.gain[i] / solver.lengths[j]
        for k in range(j):
            rest -= solver.triangle[k * (p + 1) + j] * pull[k]
        pull[j] = rest / solver.triangle[j * (p + 2)]
        leverage += pull[j] * pull[j]
    return leverage


@kernel
def _rests_on_one_point(job: Job) -> int:
    measure(job.solver, job.points, job.params, job.solver.p)
    most = 0.0
    for i in range(job.points.n):
        most = max(most, _leverage(job.solver, i, job.solver.step))
    return most > 0.9


@kernel
def _widen(batch: Batch, errors: Floats) -> None:
    """To the HC3 errors, which hold however the noise varies, where those are larger."""
    job, solver = batch.job, batch.job.solver
    p, pull, sums = solver.p, solver.step, batch.pulls
    measure(solver, job.points, job.params, p)
    fill(sums, 0.0, p)
    for i in range(job.points.n):
        size = solver.residual[i] / max(1.0 - _leverage(solver, i, pull), 1e-9)
        for back in range(p):
            j = p - 1 - back
            for k in range(j + 1, p):
                pull[j] -= solver.triangle[j * (p + 1) + k] * pull[k]
            pull[j] /= solver.triangle[j * (p + 2)]
            sums[j] += (pull[j] * size) * (pull[j] * size)
    for j in range(p):
        errors[j] = max(errors[j], math.sqrt(sums[j]) / solver.lengths[j])


@kernel
def _scatters_too_much(job: Job, kept: Points, squares: float) -> int:
    """Chi-square against known noise, by Wilson and Hilferty. Low counts do not follow it."""
    count = kept.n
    if job.solver.counts:
        count, squares = 0, 0.0
        for i in range(kept.n):
            if job.fitted[i] >= 3.0:
                count += 1
                squares += (kept.y[i] - job.fitted[i]) * (kept.y[i] - job.fitted[i]) / job.fitted[i]
    dof = count - job.solver.p
    root = 1.0 - 2.0 / (9.0 * dof) + 3.1 * math.sqrt(2.0 / (9.0 * dof))
    return dof > 0 and squares > dof * root * root * root


@kernel
def _parameter_flags(batch: Batch, errors: Floats, noise: float) -> int:
    job, solver = batch.job, batch.job.solver
    p, flags, x = solver.p, 0, job.search.predictors
    span = x[job.points.rows[job.points.n - 1]] - x[job.points.rows[0]]
    for j in range(p):
        role = batch.symmetries.roles[j]
        size = 0.5 * span if role == LOCATION else 2.0 if role == PHASE else abs(job.params[j])
        if not solver.triangle[j * (p + 2)] > 1e-11:
            fill(errors, math.nan, p)
        if not errors[j] < (math.inf if j < solver.n_linear else 0.5 * size):
            flags |= UNIDENTIFIABLE
        if job.params[j] == solver.lower[j] or job.params[j] == solver.upper[j]:
            flags |= AT_BOUND
    if job.n_rivals > 1 and not batch.is_biweight:
        gap = (job.rivals[p + 1] - job.rivals[0]) / (noise * noise)
        for j in range(solver.n_linear, p):
            moved = abs(abs(job.rivals[p + 2 + j]) - abs(job.rivals[1 + j]))
            flags |= RIVAL if gap < 4.0 and moved > 5.0 * errors[j] and not flags else 0
    return flags | (NOT_CONVERGED if solver.stop == OUT_OF_STEPS else 0)


@kernel
def _trust_weights(job: Job) -> float:
    """Weigh by the biweight, gather the kept points, and give their mean robust weight."""
    solver, points, kept = job.solver, job.points, job.part
    count, total = 0, 0.0
    for i in range(points.n):
        u = solver.residual[i] / (solver.level * job.leverage[i])
        root = float(job.kept[i]) if solver.counts else max(1.0 - u * u, 0.0)
        solver.gain[i] *= root
        kept.y[count], kept.weight[count] = points.y[i], points.weight[i]
        job.residual[count], job.fitted[count] = solver.residual[i], solver.table[i]
        count += job.kept[i]
        total += job.kept[i] * root * root
    kept.n = count
    return total / count


@kernel
def report(batch: Batch, is_fresh: int, out: Floats) -> None:
    """`is_fresh` says that the solver's last evaluation and triangle are at the solution."""
    job, solver = batch.job, batch.job.solver
    p, n, kept, efficiency = solver.p, job.points.n, job.points, 1.0
    residual, fitted, errors = solver.residual, solver.table, out[VALUES + p :]
    solver.loss = SQUARES
    if not is_fresh:
        measure(solver, job.points, job.params, p)
        weigh(solver, job.points)
        if batch.is_biweight:
            trust = _trust_weights(job)
            efficiency = 1.0 if solver.counts else _BIWEIGHT_EFFICIENCY / trust
            kept, residual, fitted = job.part, job.residual, job.fitted
        linearize(solver, job.points, p, solver.gain)
    if solver.counts and not batch.is_biweight:
        copy(job.fitted, fitted, n)
    m = kept.n
    squares, variation = dot(residual, residual, m), signal_variation(kept)
    scale = job.scale if batch.is_biweight else math.sqrt(squares / (n - p))
    noise = (1.0 if job.least_scale else scale) / math.sqrt(efficiency)
    fill(errors[p:], 0.0, p * p)
    inverse_row_lengths(solver.triangle, p, errors[p:], p, errors)
    for j in range(p):
        errors[j] *= noise / solver.lengths[j]
    out[N_OUTLIERS], out[SCALE] = n - m, scale
    out[RSS] = _plain_squares(job.points.y, solver.table, n)
    copy(out[VALUES:], job.params, p)

    flags = _parameter_flags(batch, errors, noise)
    if is_patterned(residual, m, squares, variation) or (m < n and outliers_cluster(job)):
        flags |= LACK_OF_FIT
    elif solver.n_linear < p and p > 1 and not squares < 0.02 * variation:
        # No better than a flat line, allowing for the search among shapes.
        chance = log_beta_tail(squares / variation, 0.5 * (m - p), 0.5 * (p - 1))
        rare = 0.05 if m - p < 8 else 0.02 / (m if batch.has_shapes else 5)
        flags |= UNIDENTIFIABLE if chance > math.log(rare) else 0
    if job.least_scale and _scatters_too_much(job, kept, squares):
        flags |= LACK_OF_FIT
    if batch.widens and squares > 1e-18 * variation:
        growth = _growth(residual, fitted, m)
        is_uneven = abs(growth) > 2.7 or job.remarks & GROWING_NOISE != 0
        flags |= UNEQUAL_NOISE if is_uneven else 0
        if is_uneven or growth > 1.9:
            _widen(batch, errors)
    if job.remarks & PROTECTED_STRETCH and m >= 4 * p and _rests_on_one_point(job):
        flags |= OTHER_DOUBT
    out[FLAGS] = flags
