"""The fewest rows that have the same least-squares solutions as all the points."""

import math

import numpy as np

from steadfit.core.interrupts import is_interrupted
from steadfit.core.native import Floats, Struct, floats, kernel, summing_kernel
from steadfit.inversion.tableau import ROUNDING, Tableau, enter, measure_rest, new_tableau, restart

_ROWS_AT_ONCE = 64  # which stay in the processor's nearest cache
_TINY = 1e-300
_NEGLIGIBLE = 1e-30  # of a column's sum


class _Points(Struct):
    count: int
    columns: Floats
    y: Floats
    weight: Floats
    sums: Floats  # of each weighted column's absolute values
    lost: float  # the squares that no solution can remove


@summing_kernel
def _add_up_sizes(own: _Points, n: int) -> None:
    for j in range(n):
        column, total = own.columns[j * own.count :], 0.0
        for i in range(own.count):
            total += abs(column[i] * own.weight[i])
        own.sums[j] = total


@kernel
def _take(t: Tableau, own: _Points, first: int, count: int) -> None:
    """So many points, in place of the rows below the triangle."""
    rows, weight = t.row[t.k :], own.weight[first:]
    for j in range(t.n + 1):
        source = own.columns[j * own.count + first :] if j < t.n else own.y[first:]
        # In their own units, squares of a kernel's far tail would underflow.
        factor = 1.0 / max(own.sums[j], _TINY) if j < t.n else 1.0
        for i in range(count):
            t.cells[rows[i] + j] = source[i] * weight[i] * factor
    t.m = t.k + count


@kernel
def _start_over(t: Tableau) -> None:
    t.k = 0
    for j in range(t.n):
        t.order[j] = j


@kernel
def _drop_rest(t: Tableau, own: _Points) -> None:
    for i in range(t.k, t.m):
        own.lost += t.cells[t.row[i] + t.n] * t.cells[t.row[i] + t.n]
    t.m = t.k


@kernel
def _triangulate(t: Tableau) -> None:
    """In the columns' own order."""
    _start_over(t)
    for j in range(t.n):
        if not is_interrupted(t.watch, t.m * t.n):
            enter(t, j, max(0.25 * ROUNDING * t.size[j], _NEGLIGIBLE))


@kernel
def _reveal_rank(t: Tableau) -> None:
    """QR with column pivoting, until what is left of every column is rounding error."""
    _start_over(t)
    measure_rest(t)
    for j in range(t.n):
        t.size[j] = math.sqrt(t.squares[j])
    while t.k < t.m and not is_interrupted(t.watch, t.m * t.n):
        best, most = -1, (4 * ROUNDING) ** 2
        for place in range(t.k, t.n):
            j = t.order[place]
            if t.squares[j] > most * t.size[j] * t.size[j]:
                best, most = place, t.squares[j] / (t.size[j] * t.size[j])
        if best < 0 or not enter(t, best, 0.0):
            return
        measure_rest(t)


@kernel
def _compress(t: Tableau, own: _Points) -> None:
    room, first = t.m, 0
    _add_up_sizes(own, t.n)
    restart(t)
    while first < own.count and not t.watch.is_set:
        count = min(room - t.k, own.count - first)
        _take(t, own, first, count)
        first += count
        if own.count > t.n:
            _triangulate(t)
            _drop_rest(t, own)
    _reveal_rank(t)
    _drop_rest(t, own)
    # Columns mostly enter a solution in their own order, and in this triangle meet few rows.
    _triangulate(t)


def compress(columns: Floats, y: Floats, weight: Floats | None) -> tuple[Floats, float, Floats]:
    """Those rows, by columns and with y last.

    Also gives the squares that no solution can remove, and each column's sum of absolute values.
    """
    n, count = columns.shape
    own = _Points(
        count=count,
        columns=np.ascontiguousarray(columns, float),
        y=np.ascontiguousarray(y, float),
        weight=np.ones(count) if weight is None else np.ascontiguousarray(weight, float),
        sums=floats(n),
    )
    t = new_tableau(min(count, n + _ROWS_AT_ONCE), n)
    _compress(t, own)
    kept = t.cells.reshape(-1, t.width)[t.row[: t.m] // t.width, : n + 1].T.copy()
    kept[:n] *= np.maximum(own.sums, _TINY)[:, None]
    return kept, own.lost, own.sums
