"""Images, for formulas that are written z = f(x, y)."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from support import values

import steadfit as sf

SPOT = "z = A*exp(-((x - x0)^2 + (y - y0)^2)/(2*s^2)) + b"
TILTED = (
    "z = A*exp(-(((x - x0)*cos(T) + (y - y0)*sin(T))/3)^2/2"
    " - (((y - y0)*cos(T) - (x - x0)*sin(T))/w)^2/2)"
)
Y, X = np.indices((18, 25), float)


def spot(place, A=5.0, x0=15.2, y0=6.7, s=2.0, b=1.0):
    return A * np.exp(-((place[0] - x0) ** 2 + (place[1] - y0) ** 2) / (2 * s**2)) + b


def noise(seed=0):
    return 0.1 * np.random.default_rng(seed).normal(size=X.shape)


IMAGE = (spot((X, Y)) + noise()).round(4)
BEST = curve_fit(spot, (X.ravel(), Y.ravel()), IMAGE.ravel(), (5, 15, 7, 2, 1))[0]


@pytest.mark.parametrize(
    "given",
    [
        {"x": IMAGE},
        {"data": IMAGE},
        {"x": IMAGE, "sigma": np.full(X.shape, 0.1)},
        {"x": (X, Y), "y": IMAGE},
        {"x": (X[0], Y[:, 0]), "y": IMAGE},
        {"x": {"y": Y.ravel(), "x": X.ravel()}, "y": IMAGE.ravel()},
        {"data": np.column_stack([X.ravel(), Y.ravel(), IMAGE.ravel()])},
    ],
)
def test_an_image_in_any_form_gives_scipy_s_values(given):
    assert list(values(sf.fit(SPOT, method="ls", **given)).values()) == pytest.approx(BEST, 1e-5)


@pytest.mark.parametrize("name", ["image.npy", "image.csv", "image.txt", "axes.csv"])
def test_the_command_reads_arrays_and_grids(name, run_json, tmp_path):
    path, pitch = tmp_path / name, 0.5 if name == "axes.csv" else 1.0
    if name == "image.npy":
        np.save(path, IMAGE)
    elif name == "axes.csv":
        pd.DataFrame(IMAGE, pitch * Y[:, 0], pitch * X[0]).to_csv(path)
    else:
        np.savetxt(path, IMAGE, "%.4f", "," if name == "image.csv" else "\t")
    (fit,) = run_json("fit", path, SPOT, "--method", "ls")["fits"]
    assert [fit["params"][n]["value"] for n in ("x0", "y0")] == pytest.approx(
        pitch * BEST[1:3], 1e-5
    )


def test_a_hot_pixel_and_a_mask_do_no_harm_and_all_is_drawn(tmp_path):
    image = IMAGE.copy()
    image[2, 3], image[10:12, 20] = 80.0, np.nan
    result = sf.fit(SPOT, image)
    assert result.outliers == [2 * 25 + 3]
    assert list(values(result).values()) == pytest.approx(BEST, rel=0.005)
    result.save(tmp_path / "a.json")
    titles = [axes.get_title("left") for axes in sf.load(tmp_path / "a.json").plot().axes[:3]]
    assert titles == ["data", "fit", "residuals, with outliers marked"]


@pytest.mark.parametrize("angle", [-1.2, -0.3, 0.6, 1.4])
@pytest.mark.parametrize(("written", "unit"), [("T", 1.0), ("(T*pi/180)", np.pi / 180)])
def test_an_angle_is_the_smallest_that_gives_the_surface(angle, written, unit):
    along = (X - 12) * np.cos(angle) + (Y - 9) * np.sin(angle)
    across = (Y - 9) * np.cos(angle) - (X - 12) * np.sin(angle)
    image = 5 * np.exp(-((along / 3) ** 2) / 2 - (across / 1.2) ** 2 / 2) + noise(1)
    result = sf.fit(TILTED.replace("T", written), image)
    assert result.params["T"].value * unit == pytest.approx(angle, abs=0.03)
    assert result.status == "ok"


def test_surfaces_are_compared():
    assert sf.compare(["z = a*x + c*y + b", SPOT], IMAGE).best == SPOT


def test_another_formula_takes_the_array_as_curves():
    assert len(sf.fit_many("z = a*x + b", X[0], IMAGE)) == len(IMAGE)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ((np.zeros((3, 4, 5)),), "one image"),
        (((Y[:, 0], X[0]), IMAGE), "an x for each column"),
        ((X[0], IMAGE), "both predictors"),
    ],
)
def test_what_is_no_image_is_refused(given, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.fit(SPOT, *given)
