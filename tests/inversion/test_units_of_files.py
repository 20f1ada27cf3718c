"""A unit in a header, or in a row of its own, counts for every kernel."""

import re

import numpy as np
import pytest
from exports import rows
from support import INVERT, needs_shared

import steadfit as sf


def inverted(tmp_path, header, x, y, **options):
    path = tmp_path / "curve.csv"
    path.write_text(f"{header}\n{rows(x, y, between=',')}", encoding="utf-8")
    return sf.invert(data=path, **options)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("t,y\nµs,V", "us"),
        ("t,y\nsec,V", "s"),
        ("Time (min),y", "min"),
        ("time/h,y", "h"),
        ("delay [ps],y", "ps"),
        ("s,y", ""),
    ],
)
def test_times(header, unit, tmp_path):
    t = np.linspace(0.1, 50, 60)
    y = np.exp(-t / 10) + 1e-3 * np.random.default_rng(0).standard_normal(60)
    assert inverted(tmp_path, header, t, y, kernel="t2").grid_unit == unit


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("q (1/nm),I", "nm"),
        ("q,I\n1/nm,1/cm", "nm"),
        ("q/nm^-1,I", "nm"),
        ("q(A-1),I", "Å"),
        ("q Å-1,I", "Å"),
        ("q,I", ""),
    ],
)
def test_lengths(header, unit, tmp_path):
    q = np.linspace(0.01, 0.3, 60)
    y = np.exp(-((15 * q) ** 2) / 3) + 1e-3 * np.random.default_rng(0).standard_normal(60)
    assert inverted(tmp_path, header, q, y, kernel="saxs", dmax=60).grid_unit == unit


@needs_shared
def test_mean_residue_ellipticities(tmp_path):
    cd = INVERT / "cd"
    given = {"reference": cd / "sp175_spectra.csv", "fractions": cd / "sp175_fractions.csv"}
    x, y = np.loadtxt(cd / "myoglobin.txt", unpack=True)
    plain = inverted(tmp_path, "nm,CD", x, y, kernel="cd", **given)
    stated = inverted(tmp_path, "nm,CD (deg cm2/dmol)", x, 3298.2 * y, kernel="cd", **given)
    assert stated.summary["helix"] == pytest.approx(plain.summary["helix"], abs=1e-3)


def labels(result):
    return {text for axes in result.plot().axes for text in (axes.get_xlabel(), axes.get_ylabel())}


def test_the_summary_the_figure_and_the_table_of_a_profile_have_units(tmp_path):
    q = np.linspace(0.1, 3, 60)
    y = np.exp(-((1.5 * q) ** 2) / 3) + 1e-3 * np.random.default_rng(0).standard_normal(60)
    result = inverted(tmp_path, "q (1/nm),I (1/cm)", q, y, kernel="saxs", dmax=6)
    text = " ".join(repr(result).split())
    assert re.search(r"Rg [\d.]+ ± [\d.]+ nm, I\(0\) [\d.]+ ± [\d.]+ 1/cm, Dmax 6 nm", text)
    assert {"r (nm)", "p(r), in (1/cm)/nm", "q (1/nm)", "I (1/cm)"} <= labels(result)
    row = result.to_frame().iloc[0]
    assert (row.grid_name, row.grid_unit, row.solution_name) == ("r", "nm", "p(r)")
    assert (row.solution_unit, result.to_dict()["units"]["rg"]) == ("(1/cm)/nm", "nm")


@pytest.mark.parametrize(
    ("header", "grid", "area"),
    [
        ("t (ms),signal (mV)", "1/ms", "mV"),
        ("b (s/mm2),S(b)", "1/(s/mm2)", None),
        ("t,y", None, None),
    ],
)
def test_the_units_of_a_peak(header, grid, area, tmp_path):
    t = np.linspace(0.1, 50, 60)
    y = np.exp(-t / 10) + 1e-3 * np.random.default_rng(0).standard_normal(60)
    result = inverted(tmp_path, header, t, y, kernel="laplace")
    assert (result.units.get("grid"), result.units.get("area")) == (grid, area)
    assert ("area (mV)" in repr(result)) == bool(area)
