"""Maps in two dimensions: speed beside SciPy's nnls, and how often peaks are right."""

import sys
from pathlib import Path

import numpy as np
from measuring import count_asked, headline, ms, on_all_cores, percent, say, seconds, table, times
from scipy.optimize import nnls

import steadfit as sf

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from relaxation_map import simulated

FULL, SMALL = (32, 8000), (32, 1000)
TRUTHS = {
    "two, apart in both": [(0.5, 0.1, 0.03), (0.5, 0.5, 0.15)],
    "two, apart in T1": [(0.5, 0.1, 0.05), (0.5, 0.5, 0.05)],
    "two, apart in T2": [(0.5, 0.3, 0.03), (0.5, 0.3, 0.15)],
    "4 to 1, apart in both": [(0.8, 0.1, 0.03), (0.2, 0.5, 0.15)],
    "4 to 1, apart in T1": [(0.8, 0.1, 0.05), (0.2, 0.5, 0.05)],
    "one": [(1, 0.3, 0.07)],
    "one skewed ridge": [(0.3 * 0.7**k, 0.1 * 1.4**k, 0.02 * 1.4**k) for k in range(9)],
}


def inverted(trial):
    return sf.invert(*trial, kernel="t1-t2")


def one_solve(trial):
    """The usual compression: each kernel keeps its singular values above 1e-4 of the largest."""
    ((delays, echoes), y), ours = trial, inverted(trial)
    first = 1 - ours.summary["depth"] * np.exp(-delays[:, None] / ours.grid[0])
    bases, factors = [], []
    for kernel in (first, np.exp(-echoes[:, None] / ours.grid[1])):
        left, values, right = np.linalg.svd(kernel, full_matrices=False)
        kept = values > 1e-4 * values[0]
        bases.append(left[:, kept])
        factors.append(values[kept, None] / values[0] * right[kept])
    stack = np.vstack([np.kron(*factors), ours.alpha * np.eye(ours.solution.size)])
    data = np.append(bases[0].T @ y @ bases[1], np.zeros(ours.solution.size))
    return lambda _: nnls(stack, data, maxiter=100_000)


def speed(sigma):
    trial = simulated(TRUTHS["two, apart in both"], sigma, FULL)
    calls = [inverted, lambda t: inverted(t).status, lambda t: inverted(t).to_dict()]
    (theirs,) = seconds([one_solve(trial)], [trial], 1)
    return theirs, seconds(calls, [trial], 5)


def outcome(pools, sigma, seed):
    result = inverted(simulated(pools, sigma, SMALL, seed=seed))
    required = [peak for peak in result.peaks if peak.required]
    if len(pools) > 2:
        return np.nan, np.nan, len(required) > 1, np.nan, np.nan, result.status == "ok"
    found = [
        max(near, key=lambda peak: peak.area)
        for volume, *own in pools
        if (near := [p for p in result.peaks if is_near(p, volume, own)])
    ]
    areas = means = np.nan
    # Intervals take longer than all the rest, so a third of the trials have them.
    if len(found) == len(pools) and seed % 3 == 0:
        pairs = list(zip(found, pools, strict=True))
        areas = np.mean([p.area_ci[0] <= pool[0] <= p.area_ci[1] for p, pool in pairs])
        ends = np.array([peak.mean_ci for peak in found])
        truth = np.array(pools)[:, 1:] * np.exp(sigma**2 / 2)
        means = np.mean((ends[..., 0] <= truth) & (truth <= ends[..., 1]))
    true = [peak for peak in found if peak.required]
    is_false = len(required) > max(len(true), 1)
    return (
        len(found) == len(pools),
        len(true) == len(pools),
        is_false,
        areas,
        means,
        result.status == "ok",
    )


def is_near(peak, volume, own):
    """Within a factor of 1.5 in both times, and with at least half the volume."""
    return peak.area > volume / 2 and np.abs(np.log(np.divide(peak.mean, own))).max() < np.log(1.5)


def peaks(name, sigma, count):
    outcomes = np.ma.masked_invalid([outcome(TRUTHS[name], sigma, seed) for seed in range(count)])
    return name, sigma, *("" if s is np.ma.masked else percent(s) for s in outcomes.mean(axis=0))


def main(count):
    timed = {sigma: speed(sigma) for sigma in (0, 0.3)}
    ratios = sorted(theirs / ours[0] for theirs, ours in timed.values())
    headline(
        f"A T1-T2 map of 64 by 64 from 32 by 8,000 points, alpha included, is "
        f"{times(ratios[0])} to {times(ratios[1])} as fast as one `nnls` solve of the "
        "compressed problem."
    )
    table(
        (
            "sigma of the pools",
            "`nnls`",
            "map and peaks",
            "and verdict and required",
            "all of `to_dict`",
        ),
        [
            (s, ms(theirs), *(f"{ms(t)}, {times(theirs / t)}" for t in ours))
            for s, (theirs, ours) in timed.items()
        ],
    )
    cases = [
        (name, sigma, count)
        for name in TRUTHS
        for sigma in (0, 0.3)
        if sigma or "ridge" not in name
    ]
    say(f"Percent of {count} maps of 32 by 1,000 points, at a signal-to-noise ratio of 200.")
    table(
        (
            "pools",
            "sigma",
            "all found",
            "all required",
            "a false one required",
            "volume covered",
            "mean covered",
            "ok",
        ),
        on_all_cores(peaks, [*cases, ("one", 0.7, count)]),
    )


if __name__ == "__main__":
    main(count_asked(30))
