"""Where a global fit begins: the best of several candidates for the shared values."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.coupled.matrix_search import MatrixSearch
from steadfit.fitting.descent import Descent, State, ranked
from steadfit.fitting.engine.least_squares import fit_least_squares
from steadfit.fitting.engine.search import screen_afresh
from steadfit.fitting.estimators import estimate, ready_to_search
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import workspace_for
from steadfit.models.gaussian import GaussianModel

_SAMPLE, _DRAWS, _FEW = 8, 6, 4


def _own_values(problem: Problem, shared: Sequence[int], values: Floats) -> Floats:
    """The curve's own parameters, by the usual search with the shared ones held."""
    held = problem.holding(shared, values)
    start, own = held.start, np.setdiff1d(np.arange(len(held.start)), shared)
    is_linear = own.max(initial=-1) < len(problem.model.linear)
    if not len(own) or (is_linear and problem.noise.family.is_quadratic):
        return np.nan_to_num(start)
    space = ready_to_search(held)
    space.run(fit_least_squares, space.job)
    return space.job.params.copy() if space.job.cost < math.inf else np.nan_to_num(start)


def _completed(problems: Sequence[Problem], shared: Sequence[int], values: Floats) -> Floats:
    """A row for each curve, given the values of the shared parameters."""
    first = problems[0]
    if {*range(len(first.model.linear), len(first.start))} <= {
        *shared
    } and first.noise.family.is_quadratic:
        return np.tile(_own_values(first, shared, values), (len(problems), 1))
    return np.array([_own_values(problem, shared, values) for problem in problems])


def _sample(problems: Sequence[Problem]) -> list[Problem]:
    """The curves that vary most, and some of the rest."""
    variation = np.array([np.var(p.curves.y / p.curves.unit) * p.n for p in problems])
    order, half = np.argsort(-variation, kind="stable"), _SAMPLE // 2
    places = np.append(np.arange(half), np.linspace(0, len(order) - 1, half + 1)[1:])
    chosen = order if len(order) <= _SAMPLE else order[np.unique(places.astype(int))]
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
    is_drawn = max(shared) >= len(whole.model.linear) and not whole.model.peaks
    for turn in range(_DRAWS * is_drawn):
        space = workspace_for(problem := sample[turn % len(sample)])
        space.load_for_search(problem)
        if space.run(screen_afresh, space.search, space.points, problem.seed + 1 + turn) < math.inf:
            yield space.search.chosen[shared].copy()


def _minima(problems: Sequence[Problem], shared: Sequence[int]) -> list[Floats]:
    """Shared values, best first, from rough fits of a sample of the curves."""
    started = problems[0].start[shared]
    if not np.isnan(started).any():
        return [started]
    model, candidates = problems[0].model, list[Floats]()
    if isinstance(model, GaussianModel):
        candidates = [row[shared] for row in MatrixSearch(Problem.joined(problems)).minima()]
        if candidates and {*model.nonlinear} <= {model.order[j] for j in shared}:
            return candidates
    sample = _sample(problems)
    descent, found = Descent(Problem.joined(sample, shared)), list[State]()
    for candidate in (*candidates, *_candidates(sample, shared)):
        candidate = np.where(np.isnan(started), candidate, started)
        is_known = any(np.allclose(candidate, s.values[0, shared], 0.02, 0) for s in found)
        if np.isfinite(candidate).all() and not is_known:
            found.append(descent.minimize(_completed(sample, shared, candidate), 1e-5, 25))
    found = ranked(found)
    return [state.values[0, shared] for state in found if state.cost < 1.5 * found[0].cost + 1e-300]


def least_squares(problem: Problem) -> list[Floats]:
    """The best minimum of all curves, and then a rival if there is one. Both are rough."""
    problems, shared = problem.each(), list(problem.shared)
    descent, states = Descent(problem), list[State]()
    may_gain = shared and not descent.stack.is_linear
    for start in _minima(problems, shared):
        if len(states) == 2 or any(
            np.allclose(np.sort(np.abs(start)), np.sort(np.abs(s.values[0, shared])), 0.1, 0)
            for s in states
        ):
            continue
        state = descent.minimize(_completed(problems, shared, start), descent.rough)
        # With the shared values in place, a curve's own search may find a better minimum.
        for _ in range(3 if may_gain and state.cost < math.inf else 0):
            again = descent.at(_completed(problems, shared, state.values[0, shared]), 50)
            is_better = again.costs < (1 - 1e-4) * state.costs
            if not is_better.any():
                break
            values = np.where(is_better[:, None], again.values, state.values)
            state = descent.minimize(values, descent.rough)
        states.append(state)
    return [state.values for state in ranked(states)]


def some_of(problems: Sequence[Problem]) -> Sequence[Problem]:
    """A few curves from all over, for a search that is too costly to run on each."""
    return problems[:: math.ceil(len(problems) / _FEW)]


def best_common_start(problem: Problem, starts: Sequence[Floats]) -> Floats:
    """For all curves: the middle of the best rough fit from any of these."""
    count, starts = problem.curves.n_curves, [s for s in starts if not np.isnan(s).any()]
    descent = Descent(problem.as_squares(problem.first_weights()).as_independent())
    with np.errstate(all="ignore"):
        ends = [descent.minimize(np.tile(start, (count, 1)), 1e-4, 40) for start in starts]
    best = min((end for end in ends if end.cost < math.inf), key=lambda e: e.cost, default=None)
    return problem.start if best is None else np.asarray(np.median(best.values, axis=0))
