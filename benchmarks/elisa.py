"""Simulated ELISA plates, from the reader's grid to each serum's concentration."""

import runpy
import tempfile
from pathlib import Path

import numpy as np

import steadfit as sf

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "simulated_endpoint.py"))
ASSAYS = {
    "a floor and 3% of the signal": {},
    "a floor and 8% of the signal": {"floor": 0.01, "share": 0.08},
    "even noise": {"floor": 0.02, "share": 0.0},
    "standards far short of the plateau": {"half": 8000.0, "floor": 0.002},
    "one wild standard": {"is_spiked": True},
}
HEADER = "case", "get a value", "of these, covered", "within 30%", "said to disagree", "limit holds"


def _sera(rng, folder, is_spiked=False, **noise):
    """Each serum's first entry, with its true concentration."""
    truth = np.exp(rng.uniform(np.log(1), np.log(3e5), 12))
    readings = EXAMPLE["elisa_plate"](rng, truth, **noise)
    readings[rng.integers(7), 0] += is_spiked * rng.uniform(0.5, 1.5)
    (folder / "plate.csv").write_text(EXAMPLE["grid"]("OD 450", readings))
    files = {"data": folder / "plate.csv", "layout": folder / "map.csv"}
    found = {
        entry["sample"]: entry for entry in sf.fit_many("4pl", standards="std", **files).unknowns
    }
    return [(found[f"serum {k}"], x) for k, x in enumerate(truth, 1)]


def outcomes(name, trials):
    rng, sera = np.random.default_rng(1), []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "map.csv").write_text(EXAMPLE["elisa_layout"]())
        for _ in range(trials):
            sera += _sera(rng, Path(folder), **ASSAYS[name])
    valued = [(entry, x) for entry, x in sera if entry["concentration"] is not None]
    ends = np.array([entry["concentration_ci"] for entry, _ in valued], float).T
    truth = np.array([x for _, x in valued])
    limits = [(entry["reported"].split(), x) for entry, x in sera]
    return (
        len(valued) / len(sera),
        np.mean(~((truth < ends[0]) | (truth > ends[1]))),
        np.mean([abs(entry["concentration"] / x - 1) < 0.3 for entry, x in valued]),
        np.mean(["dilutions disagree" in entry["note"] for entry, _ in sera]),
        np.mean([(x < float(own[1])) == (own[0] == "<") for own, x in limits if len(own) == 2]),
    )
