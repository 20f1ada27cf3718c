"""Lets Ctrl-C, or the cancelling of a worker, end a kernel.

Python handles a signal only while it runs bytecode, so a long kernel calls into it now and then.
"""

import ctypes
import threading
import time
from collections.abc import Callable, Iterator
from typing import NoReturn

from steadfit.core.native import Struct, interrupted, kernel
from steadfit.core.threads import check_cancelled

_SECONDS_BETWEEN_POLLS = 0.025
_MOST_WORK = 2**27
_POLL = ctypes.CFUNCTYPE(ctypes.c_int64)


class Watch(Struct):
    """For one thread at a time. A kernel returns early once `is_interrupted`, and then raises."""

    poll: Callable[[], int]
    work_left: int
    is_set: int

    def __init__(self, first_work: int) -> None:
        self.first_work = first_work
        self._reset()

    def _reset(self) -> None:
        polls = self._polls(self.first_work)
        super().__init__(work_left=next(polls), poll=_POLL(polls.__next__), is_set=0)

    def _polls(self, work: int) -> Iterator[int]:
        """The work to do before the next poll.

        A function would meet a signal's exception on entry, before its `try`, and ctypes would
        swallow it. A generator resumes inside its `try`.
        """
        try:
            while True:
                started = time.perf_counter()
                yield work
                check_cancelled()
                pace = _SECONDS_BETWEEN_POLLS / (time.perf_counter() - started + 1e-9)
                work = min(int(work * min(pace, 8.0)) + 1, _MOST_WORK)
        except GeneratorExit:
            return
        except BaseException as error:  # noqa: BLE001 - the kernel's call raises it
            self.interrupt(error)
        yield 0

    def interrupt(self, error: BaseException) -> None:
        """From Python code that a running kernel has called."""

        def raise_cause() -> NoReturn:
            self._reset()
            raise error

        interrupted[threading.get_ident()] = raise_cause
        self.is_set = 1


@kernel
def is_interrupted(watch: Watch, work: int) -> int:
    """`work` is about to be done, in any unit that goes with the time that it takes."""
    watch.work_left -= work
    if watch.work_left < 0 and not watch.is_set:
        watch.work_left = watch.poll()
    return watch.is_set
