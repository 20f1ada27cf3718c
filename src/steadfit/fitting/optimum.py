"""A solution together with the curve, the residuals and the Jacobian at it."""

import functools

import numpy as np

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.losses import measure, weigh
from steadfit.fitting.engine.solver import linearize
from steadfit.fitting.engine.state import Job
from steadfit.fitting.problem import POISSON, PROPORTIONAL, Mask, Problem, Solution
from steadfit.fitting.workspace import workspace_for
from steadfit.numerics.linear import copy, multiply


@kernel
def _inspect(job: Job, is_robust: int) -> float:
    """`surprise` holds the roots of the robust weights."""
    solver = job.solver
    n = job.points.n
    cost = measure(solver, job.points, job.params, solver.p)
    weigh(solver, job.points)
    copy(job.leverage, solver.gain, n)
    if is_robust:
        multiply(solver.gain, job.surprise, n)
    linearize(solver, job.points, solver.p, solver.gain)
    return cost


class Optimum:
    def __init__(self, problem: Problem, solution: Solution) -> None:
        if solution.weight is not None:
            problem = problem._replace(weight=solution.weight)
        self.problem = problem
        self.solution = solution
        self.n = n = len(problem.y)
        self.p = p = len(solution.values)
        space = workspace_for(problem)
        job, solver = space.job, space.solver
        job.params[:] = solution.values
        if solution.trust is not None:
            job.surprise[:n] = np.sqrt(solution.trust)
        self.squares = space.run(_inspect, job, solution.trust is not None)
        self.fitted = solver.table[:n].copy()
        self.residual = solver.residual[:n].copy()  # in units of sigma; deviances for counts
        self.weight = job.leverage[:n].copy()  # 1 / sigma, also for counts
        # Of the weighted Jacobian, with the residuals as its last column.
        self.triangle = solver.triangle.reshape(p + 1, p + 1).copy()
        self.lengths = solver.lengths.copy()

    @functools.cached_property
    def kept(self) -> Mask:
        return np.ones(self.n, bool) if self.solution.kept is None else self.solution.kept

    @functools.cached_property
    def gain(self) -> Floats:
        """The root of each point's whole weight."""
        trust = self.solution.trust
        return self.weight if trust is None else self.weight * np.sqrt(trust)

    @functools.cached_property
    def pearson(self) -> Floats:
        """Residuals in units of sigma, also for counts."""
        return (self.problem.y - self.fitted) * self.weight

    @functools.cached_property
    def jacobian(self) -> Floats:
        """Weighted, with columns of length 1, and one point to a row."""
        problem = self.problem
        slopes = problem.model.curve(self.solution.values, problem.given_x)[1][:, problem.rows]
        lengths = self.lengths[:-1]
        return np.asarray((slopes * self.gain).T / np.where(lengths > 0, lengths, 1.0))

    @functools.cached_property
    def as_least_squares(self) -> Problem:
        """The problem of least squares, or of likelihood, that has this optimum.

        A biweight's weights are frozen: the loss itself is bounded, and would let a parameter
        run off at the price of one or two points.
        """
        if self.solution.trust is None:
            return self.problem
        problem = self.problem._replace(weight=self.gain)
        return problem._replace(weighting=PROPORTIONAL) if problem.weighting == POISSON else problem
