"""Classes as they come in files and frames, and as they go out."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import PLS, codes, needs_shared, write_columns

import steadfit as sf

ROOT = Path(__file__).parents[2]
PLACES = np.repeat([0, 1, 2], 6)
X = np.random.default_rng(0).standard_normal((18, 12)) + 6 * np.repeat(np.eye(3), 4, 1)[PLACES]
KINDS = np.array(["mild", "none", "severe"])[PLACES].tolist()


def table(path, **changes):
    columns = {"kind": KINDS, **{str(900 + 2 * j): X[:, j] for j in range(12)}}
    return write_columns(path, **columns | changes)


def test_all_outputs_and_a_prediction(tmp_path, run, run_json):
    kinds = [{"mild": "=1+1", "none": "$<b>$"}.get(kind, kind) for kind in KINDS]
    files = {"out": "c.csv", "residuals": "r.csv", "report": "r.html", "save": "m.json"}
    flags = [part for flag, name in files.items() for part in (f"--{flag}", tmp_path / name)]
    found = run_json("pls", table(tmp_path / "t.csv", kind=kinds), "--y", "kind", *flags)
    assert found["classes"] == ["$<b>$", "=1+1", "severe"]
    assert (found["confusion"], found["balanced_accuracy"]) == ((6 * np.eye(3)).tolist(), 1)
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "equal priors" in page
    assert ",=1+1" not in (tmp_path / "r.csv").read_text()
    assert "coefficient_severe,vip" in (tmp_path / "c.csv").read_text()

    new = table(tmp_path / "n.csv", **{"900": ["", 60, *X[2:, 0]]})
    call = "predict", tmp_path / "m.json", new
    points = run_json(*call, "--out", tmp_path / "p.csv")["predictions"]
    assert [point["value"] for point in points[2:]] == kinds[2:]
    assert (points[0]["value"], points[1]["outside"], points[2]["outside"]) == (None, True, False)
    assert "unlike every class" in run(*call).stdout
    last = [*csv.DictReader((tmp_path / "p.csv").read_text().splitlines())][-1]
    assert (last["value"], float(last["probability_severe"])) == ("severe", pytest.approx(1))


@pytest.mark.parametrize(
    "form", [list, np.array, pd.Series, pd.Categorical, lambda y: pd.DataFrame({"kind": y})]
)
def test_forms_of_labels(form):
    for x in (X, pd.DataFrame(X)):
        assert sf.pls(x, form(KINDS)).predict(x).tolist() == KINDS


def test_codes_get_a_hint_and_come_back_as_numbers(tmp_path):
    assert "class-codes" in codes(sf.pls(X, PLACES))
    assert "class-codes" not in codes(sf.pls(X, 10.0**PLACES))
    result = sf.pls(X, 9 + PLACES, classes=True)
    result.save(tmp_path / "m.json")
    model = sf.load(tmp_path / "m.json")
    assert model.classes == result.classes == [9, 10, 11]
    assert model.predict(X).tolist() == (9 + PLACES).tolist()
    assert model.probabilities(X / 2) == pytest.approx(result.probabilities(X / 2))
    assert list(result.to_frame())[1:4] == ["coefficient_9", "coefficient_10", "coefficient_11"]
    with pytest.raises(sf.InputError, match="no interval"):
        model.interval(X)


@pytest.mark.parametrize(
    ("kinds", "flags", "words"),
    [
        (["odd", *KINDS[1:]], [], "'odd' of 'kind' has only one sample (line 2)"),
        (["Mild", *KINDS[1:]], [], "If 'Mild' and 'mild' are one class"),
        (["NA", *KINDS[1:]], [], "no class for line 2"),
        ([0, 0, "1.O", *PLACES[3:]], [], "'1.O', which is no usable number, for line 4"),
        ([*PLACES[6:]] + ["control"] * 6, [], "add --classes"),
        ([f"about {k}" for k in range(18)], [], "18 different values"),
        (["one"] * 18, [], "the same for all"),
        (KINDS, ["--y", "900"], "must be the only response"),
        (KINDS, ["--cv-groups", "kind"], "puts all of it in one group"),
        (KINDS, ["--bootstrap", 20], "--bootstrap is for a response of numbers"),
    ],
)
def test_bad_input(kinds, flags, words, tmp_path, run):
    outcome = run("pls", table(tmp_path / "t.csv", kind=kinds), "--y", "kind", *flags)
    assert (outcome.exit_code, words in " ".join(outcome.stderr.split())) == (2, True), (
        outcome.stderr
    )


def test_repeated_names_are_replicates_and_codes_are_no_predictors():
    data = {"kind": KINDS, "a": X[:, 0], "b": X[:, 4], "class code": PLACES}
    for name, values in {
        "subject": np.arange(18) // 2 * 7 % 9,
        "farm": [*"ppqqrrssttuuvvwwxx"],
    }.items():
        entry = sf.pls(data=data | {name: values}, y="kind").to_dict()
        assert (entry["cv"], entry["predictors"]) == ("leaving out each of 9 groups", ["a", "b"])
    assert sf.pls(data=data | {"sex": [*"fm" * 9]}, y="kind").to_dict()["cv"] == "leave-one-out"


def test_a_test_sample_of_a_new_class_is_only_predicted():
    result = sf.pls(X, KINDS, train=PLACES < 2)
    assert result.test is None and {"outside", "rows-skipped"} <= set(codes(result))
    assert result.to_dict()["samples"][-1]["measured"] == "severe"
    assert len(result.plot().axes) == 6


def test_spectra_in_columns_below_rows_of_labels(tmp_path, run_json):
    rows = [["Sample:", *range(1, 19)], ["Kind", *KINDS]]
    rows += [[800.5 + 1.93 * j, *X[:, j]] for j in range(12)]
    (path := tmp_path / "t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    found = run_json("pls", path, "--transpose", "--y", "Kind")
    assert (len(found["predictors"]), found["n"], found["balanced_accuracy"]) == (12, 18, 1)


def test_spectra_in_columns_are_not_fitted_to_their_own_axis(tmp_path, run):
    rows = [["Wavenumbers", *KINDS], *([800.5 + 1.93 * j, *X[:, j % 12] + j] for j in range(60))]
    (path := tmp_path / "t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    assert "Add --transpose" in run("pls", path, "--y", "Wavenumbers").output
    assert "has 'column 1', '800.5'" in run("pls", path, "--transpose").output


@needs_shared
def test_olive_oils(run_json):
    path = PLS.parent / "spectra" / "olive_oils.csv"
    found = run_json("pls", path, "--transpose", "--y", "Wavenumbers")
    assert (found["cv"], found["status"]) == ("leaving out each of 60 groups", "ok")
    assert found["balanced_accuracy"] >= 0.9
