import csv
from pathlib import Path

import numpy as np
import pytest
from calibrations import spectra
from scipy.spatial.distance import cdist
from support import write_columns

import steadfit as sf

X, Y = spectra(20, 14)
NAMES = [f"s{i}" for i in range(20)]
STORED = Path(__file__).parents[1] / "api"


def table(path, **changes):
    columns = {
        "no": range(1, 21),
        "name": NAMES,
        "set": ["a"] * 15 + ["b"] * 5,
        "y": Y,
        "fat": X[:, 0],
    }
    return write_columns(path, **columns | {str(900 + 2 * j): X[:, j] for j in range(14)} | changes)


def test_predictors_test_set_and_outputs(tmp_path, run_json):
    out, residuals, plot, saved = (
        tmp_path / name for name in ("c.csv", "r.csv", "p.svg", "m.json")
    )
    flags = [
        "--out",
        out,
        "--residuals",
        residuals,
        "--plot",
        plot,
        "--save",
        saved,
        "--bootstrap",
        20,
    ]
    path = table(tmp_path / "t.csv")
    found = run_json(
        "pls", path, "--y", "y", "--train", "set=a", "--preprocess", "msc", "--scale", *flags
    )
    assert (len(found["predictors"]), found["n"], found["test"]["n"]) == (14, 15, 5)
    rows = list(csv.DictReader(residuals.read_text().splitlines()))
    assert (rows[-1]["line"], rows[-1]["id"], rows[-1]["set"]) == ("21", "s19", "test")
    predicted = run_json("predict", saved, path)["predictions"]
    assert predicted[-1]["value"] == pytest.approx(float(rows[-1]["predicted"]))
    assert out.read_text().splitlines()[0] == "predictor,coefficient,vip,stderr"
    assert "position in the spectrum" in plot.read_text()
    assert run_json("pls", path, "--y", "y", "--x", "904:908", "--x", "fat")["predictors"] == [
        "904",
        "906",
        "908",
        "fat",
    ]


def test_a_gap_gets_no_prediction(tmp_path, run, run_json):
    run("pls", table(tmp_path / "t.csv"), "--y", "y", "--y", "fat", "--save", tmp_path / "m.json")
    gappy = table(tmp_path / "g.csv", **{"902": ["", *X[1:, 1]]})
    found = run_json("predict", tmp_path / "m.json", gappy, "--out", tmp_path / "o.csv")
    assert (found["predictions"][0]["value"], found["warnings"][-1]["code"]) == (
        None,
        "rows-skipped",
    )
    assert "fat_value" in (tmp_path / "o.csv").read_text()
    assert "s19" in run("predict", tmp_path / "m.json", gappy).stdout


@pytest.mark.parametrize("form", ["bare", "named", "numbered", "triangle", "pairs"])
def test_forms_of_distances(form, tmp_path, run_json):
    d, path = cdist(X, X), tmp_path / "d.csv"
    if form == "pairs":
        i, j = np.tril_indices(20, -1)
        write_columns(path, i=i + 1, j=j + 1, d=d[i, j])
    elif form in ("named", "numbered"):
        order = range(19, -1, -1) if form == "named" else range(20)
        names = [NAMES[i] if form == "named" else str(i + 1) for i in order]
        write_columns(path, **{"": names} | dict(zip(names, d[np.ix_(order, order)], strict=True)))
    else:
        rows = (d[i, : i + 1 if form == "triangle" else 20] for i in range(20))
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    found = run_json("pls", table(tmp_path / "t.csv"), "--y", "y", "--distances", path)
    assert found["q2"] == pytest.approx(sf.pls(X, Y).q2.tolist())


@pytest.mark.parametrize(
    ("changes", "flags", "words"),
    [
        (
            {"904": ["high", *X[1:, 2]]},
            [],
            "'904' has 'high', which is no usable number, for line 2 (s0)",
        ),
        ({"904": [*X[:19, 2], ""]}, [], "'904' has no value for line 21 (s19)"),
        ({"y": ["", *Y[1:]]}, [], "'y' has no value for line 2"),
        ({"y": [1] * 20}, [], "the same for all"),
        ({}, ["--cv", 30], "30 folds, but there are only 20"),
        ({}, ["--cv-groups", "set"], "at least 3 groups"),
        ({}, ["--train", "set=c"], "--train set=c matches no row"),
        ({}, ["--preprocess", "savgol:4"], "odd window"),
        ({}, ["--x", "1:2"], "matches no header"),
    ],
)
def test_bad_input(changes, flags, words, tmp_path, run):
    outcome = run("pls", table(tmp_path / "t.csv", **changes), "--y", "y", *flags)
    assert (outcome.exit_code, words in outcome.stderr) == (2, True), outcome.stderr


def test_distances_must_be_symmetric():
    d = cdist(X, X)
    d[2, 5] += 1
    with pytest.raises(sf.InputError, match=r"between samples 3 and 6 is .* one way"):
        sf.pls(y=Y, distances=d)


def test_the_first_stored_format_opens():
    model = sf.load(STORED.with_name("saved") / "calibration-version-1.json")
    new = [[1, 3, 2, 5, 4, 7]]
    assert [*model.predict(new), *np.ravel(model.interval(new))] == pytest.approx(
        [-0.31845917, -1.8551399, 1.21822157]
    )
    for kind, value in {"comfa": 3.1087, "grid-free": 2.0577}.items():
        assert sf.load(STORED.with_name("saved") / f"{kind}-version-1.json").predict(
            STORED / "toluene.sdf"
        ) == pytest.approx([value], abs=1e-3)


def test_range_chooses_the_predictors_by_their_headers(run, run_json):
    chosen = "pls", Path(__file__).parents[2] / "examples" / "spectra.csv", "--y", "protein"
    by_range, by_x = (run_json(*chosen, flag, "1200:1500") for flag in ("--range", "--x"))
    assert by_range["rmsecv"] == by_x["rmsecv"] != run_json(*chosen)["rmsecv"]
    assert "--range 1:2 matches no header" in run(*chosen, "--range", "1:2").stderr


def test_sigma_may_be_a_predictor_but_the_error_of_the_response_is_none(run_json, tmp_path):
    pi, sigma, temp, noise = np.random.default_rng(0).normal(size=(4, 20))
    act = pi + 2 * sigma + 0.1 * noise
    columns = {"pi": pi, "sigma": sigma, "temp": temp, "act": act, "act sd": abs(act) / 10}
    file = write_columns(tmp_path / "hammett.csv", **columns)
    found = run_json("pls", file, "--y", "act")
    assert found["predictors"] == ["pi", "sigma", "temp"]
    assert [w["code"] for w in found["warnings"] if "'" in w["message"]] == ["columns-skipped"]
    assert run_json("fit", file, "act = a*pi + b*sigma + c*temp")["fits"][0]["warnings"] == []
