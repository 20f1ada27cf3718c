"""How often the compounds of simulated screens get the right kind of answer, and a true one."""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from measuring import count_asked, digits, on_all_cores, percent, say, table, times

import steadfit as sf

TOP_DOSE, DECADES = 30.0, 4.5
# Doses, replicates, and the noise as a percentage of the range.
DESIGNS = [
    (7, 1, 3), (7, 1, 10), (7, 2, 5), (8, 1, 5), (8, 2, 10),
    (10, 1, 5), (10, 1, 10), (10, 2, 5), (12, 1, 7), (12, 2, 3), (12, 2, 10),
]  # fmt: skip
SHARES = {"inactive": 0.4, "active": 0.35, "weak": 0.1, "potent": 0.05, "toxic": 0.1}
# Of the true potency, in decades from the top dose.
PLACES = {
    "inactive": (np.inf, np.inf),
    "active": (1 - DECADES, -1),
    "weak": (-0.3, 1),
    "potent": (-DECADES - 2, -DECADES - 0.3),
    "toxic": (1 - DECADES, -2.3),
}
SPIKES = 0.01  # of the readings, by 30 to 80% of the range


def screen(doses, replicates, noise, count, shares=SHARES, seed=0):
    """The doses, the readings, and each compound's kind and true potency."""
    random = np.random.default_rng([doses, replicates, noise, seed])
    x = np.repeat(TOP_DOSE * np.logspace(-DECADES, 0, doses), replicates)
    kinds = random.choice(list(shares), count, p=list(shares.values()))
    ends = np.array([PLACES[kind] for kind in kinds]).T
    potency = TOP_DOSE * 10 ** np.average(ends, 0, random.dirichlet([1, 1], count).T)
    slope, rise = random.uniform(0.8, 2, (count, 1)), random.uniform(80, 100, (count, 1))
    effect = rise / (1 + (potency[:, None] / x) ** slope)
    effect[kinds == "toxic"] /= 1 + (x / (0.5 * TOP_DOSE)) ** 3
    y = effect + random.normal(0, noise, effect.shape)
    spikes = random.choice([-1, 1], y.shape) * random.uniform(30, 80, y.shape)
    return x, y + spikes * (random.random(y.shape) < SPIKES), kinds, potency


def long(x, y):
    return {
        "sample": np.repeat(np.arange(len(y)), len(x)),
        "uM": np.tile(x, len(y)),
        "y": y.ravel(),
    }


def outcomes(design, count):
    """By name, for each compound that the question concerns, whether the answer was yes."""
    x, y, kinds, truth = screen(*design, count)
    found = sf.fit_many("4pl", "uM", "y", data=long(x, y), by="sample", threads=1).to_frame()
    text, is_ok = found["ec50_reported"], (found["status"] == "ok").to_numpy()
    is_above, is_below = (text.str.startswith(sign).to_numpy() for sign in "><")
    is_value = text.str.match(r"\d").to_numpy()
    limit = text.str.extract(r"[<>] (.*)")[0].astype(float).to_numpy()
    is_true = np.where(is_above, truth > limit, truth < limit)
    covers = ((found["ec50_low"] <= truth) & (truth <= found["ec50_high"])).to_numpy()
    is_bell = found["warnings"].str.contains("bell-shaped").to_numpy()
    is_real = (kinds != "inactive") & (kinds != "toxic")
    return {
        "inactive: a limit": is_above[kinds == "inactive"],
        "inactive: ok": is_ok[kinds == "inactive"],
        "active: a value": is_value[kinds == "active"],
        "active: ok": (is_value & is_ok)[kinds == "active"],
        "beyond: a limit": (is_above | is_below)[is_real & ((truth > x[-1]) | (truth < x[0]))],
        "ok values covered": covers[is_value & is_ok & is_real],
        "ok limits true": is_true[(is_above | is_below) & is_ok & is_real],
        "falls named": is_bell[kinds == "toxic"],
        "named wrongly": is_bell[kinds != "toxic"],
    }


def timed(count):
    from scipy.optimize import curve_fit

    x, y, *_ = screen(10, 2, 5, count, {"inactive": 0.8, "active": 0.15, "weak": 0.05})
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        batch = sf.fit_many("4pl", "uM", "y", data=long(x, y), by="sample")
        batch.to_frame().to_csv(Path(folder, "out.csv"))
        ours = time.perf_counter() - started
    started = time.perf_counter()
    for row in y[:200]:
        try:
            curve_fit(
                lambda x, a, b, c, h: a + (b - a) / (1 + (c / x) ** h), x, row, [0, 100, 1, 1]
            )
        except RuntimeError:
            continue
    return ours, (time.perf_counter() - started) * count / 200


def main(count):
    found = on_all_cores(outcomes, [(design, count) for design in DESIGNS])
    found.append({key: np.concatenate([own[key] for own in found]) for key in found[0]})
    names = [f"{doses} x {replicates}, {noise}%" for doses, replicates, noise in DESIGNS]
    say(f"Percent of the compounds concerned, in screens of {count:,}.")
    pairs = zip([*names, "all"], found, strict=True)
    rows = ([name, *(percent(own.mean()) for own in shares.values())] for name, shares in pairs)
    table(("doses, noise", *found[0]), rows)
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = timed(5000)
    say(
        f"5,000 compounds of 20 readings, of which 80% are inactive, take {digits(ours, 2)} s from "
        f"the table to all intervals and limits. That is {times(ours / theirs)} the time of a "
        "loop of SciPy's `curve_fit` from a good start, which gives neither."
    )


if __name__ == "__main__":
    main(count_asked(500))
