"""Bootstrap intervals: the fitted curve plus resampled residuals, refitted many times."""

import math

import numpy as np

from steadfit.core.native import Floats, floats, ints, kernel
from steadfit.core.threads import in_threads
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.inference.global_fit import SharedCovariance
from steadfit.fitting.problem import Problem
from steadfit.fitting.subsets import Exact
from steadfit.fitting.workspace import mark_replicates
from steadfit.noise.correlation import CURVE_BITS, SERIAL, Whitener, whiten

REPLICATES = 2000
_MEDIAN_REPLICATES = 500
_MEDIAN_SUBSETS = 1000
_VALUES_PER_CHUNK = 20_000


@kernel
def _colour(own: Whitener, errors: Floats, gain: Floats, n: int) -> None:
    """The inverse of `whiten`: to each error, add what the earlier ones predict."""
    level, count, state, rho = -1, 0, 0.0, own.rho
    for i in range(n):
        if gain[i] == 0.0:
            continue
        change, level = own.levels[i] ^ level, own.levels[i]
        if change >> CURVE_BITS if own.kind == SERIAL else change:
            count, state = 0, 0.0
        slope = rho / (1.0 + (count - 1) * rho) if count else 0.0
        errors[i] = slope * state + math.sqrt(1.0 - count * rho * slope) * errors[i]
        count, state = (1, errors[i]) if own.kind == SERIAL else (count + 1, state + errors[i])


class _Errors:
    """In units of each point's weight, with the spread that the estimator's errors imply."""

    def __init__(self, covariance: Covariance) -> None:
        optimum, problem = covariance.optimum, covariance.objective.problem
        self.covariance, self.gain, n = covariance, problem.curves.weights(), problem.n
        correlation = problem.noise.correlation
        self.whitener = Whitener(
            kind=correlation.code, rho=correlation.rho, levels=ints(n), state=floats(1)
        )
        pool, kept, robust = optimum.pearson, optimum.kept, optimum.solution.robust_weight
        self.is_noise = covariance.residuals.is_noise
        if isinstance(covariance, SharedCovariance):
            whole = covariance.whole
            self.is_noise = any(whole.residuals(c).is_noise for c in range(len(whole.curves)))
            pool, kept, robust = whole.residual, whole.kept, whole.robust_weight
        pool = pool * np.sqrt(1.0 if robust is None or optimum.noise.tails == "normal" else robust)
        if correlation.code:
            mark_replicates(self.whitener, problem.curves)
            whiten(self.whitener, pool, 0, 1, np.arange(n, dtype=np.int64), self.gain, n)
        self.pool = pool[kept] - pool[kept].mean()

    def _independent(self, random: np.random.Generator, shape: tuple[int, int]) -> Floats:
        optimum, size, rank = (
            self.covariance.optimum,
            self.covariance.error_factor,
            self.covariance.rank,
        )
        method = "" if self.covariance.is_coupled else optimum.solution.method
        if method == "lad":
            # A median of resampled values takes few values, so they are smoothed.
            pool = optimum.pearson[np.argsort(np.abs(optimum.pearson))[rank:]]
            jitter = size * len(pool) ** -0.5 * random.standard_normal(shape)
            return np.asarray(random.choice(pool - np.median(pool), shape) + jitter)
        if method == "median":
            size = math.sqrt(optimum.n / (optimum.n - rank))
            return random.choice(size * np.append(optimum.pearson, -optimum.pearson), shape)
        if not self.is_noise or not self.pool.any():
            return size * random.standard_normal(shape)
        return random.choice(self.pool * (size / self.pool.std()), shape)

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        errors = self._independent(random, (count, n := len(self.gain)))
        for row in errors if self.whitener.kind else ():
            _colour(self.whitener, row, self.gain, n)
        return errors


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
    centre, family = objective.values[0], problem.noise.family
    errors = _Errors(covariance) if family.is_quadratic else None

    def work(chunk: int) -> Floats:
        random = np.random.default_rng([problem.seed, chunk])
        if errors:
            responses = fitted + sigma * errors.draw(random, size)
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
    widened *= math.sqrt(covariance.dispersion)  # counts are drawn without it
    if isinstance(covariance, SharedCovariance):  # and each curve's noise apart from the others'
        widened *= covariance.common_widening(gradient)
    stretch = widened * covariance.quantile(level) / -ndtri(tail)
    centre = float(quantity.value(values))
    low, high = (_stretched(centre, float(end), stretch, float(ends.prod()) > 0) for end in ends)
    return low, high


def _stretched(centre: float, end: float, stretch: float, one_sign: bool) -> float:
    if one_sign and 0 < end / centre < 1:
        return float(centre * (end / centre) ** stretch)  # toward zero, but never past it
    return float(centre + stretch * (end - centre))
