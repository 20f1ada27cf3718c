"""The curves of an array. What they have in common is worked out once, and the rest by blocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.kernel_source import Floats
from steadfit.data.binding import Binding
from steadfit.fitting.many.loop import Block
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import Node, data, evaluate
from steadfit.formula.parser import parse
from steadfit.io.table import Table
from steadfit.noise.noise import EVEN, KINDS
from steadfit.tools.fit.fits import Parts, Source
from steadfit.tools.fit.one_curve import problem_for, refuse_too_few


class ArrayCurves(Source):
    """`table` holds the predictors, and ones for the response.

    The arrays are y, and each curve's own x and sigma.
    """

    def __init__(
        self,
        table: Table,
        binding: Binding,
        options: FitOptions,
        has_own_x: bool,
        has_own_sigma: bool,
    ) -> None:
        self.left, self.formula = binding.left, None
        common = replace(options, range=None) if has_own_x else options
        if has_own_sigma:
            common = replace(common, sigma=1.0)
        elif options.weights not in (None, *KINDS):
            self.formula = parse(str(options.weights)).right
            if has_own_x or self.formula.params & {"y", *binding.left.columns}:
                common = replace(common, weights=None, sigma=1.0, relative_sigma=True)
            else:
                self.formula = None
        if KINDS.get(str(options.weights), EVEN).family.is_quadratic:  # or the left side is refused
            binding = binding._replace(left=data(min(self.left.columns)))
        setup, problem = problem_for(table, binding, common)
        refuse_too_few(setup, problem)
        grid = problem.curves.in_unit(1.0)
        self.rows = np.sort(grid.rows) if has_own_x else grid.rows
        self.is_in_order = np.array_equal(self.rows, np.arange(table.n_rows))
        self.weight = None if grid.weight is None else grid.weight[np.argsort(grid.rows)]
        if has_own_x:
            grid = grid._replace(rows=np.arange(len(self.rows)))
        super().__init__(setup._replace(options=options), problem._replace(curves=grid), has_own_x)
        known = {"x", "t", "y", *self.left.columns, *problem.model.predictors}
        if self.formula and (unknown := self.formula.params - known):
            raise InputError(f"--weights uses '{min(unknown)}', which is neither x nor y.")

    def _formula_weights(self, formula: Node, given: Floats, x: Floats | None) -> Floats:
        problem = self.loop.problem
        predictors = problem.curves.x if x is None else x[None]
        names = dict.fromkeys(("y", *self.left.columns), given) | dict.fromkeys("xt", predictors[0])
        names.update(zip(problem.model.predictors, predictors, strict=True))
        return np.asarray(evaluate(formula, names))

    @np.errstate(all="ignore")
    def _curves(self, parts: Parts) -> tuple[Block, Any]:
        """With the place of each point among those given."""
        given, x, sigma = (p if p is None or self.is_in_order else p[:, self.rows] for p in parts)
        weight = None if sigma is None else np.where(sigma > 0, 1 / sigma, np.nan)
        left = self.left
        y = given if left.name else evaluate(left, dict.fromkeys(left.columns, given))
        if self.formula is not None:
            weight = np.sqrt(self._formula_weights(self.formula, given, x) + 0 * y)
            weight[np.isinf(weight)] = np.nan
        if x is None:
            return Block(np.ascontiguousarray(y), weight), self.rows
        if span := self.setup.options.range:
            y = np.where((x < span[0]) | (x > span[1]), np.nan, y)
        if weight is None and self.weight is not None:
            weight = np.broadcast_to(self.weight, y.shape)
        order = np.argsort(x, axis=1, kind="stable")
        y, x = np.take_along_axis(y, order, 1), np.take_along_axis(x, order, 1)[:, None]
        weight = None if weight is None else np.take_along_axis(weight, order, 1)
        return Block(np.ascontiguousarray(y), weight, x), self.rows[order]

    def block(self, parts: Parts) -> Block:
        return self._curves(parts)[0]

    @np.errstate(all="ignore")
    def problem_of(self, parts: Parts) -> Problem:
        block, order = self._curves(parts)
        problem = self.loop.problem_of(block)
        if parts[1] is None:
            return problem
        own = problem.curves._replace(rows=order[0, problem.curves.rows], given_x=parts[1])
        return problem._replace(curves=own)
