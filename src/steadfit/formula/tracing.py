"""Turns a Python function into an expression, by calling it on stand-ins that record."""

import math
import operator
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from steadfit.formula.graph import FUNCTIONS, ONE, ZERO, Node, apply, const, data, exp, less, param
from steadfit.formula.parser import MAX_DEPTH

_UFUNCS: dict[str, Callable[..., Node]] = {
    **FUNCTIONS,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": lambda a: a,
    "absolute": abs,
    "fabs": abs,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: exp(a * math.log(2)),
    "expit": lambda a: 1 / (1 + exp(-a)),
    "arcsin": FUNCTIONS["asin"],
    "arccos": FUNCTIONS["acos"],
    "arctan": FUNCTIONS["atan"],
    "minimum": FUNCTIONS["min"],
    "maximum": FUNCTIONS["max"],
    "less": less,
    "greater": lambda a, b: less(b, a),
    "less_equal": lambda a, b: 1 - less(b, a),
    "greater_equal": lambda a, b: 1 - less(a, b),
    "equal": lambda a, b: apply("equal", a, b),
    "not_equal": lambda a, b: 1 - apply("equal", a, b),
    "bitwise_and": operator.mul,
    "logical_and": operator.mul,
}
_ARRAY_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "where": FUNCTIONS["where"],
    "clip": lambda a, low, high: FUNCTIONS["min"](FUNCTIONS["max"](a, low), high),
    "zeros_like": lambda a: ZERO,
    "ones_like": lambda a: ONE,
}


def _node(value: Any) -> Node:
    if isinstance(value, _StandIn):
        return value.node
    if isinstance(value, Real):
        return const(float(value))
    raise TypeError("not a number or a stand-in")


class _StandIn(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> "_StandIn":
        (target,) = keywords.pop("out", (None,))
        if method != "__call__" or keywords:
            raise TypeError("not a plain call")
        result = _StandIn(_UFUNCS[ufunc.__name__](*map(_node, inputs)))
        # `y += term` changes an array in place, but only rebinds a number.
        if isinstance(target, _StandIn) and target.node.columns:
            target.node = result.node
            return target
        if target is not None and not isinstance(target, _StandIn):
            raise TypeError("writes to an array")
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> "_StandIn":
        return _StandIn(_ARRAY_FUNCTIONS[function.__name__](*map(_node, args), **keywords))

    def __bool__(self) -> bool:
        raise TypeError("a branch on a value cannot be recorded")

    def __array__(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError("a stand-in has no values")


def trace(
    function: Callable[..., Any], predictors: Sequence[str], names: Sequence[str]
) -> Node | None:
    """The function's expression, or None if it does anything that cannot be recorded."""
    columns = tuple(_StandIn(data(name)) for name in predictors)
    stand_ins = map(_StandIn, map(param, names))
    try:
        node = _node(function(columns[0] if len(columns) == 1 else columns, *stand_ins))
    except Exception:  # noqa: BLE001 - a true fault shows again when the function gets numbers
        return None
    return node if node.depth <= MAX_DEPTH and node.columns else None
