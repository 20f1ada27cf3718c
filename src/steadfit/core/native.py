"""Kernels and the structs that they share with Python.

A kernel is a Python function of ints, floats, flat arrays and structs, with plain loops and no
allocation. Each is compiled alone and linked to the others by name, so that none is optimized
twice. In compiled code an array is a bare pointer: `a[k:]` moves it, and it has no length.
"""

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, ClassVar, ParamSpec, TypeAlias, TypeVar, cast, get_type_hints

import numpy as np
from numpy.typing import NDArray

from steadfit.core import linker

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

_Params = ParamSpec("_Params")
_Result = TypeVar("_Result")

_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, type(None): None}
_DTYPES: dict[Any, Any] = {Floats: np.dtype(np.float64), Ints: np.dtype(np.int64)}


def float_bits(value: float) -> int:
    """The bits of a double as an integer; free in compiled code."""
    return int(struct.unpack("q", struct.pack("d", value))[0])


def bits_float(bits: int) -> float:
    """The double with these bits; free in compiled code."""
    return float(struct.unpack("d", struct.pack("Q", int(bits) & (2**64 - 1)))[0])


def floats(size: int) -> Floats:
    return np.zeros(size)


def ints(size: int) -> Ints:
    return np.zeros(size, np.int64)


def _address(value: Any, kind: Any) -> int:
    if kind in _DTYPES:
        if value.dtype != _DTYPES[kind] or not value.flags.c_contiguous:
            raise TypeError(f"a kernel needs a contiguous {_DTYPES[kind]} array")
        return int(value.ctypes.data)
    if isinstance(value, Struct | Kernel):
        return value.address
    return ctypes.cast(value, ctypes.c_void_p).value or 0


class Struct:
    """Annotated fields, laid out as in C, that kernels read and write in place.

    Kernels may assign numbers only: Python keeps the arrays alive and must know which they are.
    """

    fields: ClassVar[dict[str, Any]] = {}
    _layout: ClassVar[type[ctypes.Structure]]
    address: int

    def __init_subclass__(cls) -> None:
        inherited = get_type_hints(Struct)
        cls.fields = {k: v for k, v in get_type_hints(cls).items() if k not in inherited}
        layout = [(k, _C_TYPES.get(v, ctypes.c_void_p)) for k, v in cls.fields.items()]
        cls._layout = type(cls.__name__, (ctypes.Structure,), {"_fields_": layout})
        for name, kind in cls.fields.items():
            if kind in _C_TYPES:
                setattr(cls, name, property(lambda self, n=name: getattr(self._memory, n)))  # type: ignore[misc]

    def __init__(self, **values: Any) -> None:
        memory = self._layout()
        self.__dict__.update(_memory=memory, address=ctypes.addressof(memory))
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        kind = self.fields[name]
        if kind is not int and kind is not float:
            self.__dict__[name] = value
            value = _address(value, kind)
        setattr(self.__dict__["_memory"], name, value)


class Kernel:
    """A function that is compiled, or loaded from the cache, when it is first needed."""

    def __init__(self, function: Callable[..., Any], is_vectorized: bool, *fast_math: str) -> None:
        self.function = function
        self.is_vectorized = is_vectorized
        self.fast_math = fast_math
        self.name = f"{function.__module__}.{function.__name__}"
        self.__doc__ = function.__doc__

    @functools.cached_property
    def signature(self) -> tuple[Any, ...]:
        """The types of the arguments, then of the result."""
        return tuple(get_type_hints(self.function).values())

    @functools.cached_property
    def address(self) -> int:
        return linker.link(self)

    @functools.cached_property
    def _entry(self) -> Callable[..., Any]:
        *arguments, result = (_C_TYPES.get(kind, ctypes.c_void_p) for kind in self.signature)
        return cast("Callable[..., Any]", ctypes.CFUNCTYPE(result, *arguments)(self.address))

    def __call__(self, *arguments: Any) -> Any:
        return self._entry(
            *[
                value if kind is int or kind is float else _address(value, kind)
                for value, kind in zip(arguments, self.signature[:-1], strict=True)
            ]
        )


def kernel(function: Callable[_Params, _Result]) -> Callable[_Params, _Result]:
    """For control flow and short loops, where vectorizing costs compile time and gains nothing."""
    return cast("Callable[_Params, _Result]", Kernel(function, False))


def vector_kernel(function: Callable[_Params, _Result]) -> Callable[_Params, _Result]:
    """For loops over the points: vector instructions and fused multiply-adds."""
    return cast("Callable[_Params, _Result]", Kernel(function, True, "contract"))


def summing_kernel(function: Callable[_Params, _Result]) -> Callable[_Params, _Result]:
    """As `vector_kernel`, with leave to reorder sums, without which they do not vectorize."""
    return cast("Callable[_Params, _Result]", Kernel(function, True, "contract", "reassoc"))
