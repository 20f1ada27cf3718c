"""The cost that a fit has minimized, with its weights frozen. All refits go through it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from steadfit.core import workers
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, kernel
from steadfit.fitting.censored_descent import descent_for
from steadfit.fitting.descent import LARGE, Descent, State
from steadfit.fitting.engine.least_absolute import Vertex, absolute_cost, fit_least_absolute
from steadfit.fitting.engine.least_squares import make_feasible
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.profile import PARAMS, VALUE, Walk, advance, guess_start, walk_curve
from steadfit.fitting.engine.solver import EXACT, MAX_STEPS, NO_VALUE, solve
from steadfit.fitting.engine.state import Job
from steadfit.fitting.estimators import estimate
from steadfit.fitting.forms import conventional, conventional_together
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import Workspace, new_walk, workspace_for, workspace_to_refit
from steadfit.models.contract import Instance
from steadfit.numerics.linear import copy, fill

NO_VERTEX = Vertex()
_NUDGE = 0.1  # of a standard deviation


@kernel
def refit_each(
    job: Job, vertex: Vertex, is_lad: int, responses: Floats, count: int, found: Floats
) -> None:
    """Each from `params`. A refit that fails gives NaN."""
    solver, points = job.solver, job.points
    for k in range(count):
        params = found[k * solver.p :]
        copy(params, job.params, solver.p)
        copy(points.y, responses[k * points.n :], points.n)
        make_feasible(job, params)
        if is_lad:
            fit_least_absolute(job, vertex, params)
        else:
            solve(solver, points, params, 1e-10, 200)
        if solver.stop == NO_VALUE:
            fill(params, math.nan, solver.p)


class Objective(ABC):
    """Values have a row for each curve, also where there is one."""

    accuracy: float  # to which a profile's ends are sought

    def __init__(self, problem: Problem, values: Floats, is_lad: bool = False) -> None:
        self.problem, self.values, self.is_lad = problem, values, is_lad

    @lazy
    def least(self) -> float:
        return self.cost(self.values)[0]

    @abstractmethod
    def cost(self, values: Floats) -> tuple[float, Instance]:
        """With the model as that evaluation left it."""

    @abstractmethod
    def refit(self, start: Floats) -> tuple[Floats, float]:
        """The least-squares minimum nearest to `start`, and its cost."""

    @abstractmethod
    def refit_each(self, responses: Floats) -> Floats:
        """The values for each row of other readings; NaN where none are found."""

    @abstractmethod
    def follow(self, begin: Callable[[Walk], None], c: int, j: int) -> Walk:
        """Make the refits of the walk that `begin` sets out on, with parameter j of curve c held.

        The walk is good until this thread follows the next.
        """

    @abstractmethod
    def conventional(self, values: Floats) -> Floats: ...

    def moves(self, shifts: Floats) -> Floats:
        """Of the values, for each row of shifts of the readings, by their rows as given."""
        curves, found = self.problem.curves, []
        if not self.problem.noise.family.is_quadratic:
            return np.zeros((0, *self.values.shape))
        for shift in [0 * shifts[0], *shifts]:
            moved = curves._replace(y=curves.y + _NUDGE * shift[curves.rows])
            objective = objective_of(self.problem._replace(curves=moved), self.values)
            found.append(objective.refit(self.values)[0])
        return np.asarray(np.nan_to_num(np.array(found[1:]) - found[0]) / _NUDGE)

    def search(self, j: int, value: float) -> Floats | None:
        """The best fit with parameter j held, by a whole search, where that is affordable."""
        return None


class CurveObjective(Objective):
    accuracy = 1e-6

    def _vertex(self, space: Workspace) -> Vertex:
        return space.vertex if self.is_lad else NO_VERTEX

    def cost(self, values: Floats) -> tuple[float, Instance]:
        space = workspace_to_refit(self.problem)
        if self.is_lad:
            return space.run(absolute_cost, space.job, values, 0), space.instance
        return space.run(measure, space.solver, space.points, values, 0), space.instance

    def refit(self, start: Floats) -> tuple[Floats, float]:
        space = workspace_to_refit(self.problem)
        values = np.minimum(np.maximum(start, self.problem.lower), self.problem.upper)
        return values, space.run(solve, space.solver, space.points, values, EXACT, MAX_STEPS)

    def refit_each(self, responses: Floats) -> Floats:
        space, count = workspace_for(self.problem), len(responses)
        space.job.params[:], found = self.values[0], np.empty((count, *self.values.shape))
        space.run(refit_each, space.job, self._vertex(space), self.is_lad, responses, count, found)
        return found

    def follow(self, begin: Callable[[Walk], None], c: int, j: int) -> Walk:
        space = workspace_to_refit(self.problem)
        begin(space.walk)
        space.run(walk_curve, space.walk, space.job, j, self._vertex(space), self.is_lad)
        return space.walk

    def conventional(self, values: Floats) -> Floats:
        return conventional(self.problem, values[0].copy())[None]

    def search(self, j: int, value: float) -> Floats | None:
        model = self.problem.model
        if not model.is_compiled or model.peaks or model.is_costly:
            return None
        held = self.problem.holding([j], value)
        found = estimate(held._replace(start=held.start * np.nan), "ls").values
        return found[None] if np.isfinite(found).all() else None


def follow_by(refit: Callable[[float, Floats], State], walk: Walk) -> None:
    """Make a walk's refits in Python. `refit` takes the value to hold, and a start."""
    start, is_going = np.empty(walk.width - PARAMS), True
    while is_going:
        guess_start(walk, int(not math.isnan(walk.share)), start)
        state = refit(walk.new[VALUE], start)
        # The line through two fits can lead out of the valley.
        if not math.isnan(walk.share) and not state.cost < walk.least + 9 * walk.variance:
            other = refit(walk.new[VALUE], walk.inside[PARAMS:])
            state = state if state.cost <= other.cost else other
        walk.new[PARAMS:] = state.values.ravel()
        is_going = bool(advance(walk, state.cost, state.has_converged))


class CoupledObjective(Objective):
    """Of several curves, or of any with limits or priors."""

    def __init__(self, problem: Problem, values: Floats, is_lad: bool = False) -> None:
        super().__init__(problem, values, is_lad)
        self.accuracy = 1e-5 if problem.n < LARGE else 2e-3  # for each refit is costly

    def _new_descent(self) -> Descent:
        descent = descent_for(self.problem)
        if self.problem.noise.correlation.is_common:
            descent.at(self.values)  # which freezes the signal that a common factor acts on
        return descent

    @lazy
    def descent(self) -> Descent:
        return self._new_descent()

    def cost(self, values: Floats) -> tuple[float, Instance]:
        with workers.working_with(workers.ALONE):  # or the instance would not have been used
            return self.descent.at(values).cost, self.descent.instance

    def refit(self, start: Floats) -> tuple[Floats, float]:
        state = self.descent.minimize(start)
        return state.values, state.cost

    def refit_each(self, responses: Floats) -> Floats:
        descent, found = Descent(self.problem), []
        for descent.stack.y[:] in responses:
            state = descent.minimize(self.values, 1e-8, 30)
            found.append(state.values if state.cost < math.inf else state.values * np.nan)
        return np.array(found)

    def follow(self, begin: Callable[[Walk], None], c: int, j: int) -> Walk:
        descent, walk = self._new_descent(), new_walk(self.values.size)
        begin(walk)
        tolerance = 1e-11 if self.problem.n < LARGE else self.accuracy * walk.variance / walk.least

        def refit(value: float, start: Floats) -> State:
            descent.hold(c, j, value)
            return descent.minimize(start.reshape(self.values.shape), tolerance, 40)

        follow_by(refit, walk)
        return walk

    def conventional(self, values: Floats) -> Floats:
        return conventional_together(self.problem, values)


def objective_of(problem: Problem, values: Floats, is_lad: bool = False) -> Objective:
    needs_descent = problem.is_coupled or problem.curves.n_limits or problem.priors
    return (CoupledObjective if needs_descent else CurveObjective)(problem, values, is_lad)
