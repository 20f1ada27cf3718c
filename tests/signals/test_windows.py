import runpy
from pathlib import Path

import numpy as np
import pytest

from steadfit.signals.traces import smoothed
from steadfit.signals.windows import windows_of

CURVES = runpy.run_path(str(Path(__file__).with_name("progress_curves.py")))
T = np.linspace(0, 1, 41)


def noise(seed, size, rows=1):
    return size * np.random.default_rng(seed).standard_normal((rows, len(T)))


@pytest.mark.parametrize(
    "mechanism",
    ["straight", "30% used, falling", "enzyme decay", "lag, 30% used", "coupled assay"],
)
def test_the_rates_of_a_plate_are_the_true_ones(mechanism):
    t, y, rates, groups = CURVES["plate"](mechanism, seed=7)
    windows = windows_of(t, y, groups, mechanism in CURVES["WITHOUT_LAG"])
    slopes, errors = np.array([(window.slope, window.stderr) for window in windows]).T
    # The dilute wells bend most, and decide Km.
    assert np.mean((slopes / rates)[groups < 4]) == pytest.approx(1, abs=0.02)
    assert np.mean((slopes / rates)[groups > 6]) == pytest.approx(1, abs=0.01)
    assert np.mean(np.abs(slopes - rates) < 2 * errors) > 0.85
    assert np.median(errors / np.abs(rates)) < 0.03
    assert sum(bool(window.doubt) for window in windows) <= 2


@pytest.mark.parametrize("size", [0.0, 1e-5, 1e-3])
def test_a_clean_trace_of_no_listed_shape_gives_its_greatest_rate(size):
    y = np.array([T**2 / (0.09 + T**2), np.exp(-np.exp(3 - 8 * T)), np.arctan(3 * T)])
    windows = windows_of(T, y + noise(0, size, 3), range(3), False)
    assert [window.slope for window in windows] == pytest.approx(
        [3 * 3**0.5 / 2.4, 8 / np.e, 3], rel=0.04
    )


def test_a_lag_that_hides_much_of_the_rate_is_doubted():
    t, y, _, groups = CURVES["plate"]("lag, 30% used", 0, replicates=2)
    assert not any(window.doubt for window in windows_of(t, y, groups, False))
    y, _ = CURVES["enzyme"](np.random.default_rng(0), T, np.full(4, 0.2), used=4, lag=0.12)
    assert all(window.doubt for window in windows_of(T, y + noise(0, 1e-4, 4), [0] * 4, False))


@pytest.mark.parametrize("drift", [0.002, -0.002])
def test_a_reaction_that_is_over_by_the_second_reading_is_doubted(drift):
    (window,) = windows_of(T, (T == 0) + drift * T + noise(1, 1e-4), [0], False)
    assert window.doubt == "jump"


def test_the_last_digit_of_a_flat_trace_is_no_bubble():
    y = np.round(0.0015 * T + noise(2, 0.0003, 12), 3)
    assert not any(w.bubbles.any() or w.doubt for w in windows_of(T, y, range(12), False))


def test_a_blank_bends_only_if_its_readings_do():
    wells = noise(3, 0.03, 20)
    straight, bent = (smoothed(T, T**power + noise(4, 0.01)[0], wells) for power in (1, 2))
    assert np.diff(straight, 2) == pytest.approx(0, abs=1e-12)
    assert bent == pytest.approx(T**2, abs=0.01)
