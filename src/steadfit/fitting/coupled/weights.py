"""Least squares of one curve or several, in turn with the noise that comes from its own fit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled.scales import curve_factors, have_noise, unit_shares
from steadfit.fitting.descent import LARGE, Descent, State
from steadfit.fitting.problem import Problem, rounding_of
from steadfit.fitting.whole.descent import CommonDescent
from steadfit.noise.correlation import HIGHEST_RHO, whiten
from steadfit.noise.noise import Noise
from steadfit.noise.tails import SD_PER_SCALE, student_roots

_MOST_TURNS, _ROUGH_TURNS = 120, 2
_SETTLED = 1e-8
_SETTLED_IF_LARGE = 1e-3  # among so many points, no one weight matters
_NUDGE = 1e-3  # of rho's inverse tanh


def usual_rounding(problem: Problem) -> float:
    """As `rounding_of`, where some of the points may be wild."""
    curves = problem.curves
    sizes = np.abs(curves.y * curves.weights())
    level = rounding_of(curves.y, curves.weight, sizes <= np.quantile(sizes, 0.9))
    return max(level * float(np.min(unit_shares(problem))), problem.model_error)


class Weighted(NamedTuple):
    state: State
    kept: Mask
    noise: Noise  # as fitted
    weight: Floats  # by its law, or as given
    factors: Floats  # on those, by curve
    roots: Floats  # of Student's weights; 0 for a point that is left out
    scale: float  # of the noise, at a factor of 1
    whitened: Floats  # the residuals


def _whitened(descent: Descent, residual: Floats) -> tuple[Floats, float]:
    """With half the log determinant of the correlation."""
    whitener, n, out = descent.solver.whitener, len(residual), residual.copy()
    if not whitener.kind:
        return out, 0.0
    return out, whiten(whitener, out, 0, 1, np.arange(n, dtype=np.int64), descent.stack.weight, n)


def _improve_rho(descent: Descent, values: Floats) -> None:
    """One of Newton's steps. The curves' own parameters are integrated out of the likelihood:
    they follow part of the drift, and more curves would not make up for that."""
    whitener, stack = descent.solver.whitener, descent.stack
    z, costs, felt = max(math.atanh(whitener.rho), _NUDGE), [], None
    for nudge in (0.0, -_NUDGE, _NUDGE):
        descent.correlate(math.tanh(z + nudge))
        state = descent.at(values)
        own = state.triangles[:, : stack.n_own, : stack.n_own]
        pivots = np.diagonal(own, axis1=1, axis2=2)
        felt = pivots > 1e-7 * np.abs(own).sum(axis=1) if felt is None else felt
        dof = np.count_nonzero(stack.weight) - felt.sum()
        logs = np.log(pivots[felt]).sum() + _whitened(descent, stack.residual)[1]
        costs.append(dof * np.log(abs(descent.reduced(state)[-1, -1])) + logs)
    slope, bend = (costs[2] - costs[1]) / 2, costs[1] + costs[2] - 2 * costs[0]
    step = np.clip(-_NUDGE * slope / max(bend, 1e-300), -0.5, 0.5)
    descent.correlate(float(np.clip(np.tanh(z + np.nan_to_num(step)), 0.0, HIGHEST_RHO)))


def _reweighted(problem: Problem, values: Floats, kept: Mask, is_rough: bool) -> Weighted:
    curves, noise, unit = problem.curves, problem.noise, problem.curves.unit
    owners, slices, own_dof = curves.owners(), curves.slices(), problem.own_dof(kept)
    dof, noisy_dof = max(own_dof.sum(), 1), np.maximum(own_dof, 0) * have_noise(curves)
    descent = (CommonDescent if noise.correlation.is_common else Descent)(problem)
    stack, whitener = descent.stack, descent.solver.whitener
    weight, factors, roots = curves.weights(), np.ones(curves.n_curves), kept.astype(float)
    stack.weight[:] *= kept
    state, scale, shares = descent.at(values), 0.0, unit_shares(problem)
    tolerance = max(_SETTLED if problem.n < LARGE else _SETTLED_IF_LARGE, problem.model.accuracy)
    for turn in range(_ROUGH_TURNS if is_rough else _MOST_TURNS):
        residual, rho = np.where(kept, curves.y - stack.fitted, 0.0), whitener.rho
        moved = 0.0
        if isinstance(descent, CommonDescent) and descent.signal is not None:
            residual = np.divide(stack.residual, stack.weight, out=residual, where=kept)
            moved = np.abs(stack.fitted - descent.signal).max() / (np.ptp(stack.fitted) or 1.0)
            moved, descent.signal = moved if turn else 1.0, stack.fitted.copy()
        if noise.law is not None:
            fitted, evened = stack.fitted / unit, residual * factors[owners] * roots / unit
            noise = noise.refitted(fitted[kept], evened[kept])
            weight = np.concatenate([noise.weights(fitted[own]) for own in slices]) / unit
        if not noise.is_pooled:
            left = _whitened(descent, weight * residual * roots)[0]
            squares = np.bincount(owners, left**2).astype(float)
            rounding = usual_rounding(problem.weighted(weight))
            factors = curve_factors(squares, noisy_dof, rounding, shares)
        wanted = weight * factors[owners]
        if noise.tails != "normal" and (size := math.hypot(*wanted * residual) / dof**0.5):
            for _ in range(3):
                scale = student_roots(roots, wanted * residual, problem.n, scale or size, dof)
                scale = max(scale, 1e-8 * size)
            roots *= kept
        used, wanted = stack.weight.copy(), wanted * roots
        # Taken in full, the new weights can swing back and forth for ever.
        stack.weight[:] = np.sqrt(used) * np.sqrt(wanted) if turn >= 30 else wanted
        if noise.correlation.is_free and state.cost > 0:
            _improve_rho(descent, state.values)
        state = descent.minimize(state.values, descent.rough)
        change = np.abs(wanted[kept] / used[kept] - 1).max(initial=0.01 * abs(whitener.rho - rho))
        if not max(change, moved) > tolerance or not state.cost < math.inf:
            break
    if problem.n >= LARGE and not is_rough:
        state = descent.minimize(state.values)
    correlation = noise.correlation._replace(rho=whitener.rho)
    noise = replace(noise, correlation=correlation, learns=frozenset())
    scale = math.sqrt(state.cost / dof) * (SD_PER_SCALE if noise.tails != "normal" else 1.0)
    return Weighted(state, kept, noise, weight, factors, roots, scale, stack.residual)


def least_squares_under(
    problem: Problem, values: Floats, kept: Mask, *, is_rough: bool = False
) -> Weighted:
    """Of the kept points under the problem's noise, from these values."""
    if problem.noise.alternates:
        return _reweighted(problem, values, kept, is_rough)
    descent, residual = Descent(problem.only(kept)), np.zeros(problem.n)
    state, noise = descent.minimize(values), replace(problem.noise, learns=frozenset())
    residual[kept] = descent.stack.residual
    # Pearson's sum stays near its degrees of freedom at low counts too.
    left = (descent.stack.y - descent.stack.fitted) * descent.stack.gain
    scale = math.sqrt(left @ left / max(round(problem.own_dof(kept).sum()), 1))
    weight, factors = problem.curves.weights(), np.ones(len(values))
    return Weighted(state, kept, noise, weight, factors, kept.astype(float), scale, residual)
