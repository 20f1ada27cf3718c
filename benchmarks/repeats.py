"""Repeats: how often intervals hold the population's value, and the time beside R's nlme."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import count_asked, digits, headline, on_all_cores, percent, say, table

import steadfit as sf

DOSES = 10 ** np.arange(0, 4.1, 0.5)
TIMES = np.array([0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
ORAL = "conc = 4*ka/(V*(ka - ke))*(exp(-ke*time) - exp(-ka*time))"
TRUTH = {"ka": 1.5, "V": 0.5, "ke": 0.09}
NLME = """
suppressMessages(library(nlme)); d <- read.csv(commandArgs(TRUE)[1])
took <- system.time(f <- nlme(
  conc ~ 4*exp(a - v)/(exp(a) - exp(e))*(exp(-exp(e)*time) - exp(-exp(a)*time)), d,
  fixed = a + v + e ~ 1, random = pdDiag(a + v + e ~ 1), groups = ~subject,
  start = c(0.4, -0.7, -2.4)))
cat(took[["elapsed"]], exp(fixef(f)), exp(fixef(f))*sqrt(diag(vcov(f))))
"""
CASES = {
    "EC50 varies by 0.2 decades": {},
    "by 0.05 decades": {"decades": 0.05},
    "the top and the slope vary too": {"others": 0.1},
    "and single wells, 4% of them spikes": {"others": 0.1, "wells": 1, "spikes": 0.04},
}


def experiment(random, shift=0.0, decades=0.2, others=0.0, wells=3, spikes=0.0):
    """The true EC50 is 100."""
    x = np.repeat(DOSES, wells)
    ec50 = 100 * 10 ** (shift + decades * random.normal())
    top, hill = 100 * (1 + others * random.normal()), np.exp(others * random.normal())
    y = top / (1 + (x / ec50) ** hill) + 5 * random.normal(size=len(x))
    y += (random.random(len(x)) < spikes) * random.choice([-60, 60], len(x))
    return {"dose": x, "y": y}


def stacked(parts):
    return {
        key: np.concatenate([np.broadcast_to(part[key], len(part["y"])) for part in parts])
        for key in parts[0]
    }


def experiments(random, count, column="day", **case):
    return stacked([experiment(random, **case) | {column: f"d{k}"} for k in range(count)])


def compounds(random, days, ratio=1.0):
    """`days` has each compound's. Half of the variance belongs to the day."""
    shifts, parts = 0.14 * random.normal(size=100), []
    for number, own in enumerate(days):
        for day in own:
            part = experiment(random, shifts[day] + number * np.log10(ratio), 0.14, 0.05)
            parts.append(part | {"day": f"d{day}", "compound": "ABC"[number]})
    return stacked(parts)


def covered(repeats, case, column, trials):
    """Among all fits, and the share of those that are not ok or else cover."""
    random, found = np.random.default_rng(repeats), []
    for _ in range(trials):
        fit = sf.fit("4pl", data=experiments(random, repeats, column, **case))
        low, high = fit.params["ec50"].ci
        found.append((low < 100 < high, fit.status != "ok"))
    return np.mean(found, axis=0)


def rejected(days, share, ratio, trials):
    random, found = np.random.default_rng(len(days[0])), []
    for _ in range(trials):
        data = compounds(random, days, ratio)
        batch = sf.fit_many("4pl", data=data, by="compound", repeat="day", share=share)
        found.append(batch.test("ec50")[0].p < 0.05)
    return np.mean(found)


def subjects(random, count, samples=10):
    times = np.array([np.sort(random.choice(TIMES, samples, replace=False)) for _ in range(count)])
    spreads = np.array([0.5, 0.2, 0.2]) * random.normal(size=(count, 3))
    ka, volume, ke = (np.array([*TRUTH.values()]) * np.exp(spreads)).T[:, :, None]
    conc = 4 * ka / (volume * (ka - ke)) * (np.exp(-ke * times) - np.exp(-ka * times))
    conc += 0.4 * random.normal(size=conc.shape)
    labels = np.repeat(np.arange(1, count + 1), samples)
    return {"subject": labels, "time": times.ravel(), "conc": conc.ravel()}


def beside_nlme(count):
    data = subjects(np.random.default_rng(count), count)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "subjects.csv")
        np.savetxt(
            path, np.column_stack([*data.values()]), "%.6g", ",", header=",".join(data), comments=""
        )
        done = subprocess.run(
            ["Rscript", "-e", NLME, path], capture_output=True, text=True, check=True
        )
    theirs, *found = map(float, done.stdout.split())
    row = [f"{count:,}", digits(theirs)]
    for method in ("ls", "auto"):
        taken = []
        for _ in range(3):
            started = time.perf_counter()
            fit = sf.fit(ORAL, data=data, repeat="subject", method=method, bound={"ke": (0, 0.5)})
            fit.to_dict()
            taken.append(time.perf_counter() - started)
        row += [digits(min(taken)), digits(theirs / min(taken))]
    gaps = (np.array([fit.params[name].value for name in TRUTH]) - found[:3]) / found[3:]
    return [*row, f"{np.abs(gaps).max():.2f}"]


if __name__ == "__main__":
    trials, counts = count_asked(1000), (3, 4, 8)
    say(
        f"Percent of {trials:,} intervals that hold the population's EC50, give or take "
        f"{22 / trials**0.5:.1f}. The column `day` is found unasked."
    )
    cases = [(count, case, "day", trials) for case in CASES.values() for count in counts]
    shares = np.reshape(on_all_cores(covered, cases), (len(CASES), len(counts), 2))
    rows = (
        [name, *map(percent, own[:, 0]), percent(own[:, 1].mean())]
        for name, own in zip(CASES, shares, strict=True)
    )
    table(("case", *(f"{count} repeats" for count in counts), "doubtful"), rows)
    pooled = on_all_cores(covered, [(count, {}, "code", trials) for count in counts])
    say(
        "With the column named `code`, the first case is pooled, and "
        f"{', '.join(percent(own[1]) for own in pooled)}% of the fits are doubtful."
    )
    say("Percent of tests with p below 0.05, for identical compounds and for a ratio of 3:")
    designs = {f"{count} days, paired": ([range(count)] * 2, None) for count in counts}
    designs |= {
        "3 days each, unpaired": ([range(3), range(3, 6)], None),
        "4 days each, 2 in common": ([range(4), range(2, 6)], None),
        "3 days, with a shared bottom": ([range(3)] * 2, "bottom"),
        "3 days, three compounds": ([range(3)] * 3, None),
    }
    cases = [
        (*own, ratio, n)
        for own in designs.values()
        for ratio, n in ((1, trials), (3, trials // 10))
    ]
    shares = list(map(percent, on_all_cores(rejected, cases)))
    table(
        ("design", "identical", "ratio of 3"), zip(designs, shares[::2], shares[1::2], strict=True)
    )
    say("Seconds for an oral dose with three random effects, and ten samples a subject:")
    rows = [beside_nlme(count) for count in (12, 100, 1000)]
    header = "subjects", "nlme", "`ls`", "times as fast", "default", "times as fast"
    table((*header, "largest gap, in standard errors"), rows)
    headline(f"1,000 subjects are fitted {rows[-1][-2]} times as fast as by nlme, with no start.")
