"""Simulated data sets with a known truth, for the benchmarks and the tests."""

from typing import NamedTuple

import numpy as np

DECAY = "A*exp(-k*t) + b"
PEAK = "h*exp(-0.5*((x - c)/w)^2) + b"
SATURATION = "V*x/(K + x)"


class Trial(NamedTuple):
    model: str
    x: np.ndarray
    y: np.ndarray
    name: str  # the parameter of interest
    truth: float
    spikes: tuple = ()


def with_spikes(random, trial, count):
    """Upward spikes of 0.2 to 1, as in Stanley and Marshall's simulations."""
    rows = np.sort(random.choice(len(trial.y), count, replace=False))
    y = trial.y.copy()
    y[rows] += random.uniform(0.2, 1, count)
    return trial._replace(y=y, spikes=tuple(rows.tolist()))


def decay(random, n=90, noise=0.02, share=0.0, rate=0.1, last=89):
    t = np.linspace(0, last, n)
    trial = Trial(DECAY, t, np.exp(-rate * t) + noise * random.standard_normal(n), "k", rate)
    return with_spikes(random, trial, round(share * n))


def one_far_point(random, n):
    trial = decay(random, n)
    row = int(random.integers(n))
    trial.y[row] = np.exp(-0.1 * trial.x[row]) + 7 * 0.02 * random.choice([-1, 1])
    return trial._replace(spikes=(row,))


def _changed(random, change):
    trial = decay(random, noise=0.0)
    return trial._replace(y=change(trial.y).astype(float))


def counts(random, height, background):
    return _changed(random, lambda y: random.poisson(height * y + background))


def relative_noise(random):
    return _changed(random, lambda y: (y + 0.02) * (1 + 0.05 * random.standard_normal(len(y))))


def double_exponential_noise(random):
    return _changed(random, lambda y: y + random.laplace(0, 0.02 / np.sqrt(2), len(y)))


def quantized(random):
    return _changed(random, lambda y: 0.05 * np.round(random.normal(y, 0.012) / 0.05))


def mixing_artefact(random):
    trial = decay(random, noise=0.01)
    trial.y[:4] += [-0.5, -0.3, -0.15, -0.06]
    return trial


def drifting_noise(random, rho=0.8):
    noise = 0.02 * random.standard_normal(90)
    for i in range(1, 90):
        noise[i] = rho * noise[i - 1] + np.sqrt(1 - rho**2) * noise[i]
    return _changed(random, lambda y: y + noise)


def two_rates(random):
    t = np.arange(90.0)
    y = 0.5 * np.exp(-0.4 * t) + 0.5 * np.exp(-0.03 * t) + 0.003 * random.standard_normal(90)
    return Trial(DECAY, t, y, "k", np.nan)


def saturation_in_duplicate(random):
    x = np.repeat(np.geomspace(0.03, 10, 6), 2)
    return Trial(SATURATION, x, x / (1 + x) * (1 + 0.05 * random.standard_normal(12)), "K", 1.0)


def eight_rates(random):
    x = np.geomspace(0.2, 10, 8)
    return Trial(SATURATION, x, x / (1 + x) + 0.04 * random.standard_normal(8), "K", 1.0)


def _peak_shape():
    x = np.arange(300.0)
    return x, np.exp(-0.5 * ((x - 150.3) / 2) ** 2)


def spiked_peak(random):
    x, shape = _peak_shape()
    return with_spikes(random, Trial(PEAK, x, random.normal(shape, 0.02), "w", 2.0), 15)


def counted_peak(random):
    x, shape = _peak_shape()
    return Trial(PEAK, x, random.poisson(1000 * shape + 5).astype(float), "w", 2.0)


def exponentials(random, count, spikes):
    """`count` of the rates 0.5, 5 and 50, with equal amplitudes that add up to 1."""
    t = np.geomspace(1e-3, 10, 250)
    y = sum(np.exp(-rate * t) for rate in (0.5, 5, 50)[:count]) / count
    return with_spikes(
        random, Trial(f"exp{count}", t, random.normal(y, 0.01), "k1", np.nan), spikes
    )


def trials(make, count, *arguments, **keywords):
    return (make(np.random.default_rng(seed), *arguments, **keywords) for seed in range(count))
