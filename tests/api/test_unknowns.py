import csv

import numpy as np
import pytest
from answers import DOSES, STANDARDS, assay, coverage, new_readings
from scipy import optimize, stats
from support import SHARED, needs_shared, write_columns

import steadfit as sf

X = np.repeat(np.arange(1.0, 9), 2)
NOISE = np.random.default_rng(0).standard_normal(16)


@pytest.fixture
def standards(tmp_path):
    return write_columns(tmp_path / "standards.csv", conc=DOSES, od=assay(DOSES) + 0.02 * NOISE)


@needs_shared
def test_dnase(tmp_path, run_json):
    path = write_columns(tmp_path / "u.csv", density=[0.5, 2.2, 2.5])
    arguments = SHARED / "real" / "dnase.csv", "4pl", "--method", "ls", "--unknowns", path
    inside, beyond, never = run_json("fit", *arguments)["unknowns"]
    assert inside["x"] == pytest.approx(1.126, abs=5e-4)
    assert inside["ci"] == pytest.approx([0.99, 1.27], abs=0.005)
    assert [u["range"] for u in (inside, beyond, never)] == ["inside", "extrapolated", "none"]
    assert never["x"] is None


@pytest.mark.parametrize("readings", [[6.0], [6.0, 6.2, 5.9], [30.0], [-4.0]])
@pytest.mark.parametrize("slope", [2, -2])
def test_a_line_gives_fiellers_interval(readings, slope):
    y = 1 + slope * X + 0.3 * NOISE
    line = stats.linregress(X, y)
    variance = np.sum((y - line.intercept - line.slope * X) ** 2) / 14
    k, gap = stats.t.ppf(0.975, 14) ** 2 * variance, np.mean(readings) - y.mean()
    square = line.slope**2 - k / np.sum((X - X.mean()) ** 2)
    ends = np.roots([square, -2 * line.slope * gap, gap**2 - k * (1 / len(readings) + 1 / 16)])
    (found,) = sf.fit("a + b*x", X, y, method="ls").solve([readings])
    assert found.x == pytest.approx(X.mean() + gap / line.slope)
    assert found.ci == pytest.approx(np.sort(ends) + X.mean())
    assert found.range == ("inside" if 1 <= found.x <= 8 else "extrapolated")


@pytest.mark.parametrize("case", ["10% spikes", "relative weights", "counts"])
def test_intervals_cover(case):
    # The default covers a little over 95%, which 100 trials cannot tell from 98%.
    assert 0.92 <= coverage(case, 100 if STANDARDS[case][-1] else 300) <= 0.98


def test_a_root_beyond_a_pole_is_no_answer():
    result = sf.fit("michaelis-menten", X, 10 * X / (2 + X) + 0.05 * NOISE)
    assert result.solve(5).x == pytest.approx(2, rel=0.03)
    assert result.solve(12).range == "none"
    assert np.isnan(result.solve(12).x)


@pytest.mark.parametrize(("y", "roots"), [(21, (3, 7)), (12.75, (1.5, 8.5))])
def test_a_hump_gives_both_candidates_and_no_answer(y, roots):
    found = sf.fit("a + b*x + c*x^2", X, X * (10 - X) + 0.05 * NOISE).solve(y)
    assert found.range == "none"
    assert np.isnan(found.x)
    assert found.candidates == pytest.approx(roots, abs=0.05)
    assert found.ci[0] < roots[0] < roots[1] < found.ci[1]


def test_a_flat_curve_sets_no_limits():
    assert sf.fit("a + b*x", X, 3 + 0.1 * NOISE[::-1] * (-1) ** X).solve(3).ci == (-np.inf, np.inf)


def test_readings_are_given_as_measured_also_to_a_saved_fit(tmp_path):
    y = np.exp(0.5 * X + 0.02 * NOISE)
    (result := sf.fit("log(y) = a + b*x", X, y)).save(tmp_path / "fit.json")
    found, negative = sf.load(tmp_path / "fit.json").solve([np.exp(2), -1])
    assert found.ci == pytest.approx(result.solve(np.exp(2)).ci)
    logs = sf.fit("a + b*x", X, np.log(y), method="ls")
    assert sf.fit("log(y) = a + b*x", X, y, method="ls").solve(np.exp(2)).ci == pytest.approx(
        logs.solve(2).ci
    )
    assert (found.y, negative.range) == (np.exp(2), "none")
    with pytest.raises(sf.InputError, match="only the response"):
        sf.fit("x/y = a + b*x", X, y).solve(2)


def test_a_function_is_solved():
    result = sf.fit(lambda x, a, k: a * np.tanh(k * x), X, 3 * np.tanh(0.2 * X) + 0.01 * NOISE)
    expected = optimize.brentq(lambda x: result.predict(x) - 2, 1, 8)
    assert float(result.solve(2)) == pytest.approx(expected)


def test_replicates_that_disagree_widen_the_interval():
    close, apart = sf.fit("a + b*x", X, X + 0.05 * NOISE).solve([[4, 4.02], [3, 5]])
    assert np.ptp(close.ci) < 0.3
    assert apart.ci[0] < 3 < 5 < apart.ci[1]
    assert "disagree" in apart.note


def test_noise_that_grows_is_allowed_for_without_weights():
    x = np.linspace(1, 100, 80)
    y = x * (1 + 0.05 * np.random.default_rng(1).standard_normal(80))
    found = sf.fit("a + b*x", x, y).solve(95)
    assert np.ptp(found.ci) / 2 == pytest.approx(2 * 0.05 * 95, rel=0.3)
    assert not found.note


def test_the_command_pools_samples_and_keeps_their_columns(standards, tmp_path, run, run_json):
    path = write_columns(
        tmp_path / "u.csv",
        sample=["a", "b", "a", "a", "c"],
        dilution=[1, 1, 1, 10, 1],
        od=[0.5, 0.51, 0.52, 0.1, "OVER"],
    )
    out = tmp_path / "out.csv"
    a, b, diluted, over = run_json("fit", standards, "4pl", "--unknowns", path, "--out", out)[
        "unknowns"
    ]
    assert (a["n"], a["lines"], diluted["n"], over["range"]) == (2, [2, 4], 1, "none")
    assert a["x"] == pytest.approx(b["x"])
    assert np.ptp(a["ci"]) < 0.85 * np.ptp(b["ci"])
    rows = list(csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines()))
    assert [(r["sample"], r["dilution"]) for r in rows][1:3] == [("b", "1"), ("a", "10")]
    assert float(rows[0]["x"]) == pytest.approx(a["x"])
    assert "c: A reading is only a limit" in run("fit", standards, "4pl", "--unknowns", path).stdout
    assert run("fit", standards, "4pl", "--unknowns", path, "--out", path).exit_code == 2


def test_each_unknown_is_read_off_its_own_curve(tmp_path, run, run_json):
    plate, x = np.repeat([1, 2], 16), np.tile(X, 2)
    y = plate * x + 0.01 * np.tile(NOISE, 2)
    standards = write_columns(tmp_path / "s.csv", plate=plate, conc=x, od=y)
    path = tmp_path / "u.csv"
    command = "fit", standards, "line", "--by", "plate", "--unknowns", path
    write_columns(path, plate=[2, 1], od=[6, 6])
    assert [u["x"] for u in run_json(*command)["unknowns"]] == pytest.approx([6, 3], abs=0.02)
    write_columns(path, plate=[2, 3], od=[6, 6])
    assert "No standard curve has the --by values on line 3" in run(*command).stderr


def test_an_unknowns_own_sigma_counts(tmp_path, run_json):
    standards = write_columns(tmp_path / "s.csv", x=X, y=X + 0.01 * NOISE, sd=[0.01] * 16)
    path = write_columns(tmp_path / "u.csv", y=[4], sd=[0.5])
    (found,) = run_json("fit", standards, "line", "--sigma", "sd", "--unknowns", path)["unknowns"]
    assert found["ci"] == pytest.approx([4 - 0.98, 4 + 0.98], abs=0.02)


def test_the_column_of_readings_is_not_guessed(standards, tmp_path, run):
    path = write_columns(tmp_path / "u.csv", first=[0.5, 0.2], second=[0.6, 0.3])
    outcome = run("fit", standards, "4pl", "--unknowns", path)
    assert outcome.exit_code == 2
    assert "needs a column 'od'" in outcome.stderr


def test_equal_headers_are_replicates(standards, tmp_path, run_json):
    path = tmp_path / "u.csv"
    path.write_text("sample,od,od\na,0.5,0.52\nb,1.0,\n")
    found = run_json("fit", standards, "4pl", "--unknowns", path)["unknowns"]
    assert [(u["y"], u["n"]) for u in found] == [(0.51, 2), (1.0, 1)]


@pytest.mark.parametrize("noise", ["proportional", "overdispersed", "heavy", "drifting", "shared"])
def test_bands_and_unknowns_cover_under_each_noise(noise):
    assert all(0.88 < share < 0.997 for share in new_readings(noise, 40))


def test_replicates_that_share_their_error_gain_little_by_their_count():
    x, random = np.repeat(np.arange(200.0), 2), np.random.default_rng(0)
    y = x + np.repeat(random.normal(0, 0.9, 200), 2) + random.normal(0, 0.19**0.5, 400)
    one, nine = sf.fit("a + b*x", x, y).solve([100, [100] * 9])
    assert np.ptp(one.ci) == pytest.approx(2 * 1.96, rel=0.12)
    assert np.ptp(nine.ci) / np.ptp(one.ci) == pytest.approx((0.81 + 0.19 / 9) ** 0.5, rel=0.04)


@pytest.mark.parametrize("level", [0.5, 0.99])
def test_a_prediction_band_has_students_tails(level):
    x = np.linspace(0, 1, 4000)
    y = x + np.random.default_rng(0).standard_t(4, len(x))
    low, high = sf.fit("a + b*x", x, y, tails="heavy").band(0.5, level=level, prediction=True)
    assert (high - low) / 2 == pytest.approx(stats.t.ppf((1 + level) / 2, 4), rel=0.05)
