"""One map: spikes, weights, alpha and peaks at once, and the rest when it is asked for."""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Mask
from steadfit.inversion.choice import Reference
from steadfit.inversion.maps import noise, peaks
from steadfit.inversion.maps.axes import Axis
from steadfit.inversion.maps.compression import PRECISION
from steadfit.inversion.maps.least_squares import LeastSquares
from steadfit.inversion.maps.mixtures import Shapes, closest
from steadfit.inversion.maps.system import LEAST_ALPHA, MapSystem
from steadfit.inversion.problem import Solution
from steadfit.inversion.settings import Settings

RULES = ("prob1", "gcv")
_MOST_ROUNDS, _MOST_REWEIGHTINGS = 8, 2
_MOST_ALPHA = 10.0
_LEAST_NOISE = 3e-4  # of the signal: a quieter tail would weigh more than the grid can bear
_MOST_INTERVALS, _MANY_POOLS = 20, 100
_FAST_CELLS = 4.0  # the part that recovers at once is smoothed as so many rows of the grid


class MapAnalysis:
    """`y` has NaN in its gaps. `sigmas` are for the rows and the columns, and multiply."""

    fit: LeastSquares

    def __init__(
        self,
        axes: Sequence[Axis],
        y: Floats,
        options: Settings,
        sigmas: Sequence[Floats] | None = None,
        is_absolute: bool = False,
    ) -> None:
        self.axes, self.options, self.is_absolute = axes, options, is_absolute
        self.is_known = np.isfinite(y)
        self.y = np.where(self.is_known, y, 0.0)
        self.weights = [1 / own for own in sigmas or map(np.ones, y.shape)]
        self.is_spike, self.is_uneven = np.zeros(y.shape, bool), False
        self._learn_noise(may_reweight=sigmas is None)
        self._smooth()
        self._read_off()

    def spikes_in(self, left: Floats, fitted: Floats) -> Mask:
        """Both are weighted."""
        floor = 1e-4 * float(np.abs(fitted).max())
        return noise.spikes_in(left, self.is_known, len(self.fit.best.amounts), floor)

    def _learn_noise(self, may_reweight: bool) -> None:
        is_robust, reweightings = self.options.method != "ls", 0
        for turn in range(_MOST_ROUNDS):
            kept = self.is_known & ~self.is_spike
            has_baseline = bool(self.options.baseline)
            y = self.y * self.weights[0][:, None] * self.weights[1]
            self.fit = fit = LeastSquares(self.axes, y, self.weights, kept, has_baseline)
            fitted, dof = fit.expanded(fit.best.model(fit.sets)), len(fit.best.amounts)
            left = (y - fitted) * self.is_known
            # Without noise, the residuals are those of the grid and say nothing about weights.
            self.is_exact = bool(np.vdot(left, left * kept) < 1e-7 * np.vdot(fitted, fitted))
            # A fit that can pass through most points leaves no residuals to judge.
            if not is_robust or turn == _MOST_ROUNDS - 1 or 2 * dof > np.count_nonzero(kept):
                break
            found = self.spikes_in(left, fitted)
            changes = np.count_nonzero(found != self.is_spike)
            if changes > (0.01 * np.count_nonzero(found) if turn > 3 else 0):
                self.is_spike = found
                continue
            if not may_reweight or self.is_exact or reweightings == _MOST_REWEIGHTINGS:
                break
            down, across = self.weights
            floor = _LEAST_NOISE * float((np.abs(fitted / across).max(axis=1) / down).max())
            sizes = noise.uneven_sizes(left, kept, (floor * down, across))
            if not any(map(np.ptp, sizes)):
                break
            self.weights = [weight / size for weight, size in zip(self.weights, sizes, strict=True)]
            self.is_uneven, reweightings = True, reweightings + 1
        self.kept, self.n = kept, int(np.count_nonzero(kept))
        self.least_residuals = left * kept
        self.scatter = noise.scatter_of(self.least_residuals, fitted, kept, fit.whole.bases, dof)
        rounding = (2 * PRECISION * float(np.linalg.norm(fit.compression.data))) ** 2 + 1e-300
        self.least_variance = max(self.scatter.variance, rounding, 1.0 if self.is_absolute else 0.0)
        self.variance = max(self.scatter.variance * self.scatter.inflation, self.least_variance)

    def _smooth(self) -> None:
        fit = self.fit
        factors, cells = list(fit.factors), [axis.application.grid.cells for axis in self.axes]
        if fit.has_fast_part and (k := fit.recovery) is not None:
            factors[k] = np.column_stack([factors[k], fit.ones[k]])
            cells[k] = np.append(cells[k], _FAST_CELLS * np.median(cells[k]))
        # The unknowns are the density times the root of the cell, so their norm is its integral.
        self.roots = np.sqrt(np.outer(*cells))
        self.factors = [f * np.sqrt(own) for f, own in zip(factors, cells, strict=True)]
        best = closest(
            fit.compression, [Shapes(factors[0][None], factors[1][None])], fit.cells_near
        )
        self.least_dof = max(len(best.amounts), 1)
        forgone = max(best.misfit - fit.best.misfit - self.least_dof * self.variance, 0.0)
        self.coarseness = math.sqrt(forgone) / (float(np.linalg.norm(fit.compression.data)) or 1.0)
        # The misfit is counted as if all points had the noise that the fit feels. But smoothing
        # need not add more to a systematic misfit than half as much again.
        felt = min(self.variance, max(best.misfit / (2 * self.least_dof), self.least_variance))
        lost = felt * max(self.n - self.least_dof, 1) - best.misfit
        self.system = MapSystem(fit.compression, self.factors, lost, self.n)
        closest_fit = Solution(
            0.0, np.empty(0), lost + best.misfit, 0, self.least_dof, np.empty(0), True
        )
        self.reference = Reference(closest_fit, max(self.n, self.least_dof + 1))
        alpha = self.options.alpha or RULES[0]
        self.rule = alpha if isinstance(alpha, str) else "given"
        if isinstance(alpha, float):
            self.chosen = self.system.solve(alpha)
        else:
            self.chosen = self._by_prob1()
        if self.rule == "gcv":
            self.chosen = min(self.scan, key=lambda own: own.variance / (self.n - own.dof) ** 2)

    def _by_prob1(self) -> Solution:
        from scipy.special import betaincinv

        best, data = self.reference.best, self.fit.compression.data
        share = float(betaincinv(best.dof / 2, self.reference.spare / 2, 0.5))
        wanted = best.variance * share / (1 - share)
        alpha = 3 * math.sqrt(wanted / (float(data @ data) + wanted))
        low, high, slope, last = 0.0, math.inf, 2.0, None
        for _ in range(30):
            alpha = min(max(alpha, LEAST_ALPHA), _MOST_ALPHA)
            solution = self.system.solve(alpha)
            gap = math.log(max((solution.variance - best.variance) / wanted, 1e-6))
            low, high = (alpha, high) if gap < 0 else (low, alpha)
            if abs(gap) < 0.01 or high < 1.001 * max(low, LEAST_ALPHA) or low == _MOST_ALPHA:
                break
            slope = max((gap - last[1]) / math.log(alpha / last[0]), 0.3) if last else slope
            last = alpha, gap
            alpha *= math.exp(min(max(-gap / slope, -2.0), 2.0))
            alpha = alpha if low < alpha < high else math.sqrt(low * high)
        return solution

    @lazy
    def scan(self) -> list[Solution]:
        """Around the alpha in use, smallest first."""
        alphas = self.chosen.alpha * 10 ** (np.arange(6, -5, -1) / 4)
        return [self.system.solve(alpha) for alpha in alphas[alphas >= LEAST_ALPHA].tolist()][::-1]

    def _read_off(self) -> None:
        self.grids = [axis.application.grid.points for axis in self.axes]
        self.on_grid = slice(len(self.grids[0])), slice(len(self.grids[1]))
        x = self.chosen.x
        self.solution, self.amounts = (x / self.roots)[self.on_grid], (x * self.roots)[self.on_grid]
        self.fast_part = float((x * self.roots).sum() - self.amounts.sum()) * self.fit.has_fast_part
        model = self.factors[0] @ x @ self.factors[1].T
        self.baseline = self.fit.baseline(model)
        self.fitted = self.fit.expanded(model) / np.outer(*self.weights)
        regions = peaks.regions_of(self.solution)
        found = [
            peaks.moments_of(regions == k, self.grids, self.solution, self.amounts)
            for k in range(regions.max() + 1)
        ]
        order = sorted(range(len(found)), key=lambda k: -found[k].area)
        self.peaks = [found[k] for k in order]
        self.regions = np.append(np.argsort(order), -1).astype(np.int64)[regions]

    @lazy
    def stderr(self) -> Floats:
        errors = self.system.stderr(self.chosen) / self.roots
        return math.sqrt(self.variance) * errors[self.on_grid]

    @lazy
    def baseline_stderr(self) -> float:
        """With the amounts of the closest fit's pools free."""
        fit, whole = self.fit, self.fit.whole
        pools = [
            whole.mixed(fit.sets[row[0]].columns(whole, row[1:2], row[2:]))
            for row in fit.best.members
        ]
        constant = whole.pack(np.outer(*fit.ones))
        triangle = np.linalg.qr(np.column_stack([*pools, constant])).R
        return math.sqrt(self.variance) / (abs(float(triangle[-1, -1])) or math.nan)

    @lazy
    def has_signal(self) -> bool:
        from scipy.special import fdtrc

        data, dof = self.fit.compression.data, self.least_dof + 3
        statistic = max(float(data @ data) - self.fit.best.misfit, 0.0) / (dof * self.variance)
        return bool(self.peaks) and bool(fdtrc(dof, self.scatter.spare, statistic) < 0.01)

    @lazy
    def tests(self) -> peaks.PeakTests:
        spare = self.scatter.spare
        return peaks.PeakTests(self.fit, self.regions, self.amounts, self.variance, spare)

    @lazy
    def intervals(self) -> list[peaks.Intervals]:
        """What is back before the first delay may belong to any peak."""
        # Sharp kernels leave hundreds of pools and dozens of specks, each of which takes seconds.
        most = _MOST_INTERVALS if self.least_dof < _MANY_POOLS else 0
        chosen = [k for k in range(len(self.peaks)) if k < most or self.requirement[0][k]]
        unknown = math.nan, math.nan
        found = [peaks.Intervals(unknown, (unknown, unknown))] * len(self.peaks)
        for k in chosen:
            (low, high), mean = self.tests.intervals(k, self.peaks[k], self.grids)
            found[k] = peaks.Intervals((low, high + self.fast_part), mean)
        return found

    @lazy
    def area_interval(self) -> tuple[float, float]:
        """Of the whole. Specks can only add to it, so it may be as low as the required peaks."""
        tests, needed = self.tests, np.flatnonzero(self.requirement[0]).tolist()
        low, high = tests.area_interval(tests.ground >= 0, float(self.amounts.sum()))
        if 0 < len(needed) < len(self.peaks):
            area = sum(self.peaks[k].area for k in needed)
            low = min(low, tests.area_interval(np.isin(tests.ground, needed), area)[0])
        return low, high + self.fast_part

    @lazy
    def requirement(self) -> tuple[list[bool], float]:
        return self.tests.required() if self.has_signal else ([False] * len(self.peaks), math.nan)
