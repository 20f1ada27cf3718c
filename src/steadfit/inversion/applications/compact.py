"""Transforms of a function that is zero beyond some distance: SAXS and Fourier-Bessel."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.inversion.applications.base import Application, Curve, Solved
from steadfit.inversion.problem import Grid, Problem, differences, grid_over
from steadfit.inversion.residuals import floored, local_size, scatter
from steadfit.inversion.settings import Settings
from steadfit.inversion.system import System

_FEWEST, _MOST = 50, 200
_PER_WAVE = 6  # grid points in the shortest wave that the data can see
_PLAUSIBLE = 3.0  # in log evidence
_LEVEL_END = 10.0  # the weight of the slope at Dmax, beside a second difference
_MARGIN = 0.03  # below the range, since a prior that is level at the end overshoots a blunt body
_SPIKE = 6.0  # times the scatter of its neighbours
_MOST_TO_SEARCH = 1000  # points; more are averaged for the search

_LENGTH = "(nm|[\u00b5\u03bcu]m|A|\u00c5|\u212b|[Aa]ng(?:strom)?)"
_PER_LENGTH = re.compile(
    rf"(?:1 ?/ ?{_LENGTH}|(?<![^\W_]){_LENGTH}(?: ?\^? ?[{{(]?[-\u2212]1|\u207b\u00b9))\W*$"
)


def _length_unit(of_q: str) -> str:
    """From the end of `1/nm`, `q (A-1)` or `q/nm^-1`."""
    found = _PER_LENGTH.search(of_q[-40:])
    length = (found[1] or found[2]) if found else ""
    return length if length in ("", "nm") else "µm" if len(length) == 2 else "Å"


class Extent(NamedTuple):
    best: float
    low: float
    high: float
    log_evidence: float = math.nan


class Compact(Application):
    grid_name, is_log, has_open_ends = "r", False, (False, False)
    own_options: tuple[str, ...] = ("dmax",)
    starts_at_zero: bool

    def __init__(self, curve: Curve, options: Settings, weight: Floats | None = None) -> None:
        """`weight` is what an earlier inversion has learned of the points."""
        super().__init__(curve, options)
        self._learned_weight = weight
        if curve.x[0] < 0:
            raise InputError(f"q cannot be negative, but it goes down to {curve.x[0]:g}.")
        self.ends = (int(self.starts_at_zero), 1)
        self.grid_unit = _length_unit(curve.x_unit) or _length_unit(curve.x_name)

    def inner_grid(self, extent: float, size: int) -> Grid:
        """Where the function is known to be zero there is no grid point, but one assumed zero."""
        whole = grid_over(np.linspace(0, extent, size + 1 + self.starts_at_zero), False, False)
        inner = slice(int(self.starts_at_zero), -1)
        return whole._replace(points=whole.points[inner], cells=whole.cells[inner])

    def size_for(self, extent: float, fewest: int = _FEWEST) -> int:
        return min(max(fewest, round(_PER_WAVE * extent * self.curve.x[-1] / math.tau)), _MOST)

    @property
    def _is_extent_given(self) -> bool:
        return self.options.dmax is not None or self.options.grid is not None

    def knowing(self, weight: Floats) -> Application | None:
        if self._is_extent_given:
            return None
        return type(self)(self.curve, self.options, weight)

    def _first_weight(self) -> Floats:
        _, y, _, weight, noise = self.curve[:5]
        if noise.follows_signal:
            weight = 1 / noise.sd(floored(y, np.convolve(y, np.ones(5) / 5, "same")))
        weight = np.ones(len(y)) if weight is None else weight
        if self.options.method == "ls":
            return weight
        # A spike would look like a wave of any length.
        near = np.lib.stride_tricks.sliding_window_view(np.pad(y, 3, "edge"), 7)
        away = np.abs(y - np.median(near, axis=1))
        usual = np.maximum(local_size(np.pad(scatter(y), 1, "edge"), 25), 1e-9 * np.abs(y).max())
        return np.where(away > _SPIKE * usual, weight * usual / np.maximum(away, 1e-300), weight)

    @lazy
    def _search_curve(self) -> tuple[Floats, Floats, Floats]:
        weight = self._first_weight() if self._learned_weight is None else self._learned_weight
        x, y, weight = self.curve.x[weight > 0], self.curve.y[weight > 0], weight[weight > 0]
        starts = np.arange(0, len(x), math.ceil(len(x) / _MOST_TO_SEARCH))
        total = np.add.reduceat(weight**2, starts)
        means = np.add.reduceat(weight**2 * np.array([x, y]), starts, axis=1) / total
        return means[0], means[1], np.sqrt(total)

    def _expected_shape(self, size: int) -> Floats:
        """The regularizor for the evidence, which is square."""
        penalty = differences(size, 2, (1, 1))
        penalty[0, 0] += not self.starts_at_zero  # level at the axis
        return penalty

    def log_evidence(self, extent: float, is_bounded: bool, taper: float = 0.0) -> float:
        """With alpha and the size of the noise at their best (Hansen 2000).

        With a `taper`, the function is expected to be smaller by that power of 1 - r / extent.
        Bounds cost a solve, so they count only in the misfit, near the best alpha without them.
        """
        x, y, weight = self._search_curve
        grid = self.inner_grid(extent, self.size_for(extent, 30))
        size, extra = len(grid.points), int(bool(self.options.baseline))
        on_grid = self.kernel(x, grid.points) * grid.cells[:, None]
        columns = np.vstack([on_grid, np.ones((extra, len(x)))])
        penalty = np.eye(size + extra) * 1e-3 / np.abs(columns).max()
        penalty[:size, :size] = self._expected_shape(size) / (1 - grid.points / extent) ** taper
        is_signed = np.arange(size + extra) >= size
        problem = Problem(columns, y, size, penalty, np.zeros(size + extra), is_signed)
        system = System(problem, weight)
        seen = np.linalg.solve(system.penalty[:-1], system.data[:-1])
        _, values, right = np.linalg.svd(seen, full_matrices=False)
        alphas = values[0] * np.geomspace(1e-12, 1, 121)
        ratios = (values / alphas[:, None]) ** 2
        volume = np.log1p(ratios).sum(axis=1)
        floor = 1e-24 * (system.data[-1] @ system.data[-1]) + 1e-300
        misfit = system.lost + (1 / (1 + ratios)) @ (right @ system.data[-1]) ** 2 + floor
        if is_bounded:
            best = int(np.argmin(len(x) * np.log(misfit) + volume))
            near = np.clip(best + np.array([-2, 0, 2, 4]), 0, len(alphas) - 1)
            volume = volume[near]
            misfit = np.array([system.solve(alpha).objective + floor for alpha in alphas[near]])
        return -float(np.min(len(x) * np.log(misfit) + volume)) / 2

    def _likely_extent(self, tried: Floats, taper: float) -> Extent:
        """The mean over the evidence, and the range that is nearly as probable as the best."""
        evidence = np.array([self.log_evidence(d, not self.options.signed, taper) for d in tried])
        near = tried[evidence > evidence.max() - _PLAUSIBLE]
        best = float(np.average(tried, weights=np.exp(evidence - evidence.max())))
        half_step = (tried[1] - tried[0]) / 2
        low, high = (near[[0, -1]] + [-half_step, half_step]).tolist()
        return Extent(best, min(best, low), max(best, high), float(evidence.max()))

    @lazy
    def extent(self) -> Extent:
        if self._is_extent_given:
            return Extent(self.options.dmax or float(self.grid.points[-1]), math.nan, math.nan)
        return self._estimated_extent()

    def _estimated_extent(self) -> Extent:
        return self._blunt

    @lazy
    def _blunt(self) -> Extent:
        x = self._search_curve[0]
        # From a particle that the data barely resolve, to one that their spacing cannot follow.
        longest = min(math.pi / np.median(np.diff(np.unique(x))), 3 * math.pi / (x[0] or 1e-300))
        coarse = np.geomspace(min(1 / x[-1], longest / 4), min(longest, 400 / x[-1]), 28)
        rough = coarse[np.argmax([self.log_evidence(d, False) for d in coarse])]
        return self._likely_extent(rough * np.linspace(0.55, 1.5, 48), 0)

    @lazy
    def grid(self) -> Grid:
        if self.options.grid is not None:
            return self.grid_from(self.options.grid)
        return self.inner_grid(self.extent.best, self.size_for(self.extent.best))

    def summary(self, analysis: Solved) -> dict[str, Any]:
        best, low, high, _ = self.extent
        return {"dmax": best, "dmax_range": None if math.isnan(low) else [low, high]}

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        best, low, high, _ = self.extent
        if not math.isnan(low):
            yield Finding(
                "dmax-estimated",
                f"Dmax is an estimate, from {low:.3g} to {f'{high:.3g} {self.grid_unit}'.strip()}. "
                "Larger values fit as well, since a thin tail hardly shows. --dmax sets it.",
            )
        size = np.abs(analysis.on_grid)
        if size[-1] > 0.25 * size.max():
            cause = f"The distribution is cut off at {best:.3g}, where it is still large."
            yield Finding("grid-edge", f"{cause} Raise --dmax.")


class SmallAngle(Compact):
    """I(q) = 4 pi times the integral of p(r) sin(qr) / (qr)."""

    name, starts_at_zero, has_peaks = "saxs", True, False
    companion = "sigma"

    def kernel(self, x: Floats, g: Floats) -> Floats:
        return 4 * math.pi * np.sinc(np.multiply.outer(g, x / math.pi))

    def _expected_shape(self, size: int) -> Floats:
        """A solid body's p(r) comes down to zero level. A kink there would cut its tail short."""
        penalty = differences(size, 2, (1, 2))
        penalty[-1] *= _LEVEL_END
        return np.linalg.qr(penalty)[1]

    def _estimated_extent(self) -> Extent:
        """Tips and corners hold few distances, so the data can hardly tell a body that has them
        from a smaller, round one. The range allows for both, and the evidence weighs them."""
        blunt = self._blunt
        # Repulsion eats into the tail, which is then thinner than any that the data show.
        taper = 1.5 if self._wants_negative_tail else 1.0
        pointed = self._likely_extent(np.linspace(blunt.low, 1.4 * blunt.high, 20), taper)
        odds = math.exp(min(blunt.log_evidence - pointed.log_evidence, 100.0))
        odds = 0.0 if self._wants_negative_tail else odds
        best = (odds * blunt.best + pointed.best) / (odds + 1)
        return Extent(best, (1 - _MARGIN) * blunt.low, max(blunt.high, pointed.high))

    @lazy
    def _wants_negative_tail(self) -> bool:
        if self.options.signed or self._is_extent_given:
            return False
        dmax = self._blunt.best
        bounded = max(self.log_evidence(factor * dmax, True) for factor in (0.95, 1.0))
        signed = max(self.log_evidence(factor * dmax, False) for factor in (1.25, 1.5, 2.0, 3.0))
        return signed > bounded + _PLAUSIBLE

    def _guinier(self, rg: float) -> float:
        """Rg from the line of ln I against q^2, up to q Rg = 1.3."""
        x, y, _, weight = self.curve[:4]
        for _ in range(3):
            low = (x * rg <= 1.3) & (y > 0)
            if len(np.unique(x[low])) < 5:
                return math.nan
            weights = y[low] * (1.0 if weight is None else weight[low])
            slope = np.polyfit(x[low] ** 2, np.log(y[low]), 1, w=weights)[0]
            rg = math.sqrt(-3 * slope) if slope < 0 else math.nan
        return rg

    def summary(self, analysis: Solved) -> dict[str, Any]:
        r, cells = self.grid.points, self.grid.cells
        area = float(cells @ analysis.solution) or math.nan
        square = float((cells * r**2) @ analysis.solution) / (2 * area)
        rg = math.sqrt(square) if square > 0 else math.nan
        slopes = np.array([cells * (r**2 / 2 - square) / (2 * rg * area), 4 * math.pi * cells])
        rg_error, i0_error = np.linalg.norm(slopes @ analysis.covariance_root, axis=1).tolist()
        found = {"rg": rg, "rg_stderr": rg_error, "i0": 4 * math.pi * area, "i0_stderr": i0_error}
        return found | super().summary(analysis) | {"rg_guinier": self._guinier(rg)}

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        yield from super().findings(analysis)
        rg, guinier = analysis.summary["rg"], analysis.summary["rg_guinier"]
        if self.curve.x[0] * self.extent.best > 1.2 * math.pi:
            yield Finding(
                "too-large",
                f"The data start at q = {self.curve.x[0]:.3g}, above pi/Dmax, so they do not show "
                "the particle's whole size. Rg and Dmax are unsure. Measure to smaller angles.",
            )
        elif abs(guinier / rg - 1) > 0.15:
            yield Finding(
                "guinier-differs",
                f"Rg is {f'{rg:.3g} {self.grid_unit}'.strip()} from p(r), but {guinier:.3g} "
                "from the smallest angles. Look for aggregates, repulsion between particles, or a "
                "poor buffer subtraction.",
            )
        if self._wants_negative_tail:
            yield Finding(
                "negative-tail",
                "The data fit clearly better if p(r) may go below zero at long distances, as when "
                "the particles repel each other. Dmax and Rg are then unsure, and usually too low. "
                "Dilute the sample, or leave out the smallest angles with --range.",
            )
        if analysis.noise.is_even:
            message = "There are no errors of I, so all points weigh the same. Give --sigma."
            yield Finding("no-errors", message)


class FourierBessel(Compact):
    """y(q) is the integral of s(r) J_n(qr) r."""

    name = "fourier-bessel"
    own_options = ("dmax", "bessel_order")

    def __init__(self, curve: Curve, options: Settings, weight: Floats | None = None) -> None:
        self.starts_at_zero = bool(options.bessel_order)
        super().__init__(curve, options, weight)

    def roughness(self, size: int, order: int, zeros: tuple[int, int]) -> Floats:
        """Across the axis, the function goes on as its mirror image."""
        if zeros[0] or self.grid.points[0] != 0 or self.options.splines:
            return differences(size, order, zeros)
        mirrored = order // 2
        rows = differences(size + mirrored, order, zeros)
        rows[:, mirrored + 1 : 2 * mirrored + 1] += rows[:, :mirrored][:, ::-1]
        return rows[:, mirrored:]

    def kernel(self, x: Floats, g: Floats) -> Floats:
        from scipy.special import j0, jv

        order, angles = self.options.bessel_order, np.multiply.outer(g, x)
        return g[:, None] * (jv(order, angles) if order else j0(angles))
