"""All that the curves of a batch have in common, worked out once."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.data.binding import Binding
from steadfit.data.points import WEIGHT_KINDS
from steadfit.fitting.batch.runner import Curves, Runner, columns_of
from steadfit.fitting.options import FitOptions
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import Node, const, data, evaluate
from steadfit.formula.parser import parse
from steadfit.io.table import Table
from steadfit.tools.fit.one_curve import problem_for
from steadfit.tools.fit.result import FitResult, Setup

Parts = Sequence[np.ndarray | None]  # a block's y, and its own x and sigma if it has them


def quantities_of(setup: Setup) -> dict[str, Node]:
    """Those with a map beside the free parameters'."""
    return {name: const(value) for name, value in setup.fixed.items()} | setup.derived


class BatchPlan:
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
        elif options.weights not in (None, *WEIGHT_KINDS):
            self.formula = parse(str(options.weights)).right
            if has_own_x or self.formula.params & {"y", *binding.left.columns}:
                common = replace(common, weights=None, sigma=1.0, relative_sigma=True)
            else:
                self.formula = None
        plain = (
            binding
            if options.weights == "poisson"
            else binding._replace(left=data(min(binding.left.columns)))
        )
        setup, problem = problem_for(table, plain, common)
        self.setup = setup._replace(response=binding.response, options=options)
        self.rows = np.sort(problem.rows) if has_own_x else problem.rows
        self.is_in_order = np.array_equal(self.rows, np.arange(table.n_rows))
        self.weight = None if problem.weight is None else problem.weight[np.argsort(problem.rows)]
        if has_own_x:
            problem = problem._replace(rows=np.arange(len(self.rows)))
        self.runner = Runner(problem, options.method, has_own_x)
        unknown = set(self.formula.params if self.formula else ()) - {
            "x",
            "t",
            "y",
            *binding.left.columns,
            *problem.model.predictors,
        }
        if unknown:
            raise InputError(f"--weights uses '{min(unknown)}', which is neither x nor y.")

    def _curves(self, parts: Parts) -> tuple[Curves, Any]:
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
            problem = self.runner.problem
            predictors = problem.x if x is None else x[None]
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
        return Curves(np.ascontiguousarray(y), weight, x), order

    def __call__(self, parts: Parts, stop: threading.Event | None) -> Mapping[str, np.ndarray]:
        with np.errstate(all="ignore"):
            rows = self.runner.run(self._curves(parts)[0], stop)
        return columns_of(rows, self.runner.problem.model.order, quantities_of(self.setup))

    def problem_of(self, parts: Parts) -> tuple[Problem, Curves]:
        """Of a block of one curve."""
        with np.errstate(all="ignore"):
            curve, order = self._curves(parts)
            problem = self.runner.problem_of(curve)
        if parts[1] is not None:
            problem = problem._replace(rows=order[0, problem.rows], given_x=parts[1])
        return problem, curve

    def result_of(self, parts: Parts, name: str) -> FitResult:
        problem, curve = self.problem_of(parts)
        with np.errstate(all="ignore"):
            return FitResult(
                self.setup._replace(response=name), problem, self.runner.solution_of(curve)
            )
