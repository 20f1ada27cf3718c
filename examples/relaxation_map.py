"""Simulates an inversion recovery with a train of echoes after each delay, and inverts it."""

import numpy as np

import steadfit as sf

POOLS = (0.6, 0.1, 0.03), (0.4, 0.5, 0.15)  # each a volume, a T1 and a T2 in seconds


def decay(x, median, sigma):
    """Of a log-normal distribution of times with area 1."""
    z = np.linspace(-4, 4, 33)
    shares = np.exp(-(z**2) / 2)
    return np.exp(-np.outer(x, np.exp(-sigma * z) / median)) @ shares / shares.sum()


def simulated(pools=POOLS, sigma=0.2, shape=(16, 500), noise=0.005, depth=1.9, seed=0):
    """The delays and the echo times, and a matrix with a row for each delay."""
    delays, echoes = np.geomspace(1e-3, 10, shape[0]), np.linspace(0, 1, shape[1] + 1)[1:]
    y = np.random.default_rng(seed).normal(0, noise, shape)
    for volume, t1, t2 in pools:
        y += volume * np.outer(1 - depth * decay(delays, t1, sigma), decay(echoes, t2, sigma))
    return (delays, echoes), y


if __name__ == "__main__":
    print(sf.invert(*simulated(), kernel="t1-t2"))
