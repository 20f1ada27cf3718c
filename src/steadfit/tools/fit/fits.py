"""The fits of many curves: each held whole, or as maps from which each can be had again."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.threads import Progress, core_count
from steadfit.fitting.codes import BITS, bits_of
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.fit import fit_together
from steadfit.fitting.inference import regions
from steadfit.fitting.many.loop import Block, Loop
from steadfit.fitting.many.maps import Maps, Request, flags_of
from steadfit.fitting.options import BatchOptions
from steadfit.fitting.problem import Problem
from steadfit.stacks import cluster, running, sources
from steadfit.stacks.stores import MemoryStore, Store, ZarrStore
from steadfit.tools.fit.dose_loop import dose_maps, result_in
from steadfit.tools.fit.doses import oriented, upright_together
from steadfit.tools.fit.pulses import shared_under_pulse, with_chirp
from steadfit.tools.fit.repeats import alike_in_repeats, pooled
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.setup import Prepared, Setup, positions_of
from steadfit.tools.fit.sums import with_counts
from steadfit.tools.results import Rows, labels_of

Parts = Sequence[Any]  # a block of each of the arrays, or None for one that is absent

_BLOCKS_FOR_EACH_CORE = 8


def labelled(curves: Prepared, own: Rows) -> Rows:
    """For the table of results: each curve's file and name, and then its `own` labels."""
    names = labels_of([(setup.source, setup.response) for setup, _ in curves])
    return [name | labels for name, labels in zip(names, own, strict=True)]


class Fits(ABC):
    setup: Setup  # of the first curve, or the first with the most peaks
    shape: tuple[int, ...]
    shared: Sequence[str] = ()
    is_stored = False  # whether the maps are on disk

    @abstractmethod
    def read(self, name: str) -> np.ndarray:
        """A map: `codes`, `n`, `outliers`, `rss` or `scale`, or as in `values/k` and `stderr/k`."""

    @abstractmethod
    def ends(self, progress: Progress) -> Mapping[str, np.ndarray]:
        """The maps of the intervals, as in `low/k` and `high/k`.

        Where those do not give the text to quote, that is in `reported/k`.
        """

    @abstractmethod
    def findings(self) -> list[Sequence[Finding]]:
        """The warnings of the curves, as far as they are at hand in words."""

    @abstractmethod
    def setup_at(self, place: int) -> Setup: ...

    @abstractmethod
    def result_at(self, place: int) -> FitResult: ...


@dataclass(eq=False)
class ListedFits(Fits):
    results: Sequence[FitResult]
    shared: Sequence[str] = ()
    shape: tuple[int, ...] = ()  # by default, that of a list
    saved: Maps = field(default_factory=dict)  # those maps that come from a file

    def __post_init__(self) -> None:
        self.setup = max((result.setup for result in self.results), key=lambda own: len(own.names))
        self.shape = self.shape or (len(self.results),)

    def read(self, name: str) -> np.ndarray:
        if name in self.saved:
            return self.saved[name]
        return np.array([result.mapped(name) for result in self.results]).reshape(self.shape)

    def ends(self, progress: Progress) -> Maps:
        names, results = self.setup.maps("low", "high"), progress(self.results, len(self.results))
        table = np.array([[result.mapped(name) for name in names] for result in results])
        texts = self.setup.maps("reported") if self.setup.activity_roles else ()
        ends = dict(zip(names, table.T.reshape(-1, *self.shape), strict=True))
        return ends | {name: self.read(name) for name in texts}

    def findings(self) -> list[Sequence[Finding]]:
        fitted = [result for result in self.results if not result.fit.failure]
        return [result.warnings for result in fitted or self.results]

    def setup_at(self, place: int) -> Setup:
        return self.results[place].setup

    def result_at(self, place: int) -> FitResult:
        return self.results[place]


def _refuse_unlike(curves: Prepared, together: BatchOptions) -> None:
    (setup, first), *others = curves
    model = first.model.in_general(first.curves.x)[0]
    for other, problem in others:
        own = problem.model.in_general(problem.curves.x)[0]
        is_alike = (own.order, own.predictors) == (model.order, model.predictors)
        if not is_alike or other.fixed != setup.fixed:
            raise InputError(
                f"The model has other parameters or predictors for {other.response} of "
                f"{other.source} than for {setup.response}, so they cannot be fitted together. "
                "Give them the same columns."
            )
        if setup.options.irf is not None and own is not model:
            raise InputError(
                f"{other.response} of {other.source} has another instrument response or time base "
                f"than {setup.response} of {setup.source}, so they cannot be fitted together. Give "
                "--irf one file for all, or leave out --share."
            )
    if setup.options.ci in regions.KINDS:
        raise InputError(
            f"--ci {setup.options.ci} is for one curve. Use profile, wald or bootstrap."
        )
    if together.noise == "per-curve" and first.noise.is_known:
        raise InputError("The noise is known here, so --noise per-curve has nothing to estimate.")


def shared_results(
    curves: Prepared, names: Sequence[str], together: BatchOptions
) -> list[FitResult]:
    """The global fit of curves that share these parameters."""
    curves, names = with_chirp(curves), shared_under_pulse(curves, names) or ()
    if together.noise == "per-curve":
        curves = pooled(curves, "repeats have one size of noise. Leave out --noise.")
    _refuse_unlike(curves := with_counts(alike_in_repeats(curves)), together)
    setup, first = (curves := oriented(curves))[0]
    learns = first.noise.learns - ({"scales"} if together.noise else set())
    noise = replace(first.noise, is_pooled=together.noise != "per-curve", learns=learns)
    problems = [problem._replace(noise=noise) for _, problem in curves]
    shared = positions_of(names, "--share", setup, first)
    fit_all = partial(fit_together, shared=shared, method=setup.options.method)
    with cluster.sharing_work(together.scheduler, setup.options.threads):
        fits = upright_together(setup, problems, fit_all)
    pairs = [(own, fit) for (own, _), fit in zip(curves, fits, strict=True)]
    peers = [own for own, fit in pairs if fit.whole]
    return [FitResult(own._replace(peers=peers), fit) for own, fit in pairs]


class Source:
    """Makes curves for its `loop` of the blocks of some arrays. Workers get it by pickling.

    Here the arrays are y and the weights, on the problem's grid.
    """

    def __init__(self, setup: Setup, problem: Problem, has_own_x: bool = False) -> None:
        nodes = {name: setup.node_of(name) for name in setup.names}
        order, options = problem.model.order, setup.options
        quantities = {name: Quantity(node, order) for name, node in (nodes | setup.derived).items()}
        request = Request(options.method, options.ci, options.level, quantities, bool(setup.doses))
        self.setup, self.loop = setup, Loop(problem, request, has_own_x)

    def block(self, parts: Parts) -> Block:
        return Block(*parts)

    def curve_of(self, setup: Setup, parts: Parts) -> tuple[Setup, Problem]:
        """Of a block of one curve, with the notes that are its alone."""
        return setup, self.loop.problem_of(self.block(parts))

    def _maps(self, block: Block, wants_ends: bool) -> Maps:
        if self.setup.doses:
            return dose_maps(self.loop, self.setup, block, wants_ends)
        return self.loop.maps(block, wants_ends)

    def ends(self, parts: Parts) -> Maps:
        return self._maps(self.block(parts), True)

    def maps(self, parts: Parts) -> Maps:
        block, named = self.block(parts), self.setup.named
        maps = self._maps(block, False)
        maps["codes"] |= bits_of(self.setup.findings)
        if named and named.least_x[0] > -math.inf:
            x = self.loop.problem.curves.x if block.x is None else block.x
            is_low = (x < named.least_x[0]).any(axis=-2) & np.isfinite(block.y)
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
        prepared: Prepared = (),
        stored: tuple[Any, Mapping[str, Any]] | None = None,
    ) -> None:
        """`stored` is a Zarr group for the maps, and what a run that resumes it must agree in."""
        self.source, self.arrays, self.prepared = source, arrays, prepared
        self.setup, self.shape = prepared[0][0] if prepared else source.setup, arrays[0].shape[:-1]
        if scheduler is None and hasattr(arrays[0], "dask"):
            scheduler = cluster.active_client()
        self.is_stored = stored is not None
        self._store = self._run(source.maps, scheduler, progress, stored)

    def _run(
        self,
        work: Callable[[Parts], Maps],
        scheduler: Any,
        progress: Progress | None,
        stored: Any = None,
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
        run = running.Run(work, self.arrays, blocks, store)
        running.complete(run, scheduler, threads, progress)
        return store

    @lazy
    def _own_codes(self) -> np.ndarray:
        return np.array([bits_of(setup.findings) for setup, _ in self.prepared], np.uint32)

    def read(self, name: str) -> np.ndarray:
        found = self._store.read(name)
        return found | self._own_codes if name == "codes" and self.prepared else found

    def ends(self, progress: Progress) -> Maps:
        store = self._run(self.source.ends, None, progress)
        kinds = ("low", "high", "reported") if self.setup.activity_roles else ("low", "high")
        return {name: store.read(name) for name in self.setup.maps(*kinds)}

    def findings(self) -> list[Sequence[Finding]]:
        return [setup.findings for setup, _ in self.prepared] or [self.setup.findings]

    def setup_at(self, place: int) -> Setup:
        return self.prepared[place][0] if self.prepared else setup_in(self.setup, self.shape, place)

    def result_at(self, place: int) -> FitResult:
        parts, source = parts_at(self.arrays, place), self.source
        setup = self.setup_at(place)
        setup, problem = self.prepared[place] if self.prepared else source.curve_of(setup, parts)
        return result_in(source.loop, setup, problem, source.block(parts))


def parts_at(arrays: Sequence[Any], place: int) -> Parts:
    index = map(int, np.unravel_index(place, arrays[0].shape[:-1]))
    block = tuple(slice(i, i + 1) for i in index)
    return [None if array is None else sources.read(array, block) for array in arrays]


def setup_in(setup: Setup, shape: tuple[int, ...], place: int) -> Setup:
    """Of an array's curve, which is named by its place."""
    index = list(map(int, np.unravel_index(place, shape)))
    return setup._replace(response=f"curve {index if len(index) > 1 else place}")
