"""What is said of a dose-response fit in place of its own figures and warnings."""

import math

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.fitting.errors.covariance import student_quantile
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.potency.activity import (
    ACTIVE,
    OPEN,
    POTENT,
    UNKNOWN,
    WEAK,
    Activity,
    Ends,
    Stated,
)
from steadfit.fitting.potency.region import (
    potency_ends,
)
from steadfit.fitting.verdicts import fit_quality
from steadfit.fitting.verdicts.minima import LEVEL
from steadfit.formula.graph import param
from steadfit.noise.families import BINOMIAL

_OF_LIMITS = {"unidentifiable", "at-bound", "rival-minimum", "not-converged", "lone-point"}
_NOTHING = Stated(math.nan, math.nan, OPEN)


class Potency(Activity):
    @lazy
    def findings(self) -> list[Finding]:
        """The fit's own, without those that only say what the activity does."""
        return [finding for finding in self._findings() if not self._is_certainty(finding)]

    def _is_certainty(self, finding: Finding) -> bool:
        """Whether it only says that none or all respond on a plateau."""
        problem, values = self.fit.problem, self.fit.solution.values
        if finding.code != "at-bound" or problem.noise.family is not BINOMIAL:
            return False
        held = np.flatnonzero((values == problem.lower) | (values == problem.upper)).tolist()
        plateaus = self.roles.top, self.roles.bottom
        return all(self.order[j] in plateaus and values[j] in (0, 1) for j in held)

    def _findings(self) -> list[Finding]:
        fit = self.fit
        if self.is_flat:
            return [*self._doubts, *(fit.whole.findings if fit.whole else ())]
        if self.activity in (ACTIVE, UNKNOWN) and not self.region:
            if not self._is_determined and self._is_only_steep():
                return [*self._doubts, *(f for f in fit.findings if f.code != "unidentifiable")]
            return [*fit.findings, *(self._doubts if self._is_determined else ())]
        with np.errstate(all="ignore"):
            is_own = self.region is None or fit.solution.population
            own = fit.findings if is_own else fit_quality.check(fit.covariance, fit.name_rows)
            own = [*own, *(fit.whole.findings if fit.whole and not is_own else ())]
            return [*self._doubts, *(one for one in own if one.code not in _OF_LIMITS)]

    def _is_only_steep(self) -> bool:
        """Whether the slope alone has no limit, as where the curve jumps between two doses."""
        ends = {
            name: self.fit.intervals.of(Quantity(param(name), self.order), "profile", LEVEL)
            for name in self.order
        }
        low, high = ends.pop(self.roles.slope, OPEN)
        is_steep = math.isinf(high - low) and low * high > 0
        return is_steep and bool(np.isfinite(list(ends.values())).all())

    def _beyond(self, quantity: Quantity) -> Ends:
        """Of a quantity, if the midpoint lies past the end of the doses."""
        lowest = -math.inf if self.roles.is_log else 0.0
        span = [lowest, self.span[0]] if self.activity == POTENT else [self.span[1], math.inf]
        return potency_ends(quantity, self.roles, np.array(span))

    @property
    def _flat_plateaus(self) -> set[str]:
        """Those that a flat curve's level gives. With no effect, both free ones are the same."""
        roles = self.roles
        if self.activity == POTENT:
            return {roles.bottom if self._direction < 0 else roles.top}
        is_on_one = (
            name not in self.order and not away
            for name, away in zip((roles.bottom, roles.top), self._is_away, strict=True)
        )
        return set() if any(is_on_one) else {roles.bottom, roles.top}

    def _of_flat(self, quantity: Quantity, level: float) -> Stated:
        roles, used = self.roles, quantity.expression.params
        if self.activity == UNKNOWN:
            return _NOTHING
        if roles.potency in used and not used & {roles.top, roles.bottom}:
            return _NOTHING._replace(ci=self._beyond(quantity))
        if quantity.position is not None and used <= self._flat_plateaus:
            value, error, _ = self._level
            half = error * student_quantile(self._as_flat.n - 1, level)
            if repeats := self.fit.problem.curves.repeats:
                curves = self.fit.problem.curves.only(self.kept)
                owners = np.unique(repeats.owners[curves.rows], return_inverse=True)[1]
                means = np.bincount(owners, curves.y) / np.bincount(owners)
                value, scatter = float(means.mean()), float(means.std(ddof=1) / len(means) ** 0.5)
                half = max(half, scatter * student_quantile(len(means) - 1, level))
                error = max(error, scatter)
            return Stated(value, error, (value - half, value + half))
        return _NOTHING

    @np.errstate(all="ignore")
    def stated(self, quantity: Quantity, level: float) -> Stated | None:
        """None where the fit's own figures stand."""
        if self._is_shared(quantity):
            return None
        if self.is_flat:
            return self._of_flat(quantity, level)
        fit, is_potency = self.fit, self.roles.potency in quantity.expression.params
        if self.region is None and self.activity in (ACTIVE, UNKNOWN):
            return None
        if self.region:
            low, high = self._ends(quantity, level)
        else:
            low, high = fit.intervals.of(quantity, "profile", level)
            is_far = is_potency or self._far_plateau in quantity.expression.params
            if math.isfinite(high - low) and is_far and not all(self._are_closed(self._own_ends)):
                is_alone = quantity.expression.params == {self.roles.potency}
                low, high = self.quoted(quantity, (low, high)) if is_alone else OPEN
        is_open = math.isinf(high - low) or (is_potency and low == 0)
        if is_open and not (self.activity == ACTIVE and self._doubts and is_potency):
            return _NOTHING._replace(ci=(low, high))
        if self.region is None:
            return None
        value = float(quantity.value(np.array([self._best[name] for name in self.order])))
        return Stated(value, self._error(quantity), (min(low, value), max(high, value)))

    @property
    def _far_plateau(self) -> str:
        """The one that the doses do not reach, unless it is held by a bound."""
        is_top = (self.values[self.roles.slope] > 0) == (self.activity == WEAK)
        name, problem = self.roles.top if is_top else self.roles.bottom, self.fit.problem
        j = problem.model.index.get(name)
        return (
            ""
            if j is None or np.isfinite((problem.upper if is_top else problem.lower)[j])
            else name
        )

    def _error(self, quantity: Quantity) -> float:
        """From the limits, where the fit has run off and the slope of its cost says nothing."""
        low, high = self._ends(quantity, LEVEL)
        if math.isinf(high - low) or (self._best is self.values and not self._is_loose):
            return self.fit.covariance.error_of_quantity(quantity)
        return (high - low) / (2 * self.fit.covariance.quantile(LEVEL))

    @np.errstate(all="ignore")
    def quoted(self, quantity: Quantity, ci: Ends) -> Ends:
        """The ends to quote. The potency is never said to lie further out than the doses go."""
        if quantity.expression.params != {self.roles.potency} or self._is_shared(quantity):
            return ci
        if self.activity == ACTIVE:
            return math.nan, math.nan
        if self.activity == UNKNOWN:
            return ci
        low, high = self._beyond(quantity)
        return min(low, ci[0]), max(high, ci[1])
