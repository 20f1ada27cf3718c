"""A state of the fit of repeats, and all that follows from it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Mask
from steadfit.fitting.censored_descent import CensoredDescent
from steadfit.fitting.descent import Descent
from steadfit.fitting.repeats.linear import Elimination, Linearized
from steadfit.fitting.repeats.units import Scales, Units
from steadfit.noise.censoring import (
    drawn_beyond,
    likeliest_scales,
    likelihood_terms,
)
from steadfit.noise.noise import Noise


class _Evaluated(NamedTuple):
    costs: Floats
    triangles: Floats
    fitted: Floats  # at the kept points


class Pointwise(NamedTuple):
    """Of all points, kept or not."""

    fitted: Floats
    gain: Floats
    residual: Floats  # a limit's is drawn from its tail
    pearson: Floats  # a limit's is its pull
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
    limit_scale: float = 1.0  # of the noise, which a limit's cost depends on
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
        if isinstance(descent, CensoredDescent):
            descent.sd = self.limit_scale / self.weight[kept]
        state = descent.at(self.values)
        costs = np.where(np.isfinite(state.triangles).all(axis=(1, 2)), state.costs, np.inf)
        triangles = state.triangles.take([*descent.places, -1], axis=2)
        return descent, _Evaluated(costs, triangles, descent.stack.fitted.copy())

    @lazy
    def evaluated(self) -> _Evaluated:
        return self._at(self.kept)[1]

    @lazy
    def _penalties(self) -> Floats:
        penalties = self.deviations**2 / np.where(self.ratios > 0, self.ratios, np.inf)
        return np.asarray(penalties.sum(axis=1))

    @lazy
    def costs(self) -> Floats:
        """By unit, with the penalty for its deviations."""
        return self.evaluated.costs + self._penalties

    @property
    def promise(self) -> float:
        """The Gauss-Newton decrease of the costs."""
        squares = np.sum(self.evaluated.triangles[:, :, -1] ** 2) + self._penalties.sum()
        return float(squares) - self.elimination.squares

    @property
    def _chain(self) -> Floats:
        """The slope of each value by its scaled form, which is none beyond a bound."""
        is_inside = np.abs(self.values - self._free_values) <= 1e-12 * np.abs(self.values)
        return np.where(self.scales.is_log, self.values, 1.0) * is_inside

    @lazy
    def limits(self) -> Floats:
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
        downhill, (low, high) = np.bincount(places.ravel(), self.scores.ravel()), self.limits
        is_held = ((self.means <= low) & (downhill <= 0)) | ((self.means >= high) & (downhill >= 0))
        triangles[:, :, -1:] += triangles[:, :, :-1] @ self.deviations[:, :, None]
        n, is_given = int(self.is_reading.sum()), self.noise.is_known or self.units.has_limits
        least = n * self.rounding**2 or 1e-300
        about = n, self.limit_scale**2 if is_given else None, least, problem.model.precision
        return Linearized(triangles, places, ~is_held, self.scales.is_log, *about)

    @property
    def is_reading(self) -> Mask:
        return np.asarray(self.kept & (self.units.sides == 0))

    @lazy
    def rounding(self) -> float:
        return self.units.rounding * float(self.weight.min())

    @lazy
    def elimination(self) -> Elimination:
        return Elimination(self.linearized, self.ratios)

    @property
    def scale(self) -> float:
        """Of the noise, by the residuals, also where it is known."""
        if self.units.has_limits:
            return self.limit_scale
        return math.sqrt(self.elimination.squares / self.elimination.dof)

    @property
    def is_finite(self) -> bool:
        return bool(self.costs.sum() < math.inf)

    @property
    def deviance(self) -> float:
        """-2 log likelihood by Laplace's approximation, less a constant."""
        if not self.is_finite:
            return math.inf
        found, cost, n = self.elimination, float(self.costs.sum()), self.linearized.n
        if not self.noise.family.is_quadratic:
            return found.log_det + (cost if self.noise.is_known else n * math.log(cost / n))
        cost = max(cost, found.model.least_squares)
        held = found.model.variance
        misfit = cost / held + n * math.log(held) if held else n + n * math.log(cost / n)
        return misfit + found.log_det - 2 * float(np.log(self.weight[self.is_reading]).sum())

    @lazy
    def pointwise(self) -> Pointwise:
        descent, evaluated = self._at(self.kept | True)
        stack, owners = descent.stack, self.units.owners
        slopes = stack.slopes.reshape(descent.p, -1)[descent.places].T * self._chain[owners]
        slopes = np.where(np.isfinite(slopes), slopes, 0.0) * stack.gain[:, None]
        fitted, gain, residual = evaluated.fitted, stack.gain.copy(), stack.residual.copy()
        pearson, sides, scale = (stack.y - fitted) * gain, self.units.sides, self.limit_scale
        if self.units.has_limits:
            random = np.random.default_rng(self.units.problem.seed)
            residual = scale * drawn_beyond(pearson / scale, sides, random)
            terms = likelihood_terms(pearson / scale, sides)
            slopes *= np.sqrt(terms.information)[:, None]
            pearson = scale * terms.score / np.sqrt(terms.information)
        spread = self.elimination.own_covariances.take(owners, axis=0)
        leverage = np.einsum("ij,ij->i", np.einsum("ijk,ik->ij", spread, slopes), slopes)
        return Pointwise(fitted, gain, residual, pearson, slopes, leverage)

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
        scale = 1.0 if noise.is_known else self.limit_scale * growth**0.5
        return replace(
            self, noise=noise, weight=weight, ratios=self.ratios / growth, limit_scale=scale
        )

    def with_limit_scale(self, share: float = 1.0) -> "Mixture":
        """The likeliest, with the degrees of freedom that the curves take made up for."""
        if self.noise.is_known or not self.units.has_limits:
            return self
        points, kept, count = self.pointwise, self.kept, self.linearized.n
        residual = ((self.units.problem.curves.y - points.fitted) * self.weight)[kept]
        sides, least = self.units.sides[kept], np.array([self.rounding])
        scale = float(likeliest_scales(residual, sides, 0 * sides, least)[0])
        scale *= math.sqrt(count / max(count - points.leverage[kept].sum(), 1))
        return replace(self, limit_scale=scale**share * self.limit_scale ** (1 - share))

    def reweighted(self, share: float = 1.0) -> "Mixture":
        """By the law, at each repeat's own curve."""
        noise, unit = self.noise, self.units.problem.curves.unit
        if noise.law is None:
            return self
        fitted = (self.evaluated if self.kept.all() else self.pointwise).fitted
        residual = self.studentized / self.pointwise.gain / unit if noise.law.free else fitted
        noise = noise.refitted(self.units.signals(noise, fitted)[self.kept], residual[self.kept])
        weight = self.units.weights(noise, fitted)
        return self.under(noise, weight**share * self.weight ** (1 - share))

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
