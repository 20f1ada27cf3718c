"""The noise of a photon correlator, as covariance matrices of g2 - 1 whose sizes are unknown.

Counting photons gives independent noise, which falls as the channels widen. The light's own
fluctuations, of which a run holds only so many, give noise that is as smooth as the decay. Most of
that passes for signal, and so shows in the residuals only after the decay.
"""

import numpy as np

from steadfit.core.native import Floats, Mask

_DRIFTS = (0.6, 0.92)  # correlations between neighbours, for whatever else wanders
_FAINTEST = 1e-4  # of the light


def _on_octaves(rates: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Nearly the same decay, from a few rates that are well apart."""
    places = np.log2(rates / rates.min())
    below = places.astype(int)
    upper = shares * (places - below)
    sums = np.bincount(np.append(below, below + 1), np.append(shares - upper, upper))
    (used,) = np.nonzero(sums > _FAINTEST * sums.sum())
    return rates.min() * 2.0**used, sums[used] / sums[used].sum()


def _overlap(rates: Floats, shares: Floats, lags: Floats) -> Floats:
    """The integral of f(t) f(t + lag), for f(t) = sum of share * exp(-rate |t|)."""
    gaps = rates**2 - rates[:, None] ** 2
    np.fill_diagonal(gaps, 4 * rates**2)
    levels = 4 * shares * ((shares * rates) / gaps).sum(axis=1)
    total = np.zeros_like(lags)
    for rate, share, level in zip(rates, shares, levels, strict=True):
        total += (level + share**2 * lags) * np.exp(-np.minimum(rate * lags, 100.0))
    return total


def _speckle(
    lags: Floats, widths: Floats, rates: Floats, shares: Floats, intercept: float
) -> list[Floats]:
    """For Gaussian light, with narrow channels and with channels as wide as they are apart.

    The terms in the square of the field are Bartlett's, for the field's own correlation. Of those
    in its fourth power, one has no closed form and is replaced by its values on the axes.
    """
    field = _on_octaves(rates, shares)
    light = _on_octaves(
        np.add.outer(field[0], field[0]).ravel(), np.outer(field[1], field[1]).ravel()
    )
    t = np.append(0.0, lags)
    apart = np.abs([np.subtract.outer(t, t), np.add.outer(t, t)])
    second, fourth = _overlap(*field, apart).sum(axis=0), _overlap(*light, apart).sum(axis=0)
    g = np.exp(-np.outer(lags, field[0])) @ field[1]
    # The correlator divides by the mean intensity.
    mixed = np.outer(g, second[0, 1:])
    normalized = second[1:, 1:] - mixed - mixed.T + second[0, 0] * np.outer(g, g)
    near = 2 * np.outer(g, g) * normalized + np.outer(fourth[0, 1:], fourth[0, 1:]) / fourth[0, 0]
    narrow = fourth[1:, 1:] + intercept * near
    # A wide channel averages over the fluctuations that are faster than it.
    left = (1 + (3 * widths * fourth[0, 0] / second[0, 0] ** 2) ** 2) ** -0.25
    return [narrow, narrow * np.outer(left, left)]


def drift(sd: Floats, rho: float, kept: Mask) -> Floats:
    """From each kept point to the next, as if the others were not there."""
    places = np.concatenate([[-1], np.flatnonzero(kept), [len(kept)]])
    steps = np.interp(np.arange(len(kept)), places, np.arange(len(places)))
    return np.outer(sd, sd) * rho ** np.abs(steps - steps[:, None])


def covariances(
    lags: Floats, kept: Mask, sd: Floats, fitted: Floats, rates: Floats, amounts: Floats
) -> Floats:
    """`fitted` is g2 - 1, `sd` the usual guess at its noise, and `amounts` the light by rate."""
    distinct = np.unique(lags[kept])
    widths = np.interp(lags, distinct, np.gradient(distinct))
    top = float(fitted.max())
    intercept, shape = min(top, 1.0), fitted / top
    parts = [np.diag(v) for v in (sd**2, (1 + intercept * shape) * widths.min() / widths, shape**2)]
    parts += [drift(sd, rho, kept) for rho in _DRIFTS]
    if amounts.any():
        # What is slower than the last lag is a constant, which the baseline takes.
        rates = np.maximum(rates * lags[-1], 1.0)
        parts += _speckle(lags / lags[-1], widths / lags[-1], rates, amounts, intercept)
    return np.array(parts)
