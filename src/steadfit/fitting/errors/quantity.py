"""A number that is computed from the parameters, a parameter itself included."""

import functools
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import ZERO, Node, evaluate, param


class Quantity(NamedTuple):
    expression: Node
    order: tuple[str, ...]  # the parameters, as the solver holds them

    @property
    def position(self) -> int | None:
        """Which parameter it is, if it is one."""
        return self.order.index(self.expression.name) if self.expression.op == "param" else None

    def value(self, values: Floats) -> Floats:
        """`values` holds one parameter to a row."""
        if (j := self.position) is not None:
            return np.array(values[j])
        return np.asarray(evaluate(self.expression, dict(zip(self.order, values, strict=True))))

    def at(self, values: Floats) -> float:
        """Its value for one set of parameters."""
        j = self.position
        return float(self.value(values)) if j is None else values.item(j)

    def gradient(self, values: Floats) -> Floats:
        if (j := self.position) is not None:
            unit = np.zeros(len(values))
            unit[j] = 1.0
            return unit
        by_name = dict(zip(self.order, values, strict=True))
        slopes = [evaluate(slope, by_name) for slope in _slopes(self)]
        return np.array(np.broadcast_arrays(*slopes, values[0])[:-1], float)

    def mapped(self, centre: Floats, low: Floats, high: Floats) -> Floats:
        """The ends of a function of one parameter, from arrays of that parameter's.

        They are NaN unless it is monotonic between them.
        """
        (name,), reach = self.expression.params, 1e9 * np.abs(centre)
        shares = np.linspace(0, 1, 33)[:, None]
        below, above = (
            centre + shares * (np.clip(end, -reach, reach) - centre) for end in (low, high)
        )
        found = evaluate(self.expression, {name: np.vstack([low, below[::-1], above, high])})
        is_monotonic = (found[1:] >= found[:-1]).all(axis=0) | (found[1:] <= found[:-1]).all(axis=0)
        return np.where(is_monotonic, [found.min(axis=0), found.max(axis=0)], np.nan)


@functools.lru_cache(maxsize=256)
def parameter(name: str, order: tuple[str, ...]) -> Quantity:
    return Quantity(param(name), order)


@functools.lru_cache(maxsize=128)
def _slopes(quantity: Quantity) -> list[Node]:
    root = quantity.expression
    return [derivative(root, name) if name in root.params else ZERO for name in quantity.order]
