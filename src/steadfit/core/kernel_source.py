"""A kernel as the compiler and the cache see it, before it has any machine code."""

from collections.abc import Callable
from typing import Any, TypeAlias, get_type_hints

import numpy as np
from numpy.typing import NDArray

from steadfit.core.lazy import lazy

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]


def fields_of(kind: Any) -> dict[str, Any] | None:
    """The types of a struct's fields by name, or None for a type that is no struct."""
    return getattr(kind, "fields", None) if isinstance(kind, type) else None


def c_name(name: str, kind: Any) -> str:
    """A pointer goes by another name in C, so that its own can hold what it points to."""
    return name if kind in (int, float) else f"{name}_address"


class KernelSource:
    def __init__(self, function: Callable[..., Any], is_vectorized: bool, *fast_math: str) -> None:
        self.function = function
        self.is_vectorized = is_vectorized
        self.fast_math = fast_math
        self.name = f"{function.__module__}.{function.__name__}"
        self.__doc__ = function.__doc__

    @lazy
    def signature(self) -> tuple[Any, ...]:
        """The types of the arguments, then of the result."""
        return tuple(get_type_hints(self.function).values())

    @property
    def globals_used(self) -> dict[str, Any]:
        known = self.function.__globals__
        return {name: known[name] for name in self.function.__code__.co_names if name in known}

    @property
    def callees(self) -> dict[str, "KernelSource"]:
        used = self.globals_used.items()
        return {name: value for name, value in used if isinstance(value, KernelSource)}
