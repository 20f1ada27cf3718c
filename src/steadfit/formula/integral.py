"""A definite integral as an operation of the graph.

The operation holds the integrand as a closed expression. Its operands are the two limits, and then
all that the integrand takes from outside. So nothing that walks a graph meets the bound variable.
"""

import ctypes
import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import (
    ONE,
    ZERO,
    Node,
    Special,
    apply,
    data,
    evaluate,
    param,
    substitute,
    walk,
    where,
)
from steadfit.formula.quadrature import Context, integrate, new_quadrature
from steadfit.formula.special import likeness
from steadfit.formula.structure import linear_parameters

_Z = data("z")
_CALLBACK = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)


def _is_infinite(limit: Node) -> bool:
    return limit.op == "const" and math.isinf(limit.value)


def _marks(body: Node) -> list[Node]:
    """Where each part that is linear in z is zero, as z - c is in a peak at c."""
    nodes = [node for node in walk([substitute(body, {_Z: param("z")})]) if "z" in node.params]
    linear = {node for node in nodes if linear_parameters(node, ["z"])}
    parts = (arg for node in nodes if node not in linear for arg in node.args if arg in linear)
    marks = (-substitute(part, {param("z"): ZERO}) / derivative(part, "z") for part in parts)
    return list(dict.fromkeys(marks)) or [ZERO]


class Integral(Special):
    """`body` is in the column z, and in a parameter for each operand after the limits."""

    body: Node
    names: tuple[str, ...]

    def __new__(cls, body: Node) -> "Integral":
        places = {node: k for k, node in enumerate(walk([body]))}
        facts = [(str(n.op), [places[a] for a in n.args], n.name, n.value) for n in places]
        digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:24]
        self = super().__new__(cls, f"integral_{digest}")
        self.body, self.names = body, tuple(f"u{j}" for j in range(len(body.params)))
        self.values, self.slopes, self.like = self._values, self._slopes, self._like
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Integral, (self.body,)

    @lazy
    def marks(self) -> list[Node]:
        return _marks(self.body)

    def integrand(self, z: Node, operands: Sequence[Node]) -> Node:
        outside = dict(zip(map(param, self.names), operands, strict=True))
        return substitute(self.body, {_Z: z} | outside)

    def _values(self, *operands: Any) -> Any:
        known: dict[str, Any] = {}
        raised: list[BaseException] = []

        def integrand(context: int, z: int, out: int, n: int) -> None:
            try:
                known["z"] = quadrature.z[:n]
                quadrature.values[:n] = np.nan if raised else evaluate(self.body, known)
            except BaseException as error:  # noqa: BLE001 - it cannot pass through compiled code
                raised.append(error)

        quadrature = new_quadrature(_CALLBACK(integrand), Context(), len(self.marks))
        each = np.broadcast(*operands)
        found = np.empty(each.size)
        for i, (low, high, *outside) in enumerate(each):
            known.update(zip(self.names, outside, strict=True))
            quadrature.marks[:] = [evaluate(mark, known) for mark in self.marks]
            found[i] = integrate(quadrature, float(low), float(high))
            if raised:
                raise raised[0]
        return found.reshape(each.shape)[()]

    def _slopes(self, value: Node, low: Node, high: Node, *operands: Node) -> list[Node]:
        """By Leibniz's rule."""
        variable = param("∫")
        outside = dict(zip(map(param, self.names), operands, strict=True))
        inner = (substitute(derivative(self.body, n), {_Z: variable} | outside) for n in self.names)
        return [
            -self.integrand(low, operands),
            self.integrand(high, operands),
            *(_closed(slope, variable, low, high) for slope in inner),
        ]

    def _like(self, low: Node, high: Node, *operands: Node) -> Node:
        """One strip. An infinite range has no width, so the recipe draws one like a parameter."""
        if not (ends := [limit for limit in (low, high) if not _is_infinite(limit)]):
            ends = [ZERO]
        width = high - low if len(ends) == 2 else param(f"∫{self}")
        return width * likeness(self.integrand(ends[0] + 0.4 * width, operands))


def _parted(node: Node, name: str) -> tuple[Node, Node]:
    """The factors that do not hold the variable, and those that do."""
    if name not in node.params:
        return node, ONE
    if node.op not in ("mul", "div", "neg"):
        return ONE, node
    outside, inside = zip(*(_parted(arg, name) for arg in node.args), strict=True)
    return apply(node.op, *outside), inside[0] if node.op == "neg" else apply(node.op, *inside)


def _closed(integrand: Node, variable: Node, low: Node, high: Node) -> Node:
    # Factors go in front, where a parameter can be seen to be linear.
    factor, rest = _parted(integrand, variable.name)
    if rest is ONE and (factor is ZERO or not (_is_infinite(low) or _is_infinite(high))):
        return factor * (high - low)
    holding = [node for node in walk([rest]) if variable.name in node.params]
    taken = (arg for node in holding for arg in node.args if variable.name not in arg.params)
    operands = list(dict.fromkeys(arg for arg in taken if arg.op != "const"))
    places = {operand: param(f"u{j}") for j, operand in enumerate(operands)}
    body = substitute(rest, {variable: _Z} | places)
    return factor * apply(Integral(body), low, high, *operands)


def _is_singular_at(integrand: Node, variable: Node, limit: Node) -> bool:
    """Whether it is infinite at a limit that moves, as 1/sqrt(x - z) is at x."""
    if not limit.params:
        return False
    there = substitute(integrand, {variable: limit})
    values = {name: np.float64(0.3 + 0.01 * k) for k, name in enumerate(sorted(there.params))}
    return bool(np.isinf(evaluate(there, values)))


def has_moving_step(integrand: Node, variable: Node) -> bool:
    """Whether it may jump at a place that other names decide. Its slope would miss that."""
    for node in walk([integrand]):
        for arg in node.args:
            if arg.op == "less" and variable.name in arg.params and len(arg.params) > 1:
                is_min_or_max = node.op == "where" and set(node.args[1:]) == set(arg.args)
                if not is_min_or_max:
                    return True
    return (
        integrand.op == "less" and variable.name in integrand.params and len(integrand.params) > 1
    )


def integral(integrand: Node, variable: Node, low: Node, high: Node) -> Node:
    """`variable` is a parameter that stands nowhere but in the integrand."""
    if not any(_is_singular_at(integrand, variable, limit) for limit in (low, high)):
        return _closed(integrand, variable, low, high)
    # Leibniz's rule would give infinity less infinity, so the limits are made to stand still.
    if _is_infinite(low):
        return -integral(integrand, variable, high, low)
    if _is_infinite(high):
        return _closed(substitute(integrand, {variable: low + variable}), variable, ZERO, high)
    scaled = substitute(integrand, {variable: low + (high - low) * variable})
    return where(apply("equal", low, high), 0, (high - low) * _closed(scaled, variable, ZERO, ONE))
