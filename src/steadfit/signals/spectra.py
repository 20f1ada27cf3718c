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
_SHORT_RECORD = 5000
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
    # Uneven points resolve frequencies up to the Nyquist limit of their usual step.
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
    """The highest maxima, without the side lobes that surround a Fourier peak."""
    found: list[tuple[float, float]] = []
    for top in summits(density.power)[:2000]:
        frequency, power = refined(density.frequency, density.power, top), float(density.power[top])
        leak = sum(math.sqrt(p) / (math.pi * abs(frequency - f) * span) for f, p in found)
        if density.method == "burg" or math.sqrt(power) > 1.5 * leak:
            found.append((frequency, power))
        if len(found) == most:
            break
    return found


class _Sines:
    """The least-squares fit of a constant and a sine at each frequency."""

    def __init__(self, x: Floats, y: Floats, frequencies: Floats) -> None:
        self.x, self.y, self.frequencies = x, y, frequencies
        count = len(frequencies)
        angles = math.tau * np.outer(x, frequencies)
        self.design = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(x))])
        inverse = np.linalg.pinv(self.design.T @ self.design, hermitian=True)
        sizes = inverse @ (self.design.T @ y)
        self.residual = y - self.design @ sizes
        self.squares = float(self.residual @ self.residual)
        self.sizes = sizes[:-1].reshape(2, count)
        blocks = (inverse[np.ix_([k, k + count], [k, k + count])] for k in range(count))
        # What the squares would rise by without each sine.
        self.gains = np.array(
            [s @ np.linalg.pinv(b) @ s for s, b in zip(self.sizes.T, blocks, strict=True)]
        )

    def polished(self, origins: Floats) -> "_Sines":
        """Gauss-Newton steps on the frequencies, which stay near their peaks. Burg's are biased."""
        best, count, reach = self, len(origins), 0.4 / np.ptp(self.x)
        for _ in range(12):
            cosines, sines = best.design[:, :count], best.design[:, count:-1]
            slopes = math.tau * self.x[:, None] * (cosines * best.sizes[1] - sines * best.sizes[0])
            step = np.linalg.lstsq(np.hstack([slopes * reach, best.design]), best.residual)[0][
                :count
            ]
            limits = np.maximum(origins - reach, origins / 2), origins + reach
            moves = (
                np.clip(best.frequencies + share * reach * step, *limits) for share in (1, 0.3, 0.1)
            )
            trials = (_Sines(self.x, self.y, moved) for moved in moves)
            better = next((trial for trial in trials if trial.squares < 0.999 * best.squares), None)
            if better is None:
                break
            best = better
        return best


def _polished(x: Floats, y: Floats, frequencies: Floats) -> _Sines:
    """Burg's method can split a line, so one with a close neighbour is worth only what is lost
    when the others move to make up for it."""
    fit = _Sines(x, y, frequencies).polished(frequencies)
    for k, frequency in enumerate(frequencies):
        others = np.delete(frequencies, k)
        if np.any(np.abs(others - frequency) * np.ptp(x) < 1):
            fit.gains[k] = _Sines(x, y, others).polished(others).squares - fit.squares
    return fit


def find_peaks(density: Density, x: Floats, y: Floats) -> list[Peak]:
    """Strongest first. The strongest is always listed, and the others if they are significant.

    Strength is the amplitude in a joint fit of sines, since the height of a Burg peak means little.
    """
    from scipy.special import fdtrc

    n = len(x)
    found = np.array(_candidates(density, x[-1] - x[0], min(_MOST_PEAKS, max(1, (n - 2) // 6))))
    while len(found):
        # In a long record the maxima are sharp enough as they are, and do not disturb one another.
        is_short = n <= _SHORT_RECORD
        fit = (_polished if is_short and density.method == "burg" else _Sines)(
            x - x.mean(), y, found[:, 0]
        )
        dof = n - 3 * len(found) - 1
        noise = max(fit.squares / dof, 1e-10 * float(np.var(y)))
        # Each of about n frequencies had its chance to stand out.
        significant = n * fdtrc(2, dof, np.maximum(fit.gains, 0) / (2 * noise)) < _CHANCE
        if significant.all() or len(found) == 1:
            columns = (
                fit.frequencies,
                1 / fit.frequencies,
                np.hypot(*fit.sizes),
                found[:, 1],
                significant,
            )
            peaks = map(Peak, *(column.tolist() for column in columns))
            return sorted(peaks, key=lambda peak: -peak.amplitude)
        stays = fit.gains > fit.gains.min() if is_short else significant
        stays[np.argmax(fit.gains)] = True
        found = found[stays]
    return []
