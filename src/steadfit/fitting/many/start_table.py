"""A table of candidate starts, which depends on x alone and so serves every curve."""

import math

import numpy as np

from steadfit.core.native import Floats, Struct, float_bits, kernel, vector_kernel
from steadfit.fitting.engine.least_squares import SAMPLE_SIZE
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.search import draw_afresh
from steadfit.fitting.engine.state import Job
from steadfit.fitting.forms import Symmetries, make_conventional, symmetries_of
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import Workspace
from steadfit.numerics.linear import copy, dot, dot_four, fill

_KEPT = 1e-5  # of the strongest direction among all the candidates' curves
_COARSE = 24  # directions: the finer ones count only while they hold this share of the curve
_FINE = 0.01
_MAGNITUDE = 2**63 - 1  # all bits but the sign


class Starts(Struct):
    """For each candidate: orthonormal curves for its linear parameters, then what they add to."""

    count: int
    width: int  # the curves of all candidates
    rank: int  # a multiple of four
    n: int
    values: Floats  # the nonlinear parameters of each, in order of the first
    basis: Floats  # `rank` rows of n, which span all those curves
    parts: Floats  # `rank` rows of `width`: the curves in that basis
    has_rest: int  # whether the linear parameters add to anything
    offsets: Floats  # half the square of that
    work: Floats  # room for a row of `parts`, and `rank` more


@kernel
def _summit(values: Floats, gains: Floats) -> float:
    """Of the parabola through three in a row. It spares the solver a step."""
    below, above = values[1] - values[0], values[2] - values[1]
    rise, fall = (gains[1] - gains[0]) * above, (gains[1] - gains[2]) * below
    is_close = below + above < 2.0 * abs(values[1]) and rise + fall > 0.0
    move = 0.5 * (rise * above - fall * below) / (rise + fall) if is_close else 0.0
    return float(values[1] + move)


@vector_kernel
def _place_of_largest(values: Floats, n: int) -> int:
    """The first such. Doubles order as their bits, which vectorize; negative ones backward."""
    most, place = -_MAGNITUDE, n - 1
    for i in range(n):
        bits = float_bits(values[i])
        most = max(most, bits ^ _MAGNITUDE if bits < 0 else bits)
    most = most ^ _MAGNITUDE if most < 0 else most
    for i in range(n):
        place = min(place, i if float_bits(values[i]) == most else n)
    return place


@vector_kernel
def best_start(starts: Starts, y: Floats, out: Floats, q: int) -> None:
    """The candidate that leaves the least squares, once its linear parameters are solved for."""
    count, width, n = starts.count, starts.width, starts.n
    along, shares = starts.work, starts.work[width:]
    fill(along, 0.0, width)
    for first in range(0, starts.rank, 4):
        rows = starts.basis[first * n :]
        dot_four(y, rows, rows[n:], rows[2 * n :], rows[3 * n :], n, shares[first:])
    left = whole = dot(shares, shares, starts.rank)
    for first in range(0, starts.rank, 4):
        if first >= _COARSE and left < _FINE * whole:
            break
        a, b, c, d = shares[first], shares[first + 1], shares[first + 2], shares[first + 3]
        left, parts = left - (a * a + b * b + c * c + d * d), starts.parts[first * width :]
        second, third, fourth = parts[width:], parts[2 * width :], parts[3 * width :]
        for i in range(width):
            along[i] += a * parts[i] + b * second[i] + c * third[i] + d * fourth[i]
    gains, offsets = along[width - count :], starts.offsets
    has_rest = starts.has_rest
    for i in range(count):
        gains[i] = 2.0 * (gains[i] - offsets[i]) if has_rest else gains[i] * gains[i]
    for curve in range(width // count - 1):
        for i in range(count):
            gains[i] += along[curve * count + i] * along[curve * count + i]
    best = _place_of_largest(gains, count)
    copy(out, starts.values[best * q :], q)
    if q == 1 and 0 < best < count - 1:
        out[0] = _summit(starts.values[best - 1 :], gains[best - 1 :])


@kernel
def _put_in_form(job: Job, symmetries: Symmetries, values: Floats, count: int) -> None:
    """A fit that starts in the conventional form seldom needs to be put into it."""
    first, q = job.solver.n_linear, job.solver.p - job.solver.n_linear
    for c in range(count):
        for j in range(first):
            job.params[j] = math.sqrt(j + 2.0)  # so that no two terms cancel
        copy(job.params[first:], values[c * q :], q)
        make_conventional(job, symmetries)
        copy(values[c * q :], job.params[first:], q)


@kernel
def _tabulate(job: Job, values: Floats, count: int, out: Floats) -> None:
    """For each candidate: the curves of the linear parameters, then what they add to."""
    solver, n, first = job.solver, job.points.n, job.solver.n_linear
    fill(job.probe, 0.0, first)
    for c in range(count):
        copy(job.probe[first:], values[c * (solver.p - first) :], solver.p - first)
        measure(solver, job.points, job.probe, first)
        for j in range(first + 1):
            column = solver.table[(j + 1) % (first + 1) * solver.stride :]
            copy(out[(c * (first + 1) + j) * n :], column, n)


def _lengths(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...i", rows, rows)))


def _span(directions: Floats) -> Floats:
    """An orthonormal basis for all but the faintest part of the rows, the strongest first."""
    is_wide = len(directions) < directions.shape[1]
    tall = directions.T if is_wide else directions
    squares, vectors = np.linalg.eigh(tall.T @ tall)
    kept = np.flatnonzero(squares > _KEPT**2 * squares[-1])[::-1]
    rows = vectors[:, kept].T
    return np.asarray(rows @ directions / np.sqrt(squares[kept, None]) if is_wide else rows)


def _candidates(problem: Problem, space: Workspace) -> Floats:
    model, search = problem.model, space.search
    first, q = len(model.linear), len(model.nonlinear)
    blocks = []
    space.points.y[:] = 1.0  # for the few draws that take a size from the curve
    for turn in range(2 if q == 1 else min(4 * q, 12)):
        space.run(draw_afresh, search, space.points, problem.seed + 7919 * turn)
        blocks.append(search.draws.reshape(q, -1).T.copy())
    drawn, lower, upper = np.vstack(blocks), problem.lower[first:], problem.upper[first:]
    drawn = np.where((drawn < lower) | (drawn > upper), -drawn, drawn)
    drawn = np.where(np.isnan(problem.start[first:]), drawn, problem.start[first:])
    return np.ascontiguousarray(drawn[((lower <= drawn) & (drawn <= upper)).all(axis=1)])


def table_for(problem: Problem, space: Workspace | None) -> dict[str, Floats | int]:
    """The fields of `Starts`. It is empty without a workspace."""
    model, n = problem.model, problem.n
    first = len(model.linear)
    if space is None or not model.nonlinear or n > SAMPLE_SIZE:
        return {}
    values = _candidates(problem, space)
    space.run(_put_in_form, space.job, symmetries_of(model), values, len(values))
    values = np.unique(values, axis=0)
    curves = np.zeros((len(values), first + 1, n))
    space.run(_tabulate, space.job, values, len(values), curves)
    usable = (np.abs(curves) < 1e100).all(axis=(1, 2))
    if usable.sum() < 2:
        return {}
    values, curves = values[usable], curves[usable]
    # What all candidates have in common, such as a baseline, is taken out of them once.
    is_common = np.append((curves[:, :-1] == curves[0, :-1]).all(axis=(0, 2)), False)
    common = np.linalg.qr(curves[0, is_common].T)[0]
    curves = curves[:, ~is_common]
    sizes, flat = _lengths(curves), curves.reshape(-1, n)
    curves = (flat - flat @ common @ common.T).reshape(curves.shape)
    for d in range(curves.shape[1]):
        for earlier in curves[:, :d].transpose(1, 0, 2):
            curves[:, d] -= np.einsum("ij,ij->i", curves[:, d], earlier)[:, None] * earlier
        length = _lengths(curves[:, d])
        if d < curves.shape[1] - 1:
            curves[:, d] /= np.where(length > 1e-7 * sizes[:, d], length, np.inf)[:, None]
    has_rest = curves.shape[1] == 1 or bool(curves[:, -1].any())
    flat = (curves if has_rest else curves[:, :-1]).transpose(1, 0, 2).reshape(-1, n)
    lengths = _lengths(flat)
    basis = _span(flat / np.where(lengths, lengths, 1.0)[:, None])
    basis = np.pad(basis, ((0, -len(basis) % 4), (0, 0)))
    return {
        "count": len(values),
        "width": len(flat),
        "rank": len(basis),
        "n": n,
        "values": values.ravel(),
        "basis": basis.ravel(),
        "parts": (basis @ flat.T).ravel(),
        "has_rest": has_rest,
        "offsets": lengths[-len(values) :] ** 2 / 2,
    }
