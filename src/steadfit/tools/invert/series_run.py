"""The inversion of a series: many curves on one x, by blocks, on threads or on a cluster."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.core.findings import Finding, doubts_first
from steadfit.core.lazy import lazy
from steadfit.core.threads import Progress, core_count
from steadfit.fitting.options import FitOptions
from steadfit.inversion.applications.kernels import Matrix
from steadfit.inversion.problem import Constraint
from steadfit.inversion.series import Outcome, Series, has_short_cut
from steadfit.inversion.setup import InvertOptions, kind_of
from steadfit.noise.names import is_formula
from steadfit.stacks import running, sources
from steadfit.stacks.stores import Maps, MemoryStore
from steadfit.tools.invert.inputs import Record, curve_of
from steadfit.tools.invert.one_curve import invert_record, with_file_settings
from steadfit.tools.invert.result import Inversion
from steadfit.tools.invert.series_result import FIGURES, InversionSeries

_MOST_VALUES = 2 * 10**8  # of all distributions
_MOST_IN_A_BLOCK, _BLOCKS_FOR_EACH_CORE = 256, 8
_MOST_TRIED = 200  # curves, for one that can be inverted
_LARGEST_COPIED = 2**24  # values


def makes_series(options: InvertOptions) -> bool:
    return kind_of(options).makes_series and options.irf is None


class Work:
    """`record` is that of any curve. Workers get this by pickling."""

    def __init__(
        self,
        record: Record,
        options: InvertOptions,
        choice: FitOptions,
        constraints: Sequence[Constraint],
    ) -> None:
        self.record, self.choice, self.constraints = record, choice, constraints
        whole = self.record_of(np.linspace(2, 1, record.table.n_rows))
        self.curve, self.notes = curve_of(whole, choice)
        self.options = with_file_settings(options, record.settings, self.notes)
        if options.grid is None and kind_of(options) is not Matrix:  # or a gap would move it
            span = kind_of(options)(self.curve, self.options).default_span()
            self.options = replace(self.options, grid=span)
        self.keys: list[str] = []
        self.size = 0

    def record_of(self, y: np.ndarray) -> Record:
        table, name = self.record.table, self.record.binding.response
        columns, settings = table.columns | {name: np.ascontiguousarray(y.real)}, table.settings
        if np.iscomplexobj(y):
            columns, settings = (
                columns | {"imaginary": y.imag},
                {**settings, "imaginary": "imaginary"},
            )
        return self.record._replace(table=table._replace(columns=columns, settings=settings))

    def inverted(self, y: np.ndarray) -> Inversion:
        return invert_record(self.record_of(y), self.options, self.choice, self.constraints)

    @lazy
    def _series(self) -> Series | None:
        is_common = not (self.constraints or is_formula(self.choice.weights))
        is_quick = is_common and has_short_cut(self.curve, self.options)
        return Series(self.curve, self.options) if is_quick else None

    def _alone(self, y: np.ndarray) -> Outcome:
        try:
            one = self.inverted(y)
        except InputError as error:
            nothing, failure = np.full(self.size, math.nan), Finding("failed", str(error))
            return Outcome(nothing, nothing, math.nan, math.nan, math.nan, 0, {}, [failure])
        found = [finding for finding in one.warnings if finding not in self.notes]
        figures = one.alpha, one.dof, one.scale, len(one.outliers)
        return Outcome(one.solution, one.stderr, *figures, one.summary, found)

    def __call__(self, parts: Sequence[Any]) -> Maps:
        y, found = parts[0], dict[int, Outcome | None]()
        used = y[:, self.curve.rows]
        sizes = np.abs(used).max(axis=1)
        whole = np.flatnonzero((sizes > 1e-100) & (sizes < 1e100)).tolist()
        is_read = kind_of(self.options).companion == "imaginary" or not np.iscomplexobj(y)
        if self._series and whole and is_read:
            with np.errstate(all="ignore"):
                found.update(zip(whole, self._series.outcomes(used[whole]), strict=True))
        each = [found.get(c) or self._alone(row) for c, row in enumerate(y)]
        maps = {name: np.array([getattr(one, name) for one in each]) for name in FIGURES}
        maps |= {k: np.array([one.summary.get(k, math.nan) for one in each]) for k in self.keys}
        findings = (tuple(doubts_first(one.findings)) for one in each)
        return maps | {"findings": np.fromiter(findings, object, len(each))}


def _row(y: Any, place: int) -> np.ndarray:
    corner = np.unravel_index(place, y.shape[:-1])
    return np.asarray(sources.read(y, tuple(slice(int(k), int(k) + 1) for k in corner))[0])


def _example(work: Work, y: Any, count: int) -> Inversion:
    """Any curve that can be inverted. The grid's names and units are those of all."""
    errors = []
    for place in np.unique(np.linspace(0, count - 1, _MOST_TRIED).astype(int)).tolist():
        try:
            return work.inverted(_row(y, place))
        except InputError as error:
            errors.append(error)
    raise errors[0]


def invert_series(
    work: Work,
    y: Any,
    names: Sequence[str] = (),
    notes: Sequence[Finding] = (),
    scheduler: Any = None,
    progress: Progress | None = None,
) -> InversionSeries:
    """`y` is an array or an opened stack, with the curves along its last axis."""
    shape, count = tuple(y.shape[:-1]), math.prod(y.shape[:-1])
    example = _example(work, y, count)
    work.size = len(example.grid)
    if count * work.size > _MOST_VALUES:
        raise InputError(
            f"{counted(count, 'curve')} on a grid of {work.size} points are too many for memory. "
            f"Invert at most {_MOST_VALUES // work.size:,} at a time, or use a coarser --grid."
        )
    work.keys = [key for key, value in example.summary.items() if isinstance(value, float)]
    store = MemoryStore(shape, work([_row(y, 0)[None]]))  # which also compiles, before any thread
    most = min(_MOST_IN_A_BLOCK, count // (_BLOCKS_FOR_EACH_CORE * core_count()))
    blocks = list(sources.blocks_of(shape, sources.block_shape(y, most)))
    running.complete(
        running.Run(work, [y], blocks, store), scheduler, work.choice.threads, progress
    )
    if type(y) is np.ndarray and y.size <= _LARGEST_COPIED:
        y = y.copy()  # the caller may go on to change it
    series = InversionSeries.of(example, store.maps, work.keys, names, [*notes, *work.notes])
    return series.reading(lambda place: work.inverted(_row(y, place)))


def series_of_records(records: Sequence[Record]) -> tuple[Record, np.ndarray]:
    """One record that stands for all, and their readings."""
    first, x = records[0], records[0].binding.columns[0]
    for table, binding in records:
        if not np.array_equal(table.columns[binding.columns[0]], first.table.columns[x], True):
            raise InputError(
                f"--series needs one x for all curves, and that of "
                f"{Record(table, binding).name} in {table.source} differs from that of "
                f"{first.name}. Leave out --series."
            )
    y = np.array([table.columns[binding.response] for table, binding in records])
    if "imaginary" in first.table.settings:
        y = y + 1j * np.array([table.columns[table.settings["imaginary"]] for table, _ in records])
    others = {own.binding.response for own in records}
    columns = {name: own for name, own in first.table.columns.items() if name not in others}
    columns[first.binding.response] = y[0].real
    cells = {name: own for name, own in first.table.cells.items() if name not in others}
    return first._replace(table=first.table._replace(columns=columns, cells=cells, name="")), y
