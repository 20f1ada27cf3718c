"""Simulated standard curves with unknowns, and decays with no true difference."""

import numpy as np

import steadfit as sf
from steadfit.tools.fit.differences import differences

DOSES = np.repeat(12.5 / 2.0 ** np.array([8, 6, 5, 4, 3, 2, 1, 0]), 2)
TIMES = np.repeat(np.arange(1.0, 14), 3)


def assay(x):
    return 2.4 / (1 + (4.5 / x) ** 0.94)


def even(rng, y):
    return y + 0.02 * rng.standard_normal(np.shape(y))


def relative(rng, y):
    return y * np.exp(0.05 * rng.standard_normal(np.shape(y)))


def counts(rng, y):
    return rng.poisson(500 * y)


def spiked(rng, y, span):
    hit = rng.random(len(y)) < 0.1
    return y + hit * span * rng.uniform(0.2, 1, len(y))


# The model, the noise, the readings of each unknown, spikes among the standards, and the options.
STANDARDS = {
    "ls": ("4pl", even, 1, False, {"method": "ls"}),
    "auto": ("4pl", even, 1, False, {}),
    "triplicates": ("4pl", even, 3, False, {}),
    "10% spikes": ("4pl", even, 1, True, {}),
    "known sigma": ("4pl", even, 1, False, {"sigma": 0.02}),
    "relative weights": ("4pl", relative, 1, False, {"weights": "relative"}),
    "weights 1/y^2": ("4pl", relative, 1, False, {"weights": "1/y^2"}),
    "relative noise, no weights": ("4pl", relative, 1, False, {}),
    "log(y)": ("log(y) = log(top/(1 + (c/x)^h))", relative, 2, False, {}),
    "counts": ("4pl", counts, 1, False, {"weights": "poisson", "fix": {"bottom": 0}}),
}


def coverage(name, trials):
    """A reading that gets no interval counts as a miss."""
    model, noise, replicates, has_spikes, options = STANDARDS[name]
    rng, hits = np.random.default_rng(1), []
    for _ in range(trials):
        y = noise(rng, assay(DOSES))
        result = sf.fit(model, DOSES, spiked(rng, y, 1.7) if has_spikes else y, **options)
        truth = np.exp(rng.uniform(np.log(0.2), np.log(10), 4))
        readings = noise(rng, np.repeat(assay(truth)[:, None], replicates, axis=1))
        found = result.solve(readings)
        hits += [u.ci[0] <= x <= u.ci[1] for u, x in zip(found, truth, strict=True)]
    return np.mean(hits)


# Each curve's noise, spikes, the hypothesis, and the options.
DECAYS = {
    "ls": ((0.02, 0.02), False, "k1", {"method": "ls"}),
    "auto": ((0.02, 0.02), False, "k1", {}),
    "auto, 10% spikes": ((0.02, 0.02), True, "k1", {}),
    "auto, 10% spikes, noise 0.06": ((0.06, 0.06), True, "k1", {}),
    "auto, unequal noise": ((0.01, 0.04), False, "k1", {}),
    "auto, three curves": ((0.02,) * 3, False, "k1", {}),
    "shared b, 10% spikes": ((0.02, 0.02), True, "k1", {"share": "b"}),
    "a value": ((0.02,), False, "k1=0.3", {}),
    "a value, 10% spikes": ((0.02,), True, "k1=0.3", {}),
}


def rejections(name, trials):
    noises, has_spikes, hypothesis, options = DECAYS[name]
    rng, p = np.random.default_rng(2), []
    for _ in range(trials):
        ys = [np.exp(-0.3 * TIMES) + 0.1 + rng.normal(0, s, len(TIMES)) for s in noises]
        ys = [spiked(rng, y, 0.72) for y in ys] if has_spikes else ys
        results = (
            sf.fit_many("exp1", TIMES, np.array(ys), **options)
            if "share" in options
            else [sf.fit("exp1", TIMES, y, **options) for y in ys]
        )
        p.append(differences([(str(i), r) for i, r in enumerate(results)], hypothesis)[0].p)
    return np.mean(np.array(p) < 0.05)
