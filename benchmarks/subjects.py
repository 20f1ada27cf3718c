"""The time of a fit by mixed effects, beside R's nlme."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import digits, headline, say, table

import steadfit as sf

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
    say("Seconds for an oral dose with three random effects, and ten samples a subject:")
    rows = [beside_nlme(count) for count in (12, 100, 1000)]
    header = "subjects", "nlme", "`ls`", "times as fast", "default", "times as fast"
    table((*header, "largest gap, in standard errors"), rows)
    headline(f"1,000 subjects are fitted {rows[-1][-2]} times as fast as by nlme, with no start.")
