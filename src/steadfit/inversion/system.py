"""A problem with its weights: compressed, scaled, and ready to be solved at any alpha."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, listing
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, floats, ints
from steadfit.inversion import active_set, misfit_search, stretches
from steadfit.inversion.compression import compress
from steadfit.inversion.problem import Problem, Solution
from steadfit.inversion.tableau import lines, new_tableau, padded

# CONTIN's measure of rounding in double precision, on which all its alphas depend.
PRECISION = 20e-8 / 2**27
_WORKSPACES = ("_stack", "_stretches")  # pointers, which no copy may share


def _scales(data: Floats, penalty: Floats) -> tuple[Floats, float]:
    """CONTIN's scale for each unknown, and its factor for the regularizor.

    They make alpha independent of the units of y, of the weights and of the kernel.
    """
    rough = np.abs(penalty).sum(axis=0)
    is_penalized = rough > 0
    ratio = float((data[is_penalized] / rough[is_penalized]).mean()) or 1.0
    scale = 1 / np.where(is_penalized, rough * ratio, np.where(data > 0, data, 1.0))
    return scale, penalty.size / float(rough @ scale)


class Spectrum(NamedTuple):
    """The singular values of the kernel, seen through the regularizor."""

    values: Floats
    n_unpenalized: int  # the first so many belong to directions that the regularizor leaves free
    penalty: Floats  # by columns, target last, with a weak ridge on those directions


class System:
    """Its matrices are by columns, in scaled unknowns, with the right side last."""

    def __init__(self, problem: Problem, weight: Floats | None) -> None:
        self.problem = problem
        self.n = len(problem.y) if weight is None else int(np.count_nonzero(weight))
        self.data, self.lost, sums = compress(problem.columns, problem.y, weight)
        self.scale, self.penalty_factor = _scales(sums, problem.penalty)
        self.data[:-1] *= self.scale[:, None]
        self.penalty = np.vstack([(problem.penalty * self.scale).T, problem.target])
        self.penalty *= self.penalty_factor
        self.is_signed = problem.is_signed
        self.limits = np.zeros((len(self.data), len(problem.constraints)))
        for i, constraint in enumerate(problem.constraints):
            row = constraint.row * self.scale
            self.limits[:, i] = np.append(row, constraint.limit) / (np.abs(row).max() or 1.0)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key not in _WORKSPACES}

    @lazy
    def unit(self) -> float:
        """An alpha at which the data and the regularizor weigh about the same."""
        return float(np.linalg.norm(self.data[:-1]) / np.linalg.norm(self.penalty[:-1])) or 1.0

    @lazy
    def _inequalities(self) -> list[int]:
        return [i for i, c in enumerate(self.problem.constraints) if not c.is_equality]

    def new_stack(self) -> active_set.Stack:
        """Each inequality is an equality with a non-negative slack, and the slacks come first."""
        columns, slacks = np.hstack([self.limits, self.data, self.penalty]), self._inequalities
        m, n = columns.shape[1], len(slacks) + len(self.scale)
        tableau = new_tableau(m, n)
        given = lines(m * tableau.width).reshape(m, tableau.width)
        given[:, len(slacks) : n + 1] = columns.T
        for place, row in enumerate(slacks):
            given[row, place] = -1.0
        return active_set.Stack(
            tableau=tableau,
            n_heavy=self.limits.shape[1],
            n_data=self.data.shape[1],
            n_slacks=len(slacks),
            given=given,
            is_signed=np.append(ints(len(slacks)), self.is_signed),
            trial=floats(n),
            residual=floats(m),
            pitch=(pitch := padded(self.data.shape[1])),
            response=lines(n * pitch).reshape(n, pitch),
        )

    def new_search(self, stack: active_set.Stack) -> misfit_search.MisfitSearch:
        data, n = self.data[:-1], len(self.scale)
        return misfit_search.MisfitSearch(
            stack=stack,
            has_normal=not self.problem.constraints,
            gram=data @ data.T,
            rough=self.penalty @ self.penalty[:-1].T,
            pull=floats(n),
            factor=floats(n * n),
            free=ints(n),
            is_free=ints(n),
        )

    @lazy
    def _stack(self) -> active_set.Stack:
        return self.new_stack()

    @lazy
    def _stretches(self) -> stretches.Stretches:
        n = self._stack.tableau.n
        return stretches.Stretches(
            plain=self._stack,
            stepped=self.new_stack(),
            scale=self.scale,
            edges=ints(2 * n + 2),
            steps=floats(n),
        )

    def _response(self, stack: active_set.Stack) -> Floats:
        active_set.propagate(stack)
        return stack.response[stack.n_slacks :, : stack.n_data] * self.scale[:, None]

    def solve(self, alpha: float, near: Solution | None = None, errors: bool = True) -> Solution:
        """`near` only saves time. Only `errors` gives the `response`."""
        x = self._start(near)
        is_optimal = bool(active_set.solve_checked(self._stack, alpha, x))
        return self._solution(alpha, x, is_optimal, errors)

    def solve_for_excess(
        self, best: Solution, wanted: float, place: float, ends: tuple[float, float]
    ) -> Solution:
        """With a variance so much above the best. The logarithm of alpha starts at `place`."""
        search, x = self.new_search(self._stack), self._start(best)
        search.least, search.wanted, search.place = best.variance - self.lost, wanted, place
        search.bottom, search.top = ends
        misfit_search.search_misfit(search, x)
        return self._solution(math.exp(search.place), x, bool(search.is_optimal))

    def _start(self, near: Solution | None) -> Floats:
        x = np.zeros(len(self.scale)) if near is None else near.x / self.scale
        return np.append(np.ones(self._stack.n_slacks), x) if self._stack.n_slacks else x

    def _solution(self, alpha: float, x: Floats, is_optimal: bool, errors: bool = True) -> Solution:
        stack = self._stack
        active_set.count_dof(stack)
        response, x = self._response(stack) if errors else x[:0], x[stack.n_slacks :] * self.scale
        variance = stack.variance + self.lost
        return Solution(alpha, x, variance, stack.roughness, stack.dof, response, is_optimal)

    def solve_monotonic(
        self, alpha: float, near: Solution, first_rises: bool, breaks: tuple[int, ...], errors: bool
    ) -> Solution:
        """In stretches that rise and fall in turn. Only `errors` gives `dof` and `response`."""
        work, x = self._stretches, np.empty(len(self.scale))
        stack, dof, response = work.stepped, math.nan, x[:0]
        edges = (0, *breaks, self.problem.n_shape)
        work.is_first_rising, work.count = first_rises, len(edges) - 1
        work.edges[: len(edges)] = edges
        is_optimal = bool(stretches.solve_in_steps(work, alpha, near.x, x))
        if errors:
            active_set.count_dof(stack)
            response, dof = self._response(stack), stack.dof
            stretches.add_up(work, response, stack.n_data)
        variance = stack.variance + self.lost
        return Solution(alpha, x, variance, stack.roughness, dof, response, is_optimal)

    def changed(self, **parts: Any) -> "System":
        changed = copy.copy(self)
        changed.__dict__.update(parts)
        return changed

    @lazy
    def spectrum(self) -> Spectrum:
        """Steps 3 and 4 of CONTIN's scaling, within the equalities and without the bounds."""
        limits = np.delete(self.limits, self._inequalities, axis=1)
        free, fixed = np.eye(len(self.scale)), np.zeros(len(self.scale))
        if limits.size:
            fixed, _, rank, _ = np.linalg.lstsq(limits[:-1].T, limits[-1])
            free = np.linalg.svd(limits[:-1])[0][:, rank:]
        target = self.penalty[-1] - fixed @ self.penalty[:-1]
        rows = np.column_stack([self.penalty[:-1].T @ free, target])
        rows = np.pad(rows, ((0, max(0, free.shape[1] - len(rows))), (0, 0)))
        left, strength, right = np.linalg.svd(rows[:, :-1], full_matrices=False)
        floor = math.sqrt(0.1 * PRECISION) * strength.max(initial=0.0)
        n_unpenalized = int((strength <= floor).sum())
        strength = np.maximum(strength, floor)
        directions = free @ right.T
        values = np.linalg.svd(self.data[:-1].T @ directions / strength, compute_uv=False)
        penalty = np.pad(np.vstack([directions * strength, rows[:, -1] @ left]), ((0, 0), (0, 1)))
        penalty[-1, -1] = np.linalg.norm(rows[:, -1] - left @ penalty[-1, :-1])
        return Spectrum(values, n_unpenalized, penalty)

    def with_weak_ridge(self) -> "System":
        """As CONTIN has it: what the regularizor leaves free feels a very weak pull to zero."""
        return self.changed(penalty=self.spectrum.penalty, spectrum=self.spectrum)

    def breaches(self) -> Floats:
        """Of each constraint, in a system that has nothing else."""
        self.solve(0.0)
        return self._stack.residual

    def refuse_contradictions(self) -> None:
        """Where the constraints alone cannot be met, their residuals show which of them clash."""
        if not self.problem.constraints:
            return
        empty = np.zeros((len(self.data), 0))
        breaches = self.changed(data=empty, penalty=empty).breaches()
        missed = np.abs(breaches)
        if missed.max() <= 1e-9 * np.abs(self.limits[-1]).max():
            return
        clashing = np.flatnonzero(missed > 1e-6 * missed.max())
        names = [self.problem.constraints[i].name for i in clashing]
        pull = self.limits[:-1] @ breaches
        if np.abs(pull).max() > 1e-6 * missed.max():
            names.append("the rule that the solution is not negative")
        if len(names) == 1:
            raise InputError(f"No solution meets {names[0]}. Correct it or remove it.")
        raise InputError(
            f"These constraints contradict each other: {listing(names)}. Change or remove one."
        )
