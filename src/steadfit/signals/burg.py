"""Burg's maximum-entropy spectrum."""

from collections.abc import Iterator

import numpy as np

from steadfit.core.native import Floats

_LEAST_AUTOMATIC_ORDER = 30  # in a long record
_MOST_AUTOMATIC_ORDER = 100


def _filters(y: Floats, most: int) -> Iterator[tuple[Floats, float]]:
    """The prediction-error filter (1, a1, a2, ...) and its power, for each order from 1."""
    forward, backward = y[1:], y[:-1]
    taps, power = np.ones(1), float(y @ y) / len(y)
    floor = 1e-14 * power  # beyond it an exact signal would be fitted by its rounding
    for _ in range(most):
        reflection = float(-2 * (forward @ backward) / (forward @ forward + backward @ backward))
        taps = np.append(taps, 0.0)
        taps = taps + reflection * taps[::-1]
        power *= 1 - reflection**2
        yield taps, max(power, floor)
        if power <= floor:
            return
        forward, backward = (
            (forward + reflection * backward)[1:],
            (backward + reflection * forward)[:-1],
        )


def burg_filter(y: Floats, order: int | None) -> tuple[Floats, float]:
    """For y of mean zero. With no order, the one of least final prediction error, up to n / 2.

    That criterion alone picks orders too low to part close lines, so it starts from n / 3.
    """
    n = len(y)
    filters = list(_filters(y, order or min(n // 2, _MOST_AUTOMATIC_ORDER)))
    long_enough = filters[(order or min(n // 3, _LEAST_AUTOMATIC_ORDER)) - 1 :] or filters[-1:]
    return min(long_enough, key=lambda found: found[1] * (n + len(found[0])) / (n - len(found[0])))


def burg_power(taps: Floats, power: float, size: int) -> Floats:
    """Per cycle per sample, at k / size for k from 0 to size / 2, negative frequencies included."""
    return np.asarray(2 * power / np.maximum(np.abs(np.fft.rfft(taps, size)) ** 2, 1e-300))
