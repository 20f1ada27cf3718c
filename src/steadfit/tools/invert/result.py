"""The result of an inversion."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steadfit.core.findings import Finding, doubts_first, status_of
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints
from steadfit.core.options import number
from steadfit.core.rows import RowNames
from steadfit.inversion.analysis import Analysis
from steadfit.inversion.applications.base import ABSOLUTE
from steadfit.inversion.peaks import Moments
from steadfit.inversion.residuals import randomness
from steadfit.inversion.verdicts import findings_of
from steadfit.report.inversion_figure import Picture, inversion_figure
from steadfit.report.inversion_summary import InversionSummary
from steadfit.report.layout import Printable
from steadfit.report.plain import plain
from steadfit.tools.fit.drawing import delivered

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Origin(NamedTuple):
    curve: str
    source: str
    x_name: str
    y_name: str
    n_rows: int
    lines: Ints | None
    findings: Sequence[Finding]
    settings: dict[str, Any]  # from the file and the flags


@dataclass(frozen=True, eq=False)
class Peak:
    """`width` is a standard deviation, and `fraction` the peak's share of the whole area."""

    mean: float
    width: float
    fraction: float
    area: float
    mode: float
    mean_stderr: float
    area_stderr: float
    _analysis: Analysis = field(repr=False)
    _number: int = field(repr=False)

    @property
    def required(self) -> bool | None:
        """Whether the data fit clearly worse without it. None for a signed solution."""
        return self._analysis.is_required[self._number]


@dataclass(frozen=True)
class Step:
    alpha: float
    variance: float
    dof: float
    prob1: float


@dataclass(frozen=True)
class Baseline:
    value: float
    stderr: float


class Inversion(Printable):
    """A distribution on `grid`, with its `stderr`, its `peaks`, and a verdict."""

    __module__ = "steadfit"

    def __init__(self, origin: Origin, analysis: Analysis) -> None:
        self._origin, self._analysis = origin, analysis
        self.grid: Floats = analysis.grid.points.copy()
        self.grid_name: str = analysis.application.grid_name
        self.grid_unit: str = analysis.application.grid_unit
        self.measure = "per ln grid" if analysis.grid.is_per_log else "per grid"
        self.solution: Floats = analysis.solution.copy()
        self.stderr: Floats = analysis.stderr.copy()
        self.alpha: float = analysis.chosen.alpha
        self.alpha_rule: str = analysis.rule
        self.method: str = analysis.application.options.method
        self.n = len(analysis.curve.y)
        self.scale: float = analysis.scale
        self.chi2 = analysis.chosen.variance if analysis.curve.weighting == ABSOLUTE else None
        self.baseline = Baseline(*map(float, analysis.baseline)) if analysis.baseline else None
        self.dof: float = analysis.chosen.dof
        self.peaks = [Peak(*found, analysis, k) for k, found in enumerate(analysis.peaks)]

    @property
    def prob1(self) -> float:
        return self._analysis.reference.prob1(self._analysis.chosen)

    @property
    def summary(self) -> dict[str, Any]:
        """What the kernel's users ask for, such as `rg` or `log_mean_s`."""
        summary = dict(self._analysis.summary)
        if calibration := self._origin.settings.get("calibration"):
            summary["volume"] = calibration * summary["area"]
        return summary

    @property
    def outliers(self) -> list[int]:
        return sorted(self._analysis.curve.rows[self._analysis.is_spike].tolist())

    @lazy
    def warnings(self) -> list[Finding]:
        with np.errstate(all="ignore"):
            found = findings_of(self._analysis, RowNames(self._origin.lines))
        return doubts_first([*found, *self._origin.findings])

    @property
    def status(self) -> str:
        return status_of(self.warnings)

    @lazy
    def scan(self) -> list[Step]:
        """The solutions' figures along alpha, smallest first."""
        prob1 = self._analysis.reference.prob1
        return [Step(s.alpha, s.variance, s.dof, prob1(s)) for s in self._analysis.scan]

    def _by_row(self, values: Floats) -> Floats:
        spread = np.full(self._origin.n_rows, np.nan)
        spread[self._analysis.curve.rows] = values
        return spread

    @property
    def fitted(self) -> Floats:
        """For each row as given; NaN where a row was not used."""
        return self._by_row(self._analysis.application.as_measured(self._analysis.fitted))

    @property
    def residuals(self) -> Floats:
        analysis = self._analysis
        return self._by_row(analysis.application.as_measured(analysis.curve.y)) - self.fitted

    def point_spread(self, g: float) -> Floats:
        """What this analysis makes of one sharp line of area 1 at g, without noise."""
        return self._analysis.point_spread(number(g, "g"))

    def _headline(self) -> dict[str, Any]:
        origin, analysis = self._origin, self._analysis
        design, requirement = analysis.design, analysis.requirement
        return {
            "curve": origin.curve,
            "source": origin.source,
            "x": origin.x_name,
            "kernel": analysis.application.name,
            "method": self.method,
            "status": self.status,
            "warnings": [w._asdict() for w in self.warnings],
            "n": self.n,
            "alpha": self.alpha,
            "alpha_rule": self.alpha_rule,
            "order": design.order,
            "ends": ["zero" if count and design.order else "free" for count in design.zeros],
            "dof": self.dof,
            "prob1": self.prob1,
            "weights": analysis.curve.weighting,
            "scale": self.scale,
            "chi2": self.chi2,
            "outliers": self.outliers,
            "baseline": self.baseline and asdict(self.baseline),
            "peaks": [
                {key: getattr(peak, key) for key in (*Moments._fields, "required")}
                for peak in self.peaks
            ],
            "one_fewer_p": requirement.p if requirement else math.nan,
            "summary": self.summary,
            "settings": origin.settings,
            "grid_name": self.grid_name,
            "grid_unit": self.grid_unit,
            "measure": self.measure,
            "grid": self.grid,
        }

    def to_dict(self) -> dict[str, Any]:
        tests = randomness(self._analysis.weighted_residuals[~self._analysis.is_spike])
        details = {
            "solution": self.solution,
            "stderr": self.stderr,
            "residual_tests": tests._asdict(),
            "scan": [asdict(step) for step in self.scan],
        }
        return dict(plain(self._headline() | details))

    def _picture(self) -> Picture:
        analysis = self._analysis
        measured = analysis.application.as_measured
        return Picture(
            self.to_dict(),
            analysis.grid.is_log,
            self._origin.y_name,
            analysis.curve.x,
            measured(analysis.curve.y),
            measured(analysis.fitted),
            analysis.weighted_residuals,
            analysis.is_spike,
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        return draw_inversions([self], path)

    def describe(self) -> InversionSummary:
        return InversionSummary(
            plain(self._headline()), RowNames(self._origin.lines)(self.outliers)
        )


def draw_inversions(results: Sequence[Inversion], path: str | os.PathLike[str] | None) -> "Figure":
    return delivered(lambda: inversion_figure([result._picture() for result in results]), path)
