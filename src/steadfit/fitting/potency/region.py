"""All logistic curves of a plausible steepness that the readings allow.

Where a curve has no plateau, or jumps between two doses, its fit runs off to infinity and has no
standard errors to begin a profile with. The grid still gives the limits that the data do set.
"""

import math
from collections.abc import Mapping

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.errors.covariance import student_quantile
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.potency.levels import Levels, plateaus, shapes_at
from steadfit.fitting.verdicts.minima import LEVEL
from steadfit.models.doses import DoseResponse

SHALLOWEST = 0.5  # Hill slope, unless the readings refute all steeper curves
_SLOPES_IN_A_DOUBLING = 6
_SHALLOWER = 12  # slopes of the grid
ASYMMETRIES = (0.2, 0.45, 1.0, 2.5, 10.0)
_ANGLES = np.linspace(0, 2 * math.pi, 12, endpoint=False)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)]).T
_REFUTED = 2.6  # standard errors
_TAIL = 1e-3  # of the whole effect
_FAR = 30.0  # as a natural logarithm


def held_plateaus(roles: DoseResponse, fixed: Mapping[str, float]) -> list[float | None]:
    """The bottom and the top."""
    return [fixed.get(roles.bottom) if roles.bottom else 0.0, fixed.get(roles.top)]


class Region:
    """`fitted` has the value of every parameter. The noise has `dof` degrees of freedom.

    Weights that follow the fitted signal excuse any curve that stays low. So with such weights,
    `even` has the readings without them, and a curve must not miss those by far either.
    """

    def __init__(
        self,
        levels: Levels,
        roles: DoseResponse,
        fixed: Mapping[str, float],
        fitted: Mapping[str, float],
        variance: float,
        dof: float,
        even: Levels | None,
    ) -> None:
        self.roles, self.fixed, slope = roles, fixed, fitted[roles.slope]
        held, doses = held_plateaus(roles, fixed), levels.dose[np.isfinite(levels.dose)]
        steepest = max(12.0, 10 * (len(doses) - 1) / float(doses[-1] - doses[0]))
        count = math.ceil(_SLOPES_IN_A_DOUBLING * math.log2(steepest / SHALLOWEST))
        slopes = SHALLOWEST * 2 ** (np.arange(-_SHALLOWER, count + 1) / _SLOPES_IN_A_DOUBLING)
        is_skewed = roles.asymmetry and roles.asymmetry not in fixed
        self.shapes = shapes = shapes_at(
            levels.given,
            8,
            (slope,) if roles.slope in fixed else tuple(np.copysign(slopes, slope).tolist()),
            ASYMMETRIES if is_skewed else (fitted.get(roles.asymmetry, 1.0),),
        )
        self.has_control = len(doses) < len(levels.dose)
        self.found = plateaus(shapes, levels, *held)
        cost = self.found.cost
        # The grid misses a little, which must not pass for evidence where the noise is tiny.
        self.variance = max(variance, float(cost.min()) / min(dof, levels.n))
        if even is not None:
            misses = plateaus(shapes, even, *held).cost
            is_refuted = misses > misses.min() * (1 + _REFUTED**2 / min(dof, even.n))
            # Only toward the quiet doses, where even weights understate the evidence.
            is_quiet_below = levels.weight[0] / levels.size[0] > levels.weight[-1] / levels.size[-1]
            shift = (shapes.midpoint - shapes.midpoint[cost.argmin()]) * (
                1 if is_quiet_below else -1
            )
            cost[is_refuted & (shift < 0)] = math.inf
        cost[self.found.rise * self.found.rise[cost.argmin()] < 0] = math.inf
        is_usual = np.abs(shapes.slope) >= SHALLOWEST
        margin = student_quantile(dof, LEVEL) ** 2 * self.variance
        self.is_shallow = not (cost[is_usual] <= cost.min() + margin).any()
        if not self.is_shallow:
            cost[~is_usual] = math.inf
        self.least = float(cost.min())

    def at(self, quantile: float) -> "Allowed":
        return Allowed(self, self.least + quantile**2 * self.variance)

    @property
    def best(self) -> dict[str, float]:
        allowed = Allowed(self, self.least)
        return {name: float(np.ravel(own)[0]) for name, own in allowed.values.items() if name}


class Allowed:
    """The curves of a region up to some cost."""

    def __init__(self, region: Region, most: float) -> None:
        shapes, found, roles = region.shapes, region.found, region.roles
        self.roles, inside = roles, np.flatnonzero(found.cost <= most)
        moves = np.tensordot(_CIRCLE, found.moves[:, :, inside], 1)
        moves *= np.sqrt(most - found.cost[inside])
        bottom, rise = found.bottom[inside] + moves[:, 0], found.rise[inside] + moves[:, 1]
        grid, slope = shapes.midpoints, shapes.slope[inside]
        midpoint = shapes.midpoint[inside]
        self.values = {
            roles.potency: roles.from_log(midpoint),
            roles.slope: slope,
            roles.bottom: bottom,
            roles.top: bottom + rise,
            roles.asymmetry: shapes.asymmetry[inside],
        }
        # A steep curve is at the edge sooner: once the doses see only the tail of it.
        first, last = shapes.heights[inside][:, [int(region.has_control), -1]].T
        first, last = (np.where(slope > 0, height, 1 - height) for height in (first, last))
        is_below = (midpoint == grid[0]) | (first > 1 - _TAIL)
        is_above = (midpoint == grid[-1]) | (last < _TAIL)
        self.is_open = bool(is_below.any()), bool(is_above.any())
        is_steep = roles.slope not in region.fixed and shapes.slope[-1] in slope
        # Half a step outward, and on to infinity from the edges of the grid.
        edges = np.concatenate([[grid[0] - _FAR], (grid[1:] + grid[:-1]) / 2, [grid[-1] + _FAR]])
        places = np.searchsorted(grid, midpoint)
        below, above = np.where(is_below, 0, places), np.where(is_above, len(grid), places + 1)
        self._sides = edges[below], edges[above]
        is_below &= not region.has_control  # which holds the plateau there
        self._is_edge = is_below, is_above, (slope == shapes.slope[-1]) & is_steep
        self._is_free = (
            roles.bottom and roles.bottom not in region.fixed,
            roles.top not in region.fixed,
        )

    def _beyond(self) -> list[dict[str, Floats]]:
        """The same curves, with those at an edge of the grid carried on far past it."""
        roles, values, (is_below, is_above, is_steep) = self.roles, self.values, self._is_edge
        slope, bottom, top = values[roles.slope], values[roles.bottom], values[roles.top]
        is_rising, far = slope > 0, math.exp(_FAR) * (top - bottom)
        frees_bottom, frees_top = map(bool, self._is_free)
        moved = {
            roles.slope: np.where(is_steep, slope * math.exp(_FAR), slope),
            roles.bottom: bottom - far * (np.where(is_rising, is_below, is_above) & frees_bottom),
            roles.top: top + far * (np.where(is_rising, is_above, is_below) & frees_top),
        }
        return [values | moved | {roles.potency: roles.from_log(side)} for side in self._sides]

    def ends(self, quantity: Quantity) -> tuple[float, float]:
        """Infinite where the quantity runs off with the curves at the edges."""
        roles = self.roles
        if quantity.expression.params <= {roles.potency}:
            low, high = self._sides[0].min(), self._sides[1].max()
            span = np.where(self.is_open, [-math.inf, math.inf], [low, high])
            return potency_ends(quantity, roles, roles.from_log(span))
        if quantity.expression.params == {roles.asymmetry}:
            return 0.0, math.inf
        near, *far = (_values(quantity, own) for own in (self.values, *self._beyond()))
        if not np.isfinite(near).all():
            return -math.inf, math.inf
        low, high = np.min([near, *far]), np.max([near, *far])
        reach = 1e6 * float(np.abs(near).max())
        low = 0.0 if 0 < low < 1e-6 * near.min() else low if low > -reach else -math.inf
        return float(low), float(high if high < reach else math.inf)


def _values(quantity: Quantity, values: Mapping[str, Floats]) -> Floats:
    return quantity.value(np.array(np.broadcast_arrays(*(values[n] for n in quantity.order))))


def potency_ends(quantity: Quantity, roles: DoseResponse, span: Floats) -> tuple[float, float]:
    """Of a dose of some effect, or a function of one, for a steep curve with its midpoint there."""
    if quantity.position is not None:
        return float(span[0]), float(span[1])
    values = dict.fromkeys(quantity.order, np.ones(2))
    found = _values(quantity, values | {roles.potency: span, roles.slope: np.full(2, 1e300)})
    return (-math.inf, math.inf) if np.isnan(found).any() else (found.min(), found.max())
