"""Bootstrap intervals: the fitted curve plus resampled residuals, refitted many times."""

import math

import numpy as np

from steadfit.core.native import Floats
from steadfit.core.threads import in_threads
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.inference.global_fit import SharedCovariance
from steadfit.fitting.problem import Problem
from steadfit.fitting.subsets import Exact

REPLICATES = 2000
_MEDIAN_REPLICATES = 500
_MEDIAN_SUBSETS = 1000
_VALUES_PER_CHUNK = 20_000


def _errors(covariance: Covariance, random: np.random.Generator, shape: tuple[int, int]) -> Floats:
    """In units of each point's weight, with the spread that the estimator's errors imply."""
    optimum, size, scales = covariance.optimum, covariance.error_factor, np.ones(shape[1])
    pool, method = optimum.pearson[optimum.kept], optimum.solution.method
    is_noise = covariance.residuals.is_noise
    if isinstance(covariance, SharedCovariance):
        whole = covariance.whole
        is_noise = any(whole.residuals(c).is_noise for c in range(len(whole.curves)))
        scales = np.maximum(whole.relative_scales, 1e-6)[whole.problem.curves.owners()]
        pool = (whole.residual / scales)[whole.kept]
    elif method == "lad":
        # A median of resampled values takes few values, so they are smoothed.
        pool = optimum.pearson[np.argsort(np.abs(optimum.pearson))[covariance.rank :]]
        jitter = size * len(pool) ** -0.5 * random.standard_normal(shape)
        return np.asarray(random.choice(pool - np.median(pool), shape) + jitter)
    elif method == "median":
        size = math.sqrt(optimum.n / (optimum.n - covariance.rank))
        return random.choice(size * np.append(optimum.pearson, -optimum.pearson), shape)
    pool = pool - pool.mean()
    if not is_noise or not pool.any():
        return size * scales * random.standard_normal(shape)
    return scales * random.choice(pool * (size / pool.std()), shape)


def _median(problem: Problem, centre: Floats) -> Floats:
    found = Exact(problem, centre).solutions(_MEDIAN_SUBSETS).values
    return np.asarray(np.median(found, axis=0) if len(found) else centre * np.nan)


def resample(covariance: Covariance, threads: int | None) -> Floats:
    """The refitted values by resample, curve and parameter. Each chunk has a seed of its own."""
    objective, problem = covariance.objective, covariance.objective.problem
    is_median = covariance.optimum.solution.method == "median" and not covariance.is_coupled
    count = _MEDIAN_REPLICATES if is_median else REPLICATES
    size = min(100, max(1, _VALUES_PER_CHUNK // problem.n))
    fitted, weight = problem.fitted(objective.values), problem.curves.weights()
    sigma = np.divide(1.0, weight, out=np.zeros(problem.n), where=weight > 0)
    centre = objective.values[0]

    def work(chunk: int) -> Floats:
        random, family = np.random.default_rng([problem.seed, chunk]), problem.noise.family
        if family.is_quadratic:
            responses = fitted + sigma * _errors(covariance, random, (size, problem.n))
        else:
            responses = family.draw(fitted, weight, random, size)
        if not is_median:
            return objective.refit_each(responses)
        return np.array([[_median(problem.with_response(y), centre)] for y in responses])

    # A user's function holds the interpreter's lock, and may not be safe in threads.
    threads = threads if problem.model.is_compiled else 1
    return np.concatenate(list(in_threads(work, range(math.ceil(count / size)), threads)))


def bootstrap_interval(
    covariance: Covariance, replicates: Floats, quantity: Quantity, level: float
) -> tuple[float, float]:
    """Percentiles, stretched as Student's t stretches a normal interval, and as the errors are."""
    from scipy.special import ndtri

    values = covariance.optimum.solution.values
    found = quantity.value(replicates)
    found = found[~np.isnan(found)]
    if len(found) < 0.9 * replicates.shape[1]:
        return math.nan, math.nan
    tail = (1 - level) / 2
    ends = np.quantile(found, [tail, 1 - tail], method="closest_observation")
    gradient = quantity.gradient(values)
    widened = covariance.error_of_quantity(quantity) / covariance.plain_error_of(gradient)
    stretch = widened * covariance.quantile(level) / -ndtri(tail)
    centre = float(quantity.value(values))
    low, high = (_stretched(centre, float(end), stretch, float(ends.prod()) > 0) for end in ends)
    return low, high


def _stretched(centre: float, end: float, stretch: float, one_sign: bool) -> float:
    if one_sign and 0 < end / centre < 1:
        return float(centre * (end / centre) ** stretch)  # toward zero, but never past it
    return float(centre + stretch * (end - centre))
