import math
import signal

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import erf
from support import DECAY, errors, noisy_decay, values

import steadfit as sf

T, Y = noisy_decay(spikes=[9])


def traceable(t, A, k, b):
    y = A * np.exp(-k * t)
    y += b
    return y


def with_math(t, A, k, b):
    return A * np.exp(-k * np.asarray(t, dtype=float)) + math.pow(b, 1)


def looping(t, A, k, b):
    return [A * math.exp(-k * time) + b for time in t]


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e5])
@pytest.mark.parametrize(
    ("function", "is_compiled"), [(traceable, True), (with_math, True), (looping, False)]
)
def test_a_function_gives_what_its_formula_gives(function, is_compiled, unit):
    result, expected = sf.fit(function, T * unit, Y), sf.fit(DECAY, T * unit, Y)
    assert result.fit.problem.model.is_compiled is is_compiled
    assert result.outliers == [9]
    assert values(result) == pytest.approx(values(expected), rel=1e-6, abs=0)
    assert errors(result) == pytest.approx(errors(expected), rel=1e-4, abs=0)
    assert result.params["k"].ci == pytest.approx(expected.params["k"].ci, rel=1e-4, abs=0)


def test_a_function_that_needs_all_of_x_in_its_own_order():
    response = np.exp(-0.5 * (np.arange(12) - 4.0) ** 2)

    def blurred(t, A, tau):
        return np.convolve(A * np.exp(-t / tau), response)[: len(t)]

    t = T[::-1].copy()
    y = np.random.default_rng(0).normal(blurred(t, 3, 11), 0.02)
    expected = curve_fit(blurred, t, y, [3, 11])[0]
    assert list(values(sf.fit(blurred, t, y, method="ls")).values()) == pytest.approx(
        expected, rel=1e-6
    )


def test_several_predictors_and_special_functions():
    def surface(x, a, w):
        u, v = x
        return a * erf(u / w) * np.where(v > 0, v, 0.1)

    x = np.random.default_rng(0).uniform(-3, 3, (2, 40))
    result = sf.fit(surface, x, surface(x, 2.0, 0.8))
    assert values(result) == pytest.approx({"a": 2, "w": 0.8})
    assert result.predict(x) == pytest.approx(surface(x, 2.0, 0.8))


def test_a_function_whose_state_changes_between_fits():
    state = {"power": 1}

    def model(x, a):
        return a * x ** state["power"]

    assert sf.fit(model, T, 2 * T).params["a"].value == pytest.approx(2)
    state["power"] = 2
    assert sf.fit(model, T, 3 * T**2).params["a"].value == pytest.approx(3)


POWER = 1


def test_a_function_whose_global_changes_between_fits(monkeypatch):
    def model(x, a):
        return a * x**POWER

    for power in (1, 1, 2):
        monkeypatch.setitem(globals(), "POWER", power)
        assert sf.fit(model, T, 3 * T**power).params["a"].value == pytest.approx(3)


def test_star_arguments_take_their_names_from_start():
    result = sf.fit(lambda t, *p: traceable(t, *p), T, Y, start={"A": 1, "k": 0.2, "b": 0})
    assert values(result) == pytest.approx(values(sf.fit(DECAY, T, Y)))


@pytest.mark.parametrize(
    ("trouble", "expected"),
    [
        (lambda: {}["key"], KeyError),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
    ],
)
def test_an_error_or_an_interrupt_in_the_middle_of_a_fit_comes_through(trouble, expected):
    calls = []

    def model(t, A, k, b):
        calls.append(1)
        if len(calls) == 300:
            trouble()
        return looping(t, A, k, b)

    with pytest.raises(expected):
        sf.fit(model, T, Y)
    assert len(calls) < 320


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda t, a: np.ones(3) * float(a), "one number for each"),
        (lambda t, a: [math.log(-1.0)] * len(t), "raised ValueError"),
        (lambda t: t, "then its parameters"),
    ],
)
def test_a_faulty_function_is_named(function, expected):
    with pytest.raises(sf.InputError, match=expected):
        sf.fit(function, T, Y)
