"""Least squares with non-negative unknowns: Lawson and Hanson's active-set method, warm-started.

The stacked system [constraints; data; alpha * regularizor] is reduced as it stands. The route
through least distance programming, which CONTIN takes, fails silently at small alpha.
"""

import math

from steadfit.core.interrupts import is_interrupted
from steadfit.core.native import Floats, Ints, Struct, kernel, summing_kernel, vector_kernel
from steadfit.inversion.tableau import (
    ROUNDING,
    Tableau,
    add_rows,
    enter,
    leave,
    measure_rest,
    restart,
)
from steadfit.numerics.linear import dot, fill

# Constraints are rows this many times heavier than the rest, so they hold to its inverse square.
_HEAVY = 1e6
_LARGEST_BREACH = 1e-7


class Stack(Struct):
    """A problem laid out as its tableau: `n_heavy` constraints, `n_data` data rows, then the
    regularizor."""

    tableau: Tableau
    n_heavy: int
    n_data: int
    n_slacks: int  # the first unknowns, one for each inequality
    given: Floats
    is_signed: Ints
    trial: Floats
    residual: Floats
    response: Floats  # a row of `n_data` for each unknown
    pitch: int  # of those rows
    variance: float
    roughness: float
    dof: float


@vector_kernel
def _scaled(target: Floats, factor: float, source: Floats, n: int) -> None:
    for i in range(n):
        target[i] = factor * source[i]


@vector_kernel
def _load(s: Stack, alpha: float) -> None:
    t, size = s.tableau, s.tableau.size
    fill(size, 0.0, t.width)
    for i in range(s.n_heavy, t.m):
        row, source = t.cells[i * t.width :], s.given[i * t.width :]
        factor = 1.0 if i < s.n_heavy + s.n_data else alpha
        for j in range(t.width):
            row[j] = value = factor * source[j]
            size[j] += value * value
    for j in range(t.width):
        size[j] = math.sqrt(size[j])
    if s.n_heavy:
        largest = 0.0
        for j in range(t.n):
            largest = max(largest, size[j])
        _scaled(t.cells, _HEAVY * largest if largest > 0.0 else 1.0, s.given, s.n_heavy * t.width)
    restart(t)


@kernel
def _settle(s: Stack, x: Floats) -> None:
    """Move toward the free minimum of the columns in use, dropping each that reaches zero."""
    t, z = s.tableau, s.trial
    while not is_interrupted(t.watch, t.m * t.n):
        for i in range(t.k):
            z[i] = t.cells[t.row[i] + t.n]
        for back in range(t.k):
            i = t.k - 1 - back
            column = t.cells[t.order[i] :]
            z[i] = value = z[i] / column[t.row[i]]
            for above in range(i):
                z[above] -= value * column[t.row[above]]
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
        leave(t, blocking)


@kernel
def _most_useful(s: Stack) -> int:
    """The place of the unused column that lowers the squares most, or -1 at the optimum."""
    t = s.tableau
    measure_rest(t)
    misfit, best, most = math.sqrt(t.squares[t.n]), -1, 0.0
    for place in range(t.k, t.n):
        j = t.order[place]
        slope = abs(t.slopes[j]) if s.is_signed[j] else t.slopes[j]
        if slope > 0.0:
            length = math.sqrt(t.squares[j])
            noise = ROUNDING * (t.size[j] * misfit + length * t.size[t.n])
            if slope > noise and slope > most * length and length > 0.0:
                best, most = place, slope / length
    return best


@kernel
def _solve(s: Stack, alpha: float, x: Floats) -> int:
    """From x, which keeps to the bounds, to the optimum. Gives 0 if the steps run out first."""
    t = s.tableau
    _load(s, alpha)
    for j in range(t.n):  # no earlier step has moved column j from place j
        if not (x[j] > 0.0 or s.is_signed[j]) or not enter(t, j, ROUNDING * t.size[j]):
            x[j] = 0.0
        elif is_interrupted(t.watch, t.m * t.n):
            return 0
    for _ in range(100 + 50 * t.n):
        _settle(s, x)
        if t.watch.is_set:
            return 0
        place = _most_useful(s)
        if place < 0:
            return 1
        enter(t, place, 0.0)
    return 0


@summing_kernel
def _write_residuals(s: Stack, x: Floats) -> None:
    t, low, high = s.tableau, 0, s.tableau.n
    while low < high and x[low] == 0.0:
        low += 1
    while low < high and x[high - 1] == 0.0:
        high -= 1
    for two in range((t.m + 1) >> 1):
        i, other = 2 * two, min(2 * two + 1, t.m - 1)
        a, b = s.given[i * t.width :], s.given[other * t.width :]
        of_a = of_b = 0.0
        for j in range(low, high):
            of_a, of_b = of_a + a[j] * x[j], of_b + b[j] * x[j]
        s.residual[i], s.residual[other] = a[t.n] - of_a, b[t.n] - of_b


@kernel
def measure_at(s: Stack, alpha: float, x: Floats) -> None:
    """The residuals, their squares and the tableau's `slopes`, from the problem as it is given."""
    t, first = s.tableau, s.n_heavy + s.n_data
    _write_residuals(s, x)
    s.variance = dot(s.residual[s.n_heavy :], s.residual[s.n_heavy :], s.n_data)
    s.roughness = dot(s.residual[first:], s.residual[first:], t.m - first)
    count = 0
    for i in range(t.m):
        t.starts[count] = i * t.width
        t.factors[count] = s.residual[i] if i < first else alpha * alpha * s.residual[i]
        count += s.residual[i] != 0.0
    fill(t.slopes, 0.0, t.width)
    add_rows(t.slopes, s.given, t.starts, t.factors, count, t.width)


@kernel
def _check(s: Stack, alpha: float, x: Floats) -> float:
    """Recomputes the squares from x. Gives the worst relative breach of optimality.

    With constraints the slopes here lack their multipliers, so the constraints are checked instead.
    """
    t = s.tableau
    measure_at(s, alpha, x)
    reach, largest, worst = t.size[t.n], 0.0, 0.0
    for j in range(t.n):
        reach += abs(x[j]) * t.size[j]
        largest = max(largest, t.size[j])
    if s.n_heavy:
        for i in range(s.n_heavy):
            worst = max(worst, abs(s.residual[i]) * largest / reach)
        return worst
    for j in range(t.n):
        slope = abs(t.slopes[j]) if x[j] != 0.0 or s.is_signed[j] else t.slopes[j]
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
def substitute(t: Tableau, rows: Floats, width: int, is_back: int) -> None:
    """Solves the triangle, or else its transpose. `rows` has one for each unknown, and those in
    the solution are overwritten."""
    for i in range(t.k):
        t.starts[i] = t.order[i] * width
    for turn in range(t.k):
        i = t.k - 1 - turn if is_back else turn
        first, row = i + 1 if is_back else 0, rows[t.starts[i] :]
        for other in range(first, first + turn):
            place = t.row[i] + t.order[other] if is_back else t.row[other] + t.order[i]
            t.factors[other] = -t.cells[place]
        add_rows(row, rows, t.starts[first:], t.factors[first:], turn, width)
        _divide(row, t.cells[t.row[i] + t.order[i]], width)


@vector_kernel
def _divide(row: Floats, by: float, n: int) -> None:
    factor = 1.0 / by
    for i in range(n):
        row[i] *= factor


@kernel
def count_dof(s: Stack) -> None:
    t, data = s.tableau, s.given[s.n_heavy * s.tableau.width :]
    fill(s.response, 0.0, t.n * s.pitch)
    for i in range(t.k):
        row, column = s.response[t.order[i] * s.pitch :], data[t.order[i] :]
        for point in range(s.n_data):
            row[point] = column[point * t.width]
    substitute(t, s.response, s.pitch, 0)
    s.dof = dot(s.response, s.response, t.n * s.pitch)


@kernel
def propagate(s: Stack) -> None:
    """After `count_dof`, this leaves in `response` the slopes of x against the data rows."""
    substitute(s.tableau, s.response, s.pitch, 1)
