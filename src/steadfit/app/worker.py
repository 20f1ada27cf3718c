"""The work runs in a process of its own, since nothing else can stop a compiled loop."""

import contextlib
import multiprocessing
import signal
import threading
import traceback
from collections.abc import Iterable, Iterator
from typing import Any

from steadfit.app.answers import Answer, Desk, Question, Upload, as_json


def _failure(message: str) -> Answer:
    return as_json({"error": {"message": message, "field": None}})


def _work(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server ends this process

    def progress(outcomes: Iterable[Any], count: int) -> Iterator[Any]:
        for done, outcome in enumerate(outcomes, 1):
            pipe.send([done, count])
            yield outcome

    desk = Desk()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            upload, question = pipe.recv()
            try:
                answer = desk.answer(upload, question, progress)
            except Exception as error:  # noqa: BLE001 - a fault must not cost the user's work
                traceback.print_exc()
                answer = _failure(f"A fault in steadfit: {error!r}. The terminal has the details.")
            pipe.send(answer)


class Worker:
    def __init__(self) -> None:
        self.progress: list[int] | None = None  # parts done, and all parts
        self._turn = threading.Lock()
        self._is_cancelled = self._is_closed = False
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_work, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()

    def _end(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()

    def ask(self, upload: Upload, question: Question) -> Answer:
        with self._turn:
            # A cancel may have come just as the last answer did.
            if (self._is_cancelled or not self._process.is_alive()) and not self._is_closed:
                self._end()
                self._start()
            self._is_cancelled = False
            try:
                self._pipe.send((upload, question))
                while not isinstance(message := self._pipe.recv(), Answer):
                    self.progress = message
            except (EOFError, OSError):
                if self._is_cancelled:
                    return as_json({"cancelled": True})
                return _failure("The work stopped, perhaps for lack of memory. Try fewer curves.")
            finally:
                self.progress = None
            return message

    def cancel(self) -> None:
        if self._turn.locked():
            self._is_cancelled = True
            self._process.kill()

    def close(self) -> None:
        self._is_closed = True
        self.cancel()
        with self._turn:
            self._end()
