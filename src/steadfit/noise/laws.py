"""Variance laws: how the noise's standard deviation follows the fitted curve.

A law is a frozen dataclass with a `power` and a `floor`, and defining it here offers it as
`--weights NAME` everywhere. With s the signal over its largest size, the standard deviation is in
proportion to (floor^2 + s^2)^(power / 2). The signal counts from zero, or from an end of the curve.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from steadfit.core.native import (
    Floats,
    bits_float,
    float_bits,
    kernel,
    summing_kernel,
    vector_kernel,
)
from steadfit.numerics.vector_math import INFINITE_BITS

# Where the curve passes through zero the noise would vanish, and one point would decide the fit.
_FLOOR_NEAR_A_CROSSING = 1e-3
_FLOOR = 1e-12
_HIGHEST_POWER = 2.0
LOWEST_FLOOR, HIGHEST_FLOOR = 1e-6, 1e3
# Where the signal counts from: zero, or the curve's lowest or highest value.
ORIGINS = ("", "low", "high")
ZERO, LOW, HIGH = range(3)


@kernel
def move_to_origin(values: Floats, n: int, side: int) -> float:
    """Subtract the origin, and give it."""
    origin = values[0] if side else 0.0
    for i in range(n if side else 0):
        origin = min(origin, values[i]) if side == LOW else max(origin, values[i])
    for i in range(n if side else 0):
        values[i] -= origin
    return origin


@vector_kernel
def least_size(values: Floats, n: int) -> float:
    """The size that a signal is taken to have at least, to keep its noise clear of zero."""
    smallest, largest, signs = INFINITE_BITS, 0, 0  # sizes order as their bits, and those vectorize
    for i in range(n):
        size = float_bits(max(0.0, abs(values[i])))
        smallest, largest = min(smallest, size if size else INFINITE_BITS), max(largest, size)
        signs |= (1 if values[i] < 0.0 else 0) | (2 if values[i] > 0.0 else 0)
    floor = (_FLOOR_NEAR_A_CROSSING if signs == 3 else _FLOOR) * bits_float(largest)
    # A blank, where the curve is exactly zero, gets the noise of the smallest signal.
    return max(floor, bits_float(smallest)) if smallest < INFINITE_BITS else 1.0


@vector_kernel
def write_signal_sizes(out: Floats, values: Floats, n: int, origin: float, least: float) -> float:
    """Gives the largest."""
    top = float_bits(least)
    for i in range(n):
        size = abs(values[i] - origin)
        out[i], top = max(size, least), max(top, float_bits(max(least, size)))
    return bits_float(top)


@kernel
def write_reading_sizes(out: Floats, y: Floats, n: int) -> float:
    """Before any fit. A reading takes its neighbours' size if that is larger, against dips."""
    top = write_signal_sizes(out, y, n, 0.0, least_size(y, n))
    for i in range(n if n > 1 else 0):
        out[i] = max(out[i], min(abs(y[abs(i - 1)]), abs(y[n - 1 - abs(n - 2 - i)])))
    return top


@kernel
def likeliest_power(sizes: Floats, residual: Floats, n: int) -> float:
    """By Newton's method within a bracket. It turns `sizes` into their centred logarithms."""
    mean = 0.0
    for i in range(n):
        sizes[i] = math.log(sizes[i])
        mean += sizes[i] / n
    for i in range(n):
        sizes[i] -= mean
    low, high, power = 0.0, _HIGHEST_POWER, 0.5
    for _ in range(60):
        total = first = second = 0.0
        for i in range(n):
            square = residual[i] * residual[i] * math.exp(-2.0 * power * sizes[i])
            total, first = total + square, first + square * sizes[i]
            second += square * sizes[i] * sizes[i]
        low, high = (power, high) if first > 0.0 else (low, power)
        step = 0.5 * first / (second - first * first / total)
        if abs(step) < 1e-11 or high - low < 1e-10:
            break
        power = power + step if low < power + step < high else 0.5 * (low + high)
    return power


@summing_kernel
def _floor_slope(sizes: Floats, residual: Floats, n: int, floor: float, top: float) -> float:
    """It has the sign of the slope of the likelihood."""
    shares = squares = both = 0.0
    for i in range(n):
        share = 1.0 / (floor * floor + (sizes[i] / top) * (sizes[i] / top))
        square = residual[i] * residual[i] * share
        shares, squares, both = shares + share, squares + square, both + square * share
    return n * both - squares * shares


@kernel
def likeliest_floor(sizes: Floats, residual: Floats, n: int, floor: float, top: float) -> float:
    """The nearest peak of the likelihood uphill from `floor`, by bisection."""
    factor = 1.5 if _floor_slope(sizes, residual, n, floor, top) > 0.0 else 1 / 1.5
    while factor > 1.0 + 1e-11 or factor < 1.0 - 1e-11:
        other = floor * factor
        if not LOWEST_FLOOR < other < HIGHEST_FLOOR:
            return min(max(other, LOWEST_FLOOR), HIGHEST_FLOOR)
        if (_floor_slope(sizes, residual, n, other, top) > 0.0) == (factor > 1.0):
            floor = other
        else:
            factor = math.sqrt(factor)
    return floor


def signal_sizes(values: Floats) -> Floats:
    sizes, values = np.empty(len(values)), np.ascontiguousarray(values)
    write_signal_sizes(sizes, values, len(values), 0.0, least_size(values, len(values)))
    return sizes


@dataclass(frozen=True)
class Law:
    name: ClassVar[str]
    sentence: ClassVar[str]  # for a paper's methods
    is_offered: ClassVar[bool] = True  # by --weights
    if TYPE_CHECKING:

        @property
        def power(self) -> float: ...

        @property
        def floor(self) -> float: ...

        @property
        def side(self) -> int: ...

        @property
        def origin(self) -> float: ...

    else:
        floor, side, origin = 0.0, ZERO, 0.0

    @property
    def free(self) -> str:
        """Which of the two is fitted, if any."""
        return ""

    @property
    def text(self) -> str:
        """As --weights takes it."""
        return self.name

    def sd(self, size: Floats) -> Floats:
        """The standard deviation for a signal of this size, up to one factor."""
        return size**self.power

    def formula(self) -> str:
        """`sd` as a summary prints it."""
        return "signal" if self.power == 1 else f"signal^{self.power:.2f}"

    def scatter(self, scale: str) -> str:
        return f"standard deviation {scale} * {self.formula()}"

    def found(self, power: float, floor: float, top: float, origin: float) -> Self:
        """With those of these that it leaves open. `top` is the largest signal."""
        return self

    def refitted(self, fitted: Floats, residual: Floats) -> Self:
        """The law of this kind under which the residuals are likeliest."""
        signal = fitted.copy()
        origin, size = move_to_origin(signal, len(signal), self.side), signal_sizes(signal)
        residual, top = residual / (np.abs(residual).max() or 1.0), float(size.max())
        power, floor, n = self.power, self.floor, len(size)
        if self.free == "power":
            power = likeliest_power(size.copy(), residual, n)
        if self.free == "floor":
            floor = likeliest_floor(size, residual, n, floor, top)
        return self.found(power, floor, top, origin)


@dataclass(frozen=True)
class Relative(Law):
    name, power = "relative", 1.0
    sentence = "The noise was taken as proportional to the fitted signal."


@dataclass(frozen=True)
class Mixed(Law):
    name, power = "mixed", 1.0
    sentence = "The noise was taken as a constant floor plus a share of the fitted signal."

    floor: float = 0.1
    top: float = 1.0
    is_held: bool = False  # whether the floor was given
    side: int = ZERO
    origin: float = 0.0

    @property
    def free(self) -> str:
        return "" if self.is_held else "floor"

    @property
    def text(self) -> str:
        parts = "mixed", f"{self.floor:g}" if self.is_held else "", ORIGINS[self.side]
        return ":".join(filter(None, parts))

    def sd(self, size: Floats) -> Floats:
        return np.hypot(self.floor * self.top, size)

    def formula(self) -> str:
        signal = f"(signal - {self.origin:.4g})".replace("- -", "+ ") if self.side else "signal"
        return f"sqrt({self.floor * self.top:.3g}^2 + {signal}^2)"

    def found(self, power: float, floor: float, top: float, origin: float) -> Self:
        return replace(self, floor=floor, top=top, origin=origin)


@dataclass(frozen=True)
class Power(Law):
    name = "power"
    sentence = "The noise was taken as a fitted power of the fitted signal."

    power: float = 0.5

    @property
    def free(self) -> str:
        return "power"

    def found(self, power: float, floor: float, top: float, origin: float) -> Self:
        return replace(self, power=power)


@dataclass(frozen=True)
class Root(Law):
    """Of counts in any unit. It gives the values of Poisson's likelihood, at a scale of its own."""

    name, power, is_offered = "root", 0.5, False
    sentence = "The variance was taken as proportional to the fitted signal, as for counts."

    @property
    def text(self) -> str:
        return "poisson"

    def formula(self) -> str:
        return "sqrt(signal)"


@dataclass(frozen=True)
class Photon(Law):
    """Of the root of a correlation function, which is what light scattering inverts."""

    name, power, is_offered = "photon", -1.0, False
    sentence = "The noise was taken as that of a photon correlation function."

    has_sigmas: bool = False  # of the function itself, so that only the root's slope is left

    def sd(self, size: Floats) -> Floats:
        return (1.0 if self.has_sigmas else np.sqrt(1 + size**2)) / (2 * size)

    def formula(self) -> str:
        return f"{'sigma' if self.has_sigmas else 'sqrt(1 + signal^2)'} / (2 signal)"

    def scatter(self, scale: str) -> str:
        if self.has_sigmas:
            return f"{scale} times that of the given weights"
        return f"standard deviation {scale} at the baseline"
