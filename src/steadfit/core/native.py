"""Kernels and the structs that they share with Python.

A kernel is a Python function of ints, floats, flat arrays and structs, with plain loops and no
allocation. Each is compiled alone and linked to the others by name, so that none is optimized
twice. In compiled code an array is a bare pointer: `a[k:]` moves it, and it has no length.
"""

import ctypes
import inspect
import struct
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from steadfit.core import linker
from steadfit.core.kernel_source import Floats as Floats
from steadfit.core.kernel_source import Ints as Ints
from steadfit.core.kernel_source import KernelSource, c_name
from steadfit.core.lazy import lazy

Mask = NDArray[np.bool_]
_Params = ParamSpec("_Params")
_Result = TypeVar("_Result")

_C_TYPES: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, type(None): None}
_DTYPES: dict[Any, Any] = {Floats: np.dtype(np.float64), Ints: np.dtype(np.int64)}

# By thread: what raises the exception that interrupted its kernel, once that kernel has returned.
interrupted: dict[int, Callable[[], NoReturn]] = {}


def raise_if_interrupted() -> None:
    if raise_cause := interrupted.pop(threading.get_ident(), None):
        raise_cause()


def float_bits(value: float) -> int:
    """The bits of a double as an integer; free in compiled code."""
    return int(struct.unpack("q", struct.pack("d", value))[0])


def bits_float(bits: int) -> float:
    """The double with these bits; free in compiled code."""
    return float(struct.unpack("d", struct.pack("Q", int(bits) & (2**64 - 1)))[0])


def call_at(address: int, value: float) -> float:
    """The C function of one double that lies at this address."""
    return float(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(value))


def floats(size: int) -> Floats:
    return np.zeros(size)


def ints(size: int) -> Ints:
    return np.zeros(size, np.int64)


def _array_address(array: Any, dtype: np.dtype[Any]) -> int:
    if array.dtype == dtype:
        try:  # five times as fast as NumPy's own way, but not for an empty or read-only array
            return ctypes.addressof(ctypes.c_char.from_buffer(array))
        except (TypeError, ValueError):
            if array.flags.c_contiguous:
                return int(array.ctypes.data)
    raise TypeError(f"a kernel needs a contiguous array of {dtype}")


def address_of(array: Floats) -> int:
    return _array_address(array, _DTYPES[Floats])


def _address(value: Any) -> int:
    if isinstance(value, Struct):
        return ctypes.addressof(value)
    if isinstance(value, Kernel):
        return value.address
    return ctypes.cast(value, ctypes.c_void_p).value or 0


def _argument_type(kind: Any) -> Any:
    if kind in _C_TYPES:
        return _C_TYPES[kind]
    return ctypes.c_void_p if kind in _DTYPES else ctypes.POINTER(kind)


class _StructType(type(ctypes.Structure)):  # type: ignore[misc]
    def __init__(cls, name: str, bases: tuple[type, ...], namespace: dict[str, Any]) -> None:
        super().__init__(name, bases, namespace)
        cls.fields = inspect.get_annotations(cls)
        cls.pointers = {
            k: (c_name(k, v), _DTYPES.get(v)) for k, v in cls.fields.items() if v not in _C_TYPES
        }
        if cls.fields:
            cls._fields_ = [
                (c_name(k, v), _C_TYPES.get(v, ctypes.c_void_p)) for k, v in cls.fields.items()
            ]


if TYPE_CHECKING:

    class _Memory(ctypes.Structure):
        fields: ClassVar[dict[str, Any]]
        pointers: ClassVar[dict[str, tuple[str, Any]]]  # the name in C, and an array's type

else:
    _Memory = _StructType("_Memory", (ctypes.Structure,), {})


class Struct(_Memory):
    """Annotated fields, laid out as in C, that kernels and Python read and write in place.

    Only numbers may be assigned later. Arrays and other structs are given once, here.
    """

    def __init__(self, **values: Any) -> None:
        pointers = self.pointers
        for name, value in values.items():
            setattr(self, name, value)
            if name in pointers:
                own, dtype = pointers[name]
                address = _address(value) if dtype is None else _array_address(value, dtype)
                setattr(self, own, address)
            elif name not in self.fields:
                raise KeyError(name)


class Kernel(KernelSource):
    """A function that is compiled, or loaded from the cache, when it is first needed."""

    @lazy
    def address(self) -> int:
        return linker.link(self)

    @lazy
    def _entry(self) -> Callable[..., Any]:
        *arguments, result = map(_argument_type, self.signature)
        return cast("Callable[..., Any]", ctypes.CFUNCTYPE(result, *arguments)(self.address))

    @lazy
    def _arrays(self) -> list[tuple[int, np.dtype[Any]]]:
        return [(i, _DTYPES[kind]) for i, kind in enumerate(self.signature) if kind in _DTYPES]

    def __call__(self, *arguments: Any) -> Any:
        passed = list(arguments)
        for i, dtype in self._arrays:
            passed[i] = _array_address(passed[i], dtype)
        result = self._entry(*passed)
        if interrupted:
            raise_if_interrupted()
        return result


def kernel(function: Callable[_Params, _Result]) -> Callable[_Params, _Result]:
    """For control flow and short loops, where vectorizing costs compile time and gains nothing."""
    return cast("Callable[_Params, _Result]", Kernel(function, False))


def vector_kernel(function: Callable[_Params, _Result]) -> Callable[_Params, _Result]:
    """For loops over the points: vector instructions and fused multiply-adds."""
    return cast("Callable[_Params, _Result]", Kernel(function, True, "contract"))


def summing_kernel(function: Callable[_Params, _Result]) -> Callable[_Params, _Result]:
    """As `vector_kernel`, with leave to reorder sums, without which they do not vectorize."""
    return cast("Callable[_Params, _Result]", Kernel(function, True, "contract", "reassoc"))
