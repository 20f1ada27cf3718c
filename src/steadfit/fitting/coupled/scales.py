"""Curves that differ in the size of their noise: the evidence for it, and what evens them out."""

import math

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Curves, Mask
from steadfit.fitting.problem import Problem

ENOUGH_DOF = 8  # for a curve's own scatter to count
SCALES_ODDS = math.log(0.15)  # against one size for all
PLAIN_ODDS = math.log(100.0)
_SPREADS = np.array([[0.25], [0.5], [1.0], [2.0]])  # of the sizes' logarithms, if all differ
_LOG_RATIOS = math.log(4.0)  # if one differs, it is within a factor of 50


def have_noise(curves: Curves) -> Mask:
    """A curve of one value throughout is blank or saturated, and must not pass for precise."""
    return curves.largest(curves.y) > -curves.largest(-curves.y)


def unit_shares(problem: Problem) -> Floats | float:
    """Each curve's size as a share of the largest, where the curves need not have one unit."""
    if not problem.model.mixes_units:
        return 1.0
    weighted = np.abs(problem.curves.y) * problem.curves.weights()
    sizes = np.array([weighted[own].max(initial=0.0) for own in problem.curves.slices()])
    return np.where(sizes > 0, sizes / (sizes.max() or 1.0), 1.0)


def curve_factors(squares: Floats, dof: Floats, rounding: float, shares: Floats | float) -> Floats:
    """A short curve borrows from the usual variance, or a lucky one would take all the weight."""
    variances, borrowed = squares / np.maximum(dof, 0.5), np.maximum(ENOUGH_DOF - dof, 0)
    usual = np.average(variances, weights=dof + 1e-9) * shares**2
    scales = np.sqrt((dof * variances + borrowed * usual) / (dof + borrowed))
    scales = np.maximum(scales, np.maximum(rounding, 1e-4 * usual**0.5))
    return np.asarray(np.exp(np.log(scales).mean()) / scales)


def weights_widening(dof: Floats) -> float:
    """Of the errors, since weights from the scatter are uncertain themselves."""
    dof = np.maximum(dof, ENOUGH_DOF)
    return math.sqrt(1 + 4 * float(np.mean(1 / (dof - 4))) * (1 - 1 / len(dof)))


def _log_evidence(squares: Floats, dof: Floats) -> Floats:
    """Of one size, under a prior that is flat in its logarithm."""
    from scipy.special import gammaln

    return np.asarray(gammaln(dof / 2) - dof / 2 * np.log(math.pi * squares) - math.log(2))


def log_odds_of_differing(squares: Floats, dof: Floats, factors: Floats) -> float:
    """That one curve or all have a size of their own, against the sizes that `factors` even out."""
    usable = (dof >= 1) & (squares > 0)
    squares, dof, factors = squares[usable], dof[usable], factors[usable]
    if len(dof) < 2:
        return -math.inf
    own = _log_evidence(squares, dof)
    others = np.maximum(squares.sum() - squares, 1e-15 * squares)
    one = own + _log_evidence(others, dof.sum() - dof) - _LOG_RATIOS - math.log(len(dof))
    # Each logarithm is known about normally, and so is their mean, which is integrated out.
    logs, precision = 0.5 * np.log(squares / dof) + 0.25 / dof, 1 / (_SPREADS**2 + 0.5 / dof)
    total = precision.sum(axis=1)
    gaps = logs - (precision @ logs / total)[:, None]
    spread = (np.log(precision / math.tau) - precision * gaps**2).sum(axis=1)
    every = own.sum() + 0.5 * (spread - np.log(total / math.tau)) - math.log(len(_SPREADS))
    evened = _log_evidence(squares @ factors**2, dof.sum()) + dof @ np.log(factors)
    return float(np.logaddexp.reduce(np.append(one, every)) - math.log(2) - evened)
