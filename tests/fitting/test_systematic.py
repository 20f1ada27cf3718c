"""Errors that all points share, against their propagation by hand."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from support import SHARED, codes, needs_shared, values

import steadfit as sf

EXAMPLES = Path(__file__).parents[2] / "examples"
X = np.linspace(1, 10, 40)
Y = 2 + 0.5 * X + 0.01 * np.random.default_rng(0).normal(size=40)


def test_each_cause_adds_its_effect_to_the_errors_and_none_to_the_values(tmp_path):
    plain = sf.fit("line", data={"x": X, "y": Y})
    causes = {"y_systematic": np.full(40, 0.3), "y_systematic2": 0.02 * X}
    result = sf.fit("line", data={"x": X, "y": Y, **causes})
    assert values(result) == values(plain)
    for name, size in (("intercept", 0.3), ("slope", 0.02)):
        error = np.hypot(plain.params[name].stderr, size)
        assert result.params[name].stderr == pytest.approx(error, rel=1e-4)
        assert np.ptp(result.params[name].ci) == pytest.approx(2 * 2.024 * error, rel=0.01)
    result.save(tmp_path / "a.json")
    assert sf.load(tmp_path / "a.json").band(5.0) == pytest.approx(result.band(5.0))
    textbook = sf.fit("line", data={"x": X, "y": Y, **causes}, method="ls")
    assert textbook.params["intercept"].stderr < 0.01


def test_a_cause_goes_through_a_left_side():
    data = {"x": X, "y": np.exp(Y), "y_systematic": 0.1 * np.exp(Y)}
    assert sf.fit("log(y) = a + b*x", data=data).params["a"].stderr == pytest.approx(0.1, rel=0.02)


@pytest.mark.parametrize("how", [{"by": "g", "share": "slope"}, {"repeat": "g"}])
def test_more_curves_do_not_reduce_it(how):
    y = np.tile(2 + 0.5 * X, 4) + 0.01 * np.random.default_rng(1).normal(size=160)
    data = {"g": np.repeat(list("abcd"), 40), "x": np.tile(X, 4), "y": y}
    batch = sf.fit_many("line", data=data | {"y_systematic": 0.02 * data["x"]}, **how)
    assert batch[0].params["slope"].stderr == pytest.approx(0.02, rel=0.01)


def test_km_is_covered_where_a_slow_start_hides_the_bend(tmp_path):
    plate, covered = runpy.run_path(str(EXAMPLES / "simulated_plate.py")), []
    for seed in range(3):
        data, layout = plate["write_plate"](tmp_path, seed, lag=200)
        rates = sf.fit_many("line", data=data, layout=layout, window="steepest").to_frame()
        fits = sf.fit_many("michaelis-menten", "concentration", "slope", data=rates, by="sample")
        for name, km in plate["KM"].items():
            low, high = fits[name].params["Km"].ci
            covered.append(0.7 * km < low < km < high < 1.4 * km)
    assert sum(covered) >= 5


def test_the_top_of_a_percent_has_the_error_of_its_control():
    random, doses = np.random.default_rng(0), np.repeat(np.geomspace(0.001, 1000, 10), 4)
    high, low = 1000 + 80 * random.normal(size=4), 100 + random.normal(size=4)
    y = 100 + 900 / (1 + doses) + random.normal(size=40)
    data = {
        "sample": ["drug"] * 40 + ["high"] * 4 + ["low"] * 4,
        "dose": np.append(doses, [np.nan] * 8),
        "signal": np.concatenate([y, high, low]),
    }
    top = sf.fit_many("4pl", data=data, normalize="low:high")[0].params["top"]
    share = high.std(ddof=1) / 2 / (high.mean() - low.mean())
    assert top.stderr == pytest.approx(top.value * share, rel=0.02)


def test_a_well_that_only_settles_has_no_rate_and_no_doubt():
    t, random = np.arange(60.0), np.random.default_rng(0)
    wells = {f"A{k}": 0.02 * k * t for k in range(1, 9)}
    wells |= {"B1": 0.03 * np.exp(-t / 2), "B2": 0.3 * -np.expm1(-t)}
    data = {"t": t} | {name: y + 2e-4 * random.normal(size=60) for name, y in wells.items()}
    batch = sf.fit_many("line", data=data, window="steepest")
    assert (batch["B1"].status, "idle-well" in codes(batch["B1"])) == ("ok", True)
    assert batch["B1"].params["slope"].ci[0] < 0 < batch["B1"].params["slope"].ci[1]
    assert batch["B2"].status == "doubtful"  # a reaction that is over too soon


@needs_shared
def test_a_real_plate_of_mostly_idle_wells_has_few_doubts():
    path = SHARED / "instruments" / "tecan_spark_kinetic.xlsx"
    batch = sf.fit_many("line", data=path, window="steepest")
    assert batch["D9"].status == "doubtful"
    assert (batch.status == "doubtful").sum() <= 8
