"""Compiled kernels on disk, each named for all that its machine code depends on."""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from steadfit.core import machine
from steadfit.core.files import replacing, try_writing
from steadfit.core.kernel_source import KernelSource, fields_of

_DIGEST_SIZE = hashlib.sha256().digest_size
_COMPILER = ("compiler", "lowering", "instructions", "machine")
_LONGEST_NAME = 64  # of a file here. Windows may limit a whole path to 260 characters.


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("STEADFIT_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen).absolute() / "steadfit-kernels"
    yield Path(__file__).parents[1] / "__pycache__" / "kernels"
    if base := os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME"):
        yield Path(base) / "steadfit"
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "steadfit"


@functools.cache
def _folders() -> list[Path]:
    """Those that are read: up to the first that can be written to, which takes new kernels.

    The shared temporary folder is never among them, since another user could plant code there.
    """
    folders = []
    for folder in _candidates():
        folders.append(folder)
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            try_writing(folder / ("k" * _LONGEST_NAME))
            break
    return folders


@functools.cache
def _describe(kind: Any) -> str:
    """A type with the layout of every struct that it leads to."""
    fields = fields_of(kind)
    return str(kind) if fields is None else str({k: _describe(v) for k, v in fields.items()})


@functools.cache
def _toolchain() -> str:
    import llvmlite

    ours = [Path(__file__).with_name(f"{name}.py").read_bytes() for name in _COMPILER]
    return str((sys.version, llvmlite.__version__, machine.processor(), ours))


def file_name(kernel: KernelSource) -> str:
    code = kernel.function.__code__
    used = kernel.globals_used.values()
    constants = [value for value in used if isinstance(value, int | float | tuple)]
    facts = [
        (_toolchain(), kernel.name, kernel.is_vectorized, kernel.fast_math),
        (code.co_code, code.co_consts, code.co_names, constants),
        [_describe(kind) for kind in kernel.signature],
        [(callee.name, str(callee.signature)) for callee in kernel.callees.values()],
    ]
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()[:20]
    return f"{kernel.function.__name__[:28]}-{digest}.o"


def read(name: str) -> bytes | None:
    """The stored object code, unless it is missing or damaged: loading that would crash."""
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
                return stored[_DIGEST_SIZE:]
    return None


def stored() -> set[str]:
    """The names in the folder that takes new kernels."""
    with suppress(OSError):
        return {path.name for path in _folders()[-1].iterdir()}
    return set()


def write(name: str, code: bytes) -> None:
    """A full or read-only disk, or a process that holds the file, only costs the next run time."""
    with suppress(OSError), replacing(_folders()[-1] / name) as partial:
        partial.write_bytes(hashlib.sha256(code).digest() + code)
