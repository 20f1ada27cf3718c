"""Among parameter sets that give the same curve, the one that a reader expects.

Widths are positive, phases lie within pi of zero with a positive amplitude, rates come fastest
first and peaks from left to right. A move changes the nonlinear parameters and solves for the
linear ones; it counts only if the curve stays the same, so no list of symmetric models is needed.
"""

import functools
import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.solver import project
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import workspace_for
from steadfit.formula.recipe import Role
from steadfit.models.contract import Model

_LEVELS = (("top", "bottom"), ("max", "min"), ("upper", "lower"))


def _natural_rank(name: str) -> tuple[int, list[str]]:
    lower = name.lower()
    hint = bool(re.search("slow|long", lower)) - bool(re.search("fast|short|rapid", lower))
    return hint, [part.zfill(9) if part.isdigit() else part for part in re.split(r"(\d+)", lower)]


@functools.lru_cache(maxsize=128)
def _twins(model: Model) -> list[tuple[list[int], list[int]]]:
    """Pairs of groups that might trade places, each with the parameter that orders them first."""
    roles = model.recipe.roles
    priority = {Role.LOCATION: 0, Role.FREQUENCY: 1, Role.RATE: 2}
    groups = [
        sorted(group, key=lambda n: (priority.get(roles.get(n, Role.PHASE), 3), model.index[n]))
        for group in model.recipe.groups
    ]
    # What twins share, such as one width for two peaks, stays where it is.
    pairs = {
        (tuple(n for n in a if n not in b), tuple(n for n in b if n not in a)): None
        for a, b in itertools.permutations(groups, 2)
    }
    return [
        ([model.index[n] for n in a], [model.index[n] for n in b])
        for a, b in pairs
        if a and len(a) == len(b) and _natural_rank(a[0]) < _natural_rank(b[0])
    ]


@functools.lru_cache(maxsize=128)
def _levels(model: Model) -> list[tuple[int, int]]:
    """Pairs such as top and bottom, whose names say which is the larger."""
    index = {name.lower(): j for name, j in model.index.items()}
    return [
        (j, index[name.replace(high, low)])
        for (name, j), (high, low) in itertools.product(index.items(), _LEVELS)
        if high in name and name.replace(high, low) in index
    ]


def _changed(values: Floats, positions: list[int], new: Floats | float) -> Floats:
    moved = values.copy()
    moved[positions] = new
    return moved


class _Forms:
    def __init__(self, problem: Problem, values: Floats) -> None:
        self.problem = problem
        self.model = model = problem.model
        self.values = values
        self.nonlinear = range(len(model.linear), len(model.order))
        self.roles = [model.recipe.roles.get(name) for name in model.order]
        self.phases = [j for j in self.nonlinear if self.roles[j] is Role.PHASE]

    @lazy
    def own_curve(self) -> Problem:
        space = workspace_for(self.problem)
        space.run(measure, space.solver, space.points, self.values, 0)
        return self.problem.with_response(space.solver.table[: len(self.problem.y)].copy())

    def equivalent(self, moved: Floats) -> Floats | None:
        """`moved` with its linear parameters solved for, if that gives the same curve."""
        problem = self.own_curve
        if np.any((moved < problem.lower) | (moved > problem.upper)):
            return None
        space = workspace_for(problem)
        space.run(project, space.solver, space.points, moved, space.points.weight)
        misfit = space.run(measure, space.solver, space.points, moved, 0)
        return moved if misfit <= 1e-22 * (problem.y @ problem.y) else None

    def flips(self, j: int) -> Iterator[Floats]:
        values = self.values
        others = [k for k in self.nonlinear if k != j and (values[k] < 0 or k in self.phases)]
        for flipped in ([j], *([j, k] for k in others)):
            found = self.equivalent(_changed(values, flipped, -values[flipped]))
            if found is not None:
                yield found

    def make_positive(self) -> None:
        start = self.problem.start
        for j in self.nonlinear:
            if self.values[j] < 0 and self.roles[j] not in (Role.LOCATION, Role.PHASE):
                for found in self.flips(j):
                    # A negative start is a choice, unless the sign means nothing at all.
                    if not start[j] < 0 or np.allclose(abs(found), abs(self.values), 1e-6, 0):
                        self.values = found
                        break

    def order_levels(self) -> None:
        for high, low in _levels(self.model):
            unstarted = [j for j in self.nonlinear if math.isnan(self.problem.start[j])]
            for j in unstarted if self.values[high] < self.values[low] else ():
                self.values = next((f for f in self.flips(j) if f[high] > f[low]), self.values)

    def wrap_phases(self) -> None:
        linear = slice(len(self.model.linear))
        for j in self.phases:
            centre = np.nan_to_num(self.problem.start[j])
            for turn in (0.0, math.pi):
                wrapped = centre + math.remainder(self.values[j] + turn - centre, math.tau)
                found = self.equivalent(_changed(self.values, [j], wrapped))
                negatives = np.sum(self.values[linear] < 0)
                if found is not None and (not turn or np.sum(found[linear] < 0) < negatives):
                    self.values = found

    def sort_twins(self) -> None:
        twins = _twins(self.model)
        for a, b in twins * math.isqrt(2 * len(twins)):
            first, second = self.values[a[0]], self.values[b[0]]
            started = self.problem.start[[a[0], b[0]]]
            if np.isnan(started).all():
                is_rate = self.roles[a[0]] is Role.RATE
                misplaced = abs(first) < abs(second) if is_rate else first > second
            else:
                misplaced = (first - second) * (started[0] - started[1]) < 0
            if misplaced:
                found = self.equivalent(_changed(self.values, a + b, self.values[b + a]))
                self.values = self.values if found is None else found


def conventional(problem: Problem, values: Floats) -> Floats:
    model = problem.model
    if not model.nonlinear or (len(model.nonlinear) == 1 and values[-1] > 0 and not _levels(model)):
        return values
    forms = _Forms(problem, values)
    forms.make_positive()
    forms.order_levels()
    forms.sort_twins()
    forms.wrap_phases()
    return forms.values
