"""`auto` and `ls` for one curve or several with limits. The usual searches give their starts."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from steadfit.fitting.engine.outliers import TOO_FEW_POINTS
from steadfit.fitting.engine.solver import CONVERGED, NO_VALUE, OUT_OF_STEPS
from steadfit.fitting.estimators import no_solution
from steadfit.fitting.forms import conventional_together
from steadfit.fitting.limits.learning import Candidate, Proposal, chosen, doubts, learn
from steadfit.fitting.limits.tobit import EXACT, ROUGH, Tobit, TobitFitter
from steadfit.fitting.problem import Problem, Solution
from steadfit.noise.laws import Root
from steadfit.noise.noise import Noise

Solve = Callable[[Problem, str], list[Solution]]


def as_normal(problem: Problem) -> Problem:
    """Counts keep Poisson's weights. Neither tails nor a correlation are learned."""
    noise, curves = problem.noise, problem.curves._replace(limit_sd=None)
    if not noise.family.is_quadratic:
        noise = replace(Noise.of(Root()), is_pooled=noise.is_pooled, learns=noise.learns)
        curves = curves._replace(weight=None)
    learns = noise.learns - {"tails", "correlation"}
    return problem._replace(noise=replace(noise, learns=learns), curves=curves)


def _searches(problem: Problem, method: str, solve: Solve) -> list[tuple[Proposal, list[Solution]]]:
    """Without the limits, which may leave a part of the curve open, and with them as readings."""
    plain = problem.curves.sides() == 0
    noise = replace(problem.noise, learns=problem.noise.learns - {"counts"})
    found: list[tuple[Proposal, list[Solution]]] = []
    for used in (plain, np.ones(problem.n, bool)):
        curves = problem.curves._replace(censored=None).only(used)
        part = problem._replace(curves=curves, noise=noise)
        if (solutions := solve(part, method))[0].stop != NO_VALUE:
            kept, values = np.ones(problem.n, bool), np.array([one.values for one in solutions])
            kept[used] = part.kept_by(solutions)
            # Limits that stand for readings have no noise, so the first search's is nearer.
            own = found[0][0].noise if found else solutions[0].noise or noise
            found.append((Proposal(values, kept, own), solutions))
    return found


def _solutions(fitter: TobitFitter, fit: Tobit) -> list[Solution]:
    noise, sway, solutions = fit.noise, fitter.sway(fit), []
    stop, has_outliers = CONVERGED if fit.state.has_converged else OUT_OF_STEPS, not fit.kept.all()
    for c, own in enumerate(fitter.problem.curves.slices()):
        one = Solution("ls", fit.state.values[c], stop, [], limit_sd=fit.sd[own], sway=sway[c])
        one.scale = float(fit.scales[c]) * fit.correction
        one.noise = noise if noise.alternates else None
        one.weight = fit.weight[own] if noise.law else None
        if has_outliers:
            one.kept, one.robust_weight = fit.kept[own], fit.kept[own].astype(float)
        solutions.append(one)
    return solutions


def _in_usual_form(fitter: TobitFitter, fit: Tobit, tolerance: float) -> Tobit:
    values = conventional_together(fitter.problem, fit.state.values)
    if tolerance == ROUGH and np.array_equal(values, fit.state.values):
        return fit
    return fitter.fit(fit.noise, values, fit.kept, tolerance) or fit


def estimate_with_limits(problem: Problem, method: str, solve: Solve) -> list[Solution]:
    """`solve` is for problems without limits."""
    if method not in ("auto", "ls"):
        raise ValueError(f"{method} has no likelihood for limits")
    problem, everything = as_normal(problem), np.ones(problem.n, bool)
    fitter, has_room = TobitFitter(problem), problem.own_dof(everything).sum() > 0.5
    searches = _searches(problem, method, solve) if has_room else []
    if method == "auto":
        candidates = learn(fitter, [proposal for proposal, _ in searches])
    else:
        fits = (fitter.fit(problem.noise, own.values, everything, ROUGH) for own, _ in searches)
        candidates = [Candidate(fit, fit.log_likelihood) for fit in fits if fit]
        candidates = sorted(candidates, key=lambda one: -one.log_odds)[:1]
    if not candidates:
        return [no_solution(problem, method) for _ in range(problem.curves.n_curves)]
    fit = _in_usual_form(fitter, chosen(candidates), EXACT)
    candidates = [one._replace(fit=_in_usual_form(fitter, one.fit, ROUGH)) for one in candidates]
    solutions, first = _solutions(fitter, fit), searches[0][1]
    for c, doubt in enumerate(doubts(candidates, fit, problem.curves.unit)):
        one, found = solutions[c], [own[c] for _, own in searches]
        one.doubt, one.start_replaced = doubt, all(own.start_replaced for own in found)
        one.remarks = first[c].remarks & TOO_FEW_POINTS if fit.kept.all() else 0
        one.rivals = [values for own in found for values in (own.values, *own.rivals)]
    return solutions
