"""Turns a Python function into an expression, by calling it on stand-ins that record."""

import dis
import math
import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from numbers import Complex
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from steadfit.formula.complex_parts import UNIT, J, parts_of
from steadfit.formula.functions import CALLS, function_named
from steadfit.formula.graph import COMPARISONS, FUNCTIONS, ONE, ZERO, Node, const, data, exp, param
from steadfit.formula.parser import MAX_DEPTH

_UFUNCS: dict[str, Callable[..., Node]] = {
    **{f"{kind}{n}": partial(CALLS[f"bessel{kind}"], const(n)) for kind in "jyik" for n in (0, 1)},
    "exp1": lambda a: -CALLS["expi"](-a),
    "_lambertw": lambda a, branch, tolerance: CALLS["lambertw" if branch is ZERO else ""](a),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: exp(a * math.log(2)),
    "less": COMPARISONS["<"],
    "greater": COMPARISONS[">"],
    "less_equal": COMPARISONS["<="],
    "greater_equal": COMPARISONS[">="],
    "equal": COMPARISONS["=="],
    "not_equal": COMPARISONS["!="],
    "bitwise_and": operator.mul,
    "logical_and": operator.mul,
}
_ARRAY_FUNCTIONS: dict[str, Callable[..., Node]] = {
    "where": FUNCTIONS["where"],
    "clip": lambda a, low, high: FUNCTIONS["min"](FUNCTIONS["max"](a, low), high),
    "sinc": CALLS["sinc"],
    **{name: CALLS[name] for name in ("real", "imag", "angle")},
    "zeros_like": lambda a: ZERO,
    "ones_like": lambda a: ONE,
}
_CONVERSIONS: dict[str, Callable[..., Node]] = dict.fromkeys(
    ("asarray", "array", "atleast_1d"), lambda a: a
)
_MATH: dict[str, Callable[..., Node]] = {**CALLS, "pow": operator.pow, "fabs": abs}


def _node(value: Any) -> Node:
    if isinstance(value, _StandIn):
        return value.node
    if isinstance(value, Complex) or (isinstance(value, np.ndarray) and not value.ndim):
        number = complex(value)
        return number.real + number.imag * J
    raise TypeError("not a number or a stand-in")


class _StandIn(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> "_StandIn":
        (target,) = keywords.pop("out", (None,))
        if method != "__call__" or keywords:
            raise TypeError("not a plain call")
        operation = _UFUNCS.get(ufunc.__name__) or CALLS[function_named(ufunc.__name__) or ""]
        result = _StandIn(operation(*map(_node, inputs)))
        # `y += term` changes an array in place, but only rebinds a number.
        if isinstance(target, _StandIn) and target.node.columns:
            target.node = result.node
            return target
        if target is not None and not isinstance(target, _StandIn):
            raise TypeError("writes to an array")
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, keywords: Any) -> "_StandIn":
        return _StandIn(_ARRAY_FUNCTIONS[function.__name__](*map(_node, args), **keywords))

    @property
    def real(self) -> "_StandIn":
        return _StandIn(parts_of(self.node).real)

    @property
    def imag(self) -> "_StandIn":
        return _StandIn(parts_of(self.node).imag)

    def __bool__(self) -> bool:
        raise TypeError("a branch on a value cannot be recorded")

    def __array__(self, *args: Any, **keywords: Any) -> Any:
        raise TypeError("a stand-in has no values")


class _Recording:
    """NumPy or math, with the functions that insist on real numbers made to take stand-ins."""

    def __init__(self, module: ModuleType) -> None:
        self.module = module

    def __getattr__(self, name: str) -> Any:
        original = getattr(self.module, name)
        operation = _CONVERSIONS.get(name) if self.module is np else _MATH.get(name)
        if operation is None:
            return original

        def call(*arguments: Any, **keywords: Any) -> Any:
            if not any(isinstance(argument, _StandIn) for argument in arguments):
                return original(*arguments, **keywords)
            # A conversion's further arguments name a type.
            operands = arguments[:1] if self.module is np else arguments
            return _StandIn(operation(*map(_node, operands)))

        return call


def _with_recording_modules(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy of a plain function in which np.asarray(x) and math.exp(k) can be recorded too."""
    if not isinstance(function, FunctionType):
        return function
    names = {
        name: _Recording(value) if value is np or value is math else value
        for name, value in function.__globals__.items()
    }
    twin = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def trace(
    function: Callable[..., Any], predictors: Sequence[str], names: Sequence[str]
) -> Node | None:
    """The function's expression, or None if it does anything that cannot be recorded."""
    for prepare in (lambda plain: plain, _with_recording_modules):
        columns = tuple(_StandIn(data(name)) for name in predictors)
        x = columns[0] if len(columns) == 1 else columns
        stand_ins = map(_StandIn, map(param, names))
        # A true fault shows again when the function is called with numbers.
        with suppress(Exception):
            node = _node(prepare(function)(x, *stand_ins))
            node = parts_of(node).real if parts_of(node).imag is ZERO else node
            return node if node.depth <= MAX_DEPTH and node.columns - {UNIT} else None
    return None


def is_self_contained(function: Callable[..., Any]) -> bool:
    """Whether a function reads nothing but its arguments, NumPy and math, and so cannot change."""
    if not isinstance(function, FunctionType) or function.__closure__ or function.__kwdefaults__:
        return False
    code, names = function.__code__, function.__globals__
    if any(isinstance(constant, CodeType) for constant in code.co_consts):
        return False
    read = (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    return "random" not in code.co_names and all(
        names.get(name) is np or names.get(name) is math or isinstance(names.get(name), np.ufunc)
        for name in read
    )
