"""100,000 curves at once, beside loops over other libraries and a batch fitter in JAX.

The peers always get a start. They run on the first few hundred curves, since their cost is even.
"""

import sys
import time
from typing import NamedTuple

import numpy as np
from scipy.optimize import curve_fit, least_squares

import steadfit as sf

NOISE = 0.02


class Case(NamedTuple):
    model: str
    function: object  # of x, the array library and the parameters
    x: np.ndarray
    ranges: dict
    judged: str

    @property
    def start(self):
        return {name: (low + high) / 2 for name, (low, high) in self.ranges.items()}

    def curves(self, count, spikes=0.0, seed=0):
        rng = np.random.default_rng(seed)
        truth = {name: rng.uniform(*span, count) for name, span in self.ranges.items()}
        y = self.function(self.x, np, *(values[:, None] for values in truth.values()))
        y += NOISE * rng.standard_normal(y.shape)
        return y + (rng.random(y.shape) < spikes) * rng.uniform(0.2, 1, y.shape), truth


T = np.arange(90.0)
CASES = {
    "decay": Case(
        "A*exp(-k*x) + b",
        lambda x, m, A, k, b: A * m.exp(-k * x) + b,
        T,
        {"A": (0.5, 2), "k": (0.04, 0.2), "b": (0.05, 0.2)},
        "k",
    ),
    "two exponentials": Case(
        "exp2",
        lambda x, m, A1, k1, A2, k2, b: A1 * m.exp(-k1 * x) + A2 * m.exp(-k2 * x) + b,
        T,
        {"A1": (1, 2), "k1": (0.3, 0.5), "A2": (1, 2), "k2": (0.03, 0.05), "b": (0.05, 0.2)},
        "k2",
    ),
    "Gaussian peak": Case(
        "A*exp(-(x - c)^2/(2*w^2)) + b",
        lambda x, m, A, c, w, b: A * m.exp(-((x - c) ** 2) / (2 * w**2)) + b,
        T,
        {"A": (0.5, 2), "c": (38, 52), "w": (4, 10), "b": (0.05, 0.2)},
        "w",
    ),
    "4pl": Case(
        "4pl",
        lambda x, m, bottom, top, ec50, hill: bottom + (top - bottom) / (1 + (ec50 / x) ** hill),
        np.geomspace(0.01, 100, 90),
        {"bottom": (0.05, 0.2), "top": (1, 2), "ec50": (0.3, 3), "hill": (0.8, 2)},
        "ec50",
    ),
}


@np.errstate(all="ignore")
def by_curve_fit(case, ys):
    start = list(case.start.values())
    return np.array(
        [curve_fit(lambda x, *p: case.function(x, np, *p), case.x, y, start)[0] for y in ys]
    )


@np.errstate(all="ignore")
def by_soft_l1(case, ys):
    for y in ys:
        least_squares(
            lambda p, y=y: case.function(case.x, np, *p) - y,
            list(case.start.values()),
            loss="soft_l1",
            f_scale=NOISE,
        )


def by_lmfit(case, ys):
    import lmfit

    start = lmfit.create_params(**case.start)
    for y in ys:
        lmfit.minimize(
            lambda p, y=y: case.function(case.x, np, *p.valuesdict().values()) - y,
            start,
            nan_policy="propagate",
        )


def by_iminuit(case, ys):
    from iminuit import Minuit
    from iminuit.cost import LeastSquares

    for y in ys:
        cost = LeastSquares(case.x, y, NOISE, lambda x, p: case.function(x, np, *p))
        Minuit(cost, list(case.start.values())).migrad()


def by_jax(case):
    """Optimistix's Levenberg-Marquardt, mapped over the curves and compiled."""
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    solver, start = (
        optimistix.LevenbergMarquardt(1e-6, 1e-6),
        jax.numpy.array(list(case.start.values())),
    )

    def fit(y):
        def residuals(p, _):
            return case.function(case.x, jax.numpy, *p) - y

        return optimistix.least_squares(residuals, solver, start, max_steps=50, throw=False).value

    compiled = jax.jit(jax.vmap(fit))
    return lambda case, ys: compiled(ys).block_until_ready()


def per_curve(work, ys, repeats=3):
    best = np.inf
    for _ in range(repeats):
        started = time.perf_counter()
        result = work(ys)
        best = min(best, time.perf_counter() - started)
    return 1e6 * best / len(ys), result


def speed(count):
    ours, theirs = [], []
    for name, case in CASES.items():
        size = count // 10 if ours else count  # the slower models follow the decay
        (clean, _), (spiked, truth) = case.curves(size), case.curves(size, 0.13)
        plain, known = per_curve(lambda ys, c=case: by_curve_fit(c, ys), clean[:1000])
        robust = per_curve(lambda ys, c=case: by_soft_l1(c, ys), spiked[:200])[0]
        others = [
            per_curve(lambda ys, c=case, p=peer: p(c, ys), clean[:few], 2)[0]
            for peer, few in ((by_lmfit, 200), (by_iminuit, 200), (by_jax(case), 5000))
        ]
        theirs.append(f"| {name} | {' | '.join(f'{t:.0f}' for t in (plain, robust, *others))} |")
        cells, misses = [], []
        for ys, peer, options in (
            (clean, plain, {"method": "ls", "start": case.start}),
            (clean, plain, {"method": "ls"}),
            (spiked, robust, {"method": "mm"}),
        ):
            taken, batch = per_curve(
                lambda ys, c=case, o=options: sf.fit_many(c.model, c.x, ys, **o), ys
            )
            cells.append(f"{taken:.3g} ({peer / taken:.0f}x)")
            found = batch.values[case.judged]
            misses.append(
                np.abs(found[:1000] / known[:, list(case.ranges).index(case.judged)] - 1).max()
            )
        near = np.mean(np.abs(found / truth[case.judged] - 1) < 0.15)
        ours.append(f"| {name} | {' | '.join(cells)} | {max(misses[:2]):.0e} | {near:.2%} |")
    print(
        "| model | `ls` from a start | `ls`, no start | `mm`, no start | from SciPy | within 15% |"
    )
    print("| --- " * 6 + "|", *ours, sep="\n")
    print("\n| model | `curve_fit` | `soft_l1` | lmfit | iminuit | JAX |")
    print("| --- " * 6 + "|", *theirs, sep="\n")


def shared_rates(count, spikes=0.0, seed=0):
    case = CASES["two exponentials"]
    return case._replace(ranges=case.ranges | {"k1": (0.4, 0.4), "k2": (0.04, 0.04)}).curves(
        count, spikes, seed
    )[0]


def global_fits():
    print("\n| method | 40 curves | 400 curves | ratio |\n" + "| --- " * 4 + "|")
    for method in ("ls", "auto"):

        def fit(ys, method=method):
            batch = sf.fit_many("exp2", T, ys, share=["k1", "k2"], method=method)
            return batch.shared["k1"].ci, batch.stderr["A1"]

        few, many = (per_curve(fit, shared_rates(n))[0] * n / 1e3 for n in (40, 400))
        print(f"| `{method}` | {few:.0f} ms | {many:.0f} ms | {many / few:.1f}x |")


if __name__ == "__main__":
    speed(int(sys.argv[1]) if sys.argv[1:] else 100_000)
    global_fits()
