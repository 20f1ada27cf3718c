"""One of several formulas, each for its own data, that have their parameters in common."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.formula.graph import Node, data, less, substitute, where
from steadfit.formula.printer import to_text
from steadfit.models.contract import Model
from steadfit.models.expression import ExpressionModel, expression_model, program_with_slopes

Member = tuple[Node, tuple[str, ...]]  # a formula and its predictors

_NUMBER = "formula\N{NO-BREAK SPACE}number"
_NO_PEAKS = 1000  # the other formulas' parameters would pass for a background


def one_of(nodes: Sequence[Node], number: str) -> Node:
    """The one whose place a predictor holds."""
    *earlier, chosen = nodes
    for k in reversed(range(len(earlier))):
        chosen = where(less(data(number), k + 0.5), earlier[k], chosen)
    return chosen


class _GeneralModel(ExpressionModel):
    mixes_units = True


@functools.lru_cache(maxsize=128)
def _general(members: tuple[Member, ...], names: tuple[str, ...]) -> ExpressionModel:
    places = [f"x\N{NO-BREAK SPACE}{j}" for j in range(max(len(own) for _, own in members))]
    roots = [
        substitute(root, {data(name): data(places[j]) for j, name in enumerate(own)})
        for root, own in members
    ]
    return _GeneralModel(one_of(roots, _NUMBER), names, (*places, _NUMBER), _NO_PEAKS)


class MemberModel(ExpressionModel):
    """It has the parameters of all, in the order of the model that holds for all."""

    mixes_units = True

    def __init__(self, members: tuple[Member, ...], names: tuple[str, ...], place: int) -> None:
        self.members, self.place, self.general = members, place, _general(members, names)
        self.root, predictors = members[place]
        Model.__init__(self, names, self.general.linear, predictors)
        self.many_peaks, self.program = _NO_PEAKS, program_with_slopes(self.root, self.order)

    def __reduce__(self) -> tuple[Any, ...]:
        return member_model, (self.members, self.names, self.place)

    def spec(self) -> dict[str, Any]:
        formulas = [{"expression": to_text(f), "predictors": list(x)} for f, x in self.members]
        return Model.spec(self) | {"kind": "member", "formulas": formulas, "place": self.place}

    def in_general(self, x: Floats) -> tuple[Model, Floats]:
        rows = np.ones((len(self.general.predictors), x.shape[1]))
        rows[: len(x)], rows[-1] = x, self.place
        return self.general, rows

    @property
    def alone(self) -> ExpressionModel:
        names = tuple(name for name in self.names if name in self.root.params)
        return expression_model(self.root, names, self.predictors)


@functools.lru_cache(maxsize=128)
def member_model(members: tuple[Member, ...], names: tuple[str, ...], place: int) -> MemberModel:
    return MemberModel(members, names, place)
