"""Sums of peaks on simulated spectra: speed beside lmfit, and how it grows with the count."""

import time

import numpy as np
from lmfit.models import LinearModel, VoigtModel
from measuring import count_asked, ms, table, times
from scipy.special import voigt_profile

import steadfit as sf

POINTS_PER_PEAK = 100


def spectrum(count, seed):
    """With a row for each peak: its area, centre, sigma and gamma."""
    random, x = (
        np.random.default_rng(seed),
        np.linspace(0, 10 * count + 10, POINTS_PER_PEAK * count),
    )
    centers = 10 * np.arange(1, count + 1) + random.uniform(-3, 3, count)
    areas, sigmas, gammas = random.uniform([1, 0.5, 0.3], [4, 1.0, 0.8], (count, 3)).T
    y = voigt_profile(x[:, None] - centers, sigmas, gammas) @ areas + 0.2 + 0.1 * x / x[-1]
    return x, y + 0.005 * random.normal(size=len(x)), np.c_[areas, centers, sigmas, gammas]


def ours(model, x, y):
    """The default estimator, with standard errors and the verdict."""
    started = time.process_time()
    result = sf.fit(model, x, y)
    assert result.status and all(estimate.stderr is not None for estimate in result.params.values())
    return time.process_time() - started, result


def theirs(x, y, truth):
    """From centres that are 0.2 off, and areas and widths that are 10% off."""
    model = LinearModel()
    for k in range(len(truth)):
        model += VoigtModel(prefix=f"v{k}_")
    start = model.make_params(slope=0.0001, intercept=0.2)
    for k, (area, center, sigma, gamma) in enumerate(truth):
        off = 0.1 * (-1) ** k
        start[f"v{k}_amplitude"].set(area * (1 + off))
        start[f"v{k}_center"].set(center + 2 * off)
        start[f"v{k}_sigma"].set(sigma * (1 - off))
        start[f"v{k}_gamma"].set(gamma * (1 + off), vary=True, expr="", min=0)
    started = time.process_time()
    result = model.fit(y, start, x=x)
    return time.process_time() - started, result.chisqr


def row(count, trials):
    model, taken, same, counted = f"{count}*voigt + line", [], 0, 0
    ours(model, *spectrum(count, trials)[:2])
    for seed in range(trials):
        x, y, truth = spectrum(count, seed)
        (own, result), (other, squares) = ours(model, x, y), theirs(x, y, truth)
        choosing, chosen = ours("n*voigt + line", x, y + 1)  # so that no search is reused
        taken.append((own, other, choosing))
        same += result.rss <= squares * (1 + 1e-4)
        counted += len(chosen.params) == len(result.params)
    own, other, choosing = np.median(taken, axis=0)
    shares = f"{same} of {trials}", ms(choosing), f"{counted} of {trials}"
    return count, POINTS_PER_PEAK * count, ms(own), ms(other), times(other / own), *shares


if __name__ == "__main__":
    header = "peaks", "points", "steadfit", "lmfit", "ratio", "lmfit's minimum", "with n", "right n"
    table(header, [row(count, count_asked(3)) for count in (2, 5, 10, 20)])
