"""Starts for a reaction scheme, and the other rate constants that fit it as well.

Rate constants span many decades, so the search runs on their logarithms. It keeps minima of equal
cost apart: in A -> B -> C, k1 and k2 can trade places without a trace in C.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.engine.least_squares import SAMPLE_SIZE
from steadfit.fitting.engine.search import is_structured, screen_afresh
from steadfit.fitting.engine.solver import OUT_OF_STEPS, project, solve
from steadfit.fitting.errors.covariance import student_quantile
from steadfit.fitting.estimators import estimate
from steadfit.fitting.inference.global_fit import GlobalFit
from steadfit.fitting.problem import Problem, rounding_of
from steadfit.fitting.workspace import workspace_for
from steadfit.models.contract import Model
from steadfit.models.kinetics import SchemeModel, scheme_model

_LONGEST_MOVE = 2.0  # of a logarithm
_LOG_LIMIT = 120.0
_CONFIRMATIONS = 4


class Minimum(NamedTuple):
    cost: float
    values: Floats


def _rival(
    model: Model, places: Sequence[int], values: Floats, how: str = "about as well"
) -> Finding:
    where = listing(f"{model.order[j]} = {values[j]:.4g}" for j in places)
    return Finding(
        "rival-minimum",
        f"Other constants fit {how}: {where}. Observe another species, or choose with --start or "
        "--bound.",
    )


class SchemeSearch:
    def __init__(self, problem: Problem, logged: Sequence[str]) -> None:
        model = problem.model
        assert isinstance(model, SchemeModel)
        n = problem.n
        if n > SAMPLE_SIZE:
            chosen = np.random.default_rng(problem.seed).choice(n, SAMPLE_SIZE, replace=False)
            problem = problem.only(np.sort(chosen))
        at = model.index
        self.constants = [at[name] for name in model.system.orders]
        self.is_logged = np.isin(model.order, logged)
        self.n_linear, self.kinetic = len(model.linear), [at[name] for name in model.kinetic]
        self.problem = problem._replace(
            model=scheme_model(model.system, model.names, model.predictors, tuple(logged), model),
            start=self.inward(problem.start),
            lower=self.inward(problem.lower),
            upper=self.inward(problem.upper),
        )
        self.space = workspace_for(self.problem)
        self.space.load_for_search(self.problem)
        self.space.solver.longest_move[self.is_logged] = _LONGEST_MOVE
        rounding = 300 * rounding_of(problem.curves.y, problem.curves.weight)
        self.floor = problem.n * max(rounding, self.problem.model_error) ** 2
        self.found: list[Minimum] = []

    def inward(self, values: Floats) -> Floats:
        logs = np.clip(np.log(np.maximum(values, 0)), -_LOG_LIMIT, _LOG_LIMIT)
        return np.where(self.is_logged, logs, values)

    def outward(self, values: Floats) -> Floats:
        return np.where(self.is_logged, np.exp(values), values)

    def descend(self, start: Floats) -> None:
        solver, points = self.space.solver, self.space.points
        values = np.clip(start, self.problem.lower, self.problem.upper)
        project(solver, points, values, points.weight)
        cost = solve(solver, points, values, 1e-6, 25)
        if solver.stop == OUT_OF_STEPS and not (self.found and cost > 3 * self.found[0].cost):
            cost = solve(solver, points, values, 1e-6, 100)
        if cost < math.inf:
            self.found.append(Minimum(cost, values))
            self.found.sort(key=lambda minimum: minimum.cost)

    def errors(self) -> Floats:
        """At the best minimum, for unit noise. Leaves its residuals in the solver."""
        solver, p = self.space.solver, self.space.solver.p
        if self.space.searched is not self.problem:  # another search has had it since
            self.space.load(self.problem)
            self.space.load_for_search(self.problem)
        solve(solver, self.space.points, self.found[0].values.copy(), 1e-6, 0)
        _, sizes, right = np.linalg.svd(np.nan_to_num(solver.triangle.reshape(p + 1, -1)[:p, :p]))
        unit = np.linalg.norm(right / np.maximum(sizes, 1e-14)[:, None], axis=0)
        return np.asarray(unit / solver.lengths[:p])

    @property
    def variance(self) -> float:
        n, p = self.problem.n, len(self.problem.start)
        return max(self.found[0].cost, self.floor) / max(n - p, 1)

    def is_sharp(self) -> Mask:
        """For each parameter, whether the best minimum gives it to within its own size."""
        sizes = np.where(self.is_logged, 1.0, np.abs(self.found[0].values))
        return np.asarray(self.errors() * math.sqrt(self.variance) < sizes)

    def is_convincing(self) -> bool:
        if not self.found or not self.is_sharp()[self.n_linear :].all():
            return False
        residual, n = self.space.solver.residual, self.problem.n
        return self.found[0].cost <= self.floor or not is_structured(residual, n)

    def draw(self, effort: int = 12) -> None:
        """Until the best minimum has been met several times, and longer if it looks wrong."""
        space, q = self.space, len(self.problem.start) - self.n_linear
        for turn in range(effort * q):
            seed = self.problem.seed + 7919 * turn
            if screen_afresh(space.search, space.points, seed) < math.inf:
                self.descend(space.search.chosen)
            if self.found and turn >= 2 * q + 2:
                level = 1.0001 * self.found[0].cost + self.floor
                hits = sum(minimum.cost <= level for minimum in self.found)
                if hits >= _CONFIRMATIONS * (1 if self.is_convincing() else 3):
                    break

    def swap(self) -> None:
        for a, b in itertools.combinations(self.constants if self.found else (), 2):
            values = self.found[0].values.copy()
            values[[a, b]] = values[[b, a]]
            self.descend(values)

    def run(self) -> None:
        """A start that leads to a convincing minimum is honoured."""
        start = self.problem.start
        if not np.isnan(start[self.n_linear :]).any():
            self.descend(np.nan_to_num(start))
        elif not np.isnan(start[self.n_linear :]).all():
            self.draw()
        if not self.is_convincing():
            self.space.search.pinned[:] = np.nan
            self.draw()
            self.swap()

    def rivals(self) -> list[Finding]:
        best, model = self.found[0], self.problem.model
        if len(self.found) == 1:
            return []
        errors, is_sharp = self.errors() * math.sqrt(self.variance), self.is_sharp()
        dof = self.problem.n - len(best.values)
        margin = student_quantile(dof, 0.95) ** 2 * self.variance + self.floor
        for cost, values in self.found[1:]:
            is_apart = is_sharp & (np.abs(values - best.values) > 4 * errors + 1e-3)
            if cost < best.cost + margin and is_apart[self.kinetic].any():
                return [_rival(model, self.kinetic, self.outward(values))]
        return []


def _new_search(problem: Problem) -> SchemeSearch:
    model = problem.model
    assert isinstance(model, SchemeModel)
    logged = [name for name in model.system.positive if problem.lower[model.index[name]] >= 0]
    return SchemeSearch(problem, logged)


def scheme_start(whole: Problem, is_robust: bool) -> tuple[Floats, list[Finding]]:
    """For the points of all curves. Where nothing is found, the start stays as it was."""
    whole = whole.as_squares(whole.first_weights())
    if not whole.model.nonlinear:
        return estimate(whole, "ls").values, []
    with np.errstate(all="ignore"):
        search = _new_search(whole)
        search.run()
        if not search.found:
            return whole.start, []
        start = np.clip(search.outward(search.found[0].values), whole.lower, whole.upper)
        robust = estimate(whole._replace(start=start), "auto") if is_robust else None
        if robust and robust.kept is not None:
            # Spikes can change which minimum is the best, and they hide how good the rivals are.
            search = _new_search(whole.only(robust.kept))
            if np.isnan(whole.start).all():
                search.descend(search.inward(robust.values))
                search.draw()
                search.swap()
            else:
                search.run()
            if not search.found:
                return robust.values, []
            start = np.clip(search.outward(search.found[0].values), whole.lower, whole.upper)
        return start, search.rivals()


def swapped_rivals(whole: GlobalFit) -> list[Finding]:
    """For curves with parameters of their own, which the search above cannot take."""
    model, values, shared = whole.problem.model, whole.values, list(whole.problem.shared)
    assert isinstance(model, SchemeModel)
    constants = [j for name in model.system.orders if (j := model.index[name]) in shared]
    descent, margin = whole.objective.descent, 4 * max(whole.error_factor, whole.rounding) ** 2
    for a, b in itertools.combinations(constants, 2):
        start = values.copy()
        start[:, [a, b]] = values[:, [b, a]]
        with np.errstate(all="ignore"):
            state = descent.minimize(start, 1e-6, 30)
        move = (state.values - values)[0, shared]
        # In the same valley, the errors would allow for the move.
        is_apart = np.sum((whole.reduced[:-1, :-1] @ move) ** 2) > 25 * margin
        if is_apart and state.cost < whole.objective.least + margin:
            how = "better" if state.cost < whole.objective.least - margin else "about as well"
            return [_rival(model, constants, state.values[0], how)]
    return []
