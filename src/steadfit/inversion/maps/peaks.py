"""The peaks of a map: their regions, which of them the data require, and their intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion.maps.least_squares import LeastSquares, between
from steadfit.inversion.maps.mixtures import Mixture, Pull, Shapes, closest
from steadfit.inversion.shapes import SIGNIFICANCE

_PEAK_DOF = 5  # a volume and two coordinates, and two for having been sought over the whole map
_VALLEY_DOF = 1  # its depth
_NODES = 8  # of Gauss's rule along a shoulder
_SHALLOW = 0.95  # a saddle this high beside a summit is only the grid crossing a ridge
_MARGIN = 0.05  # of the grid: how far beyond its visible foot a peak may reach
_MOST_ANCHORS = 3

Interval = tuple[float, float]


def regions_of(density: Floats) -> Ints:
    """For each cell the number of the summit that is reached by climbing, or -1 where it is 0."""
    rows, columns = density.shape
    padded = np.pad(density, 1, constant_values=-1.0)
    moves = [(i, j) for i in (0, -1, 1) for j in (0, -1, 1)]
    views = np.array([padded[1 + i : 1 + i + rows, 1 + j : 1 + j + columns] for i, j in moves])
    offsets = np.array([i * columns + j for i, j in moves])
    summit = np.arange(density.size) + offsets[views.argmax(axis=0).ravel()]
    while (summit != summit[summit]).any():
        summit = summit[summit]
    heights, saddles = density.ravel(), []
    for view, offset in zip(views[1:], offsets[1:], strict=True):
        cells = np.flatnonzero((view.ravel() >= heights) & (heights > 0))
        cells = cells[summit[cells] != summit[cells + offset]]
        saddles += [(heights[cell], cell, cell + offset) for cell in cells.tolist()]
    for height, *sides in sorted(saddles, reverse=True):
        lower, higher = sorted(summit[sides], key=lambda top: heights[top])
        if height > _SHALLOW * heights[lower]:
            summit[summit == lower] = higher
    regions = np.full(density.size, -1)
    regions[heights > 0] = np.unique(summit[heights > 0], return_inverse=True)[1]
    return regions.reshape(density.shape)


class Moments(NamedTuple):
    mean: tuple[float, float]
    width: tuple[float, float]
    fraction: float
    area: float
    mode: tuple[float, float]


def moments_of(region: Mask, grids: Sequence[Floats], density: Floats, amounts: Floats) -> Moments:
    own = amounts * region
    area, top = float(own.sum()), np.unravel_index(np.argmax(density * region), region.shape)
    along = []
    for k, g in enumerate(grids):
        shares = own.sum(axis=1 - k) / area
        mean = float(shares @ g)
        width = math.sqrt(shares @ (g - mean) ** 2)
        if np.count_nonzero(shares) == 1:  # it may fill that point's cell
            width = float(np.gradient(g)[top[k]]) / math.sqrt(12)
        along.append((mean, width, float(g[top[k]])))
    means, widths, modes = zip(*along, strict=True)
    return Moments(means, widths, area / float(amounts.sum()), area, modes)


class Intervals(NamedTuple):
    """Of 95%."""

    area: Interval
    mean: tuple[Interval, Interval]


class PeakTests:
    """All fits here are free of smoothing, so its bias is not taken for a peak or for precision."""

    def __init__(
        self, fit: LeastSquares, regions: Ints, amounts: Floats, variance: float, spare: float
    ) -> None:
        from scipy.ndimage import distance_transform_edt

        self.fit, self.variance, self.spare = fit, variance, spare
        self.compression, self.count = fit.with_free_depth, int(regions.max()) + 1
        self.areas = np.bincount(regions[regions >= 0], amounts[regions >= 0])
        cells = np.indices(regions.shape)
        self.centres = (
            np.array(
                [np.bincount(regions[regions >= 0], (c * amounts)[regions >= 0]) for c in cells]
            ).T
            / self.areas[:, None]
        )
        margins = [1 / max(1.5, _MARGIN * size) for size in regions.shape]
        distance, nearest = distance_transform_edt(regions < 0, margins, return_indices=True)
        ground = np.where(distance <= 1, regions[tuple(nearest)], -1)
        ground = ground[np.ix_(*(np.rint(places).astype(int) for places in fit.places))]
        spans = [np.flatnonzero((ground >= 0).any(axis=1 - k)) for k in (0, 1)]
        self.ground = ground[np.ix_(*spans)]  # on the fine grid: the peak that may lie there
        self.places = [places[span] for places, span in zip(fit.places, spans, strict=True)]
        first, second = (fine[None][:, :, span] for fine, span in zip(fit.fine, spans, strict=True))
        self.pools = Shapes(first, second, self.ground >= 0)
        self._shoulders: dict[int, list[Shapes]] = {}

    @lazy
    def free(self) -> Mixture:
        return closest(self.compression, [self.pools, *self.fit.fast_sets])

    def shoulders(self, peak: int) -> list[Shapes]:
        """Even lines and rectangles from a peak's centre to each cell. No sum has a new summit."""
        if peak not in self._shoulders:
            nodes, weights = np.polynomial.legendre.leggauss(_NODES)
            lines = []
            for factor, centre in zip(self.fit.factors, self.centres[peak], strict=True):
                places = centre + np.outer((nodes + 1) / 2, np.arange(factor.shape[1]) - centre)
                lines.append(np.ascontiguousarray(between(factor, places).transpose(1, 0, 2)))
            shares = weights[:, None, None] / 2
            first, second = ((shares * own).sum(axis=0, keepdims=True) for own in lines)
            self._shoulders[peak] = [Shapes(shares * lines[0], lines[1]), Shapes(first, second)]
        return self._shoulders[peak]

    def _fit_with(self, kept: Sequence[int], anchors: Sequence[int]) -> float:
        pools = self.pools._replace(allowed=np.isin(self.ground, kept))
        sets = [pools, *self.fit.fast_sets, *(s for k in anchors for s in self.shoulders(k))]
        members = self.free.members
        i, j = (members[:, 1:] * (members[:, :1] == 0)).T
        start = members[(members[:, 0] > 0) | np.isin(self.ground[i, j], kept)]
        return closest(self.compression, sets, start).misfit

    def _chance(self, rise: float, dof: int) -> float:
        from scipy.special import fdtrc

        return float(fdtrc(dof, self.spare, max(rise, 0.0) / self.variance / dof))

    def required(self) -> tuple[list[bool], float]:
        """For each peak, and the p value of doing with one fewer.

        From the smallest up, a peak is given up if the others, with any shoulders, fit as well.
        """
        kept, chances, misfit = list(range(self.count)), [], self.free.misfit
        for peak in np.argsort(self.areas).tolist():
            others = [k for k in kept if k != peak]
            if not others:
                break
            without = self._fit_with(others, ())
            p = self._chance(without - misfit, _PEAK_DOF)
            if p < SIGNIFICANCE:
                away = np.linalg.norm(self.centres[others] - self.centres[peak], axis=1)
                order = np.argsort(away / np.sqrt(self.areas[others]))[:_MOST_ANCHORS]
                anchors = [others[k] for k in order]
                rise = self._fit_with(others, anchors) - self._fit_with(kept, anchors)
                p = max(p, self._chance(rise, _VALLEY_DOF))
            if p < SIGNIFICANCE:
                chances.append(p)
            else:
                kept, misfit = others, without
        return [k in kept for k in range(self.count)], max(chances, default=math.nan)

    def _reach(self, weights: Floats, step: float) -> Mixture:
        """The fit with the most, or for a negative step the least, of a weighted sum of amounts.

        It is pulled there until its misfit has risen to the limit of the profile likelihood.
        """
        from scipy.special import stdtrit

        limit = float(stdtrit(self.spare, 0.975)) ** 2 * self.variance
        sets, found = [self.pools, *self.fit.fast_sets], self.free
        origin = self._sum(found, weights)
        low, high, force = 0.0, math.inf, limit / abs(step)
        distance = 100 * step  # a distant target and a weak spring make a steady force
        for turn in range(12):
            stiffness = math.sqrt(force / abs(distance))
            pull = Pull(stiffness * weights, stiffness * (origin + distance))
            before, found = found, closest(self.compression, sets, found.members, pull)
            share = max(found.misfit - self.free.misfit, 1e-3 * limit) / limit
            moved = abs(self._sum(found, weights) - self._sum(before, weights))
            is_stuck = turn > 1 and share < 1 and moved < 1e-6 * abs(step)  # at zero, or at an edge
            if 0.95 < share < 1.4 or is_stuck:
                break
            low, high = (force, high) if share < 1 else (low, force)
            force *= min((1.1 / share) ** 0.6, 10.0)
            force = force if low < force < high else math.sqrt(low * high)
        return found

    @staticmethod
    def _sum(mixture: Mixture, weights: Floats) -> float:
        is_pool = mixture.members[:, 0] == 0
        _, i, j = mixture.members[is_pool].T
        return float(weights[i, j] @ mixture.amounts[is_pool])

    def area_interval(self, inside: Mask, area: float) -> Interval:
        """It is widened, if need be, to hold the smoothed map's own value."""
        weights, step = inside.astype(float), 0.02 * self.areas.sum()
        low, high = (self._sum(self._reach(weights, s), weights) for s in (-step, step))
        return min(low, area), max(high, area)

    def intervals(self, peak: int, moments: Moments, grids: Sequence[Floats]) -> Intervals:
        inside = self.ground == peak
        area, means = self.area_interval(inside, moments.area), []
        for k, (grid, mean) in enumerate(zip(grids, moments.mean, strict=True)):
            g = between(grid[None], self.places[k])[0]
            values = inside * (g[None, :] if k else g[:, None])
            ends = [values[inside].min(), values[inside].max()]
            if area[0] > 0.05 * moments.area:  # or else it may lie anywhere on its ground
                step = 0.3 * moments.width[k] * moments.area
                fits = [self._reach(values - mean * inside, s) for s in (-step, step)]
                sums = [(self._sum(f, values), self._sum(f, 1.0 * inside)) for f in fits]
                ends = [a / b if b else end for (a, b), end in zip(sums, ends, strict=True)]
            means.append((float(min(ends[0], mean)), float(max(ends[1], mean))))
        return Intervals(area, (means[0], means[1]))
