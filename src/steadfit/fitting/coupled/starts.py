"""Where a global fit begins: the best of several candidates for the shared values."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.descent import Descent, State
from steadfit.fitting.engine.least_squares import fit_least_squares
from steadfit.fitting.engine.search import screen_afresh
from steadfit.fitting.estimators import estimate
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import workspace_for

_SAMPLE, _DRAWS = 8, 6


def own_values(problem: Problem, shared: Sequence[int], values: Floats) -> Floats:
    """The curve's own parameters, by the usual search with the shared ones held."""
    held = problem.holding(shared, values)
    start, own = held.start, np.setdiff1d(np.arange(len(held.start)), shared)
    is_linear = own.max(initial=-1) < len(problem.model.linear)
    if not len(own) or (is_linear and problem.noise.family.is_quadratic):
        return np.nan_to_num(start)
    space = workspace_for(held)
    space.load_for_search(held)
    space.run(fit_least_squares, space.job)
    return space.job.params.copy() if space.job.cost < math.inf else np.nan_to_num(start)


def _sample(problems: Sequence[Problem]) -> list[Problem]:
    """The curves that vary most, and some of the rest."""
    ranked = np.argsort(
        [-np.var(p.curves.y / p.curves.unit) * p.n for p in problems], kind="stable"
    )
    places = np.append(
        np.arange(_SAMPLE // 2), np.linspace(0, len(ranked) - 1, _SAMPLE // 2 + 1)[1:]
    )
    chosen = ranked if len(ranked) <= _SAMPLE else ranked[np.unique(places.astype(int))]
    return [problems[c] for c in chosen]


def _candidates(sample: Sequence[Problem], shared: Sequence[int]) -> Iterator[Floats]:
    whole = Problem.joined(sample)
    whole = whole.only(np.argsort(whole.curves.x[0], kind="stable"))
    together = estimate(whole, "ls")
    yield from (values[shared] for values in (together.values, *together.rivals[1:3]))
    if len(shared) == len(whole.start):
        return
    alone = np.array([estimate(problem, "ls").values[shared] for problem in sample])
    alone = alone[np.isfinite(alone).all(axis=1)]
    yield from alone
    yield from np.median(alone, axis=0, keepdims=True) if len(alone) > 2 else ()
    for turn in range(_DRAWS * (max(shared) >= len(whole.model.linear))):
        space = workspace_for(problem := sample[turn % len(sample)])
        space.load_for_search(problem)
        space.solver.uses_likelihood = 0
        if space.run(screen_afresh, space.search, space.points, problem.seed + 1 + turn) < math.inf:
            yield space.search.chosen[shared].copy()


def minima(problems: Sequence[Problem], shared: Sequence[int]) -> list[Floats]:
    """Shared values, best first, from rough fits of a sample of the curves."""
    started = problems[0].start[shared]
    if not np.isnan(started).any():
        return [started]
    sample = _sample(problems)
    descent, found = Descent(Problem.joined(sample, shared)), list[State]()
    for candidate in _candidates(sample, shared):
        candidate = np.where(np.isnan(started), candidate, started)
        is_known = any(np.allclose(candidate, s.values[0, shared], 0.02, 0) for s in found)
        if np.isfinite(candidate).all() and not is_known:
            values = np.array([own_values(problem, shared, candidate) for problem in sample])
            found.append(descent.minimize(values, 1e-5, 25))
    found = sorted((state for state in found if state.cost < math.inf), key=lambda s: s.cost)
    return [state.values[0, shared] for state in found if state.cost < 1.5 * found[0].cost + 1e-300]


def least_squares(problem: Problem) -> list[State]:
    """The best minimum of all curves, and then a rival if there is one."""
    problems, shared = problem.each(), list(problem.shared)
    descent, states = Descent(problem), list[State]()
    for start in minima(problems, shared):
        if len(states) == 2 or any(
            np.allclose(np.sort(np.abs(start)), np.sort(np.abs(s.values[0, shared])), 0.1, 0)
            for s in states
        ):
            continue
        state = descent.minimize(np.array([own_values(p, shared, start) for p in problems]))
        # With the shared values in place, a curve's own search may find a better minimum.
        for _ in range(
            3 * (bool(shared) and not descent.stack.is_linear and state.cost < math.inf)
        ):
            again = descent.at(
                np.array([own_values(p, shared, state.values[0, shared]) for p in problems]), 50
            )
            is_better = again.costs < (1 - 1e-4) * state.costs
            if not is_better.any():
                break
            state = descent.minimize(np.where(is_better[:, None], again.values, state.values))
        states.append(state)
    return sorted((state for state in states if state.cost < math.inf), key=lambda s: s.cost)
