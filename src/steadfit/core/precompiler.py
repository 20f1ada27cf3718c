"""Other processes that fill the kernel cache, while the one that needs the kernels compiles too.

Nobody waits for them, so one that is slow or cannot start changes nothing but the time.
"""

import atexit
import multiprocessing
import os
import pkgutil
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from steadfit.core import kernel_cache
from steadfit.core.threads import core_count

_MOST_WORKERS = 3
_FEWEST_KERNELS = 8  # fewer are compiled before a worker has imported Numba
_IDLE_SECONDS = 5

_workers: list["subprocess.Popen[bytes]"] = []


@atexit.register
def _dismiss() -> None:
    while _workers:
        with suppress(OSError), _workers.pop() as worker:
            worker.kill()


def share(names: Sequence[str]) -> None:
    """The caller compiles these kernels in order, so the workers begin at the end."""
    # A pool's processes already fill the cores, and a program that embeds Python cannot start one.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if multiprocessing.parent_process() or not is_python:
        return
    if any(worker.poll() is not None for worker in _workers):
        _dismiss()
    wanted = min(core_count() - 1, _MOST_WORKERS) if len(names) >= _FEWEST_KERNELS else 0
    with suppress(OSError):
        while len(_workers) < wanted:
            worker = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
            )
            _workers.append(worker)
        for place, worker in enumerate(_workers):
            assert worker.stdin is not None
            worker.stdin.write(" ".join([*names[::-1][place :: len(_workers)], "\n"]).encode())


def _serve() -> None:
    """Compiles the kernels that each line of standard input names, until none comes."""
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=lambda: list(map(lines.put, sys.stdin)), daemon=True).start()
    from steadfit.core.compiler import compile_kernel

    try:
        while True:
            for kernel in map(pkgutil.resolve_name, lines.get(timeout=_IDLE_SECONDS).split()):
                if kernel_cache.read(name := kernel_cache.file_name(kernel)) is None:
                    kernel_cache.write(name, compile_kernel(kernel))
    finally:
        os._exit(0)  # the reader holds a lock that an orderly exit would need


if __name__ == "__main__":
    _serve()
