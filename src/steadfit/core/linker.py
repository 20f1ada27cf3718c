"""Loads kernels into this process, and compiles those that the cache lacks.

Loading needs LLVM alone, so a warm start does not import Numba.
"""

import functools
import logging
import threading

from steadfit.core import kernel_cache, machine
from steadfit.core.kernel_source import KernelSource

COMPILING = "Compiling steadfit's kernels for this machine. This happens once."
_NEWEST_TESTED_NUMBA = "0.68"

_log = logging.getLogger("steadfit")
_lock = threading.RLock()
_addresses: dict[str, int] = {}


class KernelError(RuntimeError):
    """The installation or the system is at fault, and not the user's input."""


@functools.cache
def _announce() -> None:
    _log.warning(COMPILING)


def _compiled(kernel: KernelSource) -> bytes:
    _announce()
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


def _load(kernels: list[KernelSource]) -> None:
    is_shared = False
    for place, kernel in enumerate(kernels):
        name = kernel_cache.file_name(kernel)
        if (code := kernel_cache.read(name)) is None:
            if not is_shared:
                from steadfit.core.precompiler import share

                share([later.name for later in kernels[place + 1 :]])
                is_shared = True
            code = _compiled(kernel)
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
