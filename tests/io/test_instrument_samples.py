"""The reference files of instruments, read in place."""

import json

import pytest
from support import INVERT, SHARED, needs_shared

import steadfit as sf

pytestmark = needs_shared
FILES = SHARED.parent / "files"
MADE = FILES / "made"
CD = {"reference": INVERT / "cd/sp175_spectra.csv", "fractions": INVERT / "cd/sp175_fractions.csv"}


def signals(path):
    return [curve for curve in sf.read(path).curves if curve.role == "signal"]


@pytest.mark.parametrize(
    "name",
    [
        "chronoa_data.dta",
        "eispot_data.dta",
        "ocvcurve_data.dta",
        "anton_paar.pdh",
        "isis_83404.txt",
        "ludox_silica.xml",
    ],
)
def test_real_files(name):
    cases = json.loads((FILES / "curves.json").read_text())
    (want,) = (case["want"] for case in cases if case["file"] == name)
    first, *others = signals(FILES / "curves" / name)
    found = {"curves": 1 + len(others), "points": len(first.x), "first_y": first.y[0]}
    found |= {"first_x": first.x[0], "last_x": first.x[-1]}
    assert {key: found[key] for key in want} == pytest.approx(want, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("name", "x", "y"),
    [
        ("jcamp_sqz_only_E.jdx", [1, 2, 3, 4], [51, 52, 53, 54]),
        ("jcamp_sqz_E_then_space.jdx", [1, 2, 3, 4], [51, 52, 53, 54]),
        ("jcamp_ntuples_TI.jdx", [1, 2, 3], [10, 20, 30]),
        ("prism_x_series.prism", [0, 5, 10], [10, 8, 6]),
    ],
)
def test_values(name, x, y):
    (curve,) = signals(MADE / name)
    assert (curve.x.tolist(), curve.y.tolist()) == (x, y)


@pytest.mark.parametrize(("name", "rate"), [("gamry_counter.DTA", 0.01), ("biologic_cv.mpt", 0.1)])
def test_a_current_decays_in_time(name, rate):
    assert sf.fit("exp1", data=MADE / name).params["k1"].value == pytest.approx(rate, rel=1e-3)


@pytest.mark.parametrize("name", ["alv_auto_and_cross.ASC", "zetasizer_ms.csv"])
def test_radii(name):
    result = sf.invert(data=MADE / name, angle=173, wavelength=633)
    assert result.summary["rh_cumulant_nm"] == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize("name", ["saxs_rkh_header.txt", "saxs_pdh_header.pdh"])
def test_radii_of_gyration(name):
    assert sf.invert(data=MADE / name).summary["rg"] == pytest.approx(23.24, rel=0.01)


@pytest.mark.parametrize("name", ["jasco_mdeg.txt", "cd_mdeg_unit_row.csv"])
def test_millidegrees_need_a_conversion(name):
    with pytest.raises(sf.InputError, match="is in millidegrees"):
        sf.invert(data=MADE / name, kernel="cd", **CD)


@pytest.mark.parametrize(
    "name",
    [
        "saxs/lysozyme.dat",
        "saxs/glucose_isomerase_gnom.out",
        "dls/alv_cgs3_090deg.ASC",
        "dls/alv_cgs8f_eight_angles.ASC",
        "dls/lsi_cumulants_as_rates.dat",
        "dls/brookhaven_raw_counts.dat",
        "nmr/geospec_ir_sandstone.txt",
    ],
)
def test_the_first_lines_of_a_real_file(name, read):
    lines = (INVERT / name).read_bytes().splitlines(keepends=True)
    with pytest.raises(sf.InputError, match="cut short"):
        read(b"".join(lines[: 190 if "geospec" in name else 150]))
