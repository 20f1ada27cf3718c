"""Among very many points, some curves show the kind of the noise, and all are fitted under it."""

import math
from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled import scales
from steadfit.fitting.coupled.estimators import Estimation
from steadfit.fitting.coupled.weights import Weighted, least_squares_under
from steadfit.fitting.descent import Descent
from steadfit.fitting.problem import Problem

_FEWEST_POINTS, _FEWEST_CURVES = 4000, 12
_WORTH_IT = 4  # times as many curves as would be chosen
_WILDER = 1.5


def witnesses(first: Estimation) -> Mask:
    """Curves of every size, with the wildest, the noisiest and the quietest."""
    problem, curves = first.problem, first.problem.curves
    count = max(_FEWEST_CURVES, math.ceil(_FEWEST_POINTS * curves.n_curves / problem.n))
    if curves.n_curves < _WORTH_IT * count or problem.model.mixes_units:
        return np.ones(curves.n_curves, bool)
    chosen = np.zeros(curves.n_curves, bool)
    sizes, noise = curves.largest(np.abs(first.descent.stack.fitted)), first.own_sizes()
    order = np.argsort(sizes, kind="stable")
    chosen[order[np.linspace(0, len(order) - 1, count - 2).round().astype(int)]] = True
    wildness = curves.largest(np.abs(first.residual)) / np.maximum(noise, first.rounding)
    chosen[[wildness.argmax(), noise.argmax(), noise.argmin()]] = True
    return chosen


def with_values_of(part: Weighted, shown: Mask, problem: Problem, values: Floats) -> Floats:
    """Of all curves: what the fit of the `shown` ones has found, and for the rest these."""
    values = values.copy()
    values[shown] = part.state.values
    values[:, problem.shared] = part.state.values[0, problem.shared]
    return values


def under_noise_of(part: Weighted, shown: Mask, problem: Problem, first: Estimation) -> Estimation:
    """All curves, at the weights of the noise that the `shown` ones have."""
    problem = problem.under(part.noise).as_independent()
    values, kept = first.state.values, first.kept
    if not problem.noise.alternates and problem.noise.family is first.problem.noise.family:
        weighted = problem
    else:
        rough = least_squares_under(problem, values, kept, is_rough=True)
        weighted = problem.weighted(rough.weight * rough.factors[problem.curves.owners()])
        values = rough.state.values
    # Under their weights, the few may have found a better minimum.
    theirs, descent = with_values_of(part, shown, problem, values), Descent(weighted.only(kept))
    best = min((descent.at(own, 50) for own in (values, theirs)), key=lambda state: state.cost)
    return Estimation(weighted, best.values, kept, is_rough=True)


def kept_of_all(part: Weighted, shown: Mask, every: Estimation) -> Mask:
    """By the outlier rule. Where the noise of the few explains most of what that rejects among
    them, as heavy tails or a drift do, it explains the like among all."""
    every.find_outliers()
    points, sizes = shown[every.problem.curves.owners()], np.abs(every.residual)
    rejected = ~every.kept[points]
    if 2 * np.count_nonzero(pardoned := rejected & part.kept) <= np.count_nonzero(rejected):
        return every.kept
    kept = every.kept | (sizes <= _WILDER * sizes[points][pardoned].max())
    kept[points] = part.kept
    return kept


def fit_of_all(part: Weighted, problem: Problem, values: Floats, kept: Mask) -> Weighted:
    """Curves may differ in the size of their noise though the few did not."""
    noise = part.noise
    fit = least_squares_under(problem.under(noise), values, kept)
    is_plain = noise.is_pooled and noise.tails == "normal" and not noise.is_known
    if not (is_plain and "scales" in problem.noise.learns):
        return fit
    squares = np.bincount(problem.curves.owners(), (fit.whitened * kept) ** 2).astype(float)
    odds = scales.log_odds_of_differing(squares, problem.own_dof(kept), fit.factors)
    if odds + scales.SCALES_ODDS < scales.PLAIN_ODDS:
        return fit
    return least_squares_under(
        problem.under(replace(noise, is_pooled=False)), fit.state.values, kept
    )
