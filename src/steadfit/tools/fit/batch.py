"""The result of fitting many curves."""

import math
import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.core.lazy import lazy
from steadfit.core.threads import Progress, unwatched
from steadfit.core.version import VERSION
from steadfit.fitting.codes import BITS, FAILED, SPOILING, UNEQUAL_NOISE, codes_in
from steadfit.io.saved import Format, unstructured
from steadfit.report import sections
from steadfit.report.batch_figure import batch_figure, plate_figure
from steadfit.report.batch_summary import BatchSummary, WindowSummary, sortable_curves
from steadfit.report.fit_figure import MOST_WITH_RESIDUALS
from steadfit.report.fit_summary import UnknownsSummary
from steadfit.report.layout import Block, Grid, Line, Summary
from steadfit.report.plain import plain
from steadfit.report.sections import Report, Section, verdict_first
from steadfit.tools.fit import report
from steadfit.tools.fit.differences import Difference, differences
from steadfit.tools.fit.drawing import draw_fits
from steadfit.tools.fit.estimate import Estimate
from steadfit.tools.fit.fits import Fits
from steadfit.tools.fit.plate_results import Wells
from steadfit.tools.fit.result import FitResult
from steadfit.tools.fit.storage import StoredCurve
from steadfit.tools.fit.tables import curves_table, point_rows
from steadfit.tools.results import Figure, Result, Sheet, Tables, sheet_of

MOST_PANELS = 100
_MOST_WITH_OTHERS = 2000  # curves whose JSON has the other estimators' fits beside their own
_MOST_DOUBTS_NAMED = 10
_MOST_SEARCHED = 400  # curves whose outliers a report lists
_MOST_DRAWN = 6  # of the curves in doubt
_NO_WELLS = Wells()


class _Maps(Mapping[str, Floats]):
    def __init__(self, fits: Fits, kind: str) -> None:
        self._read, self._kind, self._names = fits.read, kind, fits.setup.quantities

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


class Batch(Result):
    """Arrays with an entry for each curve, and `batch[i]` for one curve's full result.

    `values` and `stderr` are by name, derived quantities included. What failed is NaN.
    """

    __module__ = "steadfit"
    FORMAT = Format("steadfit-batch", 1)

    def __init__(
        self,
        fits: Fits,
        labels: Sequence[Mapping[str, Any]] = (),
        findings: Sequence[Finding] = (),
        wells: Wells = _NO_WELLS,
    ) -> None:
        """`labels` are each curve's, as in the table of results. `findings` concern them all."""
        self.fits, self.setup, self.shape, self.wells = fits, fits.setup, tuple(fits.shape), wells
        self.curve_labels, self.findings = labels, findings

    def _maps(self, kind: str) -> Mapping[str, Floats]:
        """A plain dict, as pandas needs, unless the maps may be too large to read at once."""
        maps = _Maps(self.fits, kind)
        return maps if self.fits.is_stored else dict(maps)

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
        pairs = zip(places, shape, strict=True)
        if len(places) != len(shape) or any(not -n <= i < n for i, n in pairs):
            raise IndexError(f"{index} is no curve of a batch of shape {self.shape}")
        return self._result_at(int(np.ravel_multi_index(places, shape, mode="wrap")))

    def _result_at(self, place: int) -> FitResult:
        return self.fits.result_at(place).made_from(self.input_files)

    def name_at(self, place: int) -> str:
        setup = self.fits.setup_at(place)
        is_one_file = not self.curve_labels or "file" not in self.curve_labels[0]
        return setup.response if is_one_file else f"{setup.source}: {setup.response}"

    @lazy
    def codes(self) -> np.ndarray:
        """Each curve's warnings, as bits."""
        return self.fits.read("codes")

    def codes_at(self, place: int) -> list[str]:
        """Without the mere notes."""
        return codes_in(int(self.codes.flat[place]) & (SPOILING | UNEQUAL_NOISE))

    @property
    def ok(self) -> np.ndarray:
        return np.asarray(self.codes & SPOILING == 0)

    @property
    def status(self) -> np.ndarray:
        """For each curve "ok", "doubtful" or "failed"."""
        return np.where(self.codes & FAILED, "failed", np.where(self.ok, "ok", "doubtful"))

    @property
    def warnings(self) -> dict[str, np.ndarray]:
        """By code, a mask of the curves that it concerns."""
        raised = int(np.bitwise_or.reduce(self.codes, axis=None)) & (SPOILING | UNEQUAL_NOISE)
        return {code: self.codes & BITS[code] != 0 for code in codes_in(raised)}

    @property
    def labels(self) -> dict[str, list[Any]]:
        """What tells the curves of tables apart, by column: names, files, `by` and a layout."""
        labels = self.curve_labels
        names = dict.fromkeys(name for label in labels for name in label)
        return {name: [label.get(name) for label in labels] for name in names}

    @property
    def n(self) -> np.ndarray:
        return self.fits.read("n")

    @property
    def n_outliers(self) -> np.ndarray:
        return self.fits.read("outliers")

    @property
    def rss(self) -> Floats:
        return self.fits.read("rss")

    @property
    def scale(self) -> Floats:
        return self.fits.read("scale")

    @lazy
    def _first_fitted(self) -> FitResult:
        """Of a global fit."""
        return next((result for result in self if not result.fit.failure), self[0])

    @lazy
    def shared(self) -> dict[str, Estimate]:
        """The shared parameters, and the quantities that follow from them alone."""
        names = self.fits.shared
        if not names or (fitted := self._first_fitted).fit.failure:
            return {}
        derived = [n for n, node in self.setup.derived.items() if set() < node.params <= {*names}]
        return {name: (fitted.params | fitted.derived)[name] for name in (*names, *derived)}

    @property
    def params(self) -> dict[str, Estimate]:
        """The parameters that all curves have in common, as in a reaction scheme."""
        if len(self) > 1 and not self.fits.shared:
            raise AttributeError(
                "Each curve has its own parameters. See values, or batch[i].params."
            )
        common = (*self.fits.shared, *self.setup.fixed)
        params = self._first_fitted.params
        return {name: params[name] for name in params if name in common or len(self) == 1}

    def __iter__(self) -> Iterator[FitResult]:
        return map(self._result_at, range(len(self)))

    @property
    def formula(self) -> str:
        return self.setup.general_formula

    def _common_findings(self) -> list[Finding]:
        """Where the curves are too many to list, what is said of each is said once."""
        if len(self) <= BatchSummary.MOST_LISTED:
            return list(self.findings)
        each = self.fits.findings()
        common = (finding for finding in each[0] if all(finding in others for others in each))
        return [*common, *self.findings]

    def digest(self) -> dict[str, Any]:
        """What the JSON and the summary say of the batch as a whole."""
        ok, has_failed = self.ok, self.codes & FAILED != 0
        files = {label.get("file") for label in self.curve_labels}
        chosen = ok if ok.any() else ~has_failed
        spreads = {
            name: report.spread(self.values[name][chosen], self.stderr[name][chosen])
            for name in self.values
            if name not in self.setup.fixed and chosen.any()
        }
        doubted = np.flatnonzero(~ok)[:_MOST_DOUBTS_NAMED].tolist()
        counts = ok.sum(), (~ok).sum() - has_failed.sum(), has_failed.sum()
        return {
            "formula": self.formula,
            "source": f"{len(files)} files" if len(files) > 1 else self.setup.source,
            "shape": self.shape,
            "counts": dict(zip(("ok", "doubtful", "failed"), map(int, counts), strict=True)),
            "with_outliers": int(np.count_nonzero(self.n_outliers)),
            "spreads": spreads,
            "pooled": report.pooled(self._first_fitted.fit) if self.fits.shared else None,
            "codes": {code: int(mask.sum()) for code, mask in self.warnings.items()},
            "doubted": [{"curve": self.name_at(i), "codes": self.codes_at(i)} for i in doubted],
            "warnings": [finding._asdict() for finding in self._common_findings()],
        }

    def _entry_of(self, result: FitResult) -> dict[str, Any]:
        return result.entry(with_others=len(self) <= _MOST_WITH_OTHERS)

    def _entry_with(self, fits: list[dict[str, Any]]) -> dict[str, Any]:
        shared = {name: estimate.entry(True) for name, estimate in self.shared.items()}
        windows = {"windows": self.wells.windows} if self.wells.window else {}
        return {"fits": fits, **plain({"shared": shared, "digest": self.digest(), **windows})}

    def to_dict(self) -> dict[str, Any]:
        """As `--json` gives it."""
        return self._entry_with(list(map(self._entry_of, self)))

    def _state_with(self, curves: list[dict[str, Any]]) -> dict[str, Any]:
        names = [*self.setup.maps("values", "stderr"), "rss", "scale"]
        return {
            "curves": curves,
            "shape": self.shape,
            "shared": list(self.fits.shared),
            "maps": {name: self.fits.read(name).ravel() for name in names},
            "labels": list(self.curve_labels),
            "notes": list(map(unstructured, self.findings)),
            "wells": unstructured(self.wells),
        }

    def state(self) -> dict[str, Any]:
        return self._state_with([unstructured(StoredCurve.of(result)) for result in self])

    def document(self) -> dict[str, Any]:
        """In one pass, since an array's curves are analysed each time that they are asked for."""
        pairs = [(unstructured(StoredCurve.of(one)), self._entry_of(one)) for one in self]
        curves, entries = map(list, zip(*pairs, strict=True))
        return {"version": VERSION, **self._state_with(curves), "result": self._entry_with(entries)}

    def test(self, hypothesis: str) -> list[Difference]:
        """Whether a parameter differs between the curves ("k"), or from a value ("hill=1")."""
        return differences(self.by_name(), hypothesis)

    def by_name(self) -> list[tuple[str, FitResult]]:
        return [(self.name_at(place), result) for place, result in enumerate(self)]

    def _rows(self, progress: Progress) -> Sheet:
        ends = self.fits.ends(progress)

        def read(name: str) -> np.ndarray:
            return ends[name] if name in ends else self.fits.read(name)

        return curves_table(self.setup, read, self.status, self.labels, bool(self.fits.shared))

    def tables(self, progress: Progress = unwatched) -> Tables:
        """`progress` follows the intervals, which take longer than the fits."""
        return {
            "out": lambda: self._rows(progress),
            "residuals": lambda: sheet_of(point_rows(list(self))),
        }

    @property
    def _own_names(self) -> list[str]:
        return [n for n in self.setup.names if n not in (*self.setup.fixed, *self.fits.shared)]

    def figure(self, answers: Sequence[Summary] = ()) -> Figure:
        """A plate's wells, or each of a few curves; else each parameter's map or histogram.

        Unknowns among the `answers` are drawn on their standard curves.
        """
        found = [e for a in answers if isinstance(a, UnknownsSummary) for e in a.entries]
        if self.wells.drawings and not found:
            return plate_figure(list(self.wells.drawings))
        if (len(self.shape) < 2 or found) and len(self) <= MOST_PANELS:
            names = list(map(self.name_at, range(len(self))))
            each = [[entry for entry in found if entry["curve"] == name] for name in names]
            return draw_fits(list(self), names if names[1:] else [], unknowns=each if found else ())
        if (self.codes & FAILED).all():
            raise InputError("Every fit failed, so there is nothing to plot.")
        return batch_figure(self.formula, self._own_names, self.values, self.ok)

    def _overview(self, asked: list[Block], figures: list[Figure]) -> list[Section]:
        places = np.argsort(self.ok.ravel(), kind="stable")[: sections.MOST_ROWS].tolist()
        blocks = self.describe().blocks()  # its list of curves gives way to the sortable one
        answer = (b for b in blocks if not (isinstance(b, Grid) and b.header[0] == "curve"))
        parts = [Section("", verdict_first(answer) + asked), Section("Figure", figures)]
        doubted = [i for i in places[:_MOST_DRAWN] if not self.ok.flat[i]]
        if doubted and (len(self) > MOST_WITH_RESIDUALS or len(self.shape) > 1):
            names = list(map(self.name_at, doubted))
            drawn = draw_fits([self[i] for i in doubted], names, apart=True)
            parts.append(Section("The first curves in doubt", [drawn]))
        status, outliers = self.status.ravel(), self.n_outliers.ravel()
        rows = [
            [self.name_at(i), str(status[i]), str(outliers[i]), " ".join(self.codes_at(i))]
            for i in places
        ]
        estimates: dict[str, Iterable[tuple[float, float]]] = {
            name: zip(self.values[name].flat[places], self.stderr[name].flat[places], strict=True)
            for name in self._own_names
        }
        note = "Doubtful and failed curves come first. Click a header to sort."
        if len(self) > len(places):
            note += f" These are the first {len(places)}; --out writes all."
        grid = sortable_curves(rows, estimates)
        return [*parts, Section("Each curve", [Line(note, "faint"), grid])]

    @property
    def is_few(self) -> bool:
        """Whether each curve is shown in full."""
        return len(self) <= sections.MOST_IN_FULL and not self.shared

    @np.errstate(all="ignore")
    def page(self, answers: Sequence[Summary] = ()) -> Report:
        """`answers` are those to further questions, such as tests."""
        asked = [block for answer in (*self.remarks(), *answers) for block in answer.blocks()]
        has_fit, wells = (self.status != "failed").any(), self.wells
        if self.is_few:
            parts = report.in_full(list(self), asked, self.figure(answers))
        else:
            parts = self._overview(asked, [self.figure(answers)] if has_fit else [])
        if has_fit and len(self) <= _MOST_SEARCHED and not wells.window:
            parts.append(report.outliers_of(list(self)))
        if has_fit:
            facts = report.facts_of(self[0])
            facts = facts._replace(
                formula=self.formula,
                curves=len(self),
                points=int(self.n.sum()),
                outliers=int(self.n_outliers.sum()),
                shared=self.fits.shared,
                choices={**facts.choices, "window": wells.window, "blank": wells.has_blank},
            )
            parts.append(report.methods_of(facts, answers))
        sources = [label.get("file") or self.setup.source for label in self.curve_labels or [{}]]
        return Report(sections.title_of("Fit", sources), parts)

    def remarks(self) -> list[Summary]:
        """What is said after the summary."""
        wells = self.wells
        return [WindowSummary(wells.window, list(wells.windows))] if wells.window else []

    def describe(self) -> BatchSummary:
        few = len(self) <= BatchSummary.MOST_LISTED
        shared = {name: estimate.entry(True) for name, estimate in self.shared.items()}
        curves = [
            {"curve": self.name_at(i), "status": result.status, "outliers": len(result.outliers)}
            | {"params": {name: e.entry(False) for name, e in result.params.items() if not e.fixed}}
            | {"warnings": [w._asdict() for w in result.warnings]}
            for i, result in enumerate(self if few else ())
        ]
        digest, options = plain(self.digest()), self.setup.options
        return BatchSummary(digest, plain(shared), plain(curves), options.method, options.level)
