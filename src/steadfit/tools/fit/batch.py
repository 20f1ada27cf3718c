"""The result of fitting many curves."""

import math
import operator
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import DOUBTS, Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.batch import state
from steadfit.models.named import NAMED_MODELS
from steadfit.report.batch_figure import batch_figure
from steadfit.report.batch_summary import BatchSummary
from steadfit.report.layout import Printable, Summary
from steadfit.report.plain import plain
from steadfit.tools.fit.batch_entry import digest, short_entries
from steadfit.tools.fit.drawing import delivered, draw_fits
from steadfit.tools.fit.estimate import Estimate
from steadfit.tools.fit.result import FitResult, Setup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from steadfit.tools.fit.differences import Difference

MOST_PANELS = 100


class Contents(NamedTuple):
    setup: Setup  # of any one curve
    shape: tuple[int, ...]
    read: Callable[[str], np.ndarray]  # a map, by its name
    result_at: Callable[[int], FitResult]
    name_at: Callable[[int], str]
    is_full: bool  # whether every curve's result is at hand
    weighting: str
    shared: Sequence[str] = ()
    labels: Sequence[Mapping[str, Any]] = ()  # for each curve, as in the table of results
    findings: Sequence[Finding] = ()
    is_stored: bool = False  # whether the maps are on disk


class _Maps(Mapping[str, Floats]):
    def __init__(self, contents: Contents, kind: str) -> None:
        self._read, self._kind = contents.read, kind
        self._names = [*contents.setup.names, *contents.setup.derived]

    def __getitem__(self, name: str) -> Floats:
        if name not in self._names:
            raise KeyError(name)
        return self._read(f"{self._kind}/{name}")

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


class Listed:
    """Full results as the maps of a batch."""

    def __init__(self, results: Sequence[FitResult], shape: tuple[int, ...]) -> None:
        self.results, self.shape = results, shape

    def _flags(self, result: FitResult) -> int:
        codes = {w.code for w in result.warnings}
        codes |= {"other-doubt"} if codes & DOUBTS - {*state.CODES} else set()
        return sum(1 << bit for bit, code in enumerate(state.CODES) if code in codes)

    def _entry(self, result: FitResult, name: str) -> Any:
        kind, _, quantity = name.partition("/")
        if quantity:
            estimate = (result.params | result.derived)[quantity]
            return estimate.value if kind == "values" else estimate.stderr
        if name == "flags":
            return self._flags(result)
        return len(result.outliers) if name == "outliers" else getattr(result, name)

    def read(self, name: str) -> np.ndarray:
        return np.array([self._entry(result, name) for result in self.results]).reshape(self.shape)

    def name_at(self, place: int) -> str:
        setup = self.results[place].setup
        is_one_file = setup.source == self.results[0].setup.source == self.results[-1].setup.source
        return setup.response if is_one_file else f"{setup.source}: {setup.response}"

    def contents(self, shared: Sequence[str] = ()) -> Contents:
        first = self.results[0]
        weighting = first.fit.problem.weighting
        return Contents(
            first.setup,
            self.shape,
            self.read,
            self.results.__getitem__,
            self.name_at,
            True,
            weighting,
            shared,
        )


class Batch(Printable):
    """Arrays with an entry for each curve, and `batch[i]` for one curve's full result.

    `values` and `stderr` are by name, derived quantities included. What failed is NaN.
    """

    __module__ = "steadfit"

    def __init__(self, contents: Contents) -> None:
        self._contents, self.shape = contents, contents.shape
        # Options that were applied before the curves were made, which only a report still needs.
        self._choices: Mapping[str, Any] = {}

    def _maps(self, kind: str) -> Mapping[str, Floats]:
        """A plain dict, as pandas needs, unless the maps may be too large to read at once."""
        maps = _Maps(self._contents, kind)
        return maps if self._contents.is_stored else dict(maps)

    @lazy
    def values(self) -> Mapping[str, Floats]:
        return self._maps("values")

    @lazy
    def stderr(self) -> Mapping[str, Floats]:
        return self._maps("stderr")

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, index: int | tuple[int, ...]) -> FitResult:
        """One number counts through all curves, and several give a place in the stack."""
        places = [operator.index(i) for i in (index if isinstance(index, tuple) else [index])]
        shape = self.shape if len(places) > 1 else (len(self),)
        if len(places) != len(shape) or any(
            not -n <= i < n for i, n in zip(places, shape, strict=True)
        ):
            raise IndexError(f"{index} is no curve of a batch of shape {self.shape}")
        return self._contents.result_at(int(np.ravel_multi_index(places, shape, mode="wrap")))

    @lazy
    def _flags(self) -> np.ndarray:
        return self._contents.read("flags")

    @property
    def ok(self) -> np.ndarray:
        return np.asarray(self._flags & state.SPOILING == 0)

    @property
    def status(self) -> np.ndarray:
        """For each curve "ok", "doubtful" or "failed"."""
        return np.where(self._flags & state.FAILED, "failed", np.where(self.ok, "ok", "doubtful"))

    @property
    def warnings(self) -> dict[str, np.ndarray]:
        """By code, a mask of the curves that it concerns."""
        if self._contents.is_full:
            each = [self._codes_at(place) for place in range(len(self))]
            codes = dict.fromkeys(code for own in each for code in own)
            return {code: np.reshape([code in own for own in each], self.shape) for code in codes}
        masks = {code: self._flags & (1 << bit) != 0 for bit, code in enumerate(state.CODES)}
        return {code: mask for code, mask in masks.items() if mask.any()}

    @property
    def labels(self) -> dict[str, list[Any]]:
        """What tells the curves of tables apart, by column: names, files, `by` and a layout."""
        labels = self._contents.labels
        names = dict.fromkeys(name for label in labels for name in label)
        return {name: [label.get(name) for label in labels] for name in names}

    @property
    def n(self) -> np.ndarray:
        return self._contents.read("n")

    @property
    def n_outliers(self) -> np.ndarray:
        return self._contents.read("outliers")

    @property
    def rss(self) -> Floats:
        return self._contents.read("rss")

    @property
    def scale(self) -> Floats:
        return self._contents.read("scale")

    @lazy
    def shared(self) -> dict[str, Estimate]:
        """The shared parameters, and the quantities that follow from them alone."""
        names = self._contents.shared
        fitted = next((r for r in self if not r.fit.failure), None) if names else None
        if fitted is None:
            return {}
        derived = [
            name
            for name, node in fitted.setup.derived.items()
            if node.params and node.params <= set(names)
        ]
        return {name: (fitted.params | fitted.derived)[name] for name in (*names, *derived)}

    def __iter__(self) -> Iterator[FitResult]:
        return map(self._contents.result_at, range(len(self)))

    @property
    def _formula(self) -> str:
        named = NAMED_MODELS.get(self._contents.setup.model.strip().lower())
        return f"y = {named.formula}" if named else self._contents.setup.formula

    def _codes_at(self, place: int) -> list[str]:
        """Without the mere notes."""
        if self._contents.is_full:
            codes = dict.fromkeys(w.code for w in self._contents.result_at(place).warnings)
            return [code for code in codes if code in DOUBTS or code in state.CODES]
        return [code for bit, code in enumerate(state.CODES) if self._flags.flat[place] >> bit & 1]

    def to_dict(self) -> dict[str, Any]:
        """As `--json` gives it."""
        fits = [r.to_dict() for r in self] if self._contents.is_full else list(short_entries(self))
        shared = {name: estimate.entry(True) for name, estimate in self.shared.items()}
        return dict(plain({"fits": fits, "shared": shared, "digest": digest(self)}))

    def test(self, hypothesis: str) -> "list[Difference]":
        """Whether a parameter differs between the curves ("k"), or from a value ("hill=1")."""
        from steadfit.tools.fit.differences import differences

        return differences([(self._contents.name_at(i), r) for i, r in enumerate(self)], hypothesis)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Each curve if there are few; else each parameter's map, or its histogram."""
        if len(self.shape) < 2 and len(self) <= MOST_PANELS:
            return draw_fits(
                list(self),
                path,
                [self._contents.name_at(i) for i in range(len(self))] * (len(self) > 1),
            )
        setup = self._contents.setup
        names = [name for name in setup.names if name not in (*setup.fixed, *self._contents.shared)]
        if not (self._flags & state.FAILED == 0).any():
            raise InputError("Every fit failed, so there is nothing to plot.")
        return delivered(lambda: batch_figure(self._formula, names, self.values, self.ok), path)

    def _remarks(self) -> list[Summary]:
        """What is said after the summary."""
        return []

    def describe(self) -> BatchSummary:
        contents, few = self._contents, len(self) <= BatchSummary.MOST_LISTED
        shared = {name: estimate.entry(True) for name, estimate in self.shared.items()}
        curves = [
            {
                "curve": contents.name_at(i),
                "status": result.status,
                "outliers": len(result.outliers),
            }
            | {"params": {name: e.entry(False) for name, e in result.params.items() if not e.fixed}}
            | {"warnings": [w._asdict() for w in result.warnings]}
            for i, result in enumerate(self if few else ())
        ]
        options = contents.setup.options
        return BatchSummary(
            plain(digest(self)), plain(shared), plain(curves), options.method, options.level
        )
