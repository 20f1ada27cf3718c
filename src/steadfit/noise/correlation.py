"""Noise that neighbouring readings have in common, and the filter that takes it out."""

import math
from typing import NamedTuple

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.numerics.linear import copy, dot

OFFSET, FACTOR = COMMON_KINDS = "common", "common-factor"
CORRELATIONS = ("none", "serial", "replicates", *COMMON_KINDS)
INDEPENDENT, SERIAL, REPLICATES = range(3)
HIGHEST_RHO, HIGHEST_COMMON = 0.999, 0.99999
CURVE_BITS = 32  # the higher bits of a level may number curves, which have no noise in common
GOLDEN = (math.sqrt(5) - 1) / 2


class Correlation(NamedTuple):
    """Serial: AR(1) from each point to the next, however far apart. Replicates: at equal x only.

    Common: at equal x in all curves of a global fit, added to the signal or as a factor on it.
    """

    kind: str = "none"
    rho: float = 0.0  # between neighbours or replicates; if common, its share of the variance
    is_held: bool = False  # whether rho was given
    drift: float = 0.0  # of common noise: its correlation from one x to the next

    @property
    def is_common(self) -> bool:
        return self.kind in COMMON_KINDS

    @property
    def code(self) -> int:
        """For the kernels, which see one curve at a time."""
        return INDEPENDENT if self.kind in COMMON_KINDS else CORRELATIONS.index(self.kind)

    @property
    def is_free(self) -> bool:
        return self.kind != "none" and not self.is_held

    @property
    def text(self) -> str:
        """As --correlation takes it."""
        drift = f":{self.drift:g}" if self.drift else ""
        return f"{self.kind}:{self.rho:g}{drift}" if self.is_held else self.kind


class Whitener(Struct):
    kind: int
    rho: float
    levels: Ints  # by the model's row: equal where all predictors are
    n_levels: int
    state: Floats  # one for each column


@kernel
def mark_levels(
    own: Whitener, rows: Ints, x: Floats, stride: int, n_predictors: int, n: int
) -> None:
    """For rows in order of their predictors."""
    levels, count, last = own.levels, 1 if n else 0, 0
    for i in range(n):
        row = rows[i]
        is_new = i > 0 and n_predictors > 0 and x[row] != x[last]
        for j in range(1, n_predictors if i else 0):
            is_new |= x[j * stride + row] != x[j * stride + last]
        count += is_new
        levels[row], last = count, row
    own.n_levels = count


@kernel
def whiten(
    own: Whitener, columns: Floats, stride: int, k: int, rows: Ints, gain: Floats, n: int
) -> float:
    """Turn k columns of unit variance into independent ones: each entry less what the earlier ones
    predict. It skips rows whose gain is zero, and gives half the correlation's log determinant."""
    state, rho = own.state, own.rho  # the last entry, or the sum of the replicates so far
    levels, is_serial = own.levels, own.kind == SERIAL
    level, count, product, total = -1, 0, 1.0, 0.0
    known, slope, variance, unit = 0, 0.0, 1.0, 1.0  # the last count, and what follows from it
    for i in range(n):
        if gain[i] == 0.0:
            continue
        change, level, row = levels[rows[i]] ^ level, levels[rows[i]], columns[i:]
        if change >> CURVE_BITS if is_serial else change:
            for j in range(k):
                state[j] = row[j * stride]
            count = 1
            continue
        if count != known:
            known, slope = count, rho / (1.0 + (count - 1) * rho)
            variance = 1.0 - count * rho * slope
            unit = 1.0 / math.sqrt(variance)
        for j in range(k):
            value, before = row[j * stride], state[j]
            row[j * stride] = (value - slope * before) * unit
            state[j] = value if is_serial else before + value
        count, product = 1 if is_serial else count + 1, product * variance
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    return 0.5 * (total + math.log(product))


@kernel
def _cost_at(
    own: Whitener, z: float, residual: Floats, rows: Ints, gain: Floats, n: int, work: Floats
) -> float:
    own.rho = math.tanh(z)
    copy(work, residual, n)
    half_log_det = whiten(own, work, 0, 1, rows, gain, n)
    return 0.5 * n * math.log(dot(work, work, n)) + half_log_det


@kernel
def fit_rho(
    own: Whitener, residual: Floats, rows: Ints, gain: Floats, n: int, work: Floats
) -> None:
    """Set rho to its likeliest value that is not negative. No gain may be zero."""
    low, high = 0.0, math.atanh(HIGHEST_RHO)
    for _ in range(14):
        left, right = high - GOLDEN * (high - low), low + GOLDEN * (high - low)
        at_left = _cost_at(own, left, residual, rows, gain, n, work)
        if at_left < _cost_at(own, right, residual, rows, gain, n, work):
            high = right
        else:
            low = left
    # Comparing costs cannot place a minimum closely, but Newton's step on them can.
    z, h = 0.5 * (low + high), 1e-4
    for _ in range(2):
        here = _cost_at(own, z, residual, rows, gain, n, work)
        before = _cost_at(own, abs(z - h), residual, rows, gain, n, work)
        after = _cost_at(own, z + h, residual, rows, gain, n, work)
        if before + after > 2.0 * here:
            z = min(max(z - 0.5 * h * (after - before) / (before + after - 2.0 * here), low), high)
    own.rho = math.tanh(z) if low > 0.0 else 0.0
