"""The curves of a series that are plain: even noise, no spike and no misfit.

For those, an `Analysis` would solve once and learn nothing. Every test here leaves a margin, and
a curve that fails one is analysed on its own, so this changes the time and not the answer.
"""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.native import Floats, Mask
from steadfit.inversion import learning, residuals, verdicts
from steadfit.inversion.applications.base import Application, Curve, Solved
from steadfit.inversion.rows import Rows, SharedSystem
from steadfit.inversion.settings import Settings
from steadfit.inversion.setup import InvertOptions, design_for, kind_of
from steadfit.noise.noise import SD_PER_MAD

_MARGIN = 0.995
_FEWEST_SPARE = 12
_FAINTEST_NOISE = 1e-6  # of the signal


class Outcome(NamedTuple):
    """What a series keeps of a curve."""

    solution: Floats
    stderr: Floats
    alpha: float
    dof: float
    scale: float
    n_outliers: int
    summary: dict[str, Any]
    findings: Sequence[Finding]


class _Read(NamedTuple):
    """The part of `Solved` that the kernels of a series read."""

    on_grid: Floats
    solution: Floats


def has_short_cut(curve: Curve, options: Settings) -> bool:
    noise = curve.noise
    is_plain = not (noise.follows_signal or noise.correlation.code) and options.method != "mm"
    is_free = not (options.splines or options.peaks or options.signed) and options.total is None
    by_prob1 = options.alpha in (None, "prob1")
    return (
        is_plain
        and is_free
        and (by_prob1 or (isinstance(options.alpha, float) and options.alpha > 0))
    )


def _are_within(values: Floats, limits: Floats) -> Mask:
    """In robust standard deviations."""
    sizes = np.abs(values)
    return np.asarray(sizes.max(axis=1) < _MARGIN * limits * SD_PER_MAD * np.median(sizes, axis=1))


def _spike_limits(n: int, dof: Floats) -> Floats:
    levels, places = np.unique(np.floor(dof), return_inverse=True)
    return np.array([residuals.spike_limit(n, level) for level in levels.tolist()])[places]


def _are_plain(rows: Rows, curve: Curve, options: Settings, is_empty: Mask) -> Mask:
    n, fitted = rows.y.shape[1], np.abs(rows.y - rows.left)
    spare, likeness = n - rows.least_dof, residuals.correlation(rows.left, 1) * math.sqrt(n)
    plain = rows.is_optimal & (spare >= _FEWEST_SPARE) & (likeness < residuals.CORRELATED * _MARGIN)
    plain &= rows.least > n * (_FAINTEST_NOISE * fitted.max(axis=1)) ** 2
    plain &= ((size := np.abs(rows.y).max(axis=1)) > 1e-100) & (size < 1e100)
    plain &= is_empty | (rows.variance < verdicts.OVERSMOOTHED * _MARGIN * rows.least)
    if curve.has_known_sigmas:
        plain &= rows.least < verdicts.LACKING * _MARGIN * spare
    if options.method == "ls":
        limits = residuals.GROSS * _spike_limits(n, rows.dof)
        return plain & _are_within(rows.residuals, limits)
    limits = _spike_limits(n, rows.least_dof)
    variance = np.maximum(1 - rows.leverage, learning.LEAST_LEFT)
    plain &= _are_within(rows.left / np.sqrt(variance), limits)
    plain &= _are_within(rows.left, residuals.GROSS * limits)
    if "correlation" in curve.noise.learns:
        plain &= likeness + rows.least_dof / math.sqrt(n) < _MARGIN * learning.HINT
    if "law" in curve.noise.learns:
        weight = 1.0 if curve.weight is None else curve.weight
        plain &= learning.growth(rows.left, fitted / weight) < _MARGIN * learning.HINT
    return plain


class Series:
    """`curve` has the points and the weights of all, in the order of x."""

    def __init__(self, curve: Curve, options: InvertOptions) -> None:
        self.curve, self.options, self.kind = curve, options, kind_of(options)
        self._systems: dict[Hashable, SharedSystem] = {}

    def _system(self, own: Application) -> SharedSystem:
        if own.variant not in self._systems:
            weight = np.ones(len(self.curve.x)) if self.curve.weight is None else self.curve.weight
            self._systems[own.variant] = SharedSystem(
                design_for(own, ()).problem, weight, own.grid.cells
            )
        return self._systems[own.variant]

    def _solved(self, each: Sequence[Application]) -> Iterator[Outcome | None]:
        first, alpha = each[0], self.options.alpha
        shared, grid = self._system(first), first.grid
        y = np.array([own.curve.y for own in each])
        rows = shared.solve(y, alpha if isinstance(alpha, float) else None)
        n, size = y.shape[1], len(grid.points)
        is_empty = verdicts.are_empty(shared.problem, shared.weight, y, rows.least, rows.least_dof)
        is_empty |= ~rows.x[:, :size].any(axis=1)
        scales = np.sqrt(rows.variance / (n - rows.dof))
        noise = np.ones(len(y)) if self.curve.has_known_sigmas else scales
        stderr, areas = (
            noise[:, None] * rows.errors[:, :size],
            np.vecdot(rows.x[:, :size], grid.cells),
        )
        figures = np.array(
            [rows.alpha, rows.dof, scales, areas, noise * rows.area_error]
        ).T.tolist()
        is_plain, may_pile = (
            _are_plain(rows, self.curve, self.options, is_empty),
            (rows.x[:, 0] > 0) | (rows.x[:, size - 1] > 0),
        )
        for c, own in enumerate(each):
            if not is_plain[c]:
                yield None
                continue
            own.grid, solution = grid, rows.x[c, :size]
            read = cast("Solved", _Read(solution, solution))
            found = [verdicts.NO_SIGNAL] if is_empty[c] else list(first.findings(read))
            if may_pile[c] and not is_empty[c]:
                found[:0] = verdicts.piled_peaks(solution, grid, own.has_open_ends, "--grid")
            alpha, dof, scale, area, error = figures[c]
            summary = own.summary(read) | {"area": area, "area_stderr": error}
            yield Outcome(solution, stderr[c], alpha, dof, scale, 0, summary, found + own.notes)

    def outcomes(self, y: np.ndarray) -> list[Outcome | None]:
        """For rows of finite readings, which may be complex. None for a curve that is not plain."""
        is_complex, curve = np.iscomplexobj(y), self.curve
        each = [
            self.kind(
                curve._replace(y=row.real, imaginary=row.imag if is_complex else None), self.options
            )
            for row in y
        ]
        found: list[Outcome | None] = [None] * len(each)
        for variant in {own.variant for own in each}:
            places = [c for c, own in enumerate(each) if own.variant == variant]
            for c, outcome in zip(places, self._solved([each[c] for c in places]), strict=True):
                found[c] = outcome
        return found
