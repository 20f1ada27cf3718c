"""What figures show, read from their axes."""

import itertools
import pickle

import numpy as np
import pytest
from matplotlib.text import Text
from support import noisy_decay

import steadfit as sf
from steadfit.report.style import Label, name_points, new_figure

T, Y = noisy_decay()
NOISE = np.random.default_rng(0).normal(0, 0.01, 14)


@pytest.mark.parametrize(
    ("model", "x", "scale"),
    [
        ("4pl", np.geomspace(0.5, 16, 14), "log"),
        ("4pl", np.append(0, np.geomspace(0.5, 16, 13)), "symlog"),
        ("4pl", np.linspace(1, 16, 14), "linear"),
        ("michaelis-menten", np.geomspace(0.05, 30, 14), "linear"),
        ("a*x/(b + x)", np.geomspace(0.05, 30, 14), "log"),
    ],
)
def test_the_x_axis_suits_the_model(model, x, scale):
    assert sf.fit(model, x, x / (3 + x) + NOISE).plot().axes[0].get_xscale() == scale


def test_unknowns_lie_on_their_standard_curve():
    x = np.arange(1.0, 15)
    standards = {"x": x, "y": np.exp(0.2 * x + NOISE)}
    readings = {"sample": ["inside", "beyond", "far", "never"], "y": [*np.exp([1, 3.2, 20]), -1]}
    axes = sf.fit_many("log(y) = a + b*x", data=standards, unknowns=readings).plot().axes[0]
    named = {text.get_text(): text.xy for text in axes.texts}
    assert list(named) == ["inside", "beyond"]
    np.testing.assert_allclose(list(named.values()), [(5, 1), (16, 3.2)], rtol=0.02)
    assert axes.get_xlim()[1] > 16


def test_like_curves_share_their_axes_and_unlike_ones_do_not():
    data = {"t": T, "control": Y, "_treated": noisy_decay(1)[1]}
    main, _, side = sf.fit_many("exp1", data=data).plot().axes
    names = [text.get_text().strip() for text in side.get_legend().get_texts()]
    assert names[:2] == ["control", "_treated"]
    assert main.get_ylabel() == "signal"
    apart = sf.fit_many("exp1", data=data | {"control": 1000 * Y}).plot().axes
    assert [axes.get_title("left") for axes in apart[::2]] == ["control", "_treated"]


def test_curves_of_by_keep_the_name_of_what_was_measured():
    data = {"t": np.tile(T, 2), "rate": np.tile(Y, 2), "dose": np.repeat([1, 2], len(T))}
    batch = sf.fit_many("exp1", data=data, x="t", y="rate", by="dose")
    assert batch.plot().axes[0].get_ylabel() == batch[1].plot().axes[0].get_ylabel() == "rate"


def test_a_figure_saved_by_its_user_has_editable_text(tmp_path):
    figure = pickle.loads(pickle.dumps(sf.fit("exp1", T, 1e-7 * Y).plot()))
    figure.savefig(tmp_path / "a.svg")
    figure.savefig(tmp_path / "a.pdf")
    assert ">residual</text>" in (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()
    assert figure.axes[0].yaxis.get_offset_text().get_text() == r"$\times 10^{-7}$"


def test_crowded_labels_do_not_overlap():
    places = np.random.default_rng(0).normal(0.1, 0.03, (6, 2))
    with new_figure(5, 4) as figure:
        axes = figure.add_subplot(xlim=(0, 1), ylim=(0, 1))
        name_points(axes, [Label(x, y, f"well {k}") for k, (x, y) in enumerate(places)])
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in axes.texts]
    assert len(boxes) >= 5
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
