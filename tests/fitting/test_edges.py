"""Sizes and orders at the edges of what the kernels' buffers and the caches hold."""

import math

import numpy as np
import pytest
from scipy.optimize import least_squares

import steadfit as sf
from steadfit.fitting.engine import profile
from steadfit.fitting.workspace import new_walk


def test_a_global_fit_of_curves_longer_than_the_search_sample():
    x = np.linspace(0, 10, 30_000)
    noise = 0.02 * np.random.default_rng(0).standard_normal((2, len(x)))
    ys = np.outer([1, 2], np.exp(-0.5 * x)) + noise
    batch = sf.fit_many("A*exp(-k*x)", x, ys, share="k", method="ls")
    known = least_squares(lambda v: (np.outer(v[1:], np.exp(-v[0] * x)) - ys).ravel(), [0.5, 1, 2])
    assert batch.shared["k"].value == pytest.approx(known.x[0], rel=1e-6)


@pytest.mark.parametrize("phase", [-2.5, -1.0, 1.0, 2.5])
def test_a_lone_phase_comes_with_a_positive_amplitude_on_every_route(phase):
    x = np.linspace(0, 10, 60)
    y = 2 * np.sin(x + phase) + 0.05 * np.random.default_rng(1).standard_normal(60)
    alone, batch = sf.fit("A*sin(x + phi)", x, y), sf.fit_many("A*sin(x + phi)", x, [y, y])
    for name, truth in (("A", 2), ("phi", phase)):
        assert alone.params[name].value == pytest.approx(truth, abs=0.05)
        assert batch.values[name] == pytest.approx([truth, truth], abs=0.05)


def test_a_global_bootstrap_does_not_depend_on_the_curve_that_is_asked_first():
    x = np.linspace(0, 6, 12)
    ys = np.outer([0, 2], np.exp(-0.5 * x))
    ys[1] += 0.05 * np.random.default_rng(2).standard_normal(12)
    ends = []
    for order in ((0, 1), (1, 0)):
        batch = sf.fit_many("A*exp(-k*x)", x, ys, share="k", method="ls", ci="bootstrap")
        ends.append({c: batch[c].params["A"].ci for c in order})
    assert ends[0] == ends[1]


def test_a_walk_ends_where_only_its_retries_succeed():
    walk = new_walk(1, variance=1.0, limit=2.0, accuracy=1e-6, centre=1.0, stderr=0.1)
    profile.begin(walk, 1, math.inf, 1.0, np.ones(1))
    profile.advance(walk, 0.0, 1)
    for _ in range(10_000):
        is_retry = math.isnan(walk.share)
        if not profile.advance(walk, 0.0 if is_retry else 100.0, 1):
            break
    assert (walk.end, walk.is_stuck) == (math.inf, 1)
    assert walk.new[profile.VALUE] < 2


def test_an_x_too_fine_for_the_grid_of_the_ringing_check():
    y = 3 + np.random.default_rng(3).standard_normal(50)
    result = sf.fit("b + x", np.arange(50) * 1e-312, y, tails="normal", correlation="none")
    assert result.params["b"].value == pytest.approx(y.mean())
    assert result.params["b"].stderr == pytest.approx(y.std(ddof=1) / math.sqrt(50))
