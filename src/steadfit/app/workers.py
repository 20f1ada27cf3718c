"""The work runs in processes of its own, since nothing else can stop a compiled loop."""

import contextlib
import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from steadfit.app.desk import Answer, Desk, Question, as_json, refusal
from steadfit.app.store import Store

_MOST_WORKERS = 3
_PATIENCE = 1.5  # seconds; another process knows no earlier result, and may have to start


def _end_with_the_server(scratch: Path) -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _work(pipe: Any, folder: Path, scratch: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the server ends this process
    threading.Thread(target=_end_with_the_server, args=[scratch], daemon=True).start()

    def progress(outcomes: Iterable[Any], count: int) -> Iterator[Any]:
        for done, outcome in enumerate(outcomes, 1):
            pipe.send([done, count])
            yield outcome

    desk = Desk(Store(folder), scratch)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            question = pipe.recv()
            try:
                answer = desk.answer(question, progress)
            except Exception as error:  # noqa: BLE001 - a fault must not cost the user's work
                traceback.print_exc()
                answer = refusal(f"A fault in steadfit: {error!r}. The terminal has the details.")
            pipe.send(answer)
    shutil.rmtree(scratch, ignore_errors=True)


class _Worker:
    def __init__(self, folder: Path) -> None:
        self.ticket: str | None = None  # of the question in hand
        self.progress: list[int] | None = None  # parts done, and all parts
        self.items: set[str] = set()  # that it has been asked about
        self.is_cancelled = False
        self._scratch = Path(tempfile.mkdtemp(prefix=".work-", dir=folder))
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(
            target=_work, args=(theirs, folder, self._scratch), daemon=True
        )
        self.process.start()
        theirs.close()

    def ask(self, question: Question) -> Answer:
        try:
            self._pipe.send(question)
            while not isinstance(message := self._pipe.recv(), Answer):
                self.progress = message
        except (EOFError, OSError):
            if self.is_cancelled:
                return as_json({"cancelled": True})
            self.is_cancelled = True
            return refusal("The work stopped, perhaps for lack of memory. Try fewer curves.")
        return message

    @property
    def has_ended(self) -> bool:
        return self.ticket is None and (self.is_cancelled or not self.process.is_alive())

    def cancel(self) -> None:
        self.is_cancelled = True
        self.process.kill()

    def end(self) -> None:
        self.cancel()
        self.process.join()
        self._pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)


class Workers:
    """Long work on one analysis does not hold up the others."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._change, self._is_closed = folder, threading.Condition(), False
        self._all = [_Worker(folder)]

    def _free(self, item: str | None = None) -> _Worker | None:
        """With an `item`, one that knows it, if any does."""
        for own in [worker for worker in self._all if worker.has_ended]:
            self._all.remove(own)
            own.end()
        knowing = [own for own in self._all if item in own.items] or self._all
        return next((own for own in knowing if own.ticket is None), None)

    def _taken(self, question: Question, ticket: str) -> _Worker:
        with self._change:
            self._change.wait_for(lambda: self._free(question.item) or not self._all, _PATIENCE)
            self._change.wait_for(lambda: self._free() or len(self._all) < _MOST_WORKERS)
            if not (worker := self._free(question.item) or self._free()):
                self._all.append(worker := _Worker(self._folder))
            worker.ticket = ticket
            worker.items.add(question.item)
            return worker

    def ask(self, question: Question, ticket: str) -> Answer:
        if self._is_closed:
            return as_json({"cancelled": True})
        worker = self._taken(question, ticket)
        try:
            return worker.ask(question)
        finally:
            with self._change:
                worker.ticket = worker.progress = None
                self._change.notify_all()

    def progress(self, ticket: str) -> list[int] | None:
        return next((own.progress for own in list(self._all) if own.ticket == ticket), None)

    def cancel(self, ticket: str) -> None:
        with self._change:
            for own in (own for own in self._all if own.ticket == ticket):
                own.cancel()

    def close(self) -> None:
        with self._change:
            self._is_closed = True
            while self._all:
                for own in self._all:
                    own.cancel()
                self._free()
                self._change.wait_for(lambda: not any(own.ticket for own in self._all))
