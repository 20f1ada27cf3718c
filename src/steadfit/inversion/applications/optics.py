"""The formulas of light scattering: the Siegert relation, form factors and the cumulant fit."""

import functools
import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats

_LOWEST = 0.1  # of the intercept
# Size parameters at which Mie's series is summed. Their steps follow its lobes, while those are
# wider than a grid's cell.
_SIZES = np.concatenate(
    [np.geomspace(0.01, 1, 40)[:-1], np.arange(1, 20, 0.1), np.geomspace(20, 120, 80)]
)
_LARGE = 20  # of the last sizes, whose mean stands for all beyond them
_PER_CELL = 41


def signed_root(y: Floats) -> Floats:
    """From g2 - 1, which noise can make negative, to g1."""
    return np.sign(y) * np.sqrt(np.abs(y))


def _amplitude(z: Floats) -> Floats:
    """sin z - z cos z, whose terms cancel for small z."""
    return np.where(z < 0.03, z**3 * (1 / 3 - z**2 / 30 + z**4 / 840), np.sin(z) - z * np.cos(z))


def form_factors(radii: Floats, is_log: bool, q: float, wall: float, per_side: int = 50) -> Floats:
    """How strongly spheres scatter, after Rayleigh, Gans and Debye. A wall of 0 means solid.

    Each is averaged over its grid point's cell, which fills in the zeros.
    """
    places = np.log(radii) if is_log else radii
    middles = np.concatenate([places[:1], (places[1:] + places[:-1]) / 2, places[-1:]])
    factors = np.empty(len(radii))
    for j in range(len(radii)):
        count = per_side * (2 if 0 < j < len(radii) - 1 else 1) + 1
        within = np.linspace(middles[j], middles[j + 1], count) if per_side else places[j : j + 1]
        outer = q * (np.exp(within) if is_log else within)
        inner = np.maximum(outer - q * wall, 0.0) * (wall > 0)
        amplitude = 3 * (_amplitude(outer) - _amplitude(inner)) / (outer**3 - inner**3)
        factors[j] = np.mean(amplitude**2)
    return factors


@functools.lru_cache(4 * len(_SIZES))
def _mie(index: complex, size: float, cosines: tuple[float, ...]) -> Floats:
    """For light polarized across the scattering plane, as a share of what Rayleigh's law gives."""
    import miepython  # type: ignore[import-untyped]

    # Only Wiscombe's norm leaves |S1|^2 as it is. miepython's absorption is negative.
    light = miepython.i_per(index.conjugate(), size, np.array(cosines), norm="wiscombe")
    return np.asarray(light / (size**6 * abs((index**2 - 1) / (index**2 + 2)) ** 2))


def mie_factors(
    radii: Floats, is_log: bool, wavenumber: float, index: complex, angles: tuple[float, ...]
) -> Floats:
    """As `form_factors`, after Mie, with a row for each angle.

    `wavenumber` is that in the solvent, and `index` the particles' over the solvent's.
    """
    places, steps = np.log(radii) if is_log else radii, np.arange(len(radii))
    edges = np.interp(np.arange(len(radii) + 1) - 0.5, steps, places)
    within = np.linspace(edges[:-1], edges[1:], _PER_CELL, axis=1)
    sizes = wavenumber * (np.exp(within) if is_log else within)
    first, last = np.searchsorted(_SIZES, [sizes.min(), sizes.max()]).tolist()
    nodes = _SIZES[max(min(first - 1, len(_SIZES) - _LARGE), 0) : last + 1]
    cosines = tuple(np.cos(np.radians(angles)).tolist())
    factors = []
    for own in np.transpose([_mie(index, size, cosines) for size in nodes.tolist()]):
        # Large spheres scatter in proportion to their area.
        beyond = np.mean((own * nodes**4)[-_LARGE:]) / sizes**4
        near = np.exp(np.interp(sizes, nodes, np.log(own)))
        factors.append(np.where(sizes > _SIZES[-1], beyond, near).mean(axis=1))
    return np.array(factors)


class Cumulants(NamedTuple):
    intercept: float = math.nan
    rate: float = math.nan
    rate_stderr: float = math.nan
    pdi: float = math.nan
    pdi_stderr: float = math.nan


def cumulants(lag: Floats, y: Floats, covariance: Floats | None = None) -> Cumulants:
    """y = intercept * exp(-2 rate t + pdi (rate t)^2), fitted down to 10% of its start.

    The `covariance` of y changes only the errors.
    """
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
    rate = -terms[1] / 2
    pdi = terms[2] / rate**2
    pulls = np.array([[0, -0.5, 0], [0, pdi / rate, rate**-2]]) @ np.linalg.pinv(slopes)
    if covariance is None:
        variances = np.sum((y - fitted) ** 2) / (count - 3) * np.vecdot(pulls, pulls)
    else:
        variances = np.vecdot(pulls @ covariance[:count, :count], pulls) / start**2
    of_rate, of_pdi = np.sqrt(variances).tolist()
    return Cumulants(start * math.exp(terms[0]), rate / unit, of_rate / unit, pdi, of_pdi)
