"""What the residuals say: CONTIN's tests of randomness, and the local size of the noise."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats

MAD_TO_SIGMA = 1.4826
_LAGS = 5


class Randomness(NamedTuple):
    """Small p values mean that the residuals are not random. NaN for too few points."""

    runs_p: float
    autocorrelation_p: list[float]  # at lags 1 to 5


def _runs_p(residuals: Floats) -> float:
    n, above, below = len(residuals), int((residuals > 0).sum()), int((residuals < 0).sum())
    if min(above, below) < 10:
        return math.nan
    runs = 1 + np.count_nonzero(np.diff(residuals[residuals != 0] > 0))
    product = 2 * above * below
    z = (runs - product / n - 0.5) / math.sqrt(product * (product - n) / (n * n * (n - 1)))
    return math.erfc(-z / math.sqrt(2)) / 2


def correlation(residuals: Floats, lag: int) -> float:
    a, b = (part - part.mean() for part in (residuals[:-lag], residuals[lag:]))
    size = float(np.linalg.norm(a)) * float(np.linalg.norm(b))
    return float(a @ b) / size if size else 0.0


def randomness(residuals: Floats) -> Randomness:
    from scipy.special import betainc

    n = len(residuals)
    return Randomness(
        _runs_p(residuals),
        [
            float(betainc((n - lag - 2) / 2, 0.5, max(0.0, 1 - correlation(residuals, lag) ** 2)))
            if n > _LAGS + 2
            else math.nan
            for lag in range(1, _LAGS + 1)
        ],
    )


def inflation(residuals: Floats) -> float:
    """How many neighbouring points count as one: the autocorrelations, summed while they stand."""
    n, total = len(residuals), 1.0
    for lag in range(1, min(n // 4, 200)):
        found = correlation(residuals, lag)
        if found < (3 if lag == 1 else 1) / math.sqrt(n):
            break
        total += 2 * found
    return total


def local_size(values: Floats, window: int) -> Floats:
    """A robust standard deviation about zero, from the points around each."""
    n = len(values)
    window = min(window, n)
    starts = np.unique(np.append(np.arange(0, n - window, max(1, window // 4)), n - window))
    sizes = np.median(np.abs(values)[starts[:, None] + np.arange(window)], axis=1)
    return MAD_TO_SIGMA * np.interp(np.arange(n), starts + (window - 1) / 2, sizes)


def scatter(values: Floats) -> Floats:
    """Second differences, scaled so that for independent noise they have its size."""
    return np.diff(values, 2) / math.sqrt(6)


def excess(residuals: Floats) -> float:
    """Their size, as a multiple of their scatter from point to point."""
    return math.sqrt(np.mean(residuals**2) / (np.mean(scatter(residuals) ** 2) or math.inf))
