"""A series of decays beside a loop over `invert`: the speed, and whether the answers agree."""

import numpy as np
from measuring import digits, ms, seconds, table, times

import steadfit as sf

COUNT, LOOPED = 10_000, 300


def decays(t, count, spiked=0.0):
    """So large a share of the curves has one spike."""
    random = np.random.default_rng(0)
    lifetimes = np.exp(random.normal(0, 0.2, (2, count, 1))) * t[-1] / [[[100]], [[8]]]
    share = random.uniform(0.3, 0.7, (count, 1))
    y = share * np.exp(-t / lifetimes[0]) + (1 - share) * np.exp(-t / lifetimes[1])
    y += 0.003 * random.standard_normal(y.shape)
    y[np.arange(count), random.integers(len(t), size=count)] += 0.1 * (
        random.random(count) < spiked
    )
    return y


def row(name, t, y, **options):
    found = {}

    def whole(_):
        found["series"] = sf.invert(t, y, kernel="t2", **options)
        return found["series"].status

    def loop(_):
        found["each"] = [sf.invert(t, one, kernel="t2", **options) for one in y[:LOOPED]]
        return [one.status for one in found["each"]]

    ours, looped = seconds([whole, loop], [None], 2)
    series, each = found["series"], found["each"]
    gap = max(
        np.abs(a.solution - b).max() / b.max() for a, b in zip(each, series.solution, strict=False)
    )
    others = sum(a.status != b for a, b in zip(each, series.status, strict=False))
    ours, looped = ours / len(y), looped / LOOPED
    return name, f"{len(y):,}", ms(looped), ms(ours), times(looped / ours), digits(gap, 1), others


def main():
    spaced, echoes = np.geomspace(0.003, 10, 200), 0.001 * np.arange(1, 2001)
    sf.invert(spaced, decays(spaced, 20), kernel="t2")  # which compiles
    rows = [
        row("200 points", spaced, decays(spaced, COUNT)),
        row("200 points, `ls`", spaced, decays(spaced, COUNT), method="ls"),
        row("2,000 echoes", echoes, decays(echoes, COUNT)),
        row("200 points, a spike in 20% of the curves", spaced, decays(spaced, 1000, 0.2)),
    ]
    header = (
        "decays",
        "count",
        "loop, each",
        "series, each",
        "ratio",
        "difference",
        "other verdicts",
    )
    table(header, rows)


if __name__ == "__main__":
    main()
