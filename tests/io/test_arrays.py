"""One rule for arrays and data frames, in every function."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import steadfit as sf

RANDOM = np.random.default_rng(0)
T = np.arange(30.0)
CURVES = 2 * np.exp(-0.2 * T) + RANDOM.normal(0, 0.01, (3, 30))
MASK = np.arange(90).reshape(3, 30) % 30 == 4
MASKED = np.ma.array(np.where(MASK, 1.5, CURVES), mask=MASK)
GAPPED = np.where(MASK, np.nan, CURVES)
FORMS = {
    "objects": GAPPED.astype(object),
    "none": np.where(MASK, None, CURVES),
    "masked": MASKED,
    "masked objects": MASKED.astype(object),
    "masked rows": list(MASKED),
    "masked values": [list(row) for row in MASKED],
}
FRAMES = [pd.DataFrame, pl.DataFrame, pa.table]
X = RANDOM.normal(size=(30, 3))
Y = X @ [1.0, 2.0, 3.0] + RANDOM.normal(0, 0.1, 30)


@pytest.mark.filterwarnings("ignore:Warning. converting a masked element to nan")
@pytest.mark.parametrize("form", FORMS)
def test_gaps_of_any_form_are_left_out(form):
    given, kept = FORMS[form], T != 4
    expected = sf.fit("exp1", T[kept], CURVES[0, kept], method="ls").params["k1"].value
    assert sf.fit("exp1", T, given[0], method="ls").params["k1"].value == pytest.approx(expected)
    assert sf.fit_many("exp1", T, given, method="ls").values["k1"][0] == pytest.approx(expected)
    whole = sf.invert(T[kept], CURVES[0, kept], kernel="laplace").solution
    assert sf.invert(T, given[0], kernel="laplace").solution == pytest.approx(whole)


@pytest.mark.parametrize("arrange", [list, lambda x: x, lambda x: [list(row) for row in x]])
def test_a_masked_predictor_is_a_gap(arrange):
    given = arrange(np.ma.array(X, mask=MASK.T))
    with pytest.raises(sf.InputError, match="X is nan in row 4"):
        sf.pls(given, Y)
    with pytest.raises(ValueError, match="NaN"):
        sf.PLSRegressor().fit(given, Y)
    assert np.flatnonzero(np.isnan(sf.pls(X, Y).predict(given))).tolist() == [4]


@pytest.mark.parametrize("frame", FRAMES)
def test_frames_of_each_library(frame):
    data = frame({"t": T.tolist(), "y": FORMS["none"][0].tolist(), "who": ["a"] * 30})
    expected = sf.fit("exp1", T, GAPPED[0]).params["k1"].value
    assert sf.fit("exp1", data=data).params["k1"].value == pytest.approx(expected)
    predictors = frame(dict(zip("abc", X.T, strict=True)))
    assert sf.pls(predictors, Y).predict(predictors) == pytest.approx(sf.pls(X, Y).predict(X))


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize(
    "origin", [np.datetime64("2025-03-30T00:00", "ms"), np.timedelta64(0, "ms")]
)
def test_dates_and_durations_are_seconds(frame, origin):
    data = frame({"when": origin + (60 * T).astype("m8[s]"), "a": CURVES[0], "b": CURVES[1]})
    assert sf.fit_many("exp1", data=data).values["k1"] == pytest.approx([0.2 / 60] * 2, rel=0.05)


def test_a_named_index_is_a_column():
    curves = pd.DataFrame({"a": CURVES[0], "b": CURVES[1]}, pd.Index(T, name="time"))
    assert sf.fit_many("exp1", data=curves).values["k1"] == pytest.approx([0.2] * 2, rel=0.05)
    zoned = pd.date_range("2025-03-30", periods=30, freq="h", tz="Europe/Berlin", name="when")
    rates = sf.fit_many("exp1", data=curves.set_axis(zoned)).values["k1"]
    assert rates == pytest.approx([0.2 / 3600] * 2, rel=0.05)


def test_labels_and_dates_are_never_taken_for_measurements():
    labels = pd.Index(RANDOM.permutation(30), name="sample")
    dates = pd.date_range("2025-01-01", periods=30)
    for data in (
        pd.DataFrame({"u": T, "v": CURVES[0], "made": dates}, labels),
        pd.DataFrame({"made": dates, "t": T, "v": CURVES[0]}),
    ):
        assert sf.fit("exp1", data=data).params["k1"].value == pytest.approx(0.2, rel=0.05)
    samples = pd.DataFrame(dict(zip("abc", X.T, strict=True)) | {"y": Y, "made": dates}, labels)
    assert list(sf.pls(data=samples, y="y", id="sample").predictors) == ["a", "b", "c"]


def test_dates_and_an_index_choose_rows_as_they_are_written():
    days = np.repeat(np.array(["2025-01-01", "2025-01-02"], "M8[s]"), 30)
    columns = {"day": days, "t": np.tile(T, 2), "y": np.append(CURVES[0], 3 * CURVES[1])}
    data = pd.DataFrame(columns, pd.Index(np.repeat([7, 8], 30), name="well"))
    for where in ({"day": "2025-01-02T00:00:00"}, {"well": 8}):
        found = sf.fit("exp1", data=data, where=where)
        assert found.params["A1"].value == pytest.approx(6, rel=0.05)
    assert sf.fit_many("exp1", data=data, by="day").values["A1"] == pytest.approx([2, 6], rel=0.05)


def test_a_frame_that_is_no_table_is_refused():
    for data in (pd.DataFrame(CURVES.T, columns=["a", "a", "b"]), pl.LazyFrame({"t": T})):
        with pytest.raises(sf.InputError, match="as a table"):
            sf.fit("exp1", data=data)
