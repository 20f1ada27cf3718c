"""The reference files of instruments, read in place."""

import numpy as np
import pytest
from support import INVERT, SHARED, needs_shared, reference_cases

import steadfit as sf

pytestmark = needs_shared
FILES = SHARED.parent / "files"
MADE = FILES / "made"
CD = {"reference": INVERT / "cd/sp175_spectra.csv", "fractions": INVERT / "cd/sp175_fractions.csv"}


def signals(path):
    return [curve for curve in sf.read(path).curves if curve.role == "signal"]


@pytest.mark.parametrize("case", reference_cases("../files", "curves.json", "curves"))
def test_real_curves(case):
    first, *others = signals(case["path"])
    found = {"curves": 1 + len(others), "points": len(first.x), "first_y": first.y[0]}
    found |= {"first_x": first.x[0], "last_x": first.x[-1]}
    assert {key: found[key] for key in case["want"]} == pytest.approx(case["want"], rel=1e-6, abs=0)


@pytest.mark.parametrize("case", reference_cases("../files", "plates.json", "plates"))
def test_real_plates(case):
    reading = sf.read(case["path"])
    raw = [plate.wells for plate in reading.plates if plate.role == "raw"]
    assert not reading.curves
    for well, value in case["wells"]:
        assert pytest.approx(value, rel=1e-12) in [wells.get(well) for wells in raw]


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("excel_hmmss_past_24h.xlsx", 0, 194_400),
        ("excel_hmmss_past_24h_short.xlsx", 0, 108_000),
        ("gen5_hmmss_past_24h.xlsx", 0, 194_400),
        ("excel_elapsed_from_20h.xlsx", 72_000, 90_000),
    ],
)
def test_times_past_a_day(name, first, last):
    curve = signals(MADE / name)[0]
    assert curve.x == pytest.approx(np.linspace(first, last, len(curve.x)))


def test_a_counter_ahead_of_the_times():
    fit = sf.fit("exp1", data=MADE / "skanit_counter.csv")
    assert fit.params["k1"].value == pytest.approx(0.05, rel=1e-3)


def test_partial_plates():
    assert [len(curve.x) for curve in signals(MADE / "softmax_blank_second_block.txt")] == [2] * 6
    (plate,) = sf.read(MADE / "plate_rows_skipped.csv").plates
    assert (plate.wells["A1"], plate.wells["E2"], len(plate.wells)) == (10, 10, 48)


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
