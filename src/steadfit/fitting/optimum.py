"""A solution together with the curve, the residuals and the Jacobian at it."""

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.engine.digest import digest_size, write_digest
from steadfit.fitting.estimators import rounding_level
from steadfit.fitting.problem import POISSON, PROPORTIONAL, Mask, Problem, Solution
from steadfit.fitting.workspace import workspace_for


class Optimum:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        if solution.weight is not None:
            problem = problem._replace(weight=solution.weight)
        self.problem = problem
        self.solution = solution
        self.n = n = len(problem.y)
        self.p = p = len(solution.values)
        space = workspace_for(problem, only_to_read=True)
        job = space.job
        job.params[:] = solution.values
        if solution.trust is not None:
            job.surprise[:n] = np.sqrt(solution.trust)
        self.squares = space.run(write_digest, job, solution.trust is not None)
        self._digest = job.digest[: digest_size(p, n)].copy()

    @property
    def unit_errors(self) -> Floats:
        """Standard errors for noise of 1, times `lengths`; not finite if singular."""
        return self._digest[: self.p]

    @property
    def lengths(self) -> Floats:
        """Of the weighted Jacobian's columns, and then of the weighted residuals."""
        return self._digest[self.p : 2 * self.p + 1]

    @property
    def triangle(self) -> Floats:
        """R of the QR factorization of those columns, each scaled to length 1."""
        k = self.p + 1
        return self._digest[2 * k - 1 :][: k * k].reshape(k, k)

    def _by_point(self, place: int) -> Floats:
        return self._digest[(place - 3) * self.n :][: self.n]

    @property
    def fitted(self) -> Floats:
        return self._by_point(0)

    @property
    def residual(self) -> Floats:
        """In units of sigma; deviance residuals for counts."""
        return self._by_point(1)

    @property
    def weight(self) -> Floats:
        """1 / sigma, also for counts."""
        return self._by_point(2)

    @lazy
    def kept(self) -> Mask:
        return np.ones(self.n, bool) if self.solution.kept is None else self.solution.kept

    @lazy
    def rounding(self) -> float:
        """Residuals below this say nothing about the noise."""
        level = rounding_level(self.problem.y[self.kept], self.weight[self.kept])
        return max(level, self.problem.blur)

    @lazy
    def gain(self) -> Floats:
        """The root of each point's whole weight."""
        trust = self.solution.trust
        return self.weight if trust is None else self.weight * np.sqrt(trust)

    @lazy
    def pearson(self) -> Floats:
        """Residuals in units of sigma, also for counts."""
        return (self.problem.y - self.fitted) * self.weight

    @lazy
    def jacobian(self) -> Floats:
        """Weighted, with columns of length 1, and one point to a row."""
        problem = self.problem
        slopes = problem.model.curve(self.solution.values, problem.given_x)[1][:, problem.rows]
        lengths = self.lengths[:-1]
        return np.asarray((slopes * self.gain).T / np.where(lengths > 0, lengths, 1.0))

    @property
    def is_likelihood(self) -> bool:
        """Whether this is Poisson's likelihood of the kept points."""
        return self.problem.weighting == POISSON and self.solution.method in ("ls", "mm")

    @lazy
    def as_least_squares(self) -> Problem:
        """The problem of least squares, or of likelihood, that has this optimum.

        A biweight's weights are frozen: the loss itself is bounded, and would let a parameter
        run off at the price of one or two points.
        """
        if self.solution.trust is None:
            return self.problem
        if self.is_likelihood:
            return self.problem.only(self.kept)
        problem = self.problem._replace(weight=self.gain)
        return problem._replace(weighting=PROPORTIONAL) if problem.weighting == POISSON else problem
