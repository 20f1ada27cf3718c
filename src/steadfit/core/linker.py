"""Loads compiled kernels from the cache into this process, and fills the cache when it must.

Loading needs LLVM alone, so a warm start does not import Numba.
"""

import functools
import hashlib
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from steadfit.core.files import replacing

if TYPE_CHECKING:
    from steadfit.core.native import Kernel

COMPILING = "Compiling steadfit's kernels for this machine. This happens once."

_log = logging.getLogger("steadfit")
_lock = threading.RLock()
_addresses: dict[str, int] = {}
_DIGEST_SIZE = hashlib.sha256().digest_size


def _llvm() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm


@functools.cache
def _processor() -> tuple[str, str]:
    llvm = _llvm()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def _new_target_machine() -> Any:
    llvm = _llvm()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    name, features = _processor()
    # LLVM's JIT linker accepts only these relocation models on these processors.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(
        name, features, opt=2, reloc=relocation, codemodel="jitdefault", jit=True
    )


target_machine = functools.cache(_new_target_machine)


@functools.cache
def _engine() -> Any:
    llvm = _llvm()
    empty = llvm.parse_assembly("")
    empty.triple = llvm.get_process_triple()
    return llvm.create_mcjit_compiler(empty, _new_target_machine())


def _cache_candidates() -> Iterator[Path]:
    if chosen := os.environ.get("STEADFIT_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "steadfit-kernels"
    yield Path(__file__).parents[1] / "__pycache__" / "kernels"
    if base := os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME"):
        yield Path(base) / "steadfit"
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "steadfit"


@functools.cache
def _private_folder() -> "tempfile.TemporaryDirectory[str]":
    # Never a fixed name in the shared temporary folder, where another user could plant code.
    return tempfile.TemporaryDirectory(prefix="steadfit-")


@functools.cache
def cache_folder() -> Path:
    """The first folder that can be written to."""
    for folder in _cache_candidates():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return Path(_private_folder().name)


def globals_used(kernel: "Kernel") -> dict[str, Any]:
    namespace = kernel.function.__globals__
    return {
        name: namespace[name] for name in kernel.function.__code__.co_names if name in namespace
    }


def _callees(kernel: "Kernel") -> list["Kernel"]:
    return [value for value in globals_used(kernel).values() if isinstance(value, type(kernel))]


@functools.cache
def _describe(kind: Any) -> str:
    """A type with the layout of every struct that it leads to."""
    fields = getattr(kind, "fields", None) if isinstance(kind, type) else None
    return str(kind) if fields is None else str({k: _describe(v) for k, v in fields.items()})


@functools.cache
def _toolchain() -> str:
    import llvmlite

    compiler = Path(__file__).with_name("compiler.py").read_bytes()
    return str((sys.version, sys.platform, llvmlite.__version__, _processor(), compiler))


def _cache_file(kernel: "Kernel") -> Path:
    """Named for all that the machine code depends on, so that it can never be stale."""
    code = kernel.function.__code__
    facts: list[Any] = [_toolchain(), code.co_code, code.co_consts, code.co_names]
    facts += [kernel.is_vectorized, kernel.fast_math, *map(_describe, kernel.signature)]
    facts += [value for value in globals_used(kernel).values() if isinstance(value, int | float)]
    facts += [(callee.name, str(callee.signature)) for callee in _callees(kernel)]
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:20]
    return cache_folder() / f"{kernel.function.__name__}-{digest}.o"


def _cached(path: Path) -> bytes | None:
    """The stored object code, unless it is missing or damaged: loading that would crash."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
            return stored[_DIGEST_SIZE:]
    return None


@functools.cache
def _announce() -> None:
    _log.warning(COMPILING)


def _object_code(kernel: "Kernel") -> bytes:
    path = _cache_file(kernel)
    code = _cached(path)
    if code is None:
        _announce()
        from steadfit.core.compiler import compile_kernel

        code = compile_kernel(kernel)
        with suppress(OSError), replacing(path) as partial:
            partial.write_bytes(hashlib.sha256(code).digest() + code)
    return code


def link(kernel: "Kernel") -> int:
    """The kernel's address. Its callees are loaded first: an unresolved call would crash."""
    with _lock:
        if kernel.name not in _addresses:
            for callee in _callees(kernel):
                link(callee)
            engine = _engine()
            engine.add_object_file(_llvm().ObjectFileRef.from_data(_object_code(kernel)))
            engine.finalize_object()
            _addresses[kernel.name] = engine.get_function_address(kernel.name)
        return _addresses[kernel.name]
