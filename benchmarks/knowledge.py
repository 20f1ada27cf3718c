"""What is known beforehand: a concentration with an error, and a start that misleads."""

import numpy as np
from measuring import count_asked, on_all_cores, percent, say, table

import steadfit as sf

LIGAND = np.linspace(0, 4, 16)
TITRATIONS = {
    "Kd = P/20, noise 1%": (0.05, 0.01),
    "Kd = P/5, noise 1%": (0.2, 0.01),
    "Kd = P/5, noise 0.2%": (0.2, 0.002),
    "Kd = P, noise 2%": (1.0, 0.02),
}
X = np.linspace(0.1, 20, 80)
METHODS = ("auto", "ls", "lad", "tukey", "mm")
MODELS = {
    "A*exp(-k*x)*sin(w*x + p) + b": {"A": 2, "k": 0.1, "w": 2, "p": 0.5, "b": 1},
    "a*exp(-(x - m)^2/s) + c*exp(-(x - n)^2/u)": {"a": 2, "m": 6, "s": 2, "c": 1, "n": 14, "u": 1},
    "h/(1 + ((x - c)/w)^2) + b": {"h": 3, "c": 12, "w": 0.7, "b": 0.5},
    "A*exp(-k*x) + B*exp(-r*x)": {"A": 2, "k": 1, "B": 1, "r": 0.1},
    "b + d/(1 + exp((c - x)/w))": {"b": 1, "d": 2, "c": 9, "w": 0.6},
}


def outcomes(model, method, count):
    """For each trial: whether the start ended worse, and whether it did so in silence."""
    random, truth, found = np.random.default_rng(0), MODELS[model], []
    curve = sf.simulate(model, set=truth, grid=X).y
    for trial in range(count):
        y = curve + 0.05 * random.normal(size=len(X))
        y[random.choice(len(X), 4 * (trial % 2 and method != "ls"))] += 3
        names = random.permutation(list(truth))[: random.integers(1, len(truth) + 1)]
        start = {str(name): truth[name] * np.exp(random.normal()) for name in names}
        free, led = (sf.fit(model, X, y, method=method, start=own) for own in (None, start))
        sizes = [np.mean(np.minimum(np.abs(own.residuals), 0.5)) for own in (free, led)]
        is_worse = not sizes[1] < 1.1 * sizes[0]
        found.append((is_worse, is_worse and led.status == "ok"))
    return np.sum(found, axis=0)


def covered(kd, noise, count):
    """With the protein's concentration taken as exact, and as known to 5%."""
    random, found = np.random.default_rng(0), []
    for _ in range(count):
        protein = 1 + 0.05 * random.normal()
        total = LIGAND + protein + kd
        y = (total - np.sqrt(total**2 - 4 * LIGAND * protein)) / (2 * protein)
        y += noise * random.normal(size=len(y))
        fits = [sf.fit("tight-binding", LIGAND, y, fix={"P": own}) for own in (1, "1+-0.05")]
        ends = [fit.params["Kd"].ci for fit in fits]
        found.append([*(low < kd < high for low, high in ends), fits[1].status != "ok"])
    return np.mean(found, axis=0)


if __name__ == "__main__":
    count = count_asked(1000)
    say(f"Percent of {count:,} intervals that hold Kd:")
    shares = on_all_cores(covered, [(*own, count) for own in TITRATIONS.values()])
    rows = ((name, *map(percent, own)) for name, own in zip(TITRATIONS, shares, strict=True))
    table(("titration", "`P=1`", "`P=1+-0.05`", "doubtful with that"), rows)
    cases = [(model, method, max(count // 20, 1)) for method in METHODS for model in MODELS]
    sums = np.reshape(on_all_cores(outcomes, cases), (len(METHODS), -1, 2)).sum(axis=1)
    say(f"Of {cases[0][2] * len(MODELS)} fits from a start, by each estimator:")
    rows = ((f"`{method}`", *map(str, own)) for method, own in zip(METHODS, sums, strict=True))
    table(("estimator", "worse than with no start", "and still `ok`"), rows)
