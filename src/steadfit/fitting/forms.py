"""Among parameter sets that give the same curve, the one that a reader expects.

Widths are positive, phases lie within pi of zero with a positive amplitude, rates come fastest
first and peaks from left to right. A move changes the nonlinear parameters and solves for the
linear ones; it counts only if the curve stays the same, so no list of symmetric models is needed.
"""

import functools
import itertools
import math
import re

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.engine import forms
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


@functools.lru_cache(maxsize=128)
def _has_only_a_sign(model: Model) -> bool:
    """Whether the sign of one nonlinear parameter is all that there is to choose."""
    has_phase = Role.PHASE in model.recipe.roles.values()
    return len(model.nonlinear) == 1 and not has_phase and not _levels(model)


@functools.lru_cache(maxsize=128)
def symmetries_of(model: Model) -> forms.Symmetries:
    codes = {Role.LOCATION: forms.LOCATION, Role.RATE: forms.RATE, Role.PHASE: forms.PHASE}
    roles = [
        codes.get(model.recipe.roles.get(name, Role.FREQUENCY), forms.OTHER) for name in model.order
    ]
    twins, levels = _twins(model), _levels(model)
    return forms.Symmetries(
        roles=np.array(roles, np.int64),
        twins=np.array([k for a, b in twins for k in (len(a), *a, *b)], np.int64),
        n_twins=len(twins),
        passes=math.isqrt(2 * len(twins)),
        levels=np.array([*levels, (0, 0)], np.int64),
        n_levels=len(levels),
    )


def conventional_together(problem: Problem, values: Floats) -> Floats:
    """For a row of values for each curve. Shared ones may only change form in all at once."""
    shared, p = list(problem.shared), values.shape[1]
    pairs = zip(problem.each(), values, strict=True)
    moved = np.array([conventional(one, row.copy()) if one.n > p else row for one, row in pairs])
    if np.allclose(moved[:, shared], moved[0, shared], 1e-7, 0):
        moved[:, shared] = moved[0, shared]
        return moved
    return np.where((moved[:, shared] == values[:, shared]).all(axis=1)[:, None], moved, values)


def conventional(problem: Problem, values: Floats) -> Floats:
    model = problem.model
    if not model.nonlinear or (values[-1] > 0 and _has_only_a_sign(model)):
        return values
    space = workspace_for(problem)
    space.search.pinned[:], space.job.params[:] = problem.start, values
    space.run(forms.make_conventional, space.job, symmetries_of(model))
    return space.job.params.copy()
