"""Where signals begin and how sharply, found before anything is known of their kinetics."""

import numpy as np

from steadfit.core.native import Floats

_MOST_ONSETS, _LIFETIMES, _SUBSETS = 200, 4, 150
_HIGHEST_DEGREE = 3  # of a start


def _steps_at(times: Floats, onsets: Floats) -> Floats:
    return np.asarray(np.interp(onsets, times, np.gradient(times)))


def _misfits(times: Floats, y: Floats, onsets: Floats, widths: Floats) -> Floats:
    """By onset and curve: what is left by a level, and by a step with any smooth decay after it."""
    delays = times - onsets[:, None]
    shortest = np.maximum(4 * widths, 6 * _steps_at(times, onsets))
    lifetimes = np.geomspace(shortest, np.maximum(np.ptp(times) / 2, 8 * shortest), _LIFETIMES)
    basis = np.ones((len(onsets), _LIFETIMES + 2, len(times)))
    basis[:, 1] = 0.5 + 0.5 * np.tanh(0.85 * delays / widths[:, None])
    powers = np.minimum(np.maximum(delays, 0)[:, None] / lifetimes.T[:, :, None], 100)
    basis[:, 2:] = basis[:, 1:2] * np.exp(-powers)
    gram, products = basis @ basis.mT, basis @ y.T
    gram += 1e-9 * len(times) * np.eye(_LIFETIMES + 2)
    whole = (y * y).sum(axis=1)
    explained = (products * (np.linalg.inv(gram) @ products)).sum(axis=1)
    return np.asarray(np.maximum(whole - explained, 1e-12 * whole + 1e-300))


def time_zero(times: Floats, y: Floats, places: Floats, degree: int, seed: int) -> Floats:
    """The coefficients of a polynomial in `places`, on which most rows of y begin."""
    onsets = times[1:-1][:: -(-len(times) // _MOST_ONSETS)]
    misfits = _misfits(times, y, onsets, _steps_at(times, onsets))
    # A curve without a signal begins anywhere, and must not outvote the others.
    losses = np.log1p(0.1 * len(times) * (misfits / misfits.min(axis=0) - 1))
    own, random = onsets[misfits.argmin(axis=0)], np.random.default_rng(seed)
    tried = [np.column_stack([onsets, np.zeros((len(onsets), degree))])]
    for count in range(2, min(degree, _HIGHEST_DEGREE, len(y) - 1) + 2):
        chosen = random.random((_SUBSETS, len(y))).argsort(axis=1)[:, : 2 * count - 2]
        powers = places[chosen][..., None] ** np.arange(count)
        found = (np.linalg.pinv(powers) @ own[chosen][..., None])[..., 0]
        tried.append(np.pad(found, ((0, 0), (0, degree + 1 - count))))
    each = np.vstack(tried)
    zeros = each @ places ** np.arange(degree + 1)[:, None]
    total = sum(np.interp(zeros[:, c], onsets, losses[:, c]) for c in range(len(y)))
    return np.asarray(each[np.argmin(total)])


def rise(times: Floats, y: Floats, near: float) -> tuple[float, float]:
    """The middle and the width of the rise that all rows of y have in common."""
    step = float(_steps_at(times, np.array([near]))[0])
    widths = np.geomspace(step / 2, max(min(np.ptp(times) / 10, 300 * step), step), 10)[:, None]
    onsets = (near + np.maximum(widths, step) * np.linspace(-1.5, 2.5, 9)).ravel()
    widths = np.repeat(widths, 9)
    best = _misfits(times, y, onsets, widths).sum(axis=1).argmin()
    return float(onsets[best]), float(widths[best])
