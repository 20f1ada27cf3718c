"""The start of a global fit whose curves have different formulas, and perhaps different units."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.descent import Descent, State, ranked
from steadfit.fitting.estimators import estimate
from steadfit.fitting.forms import conventional
from steadfit.fitting.problem import Problem
from steadfit.models.members import MemberModel
from steadfit.noise.noise import GIVEN_WEIGHTS

_MOST_LEADERS = 6
_AS_GOOD = 4.0  # in chi-square


def _alone(problem: Problem, known: Floats) -> tuple[Problem, list[int]]:
    """With its own parameters only, of which those that are known are held."""
    assert isinstance(problem.model, MemberModel)
    model = problem.model.alone
    places = [problem.model.index[name] for name in model.order]
    start, lower, upper = (own[places] for own in (problem.start, problem.lower, problem.upper))
    own = Problem(model, problem.curves, problem.noise, start, lower, upper, problem.seed)
    held = np.flatnonzero(~np.isnan(known[places])).tolist()
    return own.holding(held, known[places][held]), places


def _in_its_noise(problem: Problem, method: str) -> Problem:
    """Without the outliers of its own fit, and weighed by the scatter about that."""
    own, weight = _alone(problem, problem.start * np.nan)[0], problem.first_weights()
    y, weight = own.curves.y, np.ones(own.n) if weight is None else weight
    kept, size = np.ones(own.n, bool), 0.01 * np.abs(y * weight).max()
    if own.model.names and own.n > len(own.start):
        solution = estimate(own, method)
        if np.isfinite(misses := (y - own.fitted(solution.values[None])) * weight).all():
            kept = solution.kept_of(own.n)
            size = max(np.hypot.reduce(misses[kept]) / np.sqrt(kept.sum()), 1e-6 * size)
    curves = problem.curves._replace(weight=weight / (size or 1.0), unit=1.0, censored=None)
    return problem._replace(curves=curves.only(kept), noise=GIVEN_WEIGHTS, priors=(), orders=())


def _in_turn(problems: Sequence[Problem], first: Floats | None = None) -> Iterator[Floats]:
    """Each curve finds what those before it have left open. Any minimum of the first may be it."""
    known = problems[0].start * np.nan if first is None else first.copy()
    for k, problem in enumerate(problems):
        own, places = _alone(problem, known)
        if not np.isnan(known[places]).any():
            continue
        solution = estimate(own, "ls")
        for rival in solution.rivals[:2] if first is None and not k else ():
            other = known.copy()
            other[places] = rival
            yield from _in_turn(problems, other)
        known[places] = solution.values
    yield known


def common_starts(problems: Sequence[Problem], method: str) -> list[Floats]:
    """The best minimum, and then another that fits as well, if there is one."""
    weighed = [_in_its_noise(problem, "ls" if method == "ls" else "auto") for problem in problems]
    joined = Problem.joined(weighed, range(len(problems[0].start)))
    as_one = joined.only(np.lexsort(joined.curves.x))._replace(shared=())
    descent = Descent(joined)

    def minima(starts: Iterable[Floats]) -> list[State]:
        usable = (np.tile(own, (len(weighed), 1)) for own in starts if np.isfinite(own).all())
        return ranked(descent.minimize(own, 1e-9, 100) for own in usable)

    turns = ([*weighed[k:], *weighed[:k]] for k in range(min(len(weighed), _MOST_LEADERS)))
    with np.errstate(all="ignore"):
        states = minima(start for own in turns for start in _in_turn(own))
        # A search of all at once cannot tell a frequency from its aliases, so it must do better.
        whole = minima([estimate(as_one, "ls").values])
    states = whole if whole and (not states or whole[0].cost < states[0].cost - 0.01) else states
    close = [state for state in states if state.cost < states[0].cost + _AS_GOOD]
    if not close:
        return []
    best, *others = (conventional(as_one, state.values[0].copy()) for state in close)
    curve, weight = as_one.fitted(best[None]), as_one.curves.weights()
    for other in others:  # a valley joins the two unless the curve midway fits worse
        midway = (as_one.fitted((best + other)[None] / 2) - curve) * weight
        is_twin = np.allclose(np.sort(np.abs(best)), np.sort(np.abs(other)), 1e-3, 0)
        if midway @ midway > 4 * _AS_GOOD and not is_twin:
            return [best, other]
    return [best]
