"""How often a fit with no start reaches the minimum that SciPy finds from the true values."""

import sys
import time
import warnings

import families
import numpy as np
import unseen_families
from scipy.optimize import curve_fit, least_squares

import steadfit as sf
from steadfit.formula.graph import evaluate
from steadfit.formula.parser import parse


class Problem:
    """One draw from a family: x scaled by 1e-9 to 1e4, y by 1e-6 to 1e6, and 1% noise."""

    def __init__(self, family, seed, spiked=0.0):
        random = np.random.default_rng([seed, *family.formula.encode()])
        x_unit = 10 ** random.uniform(-9, 4) if family.scales_x else 1.0
        y_unit = 10 ** random.uniform(-6, 6) if family.scales_y else 1.0
        grid = family.grid if isinstance(family.grid, dict) else {"x": family.grid}
        self.formula = parse(family.formula)
        self.columns = {name: values * x_unit for name, values in grid.items()}
        self.names = [name for name in self.formula.names if name not in grid]
        self.truth = np.array(family.truth(random.uniform, x_unit, y_unit))
        clean = self.curve(self.truth)
        self.noise = 0.01 * np.ptp(clean)
        self.y = random.normal(clean, self.noise)
        self.good = random.permutation(len(clean)) >= int(spiked * len(clean))
        self.y += ~self.good * np.ptp(clean) * random.uniform(0.2, 1, len(clean))

    def curve(self, values):
        return evaluate(
            self.formula.right, self.columns | dict(zip(self.names, values, strict=True))
        )

    def residuals(self, values):
        return ((self.curve(values) - self.y) / self.noise)[self.good]

    def is_reached_by(self, values, tolerance=1e-4):
        with np.errstate(all="ignore"):
            best = least_squares(lambda v: self.residuals(v * self.truth), np.ones(len(self.truth)))
            return np.sum(self.residuals(values) ** 2) <= 2 * best.cost * (1 + tolerance)

    def by_steadfit(self, method):
        result = sf.fit(
            f"y = {self.formula.text}", data=self.columns | {"y": self.y}, method=method
        )
        return [result.params[name].value for name in self.names]

    def by_curve_fit(self):
        with warnings.catch_warnings(action="ignore"):
            try:
                return curve_fit(
                    lambda _, *v: self.curve(v), self.y, self.y, np.ones(len(self.names))
                )[0]
            except (RuntimeError, ValueError):
                return np.full(len(self.names), np.nan)


def main(count=30):
    print(f"Percent of {count} draws from each family that reach the minimum.\n")
    print(
        "| families | `ls` | default | default, 10% spikes | `curve_fit` | median time, default |"
    )
    print(f"|{' --- |' * 6}")
    missed = {}
    for label, module in (("unseen", unseen_families), ("tuned on", families)):
        rows = []
        for family in module.FAMILIES:
            for seed in range(count):
                clean, spiked = Problem(family, seed), Problem(family, seed, 0.1)
                plain = clean.is_reached_by(clean.by_steadfit("ls"))
                started = time.perf_counter()
                default = clean.by_steadfit("auto")
                seconds = time.perf_counter() - started
                # With spikes: within half as much again of the best fit to the good points.
                robust = spiked.is_reached_by(spiked.by_steadfit("auto"), 0.5)
                peer = clean.is_reached_by(clean.by_curve_fit())
                rows.append((plain, clean.is_reached_by(default), robust, peer, seconds))
                missed[family.formula] = missed.get(family.formula, 0) + (not plain)
        table = np.array(rows)
        shares = " | ".join(f"{100 * share:.1f}" for share in table[:, :4].mean(axis=0))
        print(
            f"| {len(module.FAMILIES)} {label} | {shares} | {1e3 * np.median(table[:, 4]):.1f} ms "
            "|",
            flush=True,
        )
    print(
        "\nMisses of `ls`:",
        *(f"{n} of {formula}" for formula, n in missed.items() if n),
        sep="\n  ",
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
