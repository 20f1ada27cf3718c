"""The alpha at which the misfit has a given size, and the solution there.

The normal equations find it quickly. They square the condition, so they only supply the start of
the same search on the stacked system, which then mostly needs one solve.
"""

import math

from steadfit.core.native import Floats, Ints, Struct, kernel, summing_kernel
from steadfit.inversion.active_set import Stack, measure_at, solve_checked
from steadfit.numerics.linear import fill, subtract_multiple

_CLOSE = 2e-4  # of the excess misfit
_MOST_EXCHANGES = 40


class MisfitSearch(Struct):
    stack: Stack
    has_normal: int  # not where there are constraints
    gram: Floats  # of the data's columns
    rough: Floats  # of the regularizor's, with a last row for its target
    pull: Floats  # the data's columns times y
    factor: Floats  # Cholesky's, of the unknowns that are free, with its diagonal inverted
    free: Ints
    is_free: Ints

    least: float  # the variance of the closest fit
    wanted: float  # beyond that
    bottom: float  # of the logarithm of alpha
    top: float
    place: float  # where that starts, and ends
    is_optimal: int


@summing_kernel
def _solve_free(own: MisfitSearch, k: int, weight: float, z: Floats) -> int:
    """Gives 0 if rounding has spoilt the matrix."""
    n, free = own.stack.tableau.n, own.free
    for i in range(k):
        row, gram, rough = own.factor[i * n :], own.gram[free[i] * n :], own.rough[free[i] * n :]
        rest = own.pull[free[i]] + weight * own.rough[n * n + free[i]]
        own_square = gram[free[i]] + weight * rough[free[i]]
        for j in range(i):
            other, total = own.factor[j * n :], gram[free[j]] + weight * rough[free[j]]
            for q in range(j):
                total -= row[q] * other[q]
            row[j] = total = total * other[j]
            own_square -= total * total
            rest -= total * z[j]
        if not own_square > 0.0:
            return 0
        row[i] = 1.0 / math.sqrt(own_square)
        z[i] = rest * row[i]
    for back in range(k):
        i = k - 1 - back
        row = own.factor[i * n :]
        z[i] = value = z[i] * row[i]
        for j in range(i):
            z[j] -= value * row[j]
    return 1


@kernel
def _variance_by_pivoting(own: MisfitSearch, alpha: float, x: Floats) -> float:
    """Block principal pivoting, from the unknowns that were free last. NaN if it does not end."""
    s, n, weight = own.stack, own.stack.tableau.n, alpha * alpha
    for _ in range(_MOST_EXCHANGES):
        k = 0
        for j in range(n):
            own.free[k] = j
            k += own.is_free[j]
        if not _solve_free(own, k, weight, s.trial):
            break
        fill(x, 0.0, n)
        for i in range(k):
            x[own.free[i]] = s.trial[i]
        measure_at(s, alpha, x)
        exchanged = 0
        for j in range(n):
            if own.is_free[j]:
                is_wrong = x[j] < 0.0 and not s.is_signed[j]
            else:
                is_wrong = s.tableau.slopes[j] > 0.0
            own.is_free[j] ^= is_wrong
            exchanged += is_wrong
        if not exchanged:
            return s.variance
    return math.nan


@kernel
def _follow(own: MisfitSearch, is_exact: int, x: Floats) -> None:
    """By secants. On logarithmic axes the excess variance is nearly straight."""
    low, high, last_place, last_gap = -math.inf, math.inf, math.nan, 0.0
    for turn in range(100):
        place = own.place = min(max(own.place, own.bottom), own.top)
        if is_exact:
            own.is_optimal = solve_checked(own.stack, math.exp(place), x)
            variance = own.stack.variance
        else:
            variance = _variance_by_pivoting(own, math.exp(place), x)
        gap = math.log(max((variance - own.least) / own.wanted, 1e-12))
        low, high = (place, high) if gap < 0 else (low, place)
        is_open = abs(gap) >= (_CLOSE if is_exact else 0.5 * _CLOSE) and variance == variance
        if not is_open or high - low < 1e-6 or low == own.top or high == own.bottom or turn == 99:
            return
        slope = (gap - last_gap) / (place - last_place) if turn else 1.5
        last_place, last_gap = place, gap
        place += min(max(-gap / max(slope, 1e-3), -4.0), 4.0)
        own.place = place if low < place < high else (low + high) / 2


@kernel
def search_misfit(own: MisfitSearch, x: Floats) -> None:
    """From x, which keeps to the bounds. Where `bottom` is `top`, alpha is that."""
    s, n = own.stack, own.stack.tableau.n
    if own.has_normal:
        fill(own.pull, 0.0, n)
        for i in range(s.n_data):
            row = s.given[i * s.tableau.width :]
            subtract_multiple(own.pull, -row[n], row, n)
        for j in range(n):
            own.is_free[j] = x[j] > 0.0 or s.is_signed[j]
        _follow(own, 0, x)
        for j in range(n):
            x[j] = x[j] if x[j] > 0.0 or s.is_signed[j] else 0.0
    _follow(own, 1, x)
