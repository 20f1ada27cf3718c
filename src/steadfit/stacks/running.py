"""Fits every block of a stack, on threads or on a cluster, and records those that are done."""

import zlib
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.threads import Progress, cancellable, in_threads
from steadfit.stacks import cluster
from steadfit.stacks.sources import Block, NpyFile, is_dask, is_zarr, read
from steadfit.stacks.stores import Maps, Store, ZarrStore

# From a block of each source to the block's maps.
Work = Callable[[Sequence[np.ndarray | None]], Maps]


class Run(NamedTuple):
    work: Work
    sources: Sequence[Any]  # the curves, then others of their shape or None
    blocks: Sequence[Block]
    store: Store


def _checksum(parts: Sequence[np.ndarray | None]) -> int:
    total = 0
    for part in parts:
        if part is not None:
            total = zlib.crc32(part.data, total)
    return total


def _read(sources: Sequence[Any], block: Block) -> list[np.ndarray | None]:
    return [None if source is None else read(source, block) for source in sources]


def _to_do(run: Run) -> list[int]:
    if not isinstance(run.store, ZarrStore):
        return list(range(len(run.blocks)))
    done = run.store.read("done")
    for number in np.flatnonzero(done >= 0).tolist():
        if _checksum(_read(run.sources, run.blocks[number])) != done[number]:
            raise run.store.changed("input")
    return np.flatnonzero(done < 0).tolist()


def _sent(source: Any, block: Block) -> Any:
    """What a worker needs to get the block: a file to read, a graph to compute, or the values."""
    if source is None or isinstance(source, NpyFile) or is_zarr(source):
        return source
    return source[block] if is_dask(source) else read(source, block)


def _on_worker(
    work: Work, store: ZarrStore | None, number: int, block: Block, *sources: Any
) -> tuple[int, Maps | None]:
    """An array among the sources is the block itself, and anything else is read here."""
    parts = [
        None if source is None else read(source, () if isinstance(source, np.ndarray) else block)
        for source in sources
    ]
    maps = cancellable(cluster.Cancellation(), work)(parts)
    if store is None:
        return number, maps
    store.write(block, maps, number, _checksum(parts))
    return number, None


def _on_cluster(
    run: Run, numbers: list[int], scheduler: Any, workers: int | None
) -> Generator[None]:
    store = run.store if isinstance(run.store, ZarrStore) else None

    def task(number: int) -> tuple[Any, ...]:
        block = run.blocks[number]
        return run.work, store, number, block, *(_sent(source, block) for source in run.sources)

    with cluster.client_for(scheduler, workers) as client:
        for number, maps in cluster.on_cluster(client, _on_worker, map(task, numbers)):
            if maps is not None:
                run.store.write(run.blocks[number], maps)
            yield None


def _on_threads(run: Run, numbers: list[int], threads: int | None) -> Generator[None]:
    def work(number: int) -> None:
        parts = _read(run.sources, run.blocks[number])
        checksum = _checksum(parts) if isinstance(run.store, ZarrStore) else 0
        run.store.write(run.blocks[number], run.work(parts), number, checksum)

    return in_threads(work, numbers, threads)


def complete(run: Run, scheduler: Any, threads: int | None, progress: Progress | None) -> None:
    numbers = _to_do(run)
    if scheduler is None:
        steps = _on_threads(run, numbers, threads)
    else:
        steps = _on_cluster(run, numbers, scheduler, threads)
    try:
        for _ in steps if progress is None else progress(steps, len(numbers)):
            pass
    except InputError:
        run.store.drop_if_empty()
        raise
    finally:
        steps.close()
    run.store.finish()
