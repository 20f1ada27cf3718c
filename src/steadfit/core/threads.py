"""Work in chunks on all cores. Kernels release the interpreter's lock, so threads are enough."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

_Chunk = TypeVar("_Chunk")
_Params = ParamSpec("_Params")
_Result = TypeVar("_Result")

_stops: ContextVar[tuple[threading.Event, ...]] = ContextVar("stops", default=())

# Passes on some outcomes, whose count it is told, and shows how far they have come.
Progress = Callable[[Iterable[Any], int], Iterable[Any]]


def unwatched(outcomes: Iterable[Any], count: int) -> Iterable[Any]:
    return outcomes


def core_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def uninterrupted(work: Callable[_Params, _Result]) -> Callable[_Params, _Result]:
    """Ctrl-C takes effect once the work is done, since it reaches only the main thread."""

    @functools.wraps(work)
    def aside(*arguments: _Params.args, **keywords: _Params.kwargs) -> _Result:
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(work, *arguments, **keywords).result()

    return aside


def check_cancelled() -> None:
    """Raises CancelledError in a worker whose result nobody waits for any longer."""
    for stop in _stops.get():
        if stop.is_set():
            raise CancelledError


def cancellable(stop: threading.Event, work: Callable[..., _Result]) -> Callable[..., _Result]:
    """The work, for any thread, ended by `stop` or by whatever would end the caller."""
    stops = (*_stops.get(), stop)

    def run(*arguments: Any) -> _Result:
        token = _stops.set(stops)
        try:
            return work(*arguments)
        finally:
            _stops.reset(token)

    return run


def in_threads(
    work: Callable[[_Chunk], _Result],
    chunks: Iterable[_Chunk],
    threads: int | None,
) -> Generator[_Result]:
    """The results in the order of the chunks.

    An interrupt drops the chunks not yet begun, and cancels those that have.
    """
    chunks, threads = list(chunks), threads or core_count()
    if threads == 1 or len(chunks) == 1:
        yield from map(work, chunks)
        return
    pool, stop = ThreadPoolExecutor(threads), threading.Event()
    work = cancellable(stop, work)
    try:
        futures = deque(pool.submit(work, chunk) for chunk in chunks)
        while futures:
            if wait([futures[0]], 0.2).done:  # on Windows, Ctrl-C does not end a wait
                yield futures.popleft().result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
