"""Whether all repeats miss their curves in the same way."""

import math

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.fitting.repeats.mixture import Mixture
from steadfit.numerics.tails import log_f_tail

_FURTHER_TERMS = 3  # of the polynomial, beyond the model's parameters
_LEAST_MISFIT = 0.1  # of the squares: with very many repeats, any trifle is significant


def _polynomials(places: Floats, count: int) -> Floats:
    """Orthonormal, over places from 0 to 1."""
    basis = np.polynomial.legendre.legvander(2 * places - 1, count - 1)
    sizes, directions = np.linalg.eigh(basis.T @ basis)
    is_felt = sizes > 1e-9 * sizes[-1]
    return np.asarray(basis @ (directions[:, is_felt] / np.sqrt(sizes[is_felt])))


def _log_chance(state: Mixture, rows: Mask, basis: Floats) -> float:
    """By the score test, against the miss at each x of each repeat, which replicates may share."""
    found, points, units = state.elimination, state.pointwise, state.units
    owners, p, x = units.owners[rows], len(state.ratios), units.problem.curves.x[:, rows]
    residual = points.pearson[rows]
    overlaps = np.zeros((len(units.groups), p, basis.shape[1]))
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    overlaps[owners[firsts]] = np.add.reduceat(
        points.slopes[rows, :, None] * basis[:, None], firsts
    )
    root, follows = found.given_means
    own, common = root.mT @ overlaps, np.zeros((len(state.means), basis.shape[1]))
    np.add.at(common, units.places, follows.mT @ overlaps)
    common = found.root.T @ common
    spread = np.eye(basis.shape[1]) - (own.mT @ own).sum(axis=0) - common.T @ common
    sizes, directions = np.linalg.eigh(spread)
    is_open = sizes > 0.05
    explained = float(((residual @ basis @ directions)[is_open] ** 2 / sizes[is_open]).sum())
    is_new = np.append(True, (np.diff(owners) != 0) | np.diff(x).any(axis=0))
    cells = np.cumsum(is_new) - 1
    squares = float((np.bincount(cells, residual) ** 2 / np.bincount(cells)).sum())
    dof = round(
        np.unique(cells[state.is_reading[rows]]).size - points.leverage[rows].sum() - is_open.sum()
    )
    least = max(_LEAST_MISFIT * float(residual @ residual), len(residual) * state.rounding**2)
    if dof < 2 or explained < least:
        return 0.0
    left = max(squares - explained, 1e-3 * squares, dof * (found.model.variance or 0.0))
    return log_f_tail(explained, int(is_open.sum()), left, dof)


def log_chance_of_pattern(state: Mixture, rows: Mask) -> float:
    """Along x, or along each repeat's own rise, with which a pattern moves if the repeat does."""
    owners, fitted = state.units.owners[rows], state.pointwise.fitted[rows]
    ranks = np.unique(state.units.problem.curves.x[0, rows], return_inverse=True)[1]
    starts = np.diff(owners, prepend=-1) != 0
    low, high = (
        end.reduceat(fitted, np.flatnonzero(starts))[np.cumsum(starts) - 1]
        for end in (np.minimum, np.maximum)
    )
    ways = ranks / max(ranks.max(), 1), np.nan_to_num((fitted - low) / (high - low))
    count = len(state.ratios) + _FURTHER_TERMS
    chances = [_log_chance(state, rows, _polynomials(places, count)) for places in ways]
    return min(0.0, min(chances) + math.log(len(chances)))
