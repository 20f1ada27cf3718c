"""The examples of the first screen. All are simulated."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np

from steadfit.io.output import write_table
from steadfit.io.wells import row_name, well_name


def _example(
    title: str, about: str, file: str, columns: Mapping[str, Any], **settings: Any
) -> dict[str, Any]:
    text = io.StringIO()
    rows = zip(*columns.values(), strict=True)
    write_table(text, list(columns), ([float(f"{value:.5g}") for value in row] for row in rows))
    name = f"simulated-{file}.csv"
    return {"title": title, "about": about, "name": name, "text": text.getvalue(), **settings}


def _plate(random: np.random.Generator) -> dict[str, Any]:
    """Four compounds in two rows each, between a column of each control."""
    wells: dict[str, dict[str, str]] = {}
    readings = np.empty((8, 12))
    for i, j in np.ndindex(8, 12):
        dose, half = 100 / 3 ** (j - 1), (0.1, 0.6, 3, 9)[i // 2]
        own = {"sample": f"compound {i // 2 + 1}", "concentration": f"{dose:.6g} µM"}
        own = {0: {"sample": "low control"}, 11: {"sample": "high control"}}.get(j, own)
        alive = {0: 0.0, 11: 1.0}.get(j, 1 / (1 + (dose / half) ** 1.1))
        wells[well_name((i, j))], readings[i, j] = own, 0.08 + 1.4 * alive + random.normal(0, 0.03)
    rows = [
        f"{row_name(i)},{','.join(f'{own:.3f}' for own in row)}" for i, row in enumerate(readings)
    ]
    return {
        "title": "A plate of four compounds",
        "about": "IC50s from a painted layout, between two controls.",
        "name": "simulated-plate.csv",
        "text": "\n".join([f"OD,{','.join(map(str, range(1, 13)))}", *rows, ""]),
        "tool": "fit",
        "job": "endpoint",
        "options": {"normalize": "low control:high control"},
        "wells": wells,
    }


def examples() -> list[dict[str, Any]]:
    random = np.random.default_rng(3)
    t = np.arange(60.0)
    decay = np.exp(-0.1 * t) + 0.05 + random.normal(0, 0.02, 60)
    decay[[9, 31]] += 0.35
    dose = np.geomspace(0.01, 1000, 16)
    responses = {
        name: 5 + 90 / (1 + (dose / half) ** 1.2) + random.normal(0, 2.5, 16)
        for name, half in (("compound A", 0.8), ("compound B", 4), ("compound C", 20))
    }
    delay = np.geomspace(0.001, 10, 150)
    signal = 0.6 * np.exp(-40 * delay) + 0.4 * np.exp(-2 * delay) + random.normal(0, 0.002, 150)
    wavelengths, amounts = np.arange(1100, 1700, 10), random.uniform(5, 15, (50, 3))
    bands = np.exp(-(((wavelengths - np.array([[1300], [1380], [1500]])) / 90) ** 2))
    spectra = 0.05 * amounts @ bands + random.normal(0, 0.01, (50, len(wavelengths)))
    return [
        _example(
            "A decay with two spikes",
            "Fit a typed formula, unharmed by outliers.",
            "decay",
            {"t": t, "signal": decay},
            tool="fit",
            job="fit",
            model="signal = A*exp(-k*t) + b",
            options={},
        ),
        _example(
            "Three dose responses",
            "Step through curves, and share a parameter.",
            "doses",
            {"dose": dose, **responses},
            tool="fit",
            job="doses",
            model="4pl",
            options={},
        ),
        _example(
            "A distribution of rates",
            "Invert a decay, and slide along the smoothing.",
            "relaxation",
            {"t": delay, "signal": signal},
            tool="invert",
            job="invert",
            options={"kernel": "laplace"},
        ),
        _example(
            "Protein from spectra",
            "Calibrate by PLS, and choose the components.",
            "spectra",
            {"protein": amounts[:, 0], **dict(zip(map(str, wavelengths), spectra.T, strict=True))},
            tool="pls",
            job="calibrate",
            options={"y": ["protein"]},
        ),
        _plate(random),
    ]
