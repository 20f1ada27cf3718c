"""Bands around the fitted curve."""

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.optimum import Optimum
from steadfit.fitting.problem import POISSON
from steadfit.fitting.uncertainty.spread import Spread


def _sigma(optimum: Optimum, x: Floats, curve: Floats) -> Floats:
    """The sigma of a new reading, which follows the signal or those of the readings nearby."""
    problem, power = optimum.problem, optimum.solution.power
    if problem.weighting == POISSON:
        return np.sqrt(np.abs(curve))
    if power is not None:
        return np.abs(curve) ** power
    if len(x) == 1:
        return np.asarray(np.interp(x[0], problem.x[0], 1 / optimum.weight))
    order = np.argsort(optimum.fitted)
    return np.asarray(np.interp(curve, optimum.fitted[order], 1 / optimum.weight[order]))


def band(spread: Spread, x: Floats, level: float, prediction: bool) -> tuple[Floats, Floats]:
    """Where the true curve lies at each x, or with `prediction` where a new reading will."""
    optimum = spread.optimum
    curve, slopes = optimum.problem.model.curve(optimum.solution.values, x)
    error = spread.error_of(slopes.T)
    if prediction:
        scale = 1.0 if optimum.problem.knows_noise else spread.scale
        error = np.hypot(error, scale * _sigma(optimum, x, curve))
    half = spread.quantile(level) * error
    least = 0.0 if optimum.problem.weighting == POISSON else -np.inf
    return np.maximum(curve - half, least), curve + half
