"""The curves that pass exactly through subsets of the points, and the signs of their residuals."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, kernel
from steadfit.data.curves import Curves
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.solver import project, signal_squares, solve
from steadfit.fitting.engine.state import Job
from steadfit.fitting.problem import Problem, Tally
from steadfit.fitting.workspace import workspace_for
from steadfit.formula.graph import data, evaluate
from steadfit.formula.structure import linear_form
from steadfit.models.expression import ExpressionModel, expression_model
from steadfit.numerics.linear import copy

MOST_LINEAR_SUBSETS = 200_000
MOST_NUMERIC_SUBSETS = 20_000
_Y = "\0response"  # a name that no formula can hold
_INDEPENDENT = 1e-12
SOLVED, SINGULAR, UNSOLVED = range(3)  # what becomes of a subset


@kernel
def _solve_part(job: Job, params: Floats) -> int:
    """For as many points as there are parameters whose bounds leave them free."""
    solver, part = job.solver, job.part
    if part.n == 0:
        return SOLVED
    if project(solver, part, params, part.weight) == math.inf:
        return UNSOLVED
    is_linear = solver.n_linear == solver.p
    if not is_linear:
        solve(solver, part, params, 1e-6, 60)
    rank = 0
    for j in range(solver.p):
        rank += solver.triangle[j * (solver.p + 2)] > _INDEPENDENT
    if is_linear:
        return SOLVED if rank >= part.n else SINGULAR
    is_exact = measure(solver, part, params, 0) <= 1e-16 * signal_squares(solver, part)
    return SOLVED if is_exact and rank >= part.n else UNSOLVED


@kernel
def _solve_subsets(
    job: Job, subsets: Ints, count: int, size: int, found: Floats, fates: Ints
) -> None:
    """Each from `params`. A subset lists `size` points in ascending order."""
    p, part = job.solver.p, job.part
    part.n = size
    for k in range(count):
        for i in range(size):
            point = subsets[k * size + i]
            part.rows[i] = job.points.rows[point]
            part.y[i] = job.points.y[point]
            part.weight[i] = abs(job.points.weight[point])
        copy(found[k * p :], job.params, p)
        fates[k] = _solve_part(job, found[k * p :])


@kernel
def _count_signs(
    job: Job, subsets: Ints, count: int, size: int, params: Floats, tallies: Ints
) -> None:
    """For each set of parameters: its plus signs, its minus signs, and its most runs.

    A residual of zero, such as those of the set's own subset, may count as either sign. Zero
    is all within the point's entry in `sizes`.
    """
    solver, n, residual = job.solver, job.points.n, job.solver.residual
    for k in range(count):
        plus = minus = runs = last = 0
        if measure(solver, job.points, params[k * solver.p :], 0) == math.inf:
            plus = minus = n
        else:
            for i in range(size):
                residual[subsets[k * size + i]] = 0.0
            for i in range(n):
                zero = job.sizes[i]
                sign = (residual[i] > zero) - (residual[i] < -zero)
                plus += sign > 0
                minus += sign < 0
                runs += sign * last <= 0
                last = sign if sign else -last
        tallies[3 * k], tallies[3 * k + 1], tallies[3 * k + 2] = plus, minus, runs


class Vertices(NamedTuple):
    points: Ints  # one solved subset to a row
    values: Floats  # its parameters
    tally: Tally


def choose_subsets(n: int, size: int, most: int, seed: int) -> Ints:
    """All of them while they are few, else a seeded sample. Each row ascends."""
    possible = math.comb(n, size)
    if possible <= most:
        flat = itertools.chain.from_iterable(itertools.combinations(range(n), size))
        return np.fromiter(flat, np.int64, possible * size).reshape(possible, size)
    random = np.random.default_rng(seed)
    chosen = np.empty((most, size), np.int64)
    for k, top in enumerate(range(n - size, n)):  # Floyd's method, for all rows at once
        draw = random.integers(0, top + 1, most)
        chosen[:, k] = np.where((chosen[:, :k] == draw[:, None]).any(axis=1), top, draw)
    return np.sort(chosen, axis=1)


class Exact:
    """A problem without weights or bounds, in its linear form where the formula has one.

    `centre` is where numerical solves start. Parameters are in the order of the problem's model.
    """

    def __init__(self, problem: Problem, centre: Floats) -> None:
        model, curves = problem.model, problem.curves
        free = np.full(len(centre), np.inf)
        self.problem = problem.with_response(curves.y)._replace(lower=-free, upper=free)
        self.original, self.centre = problem, centre
        # A residual below this has no sign.
        self.zero = 1e-12 * np.abs(curves.y) * self.problem.curves.weights()
        self.level = np.unique(curves.x, axis=1, return_inverse=True)[1].ravel()
        form = linear_form(model.root, data(_Y)) if isinstance(model, ExpressionModel) else None
        self.is_linear = form is not None
        if form is not None:
            linear = expression_model(form, model.order, (*model.predictors, _Y))
            # Where the denominator is negative, the form's sign is opposite to the residual's.
            shifts = (0, np.abs(curves.y) + np.abs(curves.y).max())
            x, moved = (np.vstack([curves.x, curves.y + shift]) for shift in shifts)
            change = linear.values(centre, x) - linear.values(centre, moved)
            denominator = change / (moved[-1] - x[-1])
            self.zero = self.zero * np.abs(denominator)
            weight = np.where(denominator < 0, -1.0, 1.0) * self.problem.curves.weights()
            rows = np.arange(problem.n, dtype=np.int64)
            curves = Curves(x, np.zeros(problem.n), weight, rows, x)
            self.problem = self.problem._replace(model=linear, curves=curves)

    def vertices(
        self, most: int | None = None, pinned: tuple[int, float] | None = None
    ) -> Vertices:
        """With one parameter `pinned` at a value, the subsets are one point smaller."""
        problem, p = self.problem, len(self.centre)
        most = most or (MOST_LINEAR_SUBSETS if self.is_linear else MOST_NUMERIC_SUBSETS)
        most = most if problem.model.is_compiled else most // 20
        size = p - (pinned is not None)
        tried = choose_subsets(problem.n, size, most, problem.seed)
        subsets = tried[(np.diff(np.sort(self.level[tried], axis=1), axis=1) != 0).all(axis=1)]
        space = workspace_for(problem)
        space.job.params[:] = self.centre
        if pinned:
            j, value = pinned
            space.job.params[j] = space.solver.lower[j] = space.solver.upper[j] = value
        found, fates = np.empty((len(subsets), p)), np.empty(len(subsets), np.int64)
        space.run(_solve_subsets, space.job, subsets, len(subsets), size, found, fates)
        solved, singular, unsolved = np.bincount(fates, minlength=3).tolist()
        possible, replicates = math.comb(problem.n, size), len(tried) - len(subsets)
        tally = Tally(possible, len(tried), solved, replicates, singular, unsolved, self.is_linear)
        return Vertices(subsets[fates == SOLVED], found[fates == SOLVED], tally)

    def solutions(self, most: int | None = None) -> Vertices:
        """Without the vertices that solve the linear form only, by making the formula 0/0."""
        points, values, tally = self.vertices(most)
        problem = self.original
        if not self.is_linear or not isinstance(problem.model, ExpressionModel):
            return Vertices(points, values, tally)
        names = dict(zip(problem.model.order, values.T[:, :, None], strict=True))
        names |= dict(zip(problem.model.predictors, problem.curves.x[:, points], strict=True))
        miss = np.abs(evaluate(problem.model.root, names) - problem.curves.y[points])
        true = (miss <= 1e-5 * np.abs(problem.curves.y).max()).all(axis=1)
        false = int(np.sum(~true))
        tally = tally._replace(solved=tally.solved - false, singular=tally.singular + false)
        return Vertices(points[true], values[true], tally)

    def signs(self, values: Floats, through: Ints | None = None) -> Ints:
        """For each row of values: the plus signs, the minus signs and the runs of its residuals."""
        through = np.zeros((len(values), 0), np.int64) if through is None else through
        space = workspace_for(self.problem)
        space.job.sizes[: len(self.zero)] = self.zero
        tallies = np.empty((len(values), 3), np.int64)
        space.run(_count_signs, space.job, through, len(values), through.shape[1], values, tallies)
        return tallies
