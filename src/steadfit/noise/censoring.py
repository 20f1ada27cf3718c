"""Readings that are known only to lie beyond a limit, under normal noise (Tobit's model).

A side is -1 for a reading below its limit, 1 for one above it, and 0 for a plain reading.
"""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints

LEAST_INFORMATION = 1e-14  # of a limit that the curve clears by far, so that its weight is not zero
_FAR = -1e3  # from here on the information is 1 but for rounding


class Terms(NamedTuple):
    """Of each reading. The last two are per standard deviation that its mean moves up."""

    log_chance: Floats  # of a limit's tail; for a plain reading, -distance^2 / 2
    score: Floats  # its slope
    information: Floats  # minus its curvature: from 0 to 1, which a plain reading has

    @property
    def working_residual(self) -> Floats:
        """Least squares on these, with the information as weights, takes Newton's step."""
        return self.score / self.information


def likelihood_terms(distance: Floats, side: Ints) -> Terms:
    """`distance` is the reading or its limit, less the mean, in standard deviations."""
    from scipy.special import erfcx, log_ndtr

    distance = np.asarray(distance, np.float64)
    terms, at = Terms(-0.5 * distance**2, distance.copy(), np.ones(distance.shape)), side != 0
    inside = -side[at] * distance[at]  # how far the mean lies on the stated side
    hazard = math.sqrt(2 / math.pi) / erfcx(-inside / math.sqrt(2))
    information = np.where(inside < _FAR, 1.0, hazard * (hazard + inside))
    terms.log_chance[at], terms.score[at] = log_ndtr(inside), side[at] * hazard
    terms.information[at] = np.maximum(information, LEAST_INFORMATION)
    return terms


def signals_among_limits(fitted: Floats, y: Floats, side: Ints) -> Floats:
    """For a law of the noise. Far below its limit a curve may reach zero, and so have no noise."""
    return np.where((side != 0) & (fitted * np.sign(y) < np.abs(y) / 3), y / 3, fitted)


def likeliest_scales(residual: Floats, side: Ints, groups: Ints, least: Floats) -> Floats:
    """Each group's standard deviation, but no less than its `least`.

    By Newton's method on the inverse, in which the log likelihood is concave (Olsen's form).
    """
    count, is_plain = len(least), side == 0

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(groups, values, count), np.float64)

    m, against = total(is_plain * 1.0), is_plain | (side * residual > 0)
    inverse = 1 / np.maximum(np.sqrt(total(against * residual**2) / np.maximum(m, 1)), least)
    for _ in range(60):
        distance = residual * inverse[groups]
        terms = likelihood_terms(distance, side)
        step = (m - total(terms.score * distance)) / (m + total(terms.information * distance**2))
        before, inverse = inverse, np.minimum(inverse * (1 + np.maximum(step, -0.5)), 1 / least)
        if not np.abs(inverse / before - 1).max() > 1e-7:  # the next step would be its square
            break
    return np.asarray(1 / inverse)


def drawn_beyond(distance: Floats, side: Ints, random: np.random.Generator) -> Floats:
    """Distances with each limit's drawn from its tail. Under a right model they are plain noise
    (Dunn and Smyth's randomized quantile residuals)."""
    from scipy.special import ndtri_exp

    log_chance = likelihood_terms(distance, side).log_chance
    drawn = -side * ndtri_exp(log_chance - random.exponential(size=len(side)))
    return np.where(side == 0, distance, drawn)
