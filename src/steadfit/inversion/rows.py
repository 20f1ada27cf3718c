"""Many curves with one kernel and one set of weights, solved in two compiled loops.

No large product goes to BLAS, whose threads would take the cores from those of the series.
"""

from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask, Struct, floats, kernel, vector_kernel
from steadfit.inversion import choice
from steadfit.inversion.active_set import Stack, count_dof, propagate, solve_checked, substitute
from steadfit.inversion.misfit_search import MisfitSearch, search_misfit
from steadfit.inversion.problem import Problem
from steadfit.inversion.system import System
from steadfit.numerics.linear import copy, dot, fill, subtract_multiple

_RANK = 1e-15  # of the largest singular value
_LEAST, _WANTED, _PLACE, _VARIANCE, _DOF, _IS_OPTIMAL, _AREA_ERROR, _WIDTH = range(8)


class _Loop(Struct):
    """Arrays have a row for each curve."""

    count: int
    n_points: int
    columns: Floats  # weighted and scaled
    cells: Floats  # that turn the scaled unknowns into the area
    basis: Floats  # orthonormal rows that span them
    compressed: Floats
    x: Floats
    left: Floats  # y, and then the residuals of the closest fit
    leverage: Floats
    residuals: Floats  # y, and then those of the chosen solution
    errors: Floats  # of x, for noise of size 1
    figures: Floats
    work: Floats


@vector_kernel
def _add_square(total: Floats, row: Floats, n: int) -> None:
    for i in range(n):
        total[i] += row[i] * row[i]


@kernel
def _take_curve(own: _Loop, s: Stack, c: int) -> None:
    for i in range(s.n_data):
        s.given[i * s.tableau.width + s.tableau.n] = own.compressed[c * s.n_data + i]


@kernel
def _fit_closest(own: _Loop, s: Stack) -> None:
    t, n = s.tableau, own.n_points
    for c in range(own.count):
        x, left, figures = own.x[c * t.n :], own.left[c * n :], own.figures[c * _WIDTH :]
        for i in range(s.n_data):
            own.compressed[c * s.n_data + i] = dot(own.basis[i * n :], left, n)
        _take_curve(own, s, c)
        figures[_IS_OPTIMAL] = solve_checked(s, 0.0, x)
        figures[_LEAST], figures[_DOF] = s.variance, t.k
        for i in range(t.k):
            j = t.order[i]
            copy(own.work[j * n :], own.columns[j * n :], n)
            subtract_multiple(left, x[j], own.columns[j * n :], n)
        substitute(t, own.work, n, 0)
        for i in range(t.k):
            _add_square(own.leverage[c * n :], own.work[t.order[i] * n :], n)


@kernel
def _smooth(own: _Loop, search: MisfitSearch) -> None:
    s, t, n = search.stack, search.stack.tableau, own.n_points
    total = own.work
    for c in range(own.count):
        figures = own.figures[c * _WIDTH :]
        _take_curve(own, s, c)
        search.least, search.wanted = figures[_LEAST], figures[_WANTED]
        search.place = figures[_PLACE]
        search_misfit(search, own.x[c * t.n :])
        fill(total, 0.0, s.n_data)
        count_dof(s)
        propagate(s)
        for j in range(t.n):
            row = s.response[j * s.pitch :]
            own.errors[c * t.n + j] = dot(row, row, s.n_data) ** 0.5
            subtract_multiple(total, own.cells[j], row, s.n_data)
            if own.x[c * t.n + j] != 0.0:
                subtract_multiple(
                    own.residuals[c * n :], own.x[c * t.n + j], own.columns[j * n :], n
                )
        figures[_PLACE], figures[_VARIANCE], figures[_DOF] = search.place, s.variance, s.dof
        figures[_IS_OPTIMAL] *= search.is_optimal
        figures[_AREA_ERROR] = dot(total, total, s.n_data) ** 0.5


class Rows(NamedTuple):
    """With a row or a value for each curve. Errors are for noise of size 1."""

    y: Floats  # weighted, as are all residuals
    left: Floats  # by the closest fit
    leverage: Floats  # in it
    least: Floats  # its variance
    least_dof: Floats
    x: Floats  # of the chosen solution
    residuals: Floats
    errors: Floats
    area_error: Floats
    alpha: Floats
    variance: Floats
    dof: Floats
    is_optimal: Mask


class SharedSystem:
    """The kernel is factored once. `cells` give the area of the distribution."""

    def __init__(self, problem: Problem, weight: Floats, cells: Floats) -> None:
        system = System(problem, weight)
        self.problem, self.weight, self.scale = problem, weight, system.scale
        self.columns = np.ascontiguousarray(problem.columns * weight * system.scale[:, None])
        sizes = np.abs(self.columns).sum(axis=1, keepdims=True)
        _, values, basis = np.linalg.svd(self.columns / np.where(sizes, sizes, 1.0), False)
        self.basis = basis[values > _RANK * values[0]]
        data = np.vstack([self.columns @ self.basis.T, np.zeros(len(self.basis))])
        self.system = system.changed(data=data)
        self.cells = np.pad(cells, (0, len(self.scale) - len(cells))) * self.scale

    def solve(self, y: Floats, alpha: float | None) -> Rows:
        """At this alpha, or by PROB1."""
        (count, n), size, system = y.shape, len(self.scale), self.system
        y, figures = y * self.weight, np.zeros((count, _WIDTH))
        loop = _Loop(
            count=count,
            n_points=n,
            columns=self.columns,
            cells=self.cells,
            basis=self.basis,
            compressed=(compressed := np.empty((count, len(self.basis)))),
            residuals=(residuals := y.copy()),
            x=(x := np.zeros((count, size))),
            left=(left := y.copy()),
            leverage=(leverage := np.zeros(y.shape)),
            errors=(errors := np.zeros(x.shape)),
            figures=figures,
            work=floats(size * n),
        )
        _fit_closest(loop, system.changed(penalty=system.penalty[:, :0]).new_stack())
        least, least_dof = np.einsum("ij,ij->i", left, left), figures[:, _DOF].copy()
        lost, signal = least - figures[:, _LEAST], np.einsum("ij,ij->i", compressed, compressed)
        wanted = figures[:, _WANTED] = choice.excess_at_prob1(least, least_dof, n) + 1e-300
        figures[:, _PLACE] = choice.first_place(system, wanted, signal)
        search = system.new_search(system.new_stack())
        search.bottom, search.top = np.log([alpha] * 2) if alpha else choice.places_of(system)
        _smooth(loop, search)
        return Rows(
            *(y, left, leverage, least, least_dof),
            *(x * self.scale, residuals, errors * self.scale, figures[:, _AREA_ERROR]),
            *(np.exp(figures[:, _PLACE]), figures[:, _VARIANCE] + lost, figures[:, _DOF]),
            figures[:, _IS_OPTIMAL] > 0,
        )
