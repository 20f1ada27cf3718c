"""How strongly a sphere scatters, in the approximation of Rayleigh, Gans and Debye."""

import numpy as np

from steadfit.core.native import Floats


def _amplitude(z: Floats) -> Floats:
    """sin z - z cos z, whose terms cancel for small z."""
    return np.where(z < 0.03, z**3 * (1 / 3 - z**2 / 30 + z**4 / 840), np.sin(z) - z * np.cos(z))


def sphere(radii: Floats, is_log: bool, q: float, wall: float, per_side: int = 50) -> Floats:
    """Averaged over each grid point's cell, which fills in the zeros. A wall of 0 means solid."""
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
