"""Time and memory of ten times as many curves, in a batch and in a global fit."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from measuring import digits, table, times

import steadfit as sf

T = np.linspace(0, 10, 90)


def decays(count):
    random, y = np.random.default_rng(0), np.empty((count, len(T)))
    for rows in np.array_split(y, 100):  # so that making them sets no peak
        rows[:] = random.uniform(0.5, 2, (len(rows), 1)) * np.exp(-0.5 * T) + 0.2
        rows += random.normal(0, 0.02, rows.shape)
    return y


def cost(count, share):
    """In seconds and in megabytes."""

    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    def fit(y):
        batch = sf.fit_many("A*exp(-k*t) + b", T, y, share=share)
        return batch.status, share and batch.shared[share].ci

    fit(decays(200 if share else 600))  # which loads the kernels
    y = decays(count)
    before, began = peak(), time.perf_counter()
    fit(y)
    return time.perf_counter() - began, peak() - before


def main():
    rows = []
    for name, count, share in (("a batch", 100_000, None), ("a global fit", 1000, "k")):
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            few, many = pool.map(cost, (count, 10 * count), (share, share))
        for unit, small, large in zip(("s", "MB"), few, many, strict=True):
            cells = (f"{digits(value)} {unit}" for value in (small, large))
            rows.append((name, f"{count:,}", *cells, times(large / max(small, 1e-3))))
    table(("decays of 90 points", "curves", "for those", "for ten times as many", "growth"), rows)


if __name__ == "__main__":
    main()
