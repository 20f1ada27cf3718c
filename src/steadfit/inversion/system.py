"""A problem with its weights: compressed, scaled, and ready to be solved at any alpha."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steadfit.core.errors import InputError, listing
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, floats, ints
from steadfit.inversion import active_set
from steadfit.inversion.problem import Problem, Solution

# CONTIN's measure of rounding in double precision, on which all its alphas depend.
PRECISION = 20e-8 / 2**27
_ROWS_AT_ONCE = 512
_LARGEST_BREACH = 1e-7


def _tableau(cells: Floats) -> active_set.Tableau:
    width, m = cells.shape
    return active_set.Tableau(m=m, n=width - 1, cells=cells, order=ints(width), size=floats(width))


def compress(columns: Floats, y: Floats, weight: Floats | None) -> tuple[Floats, float, Floats]:
    """The fewest rows with the same least-squares solutions, by columns and with y last.

    Also gives the squares that no solution can remove, and each column's sum of absolute values.
    """
    kept, lost, sums = np.zeros((len(columns) + 1, 0)), 0.0, np.zeros(len(columns))
    for start in range(0, len(y), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        cells = np.empty((len(kept), kept.shape[1] + len(y[rows])))
        fresh = cells[:, kept.shape[1] :]
        cells[:, : kept.shape[1]], fresh[:-1], fresh[-1] = kept, columns[:, rows], y[rows]
        if weight is not None:
            fresh *= weight[rows]
        sums += np.abs(fresh[:-1]).sum(axis=1)
        # Squares of a kernel's far tail would underflow.
        units = np.append(np.where(sums > 0, sums, 1.0), 1.0)[:, None]
        cells /= units
        tableau = _tableau(cells)
        active_set.reduce_rows(tableau)
        kept = cells[:, : tableau.k] * units
        lost += float(cells[-1, tableau.k :] @ cells[-1, tableau.k :])
    return kept, lost, sums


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
        self._basis: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in self.__dict__.items() if key != "_stack"}

    @lazy
    def unit(self) -> float:
        """An alpha at which the data and the regularizor weigh about the same."""
        return float(np.linalg.norm(self.data[:-1]) / np.linalg.norm(self.penalty[:-1])) or 1.0

    @lazy
    def _inequalities(self) -> list[int]:
        return [i for i, c in enumerate(self.problem.constraints) if not c.is_equality]

    @lazy
    def _stack(self) -> active_set.Stack:
        """Each inequality is an equality with a non-negative slack, and the slacks come first."""
        given = np.hstack([self.limits, self.data, self.penalty])
        slacks = np.zeros((len(self._inequalities), given.shape[1]))
        slacks[range(len(slacks)), self._inequalities] = -1.0
        given = np.ascontiguousarray(np.vstack([slacks, given]))
        return active_set.Stack(
            tableau=_tableau(np.empty_like(given)),
            n_heavy=self.limits.shape[1],
            n_data=self.data.shape[1],
            given=given,
            is_signed=np.append(ints(len(slacks)), self.is_signed),
            trial=floats(len(given)),
            residual=floats(given.shape[1]),
        )

    def _start(self, near: Solution | None) -> Floats:
        x = np.zeros(len(self.scale)) if near is None else near.x / self.scale
        if self._basis is not None and near is not None:
            x[:] = np.linalg.solve(self._basis, x)
            x[np.abs(x) < 1e-12 * np.abs(x).max()] = 0.0
        return np.append(np.ones(len(self._inequalities)), x) if self._inequalities else x

    def solve(self, alpha: float, near: Solution | None = None) -> Solution:
        """`near` only saves time. An optimum that fails its check is sought again from nothing."""
        stack = self._stack
        for start in (near, None):
            x = self._start(start)
            has_stopped = active_set.solve(stack, alpha, x)
            is_optimal = active_set.check(stack, alpha, x) < _LARGEST_BREACH and bool(has_stopped)
            if is_optimal:
                break
        response = np.zeros((len(x), stack.n_data))
        active_set.propagate(stack, response)
        x, response = x[len(self._inequalities) :], response[len(self._inequalities) :]
        if self._basis is not None:
            x, response = self._basis @ x, self._basis @ response
        response *= self.scale[:, None]
        variance = stack.variance + self.lost
        return Solution(
            alpha, x * self.scale, variance, stack.roughness, stack.dof, response, is_optimal
        )

    def _changed(self, **parts: Any) -> "System":
        changed = copy.copy(self)
        changed.__dict__.update(parts)
        return changed

    def in_basis(self, basis: Floats, is_signed: NDArray[np.bool_]) -> "System":
        """With x = basis @ u, where the bounds now hold for u."""
        basis = basis * self.scale / self.scale[:, None]
        parts = {
            name: np.vstack([basis.T @ part[:-1], part[-1]])
            for name, part in (
                ("limits", self.limits),
                ("data", self.data),
                ("penalty", self.penalty),
            )
        }
        return self._changed(_basis=basis, is_signed=is_signed, **parts)

    @lazy
    def spectrum(self) -> Spectrum:
        """Steps 3 and 4 of CONTIN's scaling, within the equalities and without the bounds."""
        limits = np.delete(self.limits, self._inequalities, axis=1)
        free, fixed = np.eye(len(self.scale)), np.zeros(len(self.scale))
        if limits.size:
            fixed, _, rank, _ = np.linalg.lstsq(limits[:-1].T, limits[-1])
            free = np.linalg.svd(limits[:-1])[0][:, rank:]
        rows = np.column_stack(
            [self.penalty[:-1].T @ free, self.penalty[-1] - fixed @ self.penalty[:-1]]
        )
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
        return self._changed(penalty=self.spectrum.penalty, spectrum=self.spectrum)

    def refuse_contradictions(self) -> None:
        """Where the constraints alone cannot be met, their residuals show which of them clash."""
        if not self.problem.constraints:
            return
        empty = np.zeros((len(self.data), 0))
        alone = self._changed(data=empty, penalty=empty)
        alone.solve(0.0)
        missed = np.abs(alone._stack.residual)
        if missed.max() <= 1e-9 * np.abs(self.limits[-1]).max():
            return
        clashing = np.flatnonzero(missed > 1e-6 * missed.max())
        names = [self.problem.constraints[i].name for i in clashing]
        pull = self.limits[:-1] @ alone._stack.residual
        if np.abs(pull).max() > 1e-6 * missed.max():
            names.append("the rule that the solution is not negative")
        if len(names) == 1:
            raise InputError(f"No solution meets {names[0]}. Correct it or remove it.")
        raise InputError(
            f"These constraints contradict each other: {listing(names)}. Change or remove one."
        )
