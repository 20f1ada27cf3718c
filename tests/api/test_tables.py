"""`fit_many` on files and tables, against the command and against single fits."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from lifetime import simulated
from support import DECAY, codes, message, noisy_decay, write_columns

import steadfit as sf

T, Y = noisy_decay(spikes=[4])
RATES = {"p": 0.1, "q": 0.2, "r": 0.3}


@pytest.fixture
def long_file(tmp_path):
    noise = 0.01 * np.random.default_rng(1).standard_normal((3, len(T)))
    y = np.exp(-np.outer(list(RATES.values()), T)) + noise
    kinds = np.repeat(list(RATES), len(T))
    return write_columns(tmp_path / "long.csv", kind=kinds, t=np.tile(T, 3), y=y.ravel())


def test_python_counts_rows_where_the_command_counts_lines(long_file, run_json):
    found = run_json("fit", long_file, DECAY, "--by", "kind", "--share", "b", "--exclude", "2,70")
    batch = sf.fit_many(DECAY, data=long_file, by="kind", share="b", exclude=[0, 68])
    assert batch.to_dict() == {key: found[key] for key in ("verdict", "fits", "shared", "digest")}
    assert batch.labels["kind"] == list(RATES)
    assert batch.n.tolist() == [59, 59, 60]
    assert batch.values["k"] == pytest.approx(list(RATES.values()), 0.05)


def test_data_frames_go_in_and_come_out(long_file):
    frames = [part for _, part in pd.read_csv(long_file).groupby("kind")]
    found = pd.DataFrame(sf.fit_many(DECAY, data=frames).values)
    assert found["k"].tolist() == [sf.fit(DECAY, data=f).params["k"].value for f in frames]


def test_a_plate_from_python(tmp_path, run_json):
    noise = 0.01 * np.random.default_rng(2).standard_normal((3, len(T)))
    wells = dict(zip(["A1", "A2", "A3"], np.outer([1.5, 2.5, 0.5], T) + noise, strict=True))
    plate, layout = write_columns(tmp_path / "plate.csv", t=T, **wells), tmp_path / "map.csv"
    layout.write_text("well,sample\nA1,slow\nA2,fast\nA3,blank\n")
    batch = sf.fit_many("line", data=plate, layout=layout, window="initial")
    assert batch.values["slope"] == pytest.approx([1, 2], 0.01)
    found = run_json("fit", plate, "line", "--layout", layout, "--window", "initial")
    assert pickle.loads(pickle.dumps(batch)).to_dict()["windows"] == found["windows"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "Give x and y"),
        ({"data": []}, "empty list"),
        ({"x": T, "y": [Y], "by": "kind"}, "Give one as data"),
        ({"x": T, "y": [Y], "window": "initial"}, "Give one as data"),
        ({"x": T, "data": {"t": T, "y": Y}}, "names of its columns"),
        ({"data": {"t": T, "y": Y}, "out": "maps.zarr"}, "leave it out"),
    ],
)
def test_arrays_and_tables_are_not_mixed(arguments, words):
    with pytest.raises(sf.InputError, match=words):
        sf.fit_many(DECAY, **arguments)


def test_many_decays_keep_their_own_responses(monkeypatch):
    monkeypatch.setattr("steadfit.tools.fit.table_fits._WORTH_A_LOOP", 1)
    time, counts, irf = simulated(channels=400)
    tables = [{"t": time, "n": np.roll(counts, k), "irf": np.roll(irf, k)} for k in (0, 3)]
    batch = sf.fit_many("exp2", data=tables, irf="irf")
    assert batch.values["tau2"] == pytest.approx([4, 4], 0.05)
    assert batch.values["shift"][1] == pytest.approx(batch.values["shift"][0], abs=0.01)


@pytest.mark.parametrize(("count", "status"), [(0, "ok"), (1, "ok"), (3, "doubtful")])
def test_a_second_fit_hears_of_the_first_ones_doubts(count, status):
    s = np.geomspace(1, 100, 10)
    v = s / (10 + s) + 0.005 * np.random.default_rng(0).standard_normal(10)
    earlier = ["doubtful"] * count + ["ok"] * (10 - count)
    table = {"s": s, "v": v, "status": earlier, "warnings": [""] * 10}
    result = sf.fit("michaelis-menten", "s", "v", data=table)
    assert (result.status, len(codes(result))) == (status, min(count, 1))
    assert not codes(sf.fit("michaelis-menten", "s", "v", data=table, where={"status": "ok"}))
    if status == "doubtful":
        assert "rows 0, 1 and 2" in message(result, "doubtful-values")


def test_curves_of_tables_keep_their_own_warning_codes():
    ripple = 0.08 * np.sin(1.3 * T) + noisy_decay()[1]
    batch = sf.fit_many(DECAY, data={"t": T, "plain": Y, "rippled": ripple})
    assert batch.warnings["ringing"].tolist() == [False, True]


@pytest.mark.parametrize("frame", [pd.DataFrame, pa.table])
def test_a_curve_is_given_at_the_rows_of_any_data_frame(frame):
    result = sf.fit("exp1", data={"time": T, "y": Y})
    new = frame({"note": ["a", "b"], "time": [1.0, 5.0]})
    assert result.predict(new).tolist() == result.predict([1, 5]).tolist()
    assert np.array_equal(result.band(new), result.band([1, 5]))
    with pytest.raises(sf.InputError, match="'time' holds dates"):
        result.predict(frame({"time": np.array(["2020-01-01"], "datetime64[s]")}))
    with pytest.raises(sf.InputError, match="column 'time'"):
        result.predict(frame({"other": [1.0]}))


def test_a_long_table_that_lacks_rows_is_fitted_as_its_columns_with_gaps(monkeypatch):
    monkeypatch.setattr("steadfit.tools.fit.table_fits._WORTH_A_LOOP", 1)
    random, t = np.random.default_rng(0), np.repeat(np.arange(12.0), 2)
    y = 2 * np.exp(-0.3 * t) + random.normal(0, 0.02, (6, 24))
    y[random.random(y.shape) < 0.15] = np.nan
    y[2, 7] = 3.0
    wide = pd.DataFrame({"t": t} | dict(zip("abcdef", y, strict=True)))
    long = wide.melt("t", var_name="well", value_name="y").dropna()
    apart, stacked = sf.fit_many("exp1", data=wide), sf.fit_many("exp1", data=long, by="well")
    assert type(stacked.fits) is type(apart.fits)
    assert stacked.values["k1"] == pytest.approx(apart.values["k1"], rel=1e-6)
    assert long.y.iloc[stacked["c"].outliers].tolist() == [3.0]
