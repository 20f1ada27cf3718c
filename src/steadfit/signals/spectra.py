"""Power spectra, and the peaks in them that noise does not explain."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.numerics.periodogram import OVERSAMPLING, lomb_scargle, refined, summits
from steadfit.signals.burg import burg_filter, burg_power

FEWEST_POINTS = 8
_MOST_PEAKS = 12
_CHANCE = 0.01
_UNEVEN = 0.02  # of a step: more than the rounding of x in a file


class Peak(NamedTuple):
    frequency: float
    period: float
    amplitude: float  # of the sine that fits the data best at this frequency
    power: float
    significant: bool


class Density(NamedTuple):
    """One-sided: over frequency, the power adds up to the variance."""

    method: str
    frequency: Floats
    power: Floats
    coefficients: Floats | None = None  # of Burg's predictor, y[i] = sum of c[k] * y[i - 1 - k]


def first_uneven(x: Floats) -> int | None:
    """The point that ends the step least like the others, if sorted x is not evenly spaced."""
    steps = np.diff(x)
    if np.abs(x - np.linspace(x[0], x[-1], len(x))).max() <= _UNEVEN * steps.mean():
        return None
    return 1 + int(np.argmax(np.abs(steps - np.median(steps))))


def fourier(x: Floats, y: Floats) -> Density:
    n = len(y)
    step, size = (x[-1] - x[0]) / (n - 1), n * (OVERSAMPLING if n <= 2**14 else 2)
    power = 2 * step * np.abs(np.fft.rfft(y - y.mean(), size)) ** 2 / n
    return Density("fft", np.fft.rfftfreq(size, step), power)


def least_squares_spectrum(x: Floats, y: Floats) -> Density:
    steps, span = np.diff(x), x[-1] - x[0]
    # Uneven points resolve frequencies above the mean Nyquist limit, up to that of their usual step.
    most = min(0.5 * span / float(np.median(steps[steps > 0])), 2.0 * len(x))
    cycles, explained = lomb_scargle(x, y, most)
    return Density("lomb-scargle", cycles / span, explained * span / (len(x) - 1))


def burg(x: Floats, y: Floats, order: int | None) -> Density:
    step, size = (x[-1] - x[0]) / (len(x) - 1), max(8192, 2 * len(x))
    taps, power = burg_filter(y - y.mean(), order)
    return Density(
        "burg", np.fft.rfftfreq(size, step), step * burg_power(taps, power, size), -taps[1:]
    )


def _candidates(density: Density, span: float, most: int) -> list[tuple[float, float]]:
    """The highest maxima, without the side lobes that a finite record puts around a Fourier peak."""
    found: list[tuple[float, float]] = []
    for top in summits(density.power)[:2000]:
        frequency, power = refined(density.frequency, density.power, top), float(density.power[top])
        leak = sum(math.sqrt(p) / (math.pi * abs(frequency - f) * span) for f, p in found)
        if density.method == "burg" or math.sqrt(power) > 1.5 * leak:
            found.append((frequency, power))
        if len(found) == most:
            break
    return found


def find_peaks(density: Density, x: Floats, y: Floats) -> list[Peak]:
    """Strongest first. The strongest is always listed, and the others if they are significant.

    Strength is the amplitude in a joint fit of sines, since the height of a Burg peak means little.
    """
    from scipy.special import fdtrc

    n = len(x)
    found = _candidates(density, x[-1] - x[0], min(_MOST_PEAKS, max(1, (n - 2) // 6)))
    while found:
        angles = math.tau * np.outer(x - x[0], [frequency for frequency, _ in found])
        design = np.column_stack([np.cos(angles), np.sin(angles), np.ones(n)])
        inverse = np.linalg.pinv(design.T @ design, hermitian=True)
        sizes = inverse @ (design.T @ y)
        dof = n - 3 * len(found) - 1
        noise = max(float(np.sum((y - design @ sizes) ** 2)) / dof, 1e-12 * float(np.var(y)))
        pairs = [[k, k + len(found)] for k in range(len(found))]
        gains = [sizes[k] @ np.linalg.pinv(inverse[np.ix_(k, k)]) @ sizes[k] for k in pairs]
        # Each of about n frequencies had its chance to stand out.
        significant = bool(n * fdtrc(2, dof, min(gains) / (2 * noise)) < _CHANCE)
        if significant or len(found) == 1:
            peaks = [
                Peak(frequency, 1 / frequency, math.hypot(*sizes[k]), power, significant)
                for (frequency, power), k in zip(found, pairs, strict=True)
            ]
            return sorted(peaks, key=lambda peak: -peak.amplitude)
        del found[int(np.argmin(gains))]
    return []
