import numpy as np
import pytest
import simulated as sim
from scipy import stats
from support import DECAY, noisy_decay

import steadfit as sf

T, Y = noisy_decay()


@pytest.mark.parametrize("spikes", [0, 8])
@pytest.mark.parametrize("count", [1, 2, 3])
def test_finds_the_number_of_exponentials(count, spikes):
    trials = sim.trials(sim.exponentials, 20, count, spikes)
    assert (
        np.mean([sf.compare(["exp1", "exp2", "exp3"], t.x, t.y).best == t.model for t in trials])
        >= 0.95
    )


def test_criteria_and_f_test_match_their_formulas():
    entry = sf.compare(["line", "quadratic", "A*exp(-k*x)"], T, Y, method="ls").to_dict()
    line, parabola = (np.polyfit(T, Y, degree, full=True)[1][0] for degree in (1, 2))
    assert entry["models"][0]["bic"] == pytest.approx(60 * np.log(line / 60) + 3 * np.log(60))
    assert entry["models"][0]["aicc"] == pytest.approx(60 * np.log(line / 60) + 6 + 24 / 56)
    assert sum(model["weight"] for model in entry["models"]) == pytest.approx(1)
    (test,) = entry["tests"]  # the exponential is not a parabola
    statistic = (line - parabola) / (parabola / 57)
    assert (test["simpler"], test["fuller"], test["df"]) == ("line", "quadratic", [1, 57])
    assert (test["statistic"], test["p"]) == pytest.approx(
        (statistic, stats.f.sf(statistic, 1, 57))
    )


def test_a_model_that_is_nested_only_in_a_limit_and_has_fewer_predictors():
    random = np.random.default_rng(0)
    inhibitor, s = (
        random.permutation(np.repeat([0.0, 1, 3], 8)),
        np.tile(np.geomspace(0.2, 20, 8), 3),
    )
    v = random.normal(s / (1 + inhibitor + s), 0.01)
    v[5] += 0.5
    models = ["v = V*s/(K + s)", "v = V*s/(K*(1 + i/Ki) + s)", "v = V*s/(K + s*(1 + i/Ki))"]
    entry = sf.compare(models, data={"s": s, "i": inhibitor, "v": v}).to_dict()
    assert (entry["best"], entry["outliers"]) == (models[1], [5])
    assert [(t["simpler"], t["fuller"]) for t in entry["tests"]] == [
        (models[0], m) for m in models[1:]
    ]


def test_options_apply_to_the_models_that_have_the_name():
    fits = sf.compare([DECAY, "line"], T, Y, fix={"b": 0.05}, derive={"tau": "1/k"}).fits
    assert fits[DECAY].params["b"].fixed
    assert (list(fits[DECAY].derived), list(fits["line"].derived)) == (["tau"], [])


@pytest.mark.parametrize(
    ("models", "options", "expected"),
    [
        ([DECAY, "log(y) = a - k*t"], {}, "different left sides"),
        ([DECAY], {}, "two or more"),
        ([DECAY, DECAY], {}, "twice"),
        ([DECAY, "line"], {"fix": {"c": 0}}, "no model has"),
    ],
)
def test_refusals(models, options, expected):
    with pytest.raises(sf.InputError, match=expected):
        sf.compare(models, T, Y, **options)


@pytest.mark.parametrize("n", [5, 8, 20, 40])
def test_a_parameter_wins_only_if_it_passes_the_f_test(n):
    x = np.linspace(0, 1, n)
    basis = np.linalg.qr(np.vander(x, 4, increasing=True))[0]
    for share, best in ((0.98, "line"), (1.02, "quadratic")):
        bend = np.sqrt(share * stats.f.isf(0.05, 1, n - 3) / (n - 3))
        y = 1 + x + 0.01 * (bend * basis[:, 2] + basis[:, 3])
        found = sf.compare(["line", "quadratic"], x, y, method="ls")
        assert found.best == best and 0.5 < found.weights[best] < 0.55


def test_six_points_can_still_show_a_fifth_parameter():
    x = np.array([0, 0.4, 1, 2.5, 5, 10])
    y = np.exp(-2 * x) + np.exp(-0.3 * x) + np.random.default_rng(0).normal(0, 1e-4, 6)
    assert sf.compare(["exp1", "exp2"], x, y).best == "exp2"


def test_all_models_are_judged_under_the_noise_of_the_right_one():
    x = np.linspace(0, 12, 80)
    curve = 900 * np.exp(-1.5 * x) + 3 * np.exp(-0.15 * x)
    y = curve * np.random.default_rng(0).normal(1, 0.05, 80)
    models = ["A*exp(-k*x)", "A*exp(-k*x) + B*exp(-q*x)"]
    # The slow term is lost in the noise of the first points, unless they are weighed by it.
    assert sf.compare(models, x, y).weights[models[1]] > 0.999


def test_a_wrong_model_cannot_pass_off_its_misfit_as_noise():
    x, random = np.linspace(0, 1, 60), np.random.default_rng(0)
    for _ in range(10):
        y = 1 + x + 0.25 * x**2 + random.normal(0, 0.02, 60)
        entry = sf.compare(["line", "quadratic"], x, y).to_dict()
        assert entry["best"] == "quadratic" and entry["models"][0]["weight"] < 0.01


def test_correlated_noise_is_judged_by_its_whitened_squares():
    x, random = np.arange(40.0), np.random.default_rng(0)
    root = np.linalg.cholesky(0.8 ** np.abs(x[:, None] - x))
    y = x + root @ random.normal(size=40)
    found = sf.compare(["line", "quadratic"], x, y, method="ls", correlation="serial:0.8")
    for degree, model in enumerate(found.to_dict()["models"], 1):
        white = np.linalg.solve(root, np.c_[np.vander(x, degree + 1), y])
        assert model["squares"] == pytest.approx(np.linalg.lstsq(white[:, :-1], white[:, -1])[1][0])


def test_heavy_tails_are_judged_by_students_likelihood():
    x = np.linspace(0, 1, 50)
    y = x + 0.05 * np.random.default_rng(0).standard_t(3, 50)
    found = sf.compare(["line", "quadratic"], x, y, method="ls", tails="heavy")
    costs = [
        stats.t.nnlf(stats.t.fit(fit.residuals, f0=4, floc=0), fit.residuals)
        for fit in found.fits.values()
    ]
    line, parabola = (model["bic"] for model in found.to_dict()["models"])
    assert line - parabola + np.log(50) == pytest.approx(2 * (costs[0] - costs[1]), abs=1e-3)


def test_counts_that_scatter_too_much_are_no_reason_for_more_parameters():
    x, random = np.linspace(0, 1, 30), np.random.default_rng(0)
    counts = 9 * random.poisson(30 + 40 * x, (30, 30))
    best = [sf.compare(["line", "quadratic"], x, y, weights="poisson").best for y in counts]
    assert best.count("line") >= 26


def test_a_faint_term_in_counts_is_sought_under_their_own_noise():
    x = np.linspace(0, 12, 60)
    mean = 2000 * np.exp(-2 * x) + 30 * np.exp(-0.3 * x) + 0.3
    for y in np.random.default_rng(0).poisson(mean, (12, 60)):
        assert sf.compare(["exp1", "exp2"], x, y).best == "exp2"
