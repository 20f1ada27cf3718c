import itertools

import numpy as np
import outliers
import pytest
import simulated as sim
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares, linprog, minimize
from support import DECAY, codes, errors, noisy_decay, values

import steadfit as sf

# For each case, the least and the most share of trials for an outcome.
RATES = {
    "clean decay, 90 points": {"switch": (0, 0.05), "doubtful": (0, 0.1), "cover": (0.91, 0.98)},
    "clean decay, 12 points": {"switch": (0, 0.05), "doubtful": (0, 0.1)},
    "spikes on 13%": {"within 10%": (0.99, 1)},
    "spikes on 33%": {"within 10%": (0.98, 1)},
    "spikes on 45%": {"within 10%": (0.92, 1)},
    "one point 7 SD off, among 36": {"found": (0.92, 1)},
    "counts, 1000 on 2": {"switch": (0, 0.05), "cover": (0.91, 1), "unequal-noise": (0, 0.05)},
    "counts, 100 on 0.2": {"switch": (0, 0.05), "cover": (0.91, 1)},
    "noise 5% of the signal": {"switch": (0, 0.05), "cover": (0.91, 1)},
    "saturation, 12 points, noise 5% of the signal": {"switch": (0, 0.05), "cover": (0.91, 1)},
    "readings in steps of 0.05": {"switch": (0, 0.02)},
    "long flat tail": {"switch": (0, 0.04)},
    "long flat tail, 20 spikes": {"cover": (0.85, 1)},
    "narrow peak, 15 spikes": {"within 10%": (0.98, 1)},
    "narrow peak as counts": {"switch": (0, 0.05), "cover": (0.88, 1)},
    "two rates fitted by one": {"lack-of-fit": (0.98, 1)},
    "mixing artefact": {"within 10%": (0.95, 1), "cover": (0.88, 1), "lack-of-fit": (0.95, 1)},
    "autocorrelated noise": {"cover": (0.89, 1), "doubtful": (0, 0.5)},
}


@pytest.mark.parametrize("case", RATES)
def test_rates_of_the_default(case):
    make, *arguments = outliers.CASES[case]
    table = np.array([outliers.outcome(trial) for trial in sim.trials(make, 200, *arguments)])
    shares = dict(zip(outliers.COLUMNS, table.mean(axis=0), strict=False))
    for outcome, (least, most) in RATES[case].items():
        assert least <= shares[outcome] <= most, outcome


@given(st.integers(0, 999), st.floats(0.05, 0.2), st.floats(-0.1, 0.2))
def test_bounded_least_squares_matches_scipy(seed, most_k, least_b):
    t, y = noisy_decay(seed)
    limits = [-np.inf, 0, least_b], [1.02, most_k, np.inf]
    peer = least_squares(
        lambda p: p[0] * np.exp(-p[1] * t) + p[2] - y,
        [1, 0.04, 0.3],
        bounds=limits,
        xtol=1e-14,
        ftol=1e-14,
    )
    result = sf.fit(
        DECAY, t, y, method="ls", bound=dict(zip("Akb", zip(*limits, strict=True), strict=True))
    )
    assert result.rss <= 2 * peer.cost * (1 + 1e-9)
    assert list(values(result).values()) == pytest.approx(peer.x, abs=1e-4)


@given(
    st.integers(0, 999),
    st.sampled_from([8, 40]),
    st.sampled_from([0, 3]),
    st.sampled_from([-9.0, 0.5]),
)
def test_lad_matches_linear_programming_with_ties_and_bounds(seed, n, decimals, least):
    x = np.arange(n) % 7.0
    y = np.round(np.random.default_rng(seed).laplace(1 + 0.3 * x, 1), decimals)
    design = np.hstack([np.vander(x, 3), np.eye(n), -np.eye(n)])
    limits = [(None, None), (least, None), (None, None)] + [(0, None)] * 2 * n
    peer = linprog(np.arange(3 + 2 * n) >= 3, A_eq=design, b_eq=y, bounds=limits)
    result = sf.fit("quadratic", x, y, method="lad", bound={"b": (least, None)})
    assert np.abs(result.residuals).sum() == pytest.approx(peer.fun, rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_lad_is_at_least_as_good_as_every_vertex(seed):
    x, y = sim.eight_rates(np.random.default_rng(seed))[1:3]
    pairs = itertools.combinations(np.column_stack([x, -y, x * y]), 2)
    vertices = [np.linalg.solve(np.array(pair)[:, :2], np.array(pair)[:, 2]) for pair in pairs]
    best = min(np.abs(y - V * x / (K + x)).sum() for V, K in vertices)
    assert np.abs(sf.fit(sim.SATURATION, x, y, method="lad").residuals).sum() <= best * (1 + 1e-11)


@pytest.mark.parametrize(("method", "k"), [("ls", 0.1131), ("lad", 0.1122), ("tukey", 0.1033)])
def test_table_iv_of_stanley_and_marshall(method, k):
    t = np.arange(90.0)
    result = sf.fit(DECAY, t, np.exp(-0.1 * t) + 0.5 * np.exp(-0.15 * t), method=method)
    assert result.params["k"].value == pytest.approx(k, abs=6e-5)


@pytest.mark.parametrize("method", ["auto", "lad", "tukey", "mm"])
def test_spikes_on_exact_data_leave_no_trace(method):
    t, y = noisy_decay(noise=0, spikes=[3, 20, 41, 50])
    result = sf.fit(DECAY, t, y, method=method)
    assert values(result) == pytest.approx({"A": 1, "k": 0.1, "b": 0.05}, rel=1e-7)
    assert (result.outliers, result.status) == ([3, 20, 41, 50], "ok")


@pytest.mark.parametrize("size", [1e3, 1e9, -1e30])
@pytest.mark.parametrize("row", [0, 7, 59])
def test_one_wild_value_of_any_size(size, row):
    t, y = noisy_decay()
    expected = sf.fit(DECAY, t, y, exclude=[row])
    y[row] = size
    result = sf.fit(DECAY, t, y)
    assert result.outliers == [row]
    assert result.params["k"].value == pytest.approx(expected.params["k"].value, rel=0.01)
    assert result.params["k"].ci == pytest.approx(expected.params["k"].ci, rel=0.01)


def test_the_default_says_why_and_shows_the_others():
    result = sf.fit(DECAY, *noisy_decay(spikes=[4, 17]))
    assert "2 points lie" in result.reason
    assert "moved" in result.reason
    assert list(result.methods) == ["ls", "lad", "mm"]
    rest = sf.fit(DECAY, *noisy_decay(spikes=[4, 17]), method="ls", exclude=[4, 17])
    assert (result.method, values(result)) == ("mm", pytest.approx(values(rest), rel=1e-7))
    assert result.weights[[4, 17]].tolist() == [0, 0]


def test_least_squares_by_request_names_a_gross_outlier():
    result = sf.fit(DECAY, *noisy_decay(spikes=[17]), method="ls")
    assert (result.outliers, codes(result)) == ([], ["suspect-point"])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("height", "background"), [(1000, 2), (8, 0.2)])
def test_poisson_weights_maximize_the_likelihood(seed, height, background):
    trial = sim.counts(np.random.default_rng(seed), height, background)

    def cost(logs):
        mean = np.exp(logs[0] - np.exp(logs[1]) * trial.x) + np.exp(logs[2])
        return np.sum(mean - trial.y * np.log(mean))

    peer = minimize(
        cost,
        np.log([height, 0.1, background]),
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    result = sf.fit(trial.model, trial.x, trial.y, weights="poisson")
    assert list(values(result).values()) == pytest.approx(np.exp(peer.x), rel=1e-5)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda random: sim.counts(random, 1000, 2), {"weights": "poisson"}),
        (sim.relative_noise, {"weights": "relative"}),
        (sim.relative_noise, {"weights": "power"}),
    ],
)
def test_weights_combine_with_outliers(make, options):
    trial = make(np.random.default_rng(1))
    trial.y[[10, 70]] *= [2, 12]
    result = sf.fit(trial.model, trial.x, trial.y, **options)
    assert (result.outliers, result.status, codes(result)) == ([10, 70], "ok", [])
    assert result.params["k"].value == pytest.approx(0.1, abs=3 * result.params["k"].stderr)


def test_the_fitted_power_of_the_noise():
    t = np.linspace(0, 60, 2000)
    clean = np.exp(-0.1 * t) + 0.01
    result = sf.fit(
        DECAY, t, np.random.default_rng(0).normal(clean, 0.01 * clean**0.7), weights="power"
    )
    assert result.to_dict()["noise_power"] == pytest.approx(0.7, abs=0.04)
    assert result.scale == pytest.approx(0.01, rel=0.1)


def test_a_weight_formula_is_one_over_the_variance():
    t, y = noisy_decay()
    by_formula = sf.fit(DECAY, t, y, weights="1/(1 + t)^2")
    by_sigma = sf.fit(DECAY, t, y, sigma=1 + t, relative_sigma=True)
    assert values(by_formula) == pytest.approx(values(by_sigma))
    assert errors(by_formula) == pytest.approx(errors(by_sigma))


@pytest.mark.parametrize("weights", [None, "relative"])
def test_a_point_at_the_origin_does_not_make_others_look_like_outliers(weights):
    x = np.array([0, 1, 2, 5, 10, 20.0])
    sets = (x / (2 + x) * np.random.default_rng(seed).normal(1, 0.03, 6) for seed in range(200))
    assert (
        np.mean([sf.fit("michaelis-menten", x, y, weights=weights).method != "ls" for y in sets])
        <= 0.04
    )


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_the_other_estimators_are_the_same_beside_the_default_as_alone(share):
    for trial in sim.trials(sim.decay, 5, 40, 0.02, share):
        beside = dict(sf.fit(trial.model, trial.x, trial.y).methods)
        for method in ("ls", "lad", "mm"):
            alone = sf.fit(trial.model, trial.x, trial.y.copy(), method=method)
            assert values(beside[method]) == pytest.approx(values(alone), rel=1e-12)


def test_spikes_and_growing_noise_are_told_apart_among_many_points():
    rng = np.random.default_rng(0)
    spiked = sim.decay(rng, 10_000, 0.02, 0.05)
    assert set(sf.fit(DECAY, spiked.x, spiked.y).outliers) == set(spiked.spikes)
    growing = (np.exp(-0.1 * spiked.x) + 0.002) * rng.normal(1, 0.2, 10_000)
    assert sf.fit(DECAY, spiked.x, growing).method == "ls"
