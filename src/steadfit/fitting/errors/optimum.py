"""A curve's solution, with the curve and the Jacobian at it, and what the checks find there."""

import ctypes

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.data.curves import Mask
from steadfit.fitting.engine.checks import Checks, check_gathered, gather_solution, write_sandwich
from steadfit.fitting.engine.covariance import digest_size, write_digest
from steadfit.fitting.problem import Problem, Solution, rounding_of
from steadfit.fitting.workspace import Workspace, workspace_for
from steadfit.noise.censoring import drawn_beyond, likelihood_terms

_COMPLETIONS = 9
_FOREGONE = 0.3  # the chance that any of the limits that the checks pass over had been a reading
_ALL = slice(None)


class Optimum:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.noise = solution.noise or problem.noise
        self.asked = problem.noise
        if solution.noise is not None or solution.weight is not None:
            weight = problem.curves.weight if solution.weight is None else solution.weight
            problem = problem._replace(noise=self.noise).weighted(weight)
        self.robust_weight = solution.robust_weight  # times the information, for a limit
        self._response: Floats | None = None
        if solution.limit_sd is not None and problem.curves.n_limits:
            problem = problem._replace(curves=problem.curves._replace(limit_sd=solution.limit_sd))
            self._linearize_limits(problem, solution.values, solution.limit_sd)
        self.problem, self.curves, self.solution = problem, problem.curves, solution
        self.n = n = len(problem.curves.y)
        self.p = p = len(solution.values)
        space, is_robust = self.workspace(), self.robust_weight is not None
        self.squares = space.run(write_digest, space.job, is_robust, space.digest)
        self._digest = space.digest[: digest_size(p, n)].copy()
        # Standard errors for noise of 1, times `lengths`; not finite if singular.
        self.unit_errors = self._digest[:p]
        # Of the weighted Jacobian's columns, and then of the weighted residuals.
        self.lengths = self._digest[p : 2 * p + 1]
        if self._response is not None:
            self.squares = float(np.sum(self.residual[self.curves.sides() == 0] ** 2))

    def _linearize_limits(self, problem: Problem, values: Floats, sd: Floats) -> None:
        """Each becomes the reading and the weight that give its score and its information."""
        curves, fitted = problem.curves, problem.fitted(values[None])
        terms = likelihood_terms((curves.y - fitted) / sd, curves.sides())
        self._response = np.where(curves.sides(), fitted + sd * terms.working_residual, curves.y)
        kept = 1.0 if self.robust_weight is None else self.robust_weight
        self.robust_weight = kept * terms.information

    def workspace(self, used: Ints | slice = _ALL) -> Workspace:
        """Loaded with the solution, at these points."""
        problem = self.problem if isinstance(used, slice) else self.problem.only(used)
        space = workspace_for(problem, only_to_read=True)
        space.job.params[:] = self.solution.values
        if self.robust_weight is not None:
            space.outliers.root_weight[: problem.n] = np.sqrt(self.robust_weight[used])
        if self._response is not None:
            space.points.y[: problem.n] = self._response[used]
        return space

    @property
    def triangle(self) -> Floats:
        """R of the QR factorization of the Jacobian and the residuals, each scaled to length 1."""
        k = self.p + 1
        return self._digest[2 * k - 1 :][: k * k].reshape(k, k)

    @property
    def inverse(self) -> Floats:
        """Of the Jacobian's part of R."""
        return self._digest[-3 * self.n - self.p**2 : -3 * self.n].reshape(self.p, self.p)

    @property
    def fitted(self) -> Floats:
        return self._digest[-3 * self.n : -2 * self.n]

    @property
    def residual(self) -> Floats:
        """In units of sigma; deviance residuals where the family is not normal."""
        return self._digest[-2 * self.n : -self.n]

    @property
    def weight(self) -> Floats:
        """1 / sigma, for every family."""
        return self._digest[-self.n :]

    @lazy
    def kept(self) -> Mask:
        return self.solution.kept_of(self.n)

    @lazy
    def rounding(self) -> float:
        """Residuals below this say nothing about the noise."""
        level = rounding_of(self.curves.y, self.weight, self.solution.kept)
        return max(level, self.problem.model_error)

    @lazy
    def is_reading(self) -> Mask:
        """The points that are kept, and are no limits."""
        return (
            self.kept if self.curves.censored is None else self.kept & (self.curves.censored == 0)
        )

    @lazy
    def completions(self) -> list[Floats]:
        """The readings, with one drawn from beyond each limit, several times over. The checks are
        of these, since the plain readings near a limit all lie on one side of the curve."""
        curves, sd = self.curves, self.curves.limit_sd
        if sd is None or curves.censored is None:
            return [curves.y]
        random, distance = np.random.default_rng(self.problem.seed), (curves.y - self.fitted) / sd
        draws = (drawn_beyond(distance, curves.censored, random) for _ in range(_COMPLETIONS))
        return [np.where(curves.censored, self.fitted + sd * own, curves.y) for own in draws]

    @property
    def telling(self) -> Ints | slice:
        """The points to check. At a limit that the curve clears by far a draw is pure noise, and
        would only hide a pattern in the rest."""
        curves, sd = self.curves, self.curves.limit_sd
        if sd is None or curves.censored is None:
            return _ALL
        terms = likelihood_terms((curves.y - self.fitted) / sd, curves.censored)
        surprise = np.where(curves.censored, -terms.log_chance, np.inf)
        order = np.argsort(surprise, kind="stable")
        return np.sort(order[np.cumsum(surprise[order]) > _FOREGONE]).astype(np.int64)

    @lazy
    def pearson(self) -> Floats:
        """Residuals in units of sigma, for every family."""
        return (self.completions[0] - self.fitted) * self.weight

    @property
    def is_likelihood(self) -> bool:
        """Whether this is the likelihood of the kept points, in a family other than the normal."""
        return not self.noise.family.is_quadratic and self.solution.method in ("ls", "mm")

    @property
    def unit(self) -> float:
        """What takes a scale in the curves' unit back to that of the weights as they were given."""
        unit = self.curves.unit
        if unit == 1 or self.noise.law is None:
            return unit
        return float(unit ** (1 - self.noise.law.power))

    def sd(self, mean: Floats) -> Floats:
        """Of a reading at a scale of 1, where the noise follows the signal."""
        usual = self.noise.family.usual_weight(self.curves.weights())
        return self.noise.sd(mean / self.curves.unit) * (self.curves.unit / usual)


def frozen(problem: Problem, method: str, weight: Floats, robust: Floats | None) -> Problem:
    """The problem of least squares, or of likelihood, whose minimum a fit with these weights is.

    A biweight's weights are frozen: the loss itself is bounded, and would let a parameter run off
    at the price of one or two points.
    """
    if robust is None:
        return problem
    if not problem.noise.family.is_quadratic and method in ("ls", "mm"):
        return problem.only(robust > 0)
    return problem.as_squares(weight * np.sqrt(robust))


class Diagnostics(Checks):
    """The numbers that the checks left. A `root` of the covariance adds the sandwich."""

    def __init__(
        self,
        optimum: Optimum,
        rank: int,
        is_coupled: bool,
        root: Floats | None = None,
        widens: bool = False,
    ) -> None:
        used, solution, p = optimum.telling, optimum.solution, optimum.p
        space, kept = optimum.workspace(used), optimum.kept[used]
        n = len(kept)
        checks, own = space.checks, space.checks.residuals
        space.predictors[:, :n], space.outliers.kept[:n] = optimum.curves.x[:, used], kept
        space.outliers.remarks, checks.rounding = solution.remarks, optimum.rounding
        # A drawn reading counts in full, or the weights would tell the high draws from the rest.
        has_weights = optimum.robust_weight is not None
        checks.is_robust, checks.rank = has_weights and not optimum.curves.n_limits, rank
        checks.is_known, checks.is_coupled = optimum.noise.is_known, is_coupled
        checks.widens, own.is_heavy = widens, optimum.noise.tails != "normal"
        checks.knows_laws = optimum.asked.has_rival_laws and widens

        def warnings_on(y: Floats) -> int:
            space.points.y[:n] = y[used]
            space.run(gather_solution, checks)
            check_gathered(checks)
            return int(checks.codes).bit_count()

        # The median draw speaks, so that no warning rests on the luck of one.
        draws = optimum.completions
        warnings_on(sorted(draws, key=warnings_on)[len(draws) // 2] if draws[1:] else draws[0])
        ctypes.memmove(ctypes.byref(self), ctypes.byref(checks), ctypes.sizeof(Checks))
        self.points, self.leverage = own.points[: own.m].copy(), own.leverage[: own.m].copy()
        if not isinstance(used, slice):
            self.points, self.worst = used[self.points], int(used[min(self.worst, n - 1)])
        self.frequency, self.amplitude = checks.ripple.frequency, checks.ripple.amplitude

        self.sandwiches: list[Floats] = []
        if root is not None and self.may_be_uneven:
            checks.is_robust = has_weights
            square, out = np.ascontiguousarray(root), np.empty((1, p, p))
            lengths = np.where(optimum.lengths > 0, optimum.lengths, 1.0)
            self.sandwiches = list(out[: space.run(write_sandwich, checks, lengths, square, out)])
