"""Readings that are only limits, against R, SciPy and the truth."""

import csv
import pickle

import numpy as np
import pytest
from scipy import optimize, stats
from support import SHARED, codes, message

import steadfit as sf
from steadfit.noise.censoring import likelihood_terms

DECAY = "A*exp(-k*x)"
X = np.linspace(0.1, 5, 24)
LIMIT = 5.0


def values(result):
    return [estimate.value for estimate in result.params.values()]


def errors(result):
    return [estimate.stderr for estimate in result.params.values()]


def readings(seed, rate=1.0, share=0.0, sd=3.0):
    curve = 100 * np.exp(-rate * X)
    noise = np.random.default_rng(seed).standard_normal(len(X))
    return curve + (share * curve if share else sd) * noise


def cells(y, limit=LIMIT):
    return [f"<{limit}" if value < limit else value for value in y]


def cost(y, mean, sd):
    """-2 log likelihood, as SciPy has it."""
    below = stats.norm.logcdf(LIMIT, mean, sd)
    return -2 * np.where(y < LIMIT, below, stats.norm.logpdf(y, mean, sd)).sum()


def least(function, start):
    found = optimize.minimize(function, start, method="Nelder-Mead", tol=1e-9)
    return found.x, found.fun


def tobit(y):
    return least(lambda p: cost(y, p[0] * np.exp(-p[1] * X), p[2]), [100, 1, 3])


def test_the_score_and_the_information_are_the_slopes_of_the_tail():
    distance, step = np.linspace(-30, 30, 41), 1e-3
    for side, tail in ((-1, stats.norm.logcdf), (1, stats.norm.logsf)):
        terms = likelihood_terms(distance, np.full(41, side))
        up, here, down = (tail(distance - move) for move in (step, 0, -step))
        assert terms.log_chance == pytest.approx(here)
        assert terms.score == pytest.approx((up - down) / (2 * step), abs=1e-6)
        assert terms.information == pytest.approx((2 * here - up - down) / step**2, abs=1e-5)


def test_a_line_matches_survreg():
    x = np.arange(1.0, 25)
    y = np.round(1 + 0.2 * x + np.random.default_rng(5).normal(0, 0.8, 24), 2)
    given = ["<2.2" if v < 2.2 else ">5" if v > 5 else v for v in y]
    result = sf.fit("a + b*x", x, given, method="ls")
    assert (result.limits, result.n, result.dof) == ({"below": 6, "above": 4}, 24, 12)
    # R's survreg(Surv(low, high, type = "interval2") ~ x, dist = "gaussian"), which divides by n.
    freedom = np.sqrt(14 / 12)
    assert values(result) == pytest.approx([0.8883331459, 0.19812241065], 1e-6)
    assert errors(result) == pytest.approx(freedom * np.array([0.478803964, 0.03328797]), 2e-3)
    assert result.scale == pytest.approx(freedom * 0.79913543, 1e-6)


def test_a_decay_and_its_profile_match_scipy():
    y = readings(1)
    (*best, _), _ = tobit(y)
    assert values(sf.fit(DECAY, X, cells(y), method="ls")) == pytest.approx(best, 1e-6)
    known = sf.fit(DECAY, X, cells(y), method="ls", sigma=3)
    best, lowest = least(lambda p: cost(y, p[0] * np.exp(-p[1] * X), 3), [100, 1])
    assert values(known) == pytest.approx(best, 1e-6)
    for end in known.params["k"].ci:
        held = least(lambda p, k=end: cost(y, p[0] * np.exp(-k * X), 3), [100])[1]
        assert held - lowest == pytest.approx(3.8415, 1e-3)


def test_a_global_fit_matches_scipy():
    ys = [readings(2), 0.5 * readings(3, sd=6)]
    batch = sf.fit_many(DECAY, X, [cells(y) for y in ys], share="k", method="ls")

    def whole(p):
        return sum(cost(y, size * np.exp(-p[2] * X), p[3]) for y, size in zip(ys, p, strict=False))

    best = least(whole, [100, 50, 1, 3])[0]
    assert [*(own.params["A"].value for own in batch), batch[0].params["k"].value] == pytest.approx(
        best[:3], 1e-5
    )


def test_the_rate_is_unbiased_and_covered_and_the_checks_stay_quiet():
    results = [sf.fit(f"{DECAY} + b", X, cells(readings(seed), 3.0)) for seed in range(15)]
    rates = [result.params["k"] for result in results]
    assert np.mean([rate.value for rate in rates]) == pytest.approx(1, abs=0.05)
    assert sum(rate.ci[0] < 1 < rate.ci[1] for rate in rates) >= 13
    assert sum(result.status == "ok" and not result.outliers for result in results) >= 14


def test_the_law_is_learned_and_its_flags_give_the_same_values():
    given = cells(readings(4, share=0.1), 3.0)
    result = sf.fit(DECAY, X, given)
    assert (result.noise.law, result.noise.learned) == ("relative", ["law"])
    assert result.noise.share == pytest.approx(0.1, abs=0.04)
    again = sf.fit(DECAY, X, given, method="ls", weights="relative")
    assert values(result) == pytest.approx(values(again), 1e-6)


@pytest.mark.parametrize("weights", ["mixed", "power", "poisson", "exp(2*x)"])
def test_named_weights(weights):
    result = sf.fit(DECAY, X, cells(readings(4, share=0.1), 3.0), weights=weights)
    assert (result.status, result.limits["below"]) == ("ok", 8)
    assert result.params["k"].value == pytest.approx(1, abs=0.06)


def test_spikes_and_refuted_limits_are_outliers():
    given = cells(readings(1))
    given[2], given[6], given[21] = "<5", 80.0, 40.0
    result = sf.fit(DECAY, X, given)
    assert result.outliers == [2, 6, 21]
    without = sf.fit(DECAY, X, given, method="ls", exclude=[2, 6, 21])
    assert values(result) == pytest.approx(values(without), 1e-6)


def test_spikes_cannot_make_a_runaway_curve_the_likeliest():
    y = [90.2, 74.2, 61.8, 53.2, 48.4, 96, 33.3, 28.6, 26.8, 19.1, 17.1, -42.1, 17.6, 8.9, 3.2]
    y += [4.3, 3.8, 6.3, 6, 0.4, -1, 3.6, 0.5, 0.3, 0.9, -8.1, 0.3, 6.2, 7, -1.1]
    result = sf.fit(DECAY, np.linspace(0.1, 5, 30), cells(y, 3.631))
    assert values(result) == pytest.approx([100, 1], 0.1)


def test_a_wrong_model_is_still_found():
    assert "lack-of-fit" in codes(sf.fit("line", X, cells(readings(1, sd=1))))


def test_exact_readings_give_exact_values():
    result = sf.fit(DECAY, X, cells(100 * np.exp(-X)))
    assert (values(result), result.status) == (pytest.approx([100, 1], 1e-9), "ok")


def test_functions_schemes_and_differential_equations_agree_with_the_formula():
    given = cells(readings(1))
    rate = sf.fit(DECAY, X, given, method="ls").params["k"]
    data, start = {"t": X, "A": given}, {"A": "A0"}
    for result in (
        sf.fit(lambda x, A, k: A * np.exp(-float(k) * x), X, given, method="ls"),
        sf.fit("A -> B: k", data=data, initial=start, method="ls"),
        sf.fit("dA/dt = -k*A", data=data, initial=start, method="ls"),
    ):
        own = result.params["k"]
        assert (own.value, own.stderr) == pytest.approx((rate.value, rate.stderr), 1e-3)


def test_compare_weighs_the_likelihoods_with_limits():
    y = readings(1)
    entry = sf.compare([DECAY, f"{DECAY} + b"], X, cells(y), method="ls").to_dict()
    fuller = least(lambda p: cost(y, p[0] * np.exp(-p[1] * X) + p[3], p[2]), [100, 1, 3, 0.1])[1]
    simple, full = (model["bic"] for model in entry["models"])
    assert simple - full == pytest.approx(tobit(y)[1] - fuller - np.log(sum(y >= LIMIT)), abs=1e-4)
    assert sf.compare([DECAY, "line"], X, cells(y)).best == DECAY


def test_a_difference_is_tested_with_the_limits():
    ys = [readings(1), readings(2, rate=1.1)]
    batch = sf.fit_many(DECAY, X, [cells(y) for y in ys], share="A", method="ls")

    def whole(p, gap):
        pairs = zip(ys, (p[1], p[1] + gap), strict=True)
        return sum(cost(y, p[0] * np.exp(-rate * X), p[2]) for y, rate in pairs)

    free = least(lambda p: whole(p, p[3]), [100, 1, 3, 0.1])[1]
    ratio, m = least(lambda p: whole(p, 0), [100, 1, 3])[1] - free, np.sum(np.array(ys) >= LIMIT)
    assert batch.test("k")[0].to_dict()["statistic"] == pytest.approx(
        (m - 3) * np.expm1(ratio / m), 0.1
    )


def test_a_curve_of_limits_fails_alone():
    given = [cells(readings(1)), ["<5"] * 24, [9.0, 7.0, *["<5"] * 22], readings(2).tolist()]
    batch = sf.fit_many(DECAY, X, given)
    assert [own.status for own in batch] == ["ok", "failed", "failed", "ok"]
    assert "All 24 readings are only limits" in message(batch[1], "failed")
    assert "22 are only limits" in message(batch[2], "failed")
    assert values(batch[0]) == values(sf.fit(DECAY, X, given[0]))
    shared = sf.fit_many(DECAY, X, given, share="k")
    assert [own.status == "failed" for own in shared] == [False, True, False, False]


def test_among_many_curves_limits_count_as_they_do_alone():
    columns = {f"c{c}": readings(c) for c in range(520)} | {"c3": cells(readings(3))}
    batch = sf.fit_many(DECAY, data={"x": X} | columns, method="ls")
    assert values(batch[3]) == values(sf.fit(DECAY, X, columns["c3"], method="ls"))


@pytest.mark.parametrize(
    "option",
    [{"method": "lad"}, {"ci": "bootstrap"}, {"tails": "heavy"}, {"sigma_x": 0.1}, {"out_of": 200}],
)
def test_what_cannot_take_limits_says_so(option):
    with pytest.raises(sf.InputError, match=r"cannot take readings that are only limits.*row"):
        sf.fit(DECAY, X, cells(readings(1)), **option)


def test_limits_are_reported_and_saved(tmp_path, run):
    given = cells(readings(1))
    (path := tmp_path / "a.csv").write_text("\n".join(["x,y", *map("{},{}".format, X, given)]))
    count, points, page = given.count("<5.0"), tmp_path / "points.csv", tmp_path / "a.html"
    shown = run("fit", path, DECAY, "--residuals", points, "--report", page).stdout
    assert f"24 points ({count} are below a limit)" in shown
    rows = list(csv.DictReader(points.read_text("utf-8-sig").splitlines()))
    assert [row["limit"] == "below" for row in rows] == [cell == "<5.0" for cell in given]
    assert f"{count} readings beyond a limit" in " ".join(page.read_text("utf-8").split())
    result = sf.fit(DECAY, data=path)
    assert "below a limit" in result.figure().axes[0].get_legend_handles_labels()[1]
    result.save(tmp_path / "a.json")
    for copy in (sf.load(tmp_path / "a.json"), pickle.loads(pickle.dumps(result))):
        assert copy.limits == result.limits
        assert np.array(copy.band(X)) == pytest.approx(np.array(result.band(X)))


def test_indometacin_with_shared_rates():
    if not (path := SHARED / "assays/indometh_below_limit.csv").exists():
        pytest.skip("the reference data are absent")
    model = "conc = A*exp(-k*time) + B*exp(-m*time)"
    batch = sf.fit_many(model, data=path, by="Subject", share=["k", "m"])
    # The subjects differ in more than their amplitudes, which only all of them together show.
    assert list(batch.warnings) == ["global-misfit"]
    assert sum(own.limits["below"] for own in batch) == path.read_text().count("<")
