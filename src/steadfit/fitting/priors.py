"""Values that are known with an error: normal priors, which no rule for outliers ever sees.

The data are fitted in the usual way with those values held, in turn with penalized steps in which
they move. The penalty is a row of the global fit's elimination.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.errors import listing
from steadfit.core.findings import Finding
from steadfit.fitting.errors.covariance import Covariance
from steadfit.fitting.objective import objective_of
from steadfit.fitting.problem import Prior, Problem, Solution
from steadfit.fitting.rounds import AnyFit, Fitter, Rebuilder, inherit_search

_REACH = 5.0  # standard deviations, within which the first fit looks
_MOST_ROUNDS = 6
_SETTLED = 0.05  # in the penalized cost, over the noise's variance
_FAINTEST = 1e-7  # of a prior's row beside the data's, for it to count in double precision
_CONFLICT = 0.003  # the chance


def _near_priors(problem: Problem) -> Problem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for j, mean, sd, _ in problem.priors:
        lower[j], upper[j] = max(lower[j], mean - _REACH * sd), min(upper[j], mean + _REACH * sd)
    start = np.clip(problem.start, lower, upper)
    return problem._replace(start=start, lower=lower, upper=upper, priors=())


def _weighed(priors: Sequence[Prior], covariance: Covariance) -> tuple[Prior, ...]:
    """Against the noise of this fit."""
    least = max(_FAINTEST * covariance.optimum.lengths[own.place] * own.sd for own in priors)
    return tuple(own._replace(noise=max(covariance.error_factor, least)) for own in priors)


def fits_with_priors(
    problems: Sequence[Problem], fitter: Fitter[AnyFit], rebuilder: Rebuilder[AnyFit]
) -> list[AnyFit]:
    first = problems[0]
    places, fits = [own.place for own in first.priors], fitter(list(map(_near_priors, problems)))
    for turn in range(_MOST_ROUNDS):
        if not (fitted := [fit for fit in fits if not fit.failure]):
            return fits
        priors, free = _weighed(first.priors, fitted[0].covariance), fitted[0].covariance.objective
        penalized = free.problem._replace(lower=first.lower, upper=first.upper, priors=priors)
        objective = objective_of(penalized, free.values)
        values, cost = objective.refit(free.values)
        if turn + 1 == _MOST_ROUNDS or (objective.least - cost) / priors[0].noise ** 2 < _SETTLED:
            break
        held = [own._replace(priors=()).holding(places, values[0, places]) for own in problems]
        if len(held) == 1:
            held = [held[0]._replace(start=values[0], is_refit=True)]
        fits, searched = fitter(held), fits
        for refit, earlier in zip(fits, searched, strict=True):
            inherit_search(refit, earlier)
    rows = iter(values)

    def moved(fit: AnyFit) -> Solution:
        if fit.failure:
            return fit.solution
        # The doubt between kinds of noise was worked out as if the priors were absent.
        found = replace(fit.solution, values=next(rows), doubt=None)
        if priors[0].noise > fit.covariance.error_factor and not fit.problem.noise.is_known:
            found.scale = priors[0].noise
        return found

    given = {"start": first.start, "lower": first.lower, "upper": first.upper}
    return rebuilder(fits, given | {"priors": priors, "is_refit": False}, list(map(moved, fits)))


def conflicts(covariance: Covariance) -> Iterator[Finding]:
    """By the likelihood ratio against the fit that knows nothing beforehand."""
    from scipy.special import chdtrc

    objective = covariance.objective
    if not (priors := objective.problem.priors):
        return
    values, cost = objective_of(objective.problem._replace(priors=()), objective.values).refit(
        objective.values
    )
    gain = (objective.least - cost) / (covariance.error_factor * covariance.widening) ** 2
    if math.isfinite(gain) and chdtrc(len(priors), max(gain, 0.0)) < _CONFLICT:
        order = objective.problem.model.order
        known = listing(f"{order[j]} = {mean:g} ± {sd:g}" for j, mean, sd, _ in priors)
        alone = listing(f"{values[0, own.place]:.4g}" for own in priors)
        yield Finding(
            "prior-conflict",
            f"The data contradict {known} by {math.sqrt(gain):.1f} standard deviations. Alone they "
            f"give {alone}, and the fit is a compromise. Check that value, its unit and the model.",
        )
