"""Weights from a preliminary fit, and the robust search for spikes."""

import math

import numpy as np
from numpy.typing import NDArray

from steadfit.core.native import Floats
from steadfit.inversion.problem import Problem
from steadfit.inversion.residuals import MAD_TO_SIGMA, local_size
from steadfit.inversion.system import System

_BIWEIGHT = 4.685  # 95% efficient for Gaussian noise
_FALSE_ALARMS = 0.01  # the chance that a clean curve loses a point
_WINDOW = 25


def signed_root(y: Floats) -> Floats:
    """From g2 - 1, which noise can make negative, to g1."""
    return np.sign(y) * np.sqrt(np.abs(y))


def floored(y: Floats, fitted: Floats, count: int = 10) -> Floats:
    """The size of the fit, but no less than the noise where it is least: CONTIN's ERRFIT."""
    size = np.abs(fitted)
    if count <= 0:
        return size
    stop = min(len(y), int(np.argmin(size)) + 1 + count // 2)
    near = slice(max(0, stop - count), stop)
    return np.maximum(size, math.sqrt(np.mean((y[near] - fitted[near]) ** 2)))


def noise_near(residuals: Floats, floor: float) -> Floats:
    """Never below the overall size, and above it in a noisy stretch, which is no run of spikes."""
    overall = max(MAD_TO_SIGMA * float(np.median(np.abs(residuals))), floor)
    local = local_size(residuals, max(_WINDOW, len(residuals) // 100))
    return np.where(local > 1.5 * overall, local, overall)


def spike_limit(n: int, dof: float) -> float:
    """In robust standard deviations, whose estimate is worth about half its points."""
    from scipy.special import stdtrit

    return -float(stdtrit(max(2.0, (n - dof) / 2), _FALSE_ALARMS / (2 * n)))


def find_spikes(problem: Problem, weight: Floats) -> NDArray[np.bool_]:
    """Least absolute deviations as the start, then the biweight, then a test of each point.

    Alpha follows the robust noise level, well below where the rules would put it. That keeps the
    fit from bending to single points, without a bias that would look like spikes.
    """
    n = len(problem.y)
    signal = float(np.quantile(np.abs(weight * problem.y), 0.9)) or 1.0
    robust, noise, solution = np.ones(n), signal, None
    fitted, is_start = np.zeros(n), True
    for step in range(60):
        system = System(problem, weight * np.sqrt(robust))
        solution = system.solve(system.unit * noise / signal, solution)
        before, fitted = fitted, solution.x @ problem.columns
        residuals = weight * (problem.y - fitted)
        # A fit draws close to its own points, the more so the more freedom it has.
        sizes = noise_near(residuals, 1e-9 * signal) * n / max(n - solution.dof, n / 2)
        noise = float(sizes.min())
        has_settled = np.abs(weight * (fitted - before) / sizes).max() < (0.3 if is_start else 0.05)
        if has_settled and not is_start:
            break
        is_start = is_start and not has_settled and step < 30
        away = np.abs(residuals) / sizes
        robust = (
            1 / np.maximum(away, 1) if is_start else np.maximum(1 - (away / _BIWEIGHT) ** 2, 0) ** 2
        )
    assert solution is not None
    # A point that the biweight has let go is predicted by the rest, less surely at the ends.
    slopes = solution.response.T @ problem.columns * weight
    unsure = np.sqrt(1 + (robust == 0) * (slopes**2).sum(axis=0))
    return np.abs(residuals) > spike_limit(n, solution.dof) * sizes * unsure
