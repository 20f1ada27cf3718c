"""Kinds of curve on which a search, or its verdict, easily goes wrong."""

import json

import numpy as np
import pytest
from scipy.optimize import curve_fit
from support import SHARED, codes, errors, message, needs_shared, values

import steadfit as sf

SINE = "a*sin(w*x + p) + c"


def noise(seed, n):
    return np.random.default_rng(seed).normal(size=n)


def least_from(truth, function, x, y, sigma=None):
    best = curve_fit(function, x, y, truth, sigma)[0]
    return np.sum(((function(x, *best) - y) / (1 if sigma is None else sigma)) ** 2)


TIMES = {
    "bursts": lambda r: np.ravel(r.uniform([0, 100, 300], [50, 200, 500])[:, None] + np.r_[:8:30j]),
    "nights": lambda r: r.integers(0, 40, 60) + r.uniform(0.1, 0.45, 60),
    "some nights": lambda r: r.choice(200, 50, replace=False) + r.uniform(0, 0.2, 50),
    "sparse": lambda r: r.uniform(0, 50, 25),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("times", TIMES)
def test_a_period_from_uneven_times(times, seed):
    def sine(x, a, w, p, c):
        return a * np.sin(w * x + p) + c

    random = np.random.default_rng(seed)
    x, truth, unit = TIMES[times](random), [1, random.uniform(3, 10), 1, 2], 1e3 ** (seed - 1)
    y = sine(x, *truth) + 0.1 * noise(seed, len(x))
    assert sf.fit(SINE, x * unit, y, method="ls").rss <= 1.0001 * least_from(truth, sine, x, y)


def test_an_alias_that_fits_as_well_is_named():
    x = np.concatenate([np.linspace(0, 6, 20), np.linspace(2000, 2006, 20)])
    result = sf.fit(SINE, x, np.sin(2 * x) + 0.2 * noise(0, 40))
    assert "w = " in message(result, "rival-minimum")
    assert values(result)["w"] == pytest.approx(2, abs=0.05)


def test_times_on_a_grid_keep_below_its_limit():
    x = np.sort(np.random.default_rng(0).choice(300, 40, replace=False)).astype(float)
    result = sf.fit(SINE, x, np.sin(2.5 * x) + 0.1 * noise(0, 40))
    assert values(result)["w"] == pytest.approx(2.5, abs=0.002)


@pytest.mark.parametrize("spike", [0, 3])
def test_a_far_origin_leaves_the_frequency_alone(spike):
    x = np.arange(60.0)
    y = np.sin(0.4 * x + 1) + 0.1 * noise(0, 60) + spike * (x == 5)
    near, far = sf.fit(SINE, x, y), sf.fit(SINE, x + 1.7e9, y)
    assert values(far)["w"] == pytest.approx(values(near)["w"], abs=0.02 * errors(near)["w"])
    assert errors(far)["w"] == pytest.approx(errors(near)["w"], rel=0.02)


def test_a_folded_sign_alone_and_in_a_batch():
    def recovery(x, a, b, t1):
        return np.abs(a + b * np.exp(-x / t1))

    x, truths = np.geomspace(30, 4000, 10), [(640, -1200, t1) for t1 in range(300, 1500, 100)]
    ys = np.array([recovery(x, *one) + 8 * noise(k, 10) for k, one in enumerate(truths)])
    batch = sf.fit_many("abs(a + b*exp(-x/T1))", x, ys, method="ls")
    for truth, y, rss in zip(truths, ys, batch.rss, strict=True):
        assert rss <= 1.0001 * least_from(truth, recovery, x, y)
        assert sf.fit("abs(a + b*exp(-x/T1))", x, y, method="ls").rss == pytest.approx(rss)


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_time_scales_are_not_exchanged(seed):
    def fcs(x, n, t, tt, td, s, g):
        triplet = 1 + t / (1 - t) * np.exp(-x / tt)
        return triplet / n / (1 + x / td) / np.sqrt(1 + x / (s * s * td)) + g

    x, truth = np.geomspace(2e-7, 1, 160), [5, 0.18, 3e-6, 6e-5, 5, 1]
    sigma = 2e-4 + 0.01 * (x / 2e-7) ** -0.5
    y = fcs(x, *truth) + sigma * noise(seed, 160)
    formula = "1/N*(1+T/(1-T)*exp(-x/tT))/(1+x/tD)/sqrt(1+x/(S^2*tD))+G"
    result = sf.fit(formula, x, y, sigma=sigma, method="ls")
    assert result.chi2 <= 1.0001 * least_from(truth, fcs, x, y, sigma)


@pytest.mark.parametrize("unit", [1, 1e-3, 1e4])
def test_a_minimum_at_infinity_is_doubtful(unit):
    x = np.array([0, 4, 8, 15, 25, 38, 50, 60, 75.0])
    y = 30 * x**0.9 + 40 * noise(1, 9)
    result = sf.fit("a*(1-exp(-b*x))^z", x * unit, y)
    assert result.params["a"].ci[1] == np.inf
    power = curve_fit(lambda x, a, z: a * x**z, x, y, [30, 0.9])[0][1]
    named = message(result, "unidentifiable").split("*x^")[1].split(",")[0]
    assert float(named) == pytest.approx(power, abs=0.003)
    assert not sf.fit_many("a*(1-exp(-b*x))^z", x * unit, np.array([y, y])).ok.any()


@pytest.mark.parametrize("n", [49, 1500])
def test_a_jump_lies_between_two_points(n):
    x = np.linspace(0, 12, n)
    y = 2 + 3 * (x > 7.1) + 0.1 * noise(0, n)
    result = sf.fit("a + b*(x > p)", x, y, method="ls")
    assert result.status == "ok"
    assert result.params["p"].ci == pytest.approx((x[x < 7.1][-1], x[x > 7.1][0]))
    assert sf.fit_many("a + b*(x > p)", x, np.array([y, y]), method="ls").ok.all()


def test_a_jump_in_noise_is_doubtful():
    assert sf.fit("a + b*(x > p)", np.arange(50.0), noise(0, 50)).status == "doubtful"


def test_a_function_whose_parameters_are_far_from_one():
    def response(w, a, b):
        return 1e9 / (float(a) * w**4 + float(b) * w**2 + 1e9)

    def arrhenius(kelvin, a, energy):
        return float(a) * np.exp(-float(energy) / (1.38e-23 * kelvin))

    w, kelvin = np.geomspace(1e11, 5e13, 25), np.linspace(280, 400, 20)
    result = sf.fit(response, w, response(w, 2e-43, 9e-18) + 0.001 * noise(0, 25), method="ls")
    assert values(result) == pytest.approx({"a": 2e-43, "b": 9e-18}, rel=0.05, abs=0)
    rates = arrhenius(kelvin, 1e13, 1e-19) + 100 * noise(0, 20)
    energy = values(sf.fit(arrhenius, kelvin, rates, method="ls"))["energy"]
    assert energy == pytest.approx(1e-19, rel=0.01, abs=0)


def test_a_grid_of_predictors():
    def spot(grid, a, x0, y0, s):
        x, y = grid
        return (a * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * s * s))).ravel()

    grid = np.meshgrid(np.linspace(-3, 3, 15), np.linspace(-2, 2, 11))
    z = spot(grid, 3, 0.5, -0.3, 0.8) + 0.05 * noise(0, 165)
    best = curve_fit(spot, grid, z, [3, 0.5, -0.3, 0.8])[0]
    for response in (z, z.reshape(11, 15)):
        found = values(sf.fit(spot, tuple(grid), response, method="ls"))
        assert list(found.values()) == pytest.approx(best, rel=1e-5)
    with pytest.raises(sf.InputError, match="one shape"):
        sf.fit(spot, tuple(grid), z[1:])


@pytest.mark.parametrize("formula", ["a + b*log(t)", "a + b/t", "b*log(t/a)"])
def test_an_impossible_row_is_left_out(formula):
    t = np.arange(12.0)
    y = 1 + 2 * np.log(np.maximum(t, 0.5)) + 0.05 * noise(0, 12)
    result = sf.fit(formula, t, y, method="ls")
    assert "row 0" in message(result, "rows-skipped")
    assert values(result) == pytest.approx(values(sf.fit(formula, t[1:], y[1:], method="ls")))
    assert sf.fit_many(formula, t, np.array([y, y])).n.tolist() == [11, 11]


@pytest.mark.parametrize("formula", ["a*exp(-b/t)", "a*log(t - b)", "a/(1 + (b/t)^2)"])
def test_a_row_that_some_parameters_allow_stays(formula):
    t = np.arange(12.0)
    assert sf.fit(formula, t, t / (3 + t) + 0.01 * noise(0, 12)).n == 12


def test_exact_pieces_have_no_outliers():
    x = np.linspace(0, 10, 41)
    y = np.round(1 + 2 * x + 1.237 * np.maximum(x - 7.3, 0), 2)
    assert not len(sf.fit("a + b*x + c*max(x - p, 0)", x, y).outliers)


def test_a_smooth_misfit_is_not_trimmed():
    x = np.arange(30.0)
    y = np.round(12 + 16 * (1 - np.exp(-x / 16)) - 0.6 * x * np.exp(-x), 2)
    result = sf.fit("a/(1 + b*x^c)", x, y)
    assert not len(result.outliers)
    assert "lack-of-fit" in codes(result)


def test_a_second_population_is_named():
    dose = np.tile(np.geomspace(1, 3000, 8), 4)
    y = 100 / (1 + (np.repeat([12, 140], [24, 8]) / dose) ** 1.5) + 1.5 * noise(0, 32)
    other = message(sf.fit("4pl", dose, y), "lack-of-fit").split("ec50 = ")[1].split(",")[0]
    assert float(other) == pytest.approx(140, rel=0.1)


@pytest.mark.parametrize(("first", "size"), [(16, 1.5), (16, 3.0), (24, 1.5), (24, 3.0)])
def test_two_populations_are_never_ok(first, size):
    dose = np.tile(np.geomspace(1, 3000, 8), 4)
    y = 100 / (1 + (np.repeat([12, 140], [first, 32 - first]) / dose) ** 1.5)
    for seed in range(30):
        assert sf.fit("4pl", dose, y + size * noise(seed, 32)).status == "doubtful"


def test_noise_at_uneven_times_is_seldom_a_wave():
    statuses = []
    for rng in map(np.random.default_rng, range(100)):
        x = np.sort(rng.uniform(0, 100, 40))
        statuses.append(sf.fit("a*sin(w*x + p) + c", x, rng.normal(size=40)).status)
    assert statuses.count("ok") <= 2


@needs_shared
@pytest.mark.parametrize(
    "name", ["sine-bursts", "sine-nightly", "sine-sparse", "abs-recovery", "trimmed-smooth"]
)
def test_the_reference_cases(name):
    cases = json.loads((SHARED / "cases" / "formulas.json").read_text())
    case = next(case for case in cases if case["name"] == name)
    found = values(sf.fit(case["model"], data=case["columns"]))
    assert {key: found[key] for key in case["want"]} == pytest.approx(case["want"], case["rel"])
