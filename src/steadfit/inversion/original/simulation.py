"""CONTIN's simulated data, with its own random numbers."""

import math

import numpy as np

from steadfit.core.native import Floats
from steadfit.inversion.original.controls import ControlError, Controls
from steadfit.inversion.original.setup import Kernel, baselines
from steadfit.inversion.weighting import signed_root

_MODULUS, _MULTIPLIER, _USUAL_SEED = 2**31 - 1, 16807, 30171


def normal_numbers(seed: int, count: int) -> Floats:
    state = seed if 0 < seed < _MODULUS else _USUAL_SEED
    uniform = np.empty(count + count % 2)
    for i in range(len(uniform)):
        state = state * _MULTIPLIER % _MODULUS
        uniform[i] = state / _MODULUS
    radius, angle = np.sqrt(-2 * np.log(uniform[::2])), math.tau * uniform[1::2]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).ravel()[:count]


def simulated(c: Controls, kernel: Kernel, t: Floats, weights: Floats | None) -> Floats:
    terms = range(1, c["IUSER", 11] + 1)
    if not terms:
        raise ControlError("SIMULA", 0, "a simulation needs the number of its terms in IUSER(11).")
    places, amplitudes = (
        np.array([c["RUSER", first + 2 * i] for i in terms]) for first in (23, 24)
    )
    if c["IWT"] == 5:
        amplitudes *= amplitudes.sum() / (amplitudes @ kernel(np.zeros(1), places))
    levels = np.array([c["RUSER", 41 + i] for i in range(c["NLINF"])])
    y = amplitudes @ kernel(t, places) + levels @ baselines(c, len(t))
    noise = c["RUSER", 3] * normal_numbers(c["IUSER", 3], len(t))
    if c["IWT"] == 5:
        y = signed_root(y**2 + noise * np.sqrt(1 + y**2))
    elif weights is not None:
        y = y + noise / np.sqrt(np.where(weights > 0, weights, np.inf))
    else:
        y = y + noise * y ** ((c["IWT"] - 1) / 2)
    if not np.isfinite(y).all():
        raise ControlError("SIMULA", 0, "the simulated y is not a number. Check RUSER(25) and on.")
    return y
