import csv
import pickle

import numpy as np
import pytest
from support import SHARED, needs_shared

import steadfit as sf
from steadfit.data.splitting import curves_in
from steadfit.fitting.options import FitOptions
from steadfit.tools.fit.one_curve import fit_curve
from steadfit.tools.read import tables_in

T = np.arange(12.0)


def write(path, header, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    return path


def lines(count, slope=2.0):
    return slope * T + 1 + 0.1 * np.random.default_rng(count).standard_normal((count, len(T)))


def slope(fit):
    return fit["params"]["slope"]["value"]


@needs_shared
def test_prisms_subcolumns_give_prisms_rates(run_json, tmp_path):
    path, out = SHARED / "instruments" / "prism_exponential_decay.pzfx", tmp_path / "points.csv"
    fits = run_json("fit", path, "exp1", "--method", "ls", "--residuals", out)["fits"]
    assert [(fit["curve"], fit["n"]) for fit in fits] == [("Control", 37), ("Treated", 37)]
    rates = [fit["params"]["k1"]["value"] for fit in fits]
    assert rates == pytest.approx([0.0893, 0.3042], abs=5e-5)
    header, first, *_ = out.read_text().splitlines()
    assert header.startswith("curve,line,replicate,")
    assert first.startswith("Control,1,Control 1,1.0,")  # as Prism numbers its rows


def test_equal_headers_are_one_curve_and_each_can_be_chosen(run_json, tmp_path):
    a, b = lines(3), lines(1, 5.0)
    path = write(tmp_path / "d.csv", "t,a,a,b,a", T, a[0], a[1], b[0], a[2])
    fit = ("fit", path, "line", "--method", "ls")
    both = run_json(*fit)["fits"]
    assert [(f["curve"], f["n"]) for f in both] == [("a", 36), ("b", 12)]
    assert slope(both[0]) == pytest.approx(np.polyfit(np.tile(T, 3), a.ravel(), 1)[0])
    assert [f["n"] for f in run_json(*fit, "--y", "a")["fits"]] == [36]
    for name, y in zip(["a (1)", "a (2)", "a (3)"], a, strict=True):
        (one,) = run_json(*fit, "--y", name)["fits"]
        assert slope(one) == pytest.approx(np.polyfit(T, y, 1)[0])
    assert run_json("compare", path, "line", "y = c*t", "--y", "a")["n"] == 36


def test_points_are_named_by_line_and_column(run, run_json, tmp_path):
    y = lines(2)
    y[1, 4] += 9
    path, out = write(tmp_path / "d.csv", "t,a,a", T, *y), tmp_path / "points.csv"
    text = run("fit", path, "line", "--residuals", out, "--plot", tmp_path / "a.svg").stdout
    assert "line 6 of 'a (2)'" in text
    assert "a (2)" in (tmp_path / "a.svg").read_text()
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [(r["line"], r["replicate"]) for r in rows if r["outlier"] == "1"] == [("6", "a (2)")]
    assert run_json("fit", path, "line")["fits"][0]["outliers"] == [4]
    (fit,) = run_json("fit", path, "line", "--exclude", "6")["fits"]
    assert (fit["n"], fit["outliers"]) == (22, [])
    (curve,) = curves_in(tables_in(path), "line", (), (), (), FitOptions())
    assert "line 6 of 'a (2)'" in str(pickle.loads(pickle.dumps(fit_curve(*curve[:3]))))


def test_each_replicate_has_the_sigma_beside_it(run_json, tmp_path):
    x, sigma = np.array([T, T]), np.array([0.1 + 0 * T, 0.1 + T])
    y = lines(2)
    columns = np.stack([y, sigma], axis=1).reshape(4, -1)
    path = write(tmp_path / "d.csv", "t,a,sd,a,sd", T, *columns)
    (fit,) = run_json("fit", path, "line", "--sigma", "sd", "--method", "ls")["fits"]
    assert slope(fit) == pytest.approx(np.polyfit(x.ravel(), y.ravel(), 1, w=1 / sigma.ravel())[0])


def test_replicates_go_with_by(run_json, tmp_path):
    y = lines(2)
    y[0, 9] += 9
    path = write(tmp_path / "d.csv", "t,a,a,day", T, *y, T // 6)
    fits = run_json("fit", path, "line", "--by", "day")["fits"]
    assert [(f["n"], f["outliers"]) for f in fits] == [(12, []), (12, [9])]


@pytest.mark.parametrize(
    ("model", "more"),
    [
        ("line", {}),
        ("line", {"by": "day"}),
        ("line", {"share": "slope"}),
        ("line", {"blank": "c"}),
        ("line", {"window": "initial"}),
        ("A -> B: k; y = s*B + y0", {"initial": "A=1"}),
    ],
)
def test_a_cell_that_is_left_out_is_a_gap_without_the_warning(run_json, tmp_path, model, more):
    y = lines(4) * [[1], [1], [1], [0.01]]
    y[1, 4] += 9
    y[2, 7:9] -= 9
    header, day = "t,a,a,b: c,c,day", T // 6
    path = write(tmp_path / "d.csv", header, T, *y, day)
    y[1, 4] = y[2, 7:9] = np.nan
    gappy = write(tmp_path / "gaps.csv", header, T, *y, day)
    flags = [f"--{name}={value}" for name, value in more.items()]
    flags += ["--y", "a", "--y", "b: c", "--method", "ls", "--exclude", "2"]
    found = run_json("fit", path, model, *flags, "--exclude", "6:a (2)", "--exclude", "9-10:b: c")
    assert found["settings"]["exclude"] == [2, [6, "a (2)"], [9, "b: c"], [10, "b: c"]]
    cells = [0, (4, "a (2)"), (7, "b: c"), (np.int64(8), "b: c")]
    batch = sf.fit_many(model, data=path, y=["a", "b: c"], method="ls", exclude=cells, **more)
    expected = run_json("fit", gappy, model, *flags)["fits"]
    for fit, in_python, gaps in zip(found["fits"], batch, expected, strict=True):
        assert fit["params"] == in_python.to_dict()["params"] == gaps["params"]
        assert "rows-skipped" not in str(fit["warnings"])


@pytest.mark.parametrize("header", ["t,a,b,c", "t,a,b,b"])
def test_a_cell_is_left_out_of_a_packed_batch(tmp_path, monkeypatch, header):
    path = write(tmp_path / "d.csv", header, T, *lines(3))
    expected = sf.fit_many("line", data=path, method="ls", exclude=[1, (4, "a")])
    monkeypatch.setattr("steadfit.tools.fit.table_fits._WORTH_A_LOOP", 1)
    batch = sf.fit_many("line", data=path, method="ls", exclude=[1, (4, "a")])
    assert batch.n.tolist() == expected.n.tolist() and batch.n[0] == 10
    for fit, one in zip(batch, expected, strict=True):
        assert slope(fit.to_dict()) == pytest.approx(slope(one.to_dict()))


def test_a_cell_of_one_curve(run_json, tmp_path):
    y = lines(2)
    path = write(tmp_path / "d.csv", "t,a,a", T, *y)
    result = sf.fit("line", data=path, method="ls", exclude=(4, "a (1)"))
    kept = np.delete(np.tile(T, 2), 4), np.delete(y.ravel(), 4)
    assert slope(result.to_dict()) == pytest.approx(np.polyfit(*kept, 1)[0])
    assert run_json("compare", path, "line", "y = c*t", "--exclude", "6:a (1)")["n"] == 23


@pytest.mark.parametrize(
    ("words", "item", "told"),
    [
        (["fit", "line"], "6:a (2", "Did you mean 'a (2)'"),
        (["fit", "line"], "6:a", "such as 'a (1)'"),
        (["fit", "line"], "6:t", "not among those fitted"),
        (["fit", "line"], "60:b", "lines 2 to 13"),
        (["fit", "line", "--by", "b"], "60", "lines 2 to 13"),
        (["fit", "line"], "6:", "LINE:COLUMN"),
        (["invert", "--kernel", "laplace", "--y", "b"], "6:a", "not among those fitted"),
        (["pls", "--y", "b"], "6:b", "give 6 alone"),
    ],
)
def test_a_wrong_cell_is_explained(run, tmp_path, words, item, told):
    path = write(tmp_path / "d.csv", "t,a,a,b", T, *lines(3))
    outcome = run(words[0], path, *words[1:], "--exclude", item)
    assert outcome.exit_code == 2 and told in " ".join(outcome.stderr.split())


def test_arrays_have_no_cells():
    for call, y in ((sf.fit, lines(1)[0]), (sf.fit_many, lines(2))):
        with pytest.raises(sf.InputError, match="no named columns"):
            call("line", T, y, exclude=[(4, "y")])
    with pytest.raises(sf.InputError, match="column's name"):
        sf.fit_many("line", T, lines(2), exclude=[(4, 1)])
