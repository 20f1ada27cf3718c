"""Readings summed up by dose, and logistic curves on a grid against which they are held.

A grid has no local minima, and does not mind that a flat curve has no midpoint.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.data.curves import SAFE_SIZE, Curves
from steadfit.models.doses import DoseResponse

_FEWEST_DOSES = 3
_MOST_DOSES = 48  # beyond which neighbours are pooled
_BEYOND = math.log(100)  # how far outside the doses a midpoint is still told from infinity


def are_doses(curves: Curves, roles: DoseResponse) -> bool:
    """Whether x can be doses, of which there are enough, and squares of y stay in range."""
    dose, size = roles.to_log(curves.x[0]), np.abs(curves.y).max(initial=0.0)
    is_safe = not size or 1 / SAFE_SIZE < size < SAFE_SIZE
    return is_safe and not np.isnan(dose).any() and has_enough(dose)


def has_enough(dose: Floats) -> bool:
    return len(set(dose.tolist()) - {-math.inf}) >= _FEWEST_DOSES


class Levels(NamedTuple):
    """An entry for each dose, in order."""

    dose: Floats  # its natural logarithm; -inf for a control
    weight: Floats  # 1 / variance, summed
    mean: Floats
    within: Floats  # the squares of the replicates about their mean
    size: Ints
    owners: Ints  # for each point, its dose

    @classmethod
    def of(cls, dose: Floats, y: Floats, weight: Floats) -> "Levels":
        """`weight` is 1 / sigma."""
        doses, owners = np.unique(dose, return_inverse=True)
        if len(doses) > _MOST_DOSES:
            owners = (owners * (_MOST_DOSES - 1) + len(doses) - 2) // (len(doses) - 1)
            doses = np.bincount(owners, dose) / np.bincount(owners)
        weight = weight**2
        total = np.bincount(owners, weight).astype(float)
        mean = np.bincount(owners, weight * y) / total
        within = np.bincount(owners, weight * (y - mean[owners]) ** 2).astype(float)
        return cls(doses, total, mean, within, np.bincount(owners), owners)

    @property
    def n(self) -> int:
        return len(self.owners)

    @property
    def given(self) -> tuple[float, ...]:
        return tuple(self.dose.tolist())

    @property
    def level(self) -> float:
        return float(self.weight @ self.mean / self.weight.sum())

    @property
    def variation(self) -> float:
        """The squares that a flat line leaves."""
        return float(self.weight @ (self.mean - self.level) ** 2 + self.within.sum())


class Shapes(NamedTuple):
    """Curves that run between 0 and 1, with an entry for each."""

    midpoint: Floats  # as the natural logarithm of a dose
    slope: Floats
    asymmetry: Floats
    heights: Floats  # by curve and dose
    squares: Floats  # of the heights
    midpoints: Floats  # those of the grid, in order


@functools.lru_cache(maxsize=32)
def shapes_at(
    doses: tuple[float, ...],
    count: int,
    slopes: tuple[float, ...],
    asymmetries: tuple[float, ...] = (1.0,),
) -> Shapes:
    """With `count` midpoints from one dose to the next, and some beyond the doses."""
    finite = np.array([dose for dose in doses if dose > -math.inf])
    steps = np.linspace(0, len(finite) - 1, min(count * (len(finite) - 1), 16 * count) + 1)
    beyond = _BEYOND * np.linspace(0, 1, 2 * count + 1)[1:] ** 1.5
    inside = np.interp(steps, np.arange(len(finite)), finite)
    midpoints = np.concatenate([finite[0] - beyond[::-1], inside, finite[-1] + beyond])
    midpoint, slope, power = (a.reshape(-1, 1) for a in np.meshgrid(midpoints, slopes, asymmetries))
    with np.errstate(all="ignore"):
        heights = (1 + (2 ** (1 / power) - 1) * np.exp(slope * (midpoint - doses))) ** -power
    return Shapes(midpoint[:, 0], slope[:, 0], power[:, 0], heights, heights**2, midpoints)


class Plateaus(NamedTuple):
    """The best for each shape. A reading is `bottom + rise*height`."""

    bottom: Floats
    rise: Floats
    cost: Floats
    moves: Floats  # by direction, bottom or rise, and shape: the steps that each add 1 to the cost


def plateaus(shapes: Shapes, levels: Levels, bottom: float | None, top: float | None) -> Plateaus:
    """By least squares, but for one that is given."""
    weight, total, level = levels.weight, levels.weight.sum(), levels.level
    height = shapes.heights @ weight / total
    spread = np.maximum(shapes.squares @ weight - total * height**2, 1e-12 * total)
    along = shapes.heights @ (weight * (levels.mean - level))
    moves = np.zeros((2, 2, len(height)))
    if bottom is None and top is None:
        rise = along / spread
        low = level - rise * height
        moves[0, 0], moves[1, 1] = total**-0.5, spread**-0.5
        moves[1, 0] = -height * moves[1, 1]
    elif bottom is not None and top is not None:
        rise, low = np.full(len(height), top - bottom), np.full(len(height), bottom)
    else:
        at, held = (0.0, bottom) if top is None else (1.0, top)
        assert held is not None
        size = spread + total * (height - at) ** 2
        rise = (along + total * (height - at) * (level - held)) / size
        low = held - at * rise
        moves[1, 1] = size**-0.5
        moves[1, 0] = -at * moves[1, 1]
    offset = total * (low + rise * height - level) ** 2
    cost = levels.variation - 2 * rise * along + rise**2 * spread + offset
    return Plateaus(low, rise, np.maximum(cost, 0.0), moves)
