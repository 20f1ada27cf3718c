"""Writes simulated endpoint plates with their layouts: a dose-response screen, and an ELISA."""

from pathlib import Path

import numpy as np

ROWS = "ABCDEFGH"
IC50 = {"alpha": 0.3, "beta": 2.0, "gamma": 0.05, "delta": 8.0}  # in uM
DOSES = 100 / 3.0 ** np.arange(10)
STANDARDS = 1000 / 2.5 ** np.arange(7)  # in pg/mL
SERA = [0.5, 12, 35, 80, 150, 400, 900, 2500, 6000, 15000, 42000, 900000]
DILUTIONS = (1, 10, 100)


def grid(title, readings):
    lines = [title, "," + ",".join(map(str, range(1, 13)))]
    lines += [
        f"{row}," + ",".join(f"{v:.5g}" for v in own)
        for row, own in zip(ROWS, readings, strict=True)
    ]
    return "\n".join(lines) + "\n\n"


def screen_plate(rng, gain=1.0):
    """Column 1 has the vehicle, column 12 dead cells, and each compound two rows between them."""
    alive = np.ones((8, 12))
    alive[:, 11] = 0
    alive[:, 1:11] = 1 / (1 + DOSES / np.repeat(list(IC50.values()), 2)[:, None])
    return gain * (2000 + 30000 * alive + 900 * rng.standard_normal((8, 12)))


def screen_layout():
    lines = ["well,sample,concentration", "A1:H1,DMSO,", "A12:H12,dead,"]
    for k, name in enumerate(IC50):
        first, second = ROWS[2 * k : 2 * k + 2]
        lines += [f"{first}{c}:{second}{c},{name},{x:.6g} uM" for c, x in enumerate(DOSES, 2)]
    return "\n".join(lines) + "\n"


def absorbance(x, half=400.0):
    return 0.06 + 3.2 * x / (x + half)


def elisa_wells(sera=SERA):
    """For each pair of wells: the sample, its stated concentration and dilution, and the truth."""
    pairs = [("std", f"{x:.6g}", "", x) for x in STANDARDS] + [("blank", "", "", 0.0)]
    pairs += [("QC", x, "", x) for x in (20, 100, 300, 700)]
    pairs += [(f"serum {k}", "", d, x / d) for k, x in enumerate(sera, 1) for d in DILUTIONS]
    return {(k % 8, 2 * (k // 8)): own for k, own in enumerate(pairs)}


def elisa_plate(rng, sera=SERA, floor=0.004, share=0.03, half=400.0):
    amounts = np.zeros((8, 12))
    for (row, column), own in elisa_wells(sera).items():
        amounts[row, column : column + 2] = own[3]
    mean = absorbance(amounts, half)
    return mean + np.hypot(floor, share * mean) * rng.standard_normal((8, 12))


def elisa_layout():
    lines = ["well,sample,concentration,dilution"]
    for (row, column), (name, x, dilution, _) in elisa_wells().items():
        lines.append(f"{ROWS[row]}{column + 1}:{ROWS[row]}{column + 2},{name},{x},{dilution}")
    return "\n".join(lines) + "\n"


def write_plates(folder, seed=0):
    rng, folder = np.random.default_rng(seed), Path(folder)
    plates = [screen_plate(rng, gain) for gain in (1.0, 0.6)]
    plates[1][3, 0] *= 0.1  # a control well that got no cells
    screen = "".join(grid(f"Plate {k}", own) for k, own in enumerate(plates, 1))
    (folder / "viability.csv").write_text(screen)
    (folder / "doses.csv").write_text(screen_layout())
    (folder / "elisa.csv").write_text(grid("OD 450", elisa_plate(rng)))
    (folder / "sera.csv").write_text(elisa_layout())


if __name__ == "__main__":
    write_plates(".")
