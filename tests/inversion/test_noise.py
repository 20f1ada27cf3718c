"""What the default learns of the noise, and the intervals of peaks, against simulated truths."""

import numpy as np
import peak_intervals as simulated
import pytest
from scipy.linalg import toeplitz
from support import codes, write_columns

import steadfit as sf
from steadfit.inversion.applications import correlator
from steadfit.inversion.weighting import Dense, Filter
from steadfit.noise.correlation import Correlation

T, LAGS = simulated.TIMES["laplace"], simulated.TIMES["dls"]


def decay(noise="even", level=1e-3, seed=0):
    return simulated.noisy("laplace", 0.15, noise, level, np.random.default_rng(seed))


def inverted(y, **options):
    return sf.invert(T, y, kernel="laplace", **options)


def test_even_noise_gets_exactly_the_textbook_solution():
    curves = [decay(seed=seed) for seed in range(40)]
    same = [np.array_equal(inverted(y).solution, inverted(y, method="ls").solution) for y in curves]
    assert sum(same) >= 37


def test_a_law_and_a_correlation_are_learned_with_their_sizes():
    drifts = [inverted(decay("drift", 2e-3, seed)) for seed in range(12)]
    assert {r.noise.correlation for r in drifts} == {"serial"}
    assert np.median([r.noise.rho for r in drifts]) == pytest.approx(0.8, abs=0.07)
    assert np.median([r.scale for r in drifts]) == pytest.approx(2e-3, rel=0.2)
    grown = [inverted(decay("proportional", 0.01, seed)).noise for seed in range(7)]
    assert "even" not in {found.law for found in grown}
    assert np.median([f.share for f in grown if f.share]) == pytest.approx(0.01, rel=0.15)
    textbook = inverted(decay("drift", 2e-3), method="ls")
    assert (textbook.noise.correlation, textbook.noise.learned) == ("none", [])


def test_a_correlation_that_is_not_taken_for_noise_still_widens_the_errors():
    y = decay() + 0.01 * np.sin(np.arange(120) / 5)
    found, textbook = inverted(y), inverted(y, method="ls")
    assert np.array_equal(found.solution, textbook.solution)
    assert found.stderr.max() > 2 * textbook.stderr.max()


def test_few_counts_are_neither_exact_nor_spikes():
    t = np.linspace(0.05, 50, 400)
    result = sf.invert(t, np.random.default_rng(0).poisson(60 * np.exp(-t / 3)), kernel="lifetime")
    assert (result.noise.law, result.outliers, result.status) == ("poisson", [], "ok")
    assert result.summary["log_mean"] == pytest.approx(3, rel=0.15)


@pytest.mark.parametrize(
    ("kernel", "noise", "level"),
    [("laplace", "proportional", 0.01), ("laplace", "drift", 2e-3), ("dls", "drift", 2e-3)],
)
def test_the_flags_give_the_same_values(kernel, noise, level, run_json, tmp_path):
    y = simulated.noisy(kernel, 0.15, noise, level, np.random.default_rng(1))
    y[[20, 45]] += 0.2
    path = write_columns(tmp_path / "a.csv", t=simulated.TIMES[kernel], y=y)
    command = "invert", path, "--kernel", kernel, "--range", "0:", "--exclude", "30"
    (found,) = run_json(*command)["inversions"]
    (again,) = run_json(*command, *found["noise"]["flags"])["inversions"]
    assert (found["outliers"], again["method"]) == ([20, 45], "ls")
    assert again["solution"] == pytest.approx(found["solution"], abs=1e-4)


@pytest.mark.parametrize("kind", ["serial", "replicates"])
def test_a_named_correlation_is_generalized_least_squares(kind):
    rng, x = np.random.default_rng(2), np.repeat(np.arange(15.0), 2)
    matrix = rng.standard_normal((30, 4))
    y = matrix @ [1, 2, 3, 2] + 0.1 * rng.standard_normal(30)
    shared = toeplitz(0.7 ** np.arange(30)) if kind == "serial" else 0.7 * (x == x[:, None])
    np.fill_diagonal(shared, 1)
    covariance = np.linalg.inv(matrix.T @ np.linalg.solve(shared, matrix))
    options = {"method": "ls", "correlation": f"{kind}:0.7", "alpha": 1e-12, "sigma": 0.1}
    result = sf.invert(x, y, kernel=matrix, **options)
    assert result.solution == pytest.approx(covariance @ matrix.T @ np.linalg.solve(shared, y))
    assert result.stderr == pytest.approx(0.1 * np.sqrt(covariance.diagonal()))


def test_a_drift_and_its_full_matrix_predict_each_point_alike():
    left, kept = np.random.default_rng(3).standard_normal(12), np.arange(12) != 11
    full = Dense.of(toeplitz(0.8 ** np.arange(12)), kept)
    drift = Filter(Correlation("serial", 0.8), np.arange(12.0))
    assert drift.surprises(left, kept) == pytest.approx(full.surprises(left, kept), abs=1e-6)


@pytest.mark.parametrize(
    ("correlation", "words"), [("common", "global fits"), ("replicates", "equal x"), ("x", "none")]
)
def test_correlations_that_cannot_apply(correlation, words):
    with pytest.raises(sf.InputError, match=words):
        inverted(decay(), correlation=correlation)


@pytest.mark.parametrize(
    ("kernel", "width", "noise", "level"),
    [
        ("laplace", 0, "even", 1e-2),
        ("laplace", 0.4, "proportional", 0.01),
        ("t2", 0.15, "drift", 2e-3),
        ("t2", 0.4, "even", 1e-3),
        ("dls", 0.15, "even", 2e-3),
    ],
)
def test_intervals_hold_the_truth_and_are_not_far_too_wide(kernel, width, noise, level):
    covered, _, ratio, ok = simulated.coverage(kernel, width, noise, level, 30)
    assert covered.min() >= 0.88
    assert ratio < 3 and ok > 0.85


def test_spikes_move_the_peaks_by_less_than_their_errors():
    within_error, _, found, false_alarms = simulated.spike_shifts("laplace", "drift", 2e-3, 12)
    assert within_error > 0.9 and found > 0.95 and false_alarms < 0.2


def test_a_wild_first_echo_is_blamed_and_not_its_neighbours():
    t = simulated.TIMES["t2"]
    y = np.exp(-t) + 1e-3 * np.random.default_rng(0).standard_normal(len(t))
    y[0] += 0.05
    result = sf.invert(t, y, kernel="t2")
    assert (result.outliers, result.status, codes(result)) == ([0], "ok", ["first-point"])


@pytest.mark.parametrize(
    "fault",
    [
        0.1 * (np.arange(120) < 4),
        0.1 * (abs(np.arange(120) - 55) < 5),
        0.01 * np.sin(T**0.2 * 20),
        -0.02,
    ],
)
def test_a_misfit_is_not_explained_away_as_noise(fault):
    assert inverted(decay() + fault).status == "doubtful"


@pytest.fixture(scope="module")
def runs():
    """Of a correlator that counts simulated photons for a quarter of a second."""
    rng = np.random.default_rng(4)
    return np.array([simulated.photons(0, rng, 2**17) for _ in range(50)])


def test_the_covariance_of_a_correlator_is_that_of_its_runs(runs):
    rates, amounts = (part.ravel() for part in simulated.lines("dls", 0))
    parts = correlator.covariances(
        LAGS, LAGS > 0, np.ones(len(LAGS)), simulated.exact("dls", 0), rates, amounts
    )
    expected = parts[-1] * simulated.INTERCEPT**2 * LAGS[-1] / (2**17 * simulated.CHANNEL)
    ratios = runs.std(axis=0) / np.sqrt(expected.diagonal())
    assert ratios[:96].reshape(4, -1).mean(axis=1) == pytest.approx(1, abs=0.25)


def test_the_errors_of_a_correlator_allow_for_noise_that_looks_like_signal(runs):
    exact, (means, areas) = simulated.exact("dls", 0), simulated.truth("dls", 0)
    # With the errors of a run that is 64 times as long.
    results = [simulated.inverted("dls", exact + e / 8) for e in (runs - runs.mean(axis=0))[:20]]
    assert {r.noise.correlation for r in results} == {"serial"}
    *_, low, high = np.moveaxis([simulated.figures(r, means) for r in results], -1, 0)
    true = np.column_stack([means, areas])
    assert np.mean((low < true) & (true < high)) > 0.85


def test_the_cumulant_radius_has_the_error_of_its_scatter(runs):
    optics = {
        "angle": 90,
        "wavelength": 633,
        "refractive_index": 1.33,
        "temperature": 298,
        "viscosity": 0.89,
    }
    exact = simulated.exact("dls", 0)
    curves = exact + (runs - runs.mean(axis=0))[20:40] / 8
    found = [simulated.inverted("dls", y, **optics).summary for y in curves]
    stated = np.median([summary["rh_cumulant_stderr_nm"] for summary in found])
    assert 0.5 < stated / np.std([summary["rh_cumulant_nm"] for summary in found]) < 2
