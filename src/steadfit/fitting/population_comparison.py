"""Which model the repeats support, by the likelihood of the mixed model."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steadfit.fitting.comparison import Ranking, Score
from steadfit.fitting.criteria import EXCUSE, OUTLIER
from steadfit.fitting.fit import Fit, fit_alone
from steadfit.fitting.repeats.errors import population_of


def _size(fit: Fit) -> int:
    """Its means, and its variances between repeats."""
    return len(fit.solution.values) + int(np.count_nonzero(population_of(fit.solution).between))


def _surprise(fit: Fit) -> float:
    """As for curves without repeats: an excuse costs more than a parameter."""
    kept, deviance = int(fit.optimum.kept.sum()), population_of(fit.solution).deviance
    excuses = EXCUSE * (fit.noise.name != fit.problem.noise.name) + OUTLIER * (fit.problem.n - kept)
    return deviance * fit.problem.n / kept + 2 * _size(fit) + excuses


def rank_populations(fits: Sequence[Fit]) -> Ranking:
    """As `rank`. Each model is refitted to the best one's points, under its law."""
    scores, usable = (
        [Score(len(fit.solution.values)) for fit in fits],
        [f for f in fits if not f.failure],
    )
    if not usable:
        return Ranking(scores, [], np.ones(fits[0].problem.n, bool))
    reference = min(usable, key=_surprise)
    kept, noise = reference.optimum.kept, replace(reference.noise, learns=frozenset())
    n, dispersion = int(kept.sum()), reference.covariance.dispersion
    for i, fit in enumerate(fits):
        problem = fit.problem._replace(noise=noise).only(kept)
        if not fit.failure and not (refit := fit_alone(problem, "ls")).failure:
            size, deviance = _size(refit), population_of(refit.solution).deviance / dispersion
            bic = deviance + size * math.log(n)
            aicc = deviance + 2 * size * n / max(n - size - 1, 1)
            scores[i] = Score(size, refit.optimum.squares, bic, aicc, bic)
    criteria = np.nan_to_num([score.criterion for score in scores], nan=np.inf)
    if np.isfinite(criteria).any():
        criteria -= criteria.min()
        weights = np.exp(-criteria / 2) / np.exp(-criteria / 2).sum()
        for i in np.flatnonzero(np.isfinite(criteria)).tolist():
            scores[i] = scores[i]._replace(criterion=criteria[i], weight=weights[i])
    return Ranking(scores, [], kept)
