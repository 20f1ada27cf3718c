"""Tobit's maximum likelihood, in turn with the weights and the size of the noise."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.censored_descent import CensoredDescent
from steadfit.fitting.coupled.scales import curve_factors, have_noise, unit_shares
from steadfit.fitting.descent import Descent, State
from steadfit.fitting.problem import Problem, rounding_of
from steadfit.noise.censoring import Terms, likeliest_scales, likelihood_terms, signals_among_limits
from steadfit.noise.noise import Noise

ROUGH, EXACT = 1e-2, 1e-7  # the last change of any point's noise
_MOST_TURNS = 150
_NUDGE = 0.01  # of the noise's logarithm
_CLEARED = 6.0  # standard deviations, beyond which a limit says nothing of the noise
_FLAT = 1e-6  # a pivot over its column


class Tobit(NamedTuple):
    state: State
    kept: Mask
    noise: Noise  # as fitted
    weight: Floats  # by its law, or as given
    scales: Floats  # by curve: the likeliest multiple of 1 / weight
    sd: Floats  # of each point: that, or as it is known
    fitted: Floats
    terms: Terms
    n_readings: int  # that are kept, and are no limits
    dof: int
    roots: Floats  # of each curve's covariance, where the noise has its likeliest size
    curve_variance: Floats  # at each point
    log_likelihood: float
    log_evidence: float  # that, with the parameters integrated out

    @property
    def correction(self) -> float:
        """Of the noise, as least squares divides by the degrees of freedom and not by the count."""
        return math.sqrt(self.n_readings / max(self.dof, 1))


def _log_determinant(triangles: Floats) -> float:
    lengths = np.hypot.reduce(np.abs(triangles), axis=-2, initial=0.0)
    pivots = np.maximum(np.abs(np.diagonal(triangles, 0, -2, -1)), _FLAT * lengths)
    return float(np.log(pivots[pivots > 0]).sum())


class TobitFitter:
    """Fits one problem under any noise, and with any points left out."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.descent = problem, CensoredDescent(problem)
        self.sides, self.owners = problem.curves.sides(), problem.curves.owners()
        self._scales = np.ones(problem.curves.n_curves)

    def _law(self, noise: Noise, kept: Mask, sd: Floats | None) -> tuple[Noise, Floats]:
        """With its weights, at the curve that was last evaluated."""
        curves, fitted, sides = self.problem.curves, self.descent.stack.fitted, self.sides
        if noise.law is None:
            return noise, curves.weights()
        signal = signals_among_limits(fitted, curves.y, sides * (not noise.law.side)) / curves.unit
        tells, residual = kept, (curves.y - fitted) * (sides == 0)
        if noise.law.free and sd is not None:  # EM: a limit counts with its expected square
            distance = (curves.y - fitted) / sd
            square = 1 + likelihood_terms(distance, sides).score * distance
            residual = np.where(sides, sd * np.sqrt(np.maximum(square, 0)), residual)
            tells = kept & (-sides * distance < _CLEARED)
        if noise.law.free and sd is None:
            tells = kept & (sides == 0)
        evened = residual / (curves.unit * self._scales[self.owners] / self._scales.max())
        noise = noise.refitted(signal[tells], evened[tells])
        return noise, np.concatenate(
            [noise.weights(signal[o]) for o in curves.slices()]
        ) / curves.unit

    def _likeliest_scales(self, noise: Noise, weight: Floats, kept: Mask) -> Floats:
        problem, curves = self.problem, self.problem.curves
        residual = ((curves.y - self.descent.stack.fitted) * weight)[kept]
        shares, owners, count = unit_shares(problem), self.owners[kept], curves.n_curves
        rounding = max(0.5 * rounding_of(curves.y, weight, kept) * float(np.min(shares)), 1e-150)
        if noise.is_pooled:
            scale = likeliest_scales(residual, self.sides[kept], 0 * owners, np.array([rounding]))
            return np.repeat(scale, count)
        own = likeliest_scales(residual, self.sides[kept], owners, np.full(count, rounding))
        squares = own**2 * np.bincount(owners, self.sides[kept] == 0, count)
        dof = np.maximum(problem.own_dof(kept), 0) * have_noise(curves)
        factors = curve_factors(squares, dof, rounding, shares)
        evened, least = residual * factors[owners], np.array([rounding])
        return likeliest_scales(evened, self.sides[kept], 0 * owners, least) / factors

    def _set_noise(self, sd: Floats, kept: Mask) -> None:
        self.descent.sd, self.descent.stack.weight[:] = sd, kept / sd

    def fit(self, noise: Noise, values: Floats, kept: Mask, tolerance: float) -> Tobit | None:
        """None where the model has no value."""
        descent, sd = self.descent, None
        self._scales = np.ones(len(values))
        self._set_noise(1 / self.problem.curves.weights(), kept)
        state, tolerance = descent.at(values), max(tolerance, self.problem.model.accuracy)
        for turn in range(_MOST_TURNS):
            if not state.cost < math.inf:
                return None
            noise, weight = self._law(noise, kept, sd)
            self._scales = self._likeliest_scales(noise, weight, kept)
            wanted = (1.0 if noise.is_known else self._scales[self.owners]) / weight
            change = math.inf if sd is None else float(np.abs(wanted / sd - 1)[kept].max())
            # Taken in full, the new weights can swing back and forth for ever.
            sd = wanted if sd is None or turn < 30 else np.sqrt(sd) * np.sqrt(wanted)
            self._set_noise(sd, kept)
            state = descent.minimize(state.values, max(0.1 * tolerance**2, 1e-13))
            if not change > tolerance:
                break
        else:
            state = state._replace(has_converged=change < ROUGH)
        is_finite = state.cost < math.inf and np.isfinite(state.triangles).all()
        return self._result(state, kept, noise, weight) if is_finite else None

    def _occam(self, state: State, kept: Mask) -> float:
        """The log of how much the fit narrows the curve, from anywhere among the readings.

        It is measured on the curve and not on the parameters, where one that had run off to 1e99
        would gain from its very vagueness.
        """
        descent, curves, first = self.descent, self.problem.curves, self.descent.stack.n_own

        def log_root(own: State) -> float:
            whole = _log_determinant(descent.reduced(own)[:-1, :-1])
            return whole + _log_determinant(own.triangles[:, :first, :first])

        weight = curves.weights()
        descent.stack.weight[:] = weight / (np.ptp(curves.y * weight) or 1.0)
        vague = Descent.at(descent, state.values)
        self._set_noise(descent.sd, kept)
        return max(log_root(state) - log_root(vague), 0.0)

    def _result(self, state: State, kept: Mask, noise: Noise, weight: Floats) -> Tobit:
        descent, stack, first = self.descent, self.descent.stack, self.descent.stack.n_own
        triangles, reduced = state.triangles[:, :-1, :-1].copy(), descent.reduced(state)[:-1, :-1]
        triangles[:, first:, first:] = reduced
        lengths = np.hypot.reduce(np.abs(triangles), axis=1, keepdims=True)
        lengths = np.where(lengths > 0, lengths, 1.0)
        roots = np.linalg.pinv(triangles / lengths, 1e-12) / lengths.mT
        pulls = [
            stack.slopes[:, at].T @ root
            for at, root in zip(self.problem.curves.slices(), roots, strict=True)
        ]
        is_plain = kept & (self.sides == 0)
        own = -0.5 * state.cost - float(np.log(math.sqrt(math.tau) * descent.sd[is_plain]).sum())
        log_det = self._occam(state, kept)
        return Tobit(
            state,
            kept,
            replace(noise, learns=frozenset()),
            weight,
            self._scales,
            descent.sd,
            stack.fitted.copy(),
            likelihood_terms((stack.y - stack.fitted) / descent.sd, self.sides),
            int(is_plain.sum()),
            round(self.problem.own_dof(kept).sum()),
            roots[:, descent.places],
            (np.concatenate(pulls) ** 2).sum(axis=1),
            own,
            own - log_det,
        )

    def sway(self, fit: Tobit) -> Floats:
        """How far the values move with one standard error of the noise's size.

        Among plain readings they do not move at all. With this added, the covariance is the
        inverse of the whole observed information.
        """
        if fit.noise.is_known:
            return np.zeros(fit.state.values.shape)
        self._set_noise(fit.sd * math.exp(_NUDGE), fit.kept)
        step = (self.descent.minimize(fit.state.values).values - fit.state.values) / _NUDGE
        distance = (self.problem.curves.y - fit.fitted) / fit.sd
        rise = (self.descent.stack.fitted - fit.fitted) / (fit.sd * _NUDGE)
        coupling = (fit.terms.score + fit.terms.information * distance) * fit.kept
        information = max(float(coupling @ (distance + rise)), 1.0)
        return np.asarray(step * fit.correction / math.sqrt(information))
