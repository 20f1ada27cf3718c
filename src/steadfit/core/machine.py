"""This computer as LLVM sees it: how code is made for it, and where that code is loaded.

The settings are those of Numba's own JIT, which is tested on every system that it supports.
"""

import ctypes
import functools
import sys
from typing import Any

# What kernels call in C's library, and in the last two rows what LLVM may call for them.
_C_FUNCTIONS = (
    *("exp", "expm1", "log", "log1p", "pow", "sin", "cos", "tanh"),
    *("log10", "atanh", "erfc", "hypot"),
    *("exp2", "ldexp", "sqrt", "floor", "ceil", "trunc", "fmod"),
    *("memcpy", "memmove", "memset"),
)


def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@functools.cache
def processor() -> tuple[str, str, str]:
    """LLVM's triple, the processor's name, and its features where the system tells them."""
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _new_target_machine() -> Any:
    triple, name, features = processor()
    target = _llvm().Target.from_triple(triple)
    # LLVM's JIT linker accepts only these relocation models on these processors.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    # With "jitdefault", calls reach any address, and on Windows llvmlite makes ELF objects.
    return target.create_target_machine(
        name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


target_machine = functools.cache(_new_target_machine)


@functools.cache
def c_address(name: str) -> int:
    """Of a function in the C library that Python itself uses."""
    runtime = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    return ctypes.cast(runtime[name], ctypes.c_void_p).value or 0


def _bind_windows_runtime() -> None:
    """Several DLLs export `exp` and its kin, and LLVM would take whichever was loaded last.

    So without this, the last digits could depend on what else a program imports.
    """
    for name in _C_FUNCTIONS:
        _llvm().add_symbol(name, c_address(name))


@functools.cache
def _engine() -> Any:
    llvm = _llvm()
    llvm.check_jit_execution()
    if sys.platform == "win32":
        _bind_windows_runtime()
    empty = llvm.parse_assembly("")
    empty.triple = processor()[0]
    return llvm.create_mcjit_compiler(empty, _new_target_machine())  # which then owns it


def load(code: bytes, name: str) -> int:
    """The address of a function in this object code, or 0. LLVM adds macOS's leading underscore."""
    engine = _engine()
    engine.add_object_file(_llvm().ObjectFileRef.from_data(code))
    engine.finalize_object()
    return int(engine.get_function_address(name))
