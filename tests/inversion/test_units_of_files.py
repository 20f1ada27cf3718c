"""A unit in a header, or in a row of its own, counts for every kernel."""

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
