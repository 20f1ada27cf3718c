"""The flags in a fit's `noise`, added to the same command, give the same values."""

import numpy as np
import pytest
from support import write_columns

import steadfit as sf

MODEL = "A*exp(-k*x) + b"
X = np.linspace(0, 40, 60)
NOISES = {
    "even": {"noise": 8},
    "relative": {"noise": "relative:0.06"},
    "mixed": {"noise": "mixed:4:0.07"},
    "counts": {"noise": "poisson"},
    "steep": {"noise": "power:0.002:1.6"},
    "heavy": {"noise": 8, "tails": "heavy", "grid": np.linspace(0, 40, 400)},
    "drift": {"noise": 8, "correlation": "serial:0.8"},
    "relative drift": {"noise": "relative:0.05", "correlation": "serial:0.8"},
    "shared": {"noise": 8, "correlation": "replicates:0.85", "grid": np.repeat(X[::3], 3)},
}


def drawn(seed, blunder=None, **options):
    design = {"set": {"A": 800, "k": 0.12, "b": 10}, "grid": X} | options
    data = sf.simulate(MODEL, seed=seed, **design)
    if blunder is not None:
        data.y[blunder] += 600
    return data


def values_in(entry):
    return [own["value"] for own in entry["params"].values()]


@pytest.fixture
def repeated(run_json):
    """The entries of a command, each of which its flags have given again."""

    def call(*command):
        entries = run_json("fit", *command, "--ci", "wald")["fits"]
        for place, entry in enumerate(entries):
            flags = entry["noise"]["flags"]
            again = run_json("fit", *command, "--ci", "wald", *flags)["fits"][place]
            assert values_in(again) == pytest.approx(values_in(entry), rel=1e-6), flags
            for part in ("law", "tails", "correlation"):
                assert again["noise"][part] == entry["noise"][part]
        return entries

    return call


def excluded(entry):
    flags = entry["noise"]["flags"]
    return [flags[i + 1] for i, flag in enumerate(flags) if flag == "--exclude"]


@pytest.mark.parametrize("blunder", [None, 25])
@pytest.mark.parametrize("kind", NOISES)
def test_each_kind_of_noise(kind, blunder, repeated, tmp_path):
    for seed in range(3):
        data = drawn(seed, blunder, **NOISES[kind])
        (entry,) = repeated(write_columns(tmp_path / "d.csv", x=data.x, y=data.y), MODEL)
        assert entry["noise"]["flags"][:2] == ["--method", "ls"]
        if blunder and entry["noise"]["tails"] == "normal":  # heavy ones may take it in
            assert "27" in excluded(entry)[0].split(",")


@pytest.mark.parametrize(
    ("given", "law", "named"),
    [
        (["--sigma", "sd"], "given", "--sigma sd"),
        (["--sigma", "8", "--relative-sigma"], "given", "--sigma 8 --relative-sigma"),
        (["--weights", "1/sd^2"], "given", "--weights 1/sd^2"),
        (["--weights", "power"], "power", "--weights power"),
        (["--weights", "mixed"], "mixed", "--weights mixed "),
        (["--tails", "heavy", "--weights", "even"], "even", "--tails heavy"),
        (["--correlation", "serial", "--weights", "even"], "even", "--correlation serial "),
        (["--method", "lad"], "even", "--method lad"),
        (["--method", "mm", "--weights", "relative"], "relative", "--method mm"),
    ],
)
def test_what_was_given_is_named(given, law, named, repeated, tmp_path):
    path = write_columns(tmp_path / "d.csv", x=X, y=drawn(0, 25, noise=8).y, sd=8 + X / 100)
    (entry,) = repeated(path, MODEL, "--y", "y", *given)
    assert entry["noise"]["law"] == law
    assert named in " ".join(entry["noise"]["flags"])
    assert excluded(entry) == ([] if "--method" in given else ["27"])


def test_counts_out_of_a_total(repeated, tmp_path):
    dose = np.geomspace(1, 100, 8)
    dead = sf.simulate("x/(x + m)", set={"m": 10}, grid=dose, out_of=40).y
    path = write_columns(tmp_path / "d.csv", x=dose, dead=dead, total=[40] * 8)
    (entry,) = repeated(path, "dead/total = x/(x + m)")
    assert entry["noise"]["law"] == "binomial"
    assert "--out-of total" in " ".join(entry["noise"]["flags"])


def test_the_users_own_exclusions_join_the_outliers(repeated, tmp_path):
    y = drawn(0, 25, noise=8).y
    path = write_columns(tmp_path / "d.csv", x=X, y=y)
    assert excluded(*repeated(path, MODEL, "--exclude", "5-9,40")) == ["5-9,27,40"]
    assert sf.fit(MODEL, data=path, exclude=[3]).noise.flags[-1] == "5,27"
    assert sf.fit(MODEL, X, y, exclude=[3]).noise.flags[-1] == "3,25"


def test_a_wide_table_names_each_curves_own_cells(repeated, tmp_path):
    columns = {"a": drawn(0, 25, noise=8).y, "b 2": drawn(1, 7, noise="relative:0.05").y}
    path = write_columns(tmp_path / "d.csv", x=X, **columns)
    assert list(map(excluded, repeated(path, MODEL))) == [["27:a"], ["9:b 2"]]


def test_a_long_table_names_its_lines(repeated, tmp_path):
    y = np.append(drawn(0, 25, noise=8).y, drawn(1, 7, noise="relative:0.05").y)
    path = write_columns(tmp_path / "d.csv", kind=["p"] * 60 + ["q"] * 60, x=np.tile(X, 2), y=y)
    assert list(map(excluded, repeated(path, MODEL, "--by", "kind"))) == [["27"], ["69"]]


def test_replicates_name_their_column(repeated, tmp_path):
    rows = zip(X, drawn(0, noise=8).y, drawn(1, 7, noise=8).y, strict=True)
    (tmp_path / "d.csv").write_text("\n".join(["x,y,y", *(",".join(map(str, r)) for r in rows)]))
    assert excluded(*repeated(tmp_path / "d.csv", MODEL)) == ["9:y (2)"]


def test_files_of_unequal_length(repeated, tmp_path):
    long = write_columns(tmp_path / "a.csv", x=X, y=drawn(0, 50, noise=8).y)
    short = write_columns(tmp_path / "b.csv", x=X[:30], y=drawn(1, noise=8).y[:30])
    assert list(map(excluded, repeated(long, short, MODEL))) == [["52:y"], []]


@pytest.mark.parametrize("second", [8, 40, "relative:0.05"])
def test_a_global_fit(second, repeated, tmp_path):
    columns = {"p": drawn(0, 25, noise=8).y, "q": drawn(1, 7, noise=second).y}
    one, other = repeated(write_columns(tmp_path / "d.csv", x=X, **columns), MODEL, "--share", "k")
    assert one["noise"]["flags"] == other["noise"]["flags"]


def test_a_global_fit_whose_outliers_no_flag_can_name(repeated, tmp_path):
    first = write_columns(tmp_path / "a.csv", x=X, y=drawn(0, 25, noise=8).y)
    second = write_columns(tmp_path / "b.csv", x=X, y=drawn(1, noise=8).y)
    entries = repeated(first, second, MODEL, "--share", "k")
    assert [(entry["outliers"], excluded(entry)) for entry in entries] == [([25], []), ([], [])]


def test_a_window_is_asked_for_again(repeated, tmp_path):
    wells = {f"A{k}": k * X + np.random.default_rng(k).normal(0, 0.5, 60) for k in (1, 2)}
    entries = repeated(
        write_columns(tmp_path / "d.csv", x=X, **wells), "line", "--window", "initial"
    )
    assert entries[0]["noise"]["flags"] == ["--method", "auto"]


def test_an_interval_that_refuses_correlated_noise_gives_way(run_json, tmp_path):
    drift = {"noise": 1, "correlation": "serial:0.8", "grid": (0, 9, 200)}
    data = sf.simulate("line", set={"slope": 2, "intercept": 1}, **drift)
    command = "fit", write_columns(tmp_path / "d.csv", x=data.x, y=data.y), "line", "--ci", "signs"
    (entry,) = run_json(*command)["fits"]
    (again,) = run_json(*command, *entry["noise"]["flags"])["fits"]
    assert values_in(again) == pytest.approx(values_in(entry), rel=1e-6)
