"""How often a curve in a batch gets another answer than it gets alone."""

import numpy as np
from measuring import count_asked, on_all_cores, say, table

import steadfit as sf

DESIGNS = {
    "exp1": (t := np.arange(60.0), np.exp(-0.1 * t) + 0.05),
    "exp2": (t := np.geomspace(0.02, 30, 90), 0.6 * np.exp(-2 * t) + 0.4 * np.exp(-0.2 * t) + 0.02),
    "gaussian": (t := np.linspace(0, 10, 80), np.exp(-((t - 4) ** 2) / 1.5) + 0.1),
    "4pl": (t := np.repeat(np.geomspace(0.01, 100, 12), 2), 0.1 + 1 / (1 + t**-1.2)),
    "A*exp(-k*x)*sin(w*x + p) + b": (t := np.arange(90.0), np.exp(-0.02 * t) * np.sin(t / 2) + 1.2),
}
KINDS = ("even", "spikes", "correlated", "proportional", "wrong model")


def noisy(truth, kind, count):
    random = np.random.default_rng(KINDS.index(kind))
    noise = random.standard_normal((count, len(truth)))
    if kind == "spikes":
        noise += (random.random(noise.shape) < 0.1) * random.uniform(5, 40, noise.shape)
    elif kind == "correlated":
        for i in range(1, len(truth)):
            noise[:, i] = 0.6 * noise[:, i - 1] + 0.8 * noise[:, i]
    elif kind == "proportional":
        noise *= 4 * truth
    elif kind == "wrong model":
        noise += 1.5 * np.sin(np.linspace(0, 7, len(truth)))
    return truth + 0.02 * noise


def differs(batch, c, alone):
    if (batch.status[c], batch.n_outliers[c]) != (alone.status, len(alone.outliers)):
        return True
    return any(
        abs(batch.values[name][c] - own.value) > 0.02 * own.stderr
        or abs(batch.stderr[name][c] / own.stderr - 1) > 0.02
        for name, own in alone.params.items()
    )


def count_differing(model, kind, count, method):
    x, truth = DESIGNS[model]
    curves = noisy(truth, kind, count)
    batch = sf.fit_many(model, x, curves, method=method, threads=1)
    return sum(differs(batch, c, sf.fit(model, x, y, method=method)) for c, y in enumerate(curves))


def section(method, count):
    cells = [(model, kind, count, method) for model in DESIGNS for kind in KINDS]
    found = np.reshape(on_all_cores(count_differing, cells), (len(DESIGNS), -1))
    say(f"Curves that differ under `{method}`, of {count:,} in each cell.")
    names = [f"`{model}`, {len(x)} points" for model, (x, _) in DESIGNS.items()]
    table(["model", *KINDS], ([name, *row] for name, row in zip(names, found, strict=True)))


if __name__ == "__main__":
    count = count_asked(1000)
    section("auto", count)
    for method in ("lad", "tukey"):
        section(method, max(count // 4, 1))
