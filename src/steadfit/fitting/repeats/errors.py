"""The errors of a population's values, for which the repeats count and not the points."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.descent import Descent
from steadfit.fitting.errors.covariance import Covariance, student_quantile
from steadfit.fitting.errors.optimum import Diagnostics, Optimum
from steadfit.fitting.errors.quantity import Quantity
from steadfit.fitting.estimators import estimate
from steadfit.fitting.inference.intervals import Intervals
from steadfit.fitting.problem import Population, Problem, Solution
from steadfit.fitting.repeats.solutions import by_repeat, in_units
from steadfit.noise.censoring import likelihood_terms

_REFUTED = 0.05  # the chance from which a shared parameter is taken to differ after all
# In simulations second order finds about half of the bias. Below a slight share of an error, a
# bias costs no coverage.
_WHOLE_BIAS, _SLIGHT = 2.0, 0.2
_ENDLESS = 1e6
_VAGUE = 0.25  # half an interval over the value, from which the model's curvature matters


def population_of(solution: Solution) -> Population:
    assert solution.population is not None
    return solution.population


class PopulationOptimum(Optimum):
    """Its `problem` has each point moved from its repeat's curve to the population's, so that what
    looks at one curve's residuals sees those within the repeats."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        asked, curves, noise = problem.noise, problem.curves, solution.noise or problem.noise
        weight = curves.weight if solution.weight is None else solution.weight
        problem = problem._replace(noise=noise).weighted(weight)
        descent, places = Descent(in_units([problem])), by_repeat(problem)[0]
        descent.at(population_of(solution).values)
        self._own, gain = np.empty((2, problem.n))
        self._own[places], gain[places] = descent.stack.fitted, descent.stack.gain
        residual, plain = curves.y - self._own, replace(solution, noise=None, weight=None)
        if (sd := solution.limit_sd) is not None:
            terms, is_kept = (
                likelihood_terms(residual / sd, curves.sides()),
                solution.kept_of(len(sd)),
            )
            residual, plain.robust_weight = sd * terms.working_residual, is_kept * terms.information
        y = problem.fitted(solution.values[None]) + residual
        moved = curves._replace(y=y, repeats=None, censored=None)
        self.as_one = problem._replace(curves=moved).as_squares(gain), plain
        super().__init__(*self.as_one)
        self.noise, self.asked, self.curves, self.solution = noise, asked, problem.curves, solution

    @property
    def fitted(self) -> Floats:
        """By each repeat's own curve."""
        return self._own


class Errors(NamedTuple):
    """Of some quantities."""

    model: Floats  # by the variances as they were fitted
    scatter: Floats  # by how the repeats disagree; zero for what is shared, unless they refute that
    dof: Floats  # of the second, by Satterthwaite's rule
    chance: Floats  # that it would exceed the first by so much


class PopulationCovariance(Covariance):
    def __init__(self, optimum: Optimum, widen: bool) -> None:
        assert isinstance(optimum, PopulationOptimum)
        self.optimum, self.population = optimum, population_of(optimum.solution)
        self._as_one = optimum.as_one
        self.widen, self.is_plain = widen, False
        self.error_factor = self.reading_scale
        self.root = self.population.root * self.lengths[:, None] / self.error_factor
        self.rank = round(np.count_nonzero(optimum.is_reading) - self.population.dof)
        self.flat = np.zeros((0, 0))

    @lazy
    def residuals(self) -> Diagnostics:
        return Diagnostics(Optimum(*self._as_one), self.optimum.p, False, None, False)

    @lazy
    def floor(self) -> Floats:
        """The root of the covariance of the points as one curve, given what is shared.

        The model may do better, if a parameter seems not to vary while others do. But it is then
        sure only by an assumption that the data could not check.
        """
        optimum, own = self.optimum, ~self.population.is_shared
        _, sizes, directions = np.linalg.svd(optimum.triangle[:-1, :-1][:, own])
        root = np.zeros((optimum.p, len(sizes)))
        root[own] = directions.T / np.maximum(sizes, optimum.problem.model.precision)
        return np.asarray(root * self.error_factor / self.lengths[:, None])

    @property
    def dispersion(self) -> float:
        return self.population.dispersion

    @property
    def dof(self) -> float:
        own = self.population
        return self.dof_within if own.is_shared.all() else len(own.values) - 1

    @property
    def dof_within(self) -> float:
        is_known = self.optimum.noise.is_known and self.dispersion == 1
        return (
            math.inf
            if is_known
            else max(self.population.whole_dof, len(self.population.values) - 1)
        )

    def errors(self, gradients: Floats) -> Errors:
        from scipy.special import chdtrc

        own = self.population
        model = np.maximum(*(np.linalg.norm(gradients @ r, axis=1) for r in (own.root, self.floor)))
        scatter = np.linalg.norm(gradients @ own.adjusted_pulls.T, axis=1)
        shares = np.einsum("ij,rjk,ik->ir", gradients, own.parts, gradients, optimize=True)
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
        odds = shares**2 / np.maximum(1 - shares, 1e-9)
        terms = (shares**2).sum(axis=1) + odds.sum(axis=1) ** 2 - (odds**2).sum(axis=1)
        dof = np.clip(1 / np.maximum(terms, 1e-300), 1, max(len(own.names) - 1, 1))
        chance = chdtrc(dof, dof * (scatter / np.maximum(model, 1e-300)) ** 2)
        common = np.linalg.norm(gradients @ self.common.T, axis=1)
        counts = gradients[:, ~own.is_shared].any(axis=1) | (chance < _REFUTED)
        is_lost = gradients[:, own.is_loose].any(axis=1)
        return Errors(
            np.where(is_lost, np.nan, np.hypot(model, common)),
            np.hypot(scatter, common) * counts,
            dof,
            chance,
        )

    def error_of(self, gradients: Floats) -> Floats:
        return np.asarray(np.maximum(*self.errors(gradients)[:2]))

    def error_of_new(self, gradients: Floats) -> Floats:
        between = np.linalg.norm(gradients * self.population.between, axis=1)
        return np.asarray(np.hypot(self.error_of(gradients), between))

    def kinds_of_error(self, gradient: Floats, side: int) -> list[tuple[float, float, float]]:
        """On one side: each error, its degrees of freedom, and the allowance for bias."""
        model, scatter, dof, _ = (float(part[0]) for part in self.errors(gradient[None]))
        bias = max(0.0, -side * float(gradient @ self.population.bias) - _SLIGHT * model)
        return [(model, self.dof_within, _WHOLE_BIAS * bias), (scatter, dof, _WHOLE_BIAS * bias)]

    def reach(self, gradient: Floats, level: float, side: int) -> float:
        """Student's interval of the repeats, unless they agree better than their noise allows."""
        kinds = self.kinds_of_error(gradient, side)
        return max(student_quantile(dof, level) * error + bias for error, dof, bias in kinds)


class PopulationIntervals(Intervals):
    covariance: PopulationCovariance

    @lazy
    def _within(self) -> Intervals:
        """As if the repeats had been one."""
        optimum = self.optimum
        problem = optimum.problem.only(optimum.kept)
        problem = problem._replace(start=optimum.solution.values, is_refit=True)
        return Intervals(Covariance(Optimum(problem, estimate(problem, "ls")), False), self.threads)

    def _along(self, quantity: Quantity, gradient: Floats, ends: Floats) -> Floats:
        """The quantity, as all parameters move on their own scales the way that moves it most."""
        own, values = self.covariance.population, self.optimum.solution.values[:, None]
        root = max(own.root, self.covariance.floor, key=lambda r: np.linalg.norm(gradient @ r))
        pull = gradient @ root
        steps = np.outer(root @ pull / (pull @ pull), np.linspace(ends[0], ends[1], 17))
        moved = np.where(own.is_log[:, None], values * np.exp(steps / values), values + steps)
        problem = self.optimum.problem
        return quantity.value(np.clip(moved.T, problem.lower, problem.upper).T)

    def _unbounded(self, quantity: Quantity, kind: str, level: float) -> tuple[float, float]:
        covariance, values = self.covariance, self.optimum.solution.values
        if not math.isfinite(value := float(quantity.value(values))):
            return math.nan, math.nan
        if not math.isfinite(covariance.error_of_quantity(quantity)):
            return -math.inf, math.inf
        if mapped := self._mapped(quantity, kind, level):
            return mapped
        gradient = quantity.gradient(values)
        ends = np.array([side * covariance.reach(gradient, level, side) for side in (-1, 1)])
        found = self._along(quantity, gradient, ends)
        found = found if np.isfinite(found).all() else value + ends
        # Doses that stop short of a plateau leave an end open, which no error can show.
        is_vague = ends[1] > _VAGUE * abs(value) and not covariance.population.is_joint
        if kind == "profile" and is_vague and np.isfinite(self._within.optimum.fitted).all():
            found = np.append(found, self._within.of(quantity, kind, level))
        # Beyond a factor of this, an end is that of a line through a limiting curve.
        is_log = quantity.position is not None and covariance.population.is_log[quantity.position]
        if is_log:
            sizes = np.abs(found / value)
            found = np.where(
                sizes > _ENDLESS, value * math.inf, np.where(sizes < 1 / _ENDLESS, 0, found)
            )
        return float(np.nanmin(found)), float(np.nanmax(found))
