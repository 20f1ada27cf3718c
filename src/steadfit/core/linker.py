"""Loads kernels into this process, and compiles those that the cache lacks.

Loading needs LLVM alone, so a warm start does not import Numba.
"""

import functools
import logging
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any, cast

from steadfit.core import kernel_cache, machine
from steadfit.core.kernel_source import KernelSource

COMPILING = (
    "Compiling for this machine. The code is kept, so only the first use of a feature waits."
)
_NEWEST_TESTED_NUMBA = "0.68"

_log = logging.getLogger("steadfit")
_lock = threading.RLock()
_addresses: dict[str, int] = {}
_expected: dict[KernelSource, None] = {}
_planned: dict[str, str] = {}  # by name, the files of those that the cache lacked


class KernelError(RuntimeError):
    """The installation or the system is at fault, and not the user's input."""


@functools.cache
def _announce() -> None:
    _log.warning(COMPILING)


def _compiled(kernel: KernelSource) -> bytes:
    try:
        from steadfit.core.compiler import compile_kernel

        return compile_kernel(kernel)
    except Exception as error:
        raise KernelError(
            f"Cannot compile {kernel.name}: {error}\nsteadfit relies on Numba's internals. For "
            f'a version that is known to work: pip install "numba=={_NEWEST_TESTED_NUMBA}.*"'
        ) from error


def _unlinked(kernel: KernelSource, found: dict[str, KernelSource]) -> dict[str, KernelSource]:
    """The kernel and all that it calls, callees first: an unresolved call would crash."""
    if kernel.name not in _addresses and kernel.name not in found:
        for callee in kernel.callees.values():
            _unlinked(callee, found)
        found[kernel.name] = kernel
    return found


def expect(*kernels: Callable[..., Any]) -> None:
    """These will soon be called, in this order. If any must be compiled, other cores can begin."""
    _expected.update(dict.fromkeys(cast("Iterable[KernelSource]", kernels)))


def _plan(needed: list[KernelSource]) -> None:
    """Shares what the cache lacks of these and of the expected ones."""
    found = {kernel.name: kernel for kernel in needed}
    for kernel in _expected:
        _unlinked(kernel, found)
    new = {name: kernel_cache.file_name(own) for name, own in found.items() if name not in _planned}
    if lacking := {name: file for name, file in new.items() if not kernel_cache.read(file)}:
        from steadfit.core.precompiler import share

        _planned.update(lacking)
        share(list(lacking)[1:])


def _progress() -> str:
    """Other processes' work counts too. The total grows when the data call for more."""
    stored = kernel_cache.stored()
    done = sum(name in _addresses or file in stored for name, file in _planned.items())
    return f"  {done} of about {len(_planned)} routines"


def _show(text: Callable[[], str]) -> None:
    """In place of the last, on a terminal."""
    if sys.stderr and sys.stderr.isatty() and _log.isEnabledFor(logging.WARNING):
        print(f"\r{text():<32}\r", end="", file=sys.stderr, flush=True)


def _load(kernels: list[KernelSource]) -> None:
    for place, kernel in enumerate(kernels):
        name = kernel_cache.file_name(kernel)
        if (code := kernel_cache.read(name)) is None:
            if kernel.name not in _planned:
                _plan(kernels[place:])
            _announce()
            _show(_progress)
            try:
                code = _compiled(kernel)
            finally:
                _show(str)
            kernel_cache.write(name, code)
        if not (address := machine.load(code, kernel.name)):
            raise KernelError(f"LLVM finds no {kernel.name} in {name}. Delete it from the cache.")
        _addresses[kernel.name] = address


def link(kernel: KernelSource) -> int:
    """The kernel's address."""
    with _lock:
        try:
            _load(list(_unlinked(kernel, {}).values()))
        except OSError as error:  # LLVM's library is blocked, or executable memory is
            raise KernelError(f"This system will not run compiled code: {error}") from error
        return _addresses[kernel.name]
