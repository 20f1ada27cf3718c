"""Simulated standard curves with unknowns, and decays with no true difference."""

import numpy as np
from shared_noise import NOISES, readings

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
        samples = noise(rng, np.repeat(assay(truth)[:, None], replicates, axis=1))
        found = result.solve(samples)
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


# By the default fit, under each kind of noise. The readings are of up to about 1000.
KINDS = [noise for noise in NOISES if noise != "one noisy curve"]
STEPS = np.linspace(1, 100, 40)
TRIPLES = np.repeat(np.linspace(0, 40, 10), 3)


def _line(x):
    return 30 + 9 * x


def _decay(x):
    return 900 * np.exp(-0.1 * x) + 25


def _design_for(noise):
    return np.linspace(0, 40, 40) if noise == "drifting" else TRIPLES


def new_readings(noise, trials, level=0.95):
    """The shares that cover: of prediction bands, and of unknowns in triplicate."""
    rng, bands, unknowns = np.random.default_rng(3), [], []
    x = STEPS if noise == "drifting" else np.repeat(STEPS[::4], 3)
    for _ in range(trials):
        result = sf.fit("a + b*x", x, readings(noise, x, _line(x)[None], rng)[0], level=level)
        truth = np.exp(rng.uniform(np.log(2), np.log(90), 6))
        found = readings(noise, np.zeros(3), np.repeat(_line(truth)[:, None], 3, axis=1), rng)
        low, high = result.band(truth, prediction=True)
        bands += list((low <= found[:, 0]) & (found[:, 0] <= high))
        pairs = zip(result.solve(found), truth, strict=True)
        unknowns += [u.ci[0] <= value <= u.ci[1] for u, value in pairs]
    return np.mean(bands), np.mean(unknowns)


def false_alarms(noises, trials, hypothesis="k1", **options):
    """The share of p below 0.05, for a decay with each of these kinds of noise."""
    rng, p = np.random.default_rng(4), []
    x = _design_for("drifting" if "drifting" in noises else "")
    for _ in range(trials):
        ys = np.vstack([readings(noise, x, _decay(x)[None], rng) for noise in noises])
        p.append(sf.fit_many("exp1", x, ys, **options).test(hypothesis)[0].p)
    return np.mean(np.array(p) < 0.05)


def bootstrap_coverage(noise, trials, **options):
    rng, x, hits = np.random.default_rng(5), _design_for(noise), []
    for _ in range(trials):
        y = readings(noise, x, _decay(x)[None], rng)[0]
        low, high = sf.fit("exp1", x, y, ci="bootstrap", threads=1, **options).params["k1"].ci
        hits.append(low <= 0.1 <= high)
    return np.mean(hits)
