"""The bias that a model's curvature gives the means, where the repeats' own values are vague.

The alternation takes each repeat at its likeliest values. The likelihood's own equations ask for
the mean of the score over all that are plausible, which a few points give to second order.
"""

from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.repeats.mixture import Mixture

_NEAR = 0.5  # standard deviations, at which the score's bend is measured


def curvature_step(state: Mixture) -> Floats:
    """Of the means, against that bias."""
    found, places = state.elimination, state.units.places
    root, follows = found.given_means
    excess = np.zeros(state.deviations.shape)
    for j in np.flatnonzero(state.ratios).tolist():
        reach = _NEAR * found.variance**0.5 * root[:, :, j]
        above, below = (replace(state, deviations=state.deviations + s * reach) for s in (1, -1))
        bend = (above.scores + below.scores - 2 * state.scores) / (2 * _NEAR**2)
        excess += np.where(np.isfinite(above.costs + below.costs)[:, None], bend, 0.0)
    pulls = (follows.mT @ excess[:, :, None]).ravel()
    step = found.root @ (np.bincount(places.ravel(), pulls) @ found.root)
    # Beyond the doubt about one repeat's own values, second order is no guide.
    sizes = np.sqrt(np.einsum("cjj->cj", found.own_covariances) * found.variance)
    share = (np.abs(step[places]) / np.where(sizes > 0, sizes, np.inf)).mean(axis=0).max()
    return np.asarray(np.nan_to_num(step / max(1.0, share)))
