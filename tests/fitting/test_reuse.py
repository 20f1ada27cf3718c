"""What a workspace keeps from one call to the next changes no answer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import steadfit as sf
from steadfit.noise.noise import SD_PER_MAD, robust_sd

MODEL, T = "A*exp(-k*t) + b", np.arange(60.0)


def curve(seed):
    random = np.random.default_rng(seed)
    spikes = (random.random(len(T)) < 0.1 * (seed % 2)) * random.uniform(0.2, 0.8, len(T))
    return np.exp(-0.1 * T) + 0.05 + random.normal(0, 0.02, len(T)) + spikes


def numbers(result):
    return [[own.value, own.stderr, *own.ci] for own in result.params.values()]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["lad", "mm"])
def test_an_estimator_beside_the_default_is_that_estimator_alone(method, seed):
    beside = sf.fit(MODEL, T, curve(seed)).methods[method]
    alone = sf.fit(MODEL, T, curve(seed), method=method)
    assert beside.outliers == alone.outliers
    np.testing.assert_allclose(numbers(beside), numbers(alone), rtol=1e-9)


def test_intervals_of_several_fits_may_be_asked_for_in_turn():
    def fits():
        return [sf.fit(MODEL, T, curve(1), method=m) for m in ("auto", "lad", "ls")]

    expected = [[own.ci for own in result.params.values()] for result in fits()]
    results = fits()
    found = [[result.params[name].ci for result in results] for name in ("A", "k", "b")]
    np.testing.assert_allclose(np.swapaxes(found, 0, 1), expected, rtol=1e-9)


def test_threads_may_read_one_result_at_once():
    expected, result = numbers(sf.fit(MODEL, T, curve(3))), sf.fit(MODEL, T, curve(3))
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(numbers, [result] * 8):
            np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize("shape", [1, 2, 7, 40, (3, 4)])
def test_robust_sd_is_from_the_median_size(shape):
    values = np.random.default_rng(0).normal(size=shape)
    given = values.copy()
    assert robust_sd(values) == pytest.approx(SD_PER_MAD * np.median(np.abs(given)))
    assert np.array_equal(values, given)
    values.flat[0] = np.nan
    assert np.isnan(robust_sd(values))
