"""A global fit's errors on average over the kinds of noise, as in `learning/doubt.py`."""

import math

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.coupled.blocks import information_roots
from steadfit.fitting.coupled.candidates import EACH, Candidates
from steadfit.fitting.coupled.scales import weights_widening
from steadfit.fitting.learning import state
from steadfit.fitting.learning.doubt import (
    LEAST_CHANCE,
    SLIGHT_DOUBT,
    add_terms,
    solve_candidate,
    temper,
)
from steadfit.fitting.learning.state import RUNG, SET, SHAPE, SURE, SURE_IF_NAMED
from steadfit.fitting.problem import Doubt
from steadfit.noise.laws import Mixed
from steadfit.noise.noise import Noise
from steadfit.numerics.tails import student_95


def _is_sure(found: Candidates, rows: Floats, shares: Floats, noise: Noise) -> bool:
    own = found.learner
    shape = state.HEAVY if own.is_heavy else own.chosen[SHAPE]
    wanted = own.chosen[SET], own.chosen[RUNG], shape, not noise.is_pooled
    chance = shares @ (rows[:, [SET, RUNG, SHAPE, EACH]] == wanted).all(axis=1)
    is_named = own.named != state.LEARN
    is_sharp = own.is_rho_sharp or not noise.correlation.code or noise.correlation.is_free
    return bool(chance > (SURE_IF_NAMED if is_named else SURE) and is_sharp)


def _covariances(found: Candidates) -> Floats:
    """Of each curve's parameters, by the last solve. An idle one has none."""
    roots = information_roots(found.blocks)
    is_idle = np.diagonal(roots, axis1=1, axis2=2) == 0
    inverse = np.linalg.inv(roots + is_idle[:, None] * np.eye(found.blocks.p)) * ~is_idle[:, None]
    return np.asarray(inverse @ inverse.mT)


def _is_slight(found: Candidates, noise: Noise, reaches: Floats) -> bool:
    """Whether these squared intervals are in no direction much wider than the chosen noise's."""
    own, out = found.learner, np.zeros(2)
    if (
        own.is_heavy
        or noise.correlation.code
        or not noise.is_pooled
        or isinstance(noise.law, Mixed)
    ):
        return False
    solve_candidate(own, own.chosen, out)
    roots = information_roots(found.blocks)
    return bool(np.linalg.eigvalsh(roots @ reaches @ roots.mT).max() < SLIGHT_DOUBT * out[0] ** 2)


def doubts(found: Candidates, noise: Noise, values: Floats) -> list[Doubt] | None:
    """For each curve, at the values of the noise that was chosen."""
    own, problem, n = found.learner, found.problem, found.problem.n
    # The widest correlations would pass a wrong model off as one that the data do not determine.
    rows = found.rows[
        found.rows[:, SHAPE] <= (state.HEAVY if own.has_pattern else state.LARGE_SHARED)
    ]
    if own.named == state.COUNTS or not len(rows):
        return None
    rows = found.load(rows)
    temper(own)
    shares = own.candidates[state.CHANCE :: state.WIDTH][: len(rows)]
    if _is_sure(found, rows, shares := shares / shares.sum(), noise):
        return None
    which, near, given = int(own.chosen[SET]), found.tangent(values), problem.curves.weights()
    found.weigh(which, int(own.chosen[RUNG]), near, found.no_factors)
    lengths, kept = found.linearize(near), found.sets[which]
    top, own_dof = float(np.abs(near.fitted[kept]).max()), problem.own_dof(kept)
    quantile = student_95(math.inf if noise.is_known else max(own_dof.sum(), 1))
    (count, p), out = values.shape, np.zeros(2)
    likely = shares > min(LEAST_CHANCE, 0.5 * shares.max())
    mixture, terms = np.zeros((count, p, p)), np.zeros((count, 3))
    for row, share in zip(rows[likely], shares[likely] / shares[likely].sum(), strict=True):
        factors, law = found.fit_of(row)[1], np.zeros(3)
        own.given[:n] = given * factors[found.owners]
        solve_candidate(own, row, out)
        reach, steps = out[0] * (weights_widening(own_dof) if row[EACH] else 1), found.blocks.steps
        moves = 1.96**2 * steps[:, :, None] * steps[:, None]
        mixture += share * (reach**2 * _covariances(found) + moves) / quantile**2
        add_terms(own, int(row[RUNG]), share, law)
        terms += np.outer((out[1] / (factors * given[0] * top)) ** 2, law)
    own.given[:n] = given
    if not np.isfinite(mixture).all() or not np.isfinite(terms).all():
        return None
    if _is_slight(found, noise, mixture * quantile**2):
        return None
    sizes = np.sqrt(np.diagonal(mixture, axis1=1, axis2=2))[:, :, None] + 1e-150
    spreads, directions = np.linalg.eigh(mixture / sizes / sizes.mT)
    roots = sizes * directions * np.sqrt(np.maximum(spreads, 0))[:, None] / lengths[:, None]
    pairs = zip(roots[:, found.descent.places], terms, strict=True)
    return [Doubt(root, top, own_terms) for root, own_terms in pairs]
