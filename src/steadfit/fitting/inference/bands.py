"""Bands around the fitted curve."""

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.inference.covariance import Covariance
from steadfit.fitting.inference.optimum import Optimum


def _sigma(optimum: Optimum, x: Floats, curve: Floats) -> Floats:
    """The sigma of a new reading, which follows the signal or those of the readings nearby."""
    if optimum.noise.follows_signal:
        return optimum.sd(curve)
    if len(x) == 1:
        return np.asarray(np.interp(x[0], optimum.curves.x[0], 1 / optimum.weight))
    order = np.argsort(optimum.fitted)
    return np.asarray(np.interp(curve, optimum.fitted[order], 1 / optimum.weight[order]))


def band(
    covariance: Covariance, x: Floats, level: float, prediction: bool
) -> tuple[Floats, Floats]:
    """Where the true curve lies at each x, or with `prediction` where a new reading will."""
    optimum = covariance.optimum
    curve, slopes = optimum.problem.model.curve(optimum.solution.values, x)
    error = covariance.error_of(slopes.T)
    if prediction:
        error = np.hypot(error, covariance.reading_scale * _sigma(optimum, x, curve))
    half = covariance.quantile(level) * error
    return np.maximum(curve - half, optimum.noise.family.least_mean), curve + half
