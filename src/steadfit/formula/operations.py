"""The operations of the expression graph, in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _chain(a: Any, b: Any) -> Any:
    """A product in a derivative. Zero times infinity is zero: the curve has levelled off there."""
    product = np.multiply(a, b)
    return np.where(np.isnan(product), 0.0, product)


def _special(name: str) -> Callable[[Any], Any]:
    def function(a: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(a)

    return function


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "chain": _chain,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "atan": np.arctan,
    "tanh": np.tanh,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "less": lambda a, b: np.less(a, b) * 1.0,
    "equal": lambda a, b: np.equal(a, b) * 1.0,
    "where": lambda condition, a, b: np.where(np.not_equal(condition, 0), a, b),
}
