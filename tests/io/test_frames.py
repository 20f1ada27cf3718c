"""The index of a data frame, and dates and durations in frames and arrays."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import steadfit as sf

RANDOM = np.random.default_rng(0)
T = np.arange(30.0)
A, B = 2 * np.exp(-0.2 * T) + RANDOM.normal(0, 0.01, (2, 30))
START = datetime.datetime(2025, 3, 30)
STAMPS = pd.date_range(START, periods=30, freq="min")
ZONED = pd.date_range(
    START, periods=30, freq="10min", tz="Europe/Berlin"
)  # over the clocks' change
SPANS = pd.to_timedelta(T, "min")


def wells(index):
    return pd.DataFrame({"A1": A, "A2": B}, index)


def rate(result):
    return result.params["k1"].value


@pytest.mark.parametrize(
    ("index", "step"),
    [
        (pd.Index(T), 1),
        (pd.Index(T, dtype="Float64"), 1),
        (pd.Index(T, dtype=object), 1),
        (pd.CategoricalIndex(T), 1),
        (pd.Index([Decimal(k) / 2 for k in range(30)]), 0.5),
        (pd.Index(range(30), name="Time (min)"), 1),
        (pd.Index(range(30), name="hours"), 1),
        (pd.Index(map(str, range(30)), name="t"), 1),
        (STAMPS, 60),
        (ZONED, 600),
        (SPANS, 60),
        (STAMPS.to_period("min"), 60),
        (pd.Index(STAMPS.time), 60),
        (STAMPS.astype(str), 60),
        (pd.MultiIndex.from_arrays([["wt"] * 30, T]), 1),
        (pd.MultiIndex.from_arrays([range(30), [0.5] * 30], names=["time", "conc"]), 1),
    ],
    ids=range(16),
)
def test_an_index_of_floats_or_times_or_with_a_predictors_name_is_x(index, step):
    batch = sf.fit_many("exp1", data=wells(index))
    assert batch.labels["curve"] == ["A1", "A2"]
    assert batch.values["k1"] * step == pytest.approx([0.2] * 2, rel=0.05)
    assert rate(sf.fit("exp1", data=wells(index)["A2"])) == pytest.approx(batch.values["k1"][1])


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame[frame.v > 0.02],
        lambda frame: frame.sort_values("v"),
        lambda frame: frame.sample(frac=0.8, random_state=0),
        lambda frame: frame[::2],
        lambda frame: frame[3:],
        lambda frame: pd.concat([frame, frame]),
        lambda frame: frame.set_axis([f"{k:03}" for k in range(30)]),
        lambda frame: frame.set_axis(pd.Index(3 * T, name="sample_id")),
        lambda frame: frame.set_axis([f"tube {k}" for k in range(30)]),
    ],
)
def test_row_numbers_and_labels_are_never_x(change):
    found = sf.fit("exp1", data=change(pd.DataFrame({"u": T, "v": A})))
    assert found.to_dict()["predictors"] == {"x": "u"}
    assert rate(found) == pytest.approx(0.2, rel=0.1)


@pytest.mark.parametrize("columns", [["A1"], ["A1", "A2"], ["control", "treated"]])
def test_an_index_that_may_be_times_or_row_numbers_must_be_named(columns):
    frame = pd.DataFrame(dict(zip(columns, (A, B), strict=False)), range(0, 300, 10))
    for model in ("exp1", "a*exp(-k*t)", "A -> B: k; y = a*A"):
        with pytest.raises(sf.InputError, match="x='index'"):
            sf.fit_many(model, data=frame, initial={"A": 1} if "->" in model else None)
    assert sf.fit_many("exp1", data=frame, x="index").values["k1"] == pytest.approx(0.02, rel=0.05)


def test_a_chosen_column_beats_the_index_which_is_then_no_signal():
    frame = pd.DataFrame({"u": T, "v": A}, 3 * T + 0.5)
    for found in (
        sf.fit("exp1", data=frame, x="u"),
        sf.fit("y = a*exp(-k1*u)", data=frame),
        sf.fit("exp1", data=frame.rename(columns={"u": "time"})),
        sf.fit("exp1", data=frame.rename(columns={"u": "dose"}).set_axis(STAMPS)),
    ):
        assert rate(found) == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("names", [("voltage", "current"), ("temp", "conc"), ("[A]", "[B]")])
def test_signals_with_a_predictors_name_do_not_beat_the_index(names):
    frame = pd.DataFrame(dict(zip(names, (2 * np.exp(-0.2 * T), B), strict=True)), T)
    assert sf.fit_many("exp1", data=frame).values["k1"] == pytest.approx([0.2] * 2, rel=0.05)


def test_an_index_that_is_also_a_column():
    frame = pd.DataFrame({"v": A, "time": T}).set_index("time", drop=False)
    assert rate(sf.fit("exp1", data=frame)) == pytest.approx(0.2, rel=0.05)


def test_the_other_levels_of_an_index_are_labels():
    long = wells(pd.Index(T, name="t")).rename_axis(columns="well").stack()
    batch = sf.fit_many("exp1", data=long, by="well")
    assert batch.labels["well"] == ["A1", "A2"]
    assert batch.values["k1"] == pytest.approx([0.2] * 2, rel=0.05)


def test_columns_of_any_name_and_type():
    y = pd.array(np.where(T == 3, None, A), "Float64")
    for frame in (
        pa.record_batch({"t": T, "y": pa.array(y)}),
        pd.DataFrame({0: pd.array(range(30), "Int64"), 1: y}),
        pd.DataFrame({("t", ""): pd.Categorical(T), ("y", "mean"): y}),
        pd.DataFrame({"t": T, "y": y}).convert_dtypes(dtype_backend="pyarrow"),
        pl.DataFrame(
            {"t": [Decimal(k) for k in range(30)], "y": y.to_numpy(object, na_value=None).tolist()}
        ),
    ):
        found = sf.fit("exp1", data=frame)
        assert (found.n, rate(found)) == (29, pytest.approx(0.2, rel=0.05))


TIMES = {
    "datetime64": STAMPS.to_numpy("M8[ns]"),
    "timedelta64": SPANS.to_numpy().astype("m8[m]"),
    "index": STAMPS,
    "periods": STAMPS.to_period("min"),
    "series": pd.Series(SPANS),
    "zoned series": pd.Series(STAMPS.tz_localize("Asia/Tokyo")),
    "datetimes": list(STAMPS.to_pydatetime()),
    "zoned datetimes": list(STAMPS.tz_localize("Asia/Tokyo").to_pydatetime()),
    "text": STAMPS.astype(str).tolist(),
    "timestamps": list(STAMPS),
    "timedeltas": list(SPANS.to_pytimedelta()),
    "polars": pl.Series(STAMPS.to_pydatetime().tolist()).dt.replace_time_zone("Asia/Tokyo"),
    "arrow": pa.chunked_array([pa.array(STAMPS.tz_localize("Asia/Tokyo"))]),
    "arrow durations": pa.array(SPANS),
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_in_an_array_are_seconds(kind):
    x, plain = TIMES[kind], sf.fit("exp1", 60 * T, A)
    for found in (
        sf.fit("exp1", x, A),
        sf.fit("exp1", {"when": x}, A),
        sf.fit("exp1", data={"when": x, "v": A}),
        sf.fit_many("exp1", x, [A, B])[0],
        sf.compare(["exp1", "line"], x, A).fits["exp1"],
    ):
        assert rate(found) == pytest.approx(rate(plain))
        (note,) = (w.message for w in found.warnings if w.code == "file-note")
        is_duration = "delta" in kind or kind in ("series", "arrow durations")
        assert ("seconds." if is_duration else "seconds since 2025-03-30 00:00:00") in note
        assert found.predict(x[10:]) == pytest.approx(plain.fitted[10:])
        assert found.band(x[10:])[0] == pytest.approx(plain.band(60 * T[10:])[0])


def test_times_in_the_other_functions():
    for given in ({"x": SPANS, "y": A}, {"data": wells(STAMPS), "y": "A1"}):
        expected = sf.invert(60 * T, A, kernel="t2").solution
        assert sf.invert(**given, kernel="t2").solution == pytest.approx(expected)
        assert sf.spectrum(**given).frequency[-1] == pytest.approx(1 / 120)
        found = sf.fit("A -> B: k; y = A", **given, initial={"A": "A0"})
        assert found.params["k"].value == pytest.approx(0.2 / 60, rel=0.05)


def test_times_of_day_count_from_the_earliest():
    x = (STAMPS + pd.Timedelta("9h")).time
    found = sf.fit("exp1", x, A)
    assert "since 09:00:00" in str(found)
    assert found.predict(x[10:]) == pytest.approx(sf.fit("exp1", 60 * T, A).fitted[10:])


def test_a_date_chooses_rows_however_it_is_written():
    frame = pd.DataFrame({"day": STAMPS[:2].repeat(30), "t": np.tile(T, 2), "y": np.r_[A, 2 * B]})
    for day in (STAMPS[1], "2025-03-30T00:01", STAMPS.to_numpy()[1]):
        found = sf.fit("exp1", data=frame, where={"day": day})
        assert found.params["A1"].value == pytest.approx(4, rel=0.05)


def test_a_missing_date_is_a_gap():
    x = STAMPS.to_numpy().copy()
    x[0] = np.datetime64("NaT")
    for given in (x, pd.Series(x).tolist(), np.ma.array(STAMPS.to_numpy(), mask=T == 0)):
        found = sf.fit("exp1", given, A)
        assert found.n == 29
        assert "since 2025-03-30 00:01:00" in str(found)


def test_new_dates_count_from_the_origin_of_the_fit(tmp_path, run):
    frame = pd.DataFrame({"when": STAMPS, "v": A})
    frame.to_csv(tmp_path / "all.csv", index=False)
    frame[10:].to_csv(tmp_path / "late.csv", index=False)
    for data in (frame, tmp_path / "all.csv"):
        sf.fit("exp1", data=data).save(tmp_path / "fit.json")
        found = sf.load(tmp_path / "fit.json")
        assert found.predict(frame[10:]) == pytest.approx(found.fitted[10:])
        assert found.predict(STAMPS[10]) == pytest.approx(found.fitted[10])
        run("predict", tmp_path / "fit.json", tmp_path / "late.csv", "--out", tmp_path / "out.csv")
        assert pd.read_csv(tmp_path / "out.csv").value.tolist() == pytest.approx(found.fitted[10:])
    with pytest.raises(sf.InputError, match="time zone"):
        found.predict(ZONED)
    with pytest.raises(sf.InputError, match="no date to count from"):
        sf.fit("exp1", T, A).predict(STAMPS)


def test_an_index_names_the_samples_of_a_calibration():
    x = pd.DataFrame(RANDOM.normal(size=(30, 3)), [f"{k:03}" for k in range(30)], [*"abc"])
    y = (x @ [1.0, 2.0, 3.0] + A).rename("y")
    for found in (
        sf.pls(x, y),
        sf.pls(x, y.to_frame()),
        sf.pls(data=x.assign(y=y), y="y"),
        sf.pls(data=x.assign(y=y).rename_axis("tube").reset_index(), y="y"),
    ):
        assert list(found.predictors) == [*"abc"]
        assert [sample["id"] for sample in found.to_dict()["samples"]] == list(x.index)
        assert found.predict(x) == pytest.approx(sf.pls(x.to_numpy(), y).predict(x.to_numpy()))
    assert list(sf.pls(x.set_axis(T + 0.5), y.to_numpy()).predictors) == [*"abc"]
