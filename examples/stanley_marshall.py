"""Tables I to IV of Stanley & Marshall (1989), from simulated data.

The paper prints k from one random draw for each row. Here each cell is the median over many draws,
with the paper's value in brackets. Usage: python stanley_marshall.py [TRIALS]
"""

import sys

import numpy as np

import steadfit as sf

MODEL = "A*exp(-k*t) + b"
DESIGN = {"set": {"A": 1, "k": 0.1, "b": 0}, "grid": (0, 89, 90)}
METHODS = ("ls", "tukey", "lad", "mm")
# The paper's "percent noise" is the largest of 90 deviates, which is about 2.6 standard deviations.
LARGEST_DEVIATE = 2.6

# For each percent of noise and of outliers, the printed k by least squares, TUKEY and LAD.
TABLES = {
    "I: noise": {
        (1, 0): (0.1001, 0.1000, 0.1002),
        (2, 0): (0.1005, 0.1004, 0.1001),
        (5, 0): (0.1015, 0.1014, 0.1014),
        (10, 0): (0.1062, 0.1100, 0.1103),
        (20, 0): (0.09588, 0.09697, 0.09145),
        (50, 0): (0.1146, 0.09222, 0.1053),
        (100, 0): (0.1145, 0.1057, 0.1024),
    },
    "II: outliers": {
        (0, 10): (0.1003, 0.1, 0.1),
        (0, 13.3): (0.1464, 0.1, 0.1),
        (0, 16.7): (0.1841, None, 0.1),
        (0, 20): (0.1538, None, 0.1),
        (0, 24): (0.1909, None, 0.1),
        (0, 33.3): (0.1487, None, 0.1),
        (0, 50): (0.06381, None, 0.08998),
    },
    "III: noise and outliers": {
        (1, 13.3): (0.1469, 0.1001, 0.1005),
        (2, 13.3): (0.1469, 0.1012, 0.1019),
        (5, 13.3): (0.1966, 0.1003, 0.1022),
        (10, 13.3): (0.1456, 0.1022, 0.1077),
        (20, 13.3): (0.1694, 0.1062, 0.1078),
        (50, 13.3): (0.2860, 0.09287, 0.09801),
        (100, 13.3): (0.2751, 0.1296, 0.1379),
    },
}


def rates(noise, outliers, trials):
    """Each estimator's k in each trial."""
    study = sf.simulate(
        MODEL,
        **DESIGN,
        noise=noise / 100 / LARGEST_DEVIATE,
        spikes=outliers / 100,
        spike_side="both",
        trials=trials,
        method=METHODS,
        ci="wald",
    )
    return [study.values[method]["k"] for method in METHODS]


def table_iv():
    data = sf.simulate(MODEL, **DESIGN, add="0.5*exp(-0.15*t)")
    return [sf.fit(MODEL, data.x, data.y, method=method).params["k"].value for method in METHODS]


def main(trials=200):
    for title, rows in TABLES.items():
        print(f"\nTable {title}. Median k, its median error in percent, [the paper's k]")
        print("noise% outliers%", *(f"{method:<23}" for method in METHODS))
        for (noise, outliers), printed in rows.items():
            notes = [f"[{'none' if k is None else k}]" for k in printed] + [""]
            cells = [
                f"{np.nanmedian(k):.4f} {1000 * np.nanmedian(abs(k - 0.1)):4.1f}% {note:<10}"
                for k, note in zip(rates(noise, outliers, trials), notes, strict=True)
            ]
            print(f"{noise:6} {outliers:9}", *cells)
    print("\nTable IV: a second exponential")
    for method, k, printed in zip(
        METHODS, table_iv(), ("[0.1131]", "[0.1033]", "[0.1122]", ""), strict=True
    ):
        print(f"{method:<6} {k:.4f} {printed}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
