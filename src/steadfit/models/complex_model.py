"""A complex expression as a real one, whose last predictor chooses the part."""

import dataclasses
import functools
import math
from typing import Any

from steadfit.core.lazy import lazy
from steadfit.formula.chance import UNIFORM
from steadfit.formula.complex_parts import CHANNEL, parts_of, phases_in, size_like
from steadfit.formula.graph import Node, data, less, where
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Recipe, Role, make_recipe
from steadfit.models.contract import Model
from steadfit.models.expression import ExpressionModel

_SHARE_POSITIVE = 0.75


class ComplexModel(ExpressionModel):
    def __init__(self, whole: Node, names: tuple[str, ...], predictors: tuple[str, ...]) -> None:
        real, imaginary = parts_of(whole)
        super().__init__(where(data(CHANNEL), imaginary, real), names, predictors)
        self.whole = whole

    def __reduce__(self) -> tuple[Any, ...]:
        return complex_model, (self.whole, self.names, self.predictors)

    def spec(self) -> dict[str, Any]:
        return Model.spec(self) | {"kind": "complex", "expression": to_text(self.whole)}

    @lazy
    def recipe(self) -> Recipe:
        """A part's sign says little of a parameter's. A circuit's elements are mostly positive,
        and a turn may go either way."""
        recipe = make_recipe(size_like(self.whole), self.linear, self.nonlinear, self.predictors)
        columns, draws = dict(recipe.columns), []

        roles = recipe.roles | dict.fromkeys(phases_in(self.whole), Role.PHASE)

        def uniform() -> Node:
            stream = 2 + max(stream for _, stream in columns.values()) // 2 * 2
            columns[name := f"\0share:{stream}"] = UNIFORM, stream
            return data(name)

        is_positive = less(uniform(), _SHARE_POSITIVE)
        for name, draw in zip(self.nonlinear, recipe.draws, strict=True):
            role, either = roles.get(name), where(less(uniform(), 0.5), -draw, draw)
            own = {None: where(is_positive, abs(draw), either), Role.FREQUENCY: either}
            own[Role.PHASE] = draw if name in recipe.roles else math.tau * (uniform() - 0.5)
            draws.append(own.get(role, draw))
        return dataclasses.replace(recipe, draws=tuple(draws), columns=columns, roles=roles)


@functools.lru_cache(maxsize=128)
def complex_model(whole: Node, names: tuple[str, ...], predictors: tuple[str, ...]) -> ComplexModel:
    return ComplexModel(whole, names, predictors)
