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
