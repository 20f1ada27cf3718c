"""The fits of many curves: each held whole, or as maps from which each can be had again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.threads import Progress, core_count
from steadfit.fitting.codes import BITS, bits_of
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.many.loop import Block, Loop
from steadfit.fitting.many.maps import Maps, Request, flags_of
from steadfit.fitting.problem import Problem
from steadfit.formula.graph import const, param
from steadfit.stacks import cluster, running, sources
from steadfit.stacks.stores import MemoryStore, Store, ZarrStore
from steadfit.tools.fit.fitted_curve import Setup
from steadfit.tools.fit.result import FitResult

Parts = Sequence[np.ndarray | None]  # a block's y, and its own x and sigma if it has them

_BLOCKS_FOR_EACH_CORE = 8


def labelled(setups: Sequence[Setup], own: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """For the table of results: each curve's file and name, and then its `own` labels."""
    is_one_file = len({setup.source for setup in setups}) == 1
    return [
        {**({} if is_one_file else {"file": setup.source}), "curve": setup.response, **labels}
        for setup, labels in zip(setups, own, strict=True)
    ]


class Fits(ABC):
    setup: Setup  # of the first curve
    shape: tuple[int, ...]
    shared: Sequence[str] = ()
    is_stored = False  # whether the maps are on disk

    @abstractmethod
    def read(self, name: str) -> np.ndarray:
        """A map: `codes`, `n`, `outliers`, `rss` or `scale`, or as in `values/k` and `stderr/k`."""

    @abstractmethod
    def ends(self, progress: Progress) -> Mapping[str, np.ndarray]:
        """The maps of the intervals, as in `low/k` and `high/k`."""

    @abstractmethod
    def findings(self) -> list[Sequence[Finding]]:
        """The warnings of the curves, as far as they are at hand in words."""

    @abstractmethod
    def setup_at(self, place: int) -> Setup: ...

    @abstractmethod
    def result_at(self, place: int) -> FitResult: ...


class ListedFits(Fits):
    def __init__(
        self,
        results: Sequence[FitResult],
        shared: Sequence[str] = (),
        shape: tuple[int, ...] | None = None,
    ) -> None:
        self.results, self.shared = results, shared
        self.setup, self.shape = results[0].setup, shape or (len(results),)

    def read(self, name: str) -> np.ndarray:
        return np.array([result.mapped(name) for result in self.results]).reshape(self.shape)

    def ends(self, progress: Progress) -> Maps:
        names = [f"{end}/{name}" for name in self.setup.quantities for end in ("low", "high")]
        results = progress(self.results, len(self.results))
        table = np.array([[result.mapped(name) for name in names] for result in results])
        return dict(zip(names, table.T.reshape(-1, *self.shape), strict=True))

    def findings(self) -> list[Sequence[Finding]]:
        fitted = [result for result in self.results if not result.fit.failure]
        return [result.warnings for result in fitted or self.results]

    def setup_at(self, place: int) -> Setup:
        return self.results[place].setup

    def result_at(self, place: int) -> FitResult:
        return self.results[place]


def loop_for(setup: Setup, problem: Problem, has_own_x: bool = False) -> Loop:
    nodes = {n: const(setup.fixed[n]) if n in setup.fixed else param(n) for n in setup.names}
    quantities = {
        n: Quantity(node, problem.model.order) for n, node in (nodes | setup.derived).items()
    }
    options = setup.options
    return Loop(problem, Request(options.method, options.ci, options.level, quantities), has_own_x)


class Source(Protocol):
    """Makes curves for its `loop` of the blocks of some arrays. Workers get it by pickling."""

    @property
    def setup(self) -> Setup: ...

    @property
    def loop(self) -> Loop: ...

    def block(self, parts: Parts) -> Block: ...

    def problem_of(self, parts: Parts) -> Problem:
        """Of a block of one curve."""


@dataclass(frozen=True)
class _Work:
    source: Source
    wants_ends: bool

    def __call__(self, parts: Parts) -> Maps:
        loop, block, setup = self.source.loop, self.source.block(parts), self.source.setup
        maps = loop.maps(block, self.wants_ends)
        if self.wants_ends:
            return maps
        maps["codes"] |= bits_of(setup.findings)
        if setup.named and setup.named.least_x[0] > -math.inf:
            x = loop.problem.curves.x if block.x is None else block.x
            is_low = (x < setup.named.least_x[0]).any(axis=-2) & np.isfinite(block.y)
            maps["codes"][is_low.any(axis=1)] |= BITS["wrong-units"]
        return maps | {"flags": flags_of(maps["codes"])}


class LoopedFits(Fits):
    """`arrays` are the parts of all curves. With `prepared`, each has its own words and notes."""

    def __init__(
        self,
        source: Source,
        arrays: Sequence[Any],
        scheduler: Any,
        progress: Progress | None,
        *,
        prepared: Sequence[tuple[Setup, Problem]] = (),
        stored: tuple[Any, Mapping[str, Any]] | None = None,
    ) -> None:
        """`stored` is a Zarr group for the maps, and what a run that resumes it must agree in."""
        self.source, self.arrays, self.prepared = source, arrays, prepared
        self.setup, self.shape = prepared[0][0] if prepared else source.setup, arrays[0].shape[:-1]
        if scheduler is None and hasattr(arrays[0], "dask"):
            scheduler = cluster.active_client()
        self.is_stored = stored is not None
        self._store = self._run(_Work(source, False), scheduler, progress, stored)

    def _run(
        self, work: _Work, scheduler: Any, progress: Progress | None, stored: Any = None
    ) -> Store:
        threads = self.setup.options.threads if self.source.loop.problem.model.is_compiled else 1
        # This also compiles, before any thread or worker needs to.
        like = work(parts_at(self.arrays, 0))
        # A stored run must have the same blocks on any machine.
        most = math.prod(self.shape) // (_BLOCKS_FOR_EACH_CORE * (1 if stored else core_count()))
        sizes = sources.block_shape(self.arrays[0], max(most, 1))
        store: Store = (
            ZarrStore(stored[0], self.shape, sizes, like, stored[1])
            if stored
            else MemoryStore(self.shape, like)
        )
        blocks = list(sources.blocks_of(self.shape, sizes))
        running.complete(
            running.Run(work, self.arrays, blocks, store), scheduler, threads, progress
        )
        return store

    @lazy
    def _own_codes(self) -> np.ndarray:
        return np.array([bits_of(setup.findings) for setup, _ in self.prepared], np.uint32)

    def read(self, name: str) -> np.ndarray:
        found = self._store.read(name)
        return found | self._own_codes if name == "codes" and self.prepared else found

    def ends(self, progress: Progress) -> Maps:
        store = self._run(_Work(self.source, True), None, progress)
        names = (f"{end}/{name}" for name in self.setup.quantities for end in ("low", "high"))
        return {name: store.read(name) for name in names}

    def findings(self) -> list[Sequence[Finding]]:
        return [setup.findings for setup, _ in self.prepared] or [self.setup.findings]

    def setup_at(self, place: int) -> Setup:
        return self.prepared[place][0] if self.prepared else setup_in(self.setup, self.shape, place)

    def result_at(self, place: int) -> FitResult:
        parts, source = parts_at(self.arrays, place), self.source
        problem = self.prepared[place][1] if self.prepared else source.problem_of(parts)
        return FitResult(self.setup_at(place), source.loop.fit_of(source.block(parts), problem))


def parts_at(arrays: Sequence[Any], place: int) -> Parts:
    index = map(int, np.unravel_index(place, arrays[0].shape[:-1]))
    block = tuple(slice(i, i + 1) for i in index)
    return [None if array is None else sources.read(array, block) for array in arrays]


def setup_in(setup: Setup, shape: tuple[int, ...], place: int) -> Setup:
    """Of an array's curve, which is named by its place."""
    index = list(map(int, np.unravel_index(place, shape)))
    return setup._replace(response=f"curve {index if len(index) > 1 else place}")
