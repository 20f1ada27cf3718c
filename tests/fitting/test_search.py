import families
import numpy as np
import pytest
import unseen_families
from search import Problem
from support import DECAY, codes, message, noisy_decay, values

import steadfit as sf
from steadfit.formula.graph import evaluate
from steadfit.formula.parser import parse

X = np.linspace(0, 20, 120)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(120)
TWO_PEAKS = 3 * np.exp(-((X - 5) ** 2)) + 2 * np.exp(-((X - 14) ** 2)) + NOISE
ONE_PEAK = "h*exp(-((x - c)/w)^2)"


@pytest.mark.parametrize("module", [families, unseen_families], ids=lambda module: module.__name__)
def test_laboratory_families_in_random_units(module):
    problems = [Problem(family, seed) for family in module.FAMILIES for seed in (100, 101)]
    assert np.mean([p.is_reached_by(p.by_steadfit("ls")) for p in problems]) >= 0.97


def test_laboratory_families_with_spikes():
    problems = [Problem(family, 100, 0.1) for family in unseen_families.FAMILIES]
    assert np.mean([p.is_reached_by(p.by_steadfit("auto"), 0.5) for p in problems]) >= 0.95


def test_thousands_of_cycles_in_a_long_record():
    t = np.arange(50_000.0)
    y = np.random.default_rng(0).normal(np.sin(0.7 * t + 1), 0.5)
    found = values(sf.fit("A*sin(w*t + phi)", t, y, method="ls"))
    assert found == pytest.approx({"A": 1, "w": 0.7, "phi": 1}, rel=0.02)


def test_a_narrow_peak_in_a_long_record():
    x = np.arange(200_000.0)
    y = np.random.default_rng(0).normal(np.exp(-(((x - 123_456) / 8) ** 2)), 0.02)
    assert values(sf.fit(ONE_PEAK, x, y)) == pytest.approx({"h": 1, "c": 123_456, "w": 8}, rel=0.05)


@pytest.mark.parametrize("start", [{"c": 14}, {"h": 1, "c": 13.5, "w": 1}])
def test_a_start_chooses_its_minimum_and_a_better_one_is_named(start):
    result = sf.fit(ONE_PEAK, X, TWO_PEAKS, start=start, method="ls")
    assert result.params["c"].value == pytest.approx(14, abs=0.05)
    assert "fits better" in message(result, "rival-minimum")


def test_a_start_that_leads_nowhere_gives_way_to_the_search():
    t, y = noisy_decay()
    result = sf.fit(DECAY, t, y, start={"A": 1, "k": 1e6, "b": 0})
    assert values(result) == pytest.approx(values(sf.fit(DECAY, t, y)))
    assert codes(result) == ["start-replaced"]


def test_a_model_with_no_value_fails_and_returns_no_start():
    result = sf.fit("a*log(-1 - (k*x)^2)", X, TWO_PEAKS, start={"a": 1, "k": 2})
    assert result.status == "failed"
    assert np.isnan(list(values(result).values())).all()
    nothing = {"value": None, "stderr": None, "ci": [None, None], "reported": ""}
    assert result.to_dict()["params"]["k"] == nothing


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("A1*exp(-k1*x) + A2*exp(-k2*x)", {"A1": 1, "k1": 2, "A2": 3, "k2": 0.2}),
        ("B*exp(-x/t_long) + A*exp(-x/t_short)", {"B": 1, "t_long": 6, "A": 2, "t_short": 0.5}),
        ("A*ka/(ka - ke)*(exp(-ke*x) - exp(-ka*x))", {"A": 2, "ka": 1.5, "ke": 0.2}),
        (
            "a*exp(-((x - c1)/w1)^2) + b*exp(-((x - c2)/w2)^2)",
            {"a": 1, "c1": 5, "w1": 2, "b": 3, "c2": 12, "w2": 1},
        ),
        (
            "a/(1 + ((x - c1)/w)^2) + b/(1 + ((x - c2)/w)^2)",
            {"a": 1, "c1": 5, "w": 1, "b": 3, "c2": 12},
        ),
        ("A*g/((x - c)^2 + g^2)", {"A": 2, "g": 1, "c": 9}),
        ("A*sin(w*x + phi)", {"A": 2, "w": 1.7, "phi": -2.5}),
        ("bottom + (top - bottom)/(1 + (x/c)^n)", {"bottom": 1, "top": 3, "c": 6, "n": -3}),
    ],
)
def test_equivalent_forms_come_out_in_the_conventional_one(model, truth):

    y = evaluate(parse(model).right, truth | {"x": X}) + NOISE
    for seed in range(8):
        result = sf.fit(model, X, y, seed=seed)
        assert values(result) == pytest.approx(truth, rel=0.05)
        assert result.status == "ok"
