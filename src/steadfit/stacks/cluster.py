"""Runs tasks on dask.distributed."""

import itertools
import logging
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from steadfit.core import workers
from steadfit.core.errors import InputError, require
from steadfit.core.threads import cancellable, core_count
from steadfit.core.version import VERSION

_CONNECTING, _WAITING_FOR_WORKERS = 4, 60  # seconds
_WORTH_SENDING = 0.1  # seconds of work


class Cancellation(threading.Event):
    """Made in a task, and set once nobody waits for it. Dask cannot stop a running task itself."""

    def __init__(self) -> None:
        from distributed import get_worker

        super().__init__()
        self.worker = get_worker()
        self.key = self.worker.get_current_task()

    def is_set(self) -> bool:
        task = self.worker.state.tasks.get(self.key)
        return task is None or task.state == "cancelled"


def active_client() -> Any:
    try:
        from distributed import get_client

        return get_client()
    except (ImportError, ValueError):
        return None


def _leave_ctrl_c_to_the_client() -> None:
    """A terminal sends it to local workers too, and each would print a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _local_cluster(count: int | None) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=count or core_count(),
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard the scheduler serves HTTP, by default on every interface.
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )


@contextmanager
def client_for(scheduler: Any, count: int | None) -> Iterator[Any]:
    """A client that is given stays open, and one that is made here is closed."""
    require("distributed", "cluster", "--scheduler")
    from distributed import Client

    with ExitStack() as made:
        if is_local := scheduler == "local":
            scheduler = made.enter_context(_local_cluster(count))
        client = scheduler
        try:
            if not isinstance(scheduler, Client):
                client = made.enter_context(
                    Client(scheduler, timeout=_CONNECTING, set_as_default=False)
                )
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Start one with `dask "
                "scheduler`, or use --scheduler local."
            ) from None
        try:
            client.wait_for_workers(1, timeout=_WAITING_FOR_WORKERS)
        except TimeoutError:
            raise InputError(
                "The scheduler has no workers. Start some with `dask worker ADDRESS`."
            ) from None
        if is_local:
            client.run(_leave_ctrl_c_to_the_client)
        yield client


def on_cluster(
    client: Any, task: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """Results as they come.

    Only a few tasks wait at a time, so that their data need not all be sent.
    """
    import dask
    from distributed import KilledWorker, as_completed

    waiting, running = iter(arguments), as_completed(loop=client.loop)
    futures = set[Any]()
    try:
        while True:
            room = 4 * max(1, sum(client.nthreads().values())) - len(futures)
            for given in itertools.islice(waiting, max(room, 0)):
                if any(map(dask.is_dask_collection, given)):
                    future = client.compute(dask.delayed(task)(*given))
                else:
                    future = client.submit(task, *given, pure=False)
                futures.add(future)
                running.add(future)
            if not futures:
                return
            finished = next(running)
            futures.remove(finished)
            yield finished.result()
    except ImportError as error:
        raise InputError(
            f"A worker lacks a package ({error}). Install steadfit {VERSION} on each."
        ) from None
    except KilledWorker:
        raise InputError(
            "Workers keep dying on one block. Give them more memory, or use smaller chunks."
        ) from None
    finally:
        client.cancel(list(futures))


def _numbered(number: int, piece: workers.Piece) -> tuple[int, Any]:
    return number, cancellable(Cancellation(), piece)()


@contextmanager
def sharing_work(scheduler: Any, threads: int | None) -> Iterator[None]:
    """Of a fit that couples its curves: with this cluster, or else among threads."""
    if scheduler is None:
        with workers.working_with(workers.threads(threads)):
            yield
        return
    with client_for(scheduler, threads) as client:

        def run(pieces: Sequence[workers.Piece]) -> list[Any]:
            done = dict(on_cluster(client, _numbered, enumerate(pieces)))
            return [done[number] for number in range(len(pieces))]

        size = max(2, sum(client.nthreads().values()))
        with workers.working_with(workers.Workers(size, _WORTH_SENDING, run)):
            yield
