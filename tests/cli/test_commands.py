import csv
import os
import subprocess
import sys

import numpy as np
import pytest
from support import DECAY, noisy_decay, write_columns

import steadfit as sf

T, Y = noisy_decay(spikes=[4, 17])


def table(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_summary_names_outliers_by_line(run, decay_file):
    outcome = run("fit", decay_file, DECAY)
    assert outcome.exit_code == 0
    assert "lines 6 and 19" in outcome.stdout
    assert "\x1b" not in outcome.stdout


def test_json_is_the_python_result(run_json, decay_file):
    document = run_json(
        "fit", decay_file, DECAY, "--fix", "b=0.05", "--bound", "k=0:", "--derive", "tau=1/k"
    )
    expected = sf.fit(
        DECAY, data=decay_file, fix={"b": 0.05}, bound={"k": (0, None)}, derive={"tau": "1/k"}
    )
    assert document["fits"] == [expected.to_dict()]
    assert (document["format_version"], document["version"]) == (1, sf.__version__)
    assert document["settings"]["bound"] == {"k": [0, None]}


def test_exclude_takes_lines_and_json_gives_positions(run_json, decay_file):
    (fit,) = run_json("fit", decay_file, DECAY, "--exclude", "6,7", "--range", ":50")["fits"]
    assert (fit["outliers"], fit["n"]) == ([17], 49)


def test_standard_input(run, decay_file):
    assert "standard input" in run("fit", "-", DECAY, input=decay_file.read_text()).stdout


def test_output_files(run, decay_file, tmp_path):
    out, residuals, plot = (tmp_path / name for name in ("out.csv", "residuals.csv", "fit.pdf"))
    run("fit", decay_file, DECAY, "--out", out, "--residuals", residuals, "--plot", plot)
    result = sf.fit(DECAY, T, Y)
    (row,) = table(out)
    assert [float(row[key]) for key in ("k", "k_stderr", "k_low", "k_high")] == [
        result.params["k"].value, result.params["k"].stderr, *result.params["k"].ci,
    ]  # fmt: skip
    points = table(residuals)
    assert [p["line"] for p in points if p["outlier"] == "1"] == ["6", "19"]
    assert [float(p["fit"]) + float(p["residual"]) for p in points] == pytest.approx(Y)
    assert plot.read_bytes().startswith(b"%PDF")


def test_each_column_is_fitted_and_a_hopeless_one_stops_nothing(run_json, tmp_path):
    columns = {"=1+2": Y, "A1": 2 * Y, "sparse": [1, *[""] * 59], "sd": np.full(60, 0.04)}
    path = write_columns(tmp_path / "plate.csv", time=T, **columns)
    outputs = [
        "--out",
        tmp_path / "o.csv",
        "--residuals",
        tmp_path / "r.csv",
        "--plot",
        tmp_path / "p.png",
    ]
    fits = run_json("fit", path, "A1*exp(-k*t) + b", "--sigma", "sd", *outputs)["fits"]
    assert [(fit["curve"], fit["status"]) for fit in fits] == [
        ("=1+2", "ok"),
        ("A1", "ok"),
        ("sparse", "failed"),
    ]
    assert table(tmp_path / "o.csv")[0]["curve"] == "'=1+2"


def test_a_failed_fit_exits_with_1(run, decay_file):
    outcome = run("fit", decay_file, "y = a*sqrt(-1 - (k*t)^2)", "--start", "k=12345")
    assert outcome.exit_code == 1
    assert "failed" in outcome.stderr
    assert "12345" not in outcome.stdout


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["y = A*epx(-k*t)"], "Did you mean 'exp'"),
        ([DECAY, "--start", "rate=1"], "The parameters are A, k and b"),
        ([DECAY, "--start", "k"], "NAME=VALUE"),
        (["signal = A*exp(-k*t)"], "The columns are 't' and 'y'"),
        (["y = A*exp(-k*T)"], "no predictor"),
        ([DECAY, "--y", "z"], "--y names the column 'z'"),
        ([DECAY, "--sigma", "sd"], "--sigma names the column 'sd'"),
        ([DECAY, "--range", "0:2"], "need at least 4"),
        ([DECAY, "--exclude", "1"], "lines 2 to 61"),
        ([DECAY, "--plot", "fit.bmp"], ".png, .svg or .pdf"),
        ([DECAY, "--out", "nowhere/out.csv"], "no folder"),
        ([DECAY, "--out", "FILE"], "would replace an input"),
        ([], "Give a file and then a model"),
    ],
)
def test_bad_input_exits_with_2(run, decay_file, arguments, expected):
    before = decay_file.read_bytes()
    outcome = run("fit", decay_file, *(decay_file if a == "FILE" else a for a in arguments))
    assert (outcome.exit_code, outcome.stdout, decay_file.read_bytes()) == (2, "", before)
    assert expected in outcome.stderr


def test_an_empty_or_absent_file(run, tmp_path):
    (tmp_path / "empty.csv").touch()
    assert "is empty" in run("fit", tmp_path / "empty.csv", DECAY).stderr
    assert "There is no file" in run("fit", tmp_path / "absent.csv", DECAY).stderr


def test_save_and_predict(run, run_json, decay_file, tmp_path):
    saved, new = (
        tmp_path / "fit.json",
        write_columns(tmp_path / "new.csv", label="abc", t=[10, "", 80]),
    )
    run("fit", decay_file, "exp1", "--save", saved)
    inside, gap, beyond = run_json("predict", saved, new, "--out", tmp_path / "out.csv")[
        "predictions"
    ]
    assert inside["value"] == pytest.approx(np.exp(-1) + 0.05, abs=0.01)
    assert inside["interval"][0] < inside["ci"][0] < inside["value"]
    assert (inside["outside"], gap["value"], beyond["outside"]) == (False, None, True)
    assert len(table(tmp_path / "out.csv")) == 3
    assert "beyond what the model has seen" in run("predict", saved, new).stdout
    assert "--x" in run("predict", saved, write_columns(new, time=[1, 2])).stderr


def test_compare(run, run_json, decay_file, tmp_path):
    document = run_json(
        "compare", decay_file, "line", "exp1", "exp2", "--out", tmp_path / "out.csv"
    )
    assert (document["best"], document["outliers"]) == ("exp1", [4, 17])
    assert [row["model"] for row in table(tmp_path / "out.csv")] == ["line", "exp1", "exp2"]
    assert "The data support exp1" in run("compare", decay_file, "line", "exp1").stdout


def test_models(run, run_json):
    assert len(run_json("models")["models"]) >= 30
    assert "Michaelis constant" in run("models", "michaelis-menten").stdout
    assert run("models", "5lp").exit_code == 2


def test_help_opens_with_examples_and_groups_the_options(run):
    text = run("fit", "--help").stdout
    assert (
        text.index("steadfit fit decay.csv") < text.index("Choosing data:") < text.index("Output:")
    )


def test_a_console_without_unicode(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("t,Δ\n0,1\n1,2.1\n2,2.9\n3,4\n", encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(
        [sys.executable, "-m", "steadfit", "fit", path, "line"],
        env=environment,
        capture_output=True,
        check=True,
    )
    assert b"+- 0.0" in done.stdout


SIMULATE = [
    "simulate",
    DECAY,
    "--set",
    "A=1",
    "--set",
    "k=0.1",
    "--set",
    "b=0",
    "--grid",
    "0:89:90",
    "--noise",
    "gauss:0.02",
]


def test_simulated_data_can_be_piped_into_a_fit(run, run_json, tmp_path):
    text = run(*SIMULATE, "--spikes", "0.1").stdout
    assert "9 points lie" in run("fit", "-", DECAY, input=text).stdout
    run(
        *SIMULATE,
        "--spikes",
        "0.1",
        "--out",
        tmp_path / "data.csv",
        "--plot",
        tmp_path / "data.png",
    )
    assert (tmp_path / "data.csv").read_text() == text
    assert len(run_json(*SIMULATE, "--spikes", "0.1")["spikes"]) == 9


def test_a_planning_study(run, tmp_path):
    outcome = run(
        *SIMULATE, "--trials", 4, "--out", tmp_path / "study.csv", "--plot", tmp_path / "study.svg"
    )
    assert ("coverage" in outcome.stdout, outcome.stderr) == (True, "")
    assert len(table(tmp_path / "study.csv")) == 15


def test_spectrum(run, run_json, tmp_path):
    path = write_columns(tmp_path / "ripple.csv", t=T, y=Y + 0.05 * np.sin(2 * np.pi * 0.2 * T))
    document = run_json(
        "spectrum",
        path,
        "--model",
        "exp1",
        "--out",
        tmp_path / "out.csv",
        "--plot",
        tmp_path / "out.png",
    )
    assert document["peaks"][0]["frequency"] == pytest.approx(0.2, rel=0.03)
    assert len(document["frequency"]) == len(document["power"]) == len(table(tmp_path / "out.csv"))
    assert (
        "Burg spectrum (order 12)"
        in run("spectrum", path, "--method", "burg", "--order", 12).stdout
    )


def test_values_and_formulas_may_begin_with_a_minus_sign(run, run_json, decay_file):
    assert run(
        "simulate", "-a*x", "--set", "a=1", "--grid", "-1:1:2", "--add", "-2*x"
    ).stdout.split() == ["x,y", "-1.0,3.0", "1.0,-3.0"]
    assert run_json("fit", decay_file, "line", "--range", "-1e+3:9")["fits"][0]["n"] == 10


def test_every_command_gives_its_settings_in_one_form(run_json, decay_file):
    chosen = ["--range", "0:50", "--exclude", "3-4", "--threads", "1"]
    expected = {"range": [0, 50], "exclude": [3, 4], "seed": 0, "files": [str(decay_file)]}
    for command, *own in (
        ["fit", "exp1"],
        ["compare", "exp1", "line"],
        ["invert", "--kernel", "laplace"],
        ["spectrum"],
    ):
        settings = run_json(command, decay_file, *own, *chosen)["settings"]
        assert {key: settings[key] for key in expected} == expected
        assert "threads" not in settings


@pytest.mark.parametrize("kernel", ["laplace", "t1", "t2", "dls"])
def test_the_command_has_the_defaults_of_python(kernel, run_json, decay_file):
    (found,) = run_json("invert", decay_file, "--kernel", kernel, "--x-unit", "s")["inversions"]
    assert found == sf.invert(data=decay_file, kernel=kernel, x_unit="s").to_dict()


def test_times_that_are_not_the_first_column_are_not_passed_over(run_json, tmp_path):
    t, y = noisy_decay()
    file = write_columns(tmp_path / "in.csv", **{"B3": y, "B4": 2 * y, "Time (s)": t})
    found, named = (run_json("fit", file, "exp1", *x) for x in ((), ("--x", "Time (s)")))
    assert found["digest"]["counts"]["ok"] == 2
    assert [fit["params"] for fit in found["fits"]] == [fit["params"] for fit in named["fits"]]


def test_curves_along_rows_are_read_alike_by_every_command(run_json, tmp_path):
    t, y = noisy_decay()
    file = tmp_path / "rows.csv"
    rows = [["time", *t], ["wt", *y], ["mutant", *y**2]]
    file.write_text("\n".join(",".join(map(str, row)) for row in rows))
    (fit,) = run_json("fit", file, "exp1", "--y", "wt")["fits"]
    compared = run_json("compare", file, "exp1", "line", "--y", "wt")["models"][0]["fit"]
    assert fit["params"] == compared["params"] == sf.fit("exp1", t, y).to_dict()["params"]
