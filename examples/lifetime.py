"""Simulates a fluorescence decay with its instrument response, and fits two lifetimes."""

import numpy as np

import steadfit as sf


def simulated(seed=0, channels=1024, lifetimes=(0.8, 4.0), shift=0.06, height=3000):
    time = np.arange(channels) * 40 / channels
    response = 1e4 * np.exp(-(((time - 3) / 0.25) ** 2) / 2)
    delayed = np.interp(time - shift, time, response / response.sum())
    decay = sum(height * np.exp(-time / lifetime) for lifetime in lifetimes)
    mean = np.convolve(delayed, decay)[:channels] + 5
    return time, np.random.default_rng(seed).poisson(mean).astype(float), response


if __name__ == "__main__":
    time, counts, response = simulated()
    print(sf.fit("exp2", time, counts, irf=response))
