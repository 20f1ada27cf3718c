"""Many decays on one grid: each gets the answer that it gets alone, by any route."""

import csv
import pickle

import numpy as np
import pytest
from scipy.optimize import nnls
from support import write_columns

import steadfit as sf
from steadfit.tools.invert import series_run

T = np.geomspace(0.003, 10, 80)


def decays(count, seed=0, slow=1.0):
    random = np.random.default_rng(seed)
    times = np.exp(random.normal(0, 0.2, (2, count, 1))) * np.array([0.05, slow])[:, None, None]
    share = random.uniform(0.3, 0.7, (count, 1))
    exact = share * np.exp(-T / times[0]) + (1 - share) * np.exp(-T / times[1])
    return exact, 0.003 * random.standard_normal(exact.shape)


def of_every_kind():
    exact, noise = decays(24)
    y = exact + noise
    y[1, 30] += 0.2
    y[2] = exact[2] * (1 + 10 * noise[2])
    y[3] = exact[3] + np.convolve(noise[3], np.ones(6), "same")
    y[4], y[5], y[6] = noise[4], -y[5], exact[6]
    y[7, [0, 40]] = np.nan
    y[8] += 0.2
    y[9] += 3 * np.exp(-T / 0.002)
    y[10] += 0.05 * np.sin(3 * np.log(T))
    y[11] = 0.0
    return y


OPTIONS = [
    {"kernel": "t2"},
    {"kernel": "laplace", "method": "ls"},
    {"kernel": "t1", "grid": (0.003, 30, 40)},
    {"kernel": "lifetime", "alpha": 1e-4, "baseline": True, "range": (0.01, 8)},
    {"kernel": "exp(-g*x)", "grid": (0.1, 300, 30), "sigma": 0.003},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: options["kernel"])
def test_each_curve_gets_the_answer_that_it_gets_alone(options):
    y = of_every_kind()
    if options["kernel"] == "t1":
        y = 1 - y * np.where(np.arange(len(y)) % 2, 1.9, 1.0)[:, None]
    series = sf.invert(T, y, **options)
    grid = (series.grid[0], series.grid[-1], len(series.grid))
    for c, row in enumerate(y):
        alone = sf.invert(T, row, **{"grid": grid} | options)
        near = {"rtol": 1e-3, "atol": 1e-3 * np.abs(alone.solution).max()}
        np.testing.assert_allclose(series.solution[c], alone.solution, **near)
        assert series.status[c] == alone.status
        assert {code for code, has in series.warnings.items() if has[c]} == {
            finding.code for finding in alone.warnings
        }
        assert series.n_outliers[c] == len(alone.outliers)
        if alone.status == "ok":
            np.testing.assert_allclose(series.stderr[c], alone.stderr, **near)
            for key, values in series.summary.items():
                assert values[c] == pytest.approx(alone.summary[key], rel=1e-3, nan_ok=True)


def test_plain_curves_are_not_inverted_one_by_one(monkeypatch):
    calls, original = [], series_run.invert_record
    monkeypatch.setattr(series_run, "invert_record", lambda *a: calls.append(1) or original(*a))
    assert sf.invert(T, sum(decays(300)), kernel="t2").ok.mean() > 0.97
    assert len(calls) < 30


def test_a_solution_is_that_of_scipy_at_its_alpha():
    y, rates = sum(decays(3)), np.geomspace(0.1, 300, 30)
    kernel = np.exp(-np.outer(T, rates))
    series = sf.invert(None, y, matrix=kernel, order=0, alpha=1e-9)
    for solution, row in zip(series.solution, y, strict=True):
        np.testing.assert_allclose(kernel @ solution, kernel @ nnls(kernel, row)[0], atol=1e-6)


def test_neighbours_blocks_and_threads_change_nothing():
    y = sum(decays(60))
    whole, order = sf.invert(T, y, kernel="t2"), np.random.default_rng(0).permutation(60)[:25]
    part = sf.invert(T, y[order], kernel="t2", threads=1)
    np.testing.assert_allclose(part.solution, whole.solution[order], atol=1e-6)


def test_complex_decays_are_each_turned_by_their_own_phase():
    (exact, noise), angles = decays(4), np.array([0.3, -1.0, 2.5, 0.0])
    y = exact * np.exp(1j * angles[:, None]) + noise + 1j * noise[::-1]
    series = sf.invert(T, y, kernel="t2")
    np.testing.assert_allclose(series.summary["phase_deg"], np.degrees(angles), atol=0.5)
    np.testing.assert_allclose(series.summary["area"], 1, atol=0.03)


def test_an_image_gives_maps_and_any_pixel_in_full(run, tmp_path):
    image = np.array([sum(decays(6, k, slow)) for k, slow in enumerate((0.5, 1.0))])
    image[1, 2] = np.nan
    series = sf.invert(T, image, kernel="t2")
    assert series.shape == (2, 6) and series.solution.shape == (2, 6, len(series.grid))
    assert series.status[1, 2] == "failed" and np.isnan(series.solution[1, 2]).all()
    np.testing.assert_allclose(series.amounts.sum(axis=-1), series.summary["area"])
    np.testing.assert_allclose(series[0, 3].solution, series.solution[0, 3], atol=1e-4)
    assert [peak.required for peak in series[3].peaks if peak.fraction > 0.1] == [True, True]
    assert len(series.plot().axes) == 3

    np.save(tmp_path / "a.npy", image)
    np.save(tmp_path / "t.npy", T)
    outputs = "--out", tmp_path / "a.csv", "--report", tmp_path / "a.html"
    shown = run("invert", tmp_path / "a.npy", "--kernel", "t2", "--x", tmp_path / "t.npy", *outputs)
    assert "12 curves (2 x 6)" in shown.stdout and "11 ok, 1 failed" in shown.stdout
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert (rows[7]["axis0"], rows[7]["axis1"]) == ("1", "1")
    assert float(rows[7]["log_mean"]) == pytest.approx(series.summary["log_mean"][1, 1])
    assert float(rows[7]["amount at T2=0.003"]) == pytest.approx(series.amounts[1, 1, 0])


def test_a_stack_that_makes_no_series_still_says_that_x_was_assumed(run, tmp_path):
    lags, noise = np.arange(60), np.random.default_rng(0).normal(0, 1e-3, (2, 60))
    np.save(tmp_path / "a.npy", np.exp(-lags / 5) + noise)
    shown = run("invert", tmp_path / "a.npy", "--kernel", "dls", "--axis", "rate")
    assert shown.stdout.count("x is taken as 0, 1, 2") == 2


def test_the_columns_of_a_table_are_a_series_on_request(run, run_json, tmp_path):
    y = sum(decays(3))
    path = write_columns(tmp_path / "a.csv", t=T, p=y[0], q=y[1], r=y[2])
    each = run_json("invert", path, "--kernel", "laplace")["inversions"]
    saved = tmp_path / "a.json"
    series = run_json("invert", path, "--kernel", "laplace", "--series", "--save", saved)["series"]
    assert series["curves"] == ["p", "q", "r"]
    np.testing.assert_allclose(series["solution"], [one["solution"] for one in each], atol=1e-4)
    assert sf.load(saved).to_dict()["series"] == series
    assert list(sf.load(saved).to_frame()["curve"]) == ["p", "q", "r"]
    with pytest.raises(sf.InputError, match="does not hold its data"):
        sf.load(saved)[0]
    live = sf.invert(data=path, kernel="laplace", series=True)
    assert live["q"].curve == "q" and live["q"].alpha == pytest.approx(each[1]["alpha"])
    assert repr(pickle.loads(pickle.dumps(live))) == repr(live)
    refused = run(
        "invert", path, "--kernel", "laplace", "--series", "--residuals", tmp_path / "r.csv"
    )
    assert "keeps no residuals" in refused.stderr
    assert "its own" in run("invert", path, "--kernel", "saxs", "--series").stderr


def test_shapes_are_read_where_they_can_be_and_else_refused():
    y = sum(decays(3))
    turned = sf.invert(T, y.T, kernel="t2")
    np.testing.assert_allclose(
        turned.solution, sf.invert(T, y.tolist(), kernel="t2").solution, atol=1e-6
    )
    with pytest.raises(sf.InputError, match="For a map, give a kernel"):
        sf.invert((T[:3], T), y, kernel="t2")
    with pytest.raises(sf.InputError, match=r"80 values, but y has the shape \(3, 79\)"):
        sf.invert(T, y[:, 1:], kernel="t2")
    with pytest.raises(sf.InputError, match="Too few points"):
        sf.invert(T, y * np.nan, kernel="t2")


def test_a_kernel_that_chooses_its_grid_gives_an_inversion_for_each_row():
    y = sum(decays(2)) ** 2
    each = sf.invert(T, y, kernel="dls")
    np.testing.assert_allclose(each[1].solution, sf.invert(T, y[1], kernel="dls").solution)
