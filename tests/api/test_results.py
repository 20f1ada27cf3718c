"""What every result offers in Python: a data frame, a panel on the user's axes, curves by name."""

import functools
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import steadfit as sf

RANDOM = np.random.default_rng(0)
T = np.linspace(0, 20, 40)
CURVES = 2 * np.exp(-np.outer([0.2, 0.4, 0.8], T)) + RANDOM.normal(0, 0.02, (3, 40))
LONG = pd.DataFrame(
    {"id": np.repeat(["001", "01", "Wild type"], 40), "t": np.tile(T, 3), "y": CURVES.ravel()}
)
X = RANDOM.normal(size=(30, 4))
DESIGN = {"set": {"slope": 1, "intercept": 0}, "grid": (0, 9, 10), "noise": 1}
MAKERS = {
    "fit": lambda: sf.fit("exp1", T, CURVES[0]),
    "batch": lambda: sf.fit_many("exp1", data=LONG, by="id"),
    "histogram": lambda: sf.fit_many("line", T, T + RANDOM.normal(size=(120, 40)), method="ls"),
    "map": lambda: sf.fit_many("line", T, T + RANDOM.normal(size=(4, 5, 40)), method="ls"),
    "comparison": lambda: sf.compare(["line", "exp1"], T, CURVES[0]),
    "inversion": lambda: sf.invert(T, CURVES[0], kernel="laplace"),
    "calibration": lambda: sf.pls(X, X @ [1, 2, 0, 0] + RANDOM.normal(0, 0.3, 30)),
    "simulation": lambda: sf.simulate("line", **DESIGN),
    "study": lambda: sf.simulate("line", **DESIGN, trials=8),
    "spectrum": lambda: sf.spectrum(T, np.sin(3 * T) + CURVES[2]),
}


@functools.cache
def made(kind):
    return MAKERS[kind]()


@pytest.mark.parametrize("kind", MAKERS)
def test_the_frame_is_the_table_that_is_written(kind, tmp_path):
    frame = made(kind).to_frame()
    made(kind).write_table("out", tmp_path / "out.csv")
    texts = ["id", *(name for name in frame if name.endswith("_reported"))]
    written = pd.read_csv(tmp_path / "out.csv", dtype=dict.fromkeys(texts, str))
    found = frame.replace(["", np.inf, -np.inf], np.nan)
    pd.testing.assert_frame_equal(found, written, check_dtype=False)


def test_the_frame_keeps_labels_as_text():
    assert made("batch").to_frame()["id"].tolist() == ["001", "01", "Wild type"]


def test_a_frame_needs_pandas(monkeypatch):
    result = made("fit")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(sf.InputError, match="needs pandas"):
        result.to_frame()


@pytest.mark.parametrize("kind", MAKERS)
def test_a_panel_is_drawn_on_the_users_axes_and_nowhere_else(kind, tmp_path):
    figure, settings = Figure((7, 3)), dict(matplotlib.rcParams)
    left, right = figure.subplots(1, 2)
    places = [axes.get_position(original=True).bounds for axes in figure.axes]
    assert made(kind).plot(tmp_path / "own.png", ax=right) is figure
    assert right.has_data() and right.get_xlabel() and not left.has_data()
    assert [axes.get_position(original=True).bounds for axes in figure.axes] == places
    assert not figure.legends and not figure.texts and dict(matplotlib.rcParams) == settings
    assert (tmp_path / "own.png").stat().st_size


def test_two_results_on_one_pair_of_axes_both_stay_in_view():
    axes = Figure().subplots()
    for factor in (50, 1):
        sf.fit("exp1", T, factor * CURVES[0]).plot(ax=axes)
    assert axes.get_ylim()[1] > 100
    assert len({line.get_color() for line in axes.lines}) == 2
    with pytest.raises(sf.InputError, match="one Axes"):
        made("fit").plot(ax=Figure().subplots(1, 2))


def test_a_curve_by_its_label(tmp_path):
    made("batch").save(tmp_path / "batch.json")
    for batch in (made("batch"), sf.load(tmp_path / "batch.json")):
        for name, place in (("001", 0), ("01", 1), ("id=01", 1), ("wildtype", 2)):
            assert batch[name].rss == batch[place].rss
        with pytest.raises(KeyError, match="No curve is called '1'"):
            batch["1"]
    with pytest.raises(sf.InputError, match="no names"):
        made("histogram")["a"]


def test_a_label_that_curves_share_takes_none_of_them():
    batch = sf.fit_many("exp1", data=LONG.assign(z=LONG.y), by="id")
    assert batch["id=01: z"].rss == batch[3].rss
    with pytest.raises(sf.InputError, match="'id=01: y' at 2 and 'id=01: z' at 3"):
        batch["01"]


def test_an_inversion_by_its_name(run, tmp_path):
    pd.DataFrame({"t": T, "slow": CURVES[0], "Fast": CURVES[2]}).to_csv(
        tmp_path / "a.csv", index=False
    )
    run("invert", tmp_path / "a.csv", "--kernel", "laplace", "--save", tmp_path / "a.json")
    both, axes = sf.load(tmp_path / "a.json"), Figure().subplots()
    assert both["fast"].curve == "Fast"
    both.plot(ax=axes)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["slow", "Fast"]
