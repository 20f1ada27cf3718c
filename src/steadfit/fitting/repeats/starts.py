"""Where a fit of repeats begins, and the scale on which each parameter varies."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.fitting.engine.solver import NO_VALUE
from steadfit.fitting.estimators import estimate
from steadfit.fitting.problem import Problem
from steadfit.fitting.repeats.mixture import Mixture
from steadfit.fitting.repeats.units import Scales, Units
from steadfit.fitting.solve import solve
from steadfit.formula.graph import walk
from steadfit.formula.recipe import Role
from steadfit.formula.structure import linear_parameters, terms
from steadfit.models.contract import Model
from steadfit.models.expression import ExpressionModel
from steadfit.noise.laws import Root
from steadfit.noise.noise import SD_PER_MAD, Noise, robust_sd

_MOST_SEARCHED = 12  # units of a curve, each on its own
_ENOUGH_POINTS = 200  # of a curve, for its starts
FAR, _WILD = 3.0, 8.0  # robust standard deviations
_MISSED = 1e-4  # the chance of a unit's squares, from which it may lie in the wrong valley


def _exponents(model: Model) -> set[str]:
    """Those that are logarithms already, as in exp(log_k), or powers."""
    found: set[str] = set()
    for node in walk([model.root]) if isinstance(model, ExpressionModel) else ():
        for term in terms(node.args[-1]) if node.op in ("exp", "expm1", "pow") else ():
            if not term.columns and len(term.params) == 1:
                found.update(linear_parameters(term, [*term.params]))
    return found


def _usual_logs(model: Model) -> Mask:
    """Doses, rates and widths vary by ratios. Levels, places and exponents vary by differences."""
    places = {name for name, role in model.roles.items() if role in (Role.LOCATION, Role.PHASE)}
    return ~np.isin(model.order, [*model.linear, *places, *_exponents(model)])


def sample_of(units: Units) -> Mask:
    """The units on which starts are tried: all, unless a curve has many."""
    sizes, chosen = np.bincount(units.owners), np.zeros(len(units.groups), bool)
    for group in range(units.groups.max() + 1):
        own = np.flatnonzero(units.groups == group)
        count = max(_MOST_SEARCHED, math.ceil(_ENOUGH_POINTS / sizes[own].mean()))
        count = count if 2 * count < len(own) else len(own)
        chosen[own[np.linspace(0, len(own) - 1, count).astype(int)]] = True
    return chosen


def _pooled(groups: Ints, problem: Problem, method: str, kept: Mask) -> tuple[Floats, Noise] | None:
    """For each unit, the values of its curve with the repeats not told apart."""
    owners, parts = groups[problem.curves.owners()], []
    for group in range(groups.max() + 1):
        rows = np.flatnonzero((owners == group) & kept)
        rows = rows[np.lexsort(problem.curves.x[::-1, rows])]
        parts.append(problem.only(rows)._replace(shared=()))
    whole = Problem.joined(parts, problem.shared) if parts[1:] else parts[0]
    solutions = solve(whole, method)
    if solutions[0].stop == NO_VALUE:
        return None
    noise = solutions[0].noise or problem.noise
    noise = noise if noise.family is problem.noise.family else Noise.of(Root())
    return np.array([one.values for one in solutions])[groups], noise


def _as_readings(problem: Problem) -> Problem:
    """A limit stands for its reading, which is near enough for a start."""
    return problem._replace(curves=problem.curves._replace(censored=None))


def _own_fits(state: Mixture, chosen: Ints, method: str) -> Floats:
    """By a search on each of these units. The rest, and those that fail, are NaN."""
    problem, values = state.units.problem, np.full(state.deviations.shape, np.nan)
    held, slices = np.flatnonzero(~state.units.may_vary), problem.curves.slices()
    weighted = _as_readings(problem).weighted(state.weight)._replace(shared=())
    for c in chosen.tolist():
        one = weighted.only(np.arange(slices[c].start, slices[c].stop)[state.kept[slices[c]]])
        one = one.holding(held.tolist(), state.typical[c, held])
        if problem.model.is_costly:
            one = one._replace(start=state.values[c], is_refit=True)
        values[c] = estimate(one, method).values
    return values


def _tame(units: Units, residual: Floats, reach: float) -> Mask:
    """A repeat that lies apart as a whole is not wild."""
    sizes, slices = np.full(len(units.groups), robust_sd(residual)), units.problem.curves.slices()
    for c in np.unique(units.owners[np.abs(residual) > reach * sizes[0]]).tolist():
        sizes[c] = max(sizes[c], robust_sd(residual[slices[c]]))
    return np.asarray(np.abs(residual) <= reach * sizes[units.owners])


def _rescaled(state: Mixture, is_log: Mask, typical: Floats) -> Mixture:
    scales = Scales(is_log, np.where(typical < 0, -1.0, 1.0))
    return replace(state, scales=scales, means=state.units.means_of(scales.scaled(typical)))


def _from_own_fits(state: Mixture, own: Floats) -> Mixture:
    """With their medians as the means, and each of them where it is near enough to those."""
    units, scaled = state.units, state.scales.scaled(own)
    middles = state.means[units.places]
    for group in np.unique(units.groups[np.isfinite(own).all(axis=1)]):
        rows = units.groups == group
        middles[rows] = np.nanmedian(scaled[rows], axis=0)
    gaps = (scaled - middles) * units.may_vary
    state = replace(state, means=units.means_of(middles))
    alone = replace(state, deviations=np.nan_to_num(gaps))
    dof = np.bincount(units.owners, state.kept) - units.may_vary.sum()
    squares = (alone.evaluated.costs / dof)[np.isfinite(own).all(axis=1)]
    variance = 1.0 if state.noise.is_known else max(np.median(squares), state.rounding**2)
    ratios = (2 * SD_PER_MAD * np.nanmedian(np.abs(gaps), axis=0)) ** 2 / variance
    state = replace(state, ratios=np.nan_to_num(ratios, posinf=0.0), limit_scale=variance**0.5)
    return state.or_else(replace(state, deviations=alone.deviations * (state.ratios > 0)))


def _without_far_points(state: Mixture) -> Iterator[Mixture]:
    """From the pooled fit by least absolute deviations, if any are far from that."""
    units = state.units
    robust = _pooled(
        units.groups, _as_readings(units.problem).as_squares(state.weight), "lad", state.kept
    )
    if robust is None or (robust[0] * state.scales.signs <= 0)[:, state.scales.is_log].any():
        return
    fitted = units.fitted(robust[0])
    gain = state.pointwise.gain if state.is_finite else state.weight
    if not (kept := _tame(units, units.misses(fitted) * gain, FAR)).all():
        yield replace(_rescaled(state, state.scales.is_log, robust[0]), kept=kept)


def first_states(units: Units, method: str, kept: Mask) -> Iterator[Mixture]:
    """From the pooled fit, and from fits of the repeats alone."""
    problem, p = units.problem, len(units.may_vary)
    if (pooled := _pooled(units.groups, problem, method, kept)) is None:
        return
    typical, noise = pooled
    fitted = units.fitted(typical)
    weight = units.weights(noise, fitted)
    zeros, scales = np.zeros(typical.shape), Scales(np.zeros(p, bool), np.ones(typical.shape))
    parts = units.means_of(typical), zeros, np.zeros(p), units.may_vary, noise, weight, kept
    size = float(np.std(units.misses(fitted) * weight)) or 1.0
    state = Mixture(units, scales, *parts, 1.0 if noise.is_known else size)
    chosen = [np.flatnonzero(units.groups == g)[:_MOST_SEARCHED] for g in np.unique(units.groups)]
    own = _own_fits(state, np.concatenate(chosen), "ls")
    # A wild fit of one repeat may have the other sign, but not the fits of many.
    is_clear = (own * typical <= 0).sum(axis=0) < 0.25 * np.maximum(np.isfinite(own).sum(axis=0), 1)
    is_clear |= (problem.lower >= 0) | (problem.upper <= 0)
    is_log = _usual_logs(problem.model) & is_clear
    if (typical[:, is_log] == 0).any():  # on its bound
        sizes = np.nanmedian(np.abs(np.where(own == 0, np.nan, own)), axis=0)
        typical = np.where(is_log & (typical == 0), np.nan_to_num(sizes), typical)
    state = _rescaled(state, is_log & (typical != 0).all(axis=0), typical)
    yield state
    if np.isfinite(own).all(axis=1).sum() > 1:
        yield _from_own_fits(state, own)
    if method == "auto" and kept.all():
        yield from _without_far_points(state)


def extended(part: Mixture, units: Units, method: str) -> Mixture:
    """To all units, from the fit of a sample. Each begins at its population's curve."""
    firsts = np.searchsorted(part.units.groups, units.groups)
    typical, noise = part.typical[firsts], part.noise
    fitted = units.fitted(typical)
    weight = units.weights(noise, fitted)
    return replace(
        part,
        units=units,
        scales=Scales(part.scales.is_log, part.scales.signs[firsts]),
        deviations=np.zeros(typical.shape),
        weight=weight,
        kept=_tame(units, units.misses(fitted) * weight, _WILD) | (method == "ls"),
    )


def rescued(state: Mixture) -> Mixture:
    """With a search for each unit that its curve misses by far more than the rest."""
    from scipy.special import chdtrc

    counts = np.maximum(np.bincount(state.units.owners, state.kept), 1)
    usual = max(float(np.median(state.evaluated.costs / counts)), state.rounding**2)
    is_missed = chdtrc(counts, state.evaluated.costs / (2 * usual)) < _MISSED
    if not is_missed.any():
        return state
    own = state.scales.scaled(_own_fits(state, np.flatnonzero(is_missed), "ls"))
    gaps = np.where(np.isnan(own), state.deviations, own - state.means[state.units.places])
    return state.or_else(replace(state, deviations=gaps * (state.ratios > 0)))


def on_other_scale(state: Mixture, j: int) -> Mixture:
    """With parameter j on the other scale. Its values must all have one sign."""
    is_log, sizes = state.scales.is_log.copy(), np.abs(state.typical[:, j]).mean()
    is_log[j] = not is_log[j]
    ratios = state.ratios.copy()
    ratios[j] *= sizes**-2 if is_log[j] else sizes**2
    other = _rescaled(replace(state, ratios=ratios), is_log, state.typical)
    gaps = other.scales.scaled(state.values) - other.means[state.units.places]
    return replace(other, deviations=gaps * (ratios > 0))
