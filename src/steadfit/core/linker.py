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


def _loaded(kernel: KernelSource) -> int:
    name = kernel_cache.file_name(kernel)
    code = kernel_cache.read(name)
    if code is None:
        code = _compiled(kernel)
        kernel_cache.write(name, code)
    address = machine.load(code, kernel.name)
    if not address:
        raise KernelError(f"LLVM finds no {kernel.name} in {name}. Delete it from the cache.")
    return address


def link(kernel: KernelSource) -> int:
    """The kernel's address. Its callees are loaded first: an unresolved call would crash."""
    with _lock:
        if kernel.name not in _addresses:
            for callee in kernel.callees.values():
                link(callee)
            try:
                _addresses[kernel.name] = _loaded(kernel)
            except OSError as error:  # LLVM's library is blocked, or executable memory is
                raise KernelError(f"This system will not run compiled code: {error}") from error
        return _addresses[kernel.name]
