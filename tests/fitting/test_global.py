"""Shared parameters, against one large fit by SciPy and against a known truth."""

import pickle

import numpy as np
import pytest
from batches import T, shared_rates
from scipy.optimize import brentq, least_squares
from scipy.stats import t as student
from support import codes, needs_shared, reference_cases

import steadfit as sf

DOSES = np.geomspace(0.01, 100, 8)


def responses(seed, count=5, noise=0.02):
    rng = np.random.default_rng(seed)
    ec50 = np.geomspace(0.2, 60, count)[:, None]
    return 0.1 + 0.9 / (1 + (ec50 / DOSES) ** 1.3) + noise * rng.standard_normal((count, 8))


def by_scipy(ys, hill=None):
    def residuals(p):
        return (
            p[0] + (p[1] - p[0]) / (1 + (np.exp(p[3:, None]) / DOSES) ** (hill or p[2])) - ys
        ).ravel()

    start = [0.1, 1, 1.3, *np.log(np.geomspace(0.2, 60, len(ys)))]
    return least_squares(residuals, start, xtol=1e-14, ftol=1e-14)


def test_values_errors_and_profile_are_those_of_one_large_fit():
    ys = responses(0)
    batch = sf.fit_many("4pl", DOSES, ys, share=["bottom", "top", "hill"], method="ls")
    known, dof = by_scipy(ys), 40 - 8
    variance = 2 * known.cost / dof
    stderr = np.sqrt(variance * np.diag(np.linalg.inv(known.jac.T @ known.jac)))
    shared = [batch.shared[name] for name in ("bottom", "top", "hill")]
    assert [e.value for e in shared] == pytest.approx(known.x[:3], rel=1e-6)
    assert [e.stderr for e in shared] == pytest.approx(stderr[:3], rel=1e-4)
    assert batch.values["ec50"] == pytest.approx(np.exp(known.x[3:]), rel=1e-6)
    assert batch.stderr["ec50"] / batch.values["ec50"] == pytest.approx(stderr[3:], rel=1e-4)
    limit = 2 * known.cost + student.ppf(0.975, dof) ** 2 * variance
    ends = [brentq(lambda h: 2 * by_scipy(ys, h).cost - limit, known.x[2], far) for far in (0.5, 3)]
    assert shared[2].ci == pytest.approx(ends, rel=1e-4)
    low, high = batch[4].params["ec50"].ci
    assert high - batch.values["ec50"][4] > batch.values["ec50"][4] - low > 0
    assert pickle.loads(pickle.dumps(batch)).to_dict() == batch.to_dict()


@needs_shared
@pytest.mark.parametrize(
    "case",
    [
        c
        for c in reference_cases("real", "extras.json")
        if c.id in ("global_stopped_flow", "absent")
    ],
)
def test_stopped_flow(case, run_json):
    found = run_json(
        "fit",
        case["path"],
        case["formula"],
        "--share=k1",
        "--share=k2",
        "--share=k3",
        "--method=ls",
    )
    assert {k: e["value"] for k, e in found["shared"].items()} == pytest.approx(
        case["shared"], rel=1e-5
    )
    assert {k: e["stderr"] for k, e in found["shared"].items()} == pytest.approx(
        case["shared_std_errors"], rel=1e-3
    )
    for fit in found["fits"]:
        known = case["per_curve"][fit["curve"]] | case["shared"]
        assert {k: e["value"] for k, e in fit["params"].items()} == pytest.approx(known, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "mm", "lad", "tukey"])
def test_every_robust_estimator_ignores_spikes(method):
    spiked = shared_rates(6, 0.1)
    batch = sf.fit_many("exp2", T, spiked, share=["k1", "k2"], method=method)
    for name, truth in (("k1", 0.4), ("k2", 0.04)):
        estimate = batch.shared[name]
        assert abs(estimate.value - truth) < 3.5 * estimate.stderr < 0.2 * truth
        assert estimate.ci[0] < estimate.value < estimate.ci[1]
    assert batch[0].to_dict()["method"] == method.replace("auto", "mm")


def test_the_median_method():
    misses = []
    for seed in range(25):
        ys = np.outer([1, 2, 3, 4], DOSES / (2 + DOSES)) * (
            1 + 0.03 * np.random.default_rng(seed).standard_normal((4, 8))
        )
        ys[1, 4] *= 2
        estimate = sf.fit_many("michaelis-menten", DOSES, ys, share="Km", method="median").shared[
            "Km"
        ]
        misses.append(abs(estimate.value - 2) / estimate.stderr)
    assert np.mean(np.array(misses) < 2) > 0.9
    assert estimate.stderr < 0.5
    assert not sf.fit_many("exp2", T, shared_rates(3), share=["k1", "k2"], method="median").ok.any()


@pytest.mark.parametrize("spike", [0, 0.4])
def test_intervals_cover_on_curves_too_short_to_judge_alone(spike):
    covered, flagged = [], []
    for seed in range(60):
        ys = responses(seed)
        ys[[0, 3], [6, 2]] += spike
        batch = sf.fit_many("4pl", DOSES, ys, share=["bottom", "top", "hill"], ci="wald")
        covered.append(batch.shared["hill"].ci[0] < 1.3 < batch.shared["hill"].ci[1])
        flagged.append(batch.n_outliers.sum() == 2 * bool(spike))
    assert min(np.mean(covered), np.mean(flagged)) >= 0.88


def test_a_noisier_curve_is_found_and_weighed():
    rng, noise = np.random.default_rng(0), np.array([0.005, 0.005, 0.1])
    ys = np.exp(-0.1 * T) + noise[:, None] * rng.standard_normal((3, 90))
    default, pooled = (sf.fit_many("exp1", T, ys, share="k1", noise=n) for n in (None, "pooled"))
    each = sf.fit_many("exp1", T, ys, share="k1", noise="per-curve", method="ls")
    assert default.values["k1"] == pytest.approx(each.values["k1"], rel=1e-7)
    assert default.scale == pytest.approx(noise, rel=0.2)
    assert (codes(default[0]), codes(pooled[0])) == ([], ["unequal-noise"])
    quiet = sf.fit_many("exp1", T, ys[:2], share="k1", method="ls").shared["k1"]
    assert default.shared["k1"].stderr == pytest.approx(quiet.stderr, rel=0.1)
    assert pooled.shared["k1"].stderr > 2 * quiet.stderr
    assert pooled.n_outliers.sum() == default.n_outliers.sum() == 0


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "poisson"},
        {"weights": "relative"},
        {"weights": "power"},
        {"ci": "bootstrap", "method": "ls"},
    ],
)
def test_weights_and_the_bootstrap(options):
    counts = np.random.default_rng(0).poisson(np.outer([300, 1000, 3000], np.exp(-0.1 * T)) + 20)
    low, high = sf.fit_many("exp1", T, counts, share="k1", level=0.999, **options).shared["k1"].ci
    assert 0.09 < low < 0.1 < high < 0.11


def test_an_empty_curve_and_a_flat_one_do_no_harm():
    ys = shared_rates(4)
    ys[1], ys[2] = np.nan, 0.02 * np.random.default_rng(0).standard_normal(90)
    batch = sf.fit_many("exp2", T, ys, share=["k1", "k2"])
    assert batch.status.tolist() == ["ok", "failed", "ok", "ok"]
    assert batch.shared["k2"].value == pytest.approx(0.04, rel=0.05)


def standard_misses(x, sizes, **options):
    misses = []
    for seed in range(60):
        noise = 0.02 * np.random.default_rng(seed).standard_normal((len(sizes), len(x)))
        ys = sizes[:, None] * (np.exp(-0.5 * x) + noise)
        rate = sf.fit_many("exp1", x, ys, share="k1", ci="wald", **options).shared["k1"]
        misses.append((rate.value - 0.5) / rate.stderr)
    return np.sqrt(np.mean(np.square(misses)))


@pytest.mark.parametrize("n", [4, 8])
def test_short_curves_cannot_be_lucky_in_their_own_noise(n):
    x = np.linspace(0, 10, n)
    assert 0.7 < standard_misses(x, np.ones(8), noise="per-curve", method="ls") < 1.25


def test_errors_hold_where_each_curve_has_its_own_noise():
    x, sizes = np.linspace(0, 10, 30), np.geomspace(0.1, 10, 8)
    assert 0.75 < standard_misses(x, sizes) < 1.3
    noise = 0.02 * np.random.default_rng(0).standard_normal((8, 30))
    batch = sf.fit_many("exp1", x, sizes[:, None] * (np.exp(-0.5 * x) + noise), share="k1")
    assert np.ptp(batch.stderr["k1"]) < 1e-12
    for estimate in batch[7].params.values():
        assert np.ptp(estimate.ci) == pytest.approx(2 * 1.97 * estimate.stderr, rel=0.03)
    assert batch.stderr["A1"][7] > 0.1


@pytest.mark.parametrize("method", ["tukey", "median"])
def test_a_constant_curve_has_no_say(method):
    x = np.linspace(0, 10, 40)
    ys = np.exp(-0.5 * x) + 0.01 * np.random.default_rng(0).standard_normal((4, 40))
    ys[0], ys[1], ys[2, 2:] = np.nan, 1.0, np.nan
    found = sf.fit_many("exp1", x, ys, share="k1", method=method).to_dict()
    assert found["shared"]["k1"]["value"] == pytest.approx(0.5, rel=0.1)


def shared_decays(seed, noise, count=6):
    random, t = np.random.default_rng(seed), np.linspace(0, 40, 40)
    curves = random.uniform(0.5, 1.5, (count, 1)) * np.exp(-0.1 * t) + 0.05
    errors = random.standard_normal(curves.shape)
    return t, curves * (1 + 0.06 * errors) if noise == "proportional" else curves + 0.02 * errors


def test_the_scale_the_squares_and_the_degrees_of_freedom_agree():
    t, curves = shared_decays(0, "even")
    curves[0] += np.random.default_rng(1).normal(0, 0.02, len(t))
    batch = sf.fit_many("A*exp(-k*t) + b", t, curves, share="k", method="ls")
    for result in batch:
        assert result.scale**2 * result.dof == pytest.approx(result.rss)
    pooled = batch.to_dict()["digest"]["pooled"]
    assert pooled["dof"] == curves.size - 2 * len(curves) - 1
    assert pooled["squares"] == pytest.approx(batch.rss.sum())
    assert pooled["scale"] ** 2 * pooled["dof"] == pytest.approx(pooled["squares"])
    assert f"on {pooled['dof']} degrees of freedom" in " ".join(str(batch).split())


def test_noise_that_grows_with_the_signal_costs_no_points_and_no_coverage():
    batches = [
        sf.fit_many("A*exp(-k*t) + b", *shared_decays(seed, "proportional"), share="k")
        for seed in range(40)
    ]
    assert sum(batch.n_outliers.any() for batch in batches) <= 1
    scores = [(b.shared["k"].value - 0.1) / b.shared["k"].stderr for b in batches]
    assert 0.7 < np.std(scores) < 1.25


def test_one_curve_that_shares_all_has_the_intervals_of_a_single_fit():
    t, (y,) = shared_decays(3, "even", count=1)
    options = {"method": "ls", "derive": {"area": "A/k"}}
    single = sf.fit("A*exp(-k*t) + b", t[:12], y[:12], **options)
    batch = sf.fit_many("A*exp(-k*t) + b", t[:12], y[None, :12], share=["A", "k", "b"], **options)
    for name, estimate in (single.params | single.derived).items():
        assert batch.shared[name].ci == pytest.approx(estimate.ci, rel=1e-3), name


def test_a_profile_may_run_to_where_the_slopes_overflow():
    t, random = np.linspace(0, 40, 25), np.random.default_rng(0)
    curves = random.poisson(random.uniform(100, 300, (6, 1)) * np.exp(-0.1 * t) + 10) * 1.0
    curves[1, 5], curves[2, 3:], curves[3], curves[4] = curves[1, 5] + 200, np.nan, np.nan, 7
    batch = sf.fit_many("A*exp(-k*x) + b", t, curves, share=["A", "k", "b"])
    for estimate in batch.shared.values():
        assert estimate.ci[0] < estimate.value < estimate.ci[1]
