"""Bootstrap intervals: the fitted curve plus resampled residuals, refitted many times."""

import math

import numpy as np

from steadfit.core.native import Floats
from steadfit.core.threads import in_threads
from steadfit.fitting.engine.resampling import refit_each
from steadfit.fitting.median.subsets import Exact
from steadfit.fitting.problem import POISSON, Problem
from steadfit.fitting.uncertainty.quantity import Quantity
from steadfit.fitting.uncertainty.spread import Spread
from steadfit.fitting.workspace import workspace_for

REPLICATES = 2000
_MEDIAN_REPLICATES = 500
_MEDIAN_SUBSETS = 1000
_VALUES_PER_CHUNK = 20_000


def _noise(spread: Spread, random: np.random.Generator, count: int) -> Floats:
    """In units of each point's weight, with the spread that the estimator's errors imply."""
    optimum = spread.optimum
    shape = (count, optimum.n)
    pool = optimum.pearson[optimum.kept]
    if optimum.solution.method == "lad":
        # A median of resampled values takes few values, so they are smoothed.
        pool = optimum.pearson[np.argsort(np.abs(optimum.pearson))[spread.rank :]]
        blur = spread.noise * len(pool) ** -0.5 * random.standard_normal(shape)
        return np.asarray(random.choice(pool - np.median(pool), shape) + blur)
    if optimum.solution.method == "median":
        size = math.sqrt(optimum.n / (optimum.n - spread.rank))
        return random.choice(size * np.append(optimum.pearson, -optimum.pearson), shape)
    pool = pool - pool.mean()
    if not spread.residuals.is_noise or not pool.any():
        return spread.noise * random.standard_normal(shape)
    return random.choice(pool * (spread.noise / pool.std()), shape)


def _median(problem: Problem, centre: Floats) -> Floats:
    found = Exact(problem, centre).solutions(_MEDIAN_SUBSETS).values
    return np.asarray(np.median(found, axis=0) if len(found) else centre * np.nan)


def resample(spread: Spread, threads: int | None) -> Floats:
    """The refitted parameters, one to a row. Each chunk has its own seed, whatever the threads."""
    optimum = spread.optimum
    problem = optimum.as_least_squares
    count = _MEDIAN_REPLICATES if optimum.solution.method == "median" else REPLICATES
    size = min(100, max(1, _VALUES_PER_CHUNK // optimum.n))
    sigma = np.divide(1.0, optimum.gain, out=np.zeros(optimum.n), where=optimum.gain > 0)

    def work(chunk: int) -> Floats:
        random = np.random.default_rng([problem.seed, chunk])
        if problem.weighting == POISSON:
            means = np.maximum(optimum.fitted[np.isin(optimum.problem.rows, problem.rows)], 0)
            responses = random.poisson(means, (size, len(means))).astype(np.float64)
        else:
            responses = optimum.fitted + sigma * _noise(spread, random, size)
        if optimum.solution.method == "median":
            return np.array(
                [_median(problem.with_response(y), optimum.solution.values) for y in responses]
            )
        space = workspace_for(problem)
        space.job.params[:] = optimum.solution.values
        found = np.empty((size, optimum.p))
        is_lad = optimum.solution.method == "lad"
        space.run(refit_each, space.job, space.vertex, is_lad, responses, size, found)
        return found

    # A user's function holds the interpreter's lock, and may not be safe in threads.
    threads = threads if problem.model.is_compiled else 1
    return np.concatenate(list(in_threads(work, range(math.ceil(count / size)), threads))).T


def bootstrap_interval(
    spread: Spread, replicates: Floats, quantity: Quantity, level: float
) -> tuple[float, float]:
    """Percentiles, stretched as Student's t stretches a normal interval, and as the errors are."""
    from scipy.special import ndtri

    values = spread.optimum.solution.values
    found = quantity.value(replicates)
    found = found[~np.isnan(found)]
    if len(found) < 0.9 * replicates.shape[1]:
        return math.nan, math.nan
    tail = (1 - level) / 2
    ends = np.quantile(found, [tail, 1 - tail], method="closest_observation")
    gradient = quantity.gradient(values)
    widened = spread.error_of_quantity(quantity) / (spread.noise * spread.unit_error_of(gradient))
    stretch = widened * spread.quantile(level) / -ndtri(tail)
    centre = float(quantity.value(values))
    low, high = (_stretched(centre, float(end), stretch, float(ends.prod()) > 0) for end in ends)
    return low, high


def _stretched(centre: float, end: float, stretch: float, one_sign: bool) -> float:
    if one_sign and 0 < end / centre < 1:
        return float(centre * (end / centre) ** stretch)  # toward zero, but never past it
    return float(centre + stretch * (end - centre))
