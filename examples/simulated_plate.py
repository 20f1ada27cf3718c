"""Writes a simulated 96-well kinetic read, plate.txt, and its map, layout.csv.

Two enzymes, each in four rows, at eleven concentrations of substrate. Column 12 has no enzyme.
"""

from pathlib import Path

import numpy as np

ROWS = "ABCDEFGH"
KM = {"wt": 40.0, "mutant": 120.0}  # in uM
CONCENTRATIONS = [10, 15, 25, 40, 60, 90, 140, 200, 300, 450, 700]


def write_plate(
    folder, seed=0, *, reads=61, vmax=0.003, noise=0.001, lag=60.0, lag_kind="smooth", bubbles=8
):
    """Thirty minutes of absorbance. `vmax`, in uM/s, always gives 0.0002 a second."""
    rng = np.random.default_rng(seed)
    wells = [f"{row}{column}" for row in ROWS for column in range(1, 13)]
    enzymes = ["wt"] * 4 + ["mutant"] * 4
    substrate = np.tile([*CONCENTRATIONS, 0.0], 8)
    km = np.repeat([KM[enzyme] for enzyme in enzymes], 12)
    top = vmax * (1 + 0.03 * rng.standard_normal(96))  # pipetting
    lags = lag * rng.uniform(0.5, 1.5, 96) + 1e-9
    fine, product = np.arange(0.0, 1801), [np.zeros(96)]
    for t in fine[1:] - 0.5:
        onset = 1 - np.exp(-t / lags) if lag_kind == "smooth" else t > lags
        left = substrate - product[-1]
        product.append(product[-1] + onset * top * left / (km + left))
    times = np.linspace(0, 1800, reads).round().astype(int)
    drift = 1e-5 * times[:, None]
    y = 0.0002 / vmax * np.array(product)[times] + drift + rng.normal(0.08, 0.01, 96)
    y += noise * rng.standard_normal(y.shape)
    for well in rng.choice(96, bubbles, replace=False):
        start = rng.integers(reads)
        y[start : start + rng.integers(1, 4), well] += rng.uniform(0.05, 0.3)

    lines = ["\t".join(["Time", "T° 405", *wells])]
    for t, readings in zip(times, y, strict=True):
        clock = f"{t // 3600}:{t // 60 % 60:02}:{t % 60:02}"
        lines.append("\t".join([clock, "30.0", *(f"{value:.4f}" for value in readings)]))
    across = ",".join(map(str, range(1, 13)))
    grids = [f"sample,{across}"]
    grids += [f"{row},{f'{name},' * 11}blank" for row, name in zip(ROWS, enzymes, strict=True)]
    grids += ["", f"concentration,{across}"]
    grids += [f"{row},{','.join(map(str, CONCENTRATIONS))}," for row in ROWS]
    plate, layout = Path(folder, "plate.txt"), Path(folder, "layout.csv")
    plate.write_text("\n".join(lines) + "\n", encoding="utf-8")
    layout.write_text("\n".join(grids) + "\n", encoding="utf-8")
    return plate, layout


if __name__ == "__main__":
    print("Wrote", *write_plate("."))
