"""Order statistics and seeded random numbers for kernels."""

from steadfit.core.native import Floats, Ints, float_bits, kernel

_MASK = 2**32 - 1


@kernel
def select(values: Floats, n: int, rank: int) -> float:
    """The value with `rank` others below it. Reorders the values, none of which may be NaN."""
    low = 0
    high = n
    while high - low > 1:
        a = values[low]
        b = values[(low + high) >> 1]
        pivot = max(min(a, b), min(max(a, b), values[high - 1]))
        # Swapping every time, and counting the outcome, avoids branches that cannot be predicted.
        below = low
        for i in range(low, high):
            value = values[i]
            values[i] = values[below]
            values[below] = value
            below += value < pivot
        if rank < below:
            high = below
            continue
        if below > low:
            low = below
            continue
        # The pivot is the least, so only setting its equals aside makes the range shorter.
        for i in range(below, high):
            value = values[i]
            values[i] = values[low]
            values[low] = value
            low += not value > pivot
        if rank < low:
            return pivot
    return values[low]


@kernel
def order_statistic(values: Floats, n: int, rank: float) -> float:
    """As `select`, and on a line between two ranks."""
    below = int(rank)
    low, high = select(values, n, below), values[n - 1]
    for i in range(below + 1, n):
        high = min(high, values[i])
    return low + (rank - below) * (high - low) if rank > below else low


@kernel
def sort_by(order: Ints, keys: Floats, n: int) -> None:
    """Shell sort of n indices by their keys."""
    gap = n
    while gap > 1:
        gap = max(1, (gap * 7) >> 4) | 1
        for i in range(gap, n):
            moved = order[i]
            j = i
            while j >= gap and keys[order[j - gap]] > keys[moved]:
                order[j] = order[j - gap]
                j -= gap
            order[j] = moved


@kernel
def distinct_at_least(values: Floats, n: int, seen: Ints) -> int:
    """The number of different values, or a few percent fewer. `seen` is room for n."""
    for i in range(n):
        seen[i] = 0
    count = 0
    for i in range(n):
        bits = float_bits(values[i] + 0.0)
        bits = (bits ^ (bits >> 32)) * 0x2545F4914F6CDD1D
        word, bit = (((bits >> 33) & (_MASK >> 1)) * n) >> 31, 1 << ((bits >> 27) & 63)
        count += seen[word] & bit == 0
        seen[word] |= bit
    return count


@kernel
def random_share(seed: int, draw: int) -> float:
    """A number in [0, 1) that depends on its two arguments alone."""
    bits = (seed * 0x2545F491 + draw * 0x61C88647 + 1) & _MASK
    bits = ((bits ^ (bits >> 16)) * 0x21F0AAAD + seed) & _MASK
    bits = ((bits ^ (bits >> 15)) * 0x735A2D97) & _MASK
    return (bits ^ (bits >> 15)) * 2.0**-32
