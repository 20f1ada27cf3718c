"""Lindstrom and Bates's algorithm (Biometrics 46 (1990) 673): steps of penalized least squares, in
turn with steps for the variances of the model as it is then linearized.
"""

import math
from dataclasses import replace

import numpy as np

from steadfit.fitting.repeats.linear import Elimination
from steadfit.fitting.repeats.mixture import Mixture

ROUGH, FINE = 5e-2, 1e-6  # in the deviance
_MOST_TURNS = 150
_LONGEST_LOG_STEP = 2.0
_SLACK = 4.0  # by which a unit's cost may rise while the whole falls, over the noise's variance
_FREE_TURNS = 20  # after them the variances and the weights move ever less, or they may swing


def _moved(state: Mixture, found: Elimination, damping: float) -> Mixture:
    """A unit whose cost a whole step would raise takes a part of it."""
    places, is_log = state.units.places, state.scales.is_log
    step = found.step(damping)
    step /= max(1, np.abs(step[places] * is_log).max() / _LONGEST_LOG_STEP)
    means = np.clip(state.means + step, *state.limits)
    step = means - state.means
    stay = (state.deviations - step[places]) * (state.ratios > 0)
    change = found.deviations(step) - stay
    change /= np.maximum(1, np.abs(change * is_log).max(axis=1) / _LONGEST_LOG_STEP)[:, None]
    best = replace(state, means=means, deviations=stay + change)
    for share in (0.3, 0.05, 0.0):
        rises = best.costs - state.costs
        is_worse = (rises > _SLACK * found.variance) | ~(rises.sum() < 0)
        if not is_worse.any():
            break
        shorter = np.where(is_worse[:, None], stay + share * change, best.deviations)
        best = best.or_else(replace(best, deviations=shorter))
    return best


def _stepped(state: Mixture, damping: float) -> tuple[Mixture, float]:
    """With the damping for the next step."""
    while damping < 1e6:
        if (moved := _moved(state, state.elimination, damping)).costs.sum() < state.costs.sum():
            return moved, damping / 10
        damping = max(30 * damping, 1e-4)
    return state, 1e-3


def settled(state: Mixture, tolerance: float) -> Mixture:
    damping = 1e-3
    tolerance = max(tolerance, state.units.problem.model.accuracy)
    for turn in range(_MOST_TURNS if state.is_finite else 0):
        share = min(1.0, (_FREE_TURNS / (turn + 1)) ** 3)
        weighted = state.reweighted(share) if turn else state
        change = 0.0 if weighted is state else np.var(np.log(weighted.weight / state.weight))
        state = weighted if weighted.is_finite else state
        scale, state = state.limit_scale, state.with_limit_scale(share)
        change += math.log(state.limit_scale / scale) ** 2
        found = state.elimination.improved(
            state.varies, math.sqrt(tolerance / len(state.costs)), share
        )
        gain = state.elimination.restricted_deviance - found.restricted_deviance
        if (scored := state.with_ratios(found.ratios)).is_finite:
            state = scored
            if state.linearized is found.model:
                vars(state)["elimination"] = found
        if state.promise > 0.1 * tolerance * found.variance:
            moved, damping = _stepped(state, damping)
            gain += (state.costs.sum() - moved.costs.sum()) / found.variance
            state = moved
        if gain + change < tolerance and (turn or not state.noise.law):
            vars(state)["has_converged"] = True  # a copy would lose what is worked out
            return state
    return replace(state, has_converged=False)
