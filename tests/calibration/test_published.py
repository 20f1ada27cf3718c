"""Bush and Nachbar's tables, near-infrared spectra, and the usual sets of molecules."""

import json

import numpy as np
import pandas as pd
import pytest
from fields import figures
from scipy.special import fdtrc
from support import PLS, needs_shared

import steadfit as sf

pytestmark = needs_shared


def table(number):
    return pd.read_csv(next((PLS / "paper").glob(f"table{number}*.csv")))


def antiallergic(is_scaled_once=False, **options):
    x = table(1)[["SIGMA", "LOGP", "MR"]]
    return sf.pls(x / x.std() if is_scaled_once else x, table(1)["LOGPR"], **options)


def steroids():
    return sf.pls(
        y=table(8)["y"], distances=PLS / "paper" / "table2_steroid_distances.csv", max_components=4
    )


@pytest.mark.parametrize(
    ("number", "calibrate", "within"),
    [
        (3, antiallergic, 6e-4),
        (4, antiallergic, 1e-5),
        (5, lambda: antiallergic(True), 6e-4),
        ("6_scaled", lambda: antiallergic(True), 1e-6),
        (7, lambda: antiallergic(scale=True), 1e-5),
        (8, steroids, 6e-4),
        (9, steroids, 1e-4),
    ],
)
def test_table(number, calibrate, within):
    entry, printed = calibrate().to_dict(), table(number)
    for column in printed.filter(regex="^(cv|fit)_"):
        kind, h = column.split("_")
        ours = np.array(entry["cv_predictions" if kind == "cv" else "fitted"])[:, int(h) - 1]
        assert ours == pytest.approx(printed[column].to_numpy(), abs=within)
    statistics = pd.read_csv(PLS / "paper" / "statistics.csv")
    for row in statistics[(statistics.table == number) & (statistics.components > 0)].itertuples():
        ours = [
            entry[key][row.components - 1]
            for key in (("q2", "se_cv") if row.kind == "cv" else ("r2", "se"))
        ]
        assert ours == pytest.approx([row.r2, row.se], abs=within)


def test_summary_of_table_6():
    entry, printed = antiallergic(True).to_dict(), table("6_summary")[1:]
    left = np.append(1, 1 - np.array(entry["r2"])) * table(1)["LOGPR"].var()
    spare = 14 - np.arange(1, 4)
    ratio = -np.diff(left) / left[1:] * spare
    for key, ours in {
        "x_residual": 1 - np.array(entry["x_explained"]),
        "y_residual": left[1:],
        "seq_f": ratio,
        "prob_f": fdtrc(1, spare, ratio),
        "cv_sse": 14 * np.array(entry["rmsecv"]) ** 2,
    }.items():
        assert ours == pytest.approx(printed[key].to_numpy(), abs=1e-6), key


def test_through_the_command(run_json):
    found = run_json("pls", PLS / "paper" / "table1_antiallergic.csv", "--y", "LOGPR")
    assert found["q2"] == pytest.approx([-0.602, -0.118, 0.309], abs=6e-4)
    assert found["predictors"] == ["SIGMA", "LOGP", "MR"]
    files = [next((PLS / "paper").glob(f"table{k}*")) for k in (8, 2)]
    assert run_json("pls", files[0], "--y", "y", "--distances", files[1])["q2"][1] == pytest.approx(
        0.687, abs=6e-4
    )


def test_one_fit_answers_for_every_count():
    result, first = antiallergic(components=3), table(1)[:1]
    found = [result.predict(first, components=h)[0] for h in (1, 2, 3)]
    assert found == pytest.approx([-0.78163, -1.12857, -1.60566], abs=1e-5)
    assert antiallergic(scale=True, components=2).vip == pytest.approx(
        [1.446541, 0.725347, 0.617568], abs=1e-6
    )


@pytest.mark.parametrize("name", ["gasoline.csv", "corn_m5.csv"])
def test_spectra(name, run_json):
    known = json.loads((PLS / "nir" / "expected.json").read_text())[name]
    found = run_json("pls", PLS / "nir" / name, "--y", known["response"])
    assert found["rmsecv"] == pytest.approx(known["rmsecv"], rel=1e-6)


@pytest.mark.parametrize(("kind", "least"), [("comfa", 0.48), ("grid-free", 0.52)])
def test_molecules(kind, least):
    assert figures(PLS / "steroids" / "steroids31.sdf", kind)[0] >= 0.6
    options = {"fields": kind, "train": {"SET": "train"}, "max_components": 6}
    best = [
        sf.comfa(path, "ACTIVITY", **options).q2.max()
        for path in (PLS / "sutherland").glob("*.sdf")
    ]
    assert (len(best), np.mean(best) >= least) == (6, True)
