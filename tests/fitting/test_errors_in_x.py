"""Orthogonal distance, against ODRPACK, York's line and simulations."""

import numpy as np
import pandas as pd
import pytest
from odrpack import odr_fit

import steadfit as sf
from steadfit.core.errors import InputError

X = np.linspace(0.5, 10, 30)
MODELS = {
    "a + b*x": (lambda x, p: p[0] + p[1] * x, [1.0, 2.0]),
    "A*exp(-k*x) + b": (lambda x, p: p[0] * np.exp(-p[1] * x) + p[2], [10.0, 0.6, 1.0]),
    "V*x/(K + x)": (lambda x, p: p[0] * x / (p[1] + x), [8.0, 2.0]),
    "h*exp(-((x - c)/w)^2)": (lambda x, p: p[0] * np.exp(-(((x - p[1]) / p[2]) ** 2)), [6, 5, 1.5]),
}
DECAY = "A*exp(-k*x) + b"


def measured(model, seed=0, sigma_x=0.15, sigma=0.1):
    (function, true), (a, b) = MODELS[model], np.random.default_rng(seed).normal(size=(2, len(X)))
    return X + sigma_x * a, function(X, true) + sigma * b


def column(result, key="value"):
    return [getattr(estimate, key) for estimate in result.params.values()]


def by_odrpack(model, x, y, sigma_x, sigma):
    function, true = MODELS[model]
    weights = {"weight_x": sigma_x**-2.0, "weight_y": sigma**-2.0}
    limits = {"sstol": 1e-14, "partol": 1e-14, "maxit": 500, "diff_scheme": "central"}
    return odr_fit(function, x, y, np.array(true, float), **weights, **limits)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", MODELS)
def test_values_and_errors_agree_with_odrpack(model, seed):
    sigma_x, sigma = np.linspace(0.05, 0.2, 30), np.linspace(0.15, 0.08, 30)
    x, y = measured(model, seed, sigma_x, sigma)
    peer, told = by_odrpack(model, x, y, sigma_x, sigma), {"sigma": sigma, "sigma_x": sigma_x}
    result = sf.fit(model, x, y, **told, method="ls", relative_sigma=True)
    assert column(result) == pytest.approx(peer.beta, rel=1e-5)
    assert column(result, "stderr") == pytest.approx(peer.sd_beta, rel=1e-3)
    assert result.chi2 == pytest.approx(peer.sum_square, rel=1e-6)
    known = sf.fit(model, x, y, **told, method="ls")
    assert column(known) == pytest.approx(peer.beta, rel=1e-5)
    assert known.residuals == pytest.approx(y - known.predict(x))


def test_yorks_line_through_pearsons_points():
    """York, Evensen, Martinez and Delgado, Am. J. Phys. 72 (2004) 367, data set 3."""
    x = [0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
    y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
    sigma_x = np.array([1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1]) ** -0.5
    sigma = np.array([1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500]) ** -0.5
    result = sf.fit("a + b*x", x, y, sigma=sigma, sigma_x=sigma_x)
    assert column(result) == pytest.approx([5.4799, -0.48053], rel=2e-5)
    assert column(result, "stderr") == pytest.approx([0.29497, 0.057985], rel=1e-3)


def test_every_kind_of_model_gives_one_answer():
    x, y = measured("V*x/(K + x)")

    def opaque(x, top, half):
        return np.array([top * one / (half + one) for one in x.tolist()])

    wanted = by_odrpack("V*x/(K + x)", x, y, 0.15, 0.1).beta
    for model in (opaque, "y*(K + x) = V*x", "dy/dx = (V - y)^2/(V*K); y(0) = 0"):
        result = sf.fit(model, x, y, sigma=0.1, sigma_x=0.15)
        assert sorted(column(result)) == pytest.approx(sorted(wanted), rel=1e-4)


def test_a_slope_is_not_flattened_where_only_the_errors_in_x_are_known():
    results = [sf.fit("a + b*x", *measured("a + b*x", k, 1.0, 1.0), sigma_x=1) for k in range(60)]
    slopes = [result.params["b"] for result in results]
    assert np.mean([slope.value for slope in slopes]) == pytest.approx(2, abs=0.08)
    assert sum(slope.ci[0] < 2 < slope.ci[1] for slope in slopes) >= 52
    assert "noise-in-y" in dict(results[0].warnings)


def test_a_summit_is_not_taken_for_exact():
    misses = []
    for seed in range(30):
        x, (a, b) = np.linspace(-2, 2, 30), np.random.default_rng(seed).normal(size=(2, 30))
        fit = sf.fit("h*exp(-(x/w)^2)", x + 0.15 * a, np.exp(-(x**2)) + 0.02 * b, sigma_x=0.15)
        misses.append((fit.params["h"].value - 1) / fit.params["h"].stderr)
    assert np.sqrt(np.mean(np.square(misses))) < 1.4


def test_known_errors_in_x_are_not_scaled_down():
    x, y = measured("a + b*x")
    result = sf.fit("a + b*x", x, y, sigma_x=1.5)
    assert result.params["b"].stderr > 5 * sf.fit("a + b*x", x, y, sigma_x=0.15).params["b"].stderr


def test_outliers_are_judged_across_the_curve():
    x, y = measured(DECAY)
    y[[12, 25]] += [3, -2]
    for sigma in (0.1, None):
        result = sf.fit(DECAY, x, y, sigma=sigma, sigma_x=0.15)
        assert (result.outliers, result.status) == ([12, 25], "ok")
    rest = by_odrpack(DECAY, np.delete(x, [12, 25]), np.delete(y, [12, 25]), 0.15, 0.1)
    assert column(sf.fit(DECAY, x, y, sigma=0.1, sigma_x=0.15)) == pytest.approx(
        rest.beta, rel=1e-5
    )


def test_batches_global_fits_and_comparisons():
    xs, ys = np.swapaxes([measured(DECAY, seed) for seed in range(3)], 0, 1)
    told = {"sigma": 0.1, "sigma_x": 0.15}
    batch = sf.fit_many(DECAY, xs, ys, **told)
    assert column(batch[2]) == pytest.approx(column(sf.fit(DECAY, xs[2], ys[2], **told)))
    joint = sf.fit_many(DECAY, xs, ys, **told, share=["A", "k", "b"], method="ls")
    peer = by_odrpack(DECAY, xs.ravel(), ys.ravel(), 0.15, 0.1)
    assert column(joint[0]) == pytest.approx(peer.beta, rel=1e-5)
    assert sf.compare(["line", DECAY, "exp2"], xs[0], ys[0], **told).best == DECAY


def test_files_hold_the_points_as_they_were_measured(tmp_path, run):
    x, y = measured(DECAY)
    table, saved, points, plot = (str(tmp_path / n) for n in ("d.csv", "f.json", "r.csv", "p.png"))
    pd.DataFrame({"x": x, "y": y, "dx": 0.15}).to_csv(table, index=False)
    outputs = ["--save", saved, "--residuals", points, "--plot", plot]
    assert run("fit", table, DECAY, "--sigma-x", "dx", *outputs).exit_code == 0
    written, loaded = pd.read_csv(points), sf.load(saved)
    assert pytest.approx(np.array([x, y])) == written[["x", "y"]].to_numpy().T
    assert written["residual"].to_numpy() == pytest.approx(loaded.residuals)
    assert loaded.residuals == pytest.approx(y - loaded.predict(x))
    assert column(loaded) == pytest.approx(column(sf.fit(DECAY, x, y, sigma_x=0.15)))


def test_exact_x_gives_the_plain_fit_and_a_negative_sigma_is_refused():
    x, y = measured(DECAY)
    plain = sf.fit(DECAY, x, y, sigma=0.5)
    assert column(sf.fit(DECAY, x, y, sigma=0.5, sigma_x=0)) == pytest.approx(column(plain))
    with pytest.raises(InputError, match="below zero"):
        sf.fit(DECAY, x, y, sigma_x=-1)
