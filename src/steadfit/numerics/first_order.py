"""First-order networks by the matrix exponential, which needs no distinct eigenvalues.

A ladder holds exp(K w) - 1 for widths w that double, so that slow rates keep their digits beside
fast ones. Each column of a matrix is a block vector, and so carries its own derivatives.
"""

import math

from steadfit.core.native import Floats, floats, kernel
from steadfit.numerics.linear import copy, fill, subtract_multiple
from steadfit.numerics.mass_action import Network, starting_block

_RUNGS = 80


def exponential_room(n: int, m: int) -> Floats:
    return floats(n * (1 + m) * (3 + n * (1 + _RUNGS)))


@kernel
def _apply(matrix: Floats, v: Floats, n: int, m: int, out: Floats) -> None:
    width = n * (1 + m)
    for j in range(1 + m):
        for i in range(n):
            total = 0.0
            for c in range(n):
                total += matrix[c * width + i] * v[j * n + c]
            for c in range(n if j else 0):
                total += matrix[c * width + j * n + i] * v[c]
            out[j * n + i] = total


@kernel
def _series(
    matrix: Floats, step: float, size: float, n: int, m: int, term: Floats, out: Floats
) -> None:
    """Add (exp(matrix * step) - 1) times `term`, which is spoilt and has room for two vectors."""
    width = n * (1 + m)
    bound, k = 1.0, 1
    while bound > 1e-16:
        _apply(matrix, term, n, m, term[width:])
        for w in range(width):
            term[w] = term[width + w] * step / k
            out[w] += term[w]
        bound *= size * abs(step) / k
        k += 1


@kernel
def _rate_matrix(net: Network, m: int, out: Floats) -> float:
    """Returns a bound on its norm."""
    n, size = net.n, 0.0
    fill(out, 0.0, n * n * (1 + m))
    for q in range(net.n_reactions):
        column = out[net.reactants[q] * n * (1 + m) :]
        for i in range(n):
            size += abs(net.change[q * n + i] * net.inputs[n + q])
            for j in range(1 + m):
                constant = net.inputs[j * (n + net.n_reactions) + n + q]
                column[j * n + i] += net.change[q * n + i] * constant
    return size


@kernel
def propagate(
    net: Network, times: Floats, count: int, m: int, room: Floats, out: Floats, stride: int
) -> int:
    """Write a block vector for each of the ascending times, and say whether that went well."""
    n, width = net.n, net.n * (1 + m)
    state, term, matrix = room, room[width:], room[3 * width :]
    ladder, square = matrix[n * width :], n * width
    size = _rate_matrix(net, m, matrix)
    last = times[count - 1]
    if not size * last < 1e18:
        return 0
    # With evenly spaced times, one rung then spans each gap.
    least = last - times[count - 2] if count > 1 else last
    least = max(least, 1e-9 * last)
    while least * size > 0.125:
        least *= 0.5
    fill(ladder, 0.0, square)
    for c in range(n):
        fill(term, 0.0, width)
        term[c] = 1.0
        _series(matrix, least, size, n, m, term, ladder[c * width :])
    top, widest = 0, least
    starting_block(net, m, state)
    now = 0.0
    for node in range(count):
        left = times[node] - now
        now = times[node]
        while 2.0 * widest < left + 0.5 * least:
            below, above = ladder[top * square :], ladder[(top + 1) * square :]
            for c in range(n):
                _apply(below, below[c * width :], n, m, above[c * width :])
            subtract_multiple(above, -2.0, below, square)
            top, widest = top + 1, 2.0 * widest
        rung, span = top, widest
        while rung >= 0 and left > 0.5 * least:
            if left >= span - 0.5 * least:
                _apply(ladder[rung * square :], state, n, m, term)
                subtract_multiple(state, -1.0, term, width)
                left -= span
            rung, span = rung - 1, 0.5 * span
        if abs(left) > 1e-15 * now:
            copy(term, state, width)
            _series(matrix, left, size, n, m, term, state)
        copy(out[node * stride :], state, width)
    return abs(state[0]) < math.inf
