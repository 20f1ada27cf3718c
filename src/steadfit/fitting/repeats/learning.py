"""What a fit of repeats learns: its noise, its outliers, and which parameters vary and how."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from steadfit.core.native import Mask
from steadfit.data.curves import Curves
from steadfit.fitting.criteria import OUTLIER
from steadfit.fitting.engine.checks import DISPERSED
from steadfit.fitting.estimators import estimate
from steadfit.fitting.problem import Problem
from steadfit.fitting.repeats.alternation import FINE, ROUGH, settled
from steadfit.fitting.repeats.linear import Elimination
from steadfit.fitting.repeats.mixture import Mixture
from steadfit.fitting.repeats.starts import (
    FAR,
    extended,
    first_states,
    on_other_scale,
    rescued,
    sample_of,
)
from steadfit.fitting.repeats.units import Units
from steadfit.formula.graph import data, param
from steadfit.models.expression import expression_model
from steadfit.noise.noise import GIVEN_WEIGHTS, SIGMAS, Noise, robust_sd

_MOST_ROUNDS, _MOST_TRIMS = 8, 4
_FIRM = 100.0  # the condition number of the means
_VARIES = 2.7  # in the deviance: p = 0.05 for a variance, which cannot be negative
_OTHER_SCALE = 6.0  # in the deviance
_FEWEST_FOR_A_SHAPE = 8  # units


def _judged(state: Mixture) -> tuple[Noise, Mask]:
    """By the rules for one curve, on the readings against their fitted values.

    Each reading is moved until its residual has the noise's own variance.
    """
    problem, points = state.units.problem, state.pointwise
    asked, curves = problem.noise, problem.curves
    signal = state.units.signals(state.noise, points.fitted) * curves.unit
    y, weight = signal + state.studentized / points.gain, curves.weights()
    if not asked.family.is_quadratic:
        asked, weight = SIGMAS if state.noise.is_known else GIVEN_WEIGHTS, points.gain
    order = np.argsort(signal, kind="stable")
    x = signal[None]
    line = Problem(
        expression_model(param("c") * data("x"), ("c",), ("x",)),
        Curves(x[:, order], y[order], weight[order], order, x, None, curves.unit),
        asked,
        start=np.ones(1),
        lower=np.full(1, -math.inf),
        upper=np.full(1, math.inf),
        is_refit=True,
    )
    solution, kept = estimate(line, "auto"), np.ones(len(y), bool)
    kept[order] = solution.kept_of(len(y))
    return (solution.noise or asked) if "law" in problem.noise.learns else state.noise, kept


def _one_at_a_time(state: Mixture, kept: Mask) -> Mask:
    """A spike drags its repeat's curve, so only the worst point of each goes in one round."""
    owners, sizes = state.units.owners, np.abs(state.studentized) * (state.kept & ~kept)
    worst = np.zeros(len(state.deviations))
    np.maximum.at(worst, owners, sizes)
    kept = kept | (state.kept & (sizes < worst[owners]))
    return np.asarray(kept | (np.bincount(owners, kept) == 0)[owners])


def _is_alike(noise: Noise, other: Noise) -> bool:
    floors = [max(own.law.floor, 1e-9) if own.law else 1.0 for own in (noise, other)]
    return noise.name == other.name and max(floors) < 1.3 * min(floors)


def _with_dispersion(state: Mixture) -> Mixture:
    """Counts that scatter more than counting explains have a size of their own."""
    from scipy.special import chdtrc

    if state.noise.family.is_quadratic:
        return state
    points, kept = state.pointwise, state.kept
    pearson = points.pearson[kept]
    dof = max(float((1 - points.leverage[kept]).sum()), 1)
    is_known = bool(chdtrc(dof, pearson @ pearson) >= DISPERSED)
    if is_known == state.noise.is_known:
        return state
    return settled(replace(state, noise=replace(state.noise, is_known=is_known)), ROUGH)


def _with_noise_learned(state: Mixture) -> Mixture:
    for _ in range(_MOST_ROUNDS):
        state = _with_dispersion(state)
        if state.elimination.squares <= state.linearized.least_squares and state.kept.all():
            break
        noise, kept = _judged(state)
        kept, is_alike = _one_at_a_time(state, kept), _is_alike(noise, state.noise)
        if is_alike and np.array_equal(kept, state.kept):
            break
        other = replace(state, kept=kept)
        if not is_alike:
            other = other.under(noise, state.units.weights(noise, state.pointwise.fitted))
        if not (other := settled(other, ROUGH)).is_finite:
            break
        state = other
    return state


def _on_best_scales(state: Mixture) -> Mixture:
    """Many repeats show whether their values are nearer normal or log-normal."""
    groups = state.units.groups
    for j in np.flatnonzero(state.ratios * (len(groups) >= _FEWEST_FOR_A_SHAPE)).tolist():
        shares = state.values[:, j] / state.typical[:, j]
        if not (shares > 0).all():
            continue
        logs = np.log(shares)
        gain = len(groups) * (math.log(shares.var() / logs.var()) - 2 * logs.mean())
        if gain * (-1 if state.scales.is_log[j] else 1) > _OTHER_SCALE:
            other = settled(on_other_scale(state, j), ROUGH)
            state = other if other.deviance < state.deviance - _OTHER_SCALE else state
    return state


def _with_few_varying(state: Mixture) -> Mixture:
    """By backward elimination, on the model as it is linearized."""
    found = state.elimination
    while (varies := found.ratios > 0).any():
        others = (
            varies & ~one for one in np.eye(len(varies), dtype=bool)[found.is_doubted & varies]
        )
        trials = [Elimination(found.model, found.ratios * own).likeliest(own) for own in others]
        best = min(trials, key=lambda trial: trial.restricted_deviance, default=None)
        if not best or best.restricted_deviance > found.restricted_deviance + _VARIES:
            break
        found = best
    if found is state.elimination:
        return state if np.array_equal(varies, state.varies) else replace(state, varies=varies)
    fewer = settled(replace(state.with_ratios(found.ratios), varies=varies), ROUGH)
    # The linear model may have promised what the curves cannot keep.
    allowed = 2 * _VARIES * (np.count_nonzero(state.ratios) - varies.sum()) + 1
    return fewer if fewer.deviance < state.deviance + allowed else state


def _priced(state: Mixture) -> float:
    """The deviance of all points, in which one that is left out costs as a far one would."""
    out = ~state.kept
    if state.noise.is_known or not state.noise.family.is_quadratic:
        return state.deviance + OUTLIER * int(out.sum())
    variances = state.elimination.variance / state.weight[out] ** 2
    return state.deviance + float((OUTLIER + np.log(variances)).sum())


def _best_of(states: Iterable[Mixture]) -> Mixture | None:
    ends = (settled(state, ROUGH) for state in states)
    return min((s for s in ends if s.is_finite), key=_priced, default=None)


def _trimmed(state: Mixture) -> Mixture:
    """Without any point that looks far, since a few spikes among few points hide each other.

    They may also have led the fit astray, so it begins anew. The judge takes back the innocent.
    """
    first = state.kept
    for _ in range(_MOST_TRIMS):
        sizes = np.abs(state.studentized)
        usual = max(robust_sd(sizes), state.rounding, state.noise.is_known)
        kept = _one_at_a_time(state, state.kept & (sizes <= FAR * usual))
        if np.array_equal(kept, state.kept):
            break
        state = _best_of([replace(state, kept=kept)]) or state
    if np.array_equal(state.kept, first) or (state.has_converged and _is_firm(state)):
        return state
    return _best_of([state, *first_states(state.units, "auto", state.kept)]) or state


def _is_firm(state: Mixture) -> bool:
    """Whether its means are far from any limit to which they may have run off."""
    found = state.elimination
    return not found.is_loose.any() and found.condition < _FIRM


def fitted_mixture(units: Units, method: str) -> Mixture | None:
    sample = units if (chosen := sample_of(units)).all() else units.only(chosen)
    state = _best_of(first_states(sample, method, np.ones(sample.problem.n, bool)))
    if state and sample is not units:
        state = _with_noise_learned(state) if method == "auto" else state
        state = _best_of([extended(state, units, method)])
    if state is None:
        return None
    if (other := rescued(state)) is not state:
        state = settled(other, ROUGH)
    if method == "auto":
        state = _with_noise_learned(_trimmed(state) if sample is units else state)
    return settled(_with_few_varying(_on_best_scales(state)), FINE)
