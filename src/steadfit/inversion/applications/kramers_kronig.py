"""Boukamp's linear test of whether a spectrum is that of a steady, linear system.

A chain of RC elements obeys the Kramers-Kronig relations whatever the signs of its resistances, and
can follow any spectrum that does. Its residuals are judged against a fit that may break them.
"""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats

_ELEMENTS, _BREACHES = 5.0, 1.0  # for each decade
_FEWEST_SPARE = 4


def in_parts(values: np.ndarray) -> Floats:
    """The real parts, and then the imaginary ones."""
    return np.concatenate([values.real, values.imag], axis=-1)


def relaxations(omega: Floats, times: Floats) -> Floats:
    """1 / (1 + j omega tau), in parts, with a row for each time."""
    turns = np.multiply.outer(times, omega)
    real = 1 / (1 + turns**2)
    return np.hstack([real, -turns * real])


def in_series(omega: Floats) -> Floats:
    """A resistance, an inductance and an inverse capacitance of 1, in parts."""
    return in_parts(np.array([np.ones(len(omega)), 1j * omega, -1j / omega]))


class Breach(NamedTuple):
    """NaN where there are too few frequencies to tell."""

    p: float = math.nan  # the chance that noise alone makes one as large
    size: float = math.nan  # the largest residual with the noise smoothed away, over the modulus
    omega: float = math.nan  # where that is


def _span(rows: Floats, is_scaled: bool = False) -> Floats:
    """Orthonormal rows with the same combinations."""
    scaled = rows if is_scaled else rows / np.linalg.norm(rows, axis=1)[:, None]
    _, values, basis = np.linalg.svd(scaled, full_matrices=False)
    return np.asarray(basis[values > 1e-9])


def _divided(values: Floats, weight: Floats) -> Floats:
    return values / np.where(weight > 0, weight, np.inf)


def breach(omega: Floats, y: Floats, weight: Floats) -> Breach:
    """`y` is the impedance in parts. Points with a `weight` of zero do not count."""
    from scipy.special import fdtrc

    places, distinct = np.log10(omega), len(np.unique(omega))
    decades, modulus = float(np.ptp(places)), np.hypot(*np.split(y, 2))
    count = min(round(_ELEMENTS * (decades + 1)), distinct - 3)
    times = np.geomspace(1 / 3 / omega.max(), 3 / omega.min(), count)
    chain = np.vstack([relaxations(omega, times), in_series(omega)]) * weight
    # Any smooth change of one part alone breaks the relations. A steady drift of the arcs is a
    # narrower case, which shows sooner: in a sweep that is even in log f, or timed by the periods.
    along = 2 * (places - places.min()) / decades - 1
    degree = min(round(_BREACHES * decades) + 2, distinct // 3)
    anything = 1j * modulus * np.polynomial.chebyshev.chebvander(along, degree).T
    y = y * weight
    basis = _span(chain)
    left, smooth = y - (basis @ y) @ basis, np.split(_divided((basis @ y) @ basis, weight), 2)
    arcs = np.where(weight[: len(omega)] * weight[len(omega) :] > 0, smooth[0] + 1j * smooth[1], 0)
    arcs = arcs - np.median(smooth[0][-3:]) * (arcs != 0)
    found = []
    for changes in (anything, arcs * np.array([along, omega.min() / omega])):
        rows = in_parts(changes) * weight
        rows /= np.linalg.norm(rows, axis=1)[:, None] + 1e-300
        more = _span(rows - rows @ basis.T @ basis, is_scaled=True)
        spare = int(np.count_nonzero(weight)) - len(basis) - len(more)
        if spare >= _FEWEST_SPARE and len(more):
            moved = (more @ left) @ more
            noise = (left - moved) @ (left - moved) / spare + 1e-300
            p = 2 * float(fdtrc(len(more), spare, moved @ moved / len(more) / noise))
            sizes = np.hypot(*np.split(_divided(moved, weight), 2)) / np.maximum(modulus, 1e-300)
            found.append(Breach(min(p, 1.0), float(sizes.max()), float(omega[sizes.argmax()])))
    return min(found, default=Breach())
