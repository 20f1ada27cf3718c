"""The curves that pass exactly through subsets of the points."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.data.curves import Curves
from steadfit.fitting.engine.subsets import SINGULAR, SOLVED, UNSOLVED, count_signs, solve_subsets
from steadfit.fitting.problem import Problem, Tally
from steadfit.fitting.workspace import workspace_for
from steadfit.formula.graph import data, evaluate
from steadfit.formula.structure import linear_form
from steadfit.models.expression import ExpressionModel, expression_model

MOST_LINEAR_SUBSETS = 200_000
MOST_NUMERIC_SUBSETS = 20_000
_RESPONSE = "\0response"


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
        self.original = problem
        self.centre = centre
        self.zero = (
            1e-12 * np.abs(curves.y) * self.problem.curves.weights()
        )  # a residual below this has no sign
        self.level = np.unique(curves.x, axis=1, return_inverse=True)[1].ravel()
        form = (
            linear_form(model.root, data(_RESPONSE)) if isinstance(model, ExpressionModel) else None
        )
        self.is_linear = form is not None
        if form is not None:
            linear = expression_model(form, model.order, (*model.predictors, _RESPONSE))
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
        space.run(solve_subsets, space.job, subsets, len(subsets), size, found, fates)
        solved, singular, unsolved = (
            int(np.sum(fates == fate)) for fate in (SOLVED, SINGULAR, UNSOLVED)
        )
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
        space.run(count_signs, space.job, through, len(values), through.shape[1], values, tallies)
        return tallies
