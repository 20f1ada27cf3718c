"""The rules that choose alpha."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from steadfit.inversion.problem import Solution
from steadfit.inversion.system import System

# As multiples of a system's unit. The lowest is about where CONTIN starts its scan.
_LOWEST, _HIGHEST = 1e-12, 1e14
_STEP = 10 ** (1 / 3)
_LEAP, _MOST_LEAPS = 6, 5  # in steps, which all end well below where a scan can


class Reference(NamedTuple):
    """The least-squares solution, against which the misfit of smoother ones is judged."""

    best: Solution
    n: int

    @classmethod
    def of(cls, system: System) -> Self:
        return cls(system.solve(_LOWEST * system.unit), system.n)

    @property
    def spare(self) -> float:
        return self.n - self.best.dof

    def _probability(self, variance: float, dof: float) -> float:
        from scipy.special import betainc

        if self.spare <= 0:
            return math.nan
        if variance <= self.best.variance:
            return 0.0
        excess = 1 - self.best.variance / variance
        return float(betainc(dof / 2, self.spare / 2, excess)) if dof > 0 else 1.0

    def prob1(self, solution: Solution) -> float:
        """Equation 3.23 of Provencher (1982), without the penalty, as his program has it."""
        return self._probability(solution.variance, self.best.dof)

    def prob2(self, solution: Solution) -> float:
        lost = self.best.dof - solution.dof
        return self._probability(solution.variance, lost) if lost > 0.1 else 1.0


def excess_at_prob1(variance: Any, dof: Any, n: int) -> Any:
    """Over the variance of the closest fit, at PROB1 = 0.5. For one curve or for many."""
    from scipy.special import betaincinv

    share = betaincinv(np.maximum(dof, 1e-3) / 2, (n - dof) / 2, 0.5)
    return variance * share / (1 - share)


def places_of(system: System) -> tuple[float, float]:
    """The ends of the logarithm of alpha."""
    return math.log(_LOWEST * system.unit), math.log(_HIGHEST * system.unit)


def first_place(system: System, wanted: Any, signal: Any) -> Any:
    return np.log(100 * system.unit * np.sqrt(wanted / (signal + wanted)))


def by_prob1(system: System, reference: Reference) -> Solution:
    best, signal = reference.best, float(system.data[-1] @ system.data[-1])
    if not (wanted := excess_at_prob1(best.variance, best.dof, reference.n)) > 1e-28 * signal:
        return best
    place = first_place(system, wanted, signal)
    return system.solve_for_excess(best, wanted, place, places_of(system))


def lowered(system: System, start: Solution, excess: Callable[[Solution], float]) -> Solution:
    """`start`, or the smoothest solution below it whose `excess` is at most 1."""
    if excess(start) <= 1:
        return start
    solution, step = start, _STEP**3
    while excess(solution) > 1 and solution.alpha > _LOWEST * system.unit:
        solution = system.solve(solution.alpha / step, solution)
    for _ in range(5):
        step = math.sqrt(step)
        if excess(above := system.solve(solution.alpha * step, solution)) <= 1:
            solution = above
    return solution


def scan(system: System, reference: Reference) -> list[Solution]:
    """From where alpha first matters to where nothing is left to smooth away. None has errors."""

    def is_idle(solution: Solution) -> bool:
        return solution.roughness > 0.99 * reference.best.roughness

    # Roughness only falls with alpha, so all steps below an idle one are idle too.
    ahead = first = reference.best
    for _ in range(_MOST_LEAPS):
        if not is_idle(ahead := system.solve(ahead.alpha * _STEP**_LEAP, ahead, errors=False)):
            break
        first = ahead
    if first is not reference.best:
        first = system.solve(first.alpha / _STEP, first, errors=False)
    solutions = [first]
    while (alpha := solutions[-1].alpha * _STEP) < _HIGHEST * system.unit:
        last = solutions[-1]
        solutions.append(system.solve(alpha, last, errors=False))
        is_spent = solutions[-1].dof < 0.5 or abs(last.dof - solutions[-1].dof) < 1e-3
        has_yielded = alpha**2 * solutions[-1].roughness <= last.alpha**2 * last.roughness
        if is_spent and has_yielded and alpha > 10 * system.unit:
            break
    idle = sum(map(is_idle, solutions))
    return solutions[min(max(0, idle - 2), max(0, len(solutions) - 8)) :]


def _least(system: System, along: list[Solution], score: Callable[[Solution], float]) -> Solution:
    """The best of the scan, refined by halving the step. Of equals, the smoothest."""
    best = min(reversed(along), key=score)
    step = _STEP
    for _ in range(5):
        step = math.sqrt(step)
        beside = [system.solve(best.alpha * f, best, errors=False) for f in (step, 1 / step)]
        best = min(best, *beside, key=score)
    return system.solve(best.alpha, best)


def by_gcv(system: System, along: list[Solution]) -> Solution:
    def score(solution: Solution) -> float:
        spare = system.n - solution.dof
        # Near a perfect fit the score is a ratio of two vanishing numbers.
        return solution.variance / spare**2 if spare > max(1, system.n / 4) else math.inf

    return _least(system, along, score)


def by_evidence(system: System, along: list[Solution], is_absolute: bool) -> Solution:
    """The marginal likelihood of a Gaussian prior. The bounds count in the misfit alone."""
    free = system.spectrum.n_unpenalized
    values = system.spectrum.values[free:]

    def score(solution: Solution) -> float:
        misfit = solution.objective
        if not is_absolute:
            misfit = (system.n - free) * math.log(max(misfit, 1e-300))
        return misfit + float(np.log1p((values / solution.alpha) ** 2).sum())

    return _least(system, along, score)


def by_corner(system: System, along: list[Solution]) -> Solution:
    """Where the L-curve, log roughness against log variance, turns most sharply."""
    curve = np.log([[s.variance + 1e-300, s.roughness + 1e-300] for s in along])
    # Bounds make the curve stall, where curvature means nothing, so chords have a fixed length.
    arc = np.append(0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T)))
    places = np.linspace(0, arc[-1], 2000)
    plane = curve[:, 0] + 1j * curve[:, 1]
    before, here, after = (np.interp(places + shift, arc, plane) for shift in (-0.5, 0.0, 0.5))
    turn = np.angle((after - here) * np.conj(here - before))
    # Far up the curve there is a corner wherever two peaks merge.
    turn[here.real > curve[0, 0] + math.log(2)] = -math.inf
    alpha = np.exp(np.interp(places[np.argmax(turn)], arc, np.log([s.alpha for s in along])))
    return system.solve(float(alpha))
