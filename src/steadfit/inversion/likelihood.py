"""The likeliest noise, by restricted likelihood.

A smooth fit takes up the slow part of the noise, so plain residuals understate a correlation.
The restricted likelihood counts only what the fit could not have followed.
"""

import math

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.residuals import correlation, within
from steadfit.inversion.weighting import Filter, inverse_root
from steadfit.noise.correlation import Correlation

_HIGHEST_RHO = 0.98  # beyond this a drift is one more slow component
_MOST_STEPS = 25


def likeliest_rho(mixing: Filter, rows: Floats, kept: Mask) -> tuple[Correlation, float]:
    """`rows` are the fit's freedoms, and last its residuals. Also gives the fall in deviance."""
    spare = int(kept.sum()) - len(rows) + 1

    def deviance(z: float) -> float:
        own = mixing._replace(correlation=mixing.correlation._replace(rho=math.tanh(z)))
        white, volume = own.whitened_with_volume(rows, kept)
        logs = np.log(np.abs(np.diagonal(np.linalg.qr(white.T, "r"))) + 1e-300)
        return 2 * float(volume + logs[:-1].sum() + spare * logs[-1])

    step = math.atanh(_HIGHEST_RHO) / 6
    tried = {k * step: deviance(k * step) for k in range(7)}
    for _ in range(5):
        best, step = min(tried, key=tried.__getitem__), step / 2
        near = (z for z in (best - step, best + step) if 0 < z < math.atanh(_HIGHEST_RHO))
        tried |= {z: deviance(z) for z in near}
    best = min(tried, key=tried.__getitem__)
    return mixing.correlation._replace(rho=math.tanh(best)), tried[0.0] - tried[best]


def law_deviance(left: Floats, sd: Floats, channel: Ints | None = None) -> float:
    """Of residuals with these standard deviations, up to a factor. A drift is taken out first."""
    z = left / sd
    unit = float(np.abs(z).max()) or 1.0
    z = z / unit
    rho = max(correlation(z, 1, channel), 0.0)
    fresh = within(lambda own: own[1:] - rho * own[:-1], z, channel)
    sd = within(lambda own: own[1:], sd, channel)
    return len(fresh) * math.log(fresh @ fresh + 1e-300) + 2 * float(np.log(unit * sd).sum())


def variance_components(
    parts: Floats, free: Floats, left: Floats, start: Floats | None = None
) -> Floats:
    """The multiples of these covariance matrices that add up to the likeliest one.

    Each is multiplied by what it explains over what it should explain, until they stand still.
    """
    each = float(left @ left) / len(parts) / np.trace(parts, axis1=1, axis2=2)
    sizes = each if start is None else start
    flat = parts.reshape(len(parts), -1)
    for _ in range(_MOST_STEPS):
        root = inverse_root((sizes @ flat).reshape(parts.shape[1:]))
        taken = np.linalg.qr(root @ free.T)[0].T @ root
        precision = root.T @ root - taken.T @ taken
        pull = precision @ left
        seen, expected = parts @ pull @ pull, flat @ precision.ravel()
        change = np.abs(sizes * (seen - expected)).max()
        sizes = sizes * np.clip(seen / np.maximum(expected, 1e-300), 0.01, 100)
        if change < 0.1:
            break
    return sizes
