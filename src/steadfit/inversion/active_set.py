"""Least squares with non-negative unknowns: Lawson and Hanson's active-set method, warm-started.

The stacked system [constraints; data; alpha * regularizor] is reduced as it stands. The route
through least distance programming, which CONTIN takes, fails silently at small alpha.
"""

import math

from steadfit.core.interrupts import Watch, is_interrupted
from steadfit.core.native import Floats, Ints, Struct, kernel, vector_kernel
from steadfit.numerics.linear import copy, dot, dot_four, fill, subtract_multiple

_ROUNDING = 1e-15
# Constraints are rows this many times heavier than the rest, so they hold to its inverse square.
_HEAVY = 1e6
_LARGEST_BREACH = 1e-7


class Tableau(Struct):
    """`n` columns and then the right side, each of `m` rows, under orthogonal transformations."""

    m: int
    n: int
    k: int  # the columns order[:k] are in the solution, and form a triangle
    cells: Floats
    order: Ints
    size: Floats  # each column's length without the heavy rows, against which rounding is judged
    products: Floats  # room for four
    watch: Watch


class Stack(Struct):
    """A problem by columns: `n_heavy` constraints, `n_data` data rows, then the regularizor."""

    tableau: Tableau
    n_heavy: int
    n_data: int
    n_slacks: int  # the first unknowns, one for each inequality
    given: Floats
    is_signed: Ints
    trial: Floats
    residual: Floats
    variance: float
    roughness: float
    dof: float


@kernel
def _length_left(t: Tableau, place: int) -> float:
    rest = t.cells[t.order[place] * t.m + t.k :]
    return math.sqrt(dot(rest, rest, t.m - t.k))


@kernel
def _enter(t: Tableau, place: int) -> None:
    """A Householder step. Its pivot is the largest entry, or heavy rows would swamp light ones."""
    k, rows = t.k, t.m - t.k
    entering = t.order[place]
    t.order[place] = t.order[k]
    t.order[k] = entering
    v = t.cells[entering * t.m + k :]
    # The regularizor is banded, and rows past the last that is not zero stay as they are.
    while rows > 1 and v[rows - 1] == 0.0:
        rows -= 1
    pivot = 0
    for i in range(rows):
        if abs(v[i]) > abs(v[pivot]):
            pivot = i
    top = v[pivot]
    v[pivot] = v[0]
    v[0] = top
    diagonal = -math.copysign(math.sqrt(dot(v, v, rows)), top)
    v[0] = top - diagonal
    factor = -1.0 / (diagonal * v[0])
    for other in range(k + 1, t.n + 1):
        column = t.cells[t.order[other] * t.m + k :]
        top = column[pivot]
        column[pivot] = column[0]
        column[0] = top
    for four in range((t.n - k + 3) >> 2):
        first, cells = k + 1 + 4 * four, t.cells[k:]
        a, b = cells[t.order[first] * t.m :], cells[t.order[min(first + 1, t.n)] * t.m :]
        c = cells[t.order[min(first + 2, t.n)] * t.m :]
        dot_four(v, a, b, c, cells[t.order[min(first + 3, t.n)] * t.m :], rows, t.products)
        for i in range(min(4, t.n + 1 - first)):
            subtract_multiple(cells[t.order[first + i] * t.m :], factor * t.products[i], v, rows)
    fill(v, 0.0, rows)
    v[0] = diagonal
    t.k = k + 1


@kernel
def _leave(t: Tableau, place: int) -> None:
    """Givens rotations mend the triangle."""
    t.k -= 1
    for i in range(place, t.k):
        moved = t.order[i + 1]
        t.order[i + 1] = t.order[i]
        t.order[i] = moved
        pair = t.cells[moved * t.m + i :]
        radius = math.sqrt(pair[0] * pair[0] + pair[1] * pair[1])
        cosine, sine = pair[0] / radius, pair[1] / radius
        pair[0], pair[1] = radius, 0.0
        for other in range(i + 1, t.n + 1):
            pair = t.cells[t.order[other] * t.m + i :]
            pair[0], pair[1] = cosine * pair[0] + sine * pair[1], cosine * pair[1] - sine * pair[0]


@kernel
def reduce_rows(t: Tableau) -> None:
    """QR with column pivoting, until what is left of every column is rounding error."""
    t.k = 0
    for j in range(t.n + 1):
        t.order[j] = j
        t.size[j] = _length_left(t, j)
    while t.k < t.m and not is_interrupted(t.watch, t.m * t.n):
        best, most = -1, 4 * _ROUNDING
        for place in range(t.k, t.n):
            share = _length_left(t, place) / t.size[t.order[place]]
            if share > most:
                best, most = place, share
        if best < 0:
            return
        _enter(t, best)


@vector_kernel
def _scaled(target: Floats, factor: float, source: Floats, n: int) -> None:
    for i in range(n):
        target[i] = factor * source[i]


@kernel
def _load(s: Stack, alpha: float) -> None:
    t = s.tableau
    first = s.n_heavy + s.n_data
    largest = 0.0
    for j in range(t.n + 1):
        column, source = t.cells[j * t.m :], s.given[j * t.m :]
        _scaled(column[s.n_heavy :], 1.0, source[s.n_heavy :], s.n_data)
        _scaled(column[first:], alpha, source[first:], t.m - first)
        t.size[j] = math.sqrt(dot(column[s.n_heavy :], column[s.n_heavy :], t.m - s.n_heavy))
        t.order[j] = j
        if j < t.n:
            largest = max(largest, t.size[j])
    for j in range(t.n + 1):
        heavy = _HEAVY * largest if largest > 0.0 else 1.0
        _scaled(t.cells[j * t.m :], heavy, s.given[j * t.m :], s.n_heavy)
    t.k = 0


@kernel
def _settle(s: Stack, x: Floats) -> None:
    """Move toward the free minimum of the columns in use, dropping each that reaches zero."""
    t, z = s.tableau, s.trial
    while not is_interrupted(t.watch, t.m * t.n):
        copy(z, t.cells[t.n * t.m :], t.k)
        for back in range(t.k):
            i = t.k - 1 - back
            column = t.cells[t.order[i] * t.m :]
            z[i] /= column[i]
            subtract_multiple(z, z[i], column, i)
        step, blocking = 1.0, -1
        for i in range(t.k):
            j = t.order[i]
            if z[i] <= 0.0 and not s.is_signed[j]:
                room = x[j] / (x[j] - z[i]) if x[j] > 0.0 else 0.0
                if room <= step:
                    step, blocking = room, i
        for i in range(t.k):
            j = t.order[i]
            x[j] = z[i] if blocking < 0 else x[j] + step * (z[i] - x[j])
        if blocking < 0:
            return
        x[t.order[blocking]] = 0.0
        _leave(t, blocking)


@kernel
def _most_useful(s: Stack) -> int:
    """The place of the unused column that lowers the squares most, or -1 at the optimum."""
    t = s.tableau
    rest, misfit = t.cells[t.n * t.m + t.k :], _length_left(t, t.n)
    best, most = -1, 0.0
    for place in range(t.k, t.n):
        j = t.order[place]
        slope = dot(t.cells[j * t.m + t.k :], rest, t.m - t.k)
        slope = abs(slope) if s.is_signed[j] else slope
        if slope > 0.0:
            length = _length_left(t, place)
            noise = _ROUNDING * (t.size[j] * misfit + length * t.size[t.n])
            if slope > noise and slope > most * length:
                best, most = place, slope / length
    return best


@kernel
def _solve(s: Stack, alpha: float, x: Floats) -> int:
    """From x, which keeps to the bounds, to the optimum. Gives 0 if the steps run out first."""
    t = s.tableau
    _load(s, alpha)
    for j in range(t.n):  # no earlier step has moved column j from place j
        if is_interrupted(t.watch, t.m * (t.n - j)):
            return 0
        if (x[j] > 0.0 or s.is_signed[j]) and _length_left(t, j) > _ROUNDING * t.size[j]:
            _enter(t, j)
        else:
            x[j] = 0.0
    for _ in range(100 + 50 * t.n):
        _settle(s, x)
        if t.watch.is_set:
            return 0
        place = _most_useful(s)
        if place < 0:
            return 1
        _enter(t, place)
    return 0


@kernel
def _check(s: Stack, alpha: float, x: Floats) -> float:
    """Recomputes the squares from x. Gives the worst relative breach of optimality.

    With constraints the slopes here lack their multipliers, so the constraints are checked instead.
    """
    t, residual = s.tableau, s.residual
    first = s.n_heavy + s.n_data
    rough = residual[first:]
    copy(residual, s.given[t.n * t.m :], t.m)
    reach, largest = t.size[t.n], 0.0
    for j in range(t.n):
        if x[j] != 0.0:
            subtract_multiple(residual, x[j], s.given[j * t.m :], t.m)
            reach += abs(x[j]) * t.size[j]
        largest = max(largest, t.size[j])
    s.variance = dot(residual[s.n_heavy :], residual[s.n_heavy :], s.n_data)
    s.roughness = dot(rough, rough, t.m - first)
    worst = 0.0
    if s.n_heavy:
        for i in range(s.n_heavy):
            worst = max(worst, abs(residual[i]) * largest / reach)
        return worst
    for j in range(t.n):
        column = s.given[j * t.m :]
        slope = dot(column, residual, first)
        slope += alpha * alpha * dot(column[first:], rough, t.m - first)
        slope = abs(slope) if x[j] != 0.0 or s.is_signed[j] else slope
        worst = max(worst, slope / (t.size[j] * reach))
    return worst


@kernel
def solve_checked(s: Stack, alpha: float, x: Floats) -> int:
    """Whether x ends optimal. An optimum that fails its check is sought again from nothing."""
    for attempt in range(2):
        for j in range(s.tableau.n * attempt):
            x[j] = 1.0 if j < s.n_slacks else 0.0
        has_stopped = _solve(s, alpha, x)
        if _check(s, alpha, x) < _LARGEST_BREACH and has_stopped:
            return 1
    return 0


@kernel
def propagate(s: Stack, response: Floats) -> None:
    """`response` (n by n_data, zero on entry) gets the slopes of x against the data rows."""
    t, width = s.tableau, s.n_data
    s.dof = 0.0
    for i in range(t.k):
        row, column = response[t.order[i] * width :], t.cells[t.order[i] * t.m :]
        copy(row, s.given[t.order[i] * t.m + s.n_heavy :], width)
        for earlier in range(i):
            subtract_multiple(row, column[earlier], response[t.order[earlier] * width :], width)
        _scaled(row, 1.0 / column[i], row, width)
        s.dof += dot(row, row, width)
    for back in range(t.k):
        i = t.k - 1 - back
        row, column = response[t.order[i] * width :], t.cells[t.order[i] * t.m :]
        _scaled(row, 1.0 / column[i], row, width)
        for earlier in range(i):
            subtract_multiple(response[t.order[earlier] * width :], column[earlier], row, width)
