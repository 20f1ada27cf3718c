"""The repeats of one curve or several, as the curves of one global fit."""

from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.fitting.censored_descent import descent_for
from steadfit.fitting.coupled.weights import usual_rounding
from steadfit.fitting.descent import Descent
from steadfit.fitting.problem import Problem
from steadfit.noise.censoring import (
    signals_among_limits,
)
from steadfit.noise.noise import Noise

_MOST_LOG = 500.0  # a flat curve's values may run off, but must not overflow


class Scales(NamedTuple):
    """On which the parameters vary between repeats."""

    is_log: Mask
    signs: Floats  # by unit, of its parameters

    def scaled(self, values: Floats) -> Floats:
        logs = np.log(np.maximum(values * self.signs, 1e-300))
        return np.where(self.is_log, np.clip(logs, -_MOST_LOG, _MOST_LOG), values)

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
        self.sides, self.has_limits = problem.curves.sides(), problem.curves.n_limits > 0
        self._descents: dict[bytes, Descent] = {}

    def descent(self, kept: Mask) -> Descent:
        if (key := kept.tobytes()) not in self._descents:
            self._descents[key] = descent_for(self.problem.only(kept))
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

    def signals(self, noise: Noise, fitted: Floats) -> Floats:
        """As the noise's law takes them."""
        curves = self.problem.curves
        if self.has_limits and noise.law and not noise.law.side:
            fitted = signals_among_limits(fitted, curves.y, self.sides)
        return fitted / curves.unit

    def weights(self, noise: Noise, fitted: Floats) -> Floats:
        curves = self.problem.curves
        if noise.law is None:
            return curves.weights()
        return noise.weights(self.signals(noise, fitted)) / curves.unit

    def misses(self, fitted: Floats) -> Floats:
        """A limit that the curve clears is not missed."""
        miss = self.problem.curves.y - fitted
        return np.where(self.sides * miss < 0, 0.0, miss)

    def means_of(self, scaled: Floats) -> Floats:
        places = self.places.ravel()
        return np.asarray(np.bincount(places, scaled.ravel()) / np.bincount(places))
