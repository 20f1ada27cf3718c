"""What a map has beside its solution: the checks and intervals that solve anew."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steadfit.core.findings import Finding, doubts_first, status_of
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.inversion.applications.laplace import Laplace
from steadfit.inversion.maps.analysis import MapAnalysis
from steadfit.inversion.maps.peaks import Interval, Intervals
from steadfit.inversion.maps.verdicts import findings_of
from steadfit.inversion.settings import SECONDS
from steadfit.tools.invert.checks import Step
from steadfit.tools.invert.result import Baseline

_SATURATION = 1.25  # the greatest depth of a recovery that is called so


def stderr_of(interval: Interval) -> float:
    """That of a normal error with an interval of 95% as wide as this."""
    return (interval[1] - interval[0]) / (2 * 1.96)


@dataclass(eq=False)
class MapChecks:
    """As they are saved."""

    status: str
    warnings: list[Finding]
    stderr: Floats
    baseline: Baseline | None
    scan: list[Step]
    required: list[bool]  # for each peak
    intervals: list[Intervals]
    one_fewer_p: float
    summary: dict[str, Any]


class LazyMapChecks(MapChecks):
    """Each is made on first use."""

    def __init__(self, analysis: MapAnalysis, notes: Sequence[Finding], phase: float) -> None:
        self.analysis, self._notes, self._phase = analysis, notes, phase

    @lazy
    def warnings(self) -> list[Finding]:
        return doubts_first([*findings_of(self.analysis), *self._notes])

    @lazy
    def status(self) -> str:
        return status_of(self.warnings)

    @lazy
    def stderr(self) -> Floats:
        return self.analysis.stderr

    @lazy
    def baseline(self) -> Baseline | None:
        analysis = self.analysis
        return (
            Baseline(analysis.baseline, analysis.baseline_stderr)
            if analysis.fit.has_baseline
            else None
        )

    @lazy
    def scan(self) -> list[Step]:
        prob1 = self.analysis.reference.prob1
        return [Step(s.alpha, s.variance, s.dof, prob1(s)) for s in self.analysis.scan]

    @lazy
    def required(self) -> list[bool]:
        return self.analysis.requirement[0]

    @lazy
    def one_fewer_p(self) -> float:
        return self.analysis.requirement[1]

    @lazy
    def intervals(self) -> list[Intervals]:
        return self.analysis.intervals

    @lazy
    def summary(self) -> dict[str, Any]:
        analysis, fit = self.analysis, self.analysis.fit
        area, ends = float(analysis.amounts.sum()), (math.nan, math.nan)
        if analysis.peaks:
            ends = analysis.area_interval
        summary: dict[str, Any] = {"area": area, "area_stderr": stderr_of(ends), "area_ci": [*ends]}
        means, seconds = [math.nan] * 2, [math.nan] * 2
        for k, (axis, grid) in enumerate(zip(analysis.axes, analysis.grids, strict=True)):
            if isinstance(axis.application, Laplace) and area and grid[0] > 0:
                means[k] = math.exp(analysis.amounts.sum(axis=1 - k) @ np.log(grid) / area)
                seconds[k] = means[k] * SECONDS.get(axis.application.grid_unit, math.nan)
        summary |= {
            "log_mean": means,
            "log_mean_s": seconds,
            "phase_deg": math.degrees(self._phase),
        }
        if fit.recovery is not None:
            recovery = "inversion" if fit.depth > _SATURATION else "saturation"
            summary |= {"recovery": recovery, "depth": fit.depth, "fast_part": analysis.fast_part}
        return summary
