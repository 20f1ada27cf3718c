"""NIST's certified problems and real laboratory data, read in place."""

import pytest
from support import SHARED, errors, needs_shared, reference_cases, values

import steadfit as sf

pytestmark = needs_shared
NIST = reference_cases("nist", "problems.json")
REAL = reference_cases("real", "cases.json")


@pytest.mark.parametrize("case", NIST)
def test_nist_with_no_start(case):
    for seed in range(3):
        result = sf.fit(case["formula"], data=case["path"], method="ls", seed=seed)
        assert result.rss == pytest.approx(case["certified_rss"], rel=1e-8, abs=1e-24)


@pytest.mark.parametrize("start", ["start1", "start2"])
@pytest.mark.parametrize("case", NIST)
def test_nist_from_the_official_starts(case, start):
    result = sf.fit(case["formula"], data=case["path"], method="ls", start=case[start])
    assert values(result) == pytest.approx(case["certified"], rel=1e-6, abs=0)
    if case["name"] != "Lanczos1":  # whose residuals are rounding
        assert errors(result) == pytest.approx(case["certified_sd"], rel=1e-4, abs=0)


@pytest.mark.parametrize("case", REAL)
def test_real_data_through_the_command(case, run_json):
    (fit,) = run_json("fit", case["path"], case["formula"], "--method", "ls")["fits"]
    assert fit["rss"] == pytest.approx(case["rss"], rel=1e-7)
    for key, expected in (("value", case["estimates"]), ("stderr", case["std_errors"])):
        assert {name: p[key] for name, p in fit["params"].items()} == pytest.approx(
            expected, rel=1e-3, abs=0
        )


@pytest.mark.parametrize(("cases", "most"), [(REAL, 2), (NIST, 4)], ids=["real", "nist"])
def test_the_default_seldom_leaves_least_squares(cases, most):
    fits = [
        sf.fit(case.values[0]["formula"], data=case.values[0]["path"]).to_dict() for case in cases
    ]
    assert sum(fit["method"] != "ls" for fit in fits) <= most
    assert all(fit["status"] != "failed" for fit in fits)


def test_a_recording_error_in_enzyme_rates():
    result = sf.fit("rate = Vmax*conc/(Km+conc)", data=SHARED / "real" / "outlier_onpg.csv")
    assert result.outliers == [7]
    assert result.params["Km"].value == pytest.approx(4.16, rel=0.1)
    assert values(result.methods["lad"]) == pytest.approx(
        {"Vmax": 135.6923, "Km": 4.230769}, rel=1e-6
    )
