"""The default estimator of a global fit: propose outliers, weigh the noise, choose, and fit."""

import itertools
from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled import starts
from steadfit.fitting.coupled.candidates import Candidates
from steadfit.fitting.coupled.doubt import doubts
from steadfit.fitting.coupled.estimators import Estimation, least_squares_solutions
from steadfit.fitting.coupled.patterns import Misfit
from steadfit.fitting.coupled.scales import ENOUGH_DOF, have_noise
from steadfit.fitting.coupled.weights import Weighted, least_squares_under
from steadfit.fitting.coupled.witnesses import (
    fit_of_all,
    kept_of_all,
    under_noise_of,
    with_values_of,
    witnesses,
)
from steadfit.fitting.engine.outliers import PATTERN, PROTECTED_STRETCH, TOO_FEW_POINTS
from steadfit.fitting.learning import state
from steadfit.fitting.learning.learn import two_digits
from steadfit.fitting.problem import Problem, Solution
from steadfit.noise.laws import Mixed
from steadfit.noise.noise import Noise


def _weighed(
    problem: Problem, first: Estimation, values: Floats, may_search: bool = True
) -> Candidates:
    """`values` are those of `first`, which lacks only what each curve alone takes for spikes."""
    by_curve = first.kept
    found = Candidates(problem, values)
    found.add(np.ones(problem.n, bool), values)
    first.find_outliers()
    found.add(first.kept, first.state.values)
    # Even weights cannot show the outliers of uneven noise, so judge them under the likeliest.
    for turn in range(3):
        if (likeliest := found.as_likeliest()) is None:
            break
        again = Estimation(*likeliest, is_rough=True)
        if may_search and not turn and (better := _better_minimum(again)):
            return _weighed(problem, better, better.state.values, may_search=False)
        again.find_outliers()
        is_new = found.add(again.kept, again.state.values)
        if not (found.add(by_curve, values) or is_new):
            break
    return found


def _better_minimum(known: Estimation) -> Estimation | None:
    """The small signals hardly count at even weights, so the search may have missed their fit."""
    problem = known.problem
    if problem.is_settled or not problem.model.nonlinear:
        return None
    minima = starts.least_squares(problem.only(known.kept))
    other = Estimation(problem, minima[0], known.kept, is_rough=True) if minima else known
    return other if other.state.cost < known.state.cost - 4 * known.scale**2 else None


def _fit_chosen(found: Candidates) -> Weighted:
    """What is learned is rounded, and then held, so that a user can ask for the same fit."""
    (noise, values, kept), own = found.chosen(), found.learner

    def fit(noise: Noise, values: Floats) -> Weighted:
        return least_squares_under(found.problem.under(noise), values, kept)

    learns_floor = isinstance(noise.law, Mixed) and own.named == state.LEARN
    learns_rho = noise.correlation.code and own.correlation == state.LEARN
    law, correlation = noise.law, noise.correlation
    if learns_floor and own.is_floor_sharp:
        law = Mixed(own.chosen_floor)
    if learns_rho and own.is_rho_sharp:
        correlation = correlation._replace(is_held=False)
    if (free := replace(noise, law=law, correlation=correlation)) != noise:
        rough = fit(free, values)
        values, law, correlation = rough.state.values, rough.noise.law, rough.noise.correlation
    if learns_floor and law:
        law = Mixed(two_digits(law.floor), is_held=True)
    if learns_rho:
        correlation = correlation._replace(rho=1 - two_digits(1 - correlation.rho), is_held=True)
    return fit(replace(noise, law=law, correlation=correlation), values)


def _with_remarks(
    problem: Problem, fit: Weighted, first: Estimation, missed: Mask
) -> list[Solution]:
    solutions, is_as_given = least_squares_solutions(problem, fit), not fit.noise.alternates
    for c, one in enumerate(solutions):
        one.remarks = first.remarks[c] & (TOO_FEW_POINTS | PROTECTED_STRETCH * is_as_given)
        one.remarks |= PATTERN if missed[c] else 0
    return solutions


def _likeliest(
    problem: Problem, found: Candidates, values: Floats
) -> tuple[Weighted, Misfit, Mask]:
    """With the curves that the model misses."""
    if not len(found.rows):
        fit = least_squares_under(problem, values, np.ones(problem.n, bool))
        return fit, Misfit(), np.zeros(len(values), bool)
    fit, own = _fit_chosen(found), found.learner
    misfit = Misfit.of(found, fit)
    missed = misfit.missed_curves(problem, fit)
    if missed.any() and fit.noise.correlation.code and own.correlation == state.LEARN:
        own.correlation = state.NORMAL  # it would only bend the curves away from the points
        fit = _fit_chosen(found)
    return fit, misfit, missed


def _only_curves(problem: Problem, chosen: Mask) -> Problem:
    return Problem.joined(list(itertools.compress(problem.each(), chosen)), problem.shared)


def _part_of(
    problem: Problem, first: Estimation, values: Floats, chosen: Mask
) -> tuple[Problem, Estimation, Floats]:
    """The same three for some of the curves."""
    kept = first.kept[chosen[first.problem.curves.owners()]]
    start = Estimation(_only_curves(first.problem, chosen), values[chosen], kept, is_rough=True)
    return _only_curves(problem, chosen), start, start.state.values


def _learned_from_some(
    problem: Problem, first: Estimation, shown: Mask
) -> tuple[Weighted, list[Solution]]:
    """So many points leave no doubt about the noise that the sandwich errors do not cover."""
    some, start, values = _part_of(problem, first, first.state.values, shown)
    part, misfit, missed = _likeliest(some, _weighed(some, start, values), values)
    every = under_noise_of(part, shown, problem, first)
    if part.noise.alternates and not every.descent.stack.is_linear:
        every = _better_minimum(every) or every
    kept = kept_of_all(part, shown, every)
    fit = fit_of_all(part, problem, every.state.values, kept)
    # Where a correlation was given up, all that is left is a pattern.
    is_given_up = missed.any() and not fit.noise.correlation.code
    misfit = Misfit(True, False, misfit.is_everywhere) if is_given_up else misfit
    return fit, _with_remarks(problem, fit, every, misfit.missed_curves(problem, fit))


def _learned(
    problem: Problem, first: Estimation, values: Floats
) -> tuple[Weighted, list[Solution]]:
    if not (shown := witnesses(first)).all():
        return _learned_from_some(problem, first, shown)
    found = _weighed(problem, first, values)
    fit, _, missed = _likeliest(problem, found, values)
    solutions = _with_remarks(problem, fit, first, missed)
    values = np.array([one.values for one in solutions])
    for one, doubt in zip(solutions, doubts(found, fit.noise, values) or (), strict=False):
        one.doubt = doubt
    return fit, solutions


def learn_coupled(problem: Problem, first: Estimation, values: Floats) -> list[Solution]:
    """`first` has gone on from `values`, at the first weights.

    Constant curves would pass for heavy tails or a steep law, so the others show the noise.
    """
    is_noisy, kept = have_noise(problem.curves), np.ones(problem.n, bool)
    if is_noisy.all() or problem.own_dof(kept)[is_noisy].sum() < ENOUGH_DOF:
        return _learned(problem, first, values)[1]
    part, learned = _learned(*_part_of(problem, first, values, is_noisy))
    kept[is_noisy[problem.curves.owners()]] = part.kept
    values = with_values_of(part, is_noisy, problem, values)
    fit = least_squares_under(problem.under(part.noise), values, kept)
    least = part.scale * (fit.factors[is_noisy] / part.factors).mean()
    solutions = least_squares_solutions(problem, fit._replace(scale=max(fit.scale, least)))
    if doubt := learned[0].doubt:
        is_shared = np.isin(np.arange(len(doubt.root)), problem.shared)
        for one in solutions:
            one.doubt = doubt._replace(root=doubt.root * is_shared[:, None])
    for one, known in zip(itertools.compress(solutions, is_noisy), learned, strict=True):
        one.remarks, one.doubt = known.remarks, known.doubt
    return solutions
