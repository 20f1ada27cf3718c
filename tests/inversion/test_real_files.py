"""Instruments' own files with default settings, against what the instruments report."""

import json

import numpy as np
import pytest
from support import INVERT, needs_shared

import steadfit as sf
from steadfit.io.reading import read_file

pytestmark = needs_shared
EXPECTED = json.loads((INVERT / "expected.json").read_text()) if INVERT.is_dir() else {}
KEYS = {
    "temperature_K": "temperature",
    "viscosity_mPas": "viscosity",
    "wavelength_nm": "wavelength",
    "angle_deg": "angle",
    "refractive_index": "refractive_index",
}


def files(folder):
    return [name for name in EXPECTED if name.startswith(folder)] or ["absent"]


@pytest.mark.parametrize("name", files(("dls", "nmr", "saxs")))
def test_points_records_and_settings(name):
    known, tables = EXPECTED[name], read_file(INVERT / name).tables
    angles = known["settings"].get("angle_deg")
    assert len(tables) == (len(angles) if isinstance(angles, list) else known.get("records", 1))
    unused = 322 if "brookhaven_latex" in name else 0
    assert tables[0].n_rows + unused == known["points"]
    for theirs in KEYS.keys() & known["settings"].keys():
        found = [table.settings[KEYS[theirs]] for table in tables]
        value = known["settings"][theirs]
        assert (found if isinstance(value, list) else found[0]) == pytest.approx(value)


@pytest.mark.parametrize("name", files("dls"))
def test_cumulants_agree_with_the_cross_check(name, run_json):
    check = EXPECTED[name]["cross_check"]
    record = ["--y", check["record"]] if "record" in check else []
    found = [
        entry["summary"]
        for entry in run_json("invert", INVERT / name, "--kernel", "dls", *record)["inversions"]
    ]
    if "first_g2_minus_1" in check:
        first = read_file(INVERT / name).tables[0].columns["g2-1"][0]
        assert first == pytest.approx(check["first_g2_minus_1"], abs=1e-4)
    for theirs, ours in (("radius_nm", "rh_cumulant_nm"), ("rate_per_s", "rate_cumulant")):
        if theirs in check:
            known = check[theirs] if isinstance(check[theirs], list) else [check[theirs]]
            assert [summary[ours] for summary in found] == pytest.approx(known, rel=0.02)


@pytest.mark.parametrize(
    ("name", "kernel", "key", "value", "within"),
    [
        ("dls/alv_cgs3_040deg.ASC", "dls", "rh_cumulant_nm", 141.21, 0.05),
        ("dls/alv_cgs3_090deg.ASC", "dls", "rh_cumulant_nm", 121.89, 0.05),
        ("dls/lsi_cumulants_as_rates.dat", "dls", "rate_cumulant", 6104.14, 0.05),
        ("nmr/geospec_cpmg_sandstone.txt", "t2", "log_mean_s", 0.012777, 0.1),
        ("nmr/geospec_cpmg_sandstone.txt", "t2", "volume", 22.078, 0.02),
        ("nmr/geospec_ir_sandstone.txt", "t1", "log_mean_s", 0.017435, 0.1),
        ("nmr/geospec_ir_sandstone.txt", "t1", "volume", 21.764, 0.02),
        ("nmr/minispec_cpmg.dps", "t2", "log_mean_s", 0.04291, 0.05),
        ("nmr/spinsolve_t1t2/T1IRT2.dat", "t2", "log_mean_s", 0.00265, 0.1),
        ("saxs/lysozyme.dat", "saxs", "rg", 13.91, 0.03),
        ("saxs/lysozyme.dat", "saxs", "rg_guinier", 13.91, 0.002),
        ("saxs/glucose_isomerase.dat", "saxs", "rg", 33.52, 0.03),
        ("saxs/glucose_isomerase.dat", "saxs", "dmax", 102, 0.05),
        ("saxs/glucose_isomerase_gnom.out", "saxs", "rg", 33.36, 0.03),
        ("saxs/glucose_isomerase_gnom.out", "saxs", "i0", 0.06118, 0.01),
    ],
)
def test_reported_value(name, kernel, key, value, within, run_json):
    found = run_json("invert", INVERT / name, "--kernel", kernel)["inversions"][-1]
    assert found["summary"][key] == pytest.approx(value, rel=within)


@pytest.mark.parametrize("protein", ["lysozyme", "myoglobin", "concanavalin_a"])
def test_helix(protein, run_json):
    known, folder = EXPECTED[f"cd/{protein}.txt"], INVERT / "cd"
    flags = [
        "--kernel",
        "cd",
        "--reference",
        folder / "sp175_spectra.csv",
        "--fractions",
        folder / "sp175_fractions.csv",
    ]
    flags += [f"--leave-out={name}" for name in known["reference"]["leave_out"]]
    (found,) = run_json("invert", folder / f"{protein}.txt", *flags)["inversions"]
    assert found["summary"]["helix"] == pytest.approx(known["reference"]["helix"], abs=0.1)
    assert found["summary"]["sheet"] == pytest.approx(known["cross_check"]["sheet"], abs=0.03)


@pytest.mark.parametrize("factor", [1, -1, 3.298])
def test_a_sheet_protein_with_the_wrong_sign_or_in_thousands_of_degrees(factor):
    folder = INVERT / "cd"
    nm, spectrum = np.loadtxt(folder / "concanavalin_a.txt").T
    sets = {"reference": folder / "sp175_spectra.csv", "fractions": folder / "sp175_fractions.csv"}
    result = sf.invert(nm, factor * spectrum, kernel="cd", **sets)
    assert result.status == ("ok" if factor == 1 else "doubtful")


def test_lysozyme_is_about_45_angstrom_long():
    low, high = sf.invert(data=INVERT / "saxs/lysozyme.dat", kernel="saxs").summary["dmax_range"]
    assert 30 < low < 43 and 48 < high < 60


def test_a_volume_that_rests_on_a_peak_that_is_not_required():
    path = INVERT / "dls/zetasizer_export_63_records.txt"
    result = sf.invert(data=path, y="41", angle=173, wavelength=633, basis="volume")
    assert result.status == "doubtful"
    assert any("do not require" in warning.message for warning in result.warnings)
