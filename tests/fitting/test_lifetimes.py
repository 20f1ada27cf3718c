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
    """The reference keeps the dark counts in its response."""
    path, as_it_is = SHARED / "real" / "tcspc_atto550.csv", ("--fix", "irf_background=0")
    (fit,) = run_json("fit", path, "exp2", "--irf", "irf", *as_it_is)["fits"]
    found = {name: entry["value"] for name, entry in (fit["params"] | fit["derived"]).items()}
    assert [found[k] for k in ("tau1", "tau2", "shift")] == pytest.approx([1.43, 4.13, 0.112], 0.01)
    assert found["tau_intensity"] == pytest.approx(3.68, 0.01)
    assert fit["outliers"] == []
    # Without them, the background is what the channels before the pulse show.
    result = sf.fit("exp3", data=path, irf="irf", method="ls")
    assert result.params["b"].value == pytest.approx(result.points.y[:90].mean(), abs=0.5)


@pytest.mark.parametrize(
    ("model", "decay"),
    [
        ("A*exp(-x/tau) + b", lambda a, tau: a * np.exp(-TIME / tau)),
        ("A*exp(-sqrt(x/tau)) + b", lambda a, tau: a * np.exp(-np.sqrt(TIME / tau))),
        ("exp(A/500 - x/tau) + b", lambda a, tau: np.exp(a / 500 - TIME / tau)),
        ("A*(x > 0)*exp(-x/tau) + b", lambda a, tau: a * (TIME > 0) * np.exp(-TIME / tau)),
        ("A*(1 - exp(-x/tau)) + b", lambda a, tau: -a * np.expm1(-TIME / tau)),
        (
            "A*exp(-x/tau) + A/(1 + x)^2 + b",
            lambda a, tau: a * np.exp(-TIME / tau) + a / (1 + TIME) ** 2,
        ),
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


@pytest.mark.parametrize("shift", [-0.8, 0.0, 1.53])
def test_the_curve_is_the_same_at_any_of_its_channels(shift):
    result = sf.fit("exp1", TIME, COUNTS, irf=IRF, fix={"shift": shift}, method="ls")
    found = values(result)
    expected = reconvolved(found["A1"] * np.exp(-found["k1"] * TIME), shift, found["b"])
    for some in (slice(None), slice(25, 300), slice(3, None, 7)):
        np.testing.assert_allclose(result.predict(TIME[some]), expected[some], rtol=1e-9)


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


@pytest.mark.parametrize("dead", [0, 12])
def test_dark_counts_in_the_response_leave_the_lifetime_alone(dead):
    time, counts, clean = simulated(lifetimes=(4.0,), height=20000)
    response = np.random.default_rng(1).poisson(clean / 10 + 2).astype(float)
    response[:dead] = response[len(response) - dead :] = 0
    result = sf.fit("exp1", time, counts, irf=response, method="ls")
    assert result.derived["tau1"].value == pytest.approx(4.0, abs=0.012)
    assert any("floor of" in warning.message for warning in result.warnings)
    kept = sf.fit("exp1", time, counts, irf=response, method="ls", fix={"irf_background": 0})
    assert abs(kept.derived["tau1"].value - 4.0) > 0.05


def test_a_slow_tail_of_the_response_is_no_floor():
    tail = IRF + 40 * (TIME > 3) * np.exp(-TIME / 30)
    noisy = np.random.default_rng(0).poisson(tail).astype(float)
    for response in (tail, noisy):
        warnings = sf.fit("exp1", TIME, COUNTS, irf=response, method="ls").warnings
        assert not any("floor of" in warning.message for warning in warnings)


def test_earlier_pulses_are_added_with_a_period(tmp_path):
    long = np.arange(8000) * TIME[1]
    single = np.convolve(IRF / IRF.sum(), 3000 * np.exp(-long / 25) + 2000 * np.exp(-long / 2))
    y = single[:8000].reshape(-1, 400).sum(axis=0) + 5
    result = sf.fit("exp2", TIME, y, irf=IRF, fix={"period": 40, "shift": 0}, method="ls")
    found = [result.params[name].value for name in ("A1", "k1", "A2", "k2", "b")]
    assert found == pytest.approx([2000, 0.5, 3000, 0.04, 5], 1e-5)
    result.save(tmp_path / "fit.json")
    np.testing.assert_allclose(sf.load(tmp_path / "fit.json").predict(TIME), y, 1e-7)
    with pytest.raises(sf.InputError, match="between two pulses"):
        sf.fit("exp2", TIME, y, irf=IRF, fix={"period": 12.5e-9})
    with pytest.raises(sf.InputError, match="sum of exponentials"):
        sf.fit("stretched-exp", TIME, y, irf=IRF, fix={"period": 40})


@pytest.mark.parametrize("options", [{"irf": IRF}, {"irf": "gaussian", "weights": "poisson"}])
def test_an_inversion_takes_a_response(options):
    counts = simulated(channels=400, height=30000)[1]
    peaks = [peak for peak in sf.invert(TIME, counts, **options).peaks if peak.fraction > 0.05]
    assert [peak.mean for peak in peaks] == pytest.approx([0.8, 4.0], 0.08)
