"""The linear solve of the noise learner, for curves that have parameters of their own."""

import math

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, floats, kernel
from steadfit.fitting.descent import Stack
from steadfit.numerics.linear import copy, dot, subtract_multiple, triangulate


class Blocks(Struct):
    """A column runs over all points. The curves' own parameters come first, as in a `Stack`."""

    count: int
    starts: Ints
    stride: int
    p: int
    n_own: int
    stacked: Floats  # by columns: what each curve's triangle leaves to the shared parameters
    lengths: Floats
    work: Floats

    # What a solve leaves.
    triangles: Floats  # for each curve, of its columns and then its residuals
    reduced: Floats  # of the shared columns and the residuals
    steps: Floats  # a row for each curve
    squares: Floats  # by curve


@kernel
def _factor(own: Blocks, columns: Floats, stride: int, n: int, k: int, triangle: Floats) -> None:
    triangulate(columns, stride, n, k, triangle, own.lengths, own.work)
    for i in range(k):
        for j in range(k):
            triangle[i * k + j] *= own.lengths[j]


@kernel
def _substitute(triangle: Floats, k: int, count: int, step: Floats) -> float:
    """The first `count` steps from the later ones. Gives the log determinant of their rows."""
    logs = 0.0
    for back in range(count):
        i = count - 1 - back
        row = triangle[i * k :]
        rest = row[k - 1] - dot(row[i + 1 :], step[i + 1 :], k - 2 - i)
        step[i] = rest / row[i] if row[i] else 0.0
        logs += math.log(row[i]) if row[i] else 0.0
    return logs


@kernel
def solve_blocks(own: Blocks, columns: Floats, basis: Floats, out: Floats) -> None:
    """As `Linearized.solve_coupled` asks."""
    p, k, first, stride = own.p, own.p + 1, own.n_own, own.stride
    m, rows = k - first, own.count * (k - first)
    for c in range(own.count):
        triangle, start = own.triangles[c * k * k :], own.starts[c]
        _factor(own, columns[start:], stride, own.starts[c + 1] - start, k, triangle)
        for i in range(m):
            for j in range(m):
                own.stacked[j * rows + c * m + i] = triangle[(first + i) * k + first + j]
    _factor(own, own.stacked, rows, rows, m, own.reduced)
    out[0] = own.reduced[m * m - 1] * own.reduced[m * m - 1]
    out[1] = _substitute(own.reduced, m, m - 1, own.steps[first:])
    for c in range(own.count):
        triangle, step, start = own.triangles[c * k * k :], own.steps[c * p :], own.starts[c]
        copy(step[first:], own.steps[first:], m - 1)
        out[1] += _substitute(triangle, k, first, step)
        own.squares[c], n = 0.0, own.starts[c + 1] - start
        for i in range(first, k):
            left = triangle[i * k + p] - dot(triangle[i * k :], step, p)
            own.squares[c] += left * left
        copy(columns[start:], basis[p * stride + start :], n)
        for j in range(p):
            subtract_multiple(columns[start:], step[j], basis[j * stride + start :], n)


def new_blocks(stack: Stack, stride: int) -> Blocks:
    count, p = stack.count, stack.solver.p
    m = p + 1 - stack.n_own
    return Blocks(
        count=count,
        starts=stack.starts,
        stride=stride,
        p=p,
        n_own=stack.n_own,
        stacked=floats(count * m * m),
        lengths=floats(p + 1),
        work=floats(p + 1),
        triangles=np.zeros((count, p + 1, p + 1)),
        reduced=np.zeros((m, m)),
        steps=np.zeros((count, p)),
        squares=floats(count),
    )


def information_roots(own: Blocks) -> Floats:
    """For each curve, R for its parameters, with all that the other curves add."""
    roots = own.triangles[:, :-1, :-1].copy()
    roots[:, own.n_own :, own.n_own :] = own.reduced[:-1, :-1]
    return roots
