"""Reconvolution, against NumPy's convolution, known truths and a real decay."""

import pickle

import numpy as np
import pytest
from lifetime import simulated
from scipy.optimize import least_squares
from support import SHARED, needs_shared, values, write_columns

import steadfit as sf

TIME, COUNTS, IRF = simulated(channels=400)


def reconvolved(decay, shift, background):
    return np.convolve(np.interp(TIME - shift, TIME, IRF / IRF.sum()), decay)[:400] + background


@needs_shared
def test_atto550(run_json):
    (fit,) = run_json("fit", SHARED / "real" / "tcspc_atto550.csv", "exp2", "--irf", "irf")["fits"]
    found = {name: entry["value"] for name, entry in (fit["params"] | fit["derived"]).items()}
    assert [found[k] for k in ("tau1", "tau2", "shift")] == pytest.approx([1.43, 4.13, 0.112], 0.01)
    assert found["tau_intensity"] == pytest.approx(3.68, 0.01)
    assert fit["outliers"] == []


@pytest.mark.parametrize(
    ("model", "decay"),
    [
        ("A*exp(-x/tau) + b", lambda a, tau: a * np.exp(-TIME / tau)),
        ("A*exp(-sqrt(x/tau)) + b", lambda a, tau: a * np.exp(-np.sqrt(TIME / tau))),
        ("exp(A/500 - x/tau) + b", lambda a, tau: np.exp(a / 500 - TIME / tau)),
    ],
)
def test_values_and_errors_equal_scipys(model, decay):
    truth = [3000, 2.0, 5, 0.13]

    def curve(p):
        return reconvolved(decay(*p[:2]), p[3], p[2])

    y = curve(truth) + np.random.default_rng(0).normal(0, 3, 400)
    peer = least_squares(lambda p: (curve(p) - y) / 3, truth, x_scale="jac", xtol=1e-13)
    result = sf.fit(model, TIME, y, irf=IRF, sigma=3, method="ls")
    assert list(result.params) == ["A", "tau", "b", "shift"]
    assert [p.value for p in result.params.values()] == pytest.approx(peer.x, 1e-5)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))
    assert [p.stderr for p in result.params.values()] == pytest.approx(errors, 1e-3)
    np.testing.assert_allclose(result.predict(TIME), curve(peer.x), rtol=1e-4)


@pytest.mark.parametrize("shift", [-0.8, 0.03, 1.5])
def test_spikes_go_and_the_peak_stays(shift):
    time, counts, irf = simulated(1, 400, shift=shift)
    counts[[90, 200, 310]] += 900
    result = sf.fit("exp2", time, counts, irf=irf)
    assert result.outliers == [90, 200, 310]
    truths = {"tau1": 0.8, "tau2": 4, "shift": shift, "tau_amplitude": 2.4, "tau_intensity": 3.467}
    for name, truth in truths.items():
        found = (result.params | result.derived)[name]
        assert abs(found.value - truth) < 4 * found.stderr < 0.3


def test_the_range_applies_after_the_convolution():
    result = sf.fit("exp2", TIME, COUNTS, irf=IRF, range=(3.5, 30), fix={"shift": 0.06})
    assert result.n < 270
    assert values(result)["A2"] == pytest.approx(3000, 0.05)
    assert pickle.loads(pickle.dumps(result)).predict(4.0) == result.predict(4.0)


def test_batches_agree_with_single_fits():
    stack = np.array([simulated(seed, 400, (1 + seed,))[1] for seed in range(4)])
    batch = sf.fit_many("exp1", TIME, stack, irf=IRF)
    alone = [values(sf.fit("exp1", TIME, y, irf=IRF))["k1"] for y in stack]
    assert batch.values["k1"] == pytest.approx(alone, 1e-4)
    assert batch.values["tau1"] == pytest.approx([1, 2, 3, 4], 0.03)
    shared = sf.fit_many("exp1", TIME, stack, irf=IRF, share="shift")
    assert shared.values["shift"] == pytest.approx(0.06, abs=0.005)


def test_a_files_channel_width_gives_nanoseconds(run_json, tmp_path):
    for name, counts in (("decay", COUNTS), ("prompt", IRF)):
        rows = "".join(f"{k}\t{count:.0f}\n" for k, count in enumerate(counts, 1))
        head = "Item name: a\n\nReal time: 1\nTime calibration: 1.0E-01ns/ch\n\nChan\tData\n"
        (tmp_path / name).write_text(head + rows)
    (fit,) = run_json("fit", tmp_path / "decay", "exp2", "--irf", tmp_path / "prompt")["fits"]
    assert fit["derived"]["tau2"]["value"] == pytest.approx(4, 0.02)


@pytest.mark.parametrize(
    ("time", "irf", "expected"),
    [
        (TIME * 2, IRF, r"irf\.csv is on another time base"),
        (TIME + 100, IRF, "another time base"),
        (TIME**1.5, IRF, "evenly spaced"),
        (TIME, IRF * 0, "no pulse"),
        (TIME, np.where(TIME[30] == TIME, np.nan, IRF), "gap at 3"),
    ],
)
def test_a_wrong_response_is_refused(time, irf, expected, tmp_path):
    with pytest.raises(sf.InputError, match=expected):
        sf.fit("exp1", TIME, COUNTS, irf=write_columns(tmp_path / "irf.csv", t=time, irf=irf))


def test_other_refusals():
    with pytest.raises(sf.InputError, match="neither a file nor a column"):
        sf.fit("exp1", data={"t": TIME, "counts": COUNTS}, irf="prompt")
    with pytest.raises(sf.InputError, match="another name"):
        sf.fit("A*exp(-k*x) + shift", TIME, COUNTS, irf=IRF)


@pytest.mark.parametrize("channel", [28, 31, 60, 350])
def test_a_modest_spike_is_found_anywhere_in_a_clean_decay(channel):
    spiked = COUNTS.copy()
    spiked[channel] += 9 * np.sqrt(COUNTS[channel]) + 15
    assert sf.fit("exp2", TIME, spiked, irf=IRF).outliers == [channel]
