"""Generalized least squares in a basis of all that the model can follow near one fit."""

import math

from steadfit.core.native import Floats, Ints, kernel, vector_kernel
from steadfit.fitting.engine.losses import weighted_residuals
from steadfit.fitting.engine.residuals import add_to_basis, product
from steadfit.fitting.learning.state import SMOOTH, Linearized
from steadfit.noise.correlation import CURVE_BITS, whiten
from steadfit.noise.tails import student_roots
from steadfit.numerics.gram import gram_triangle
from steadfit.numerics.linear import copy, dot, fill, multiply, subtract_multiple, triangulate
from steadfit.numerics.vector_math import log_product

_INDEPENDENT = 1e-9
OUTLIER_WIDTH = 10.0  # in standard deviations
_WIGGLES = 5.0  # a wrong model's pattern keeps its direction for this share of the curve, inverted
_LOCAL_WIGGLES = 12.0


@kernel
def set_basis(own: Linearized, params: Floats) -> None:
    """From the last `measure`, with slopes, and `base`. A parameter on its bound stays there."""
    solver, points = own.job.solver, own.job.points
    n, p, stride = points.n, solver.p, solver.stride
    for j in range(p):
        product(own.basis[j * stride :], solver.table[(1 + j) * stride :], own.base, n)
        if not solver.lower[j] < params[j] < solver.upper[j]:
            fill(own.basis[j * stride :], 0.0, n)
    triangulate(own.basis, stride, n, p, own.root, own.lengths, own.work)
    fill(own.leverage, 0.0, n)
    own.rank = 0
    for j in range(p):
        if own.root[j * (p + 1)] > _INDEPENDENT:
            target = own.basis[own.rank * stride :]
            if own.rank < j:
                copy(target, own.basis[j * stride :], n)
            add_to_basis(target, own.work[j], own.leverage, n)
            own.places[own.rank] = j
            own.rank += 1
    own.spent = own.rank
    weighted_residuals(own.residual, points.y, solver.table, own.base, n)


@vector_kernel
def leave_out(own: Linearized, outs: Ints, bit: int) -> int:
    """Gives the count of the points that have this bit."""
    n, count, is_in, residual = own.job.points.n, 0, own.is_in, own.residual
    kept = own.basis[own.rank * own.job.solver.stride :]
    for i in range(n):
        is_out = outs[i] & bit != 0
        is_in[i], kept[i] = 0.0 if is_out else 1.0, 0.0 if is_out else residual[i]
        count += is_out
    return count


@vector_kernel
def set_gain(own: Linearized, roots: Floats) -> None:
    """An outlier stays as a rough reading on the curve, so that it cannot free a parameter."""
    gain, is_in = own.gain, own.is_in
    for i in range(own.job.points.n):
        gain[i] = roots[i] * (1.0 if is_in[i] else 1.0 / OUTLIER_WIDTH)


@kernel
def _whiten_smooth(own: Linearized, n_levels: float, size: float) -> float:
    """As `whiten`, for white noise on a smooth pattern (Matern 3/2) that is `size` times it."""
    solver, points, k, state = own.job.solver, own.job.points, own.rank + 1, own.work
    rate = min((_LOCAL_WIGGLES if own.is_local else _WIGGLES) * math.sqrt(3.0) / n_levels, 0.6)
    decay, whole, slopes = math.exp(-rate), size * size, size * size * rate * rate
    a, b, c, d = decay * (1.0 + rate), decay, -decay * rate * rate, decay * (1.0 - rate)
    levels, rows, stride, is_in = solver.whitener.levels, points.rows, solver.stride, own.is_in
    level, total, running, turns = -1, 0.0, 1.0, state[k:]
    per_leverage = points.n / own.rank if own.is_local else 0.0
    vv = vs = ss = 0.0  # the state's covariance, less that of the pattern at large
    for i in range(points.n):
        if not is_in[i]:
            continue
        change, level, row = levels[rows[i]] ^ level, levels[rows[i]], own.columns[i:]
        if change >> CURVE_BITS:
            fill(state, 0.0, 2 * k)
            vv = vs = ss = 0.0
        if change:
            first, second = a * vv + b * vs, a * vs + b * ss
            ss = c * c * vv + 2.0 * c * d * vs + d * d * ss
            vv, vs = first * a + second * b, first * c + second * d
        variance = max(whole + vv, 0.0)
        loading = own.leverage[i] * per_leverage if per_leverage else 1.0
        inverse = 1.0 / (loading * loading * variance + 1.0)
        unit, pull, turn = math.sqrt(inverse), loading * variance * inverse, loading * vs * inverse
        for j in range(k):
            value, slope = state[j], turns[j]
            if change:
                value, slope = a * value + b * slope, c * value + d * slope
            error = row[j * stride] - loading * value
            row[j * stride] = error * unit
            state[j], turns[j] = value + pull * error, slope + turn * error
        pull, turn = pull * loading, turn * loading
        vv, vs, ss = vv - pull * variance, vs - pull * vs, max(ss - turn * vs, -slopes)
        running *= unit
        if running < 1e-100:
            total, running = total - math.log(running), 1.0
    return total - math.log(running)


@kernel
def solve_linear(own: Linearized, kind: int, rho: float) -> float:
    """At `gain`, and with this correlation, of which it gives half the log determinant.

    For a smooth pattern, `rho` is its size.
    """
    solver, points, rank = own.job.solver, own.job.points, own.rank
    n, k, stride, triangle, sizes = points.n, rank + 1, solver.stride, own.triangle, own.sizes
    half_log_det, by_qr = 0.0, kind or own.is_coupled
    if by_qr or not gram_triangle(own.basis, stride, n, k, own.gain, triangle, sizes, own.work):
        for j in range(k):
            product(own.columns[j * stride :], own.basis[j * stride :], own.gain, n)
        whitener = solver.whitener
        if kind == SMOOTH:
            half_log_det = _whiten_smooth(own, whitener.n_levels, rho)
        elif kind:
            before, rho_before = whitener.kind, whitener.rho
            whitener.kind, whitener.rho = kind, rho
            half_log_det = whiten(whitener, own.columns, stride, k, points.rows, own.is_in, n)
            whitener.kind, whitener.rho = before, rho_before
        if own.is_coupled:
            own.solve_coupled(own.blocks, own.columns, own.basis, own.work)
            own.squares, own.half_log_det = own.work[0], own.work[1]
            return half_log_det
        ones = solver.cutoffs
        if not (kind and gram_triangle(own.columns, stride, n, k, ones, triangle, sizes, own.work)):
            triangulate(own.columns, stride, n, k, triangle, sizes, own.work)
    left = sizes[rank] * triangle[k * k - 1]
    own.squares = left * left
    for back in range(rank):
        i = rank - 1 - back
        row = triangle[i * k :]
        row[i] = max(row[i], 1e-13)
        rest = row[rank] * sizes[rank]
        for j in range(i + 1, rank):
            rest -= row[j] * sizes[j] * own.step[j]
        own.step[i] = rest / (row[i] * sizes[i])
        own.work[i] = row[i] * sizes[i]
    own.half_log_det = log_product(own.work, rank)
    return half_log_det


@kernel
def write_left(own: Linearized, out: Floats) -> None:
    """The kept points' residuals after the last step."""
    stride, n = own.job.solver.stride, own.job.points.n
    copy(out, own.columns if own.is_coupled else own.basis[own.rank * stride :], n)
    for j in range(0 if own.is_coupled else own.rank):
        subtract_multiple(out, own.step[j], own.basis[j * stride :], n)
    multiply(out, own.is_in, n)


@vector_kernel
def write_bend(own: Linearized, power: int) -> Floats:
    """What the model cannot follow of this power of its centred curve, at length 1; or zeros."""
    solver, n, out = own.job.solver, own.job.points.n, own.columns
    lowest, highest, fitted, base = math.inf, -math.inf, solver.table, own.base
    for i in range(n):
        lowest, highest = min(lowest, fitted[i]), max(highest, fitted[i])
    per_span, per_base = 1.0 / (highest - lowest), 1.0 / base[0]
    for i in range(n):
        signal = (fitted[i] - lowest) * per_span
        bend = signal * (1.0 - signal) * (1.0 if power == 2 else 1.0 - 2.0 * signal)
        out[i] = bend * (base[i] * per_base)
    whole = dot(out, out, n)
    for j in range(own.rank):
        column = own.basis[j * solver.stride :]
        subtract_multiple(out, dot(column, out, n), column, n)
    multiply(out, own.is_in, n)
    length = math.sqrt(dot(out, out, n))
    unit = 1.0 / length if length * length > 1e-6 * whole else 0.0
    for i in range(n):
        out[i] = out[i] * unit if unit else 0.0
    return out


@kernel
def solve_heavy(own: Linearized, weight: Floats, dof: int) -> None:
    """Student's fit at these multiples of the base weights, from the last step.

    It leaves the roots of its weights in the solver's `root_weight`.
    """
    solver, n = own.job.solver, own.job.points.n
    left, roots = solver.residual, solver.root_weight
    for turn in range(15):
        write_left(own, left)
        multiply(left, weight, n)
        before = own.scale if turn else 0.8 * math.sqrt(dot(left, left, n) / dof)
        own.scale = student_roots(roots, left, n, student_roots(roots, left, n, before, dof), dof)
        if turn == 14 or (turn and not abs(own.scale / before - 1.0) > 0.01):
            student_roots(roots, left, n, own.scale, dof)
            break
        product(left, roots, weight, n)
        set_gain(own, left)
        solve_linear(own, 0, 0.0)
