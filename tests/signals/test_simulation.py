import dataclasses
import inspect
import pickle

import numpy as np
import pytest
from scipy import stats
from support import DECAY

import steadfit as sf
from steadfit.signals.simulation import SimulationOptions

TRUTH = {"A": 1, "k": 0.1, "b": 0}


def decay(**options):
    return sf.simulate(**{"model": DECAY, "set": TRUTH, "grid": (0, 89, 90)} | options)


def test_the_signature_has_every_option():
    parameters = inspect.signature(sf.simulate).parameters
    assert all(
        parameters[f.name].default == f.default for f in dataclasses.fields(SimulationOptions)
    )


@pytest.mark.parametrize(
    ("noise", "distribution"),
    [
        ("gauss:2", stats.norm(50, 2)),
        ("laplace:2", stats.laplace(50, 2**0.5)),
        ("relative:0.1", stats.norm(50, 5)),
    ],
)
def test_each_noise_has_its_distribution(noise, distribution):
    y = sf.simulate("b + 0.5*x", set={"b": 50}, grid=[0] * 5000, noise=noise).y
    assert stats.kstest(y, distribution.cdf).pvalue > 0.001


def test_poisson_noise_gives_counts():
    y = sf.simulate("b + x", set={"b": 3}, grid=[0] * 5000, noise="poisson").y
    assert (y == y.round()).all()
    assert [y.mean(), y.var()] == pytest.approx([3, 3], rel=0.07)


@pytest.mark.parametrize(("side", "signs"), [("up", {1}), ("down", {-1}), ("both", {-1, 1})])
def test_spikes(side, signs):
    data = decay(spikes=0.2, spike_side=side)
    heights = data.y - data.curve
    assert np.flatnonzero(heights).tolist() == data.spikes
    assert (len(data.spikes), set(np.sign(heights[data.spikes]))) == (18, signs)
    assert 0.19 < np.abs(heights[data.spikes]).min() < np.abs(heights).max() <= 1


def test_interferences_may_have_parameters_of_their_own():
    data = decay(add=["C*sin(t)", "0.001*x"], set=TRUTH | {"C": 0.3})
    assert data.y == pytest.approx(np.exp(-0.1 * data.x) + 0.3 * np.sin(data.x) + 0.001 * data.x)


def test_grids_and_predictors():
    assert decay(grid="1:100:3:log").x == pytest.approx([1, 10, 100])
    assert decay(grid="1,2,5").x.tolist() == decay(grid=[1, 2, 5]).x.tolist() == [1, 2, 5]
    assert sf.simulate("v = V*S/(K + S)", set={"V": 2, "K": 1}, grid=[1]).y.tolist() == [1]
    assert sf.simulate(
        "competitive", set={"Vmax": 3, "Km": 1, "Ki": 1}, grid=[[1], [1]]
    ).y.tolist() == [1]


def test_a_study_of_a_line_matches_theory():
    x = np.arange(10.0)
    study = sf.simulate(
        "line",
        set={"slope": 2, "intercept": 1},
        grid=x,
        noise=0.5,
        trials=600,
        method="ls",
        level=0.8,
    )
    slope = study.to_dict()["table"][0]
    assert slope["spread"] == pytest.approx(0.5 / np.sqrt(np.sum((x - x.mean()) ** 2)), rel=0.1)
    assert slope["bias"] == pytest.approx(0, abs=0.15 * slope["spread"])
    assert slope["coverage"] == pytest.approx(0.8, abs=0.05)


def test_a_study_is_the_same_on_any_threads_and_shows_what_spikes_do():
    one, four = (decay(noise=0.02, spikes=0.2, trials=20, ci="wald", threads=n) for n in (1, 4))
    assert one.to_dict() == four.to_dict() == pickle.loads(pickle.dumps(one)).to_dict()
    bias = {row["method"]: row["bias"] for row in one.to_dict()["table"] if row["parameter"] == "b"}
    assert bias["ls"] > 0.05 > 0.005 > abs(bias["auto"])


def test_rates_set_in_another_order_are_not_biased():
    truth = {"A1": 1, "k1": 0.05, "A2": 1, "k2": 1, "b": 0}
    study = decay(model="exp2", set=truth, noise=0.002, trials=5, method="ls")
    assert np.median(study.values["ls"]["k1"]) == pytest.approx(study.truth["k1"], rel=0.05)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"set": {"A": 1, "b": 0}}, "No value is set for k"),
        ({"model": "V*S/(K + S)", "set": {"V": 1}}, "No value is set for S and K"),
        ({"set": TRUTH | {"K": 1}}, "Did you mean 'k'"),
        ({"add": "C*t"}, "No value is set for C"),
        ({"grid": None}, "--grid"),
        ({"grid": "0:1"}, "LO:HI:N"),
        ({"grid": "0:1:5:log"}, "above zero"),
        ({"noise": "gauss"}, "standard deviation"),
        ({"noise": "pink:1"}, "The choices are"),
        ({"noise": "poisson", "set": TRUTH | {"b": -1}}, "mean count"),
        ({"spikes": 13}, "fraction"),
        ({"trials": 5}, "would be the same"),
        ({"model": "A*log(k*t) + b"}, "-inf at t = 0"),
    ],
)
def test_bad_input(options, expected):
    with pytest.raises(sf.InputError, match=expected):
        decay(**options)
