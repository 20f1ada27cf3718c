"""The closest fit of a matrix, which gives the depth of a recovery and the residuals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.maps.axes import Axis
from steadfit.inversion.maps.compression import PRECISION, Compression
from steadfit.inversion.maps.mixtures import Mixture, Shapes, closest

_FINE = 250  # places along an axis, at which a sharp pool may lie
_DEPTHS = 0.3, 2.0
_SMALL_STEP = 0.02  # in the depth, after which the next would be lost in the noise
_GLANCE = 4  # rounds of a search, which show most of what it will gain
_CLEARLY = 25.0  # a gain in chi-square that chance does not give


def between(factor: Floats, places: Floats) -> Floats:
    """A factor's columns at fractional places on its grid."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(np.arange(factor.shape[1]), factor, axis=1)(places)


def _fine_places(factor: Floats) -> Floats:
    """Only a kernel that changes little from one grid point to the next has values in between."""
    size = factor.shape[1]
    is_smooth = np.vdot(factor[:, 1:], factor[:, :-1]) > 0.5 * np.vdot(factor, factor)
    steps = min(math.ceil(_FINE / size), 8) if is_smooth else 1
    return np.linspace(0, size - 1, (size - 1) * steps + 1)


class LeastSquares:
    """Pools may lie between the grid's points, or their misfit would be made up by false ones.

    `y` is weighted already.
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        y: Floats,
        weights: Sequence[Floats],
        kept: Mask,
        has_baseline: bool,
    ) -> None:
        self.axes, self.weights, self.has_baseline = axes, weights, has_baseline
        self.recovery = next((k for k, axis in enumerate(axes) if axis.is_recovery), None)
        spans = []
        for axis, weight in zip(axes, weights, strict=True):
            values = axis.values
            if has_baseline or axis.is_recovery:
                values = np.column_stack([values, np.full(len(values), np.abs(values).max())])
            spans.append(weight[:, None] / weight.max() * values if np.ptp(weight) else values)
        self.whole = Compression.of(spans, y, kept)
        bases = self.whole.bases
        self.projections = [basis.T * weight for basis, weight in zip(bases, weights, strict=True)]
        self.ones = [projection.sum(axis=1) for projection in self.projections]
        self.compression = self.whole.freed(np.outer(*self.ones)) if has_baseline else self.whole
        self.factors = [p @ axis.values for p, axis in zip(self.projections, axes, strict=True)]
        self.places = list(map(_fine_places, self.factors))
        self.fine = list(map(between, self.factors, self.places))
        self.depth, self.has_fast_part = math.nan, False
        self._allowed: Mask | None = None
        if self.recovery is None:
            self.best = closest(self.compression, self.sets)
        else:
            self._fit_recovery(axes[self.recovery].application)

    @property
    def sets(self) -> list[Shapes]:
        """Sharp pools, and then any part that has recovered before the first delay."""
        return [Shapes(self.fine[0][None], self.fine[1][None], self._allowed), *self.fast_sets]

    @property
    def fast_sets(self) -> list[Shapes]:
        if not self.has_fast_part:
            return []
        first, second = (
            self.ones[k][None, :, None] if k == self.recovery else self.fine[k][None]
            for k in (0, 1)
        )
        return [Shapes(first, second)]

    def _set_depth(self, depth: float) -> None:
        assert self.recovery is not None
        k, ratio = self.recovery, depth / self.depth
        for own in (self.factors, self.fine):
            own[k] = self.ones[k][:, None] * (1 - ratio) + ratio * own[k]
        self.depth = depth

    def _depth_slope(self, mixture: Mixture) -> Floats:
        """How the model of these pools changes with the depth."""
        first, second = (
            (self.fine[k] - self.ones[k][:, None]) / self.depth
            if k == self.recovery
            else self.fine[k]
            for k in (0, 1)
        )
        slopes = [
            Shapes(first[None], second[None]),
            *(s._replace(first=0 * s.first) for s in self.fast_sets),
        ]
        return mixture.model(slopes)

    def _noise(self, mixture: Mixture) -> float:
        data = self.compression.data
        spare = max(len(data) - len(mixture.amounts), 1)
        return max(mixture.misfit / spare, PRECISION**2 * float(data @ data))

    def _fit_recovery(self, application: Any) -> None:
        """A pool too slow to recover passes for a greater depth, so it is the last thing tried."""
        assert self.recovery is not None
        self.depth, (start, *_, end) = application.depth, application.curve.y
        self._set_depth(float(np.clip(1 - start / end, *_DEPTHS)) if end > 0 else _DEPTHS[1])
        points, places = application.grid.points, self.places[self.recovery]
        recovers = points[np.floor(places).astype(int)] <= max(application.curve.x[-1], points[0])
        self._allowed = np.expand_dims(recovers, 1 - self.recovery)
        self._fit_depth(closest(self.compression, self.sets, most_rounds=_GLANCE))
        self._allowed = None
        free = self.compression.freed(self._depth_slope(self.best))
        slow = closest(free, self.sets, self.best.members, most_rounds=_GLANCE)
        if self.best.misfit - slow.misfit > _CLEARLY * self._noise(slow):
            self.has_fast_part = False
            self._fit_depth(closest(self.compression, self.sets, slow.members))

    def _fit_depth(self, best: Mixture) -> None:
        """By Gauss-Newton steps."""
        for _ in range(10):
            slope, before = self._depth_slope(best), self.depth
            best = closest(self.compression.freed(slope), self.sets, best.members)
            step = self.compression.coefficient(slope, best.model(self.sets))
            self._set_depth(float(np.clip(before + step, *_DEPTHS)))
            if abs(self.depth - before) < _SMALL_STEP:
                break
        self.best = closest(self.compression, self.sets, best.members)
        self._try_fast_part()

    def _try_fast_part(self) -> None:
        """A pulse may invert some pools less than others. What it misses is no peak of T1.

        A greater depth with more such signal fits just as well, so the least that fits is taken.
        """
        low = even = self.depth
        high, self.has_fast_part = _DEPTHS[1], True
        self._set_depth(high)
        pools = self.best.members
        start = np.vstack([pools, pools * (np.arange(3) != 1 + (self.recovery or 0)) + (1, 0, 0)])
        best = closest(self.compression, self.sets, start, most_rounds=_GLANCE)
        noise = self._noise(best)
        if self.best.misfit - best.misfit < _CLEARLY * noise:
            self.has_fast_part = False
            self._set_depth(even)
            return
        best = closest(self.compression, self.sets, best.members)
        limit = best.misfit + 4 * self._noise(best)
        while high - low > 1e-3:
            self._set_depth((low + high) / 2)
            trial = closest(self.compression, self.sets, best.members)
            if trial.misfit > limit:
                low = self.depth
            else:
                high, best = self.depth, trial
        self._set_depth(high)
        self.best = best

    @property
    def cells_near(self) -> Ints:
        """The grid's cells around each pool, as the members of a mixture."""
        _, i, j = self.best.members[self.best.members[:, 0] == 0].T
        down, across = self.places[0][i], self.places[1][j]
        ends = (np.floor, np.ceil)
        corners = [np.column_stack([0 * i, a(down), b(across)]) for a in ends for b in ends]
        return np.unique(np.vstack(corners).astype(np.int64), axis=0)

    @lazy
    def with_free_depth(self) -> Compression:
        """For errors and tests, which must allow for the depth having been fitted."""
        if self.recovery is None or self.has_fast_part:
            return self.compression
        return self.compression.freed(self._depth_slope(self.best))

    def baseline(self, model: Floats) -> float:
        return self.whole.coefficient(np.outer(*self.ones), model) if self.has_baseline else 0.0

    def expanded(self, model: Floats) -> Floats:
        """A compressed model at every point, weighted, with its baseline."""
        first, second = self.whole.bases
        return first @ (model + self.baseline(model) * np.outer(*self.ones)) @ second.T
