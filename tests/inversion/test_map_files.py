"""Maps from files, and what is written of them."""

import csv
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from relaxation_map import POOLS, simulated
from support import INVERT, needs_shared, write_columns

import steadfit as sf

(DELAYS, ECHOES), Y = simulated(sigma=0.1, shape=(12, 100), noise=0.002)
DELAYS, ECHOES = (1e3 * DELAYS).round(3), (1e3 * ECHOES).round(3)
IN_MS = np.array(POOLS)[:, 1:] * 1e3


def write_matrix(path, corner, down=DELAYS, across=ECHOES, y=Y, label="{}"):
    rows = [[corner, *map(label.format, across)], *np.column_stack([down, y]).tolist()]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
    return path


def means(result):
    return np.array([peak.mean for peak in result.peaks if peak.fraction > 0.1])


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize(("corner", "label"), [("", "{}"), ("0", "{}"), ("t (ms)", "{} ms")])
def test_a_matrix_either_way_round(corner, label, is_turned, tmp_path):
    layout = (ECHOES, DELAYS, Y.T) if is_turned else (DELAYS, ECHOES, Y)
    result = sf.invert(
        data=write_matrix(tmp_path / "m.csv", corner, *layout, label), kernel="t1-t2"
    )
    assert means(result) == pytest.approx(IN_MS, rel=0.1)
    assert result.grid_unit == (("ms", "ms") if "ms" in corner else ("", ""))


def test_names_tell_the_axes_and_their_units(tmp_path):
    b = np.linspace(0, 5000, 12)
    y = np.outer(np.exp(-ECHOES / 100), np.exp(-b * 1e-3))
    path = write_matrix(tmp_path / "m.csv", "echo (ms) \\ b (s/mm2)", ECHOES, b, y)
    result = sf.invert(data=path, kernel="d-t2")
    assert means(result) == pytest.approx(np.array([[1e-3, 100]]), rel=0.02)
    assert list(result.to_frame())[:2] == ["D (mm^2/s)", "T2 (ms)"]


def test_a_long_table_and_a_data_frame(tmp_path):
    z = (Y * np.exp(1j)).ravel()
    columns = {"echo_ms": np.tile(ECHOES, 12), "delay (s)": np.repeat(DELAYS / 1e3, 100)}
    path = write_columns(tmp_path / "l.csv", **columns, real=z.real, imag=z.imag)
    long = sf.invert(data=path, kernel="t1-t2")
    assert long.grid_unit == ("s", "ms")
    assert means(long) == pytest.approx(IN_MS / [1e3, 1], rel=0.1)
    wide = sf.invert(data=pd.DataFrame(Y, DELAYS, ECHOES), kernel="t1-t2", x_unit="ms")
    assert means(wide) == pytest.approx(means(long) * [1e3, 1], rel=0.01)
    with pytest.raises(sf.InputError, match="same two x on rows 0 and 1200"):
        sf.invert(data=pd.read_csv(path).iloc[[*range(1200), 0]].to_dict("list"), kernel="t1-t2")


def test_a_matrix_without_its_axes_is_refused(tmp_path):
    np.savetxt(tmp_path / "bare.csv", Y, delimiter=",")
    counted = write_matrix(tmp_path / "m.csv", "delay", across=range(1, 101), label="echo {}")
    for path in (tmp_path / "bare.csv", counted):
        with pytest.raises(sf.InputError, match="one axis down its first column"):
            sf.invert(data=path, kernel="t1-t2")


def test_all_that_the_command_writes(run_json, tmp_path):
    y = Y.copy()
    y[5, 40] += 1
    path = write_matrix(tmp_path / "m.csv", "<b>delay (ms) \\ echo (ms)", y=y)
    (tmp_path / "bad.csv").write_text("t,y\n1,2\n3,4\n")
    names = {"out": "o.csv", "residuals": "r.csv", "report": "p.html", "save": "s.json"}
    flags = [f"--{flag}={tmp_path / name}" for flag, name in names.items()]
    flags += ["--kernel=t1-t2", "--method=mm", "--grid=10:5000:30,10:1000:24"]
    entry, failure = run_json("invert", path, tmp_path / "bad.csv", *flags)["inversions"]
    assert failure["status"] == "failed"
    assert np.shape(entry["solution"]) == tuple(map(len, entry["grid"])) == (30, 24)
    assert entry["outliers"] == [[5, 40]]
    cells, points = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))
        for name in ("o.csv", "r.csv")
    )
    for number, peak in enumerate(entry["peaks"], 1):
        volume = sum(float(cell["amount"]) for cell in cells if cell["peak"] == str(number))
        assert volume == pytest.approx(peak["area"])
    assert [point["echo (ms)"] for point in points if point["outlier"] == "1"] == ["410.0"]
    page = (tmp_path / "p.html").read_text("utf-8")
    assert "mean T1 (ms)" in page and "<b>delay" not in page
    loaded = sf.load(tmp_path / "s.json")[0]
    assert loaded.to_dict() == entry
    axes = Figure().add_subplot()
    loaded.plot(ax=axes)
    assert (axes.get_ylabel(), axes.get_xlabel()) == ("T1 (ms)", "T2 (ms)")


def test_a_map_comes_back_whole(tmp_path):
    result = sf.invert((DELAYS, ECHOES), np.where(Y > 0.8, np.nan, Y), kernel="t1-t2")
    result.save(tmp_path / "a.json")
    loaded = sf.load(tmp_path / "a.json")
    assert type(loaded) is sf.InversionMap
    assert repr(loaded) == repr(result) == repr(pickle.loads(pickle.dumps(result)))
    np.testing.assert_array_equal(loaded.residuals, result.residuals)


@needs_shared
def test_the_spinsolve_file_opens_into_a_map(run_json):
    (entry,) = run_json("invert", INVERT / "nmr/spinsolve_t1t2/T1IRT2.dat")["inversions"]
    assert (entry["kernel"], entry["grid_unit"]) == ("t1-t2", ["ms", "ms"])
    assert entry["summary"]["log_mean"][1] == pytest.approx(2.65, rel=0.15)
    assert all(peak["mean"][0] > peak["mean"][1] for peak in entry["peaks"] if peak["required"])
