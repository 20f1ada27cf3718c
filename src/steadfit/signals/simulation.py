"""Noise and spikes on a known curve."""

import math

import numpy as np

from steadfit.core.native import Floats, Ints
from steadfit.signals.options import Scatter, SimulationOptions


def _noisy(signal: Floats, noise: Scatter | None, random: np.random.Generator) -> Floats:
    if noise is None:
        return signal.copy()
    if noise.kind == "poisson":
        return random.poisson(signal).astype(np.float64)
    if noise.kind == "laplace":
        return random.laplace(signal, noise.size / math.sqrt(2))
    return random.normal(signal, noise.size * (np.abs(signal) if noise.kind == "relative" else 1))


def measured(
    curve: Floats, interference: Floats, options: SimulationOptions, random: np.random.Generator
) -> tuple[Floats, Ints]:
    """One data set, and the positions of its spikes."""
    y = _noisy(curve + interference, options.noise, random)
    rows = np.sort(random.choice(len(y), round(options.spikes * len(y)), replace=False))
    sides = {"up": [1.0], "down": [-1.0], "both": [1.0, -1.0]}[options.spike_side]
    full_scale = np.ptp(curve) or np.abs(curve).max() or 1.0
    y[rows] += (
        full_scale
        * random.uniform(*options.spike_size, len(rows))
        * random.choice(sides, len(rows))
    )
    if options.noise and options.noise.kind == "poisson":
        y = np.maximum(np.round(y), 0)
    return y, rows
