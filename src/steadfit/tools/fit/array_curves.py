"""The curves of an array. What they have in common is worked out once, and the rest by blocks."""

from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.data.binding import Binding
from steadfit.fitting.many.loop import Block
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import data, evaluate
from steadfit.formula.parser import parse
from steadfit.io.table import Table
from steadfit.noise.noise import EVEN, KINDS
from steadfit.tools.fit.fits import Parts, loop_for
from steadfit.tools.fit.one_curve import problem_for, refuse_too_few


class ArrayCurves:
    """`table` holds the predictors, and ones for the response."""

    def __init__(
        self,
        table: Table,
        binding: Binding,
        options: FitOptions,
        has_own_x: bool,
        has_own_sigma: bool,
    ) -> None:
        self.left, self.options, self.formula = binding.left, options, None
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
        refuse_too_few(*(prepared := problem_for(table, binding, common)))
        setup, problem = prepared
        self.setup, grid = setup._replace(options=options), problem.curves
        self.rows = np.sort(grid.rows) if has_own_x else grid.rows
        self.is_in_order = np.array_equal(self.rows, np.arange(table.n_rows))
        grid = grid.in_unit(1.0)
        self.weight = None if grid.weight is None else grid.weight[np.argsort(grid.rows)]
        if has_own_x:
            grid = grid._replace(rows=np.arange(len(self.rows)))
        self.loop = loop_for(self.setup, problem._replace(curves=grid), has_own_x)
        known = {"x", "t", "y", *self.left.columns, *problem.model.predictors}
        if self.formula and (unknown := self.formula.params - known):
            raise InputError(f"--weights uses '{min(unknown)}', which is neither x nor y.")

    def _curves(self, parts: Parts) -> tuple[Block, Any]:
        """With the place of each point among those given."""
        given, x, sigma = (
            part if part is None or self.is_in_order else part[:, self.rows] for part in parts
        )
        assert given is not None
        weight, order = None if sigma is None else np.where(sigma > 0, 1 / sigma, np.nan), self.rows
        y = (
            given
            if self.left.name
            else evaluate(self.left, dict.fromkeys(self.left.columns, given))
        )
        if self.formula is not None:
            problem = self.loop.problem
            predictors = problem.curves.x if x is None else x[None]
            names = dict.fromkeys(("y", *self.left.columns), given) | dict.fromkeys(
                "xt", predictors[0]
            )
            weight = np.sqrt(
                evaluate(
                    self.formula,
                    names | dict(zip(problem.model.predictors, predictors, strict=True)),
                )
                + 0 * y
            )
            weight[np.isinf(weight)] = np.nan
        if x is not None:
            if self.options.range:
                y = np.where((x < self.options.range[0]) | (x > self.options.range[1]), np.nan, y)
            if weight is None and self.weight is not None:
                weight = np.broadcast_to(self.weight, y.shape)
            order = np.argsort(x, axis=1, kind="stable")
            y, x = np.take_along_axis(y, order, 1), np.take_along_axis(x, order, 1)[:, None]
            weight, order = (
                None if weight is None else np.take_along_axis(weight, order, 1),
                self.rows[order],
            )
        return Block(np.ascontiguousarray(y), weight, x), order

    def block(self, parts: Parts) -> Block:
        with np.errstate(all="ignore"):
            return self._curves(parts)[0]

    def problem_of(self, parts: Parts) -> Problem:
        with np.errstate(all="ignore"):
            block, order = self._curves(parts)
            problem = self.loop.problem_of(block)
        if parts[1] is None:
            return problem
        own = problem.curves._replace(rows=order[0, problem.curves.rows], given_x=parts[1])
        return problem._replace(curves=own)
