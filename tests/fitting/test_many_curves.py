"""A global fit so large that only some of its curves show the kind of the noise."""

import numpy as np
import pytest

import steadfit as sf
from steadfit.fitting.coupled import witnesses

COUNT, POINTS = 170, 100


def simulated(noise, spikes):
    random, t = np.random.default_rng(3), np.linspace(0, 10, POINTS)
    truth = np.exp(random.uniform(0, 2.5, (COUNT, 1))) * np.exp(-0.5 * t) + 0.3
    errors, sd = random.standard_normal(truth.shape), np.full(truth.shape, 0.05)
    if noise == "relative":
        sd = 0.03 * truth
    if noise == "per-curve":
        sd *= np.exp(random.normal(0, 0.6, (COUNT, 1)))
    for i in range(1, POINTS if noise == "serial" else 0):
        errors[:, i] = 0.7 * errors[:, i - 1] + 0.714 * errors[:, i]
    is_spike = np.zeros(truth.size, bool)
    is_spike[random.choice(truth.size, spikes, replace=False)] = True
    is_spike = is_spike.reshape(truth.shape)
    y = truth + sd * (errors + is_spike * random.uniform(12, 30, truth.shape))
    return {"t": t} | {f"c{c}": row for c, row in enumerate(y)}, is_spike


def fitted(data):
    return sf.fit_many("A*exp(-k*t) + b", data=data, share="k", ci="wald")


@pytest.mark.parametrize(
    ("noise", "spikes"), [("even", 0), ("relative", 3), ("serial", 3), ("per-curve", 400)]
)
def test_the_noise_and_the_spikes_of_all_curves_are_found(noise, spikes):
    data, is_spike = simulated(noise, spikes)
    batch = fitted(data)
    found = batch[0].noise
    assert noise in (found.law, found.correlation, *found.flags)
    assert abs(batch.shared["k"].value - 0.5) < 3 * batch.shared["k"].stderr
    left_out = np.array([np.isin(np.arange(POINTS), one.outliers) for one in batch])
    assert left_out[is_spike].all()
    assert left_out[~is_spike].sum() <= 2


def test_the_answer_is_that_of_weighing_all_curves(monkeypatch):
    data, _ = simulated("relative", 300)
    some = fitted(data)
    monkeypatch.setattr(witnesses, "_WORTH_IT", COUNT)
    every = fitted(data)
    assert some[0].noise.law == every[0].noise.law == "relative"
    gap = some.shared["k"].value - every.shared["k"].value
    assert abs(gap) < 0.1 * every.shared["k"].stderr


def test_a_small_curve_that_is_too_noisy_for_the_law_gets_its_own_size():
    data, _ = simulated("relative", 0)
    name = sorted(list(data)[1:], key=lambda name: data[name][0])[3]
    data[name] = data[name] * (1 + 0.08 * np.random.default_rng(0).standard_normal(POINTS))
    assert "per-curve" in fitted(data)[0].noise.flags
