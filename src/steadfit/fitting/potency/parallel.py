"""Curves that differ only in their potency: whether they do, and how much more potent each is."""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.censored_descent import descent_for
from steadfit.fitting.contrasts import Contrasts
from steadfit.fitting.descent import ranked
from steadfit.fitting.errors.covariance import student_quantile
from steadfit.fitting.fit import Fit
from steadfit.fitting.nested import FTest, Nested, f_test
from steadfit.models.doses import DoseResponse

_FIRST_STEP = 0.05  # in the logarithm of a ratio
_FARTHEST = math.log(1e6)


class Parallel:
    """The fit with all parameters in common but the one that `nested` is about."""

    def __init__(self, nested: Nested, roles: DoseResponse) -> None:
        self.nested, self.roles, self.j = nested, roles, nested.j
        free = nested.free.values
        shared = tuple(j for j in range(free.shape[1]) if j != self.j)
        self.descent = descent_for(
            nested.descent.problem._replace(shared=shared), nested.correlations
        )
        self.descent.stack.weight[:] = nested.descent.stack.weight
        self.descent.at(free)  # the same signal for a common factor to act on
        self.extra = (len(free) - 1) * (len(shared) - len(nested.shared))
        self.states = ranked(self.descent.minimize(start) for start in self._starts(free))

    def _starts(self, free: Floats) -> list[Floats]:
        """Each curve's shape in turn. A curve without a plateau has its potency far away."""
        roles, starts = self.roles, []
        doses = roles.to_log(self.descent.problem.curves.x[0])
        doses = doses[np.isfinite(doses)]
        potencies = roles.from_log(np.clip(roles.to_log(free[:, self.j]), doses.min(), doses.max()))
        for shape in (np.median(free, axis=0), *free):
            starts.append(np.tile(shape, (len(free), 1)))
            starts[-1][:, self.j] = potencies
        return starts

    def test(self) -> FTest:
        """Against the fit in which each curve has its own shape."""
        nested = self.nested
        gained = self.states[0].cost - nested.free.cost
        return f_test(gained, self.extra, nested.variance * nested.dof, nested.dof)

    def _at_ratio(self, c: int, log_ratio: float) -> float:
        """The least cost with curve c that much more potent than the first."""
        from scipy.optimize import minimize_scalar

        best, roles, descent = self.states[0].values, self.roles, self.descent
        first, own = roles.to_log(best[[0, c], self.j])
        middle = (first + own + log_ratio) / 2

        def cost(shift: float) -> float:
            held = roles.from_log(middle + shift - 1 - np.array([0, log_ratio]))
            descent.hold(0, self.j, held[0])
            descent.hold(c, self.j, held[1])
            state = descent.minimize(best, 1e-10, 60)
            descent.release()
            return min(state.cost, 1e100) if np.isfinite(held).all() else 1e100

        # Brent's tolerance is relative, so the search is kept away from zero.
        return float(minimize_scalar(cost, (1.0, 1.05), tol=1e-3).fun)

    def ratio(self, c: int, level: float) -> tuple[float, tuple[float, float]]:
        """The first curve's half-way dose over that of curve c, with its profile interval."""
        from scipy.optimize import brentq

        nested, best = self.nested, self.states[0]
        first, own = self.roles.to_log(best.values[[0, c], self.j])
        centre, dof = float(first - own), nested.dof + self.extra
        variance = nested.variance
        if not nested.is_per_curve and nested.free.cost > 0:  # from this fit's own residuals
            variance *= (best.cost / dof) / (nested.free.cost / nested.dof)
        most = best.cost + student_quantile(dof, level) ** 2 * variance

        def excess(log_ratio: float) -> float:
            return self._at_ratio(c, log_ratio) - most

        ends = []
        for side in (-1, 1):
            near, far = 0.0, _FIRST_STEP
            while far < _FARTHEST and excess(centre + side * far) < 0:
                near, far = far, 2.5 * far
            if far >= _FARTHEST:
                ends.append(side * math.inf)
            elif excess(centre + side * near) >= 0:  # a fit with no noise
                ends.append(centre)
            else:
                ends.append(brentq(excess, centre + side * near, centre + side * far, xtol=1e-5))
        return float(np.exp(centre)), (float(np.exp(ends[0])), float(np.exp(ends[1])))


class ParallelPopulations:
    """As `Parallel`, for curves with repeats. Few repeats allow only tests of one parameter."""

    def __init__(self, fits: Sequence[Fit], roles: DoseResponse) -> None:
        self.fits, self.roles = fits, roles
        self.potencies = Contrasts(fits, fits[0].problem.model.index[roles.potency])

    def test(self) -> FTest:
        """Of the parameter that differs most, with Bonferroni's correction."""
        own, errors = self.potencies.populations[0], [fit.covariance.stderr for fit in self.fits]
        is_open = ~(own.is_shared & own.is_joint) & np.isfinite(errors).all(axis=0)
        places = [j for j in np.flatnonzero(is_open).tolist() if j != self.potencies.j]
        tests = [Contrasts(self.fits, j).between_curves() for j in places]
        best = min(tests, key=lambda test: test.p, default=FTest(0.0, (0, 0.0), 1.0))
        return best._replace(p=min(1.0, best.p * max(len(tests), 1)))

    def ratio(self, c: int, level: float) -> tuple[float, tuple[float, float]]:
        logs = self.potencies.scaled_gap(0, c, level)
        if not self.potencies.is_log:
            logs *= (
                math.log(10) if self.roles.is_log else 1 / self.potencies.estimates[[0, c]].mean()
            )
        ratio, low, high = np.exp(logs).tolist()
        return ratio, (low, high)
