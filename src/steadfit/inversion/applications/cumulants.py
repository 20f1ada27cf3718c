"""The second-order cumulant fit of a correlation function, as light-scattering instruments give."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats

_LOWEST = 0.1  # of the intercept


class Cumulants(NamedTuple):
    intercept: float = math.nan
    rate: float = math.nan
    rate_stderr: float = math.nan
    pdi: float = math.nan


def cumulants(lag: Floats, y: Floats) -> Cumulants:
    """y = intercept * exp(-2 rate t + pdi (rate t)^2), fitted down to 10% of its start."""
    start = float(np.median(y[:3]))
    below = np.flatnonzero(y < _LOWEST * start)
    count = int(below[0]) if len(below) else len(y)
    if start <= 0 or len(np.unique(lag[:count])) < 4:
        return Cumulants()
    y, unit = y[:count] / start, lag[count - 1]
    powers = np.vander(lag[:count] / unit, 3, increasing=True)
    fitted = y
    for _ in range(8):
        slopes = powers * fitted[:, None]
        terms = np.linalg.lstsq(slopes, fitted * np.log(fitted) + y - fitted)[0]
        fitted = np.exp(np.clip(powers @ terms, -50, 50))
    if not terms[1] < 0:
        return Cumulants()
    variance = np.sum((y - fitted) ** 2) / (count - 3) * np.linalg.pinv(slopes.T @ slopes)[1, 1]
    rate = -terms[1] / 2
    return Cumulants(
        start * math.exp(terms[0]), rate / unit, math.sqrt(variance) / 2 / unit, terms[2] / rate**2
    )
