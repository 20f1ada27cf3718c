"""Least squares in turn with the weights, and the correlation, that come from its own fit."""

import math

from steadfit.core.native import Floats, kernel, vector_kernel
from steadfit.fitting.engine.losses import SQUARES, measure, weigh, weighted_residuals
from steadfit.fitting.engine.solver import MAX_STEPS, solve, solve_from_near
from steadfit.fitting.engine.state import Job, Points, Weighting, take
from steadfit.noise.correlation import fit_rho
from steadfit.noise.laws import (
    least_size,
    likeliest_floor,
    likeliest_power,
    move_to_origin,
    write_reading_sizes,
    write_signal_sizes,
)
from steadfit.noise.tails import SD_PER_SCALE, student_roots
from steadfit.numerics.linear import copy, dot, fill, multiply
from steadfit.numerics.vector_math import exp_into, log_into

_MOST_TURNS = 300


@vector_kernel
def write_shape(out: Floats, sizes: Floats, n: int, power: float, floor: float, top: float) -> None:
    """A law's weights for signals of these sizes, as multiples of that at `top`."""
    unit, at_top = 1.0 / top, floor * floor + 1.0
    for i in range(n):
        out[i] = math.sqrt(at_top / (floor * floor + (sizes[i] * unit) * (sizes[i] * unit)))
    if power == 0.5:
        for i in range(n):
            out[i] = math.sqrt(out[i])
    elif power != 1.0:
        log_into(out, out, n)
        exp_into(out, power, out, n)


@kernel
def write_weights(out: Floats, sizes: Floats, n: int, own: Weighting) -> None:
    """As `Noise.weights`, in the curve's unit."""
    write_shape(out, sizes, n, own.power, own.floor, own.top)
    at_top = math.pow(math.hypot(own.floor, 1.0) * own.top / own.unit, -own.power) / own.unit
    for i in range(n):
        out[i] *= at_top


@kernel
def set_first_weights(job: Job) -> None:
    """As `Noise.first_weights`."""
    own, points = job.weighting, job.points
    copy(job.solver.scratch, points.y, points.n)
    move_to_origin(job.solver.scratch, points.n, own.side)
    own.top = write_reading_sizes(job.sizes, job.solver.scratch, points.n)
    write_weights(points.weight, job.sizes, points.n, own)


@kernel
def update_law(job: Job, points: Points, roots: Floats) -> None:
    """Its free parameters and its range, from the last `measure`. The sizes go into `sizes`."""
    own, solver, n = job.weighting, job.solver, points.n
    copy(job.sizes, solver.table, n)
    own.origin = move_to_origin(job.sizes, n, own.side)
    own.least = least_size(job.sizes, n)
    own.top = write_signal_sizes(job.sizes, solver.table, n, own.origin, own.least)
    for i in range(n if own.fits_floor or own.fits_power else 0):
        solver.residual[i] = (points.y[i] - solver.table[i]) / own.top * roots[i]
    if own.fits_floor:
        own.floor = likeliest_floor(job.sizes, solver.residual, n, own.floor, own.top)
    if own.fits_power:
        copy(solver.scratch, job.sizes, n)
        own.power = likeliest_power(solver.scratch, solver.residual, n)


@kernel
def _update(job: Job, dof: float) -> None:
    """The weights that the curve of the kept points now asks for, into `gain`."""
    own, solver, part, n = job.weighting, job.solver, job.part, job.part.n
    measure(solver, part, job.params, solver.p if n == solver.n_all else 0)  # for the next solve
    if own.has_law:
        update_law(job, part, own.roots)
        write_weights(own.weight, job.sizes, n, own)
    squares = weighted_residuals(solver.residual, part.y, solver.table, own.weight, n)
    if own.is_heavy and squares > 0.0:
        own.scale = own.scale if own.scale > 0.0 else math.sqrt(squares / dof)
        for _ in range(3):
            own.scale = student_roots(own.roots, solver.residual, n, own.scale, dof)
            own.scale = max(own.scale, 1e-8 * math.sqrt(squares / dof))
    if own.fits_rho and squares > 0.0:
        multiply(solver.residual, own.roots, n)
        fit_rho(solver.whitener, solver.residual, part.rows, own.weight, n, solver.scratch)
    copy(solver.gain, own.weight, n)
    multiply(solver.gain, own.roots, n)


@vector_kernel
def _take_weights(weight: Floats, wanted: Floats, n: int, tolerance: float, halfway: int) -> int:
    """Gives the count of those that were not within this share of what is wanted."""
    count = 0
    for i in range(n):
        count += abs(wanted[i] - weight[i]) > tolerance * weight[i]
    for i in range(n if halfway else 0):
        wanted[i] = math.sqrt(wanted[i]) * math.sqrt(weight[i])
    copy(weight, wanted, n)
    return count


@kernel
def _alternate(job: Job, dof: float) -> None:
    own, solver, part = job.weighting, job.solver, job.part
    copy(own.weight, part.weight, part.n)
    own.scale, settled = 0.0, 10.0 * math.sqrt(own.tolerance)
    for turn in range(_MOST_TURNS):
        rho = solver.whitener.rho
        _update(job, dof)
        # Taken in full, the new weights can swing back and forth for ever.
        moved = _take_weights(part.weight, solver.gain, part.n, settled, turn > 30)
        if (turn and not (moved or abs(solver.whitener.rho - rho) > settled)) or solver.interrupted:
            break
        solve_from_near(solver, part, job.params, 1e-4, 30)


@kernel
def fit_weighted(job: Job) -> None:
    """Fit the kept points from `params`, under the noise in `weighting`.

    It leaves all points' weights in `points`, their robust weights and the scale in `outliers`.
    """
    own, solver, points, part = job.weighting, job.solver, job.points, job.part
    kept, n = job.outliers.kept, points.n
    solver.loss = SQUARES
    take(part, points, kept)
    fill(own.roots, 1.0, part.n)
    dof = max(part.n - solver.p, 1)
    if own.has_law or own.is_heavy or own.fits_rho:
        _alternate(job, dof)
    job.cost = solve(solver, part, job.params, own.tolerance, MAX_STEPS)
    if solver.uses_likelihood:  # Pearson's sum stays near its degrees of freedom at low counts too
        measure(solver, part, job.params, 0)
        weigh(solver, part)
        weighted_residuals(solver.residual, part.y, solver.table, solver.gain, part.n)
        job.outliers.scale = math.sqrt(dot(solver.residual, solver.residual, part.n) / dof)
    else:
        job.outliers.scale = math.sqrt(job.cost / dof) * (SD_PER_SCALE if own.is_heavy else 1.0)
    m = 0
    for i in range(n):
        job.outliers.root_weight[i] = own.roots[m] if kept[i] else 0.0
        m += kept[i]
    if own.has_law:
        measure(solver, points, job.params, 0)
        write_signal_sizes(job.sizes, solver.table, n, own.origin, own.least)
        write_weights(points.weight, job.sizes, n, own)
