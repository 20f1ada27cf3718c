"""One fit at a time, beside SciPy in the same run."""

import time

import numpy as np
import simulated as sim
from scipy.optimize import curve_fit, least_squares

import steadfit as sf

START = {"A": 0.8, "k": 0.15, "b": 0.05}
P0 = list(START.values())


def decay(t, A, k, b):
    return A * np.exp(-k * t) + b


def errors(result):
    return [(estimate.value, estimate.stderr) for estimate in result.params.values()]


def by_curve_fit(trial):
    return np.sqrt(np.diag(curve_fit(decay, trial.x, trial.y, P0)[1]))


def by_soft_l1(trial):
    return least_squares(lambda p: decay(trial.x, *p) - trial.y, P0, loss="soft_l1", f_scale=0.02)


def ours(model=sim.DECAY, read=errors, **options):
    return lambda trial: read(sf.fit(model, trial.x, trial.y, **options))


def seconds(calls, trials, repeats):
    """Turn about, so that a busy moment falls on both; the best of several rounds for each."""
    best = [np.inf] * len(calls)
    for _ in range(repeats):
        for i, call in enumerate(calls):
            started = time.perf_counter()
            for trial in trials:
                call(trial)
            best[i] = min(best[i], (time.perf_counter() - started) / len(trials))
    return best


CASES = [
    ("`ls` from a start", ours(method="ls", start=START), by_curve_fit, 90, 0.0),
    (
        "`ls` from a start, Python function",
        ours(decay, method="ls", start=START),
        by_curve_fit,
        90,
        0.0,
    ),
    ("`ls`, no start", ours(method="ls"), by_curve_fit, 90, 0.0),
    ("default, no start", ours(), by_soft_l1, 90, 0.0),
    ("default, no start, 13% spikes", ours(), by_soft_l1, 90, 0.13),
    (
        "the same, with its verdict",
        ours(read=lambda r: (errors(r), r.status)),
        by_soft_l1,
        90,
        0.13,
    ),
    ("the same, with all of `to_dict`", ours(read=sf.FitResult.to_dict), by_soft_l1, 90, 0.13),
    ("`ls`, no start", ours(method="ls"), by_curve_fit, 100_000, 0.0),
    ("default, no start, 13% spikes", ours(), by_soft_l1, 100_000, 0.13),
]


def median_method():
    """The equation of five parameters that took Papamichael and co-workers 1.6 hours."""
    formula = "(a + b*x^2)/(1 + c*x + d*x^2 + e*x^3)"
    truth = {"a": 39, "b": 11.41, "c": -0.16, "d": 0.58, "e": 0.19}
    data = sf.simulate(formula, set=truth, grid=(0.2, 10, 14), noise="relative:0.002")
    (taken,) = seconds([ours(formula, method="median")], [data], 5)
    print(f"\n`median`, five parameters, all 2,002 subsets of 14 points: {1e3 * taken:.2g} ms")


def main():
    print("| steadfit, with standard errors | points | time | peer, from a start | time | ratio |")
    print(f"|{' --- |' * 6}")
    for name, call, peer, n, share in CASES:
        trials = list(sim.trials(sim.decay, 100 if n < 1000 else 2, n, 0.02, share))
        mine, theirs = seconds([call, peer], trials, 7 if n < 1000 else 3)
        label = peer.__name__.removeprefix("by_")
        print(
            f"| {name} | {n} | {1e3 * mine:.3g} ms | `{label}` | {1e3 * theirs:.3g} ms | "
            f"{theirs / mine:.2g}x |"
        )


if __name__ == "__main__":
    main()
    median_method()
