"""A least-squares problem under orthogonal transformations, whose columns enter and leave.

It lies by rows. So each step runs along whole rows in vector instructions, and passes over the
rows in which a column is zero, as most of a banded regularizor's are.
"""

import math

from steadfit.core.interrupts import Watch
from steadfit.core.native import (
    Floats,
    Ints,
    Struct,
    address_of,
    floats,
    ints,
    kernel,
    vector_kernel,
)
from steadfit.core.threads import check_cancelled
from steadfit.numerics.linear import fill

ROUNDING = 1e-15
_LANES = 8  # rows are whole lines of the cache, so that no loop has a remainder


class Tableau(Struct):
    """`m` rows of `n` columns and then the right side."""

    m: int
    n: int
    width: int  # of a row with its padding
    k: int  # the columns order[:k] are in the solution, and form a triangle in the first k rows
    cells: Floats
    row: Ints  # where each starts in `cells`
    order: Ints
    size: Floats  # each column's length without the heavy rows, against which rounding is judged
    squares: Floats  # of each column below the triangle, from `measure_rest`
    slopes: Floats  # and its product with the right side there
    starts: Ints  # room for a choice of rows
    factors: Floats  # and for a number for each
    watch: Watch


def padded(count: int) -> int:
    return -(-count // _LANES) * _LANES


def lines(count: int) -> Floats:
    """Zeros that start on a line of the cache."""
    room = floats(count + _LANES)
    start = -address_of(room) // room.itemsize % _LANES
    return room[start : start + count]


def new_tableau(m: int, n: int) -> Tableau:
    check_cancelled()
    width, most = padded(n + 1), max(m, n + 1)
    return Tableau(
        m=m,
        n=n,
        width=width,
        cells=(room := lines((m + 3) * width))[: m * width],
        row=ints(m),
        order=ints(n),
        size=room[m * width :][:width],
        squares=room[(m + 1) * width :][:width],
        slopes=room[(m + 2) * width :],
        starts=ints(most),
        factors=floats(most),
        watch=Watch(first_work=2**24),
    )


@vector_kernel
def add_rows(
    total: Floats, cells: Floats, starts: Ints, factors: Floats, count: int, n: int
) -> None:
    """Four in one pass: on short rows, starting and ending a loop is most of its cost."""
    for four in range((count + 3) >> 2):
        i, last = 4 * four, count - 1
        a, b = cells[starts[i] :], cells[starts[min(i + 1, last)] :]
        c, d = cells[starts[min(i + 2, last)] :], cells[starts[min(i + 3, last)] :]
        of_a, of_b = factors[i], factors[i + 1] if i + 1 < count else 0.0
        of_c = factors[i + 2] if i + 2 < count else 0.0
        of_d = factors[i + 3] if i + 3 < count else 0.0
        for j in range(n):
            total[j] = total[j] + of_a * a[j] + of_b * b[j] + of_c * c[j] + of_d * d[j]


@vector_kernel
def _spread(
    source: Floats, cells: Floats, starts: Ints, factors: Floats, count: int, n: int
) -> None:
    """Adds a multiple of `source` to each of these rows."""
    for two in range(count >> 1):
        a, b = cells[starts[2 * two] :], cells[starts[2 * two + 1] :]
        of_a, of_b = factors[2 * two], factors[2 * two + 1]
        for j in range(n):
            value = source[j]
            a[j] += of_a * value
            b[j] += of_b * value
    if count & 1:
        a, of_a = cells[starts[count - 1] :], factors[count - 1]
        for j in range(n):
            a[j] += of_a * source[j]


@vector_kernel
def measure_rest(t: Tableau) -> None:
    squares, slopes = t.squares, t.slopes
    fill(squares, 0.0, t.width)
    fill(slopes, 0.0, t.width)
    odd = (t.m - t.k) & 1
    if odd:
        a = t.cells[t.row[t.k] :]
        for j in range(t.width):
            squares[j], slopes[j] = a[j] * a[j], a[j] * a[t.n]
    for two in range((t.m - t.k) >> 1):
        rows = t.row[t.k + odd + 2 * two :]
        a, b = t.cells[rows[0] :], t.cells[rows[1] :]
        of_a, of_b = a[t.n], b[t.n]
        for j in range(t.width):
            in_a, in_b = a[j], b[j]
            squares[j] = squares[j] + in_a * in_a + in_b * in_b
            slopes[j] = slopes[j] + of_a * in_a + of_b * in_b


@kernel
def restart(t: Tableau) -> None:
    """With no column in the solution."""
    t.k = 0
    for i in range(t.m):
        t.row[i] = i * t.width
    for j in range(t.n):
        t.order[j] = j


@vector_kernel
def _reflect(t: Tableau, count: int, scale: float, start: int, stop: int) -> None:
    """These columns, by the vector that has `factors` in the rows `starts`."""
    products, cells, n = t.slopes, t.cells[start:], stop - start
    for j in range(n):
        products[j] = 0.0
    add_rows(products, cells, t.starts, t.factors, count, n)
    for j in range(n):
        products[j] *= scale
    _spread(products, cells, t.starts, t.factors, count, n)


@kernel
def enter(t: Tableau, place: int, shortest: float) -> int:
    """A Householder step, unless the column has no more than that length left.

    Its pivot is the largest entry, or heavy rows would swamp light ones.
    """
    k, entering, v = t.k, t.order[place], t.factors
    column, count, pivot, largest, square = t.cells[entering:], 0, k, 0.0, 0.0
    for i in range(k, t.m):
        value = column[t.row[i]]
        if value != 0.0:
            t.starts[count], v[count] = t.row[i], value
            count += 1
            square += value * value
            if abs(value) > largest:
                pivot, largest = i, abs(value)
    length = math.sqrt(square)
    if not length > shortest:
        return 0
    t.order[place], t.order[k] = t.order[k], entering
    t.row[pivot], t.row[k] = t.row[k], t.row[pivot]
    top = column[t.row[k]]
    diagonal = -math.copysign(length, top)
    for i in range(count):
        v[i] = top - diagonal if t.starts[i] == t.row[k] else v[i]
    # The columns in the solution around this one have nothing left in these rows.
    stop, start = 0, t.n
    for other in range(k + 1, t.n):
        j = t.order[other]
        stop, start = (max(stop, j + 1), start) if j < entering else (stop, min(start, j))
    stop, start = stop + -stop % _LANES, start - start % _LANES
    scale = 1.0 / (diagonal * (top - diagonal))
    if 0 < stop < start - _LANES:
        _reflect(t, count, scale, 0, stop)
    else:
        start = 0 if stop else start
    _reflect(t, count, scale, start, t.width)
    for i in range(count):
        column[t.starts[i]] = 0.0
    column[t.row[k]] = diagonal
    t.k = k + 1
    return 1


@vector_kernel
def leave(t: Tableau, place: int) -> None:
    """Givens rotations mend the triangle."""
    t.k -= 1
    for i in range(place, t.k):
        moved = t.order[i + 1]
        t.order[i], t.order[i + 1] = moved, t.order[i]
        a, b = t.cells[t.row[i] :], t.cells[t.row[i + 1] :]
        radius = math.sqrt(a[moved] * a[moved] + b[moved] * b[moved])
        cosine, sine = a[moved] / radius, b[moved] / radius
        for j in range(t.width):
            a[j], b[j] = cosine * a[j] + sine * b[j], cosine * b[j] - sine * a[j]
        a[moved], b[moved] = radius, 0.0
