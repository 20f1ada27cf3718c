"""A model that is an implicit equation, which is solved for the response at each point."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, floats, ints
from steadfit.formula.chance import RESPONSE
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import Node, data, evaluate, less, param, substitute, walk
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Recipe, make_recipe
from steadfit.formula.structure import factors, terms, total
from steadfit.models.contract import Evaluator, Instance, Model
from steadfit.models.implicit_machine import FACTS, RootRun, run_roots
from steadfit.models.tape import Program, make_program
from steadfit.models.tape_machine import BLOCK

UNKNOWN = "the\xa0response"  # a parameter in the equation. Its hard space keeps it from the user's.


class Branch(NamedTuple):
    """Which root counts: the first from `origin` at which the equation has a slope of this sign."""

    origin: float = 0.0
    orientation: float = 1.0


def _with_data(node: Node) -> Node:
    return substitute(node, {param(UNKNOWN): data(UNKNOWN)})


def _poles(equation: Node) -> Node:
    """A number that changes wherever a denominator changes its sign."""
    quotients = [node for node in walk([equation]) if node.op in ("div", "pow")]
    below = (f for node in quotients for f, power in factors(node).powers.items() if power < 0)
    moving = [factor for factor in dict.fromkeys(below) if UNKNOWN in factor.params]
    return total([2.0**k * less(factor, 0) for k, factor in enumerate(moving)])


@functools.lru_cache(maxsize=128)
def _program(equation: Node, order: tuple[str, ...]) -> Program:
    by_response, *slopes = (derivative(equation, name) for name in (UNKNOWN, *order))
    outputs = (equation, by_response, _poles(equation), *slopes)
    return make_program(list(map(_with_data, outputs)), order, hoist=False)


@functools.lru_cache(maxsize=128)
def explicit_sides(equation: Node) -> tuple[Node, Node]:
    """With the response as data: the terms without parameters, and what they should equal."""
    parts = terms(_with_data(equation))
    known = [part for part in parts if not part.params]
    rest = total([-part for part in parts if part.params])
    if any(part.columns for part in known):
        return total(known), rest
    return data(UNKNOWN), data(UNKNOWN) + rest - total(known)


@functools.lru_cache(maxsize=128)
def _recipe(equation: Node, names: tuple[str, ...], predictors: tuple[str, ...]) -> Recipe:
    """That of the explicit form, whose response is the known side and whose last column is ours."""
    known, root = explicit_sides(equation)
    columns = (*predictors, UNKNOWN)
    recipe = make_recipe(root, (), names, columns)
    named = {place: data(name) for name, place in recipe.columns.items()}
    sides = {
        node: substitute(known, {data(name): named[j, stream] for j, name in enumerate(columns)})
        for (source, stream), node in named.items()
        if source == RESPONSE
    }
    places = {
        name: (RESPONSE if source == len(predictors) else source, stream)
        for name, (source, stream) in recipe.columns.items()
    }
    draws = tuple(substitute(draw, sides) for draw in recipe.draws)
    return dataclasses.replace(recipe, draws=draws, columns=places)


class ImplicitModel(Model):
    """`equation` is zero at the response."""

    is_searched = True
    precision = 1e-10

    def __init__(
        self, equation: Node, names: tuple[str, ...], predictors: tuple[str, ...], branch: Branch
    ) -> None:
        super().__init__(names, (), predictors)
        self.equation, self.branch = equation, branch
        self.program = _program(equation, self.order)

    def __reduce__(self) -> tuple[Any, ...]:
        return implicit_model, (self.equation, self.names, self.predictors, self.branch)

    def spec(self) -> dict[str, Any]:
        own = {"kind": "implicit", "equation": to_text(self.equation), "unknown": UNKNOWN}
        return super().spec() | own | self.branch._asdict()

    @property
    def recipe(self) -> Recipe:
        return _recipe(self.equation, self.names, self.predictors)

    def why_no_value(self) -> str:
        return (
            "The equation has no root at some points, for any values that were tried. Check its "
            "signs and its columns, or give a --start."
        )

    def on(self, branch: Branch) -> "ImplicitModel":
        return implicit_model(self.equation, self.names, self.predictors, branch)

    def orientation_at(self, params: Floats, x: Floats, y: Floats) -> float:
        """The sign that the equation's slope has at most of these points."""
        names = (*self.order, *self.predictors, UNKNOWN)
        values = dict(zip(names, (*params, *x, y), strict=True))
        slopes = evaluate(derivative(self.equation, UNKNOWN), values)
        return -1.0 if np.sum(slopes < 0) > np.sum(slopes > 0) else 1.0

    def without_readings(self, params: Floats, x: Floats) -> "ImplicitModel":
        """On the first branch that has roots for these values, other than a root that is all 0."""
        origins = (0.0, *(10.0**power for power in (0, 3, 6, -3, -6)))
        models = [self.on(Branch(origin, sign)) for sign in (1.0, -1.0) for origin in origins]
        curves = (model.values(params, x) for model in models)
        useful = (np.isfinite(curve).all() and curve.any() for curve in curves)
        return next((model for model, good in zip(models, useful, strict=True) if good), self)

    def new_instance(self, capacity: int) -> "_Instance":
        return _Instance(self, max(capacity, 1))


@functools.lru_cache(maxsize=128)
def implicit_model(
    equation: Node, names: tuple[str, ...], predictors: tuple[str, ...], branch: Branch
) -> ImplicitModel:
    return ImplicitModel(equation, names, predictors, branch)


class _Instance(Instance):
    def __init__(self, model: ImplicitModel, capacity: int) -> None:
        tape, names = model.program.new_tape(capacity), [n.name for n in model.program.inputs]
        columns = dict(zip(names, tape.columns.reshape(-1, capacity), strict=True))
        self.columns = [columns.get(name, floats(capacity)) for name in model.predictors]
        run = RootRun(
            tape=tape,
            response=columns.get(UNKNOWN, floats(capacity)),
            **model.branch._asdict(),
            active=ints(BLOCK),
            places=ints(BLOCK),
            facts=floats(FACTS * BLOCK),
            table=floats((3 + len(model.order)) * BLOCK),
        )
        super().__init__(Evaluator(evaluate=run_roots, context=run))

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        for column, values in zip(self.columns, x, strict=True):
            column[: len(rows)] = values
