"""Inversion: speed beside SciPy's nnls, growth with the points, and how often peaks are right."""

import numpy as np
from measuring import (
    count_asked,
    digits,
    headline,
    ms,
    on_all_cores,
    peak_bytes,
    percent,
    say,
    seconds,
    table,
    times,
)
from scipy.optimize import nnls

import steadfit as sf

GRID = (1e-2, 1e3, 80)


def log_normal(t, median, sigma):
    """The decay of a log-normal distribution of rates with area 1."""
    z = np.linspace(-5, 5, 101)
    shares = np.exp(-(z**2) / 2)
    return np.exp(-np.outer(t, median * np.exp(sigma * z))) @ shares / shares.sum()


def two_peaks(t):
    return (log_normal(t, 1, 0.25) + log_normal(t, 20, 0.25)) / 2


def trials(truth, count, n=200, spike=0.0):
    """With `spike`, 5% of the points are moved by half to one and a half times that."""
    rng, t = np.random.default_rng(5), np.geomspace(0.002, 20, n)
    exact = truth(t)
    for _ in range(count):
        y = exact + 1e-3 * rng.standard_normal(n)
        y[rng.choice(n, n // 20, replace=False)] += spike * rng.uniform(0.5, 1.5, n // 20)
        yield t, y


def inverted(trial, **options):
    return sf.invert(*trial, kernel="laplace", grid=GRID, **options)


def finds_both(result):
    means = [peak.mean for peak in result.peaks if peak.fraction > 0.05]
    return len(means) == 2 and bool(np.allclose(means, [1, 20], rtol=0.2))


def n_required(result):
    return sum(peak.required for peak in result.peaks)


def twelve_solves(t):
    """The matrices are built beforehand, for alphas from far too little to far too much."""
    rates = np.geomspace(*GRID)
    kernel = np.exp(-np.outer(t, rates)) * np.log(rates[1] / rates[0])
    rough = np.diff(np.eye(84, 80, -2), 2, axis=0)
    stacks = [np.vstack([kernel, alpha * rough]) for alpha in np.geomspace(1e-6, 1, 12)]
    return lambda trial: [nnls(a, np.append(trial[1], np.zeros(82)), maxiter=5000) for a in stacks]


def speed():
    data = list(trials(two_peaks, 40))
    calls = {
        "alpha, error bars and peaks": inverted,
        "and the verdict": lambda trial: inverted(trial).status,
        "and which peaks are required": lambda trial: n_required(inverted(trial)),
        "all of `to_dict`, with a scan of alpha": lambda trial: inverted(trial).to_dict(),
    }
    *ours, theirs = seconds([*calls.values(), twelve_solves(data[0][0])], data, 7)
    headline(
        f"A whole inversion (alpha, error bars, peaks) is {times(theirs / ours[0])} as fast as "
        "twelve bare `nnls` solves."
    )
    say(f"Twelve solves by `nnls` take {ms(theirs)}.")
    table(
        ("steadfit", "time", "ratio"),
        [(name, ms(t), times(theirs / t)) for name, t in zip(calls, ours, strict=True)],
    )


def growth(n):
    data = list(trials(two_peaks, 3, n))
    (taken,) = seconds([inverted], data, 5)
    return f"{n:,}", ms(taken), f"{digits(peak_bytes(inverted, data[0]) / 1e6)} MB"


def peaks(sigma, spike, method, count):
    """Of one peak of this width, or of the two."""
    truth = two_peaks if sigma is None else lambda t: log_normal(t, 3, sigma)
    results = (inverted(trial, method=method) for trial in trials(truth, count, spike=spike))
    shares = np.mean([(finds_both(r), n_required(r) > 1, r.status == "ok") for r in results], 0)
    name = "two peaks" if sigma is None else f"one, sigma {sigma}"
    return name, spike, f"`{method}`", *map(percent, shares)


def main(count):
    speed()
    table(("points", "time", "memory"), map(growth, (200, 2000, 20_000, 200_000)))
    cases = [
        (None, spike, method, count) for spike in (0, 0.02, 0.5) for method in ("auto", "ls", "mm")
    ]
    cases += [(sigma, 0, "auto", count) for sigma in (0, 0.25, 1)]
    say(f"Percent of {count} trials.")
    table(
        ("truth", "spikes", "method", "both found", "two required", "ok"),
        on_all_cores(peaks, cases),
    )


if __name__ == "__main__":
    main(count_asked(500))
