"""Bias and coverage where 30% of the readings are only limits, beside the usual ways out."""

from typing import NamedTuple

import numpy as np
from measuring import count_asked, on_all_cores, percent, say, table

import steadfit as sf

SHARE = 0.3
DECAY, BASELINE, RISE = "A*exp(-k*x)", "A*exp(-k*x) + b", "A*(1 - exp(-k*x))"


class Case(NamedTuple):
    """The rate is 1, and the amplitude 100."""

    model: str
    n: int
    law: str
    spikes: int = 0


CASES = {
    f"{name}, {law} noise, {n} points": Case(model, n, law)
    for name, model in (("decay", DECAY), ("decay on a baseline", BASELINE))
    for law in ("even", "relative")
    for n in (20, 50)
} | {
    "rise into overflow, even noise, 30 points": Case(RISE, 30, "even"),
    "rise into overflow, relative noise, 30 points": Case(RISE, 30, "relative"),
    "decay, even noise, 30 points, 2 spikes": Case(DECAY, 30, "even", 2),
    "decay on a baseline, relative noise, 30 points, 2 spikes": Case(BASELINE, 30, "relative", 2),
    "rise into overflow, even noise, 30 points, 2 spikes": Case(RISE, 30, "even", 2),
}
WAYS = ("default", "ls", "dropped", "substituted")


def simulated(case, seed):
    """x, the readings, which of them are beyond the limit, and the limit."""
    random, x = np.random.default_rng(seed), np.linspace(0.1, 5, case.n)
    curve = 100 * (1 - np.exp(-x) if case.model == RISE else np.exp(-x))
    curve += 5 * (case.model == BASELINE)
    sd = (
        np.full(case.n, 3.0)
        if case.law == "even"
        else curve * (0.05 if case.model == RISE else 0.1)
    )
    side = 1 if case.model == RISE else -1
    # The limit is the instrument's, and so the same for every curve.
    usual = curve + sd * np.random.default_rng(0).standard_normal((500, case.n))
    limit = float(np.quantile(usual, SHARE if side < 0 else 1 - SHARE))
    y = curve + sd * random.standard_normal(case.n)
    spiked = random.choice(case.n, case.spikes, replace=False)
    y[spiked] += random.choice([-1, 1], case.spikes) * random.uniform(30, 60, case.spikes)
    return x, y, side * (y - limit) > 0, limit


def fitted(case, way, seed):
    x, y, is_beyond, limit = simulated(case, seed)
    if way == "dropped":
        return sf.fit(case.model, x[~is_beyond], y[~is_beyond])
    if way == "substituted":
        return sf.fit(case.model, x, np.where(is_beyond, limit / (1 + (case.model != RISE)), y))
    cell = f"{'>' if case.model == RISE else '<'}{limit!r}"
    cells = [cell if beyond else value for value, beyond in zip(y, is_beyond, strict=True)]
    named = {"method": "ls", "weights": case.law} if way == "ls" else {}
    return sf.fit(case.model, x, cells, **named)


def outcome(name, way, count):
    """The rate's mean error, the share of intervals that cover, and that of doubtful fits."""
    if way == "ls" and CASES[name].spikes:  # which it makes no claim to withstand
        return None
    results = [fitted(CASES[name], way, seed) for seed in range(1, count + 1)]
    rates = [result.params["k"] for result in results]
    bias = np.mean([rate.value for rate in rates]) - 1
    covered = np.mean([rate.ci[0] <= 1 <= rate.ci[1] for rate in rates])
    return bias, covered, np.mean([result.status != "ok" for result in results])


if __name__ == "__main__":
    count = count_asked(250)
    say(
        f"On {count} curves each: the rate's bias in percent, and the percent of its 95% intervals "
        "that cover."
    )
    found = iter(on_all_cores(outcome, [(name, way, count) for name in CASES for way in WAYS]))
    rows = []
    for name in CASES:
        own = [next(found) for _ in WAYS]
        cells = (f"{100 * one[0]:+.1f}, {percent(one[1])}" if one else "" for one in own)
        rows.append((name, *cells, percent(own[0][2])))
    table(("case", *WAYS, "doubtful by default"), rows)
