"""Variance laws: how the noise's standard deviation follows the fitted curve.

A law is a frozen dataclass whose fields are its own parameters. Defining it here offers it as
`--weights NAME` everywhere.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from steadfit.core.native import Floats, kernel

# Where the curve passes through zero the noise would vanish, and one point would decide the fit.
_FLOOR_NEAR_A_CROSSING = 1e-3
_FLOOR = 1e-12
_HIGHEST_POWER = 2.0


@kernel
def write_signal_sizes(out: Floats, values: Floats, n: int) -> None:
    """Absolute values that keep clear of zero."""
    lowest = highest = 0.0
    smallest = math.inf
    for i in range(n):
        lowest, highest = min(lowest, values[i]), max(highest, values[i])
        smallest = min(smallest, abs(values[i]) if values[i] else math.inf)
    floor = (_FLOOR_NEAR_A_CROSSING if lowest < 0.0 < highest else _FLOOR) * max(highest, -lowest)
    # A blank, where the curve is exactly zero, gets the noise of the smallest signal.
    floor = max(floor, smallest) if smallest < math.inf else 1.0
    for i in range(n):
        out[i] = max(abs(values[i]), floor)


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


def signal_sizes(values: Floats) -> Floats:
    sizes = np.empty(len(values))
    write_signal_sizes(sizes, np.ascontiguousarray(values), len(values))
    return sizes


@dataclass(frozen=True)
class Law(ABC):
    name: ClassVar[str]
    sentence: ClassVar[str]  # for a paper's methods
    is_offered: ClassVar[bool] = True  # by --weights

    @abstractmethod
    def sd(self, size: Floats) -> Floats:
        """The standard deviation for a signal of this size, up to one factor."""

    @abstractmethod
    def formula(self) -> str:
        """`sd` as a summary prints it."""

    def scatter(self, scale: str) -> str:
        return f"standard deviation {scale} * {self.formula()}"

    def refitted(self, size: Floats, residual: Floats) -> Self:
        """The law of this kind under which the residuals are likeliest."""
        return self


@dataclass(frozen=True)
class Relative(Law):
    name = "relative"
    sentence = "The noise was taken as proportional to the fitted signal."

    @property
    def power(self) -> float:
        return 1.0

    def sd(self, size: Floats) -> Floats:
        return size

    def formula(self) -> str:
        return "signal"


@dataclass(frozen=True)
class Power(Law):
    name = "power"
    sentence = "The noise was taken as a fitted power of the fitted signal."

    power: float = 0.5

    def sd(self, size: Floats) -> Floats:
        return size**self.power

    def formula(self) -> str:
        return f"signal^{self.power:.2f}"

    def refitted(self, size: Floats, residual: Floats) -> Self:
        residual = residual / (np.abs(residual).max() or 1.0)
        return type(self)(likeliest_power(size.copy(), residual, len(size)))


@dataclass(frozen=True)
class Photon(Law):
    """Of the root of a correlation function, which is what light scattering inverts."""

    name, is_offered = "photon", False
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
