import csv

import numpy as np
import pytest
from batches import CASES, T
from support import write_columns

import steadfit as sf


def test_rates_by_concentration_go_into_a_second_fit(tmp_path, run, run_json):
    conc = np.repeat([1, 2, 5, 10, 20], 90)
    y = np.exp(-(0.02 + 0.01 * conc) * np.tile(T, 5)) + 0.003 * np.random.default_rng(
        0
    ).standard_normal(450)
    y[200] += 0.5
    path = write_columns(tmp_path / "long.csv", conc=conc, t=np.tile(T, 5), y=y)
    found = run_json(
        "fit", path, "exp1", "--by", "conc", "--exclude", "5", "--out", tmp_path / "rates.csv"
    )
    assert [(f["curve"], f["n"], f["outliers"]) for f in found["fits"][::2]] == [
        ("conc=1", 89, []),
        ("conc=5", 90, [200]),
        ("conc=20", 90, []),
    ]
    (second,) = run_json("fit", tmp_path / "rates.csv", "k1 = off + on*conc")["fits"]
    assert [e["value"] for e in second["params"].values()] == pytest.approx([0.02, 0.01], rel=0.05)
    assert (
        "5 ok"
        in run(
            "fit", path, "exp1", "--by", "conc", "--share", "b", "--plot", tmp_path / "a.png"
        ).stdout
    )


@pytest.mark.parametrize("is_long", [False, True])
def test_hundreds_of_curves_take_the_compiled_route(is_long, tmp_path, run, run_json):
    ys = CASES["decay"].curves(450, 0.02)[0]
    columns = (
        {"c": np.repeat(range(450), 90), "t": np.tile(T, 450), "y": ys.ravel()}
        if is_long
        else {"t": T} | {f"{i} mM": y for i, y in enumerate(ys)}
    )
    command = [
        "fit",
        write_columns(tmp_path / "many.csv", **columns),
        "exp1",
        "--range",
        "1:",
        *["--by", "c"] * is_long,
    ]
    found = run_json(*command, "--out", tmp_path / "out.csv")
    alone, entry = sf.fit("exp1", T, ys[7], range=(1, None)), found["fits"][7]
    assert entry["params"]["k1"]["value"] == pytest.approx(alone.params["k1"].value, rel=1e-4)
    assert entry["params"]["k1"]["ci"] == pytest.approx(alone.params["k1"].ci, rel=0.01)
    assert entry["outliers"] == [row + 630 * is_long for row in alone.outliers] != []
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert (len(rows), float(rows[7]["c" if is_long else "mM"])) == (450, 7)
    assert "middle 90%" in run(*command, "--plot", tmp_path / "a.png").stdout


def test_numbers_as_headers_have_no_unit(tmp_path, run):
    columns = dict(zip(("1.5", "2.5"), CASES["decay"].curves(2)[0], strict=True))
    run(
        "fit",
        write_columns(tmp_path / "a.csv", t=T, **columns),
        "exp1",
        "--out",
        tmp_path / "b.csv",
    )
    assert (tmp_path / "b.csv").read_text().startswith("curve,A1,")


def test_the_digest_counts_the_files_and_gives_common_advice(tmp_path, run):
    noise = np.geomspace(0.002, 0.03, 25)[:, None] * np.random.default_rng(0).normal(size=(25, 90))
    paths = [
        write_columns(tmp_path / f"{i}.csv", t=T, y=y) for i, y in enumerate(np.exp(-T / 9) + noise)
    ]
    text = " ".join(run("fit", *paths, "exp1", "--share=k1", "--noise=pooled").stdout.split())
    assert "25 curves from 25 files" in text
    assert text.count("Use --noise per-curve") == 1
