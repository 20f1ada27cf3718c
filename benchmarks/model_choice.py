"""How often `compare` finds the true model."""

import numpy as np
import simulated as sim
from measuring import count_asked, on_all_cores, percent, say, table

import steadfit as sf

SIZES = (6, 8, 12, 20, 40, 100)
# Two nested models, x for n points, and the curve of each.
PAIRS = {
    "line, quadratic": (
        lambda n: np.linspace(0, 1, n),
        lambda x: 0.2 + 0.8 * x,
        lambda x: 0.2 + 0.5 * x + 0.3 * x**2,
    ),
    "michaelis-menten, hill": (
        lambda n: np.geomspace(0.1, 20, n),
        lambda x: x / (1.5 + x),
        lambda x: 1 / (1 + (1.5 / x) ** 1.3),
    ),
    "exp1, exp2": (
        lambda n: 10 * np.linspace(0, 1, n) ** 2,
        lambda x: 0.05 + np.exp(-0.6 * x),
        lambda x: 0.05 + 0.5 * np.exp(-2 * x) + 0.5 * np.exp(-0.3 * x),
    ),
}
NOISES = {
    "even": {"weights": "even"},
    "relative": {"weights": "relative"},
    "drifting": {"weights": "even", "correlation": "serial:0.8"},
    "heavy": {"weights": "even", "tails": "heavy"},
}


def share_found(terms, spikes, count):
    trials = sim.trials(sim.exponentials, count, terms, spikes)
    models = ["exp1", "exp2", "exp3"]
    return percent(np.mean([sf.compare(models, t.x, t.y).best == t.model for t in trials]))


def readings(curve, noise, random):
    errors = random.standard_t(3 if noise == "heavy" else 1e9, len(curve))
    for i in range(1, len(curve) if noise == "drifting" else 0):
        errors[i] = 0.8 * errors[i - 1] + 0.6 * errors[i]
    return curve + errors * (0.05 * curve if noise == "relative" else 0.02)


def choices(pair, truth, n, noise, count):
    """Percent right by default. Beside it: plain BIC for even noise, else told the noise."""
    models, (grid, *curves) = pair.split(", "), PAIRS[pair]
    random, x, right = np.random.default_rng([truth, n]), grid(n), []
    for _ in range(count):
        y = readings(curves[truth](x), noise, random)
        told = sf.compare(models, x, y, method="ls", **NOISES[noise])
        bics = [n * np.log(fit.rss) + len(fit.params) * np.log(n) for fit in told.fits.values()]
        by_bic = models[int(np.argmin(bics))]
        right.append([sf.compare(models, x, y).best, by_bic if noise == "even" else told.best])
    return "{:.0f} ({:.0f})".format(*100 * np.mean(np.array(right) == models[truth], axis=0))


def rows_for(noises, sizes, count):
    cases = [(pair, truth, noise) for noise in noises for pair in PAIRS for truth in (0, 1)]
    work = [(pair, truth, n, noise, count) for pair, truth, noise in cases for n in sizes]
    found = np.reshape(on_all_cores(choices, work), (len(cases), -1))
    for (pair, truth, noise), cells in zip(cases, found, strict=True):
        yield noise, *pair.split(", ")[:: -1 if truth else 1], *cells


def main(count):
    say(f"Percent of {count} trials in which `compare` finds the number of exponentials.")
    found = on_all_cores(share_found, [(k, spikes, count) for spikes in (0, 8) for k in (1, 2, 3)])
    table(("spikes", "one", "two", "three"), [(0, *found[:3]), (8, *found[3:])])
    say("\nPercent in which the true model wins, by points. In brackets: plain BIC.")
    table(("noise", "true", "rival", *SIZES), rows_for(["even"], SIZES, count))
    say("\nUnder other noise. In brackets is `compare` when it is told the noise.")
    table(("noise", "true", "rival", 12, 40, 100), rows_for([*NOISES][1:], (12, 40, 100), count))


if __name__ == "__main__":
    main(count_asked(100))
