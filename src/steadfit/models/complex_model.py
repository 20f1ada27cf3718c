"""A complex expression as a real one, whose last predictor chooses the part."""

import dataclasses
import functools
from typing import Any

from steadfit.core.lazy import lazy
from steadfit.formula.chance import UNIFORM
from steadfit.formula.complex_parts import CHANNEL, parts_of, size_like
from steadfit.formula.graph import Node, data, less, where
from steadfit.formula.printer import to_text
from steadfit.formula.recipe import Recipe, Role, make_recipe
from steadfit.models.contract import Model
from steadfit.models.expression import ExpressionModel

_SHARE_POSITIVE = 0.85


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
        """A part's sign says little of a parameter's, and a circuit's elements are positive."""
        recipe = make_recipe(size_like(self.whole), self.linear, self.nonlinear, self.predictors)
        stream = 2 + max(stream for _, stream in recipe.columns.values()) // 2 * 2
        keeps_sign = less(_SHARE_POSITIVE, data("\0sign"))
        draws = tuple(
            draw
            if recipe.roles.get(name) in (Role.LOCATION, Role.PHASE)
            else where(keeps_sign, -draw if name in recipe.roles else draw, abs(draw))
            for name, draw in zip(self.nonlinear, recipe.draws, strict=True)
        )
        columns = recipe.columns | {"\0sign": (UNIFORM, stream)}
        return dataclasses.replace(recipe, draws=draws, columns=columns)


@functools.lru_cache(maxsize=128)
def complex_model(whole: Node, names: tuple[str, ...], predictors: tuple[str, ...]) -> ComplexModel:
    return ComplexModel(whole, names, predictors)
