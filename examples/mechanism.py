"""Simulates two mechanisms with SciPy, and fits each from its scheme with no start."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import steadfit as sf


def binding(time, ligand, k1, k2, k3, k4, a, b, c, tolerance):
    def change(_, amounts):
        enzyme, free, loose, tight = amounts
        binds, turns = k1 * enzyme * free - k2 * loose, k3 * loose - k4 * tight
        return [-binds, -binds, binds - turns, turns]

    start, span = [1, ligand, 0, 0], (0, time[-1])
    found = solve_ivp(change, span, start, "LSODA", time, rtol=tolerance, atol=tolerance / 100)
    return a * found.y[2] + b * found.y[3] + c


def enzyme(time, substrate, k1, k2, k3, tolerance):
    def change(_, amounts):
        free, left, bound, _ = amounts
        binds, turns = k1 * free * left - k2 * bound, k3 * bound
        return [turns - binds, -binds, binds - turns, turns]

    start, span = [0.1, substrate, 0, 0], (0, time[-1])
    found = solve_ivp(change, span, start, "LSODA", time, rtol=tolerance, atol=tolerance / 100)
    return 200 * found.y[2] + found.y[3]


class Case(NamedTuple):
    scheme: str
    initial: dict
    signal: object
    truth: dict
    time: np.ndarray
    amounts: tuple
    noise: float

    def curves(self, values, tolerance=1e-10):
        return np.concatenate([self.signal(self.time, x, *values, tolerance) for x in self.amounts])

    def simulated(self, seed=0):
        signal = self.curves(list(self.truth.values()))
        return {
            "time": np.tile(self.time, len(self.amounts)),
            "conc": np.repeat(self.amounts, len(self.time)),
            "signal": np.random.default_rng(seed).normal(signal, self.noise),
        }


BINDING = Case(
    "E + L <-> EL: k1, k2; EL <-> F: k3, k4; signal = a*EL + b*F + c",
    {"E": 1, "L": "conc"},
    binding,
    {"k1": 5.0, "k2": 20.0, "k3": 8.0, "k4": 1.5, "a": 0.4, "b": 1.0, "c": 0.1},
    np.geomspace(0.001, 1.5, 100),
    (2.0, 5.0, 10.0, 20.0, 50.0),
    0.005,
)
# Stiff: binding takes a millisecond, and the substrate lasts for minutes.
ENZYME = Case(
    "E + S <-> ES: k1, k2; ES -> E + P: k3; signal = 200*ES + P",
    {"E": 0.1, "S": "conc"},
    enzyme,
    {"k1": 50.0, "k2": 800.0, "k3": 5.0},
    np.geomspace(1e-4, 600, 100),
    (5.0, 10.0, 20.0, 50.0, 100.0),
    0.1,
)

if __name__ == "__main__":
    for case in (BINDING, ENZYME):
        print(f"Simulated with {case.truth}")
        print(sf.fit(case.scheme, data=case.simulated(), initial=case.initial), end="\n\n")
