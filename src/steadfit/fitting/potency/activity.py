"""Whether a compound acts, and whether its potency lies among the doses or beyond them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Mask
from steadfit.fitting.errors.covariance import student_quantile
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.fit import Fit
from steadfit.fitting.potency.levels import Levels, are_doses, has_enough
from steadfit.fitting.potency.region import (
    ASYMMETRIES,
    SHALLOWEST,
    Allowed,
    Region,
    held_plateaus,
)
from steadfit.fitting.potency.screen import Screen
from steadfit.fitting.potency.trends import Trend, trend_of
from steadfit.fitting.verdicts.minima import LEVEL
from steadfit.formula.graph import param
from steadfit.models.doses import DoseResponse
from steadfit.noise.families import BINOMIAL

# The order is stored in maps. The first is for a curve that failed, or says nothing.
ACTIVITIES = ("", "active", "weak", "potent", "inactive")
UNKNOWN, ACTIVE, WEAK, POTENT, INACTIVE = ACTIVITIES

_CHANCE = 0.01  # of a trend, below which it is taken as real
_SURE, _SUSPECT = 0.001, 0.05
_LEAST_CHANGE = 3.0  # standard deviations of a reading: the usual threshold of a hit
_WELL_KNOWN = 30  # degrees of freedom, from which pooled noise counts as known
_LOST = math.log(1e4)  # beyond the doses
_CLEAR = 0.8  # of the variation, explained
_SHORT = math.log(2)  # the log odds of a dose that has gone a third of the way
_STEEP = 2.0  # Hill slope
_NEAR = math.log(4)  # the log odds of a dose that is within 20% of a plateau
_EITHER_WAY = (
    "The response is flat, and well above its least. So the compound is fully active at every "
    "dose if it raises the response, and inactive if it lowers it. Add readings at a dose of zero, "
    "fit it with the rest of its screen, or give the direction with a --bound at 0 on the slope."
)
OPEN = (-math.inf, math.inf)

Ends = tuple[float, float]


class Stated(NamedTuple):
    """What is said of a quantity in place of the fit's own figures."""

    value: float
    stderr: float
    ci: Ends


def is_plain(
    roles: DoseResponse, values: Mapping[str, Any], errors: Mapping[str, Any], span: Any
) -> Mask:
    """Whether curves are so well determined that there is nothing to add. `span` is of the doses.

    The error of a fixed parameter is NaN.
    """
    potency, error = values[roles.potency], errors[roles.potency]
    rise = values[roles.top] - values.get(roles.bottom, 0.0)
    blur = sum(np.nan_to_num(errors.get(name, 0.0)) for name in (roles.top, roles.bottom))
    is_sharp = error < (0.1 if roles.is_log else 0.23 * potency)
    is_sharp &= np.logical_not(errors[roles.slope] > 0.2 * np.abs(values[roles.slope]))
    is_inside = (span[0] < potency) & (potency < span[1])
    return np.asarray(is_sharp & is_inside & (np.abs(rise) > 8 * blur))


def can_be_judged(fit: Fit, roles: DoseResponse) -> bool:
    y, is_free = fit.problem.curves.y, roles.potency in fit.problem.model.index
    if fit.problem.noise.family is BINOMIAL and np.count_nonzero((y > 0) & (y < 1)) < 2:
        return False  # complete separation has its own warning
    return not fit.failure and is_free and are_doses(fit.problem.curves, roles)


class Activity:
    """Of a fit that `can_be_judged`."""

    def __init__(
        self, fit: Fit, roles: DoseResponse, fixed: Mapping[str, float], screen: Screen | None
    ) -> None:
        self.fit, self.roles, self.fixed, self.screen = fit, roles, fixed, screen
        self.order, self.x = fit.problem.model.order, fit.problem.curves.x[0]
        self.values = {**fixed, **dict(zip(self.order, fit.solution.values.tolist(), strict=True))}
        self.dose, self._allowed = roles.to_log(self.x), dict[float, Allowed]()
        self.y = fit.optimum.problem.curves.y  # with repeats, less how those differ
        self.kept = fit.optimum.kept
        if not has_enough(self.dose[self.kept]):
            self.kept = np.ones(len(self.x), bool)
        doses = self.x[self.kept & np.isfinite(self.dose)]
        self.span = float(doses.min()), float(doses.max())
        with np.errstate(all="ignore"):
            self.errors = dict.fromkeys(fixed, math.nan)
            self.errors |= dict(zip(self.order, fit.covariance.stderr.tolist(), strict=True))
            self.region: Region | None = None  # where the fit's own intervals will not do
            self.is_flat, self._doubts = False, list[Finding]()
            self.activity = self._activity()

    def _levels(self, weight: Floats) -> Levels:
        kept = self.kept
        return Levels.of(self.dose[kept], self.y[kept], weight[kept])

    @lazy
    def _as_flat(self) -> Levels:
        """A flat curve has even noise, whatever law was learned for one that is not flat."""
        fit = self.fit
        is_given = fit.noise.is_known or not fit.has_learned_law
        return self._levels(fit.optimum.weight if is_given else fit.problem.curves.weights())

    @lazy
    def trend(self) -> Trend:
        fit = self.fit
        known = fit.covariance.reading_scale if fit.noise.is_known else None
        if fit.whole and fit.noise.is_pooled and fit.covariance.dof >= _WELL_KNOWN:
            known = None if fit.has_learned_law else fit.covariance.reading_scale
        rounding = 1e-9 * math.sqrt(self._as_flat.weight @ self._as_flat.mean**2 / len(self.x))
        trend = trend_of(self._as_flat, known, rounding)
        if fit.has_learned_law and trend.chance < _CHANCE:  # the scatter of the untreated wells
            weight = float(fit.optimum.weight[np.argmin(self.x)])
            return trend._replace(scatter=min(trend.scatter, fit.covariance.scale / weight))
        return trend

    @property
    def effect(self) -> float:
        """The change of the response from the lowest dose to the highest."""
        if self.is_flat:
            return self.trend.change if self.activity == INACTIVE else math.nan
        # Only a curve that has levelled off can be trusted at a dose that was left out.
        used = self.kept | (self.activity == ACTIVE)
        ends = np.array([[self.x[used].min(), self.x[used].max()]])
        first, last = self.fit.problem.model.values(self.fit.solution.values, ends)
        return float(last - first)

    def _activity(self) -> str:
        fit = self.fit
        if is_plain(self.roles, self.values, self.errors, self.span) and self._is_determined:
            return ACTIVE
        trend = self.trend
        is_large = abs(trend.change) > _LEAST_CHANGE * trend.scatter or trend.chance < 1e-10
        if not (trend.chance < _CHANCE and is_large):
            if self._spans_known_plateaus():
                return ACTIVE
            return self._of_no_trend(is_large and trend.chance < _SUSPECT)
        if self._suits_the_grid and (self._is_loose or not all(self._are_closed(self._own_ends))):
            noise = fit.covariance.error_factor * fit.covariance.widening
            parts = self._levels(fit.optimum.weight), self.roles, self.fixed, self.values
            even = self._as_flat if fit.has_learned_law else None
            self.region = Region(*parts, noise**2, self._dof, even)
        activity = self._place()
        if activity == POTENT and self._ends_untreated():
            self.kept = self.kept & (self.x > self.span[0])
            del self._as_flat, self.trend
            return self._of_no_trend(False)
        if activity == POTENT and self._rests_on_one_reading():
            self._doubt("Only the reading at the lowest dose differs from the others.")
        elif activity in (ACTIVE, POTENT) and trend.chance > _SURE and not self._doubts:
            self._doubt(f"Noise alone gives such a curve now and then (p = {trend.chance:.1g}).")
        elif activity == ACTIVE and not self._doubts and self._leans_on_the_grid():
            self._doubt("The interval is closed only if the slope is of a usual steepness.")
        elif activity == UNKNOWN:
            self._doubt("The response changes with the dose, but levels off at neither end.")
        return activity

    def _spans_known_plateaus(self) -> bool:
        """A few points are enough for a curve that goes from one given plateau to the other."""
        roles, values = self.roles, self.values
        if not all(map(self._is_given, (roles.top, roles.bottom))) or self._is_loose:
            return False
        rise = abs(values[roles.top] - values.get(roles.bottom, 0.0))
        is_inside = self.span[0] < values[roles.potency] < self.span[1]
        return is_inside and abs(self.trend.change) > 0.4 * rise and self.trend.share > _CLEAR

    def _leans_on_the_grid(self) -> bool:
        """Whether the fit itself found no plateau, or passed its misses off as growing noise."""
        if self.region and self.fit.has_learned_law and not self._is_flatter:
            is_gentle = abs(self.values[self.roles.slope]) < _STEEP
            return is_gentle and not all(self._are_closed(self._own_ends))
        return self._is_flatter

    def _is_given(self, name: str) -> bool:
        return name not in self.order or self._is_shared(Quantity(param(name), self.order))

    @property
    def _own_ends(self) -> Ends:
        """Far from the doses, a profile can end where the formula loses its digits."""
        low, high = self.fit.intervals.of(self._potency, "profile", LEVEL)
        dose = self.roles.to_log(np.array([low, high, *self.span]))
        lowest = -math.inf if self.roles.is_log else 0.0
        return lowest if dose[0] < dose[2] - _LOST else low, math.inf if dose[1] > dose[
            3
        ] + _LOST else high

    def _are_closed(self, ends: Ends) -> list[bool]:
        return list(np.isfinite(self.roles.to_log(np.array(ends))).tolist())

    def _ends_untreated(self) -> bool:
        """Whether a screen shows that it is the lowest dose that is off, and not all the others."""
        rest = self.y[self.kept & (self.x > self.span[0])]
        has_control = self.dose[self.kept].min() == -math.inf
        return bool(self.screen and not has_control and self.screen.is_untreated(np.median(rest)))

    def _rests_on_one_reading(self) -> bool:
        is_later = self.kept & (self.x > self.x[self.kept].min())
        if np.count_nonzero(self.kept & ~is_later) > 1:
            return False
        y, weight = self.y, self.fit.optimum.weight
        rest = Levels.of(self.dose[is_later], y[is_later], weight[is_later])
        return trend_of(rest).chance > _CHANCE

    def _of_no_trend(self, is_suspect: bool) -> str:
        """A screen's baseline tells more than the curve alone can."""
        self.is_flat = True
        if self._is_saturated():
            return POTENT
        if self._has_a_bump():
            self._doubt("Several doses act, but the readings follow no curve.")
            return UNKNOWN
        if not self.screen and self._may_be_saturated():
            self._doubts.append(Finding("unidentifiable", _EITHER_WAY))
            return UNKNOWN
        if is_suspect or len(self.x) - len(self.order) < 2:
            self._doubt("There may be a trend, but the points are too few to show it.")
        return INACTIVE

    def _has_a_bump(self) -> bool:
        """Whether two neighbouring doses stand out: as outliers, or from a screen's baseline."""
        levels = Levels.of(self.dose, self.y, np.ones(len(self.x)))
        is_off = (np.bincount(levels.owners, self.fit.optimum.kept) == 0) & (levels.size > 1)
        if self.screen and levels.dose[0] > -math.inf:
            is_off |= [self.screen.is_affected(mean, 0.0) for mean in levels.mean.tolist()]
        return bool((is_off[1:] & is_off[:-1]).any())

    def _doubt(self, cause: str) -> None:
        self._doubts.append(Finding("unidentifiable", f"{cause} Measure it again."))

    @property
    def _is_determined(self) -> bool:
        return "unidentifiable" not in dict(self.fit.findings)

    @property
    def _is_loose(self) -> bool:
        roles, errors, values = self.roles, self.errors, self.values
        sizes = {n: abs(values[n]) for n in (roles.potency, roles.slope) if n in self.order}
        sizes[roles.potency] = 1 / math.log(10) if roles.is_log else sizes[roles.potency]
        return not all(errors[name] < 0.7 * size for name, size in sizes.items())

    @property
    def _suits_the_grid(self) -> bool:
        """It knows squares of one curve's points, and no bounds on the plateaus."""
        fit, roles = self.fit, self.roles
        if (
            fit.covariance.is_coupled
            or fit.problem.curves.censored is not None
            or bool(fit.solution.population and fit.solution.population.is_shared.any())
            or not fit.noise.family.is_quadratic
        ):
            return False
        problem = fit.as_given or fit.problem
        bounds = np.array([problem.lower, problem.upper])
        is_bounded = np.isfinite(bounds) & (bounds != 0)
        places = [problem.model.index[n] for n in (roles.top, roles.bottom) if n in self.order]
        return not (is_bounded.any() or np.isfinite(bounds[:, places]).any())

    @property
    def _direction(self) -> float:
        """The sign of the slope, if something other than this curve tells it."""
        slope, problem = self.roles.slope, self.fit.problem
        if not self.roles.bottom:
            return 1.0
        if self.screen and self.screen.effect:
            return math.copysign(1, self.screen.effect)
        if slope in self.fixed:  # a positive one may be meant as a steepness alone
            return -1.0 if self.fixed[slope] < 0 else 0.0
        j = problem.model.index[slope]
        return float(problem.lower[j] >= 0) - float(problem.upper[j] <= 0)

    @lazy
    def _is_away(self) -> list[bool]:
        """Whether a flat curve lies far from a fixed bottom, and from a fixed top."""
        (level, error, _), held = self._level, held_plateaus(self.roles, self.fixed)
        reach = _LEAST_CHANGE * error * math.sqrt(self._as_flat.n)
        if held[0] is not None and held[1] is not None:
            reach = max(_LEAST_CHANGE * error, 0.4 * abs(held[1] - held[0]))
        return [own is not None and abs(level - own) > reach for own in held]

    def _is_saturated(self) -> bool:
        """Whether a flat curve lies away from where an untreated well would."""
        levels, (level, error, _) = self._as_flat, self._level
        if levels.dose[0] == -math.inf:
            return False
        if self.screen and self.roles.bottom:
            return all(self.screen.is_affected(own, error) for own in (level, levels.mean[0]))
        return self._is_away[self._direction < 0] if self._direction else all(self._is_away)

    def _may_be_saturated(self) -> bool:
        is_high = self.fit.noise.family is BINOMIAL and self._level.value > 0.5
        return (
            (is_high or self._is_away[0])
            and not self._direction
            and self._as_flat.dose[0] > -math.inf
        )

    @lazy
    def _level(self) -> Stated:
        """Of a flat curve."""
        levels = self._as_flat
        error = math.sqrt(levels.variation / max(levels.n - 1, 1) / levels.weight.sum())
        return Stated(levels.level, error, OPEN)

    @property
    def _dof(self) -> float:
        """Of the noise."""
        own = self.fit.solution.population
        return own.whole_dof if own else self.fit.covariance.dof

    def _ends(self, quantity: Quantity, level: float) -> Ends:
        """By the region, which knows nothing of how repeats differ, and so with that added."""
        low, high = self.allowed(level).ends(quantity)
        if (own := self.fit.solution.population) is None or (j := quantity.position) is None:
            return low, high
        reach = self.fit.covariance.quantile(level) * own.between[j] / math.sqrt(len(own.values))
        if not own.is_log[j]:
            return low - reach, high + reach
        factor = math.exp(min(reach / abs(self.fit.solution.values[j]), _LOST))
        return min(low / factor, low * factor), max(high / factor, high * factor)

    def allowed(self, level: float) -> Allowed:
        assert self.region is not None
        if level not in self._allowed:
            self._allowed[level] = self.region.at(student_quantile(self._dof, level))
        return self._allowed[level]

    @lazy
    def _best(self) -> Mapping[str, float]:
        """The fit's values, unless it has run out of the region."""
        roles, values, region = self.roles, self.values, self.region
        if region is None:
            return values
        low, high = self.allowed(LEVEL).ends(self._potency)
        is_skewed = not ASYMMETRIES[0] <= values.get(roles.asymmetry, 1.0) <= ASYMMETRIES[-1]
        is_inside = low <= values[roles.potency] <= high and not is_skewed
        return values if is_inside else region.best

    @property
    def _is_flatter(self) -> bool:
        """Whether the fit is shallower than any curve of the region."""
        is_shallow = abs(self.values[self.roles.slope]) < SHALLOWEST
        return is_shallow and self.region is not None and not self.region.is_shallow

    @property
    def _odds(self) -> Floats:
        """At each dose, about the log odds of the best curve's share of its whole effect."""
        roles, best = (
            self.roles,
            self.region.best if self.region and self._is_flatter else self._best,
        )
        midpoint = roles.to_log(np.array(best[roles.potency]))
        steepness = abs(best[roles.slope]) * min(best.get(roles.asymmetry, 1.0), 1.0)
        return np.asarray(steepness * (np.unique(self.dose[self.kept]) - midpoint))

    def _has_plateaus(self) -> bool:
        """Whether a clear curve nears both, with two doses on either side of its midpoint."""
        odds, is_clear = self._odds, self.trend.share > _CLEAR
        return bool(is_clear and odds[1] < 0 < odds[-2] and odds[0] < -_NEAR and odds[-1] > _NEAR)

    def _lacks_plateau(self, side: int) -> bool:
        """Whether the last dose on that side has nearly all of the change to itself."""
        roles = self.roles
        is_top = (self.values[roles.slope] > 0) == (side > 0)
        if self._is_given(roles.top if is_top else roles.bottom):
            return False
        is_control = side < 0 and self.dose[self.kept].min() == -math.inf
        return bool(side * self._odds[-2 if side > 0 else 1] < -_SHORT) and not is_control

    def _place(self) -> str:
        """Of the midpoint among the doses."""
        (least, most), value = self.span, self._best[self.roles.potency]
        low, high = self._ends(self._potency, LEVEL) if self.region else self._own_ends
        no_low, no_high = (not is_closed for is_closed in self._are_closed((low, high)))
        if (no_low or no_high) and self._has_plateaus():
            self._doubt("The curve seems to level off, but the points are too few to be sure.")
            return ACTIVE
        if (no_low and high > most) or (no_high and low < least):
            return UNKNOWN
        if no_high or value > most:
            return WEAK
        if no_low or value < least:
            return POTENT
        return WEAK if self._lacks_plateau(1) else POTENT if self._lacks_plateau(-1) else ACTIVE

    @property
    def _potency(self) -> Quantity:
        return Quantity(param(self.roles.potency), self.order)

    def _is_shared(self, quantity: Quantity) -> bool:
        shared = self.fit.whole.problem.shared if self.fit.whole else ()
        return quantity.expression.params <= {self.order[j] for j in shared}
