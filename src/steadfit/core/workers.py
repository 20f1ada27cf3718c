"""Who shares the work of a fit that couples its curves: nobody, threads, or a cluster.

The work comes as pieces that keep no state which matters, so the answer is the same whoever does
them, and a piece that is lost can be done again.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from steadfit.core.threads import core_count, in_threads

Piece = Callable[[], Any]


class Workers(NamedTuple):
    size: int
    least_seconds: float  # work that takes less is quicker done on the spot
    run: Callable[[Sequence[Piece]], list[Any]]  # gives the results in order

    def parts(self, count: int) -> list[slice]:
        size = min(self.size, count)
        return [slice(count * k // size, count * (k + 1) // size) for k in range(size)]


def threads(count: int | None) -> Workers:
    size = count or core_count()
    return Workers(size, 0.003, lambda pieces: list(in_threads(lambda do: do(), pieces, size)))


ALONE = threads(1)
_current = ContextVar("workers", default=ALONE)  # so a piece does not spread its own work again


def current() -> Workers:
    return _current.get()


@contextmanager
def working_with(workers: Workers) -> Iterator[None]:
    token = _current.set(workers)
    try:
        yield
    finally:
        _current.reset(token)
