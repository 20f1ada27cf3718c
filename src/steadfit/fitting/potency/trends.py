"""Whether the response changes with the dose at all, and whether it turns back at the top doses."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.fitting.potency.levels import Levels, plateaus, shapes_at

_SLOPES = (0.6, 1.0, 1.7, 3.0, 8.0)
_FALL = 0.25  # of the rise, from which a fall is worth naming
_BELL_CHANCE = 0.002
_DENSE = 20  # doses, among which a fall takes more than the last one
_FEWEST_RISING = 5  # doses


class Trend(NamedTuple):
    """The logistic curve that suits the readings best, against a flat line."""

    change: float  # from the lowest dose to the highest
    scatter: float  # of a reading about the curve
    chance: float  # that noise alone gives so good a curve
    share: float  # of the variation, that it explains


def _tail(gain: float, variance: float, dof: float) -> float:
    """Of Student's t, on both sides."""
    from scipy.special import stdtr

    if not gain > 0 or dof < 1:
        return 1.0
    return 2 * float(stdtr(min(dof, 1e6), -math.sqrt(gain / variance))) if variance else 0.0


def trend_of(levels: Levels, known: float | None = None, rounding: float = 0.0) -> Trend:
    """`known` is the noise's size, where sigmas or counts give it."""
    shapes = shapes_at(levels.given, 3, _SLOPES)
    found = plateaus(shapes, levels, None, None)
    best, dof = int(found.cost.argmin()), float(levels.n - 2)
    variation, cost = levels.variation, float(found.cost[best])
    variance = max(cost / max(dof, 1), rounding**2)
    # The best of many shapes is about as lucky as the best of one for each dose.
    chance = _tail(variation - cost, variance, dof)
    if known is not None and variance < 4 * known**2:
        chance = _tail(variation - cost, max(variance, known**2), math.inf)
    change = float(found.rise[best] * (shapes.heights[best, -1] - shapes.heights[best, 0]))
    scatter = math.sqrt(variance * levels.n / levels.weight.sum())
    share = 1 - cost / variation if variation else 0.0
    return Trend(change, scatter, min(1.0, chance * len(levels.dose)), share)


def may_turn_back(first: Floats, lowest: Floats, highest: Floats, last: Floats) -> Mask:
    """From the readings at the ends, and the extremes: a bell needs this, and more."""
    rises, falls = highest - first, first - lowest
    is_bump = (highest - last > _FALL * rises) & (rises > 0.5 * falls)
    return np.asarray(is_bump | ((last - lowest > _FALL * falls) & (falls > 0.5 * rises)))


def rising_doses(levels: Levels) -> int:
    """How many doses come before the response turns back. That is all, unless it plainly does."""
    from scipy.special import fdtrc

    mean, weight, count = levels.mean, levels.weight, len(levels.dose)
    if count <= _FEWEST_RISING or not may_turn_back(mean[0], mean.min(), mean.max(), mean[-1]):
        return count
    # Each shape is fitted to the first 1, 2, 3 ... doses at once.
    shapes, y = shapes_at(levels.given, 3, _SLOPES), mean - levels.level
    first = np.triu(np.ones((count, count)))[:, _FEWEST_RISING - 1 :] * weight[:, None]
    total = first.sum(axis=0)
    height, level = shapes.heights @ first / total, y @ first / total
    spread = np.maximum(shapes.squares @ first - total * height**2, 1e-9 * total)
    along = shapes.heights @ (first * y[:, None]) - total * height * level
    best = np.argmax(along**2 / spread, axis=0), np.arange(len(total))
    rise, within = along[best] / spread[best], float(levels.within.sum())
    variation = y**2 @ first - total * level**2
    costs = np.maximum(variation - rise * along[best], 0.0) + within
    # Where no logistic curve comes near, the compound would otherwise pass for inactive.
    chance_needed = _BELL_CHANCE * (10 if costs[-1] > 0.3 * levels.variation else 1)
    found, least = count, chance_needed
    for k, kept in enumerate(range(_FEWEST_RISING, count)):
        curve = level[k] + rise[k] * (shapes.heights[best[0][k], :kept] - height[best][k])
        change, dof = curve[-1] - curve[0], levels.n - (count - kept) - 3
        fall = (curve[-1] - y[kept:]) / change
        if not (fall[-1] > _FALL and fall.min() > 0 and fall[-1] > 0.6 * fall.max()):
            continue
        if count > _DENSE and np.count_nonzero(fall > _FALL / 2) < 2:
            continue
        # One reading that stands out is a spike, and no rise.
        is_raised = (y[:kept] - curve[0]) / change > 0.5
        variance = max(costs[k] / dof, 1e-12 * costs[-1])
        is_rise = _tail(rise[k] * along[best][k], variance, dof) * count < chance_needed
        is_large = change**2 * weight.sum() / levels.n > 25 * variance
        if is_rise and is_large and levels.size[:kept] @ is_raised > 1:
            gain = max(costs[-1] - costs[k], 0.0) / (count - kept)
            if (chance := float(fdtrc(count - kept, dof, gain / variance))) < least:
                found, least = kept, chance
    return found
