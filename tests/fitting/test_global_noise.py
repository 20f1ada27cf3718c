"""The noise of global fits: as it is named, against dense algebra; and as it is learned."""

import shlex

import numpy as np
import pytest
from scipy import optimize, stats
from shared_noise import DESIGNS, figures, readings, sd_of, with_blunders
from support import codes, write_columns

import steadfit as sf

DECAYS, DOSES = DESIGNS["4 decays"], DESIGNS["Hill slope"]
X = np.repeat(np.arange(1.0, 9), 2)
LINES = np.array([[50], [200], [400.0]]) + 60 * X
COLUMNS = np.column_stack([np.kron(np.eye(3), np.ones((16, 1))), np.tile(X, 3)])


def noisy(noise, design=DECAYS, seed=0):
    return readings(noise, design.x, design.truth, np.random.default_rng(seed))


def lines(noise, **options):
    ys = readings(noise, X, LINES, np.random.default_rng(1))
    return ys.ravel(), sf.fit_many("a + b*x", X, ys, share="b", **options)


def generalized(y, covariance):
    """The values, the squares and the information."""
    pulls = np.linalg.solve(covariance, COLUMNS)
    values = np.linalg.solve(COLUMNS.T @ pulls, y @ pulls)
    left = y - COLUMNS @ values
    return values, left @ np.linalg.solve(covariance, left), COLUMNS.T @ pulls


def correlations(kind, rho):
    gaps = np.abs(np.subtract.outer(np.arange(16), np.arange(16)))
    own = rho**gaps if kind == "serial" else np.where(gaps, rho * np.equal.outer(X, X), 1.0)
    return np.kron(np.eye(3), own)


@pytest.mark.parametrize("method", ["ls", "auto"])
@pytest.mark.parametrize(("kind", "noise"), [("serial", "drifting"), ("replicates", "shared")])
def test_a_named_correlation_gives_generalized_least_squares(kind, noise, method):
    def cost(rho):  # with the intercepts integrated out
        _, squares, information = generalized(y, covariance := correlations(kind, rho))
        logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information[:3, :3])[1]
        return 45 * np.log(squares) + logs

    for text in (f"{kind}:0.6", kind):
        y, batch = lines(noise, correlation=text, method=method, weights="even")
        found = optimize.minimize_scalar(cost, bounds=(0, 0.99), options={"xatol": 1e-9})
        rho = found.x if text == kind else 0.6
        values, squares, information = generalized(y, correlations(kind, rho))
        assert batch[0].fit.noise.correlation.rho == pytest.approx(rho, abs=1e-5)
        assert [*batch.values["a"], batch.shared["b"].value] == pytest.approx(values, rel=1e-5)
        widening = batch.shared["b"].stderr / np.sqrt(
            squares / 44 * np.linalg.inv(information)[3, 3]
        )
        assert 0.9999 < widening < (1.0001 if method == "ls" else 1.6)


@pytest.mark.parametrize("method", ["ls", "auto"])
def test_a_mixed_law_has_one_floor_for_all_curves(method):
    y, batch = lines("mixed", weights="mixed:0.4", tails="normal", method=method)
    values = generalized(y, np.eye(48))[0]
    for _ in range(20):
        fitted = COLUMNS @ values
        values = generalized(y, np.diag((0.4 * fitted.max()) ** 2 + fitted**2))[0]
    assert [*batch.values["a"], batch.shared["b"].value] == pytest.approx(values, rel=1e-6)


def test_a_free_floor_is_the_likeliest():
    ys = noisy("mixed")
    batch = DECAYS.fit(ys, weights="mixed", method="ls")
    fitted = np.array([result.predict(DECAYS.x) for result in batch])

    def cost(floor):
        variance = (floor * fitted.max()) ** 2 + fitted**2
        return np.log(np.sum((ys - fitted) ** 2 / variance)) + np.log(variance).mean()

    best = optimize.minimize_scalar(cost, bounds=(1e-3, 1), options={"xatol": 1e-9}).x
    assert batch[3].fit.noise.law.floor == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("method", ["ls", "auto"])
def test_heavy_tails_maximize_students_likelihood(method):
    y, batch = lines("heavy", tails="heavy", weights="even", method=method)
    values = np.array([*batch.values["a"], batch.shared["b"].value])
    scale, kept = batch[0].fit.solution.scale / np.sqrt(2), batch[0].fit.whole.kept
    best = optimize.minimize(
        lambda p: -stats.t.logpdf((y - COLUMNS @ p)[kept] / scale, 4).sum(), values + 1, tol=1e-9
    )
    assert values == pytest.approx(best.x, rel=1e-4)
    assert values != pytest.approx(generalized(y, np.eye(48))[0], rel=1e-3)


@pytest.mark.parametrize("design", [DECAYS, DOSES])
def test_even_noise_gives_the_digits_of_least_squares(design):
    alike = 0
    for seed in range(8):
        default, plain = (design.fit(noisy("even", design, seed), method=m) for m in ("auto", "ls"))
        alike += all(np.array_equal(default.values[k], plain.values[k]) for k in plain.values)
    assert alike >= 7


@pytest.mark.parametrize(
    ("noise", "design", "flag"),
    [
        ("proportional", DECAYS, "--weights relative"),
        ("mixed", DECAYS, "--weights mixed:"),
        ("counted", DECAYS, "--weights poisson"),
        ("heavy", DECAYS, "--tails heavy"),
        ("drifting", DECAYS, "--correlation serial:"),
        ("shared", DOSES, "--correlation replicates:"),
        ("one noisy curve", DECAYS, "--noise per-curve"),
    ],
)
def test_the_noise_is_found_and_its_flags_give_the_same_values(
    noise, design, flag, tmp_path, run_json
):
    random = np.random.default_rng(3)
    ys, hit = with_blunders(noisy(noise, design, 2), 3 * sd_of(noise, design.truth), 2, random)
    path = write_columns(tmp_path / "d.csv", x=design.x, **dict(zip("uvwyz", ys, strict=False)))
    command = "fit", path, design.model, "--share", ",".join(design.shared)
    found = run_json(*command)
    flags = found["fits"][0]["noise"]["flags"]
    flags = shlex.split(flags) if isinstance(flags, str) else flags
    assert flag in " ".join(flags)
    beyond = [len(fit["outliers"]) for fit in found["fits"]] - hit.sum(axis=1)
    assert noise == "heavy" or not beyond.any()  # heavy tails and blunders are much alike
    for ours, named in zip(found["fits"], run_json(*command, *flags)["fits"], strict=True):
        for name, estimate in ours["params"].items():
            assert estimate["value"] == pytest.approx(named["params"][name]["value"], rel=1e-5)


def test_a_noisier_curve_is_found_beside_a_law():
    shares = np.array([[0.1], [0.02], [0.02], [0.02]])
    errors = np.random.default_rng(0).standard_normal(DECAYS.truth.shape)
    batch = DECAYS.fit(DECAYS.truth * (1 + shares * errors))
    noise = batch[0].fit.noise
    assert (noise.law_name, noise.is_pooled, batch.n_outliers.sum()) == ("relative", False, 0)
    low, high = np.array([result.band([0.0], prediction=True) for result in batch])[:, :, 0].T
    assert (high - low) / 4 == pytest.approx(shares[:, 0] * DECAYS.truth[:, 0], rel=0.3)


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("4 decays", "proportional"),
        ("4 decays", "overdispersed"),
        ("4 decays", "drifting"),
        ("4 decays", "one noisy curve"),
        ("EC50", "shared"),
        ("scheme", "heavy"),
    ],
)
def test_the_default_does_nearly_as_well_as_a_fit_told_the_noise(name, noise):
    found = figures(name, noise, blunders=2, trials=30, ci="wald")
    assert found.cover >= 0.85
    assert found.error_ratio < 1.3
    assert found.good_dropped <= (0.3 if noise == "heavy" else 0.1)
    assert found.doubtful < 0.15


def test_overdispersed_counts_get_wider_errors():
    default, plain = (
        DECAYS.fit(noisy("overdispersed"), weights="poisson", method=m) for m in ("auto", "ls")
    )
    assert default.shared["k"].value == pytest.approx(plain.shared["k"].value)
    assert default.shared["k"].stderr / plain.shared["k"].stderr == pytest.approx(2, rel=0.15)
    assert default.ok.all()
    assert not plain.ok.any()


def test_low_counts_are_not_taken_for_overdispersed():
    widenings = []
    for seed in range(10):
        ys = np.random.default_rng(seed).poisson(DECAYS.truth / 200)
        default, plain = (DECAYS.fit(ys, weights="poisson", method=m) for m in ("auto", "ls"))
        widenings.append(default.shared["k"].stderr / plain.shared["k"].stderr)
    assert np.median(widenings) == pytest.approx(1)
    assert max(widenings) < 1.7


def _two_phases():
    t = DECAYS.x
    return DECAYS, DECAYS.own[:, :1] * (0.5 * np.exp(-0.22 * t) + 0.5 * np.exp(-0.06 * t))


def _one_other_rate():
    truth = DECAYS.truth
    truth[2] = 800 * np.exp(-0.2 * DECAYS.x)
    return DECAYS, truth


def _two_sites():
    ratio = DOSES.own / DOSES.x
    return DOSES, 40 + 480 / (1 + (ratio / 10) ** 2) + 480 / (1 + (ratio * 10) ** 2)


@pytest.mark.parametrize("case", [_two_phases, _one_other_rate, _two_sites])
def test_a_wrong_model_is_doubtful_and_keeps_plain_least_squares(case):
    design, truth = case()
    ys = truth + 10 * np.random.default_rng(0).standard_normal(truth.shape)
    default, plain = design.fit(ys), design.fit(ys, method="ls")
    assert "lack-of-fit" in codes(default[2])
    for name in design.shared:
        assert default.shared[name].value == pytest.approx(plain.shared[name].value, rel=1e-5)


@pytest.mark.parametrize("noise", ["even", "proportional"])
def test_a_blank_curve_says_nothing_of_the_noise(noise):
    ys = noisy(noise)
    without, blank = DECAYS.fit(ys), DECAYS.fit(np.vstack([np.zeros(40), ys]))
    assert blank[1].fit.noise == without[0].fit.noise
    assert blank.shared["k"].value == pytest.approx(without.shared["k"].value, rel=1e-6)
    assert blank.shared["k"].stderr == pytest.approx(without.shared["k"].stderr, rel=0.01)


def test_a_curve_that_belies_its_sigma_is_doubtful():
    batch = DECAYS.fit(noisy("one noisy curve"), sigma=20)
    assert batch.status.tolist() == ["doubtful", "ok", "ok", "ok"]
    assert batch.n_outliers.sum() == 0


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        ("drifting", {"correlation": "serial:0.8", "method": "ls"}),
        ("shared", {"correlation": "replicates:0.85", "method": "ls"}),
        ("heavy", {"tails": "heavy", "method": "ls"}),
    ],
)
def test_the_bootstrap_of_a_line_agrees_with_its_exact_interval(noise, options):
    y = readings(noise, X, LINES, np.random.default_rng(2))[0]
    exact, resampled = (
        sf.fit("a + b*x", X, y, ci=ci, **options).params["b"].ci for ci in ("wald", "bootstrap")
    )
    assert resampled == pytest.approx(exact, abs=0.05 * np.ptp(exact))


@pytest.mark.parametrize("noise", ["drifting", "overdispersed", "one noisy curve"])
def test_the_bootstrap_of_a_global_fit_has_the_noise_that_was_found(noise):
    ys = readings(noise, X, LINES, np.random.default_rng(2))
    usual, resampled = (
        sf.fit_many("a + b*x", X, ys, share="b", ci=ci).shared["b"].ci
        for ci in ("wald", "bootstrap")
    )
    assert resampled == pytest.approx(usual, abs=0.05 * np.ptp(usual))
