"""A table of candidate starts, which depends on x alone and so serves every curve."""

import numpy as np

from steadfit.core.native import Floats, Struct, vector_kernel
from steadfit.fitting.engine.least_squares import SAMPLE_SIZE
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.search import draw_afresh
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import Workspace
from steadfit.numerics.linear import copy, dot_four, fill

_KEPT = 1e-5  # of the strongest direction among all the candidates' curves


class Starts(Struct):
    """For each candidate: orthonormal curves for its linear parameters, then what they add to."""

    count: int
    width: int  # the curves of all candidates
    rank: int  # a multiple of four
    n: int
    values: Floats  # the nonlinear parameters of each
    basis: Floats  # `rank` rows of n, which span all those curves
    parts: Floats  # `rank` rows of `width`: the curves in that basis
    offsets: Floats  # half the square of each last curve
    work: Floats  # room for a row of `parts`, and four more


@vector_kernel
def best_start(starts: Starts, y: Floats, out: Floats, q: int) -> None:
    """The candidate that leaves the least squares, once its linear parameters are solved for."""
    count, width, n = starts.count, starts.width, starts.n
    along, shares = starts.work, starts.work[width:]
    fill(along, 0.0, width)
    for four in range(starts.rank >> 2):
        rows, parts = starts.basis[4 * four * n :], starts.parts[4 * four * width :]
        dot_four(y, rows, rows[n:], rows[2 * n :], rows[3 * n :], n, shares)
        a, b, c, d = shares[0], shares[1], shares[2], shares[3]
        second, third, fourth = parts[width:], parts[2 * width :], parts[3 * width :]
        for i in range(width):
            along[i] += a * parts[i] + b * second[i] + c * third[i] + d * fourth[i]
    gains, offsets = along[width - count :], starts.offsets
    for i in range(count):
        gains[i] = 2.0 * (gains[i] - offsets[i])
    for curve in range(width // count - 1):
        for i in range(count):
            gains[i] += along[curve * count + i] * along[curve * count + i]
    best, most = 0, gains[0]
    for i in range(count):
        if gains[i] > most:
            best, most = i, gains[i]
    copy(out, starts.values[best * q :], q)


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
    return np.unique(drawn[((lower <= drawn) & (drawn <= upper)).all(axis=1)], axis=0)


def table_for(problem: Problem, space: Workspace | None) -> dict[str, Floats | int]:
    """The fields of `Starts`. It is empty without a workspace."""
    model, n = problem.model, problem.n
    first = len(model.linear)
    if space is None or not model.nonlinear or n > SAMPLE_SIZE:
        return {}
    values = _candidates(problem, space)
    curves = np.zeros((len(values), first + 1, n))
    table = space.solver.table.reshape(-1, space.capacity)
    for row, own in zip(curves, values, strict=True):
        space.run(measure, space.solver, space.points, np.append(np.zeros(first), own), first)
        row[:] = np.roll(table[: first + 1, :n], -1, axis=0)
    usable = (np.abs(curves) < 1e100).all(axis=(1, 2))
    if usable.sum() < 2:
        return {}
    values, curves = values[usable], curves[usable]
    # What all candidates have in common, such as a baseline, is taken out of them once.
    is_common = np.append((curves[:, :-1] == curves[0, :-1]).all(axis=(0, 2)), False)
    common = np.linalg.qr(curves[0, is_common].T)[0]
    sizes = np.linalg.norm(curves[:, ~is_common], axis=2)
    curves = curves[:, ~is_common] - curves[:, ~is_common] @ common @ common.T
    for d in range(curves.shape[1]):
        for earlier in curves[:, :d].transpose(1, 0, 2):
            curves[:, d] -= np.einsum("ij,ij->i", curves[:, d], earlier)[:, None] * earlier
        length = np.linalg.norm(curves[:, d], axis=1)
        if d < curves.shape[1] - 1:
            curves[:, d] /= np.where(length > 1e-7 * sizes[:, d], length, np.inf)[:, None]
    flat = curves.transpose(1, 0, 2).reshape(-1, n)
    lengths = np.linalg.norm(flat, axis=1)
    directions = flat / np.where(lengths, lengths, 1.0)[:, None]
    _, strengths, basis = np.linalg.svd(directions, full_matrices=False)
    basis = basis[strengths > _KEPT * strengths[0]]
    basis = np.pad(basis, ((0, -len(basis) % 4), (0, 0)))
    return {
        "count": len(values),
        "width": len(flat),
        "rank": len(basis),
        "n": n,
        "values": values.ravel(),
        "basis": basis.ravel(),
        "parts": (basis @ flat.T).ravel(),
        "offsets": lengths[-len(values) :] ** 2 / 2,
    }
