"""Batches with no start under the common options, beside a loop over SciPy from a good start."""

from functools import partial

import numpy as np
from batches import CASES, by_curve_fit, microseconds
from lifetimes import by_scipy, fitted, simulated
from measuring import count_asked, digits, ms, say, seconds, table, times
from scipy.optimize import curve_fit

import steadfit as sf
from steadfit.core.threads import core_count
from steadfit.models.tape_machine import run_tape

DOSES = np.repeat(np.geomspace(0.01, 100, 12), 2)
DESIGNS = CASES | {"4pl": CASES["4pl"]._replace(x=DOSES)}
# The options, and whether the noise is in proportion to the signal.
ROWS = {
    "`ls`": ({"method": "ls"}, False),
    "the default": ({}, False),
    "`relative` weights": ({"weights": "relative"}, True),
    "`lad`": ({"method": "lad"}, False),
    "`ls` with `relative` weights": ({"method": "ls", "weights": "relative"}, True),
}
LOOPED = 200  # curves that SciPy fits, since its cost is even
SIDE = 256  # of the image


def curves(case, count, is_relative):
    y, truth = case.curves(count)
    if not is_relative:
        return y
    mean = case.function(case.x, np, *(values[:, None] for values in truth.values()))
    return mean + mean * (y - mean)


def speed(case, count, options, is_relative):
    ys, fit = curves(case, count, is_relative), partial(sf.fit_many, case.model, case.x, **options)
    fit(ys[:LOOPED])  # which compiles
    runs = [(fit, ys), (partial(by_curve_fit, case), ys[:LOOPED])]
    mine, theirs = microseconds(runs, 5 if options.get("method") == "ls" else 1)
    return f"{digits(mine, 2)} ({times(theirs / mine)})"


@np.errstate(all="ignore")
def limit(case, copies=100):
    """The model and its slopes on all cores, as often as SciPy's solver takes them."""
    ys, start = case.curves(LOOPED)[0], list(case.start.values())
    solves = (
        curve_fit(lambda x, *p: case.function(x, np, *p), case.x, y, start, full_output=True)
        for y in ys
    )
    steps = np.mean([solve[2]["nfev"] for solve in solves]) / (len(start) + 1)
    fit = sf.fit(case.model, case.x, ys[0], method="ls").fit
    x, p = np.tile(case.x, (1, copies)), len(start)
    instance, rows = fit.problem.model.new_instance(x.size), np.arange(x.size, dtype=np.int64)
    instance.load(x, rows, x)
    tape, out = instance.unwatched.context, np.empty((p + 1) * x.size)
    evaluate = partial(run_tape, tape, fit.solution.values, rows, x.size, p, out, x.size)
    once = 1e6 * seconds([lambda _: evaluate()], range(200), 3)[0] / copies
    (theirs,) = microseconds([(partial(by_curve_fit, case), ys)], 3)
    least = steps * once / core_count()
    return f"{digits(least, 2)} ({times(theirs / least)})"


def image(side):
    """Each pixel has its own height and lifetimes."""
    rng = np.random.default_rng(0)
    (time, _, response), kinds = simulated(), rng.uniform(0.8, 1.25, (64, 3))
    means = [simulated(0, lifetimes=(0.8 * a, 4 * b), height=3e9 * c)[1] for a, b, c in kinds]
    means = (np.array(means) / 1e6 + 5).astype(np.float32)
    counts = [rng.poisson(rng.choice(means, side)).astype(np.uint16) for _ in range(side)]
    return time, np.array(counts), response


def lifetimes(side):
    trials = [simulated(seed) for seed in range(20)]
    mine, theirs = seconds([lambda t: fitted(t).params["k1"].stderr, by_scipy], trials, 3)
    say(
        f"One lifetime fit with a measured response takes {ms(mine)}, by default and with no "
        f"start. That is {times(theirs / mine)} as fast as SciPy from a good start."
    )
    time, counts, response = image(side)
    fit = partial(sf.fit_many, "exp2", time, irf=response)
    fit(counts[0])
    pixels = [(time, y.astype(float), response) for y in counts[0, :20]]
    (whole,), (theirs,) = seconds([fit], [counts], 1), seconds([by_scipy], pixels, 3)
    say(
        f"An image of {side} x {side} such decays takes {digits(whole, 2)} s, which is "
        f"{times(theirs * side**2 / whole)} as fast as that loop."
    )


if __name__ == "__main__":
    count = count_asked(20_000)
    say(f"Microseconds for each of {count:,} curves, and the ratio to the loop.")
    rows = [
        (name, *(speed(case, count, *row) for case in DESIGNS.values()))
        for name, row in ROWS.items()
    ]
    table(("", *DESIGNS), [*rows, ("the limit", *map(limit, DESIGNS.values()))])
    lifetimes(round(SIDE * min(count / 20_000, 1) ** 0.5))
