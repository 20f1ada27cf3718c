"""Lindstrom and Bates's algorithm (Biometrics 46 (1990) 673): steps of penalized least squares, in
turn with steps for the variances of the model as it is then linearized.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask
from steadfit.fitting.coupled.weights import usual_rounding
from steadfit.fitting.descent import Descent
from steadfit.fitting.problem import Problem
from steadfit.fitting.repeats.linear import Elimination, Linearized
from steadfit.noise.noise import Noise

ROUGH, FINE = 5e-2, 1e-6  # in the deviance
_MOST_TURNS = 150
_LONGEST_LOG_STEP = 2.0
_SLACK = 4.0  # by which a unit's cost may rise while the whole falls, over the noise's variance
_FREE_TURNS = 20  # after them the variances and the weights move ever less, or they may swing


class Scales(NamedTuple):
    """On which the parameters vary between repeats."""

    is_log: Mask
    signs: Floats  # by unit, of its parameters

    def scaled(self, values: Floats) -> Floats:
        logs = np.log(np.maximum(values * self.signs, 1e-300))
        return np.where(self.is_log, logs, values)

    def values(self, scaled: Floats) -> Floats:
        return np.where(self.is_log, self.signs * np.exp(np.where(self.is_log, scaled, 0)), scaled)


class Units:
    """Each repeat of each curve, one after another, and what does not change while they are fit."""

    def __init__(self, problem: Problem, groups: Ints) -> None:
        self.problem, self.groups, self.owners = problem, groups, problem.curves.owners()
        p = len(problem.start)
        self.may_vary = ~np.isin(np.arange(p), problem.shared) & (problem.lower < problem.upper)
        # With the shared means last, each curve's are eliminated on their own.
        is_shared = np.isin(np.arange(p), problem.shared)
        own = np.where(is_shared, len(groups), groups[:, None]) * p + np.arange(p)
        self.places = np.unique(own, return_inverse=True)[1].reshape(own.shape)
        self.rounding = usual_rounding(problem) / float(np.median(problem.curves.weights()))
        self._descents: dict[bytes, Descent] = {}

    def descent(self, kept: Mask) -> Descent:
        if (key := kept.tobytes()) not in self._descents:
            self._descents[key] = Descent(self.problem.only(kept))
        return self._descents[key]

    def only(self, chosen: Mask) -> "Units":
        problem = self.problem.only(chosen[self.owners])
        starts = np.unique(np.asarray(problem.curves.starts))
        return Units(
            problem._replace(curves=problem.curves._replace(starts=starts)), self.groups[chosen]
        )

    def fitted(self, values: Floats) -> Floats:
        descent = self.descent(np.ones(self.problem.n, bool))
        descent.at(values)
        return descent.stack.fitted.copy()

    def means_of(self, scaled: Floats) -> Floats:
        places = self.places.ravel()
        return np.asarray(np.bincount(places, scaled.ravel()) / np.bincount(places))


class _Evaluated(NamedTuple):
    costs: Floats
    triangles: Floats
    fitted: Floats  # at the kept points


class Pointwise(NamedTuple):
    """Of all points, kept or not."""

    fitted: Floats
    gain: Floats
    residual: Floats
    slopes: Floats  # a row for each point: weighted, and on the parameters' scales
    leverage: Floats


@dataclass(frozen=True)
class Mixture:
    """A state of the fit. Means and deviations are on the `scales`."""

    units: Units
    scales: Scales
    means: Floats
    deviations: Floats
    ratios: Floats
    varies: Mask
    noise: Noise
    weight: Floats
    kept: Mask
    has_converged: bool = False

    def _unclipped(self, means: Floats, deviations: Floats) -> Floats:
        return self.scales.values(means[self.units.places] + deviations)

    def _clipped(self, values: Floats) -> Floats:
        return np.clip(values, self.units.problem.lower, self.units.problem.upper)

    @lazy
    def values(self) -> Floats:
        """A row for each unit."""
        return self._clipped(self._free_values)

    @lazy
    def _free_values(self) -> Floats:
        return self._unclipped(self.means, self.deviations)

    @property
    def typical(self) -> Floats:
        """For each unit, the values of its population."""
        return self._clipped(self._unclipped(self.means, 0 * self.deviations))

    def _at(self, kept: Mask) -> tuple[Descent, _Evaluated]:
        descent = self.units.descent(kept)
        descent.stack.weight[:] = self.weight[kept]
        state = descent.at(self.values)
        costs = np.where(np.isfinite(state.triangles).all(axis=(1, 2)), state.costs, np.inf)
        triangles = state.triangles.take([*descent.places, -1], axis=2)
        return descent, _Evaluated(costs, triangles, descent.stack.fitted.copy())

    @lazy
    def evaluated(self) -> _Evaluated:
        return self._at(self.kept)[1]

    @lazy
    def costs(self) -> Floats:
        """By unit, with the penalty for its deviations."""
        penalties = self.deviations**2 / np.where(self.ratios > 0, self.ratios, np.inf)
        return np.asarray(self.evaluated.costs + penalties.sum(axis=1))

    @property
    def _chain(self) -> Floats:
        """The slope of each value by its scaled form, which is none beyond a bound."""
        is_inside = np.abs(self.values - self._free_values) <= 1e-12 * np.abs(self.values)
        return np.where(self.scales.is_log, self.values, 1.0) * is_inside

    @lazy
    def _limits(self) -> Floats:
        """Of the means."""
        problem, places = self.units.problem, self.units.places
        limits = np.empty((2, len(self.means)))
        limits[:, places] = np.sort(
            list(map(self.scales.scaled, (problem.lower, problem.upper))), 0
        )
        return limits

    @lazy
    def scores(self) -> Floats:
        """By unit: half the slope at which its misfit falls with each parameter."""
        triangles = self.evaluated.triangles
        return np.asarray(
            np.einsum("cij,ci->cj", triangles[:, :, :-1], triangles[:, :, -1]) * self._chain
        )

    @lazy
    def linearized(self) -> Linearized:
        problem, places = self.units.problem, self.units.places
        triangles = self.evaluated.triangles.copy()
        triangles[:, :, :-1] *= self._chain[:, None, :]
        downhill, (low, high) = np.bincount(places.ravel(), self.scores.ravel()), self._limits
        is_held = ((self.means <= low) & (downhill <= 0)) | ((self.means >= high) & (downhill >= 0))
        triangles[:, :, -1:] += triangles[:, :, :-1] @ self.deviations[:, :, None]
        n, is_known = int(self.kept.sum()), self.noise.is_known
        least = n * self.rounding**2 or 1e-300
        about = n, is_known, least, problem.model.precision
        return Linearized(triangles, places, ~is_held, self.scales.is_log, *about)

    @lazy
    def rounding(self) -> float:
        return self.units.rounding * float(self.weight.min())

    @lazy
    def elimination(self) -> Elimination:
        return Elimination(self.linearized, self.ratios)

    @property
    def scale(self) -> float:
        """Of the noise, by the residuals, also where it is known."""
        return math.sqrt(self.elimination.squares / self.elimination.dof)

    @property
    def is_finite(self) -> bool:
        return bool(self.costs.sum() < math.inf)

    @property
    def deviance(self) -> float:
        """-2 log likelihood by Laplace's approximation, less a constant."""
        if not self.is_finite:
            return math.inf
        found, cost, n = self.elimination, float(self.costs.sum()), int(self.kept.sum())
        if not self.noise.family.is_quadratic:
            return found.log_det + (cost if self.noise.is_known else n * math.log(cost / n))
        cost = max(cost, found.model.least_squares)
        misfit = cost if self.noise.is_known else n * math.log(cost / n)
        return misfit + found.log_det - 2 * float(np.log(self.weight[self.kept]).sum())

    @lazy
    def pointwise(self) -> Pointwise:
        descent, evaluated = self._at(self.kept | True)
        stack, owners = descent.stack, self.units.owners
        slopes = stack.slopes.reshape(descent.p, -1)[descent.places].T * self._chain[owners]
        slopes = np.where(np.isfinite(slopes), slopes, 0.0) * stack.gain[:, None]
        spread = self.elimination.own_covariances.take(owners, axis=0)
        leverage = np.einsum("ij,ij->i", np.einsum("ijk,ik->ij", spread, slopes), slopes)
        fitted, gain, residual = evaluated.fitted, stack.gain.copy(), stack.residual.copy()
        return Pointwise(fitted, gain, residual, slopes, leverage)

    @property
    def studentized(self) -> Floats:
        """The residuals, each with the variance of the noise. Others predict those left out."""
        points = self.pointwise
        shares = np.where(self.kept, np.maximum(1 - points.leverage, 1e-4), 1 + points.leverage)
        return np.asarray(points.residual / np.sqrt(shares))

    def with_ratios(self, ratios: Floats) -> "Mixture":
        found = replace(self, ratios=ratios, deviations=self.deviations * (ratios > 0))
        if np.array_equal(found.deviations, self.deviations):
            vars(found).update(evaluated=self.evaluated, linearized=self.linearized)
        return found

    def under(self, noise: Noise, weight: Floats) -> "Mixture":
        """With the variances between repeats about as they were."""
        growth = math.exp(2 * float(np.log(weight / self.weight)[self.kept].mean()))
        return replace(self, noise=noise, weight=weight, ratios=self.ratios / growth)

    def reweighted(self, share: float = 1.0) -> "Mixture":
        """By the law, at each repeat's own curve."""
        noise, unit = self.noise, self.units.problem.curves.unit
        if noise.law is None:
            return self
        fitted = (self.evaluated if self.kept.all() else self.pointwise).fitted / unit
        residual = self.studentized / self.pointwise.gain / unit if noise.law.free else fitted
        noise = noise.refitted(fitted[self.kept], residual[self.kept])
        weight = noise.weights(fitted) / unit
        return self.under(noise, weight**share * self.weight ** (1 - share))

    def _moved(self, found: Elimination, damping: float) -> "Mixture":
        """A unit whose cost a whole step would raise takes a part of it."""
        places, is_log = self.units.places, self.scales.is_log
        step = found.step(damping)
        step /= max(1, np.abs(step[places] * is_log).max() / _LONGEST_LOG_STEP)
        means = np.clip(self.means + step, *self._limits)
        step = means - self.means
        stay = (self.deviations - step[places]) * (self.ratios > 0)
        change = found.deviations(step) - stay
        change /= np.maximum(1, np.abs(change * is_log).max(axis=1) / _LONGEST_LOG_STEP)[:, None]
        best = replace(self, means=means, deviations=stay + change)
        for share in (0.3, 0.05, 0.0):
            rises = best.costs - self.costs
            is_worse = (rises > _SLACK * found.variance) | ~(rises.sum() < 0)
            if not is_worse.any():
                break
            shorter = np.where(is_worse[:, None], stay + share * change, best.deviations)
            best = best.or_else(replace(best, deviations=shorter))
        return best

    def or_else(self, other: "Mixture") -> "Mixture":
        """Each unit with the deviations that cost it less."""
        is_better = other.costs < self.costs
        if is_better.all() or not is_better.any():
            return other if is_better.any() else self
        deviations = np.where(is_better[:, None], other.deviations, self.deviations)
        found, (mine, theirs) = (
            replace(self, deviations=deviations),
            (self.evaluated, other.evaluated),
        )
        vars(found)["evaluated"] = _Evaluated(
            np.where(is_better, theirs.costs, mine.costs),
            np.where(is_better[:, None, None], theirs.triangles, mine.triangles),
            np.where(is_better[self.units.owners[self.kept]], theirs.fitted, mine.fitted),
        )
        return found

    def stepped(self, damping: float) -> tuple["Mixture", float]:
        """With the damping for the next step."""
        while damping < 1e6:
            if (moved := self._moved(self.elimination, damping)).costs.sum() < self.costs.sum():
                return moved, damping / 10
            damping = max(30 * damping, 1e-4)
        return self, 1e-3

    def settled(self, tolerance: float) -> "Mixture":
        state, damping = self, 1e-3
        tolerance = max(tolerance, self.units.problem.model.accuracy)
        for turn in range(_MOST_TURNS if self.is_finite else 0):
            share = min(1.0, (_FREE_TURNS / (turn + 1)) ** 3)
            weighted = state.reweighted(share) if turn else state
            change = 0.0 if weighted is state else np.var(np.log(weighted.weight / state.weight))
            state = weighted if weighted.is_finite else state
            found = state.elimination.improved(
                state.varies, math.sqrt(tolerance / len(state.costs)), share
            )
            gain = state.elimination.restricted_deviance - found.restricted_deviance
            if (scored := state.with_ratios(found.ratios)).is_finite:
                state = scored
                if state.linearized is found.model:
                    vars(state)["elimination"] = found
            if state.costs.sum() - state.elimination.squares > 0.1 * tolerance * found.variance or (
                not state.noise.family.is_quadratic
            ):
                moved, damping = state.stepped(damping)
                gain += (state.costs.sum() - moved.costs.sum()) / found.variance
                state = moved
            if gain + change < tolerance and (turn or not state.noise.law):
                vars(state)["has_converged"] = True  # a copy would lose what is worked out
                return state
        return replace(state, has_converged=False)
