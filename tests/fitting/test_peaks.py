"""Sums of named models, and the search that places peaks one at a time."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import curve_fit
from scipy.special import voigt_profile
from support import SHARED, needs_shared

import steadfit as sf
from steadfit.models.sums import MOST_TERMS

X = np.linspace(0, 100, 500)
PEAKS = [(2.0, 20.0, 2.0), (1.0, 47.0, 3.0), (1.5, 55.0, 2.5), (0.6, 80.0, 1.5)]


def gaussians(x, peaks=PEAKS):
    return sum(h * np.exp(-0.5 * ((x - c) / w) ** 2) for h, c, w in peaks) + 0.004 * x + 0.5


def noise(seed, size=0.02, n=500):
    return size * np.random.default_rng(seed).normal(size=n)


def values(result, stem):
    found = result.params | result.derived
    return [found[name].value for name in found if name.rstrip("0123456789") == stem]


def test_a_sum_agrees_with_scipy_from_the_truth():
    y = gaussians(X) + noise(0)

    def model(x, *p):
        return gaussians(x, np.reshape(p[:12], (4, 3))) - 0.004 * x - 0.5 + p[12] * x + p[13]

    best, covariance = curve_fit(model, X, y, [*np.ravel(PEAKS), 0.004, 0.5])
    result = sf.fit("4*gaussian + line", X, y, method="ls")
    stems = [f"{stem}{k}" for k in "1234" for stem in ("height", "center", "width")]
    assert list(result.params) == [*stems, "slope", "intercept"]
    assert result.status == "ok"
    assert [p.value for p in result.params.values()] == pytest.approx(best, rel=1e-5)
    errors = np.sqrt(np.diag(covariance))
    assert [p.stderr for p in result.params.values()] == pytest.approx(errors, rel=1e-3)
    area = result.derived["area2"]
    assert area.value == pytest.approx(best[3] * best[5] * np.sqrt(2 * np.pi), rel=1e-5)
    assert area.ci[0] < area.value - area.stderr < area.value + area.stderr < area.ci[1]


@pytest.mark.parametrize(("unit", "origin", "size"), [(1e-9, 0, 1e7), (1e4, 3e6, -1e-12)])
def test_the_count_and_the_places_hold_in_any_units(unit, origin, size):
    result = sf.fit("n*gaussian + line", origin + unit * X, size * (gaussians(X) + noise(1)))
    centers = (np.array(values(result, "center")) - origin) / unit
    assert centers == pytest.approx([c for _, c, _ in PEAKS], abs=0.15)
    assert result.status == "ok"
    assert "4*gaussian + line" in str(result)


def test_twenty_voigt_peaks():
    random, x = np.random.default_rng(2), np.linspace(0, 210, 2000)
    centers = 10 * np.arange(1, 21) + random.uniform(-2.5, 2.5, 20)
    areas = random.uniform(1, 3, 20)
    y = voigt_profile(x[:, None] - centers, 0.7, 0.5) @ areas + 0.2 + noise(2, 0.005, 2000)
    result = sf.fit("20*voigt + line", x, y)
    assert result.status == "ok"
    assert values(result, "center") == pytest.approx(centers, abs=0.05)
    for k, area in enumerate(areas, 1):
        assert abs(result.derived[f"area{k}"].value - area) < 4 * result.derived[f"area{k}"].stderr


def test_a_typed_sum_in_another_spelling():
    peaks = [(1 + k % 3, 8.0 + 9 * k, 1.0 + 0.1 * k) for k in range(10)]
    formula = " + ".join(f"a{k}*exp(-k{k}*(m{k} - x)^2)" for k in range(10)) + " + b*x + c"
    result = sf.fit(formula, X, gaussians(X, peaks) + noise(3))
    assert values(result, "m") == pytest.approx([c for _, c, _ in peaks], abs=0.05)
    assert result.status == "ok"


def test_peaks_of_both_signs():
    peaks = [(1.0, 20, 2), (-0.7, 40, 3), (0.5, 62, 2), (-1.2, 80, 2.5)]
    result = sf.fit("n*gaussian + line", X, gaussians(X, peaks) + noise(4))
    assert values(result, "height") == pytest.approx([h for h, _, _ in peaks], abs=0.03)


def test_each_kind_of_peak_finds_its_own():
    def lorentzian(x):
        return 2 / (1 + ((x - 75) / 2) ** 2)

    y = lorentzian(X) + gaussians(X, [(1.0, 50, 3)]) + 1 / (1 + ((X - 20) / 3) ** 2) + noise(5)
    result = sf.fit("2*lorentzian + gaussian + line", X, y)
    assert values(result, "center") == pytest.approx([20, 75, 50], abs=0.1)
    area = quad(lorentzian, -np.inf, 75)[0] * 2
    assert result.derived["area2"].value == pytest.approx(area, rel=0.02)


def test_a_background_that_decays():
    y = gaussians(X) - 0.004 * X + 3 * np.exp(-0.04 * X) + noise(6)
    result = sf.fit("n*gaussian + exp1", X, y)
    assert list(result.params)[-3:] == ["A1", "k1", "b"]
    assert len(values(result, "center")) == 4
    assert result.params["k1"].value == pytest.approx(0.04, rel=0.05)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("gaussian + exp1", "height1 center1 width1 A1 k1 b"),
        ("2*exp1", "A1 k1 A2 k2 b"),
        ("Lorentzian+quadratic", "height1 center1 width1 a b c"),
        ("boltzmann + line", "top x50 slope1 slope2 intercept"),
    ],
)
def test_a_sum_has_one_offset_and_distinct_names(model, names):
    assert list(sf.fit(model, X, gaussians(X) + noise(7), method="ls").params) == names.split()


@pytest.mark.parametrize("count", ["n", "3"])
def test_a_narrow_peak_is_no_spike_and_a_spike_no_peak(count):
    y = gaussians(X, [(1.0, 20, 3), (0.8, 50.05, 0.2), (1.0, 75, 2)]) + noise(8)
    spikes = [30, 180, 320, 440]
    y[spikes] += [3.0, 0.8, 5.0, 1.5]
    result = sf.fit(f"{count}*gaussian + line", X, y)
    assert values(result, "center") == pytest.approx([20, 50.05, 75], abs=0.1)
    assert list(result.outliers) == spikes
    assert result.status == "ok"


@pytest.mark.parametrize("count", [3, 6])
def test_a_wrong_count_is_doubtful(count):
    assert sf.fit(f"{count}*gaussian + line", X, gaussians(X) + noise(9)).status == "doubtful"


def said(result, code):
    return " ".join(warning.message for warning in result.warnings if warning.code == code)


def test_a_foot_and_a_background_are_named():
    extra = [(0.5, 20.0, 8.0), (0.5, 70.0, 18.0)]
    y = gaussians(X, [(2.0, c, 1.0) for c in (20.0, 40.0, 50.0, 90.0)] + extra) + noise(0)
    message = said(sf.fit("6*gaussian + line", X, y), "blended-peaks")
    assert "make 4 distinct bands" in message
    assert "wide foot" in message
    assert "background" in message
    assert not sf.fit("4*gaussian + line", X, gaussians(X) + noise(0)).warnings


def test_a_faint_peak_that_the_count_leaves_out_is_named():
    y = gaussians(X, [*PEAKS, (0.045, 92.0, 2.0)]) + noise(0)
    place = said(sf.fit("4*gaussian + line", X, y), "too-few-peaks").split("near ")[1]
    assert float(place.split(". ")[0]) == pytest.approx(92, abs=2)


def test_noise_alone_is_doubtful():
    assert sf.fit("n*gaussian + line", X, noise(10)).status == "doubtful"


def test_exact_data_get_their_own_count():
    result = sf.fit("n*gaussian + line", X, gaussians(X))
    assert values(result, "width") == pytest.approx([w for _, _, w in PEAKS], rel=1e-6)


def test_rounding_is_no_peak():
    result = sf.fit("n*gaussian + line", X, np.round(gaussians(X) + noise(15, 0.01), 1))
    assert len(values(result, "center")) == 4


def test_counts_are_learned():
    y = np.random.default_rng(11).poisson(2000 * (gaussians(X) - 0.004 * X - 0.49)).astype(float)
    result = sf.fit("n*gaussian + line", X, y)
    assert result.noise.law == "poisson"
    assert values(result, "center") == pytest.approx([c for _, c, _ in PEAKS], abs=0.1)


def test_peaks_share_a_width():
    y = gaussians(X, [(h, c, 2.5) for h, c, _ in PEAKS]) + noise(12)
    shared = sf.fit("n*gaussian + line", X, y, share="width")
    assert values(shared, "width") == pytest.approx([2.5], abs=0.02)
    table = sf.fit_many("4*gaussian + line", data={"x": X, "y": y}, share="width")
    assert table[0].params["width"].value == pytest.approx(shared.params["width"].value)
    held = sf.fit("4*gaussian + line", X, y, fix={"width": 2.5})
    assert values(held, "width") == [2.5] * 4
    assert values(held, "center") == pytest.approx([c for _, c, _ in PEAKS], abs=0.1)


def test_starts_bounds_and_held_values_choose_the_peaks():
    y = gaussians(X) + noise(13)
    given = {"start": {"center1": 79}, "bound": {"center2": (50, 60)}, "fix": {"center4": 20}}
    result = sf.fit("4*gaussian + line", X, y, **given)
    assert values(result, "center") == pytest.approx([80, 55, 47, 20], abs=0.1)


def test_each_curve_of_a_batch_has_its_own_count():
    ys = np.array([gaussians(X, PEAKS[:k]) + noise(k) for k in (1, 4, 3)])
    batch = sf.fit_many("n*gaussian + line", X, ys)
    assert np.isnan(batch.values["center4"]).tolist() == [True, False, True]
    assert len(batch.to_frame()) == 3
    assert "center4" in str(batch)
    alone = sf.fit("n*gaussian + line", X, ys[2])
    assert batch.values["area3"][2] == pytest.approx(alone.derived["area3"].value)
    counted = sf.fit_many("3*gaussian + line", X, ys)
    assert counted.values["area3"][2] == pytest.approx(alone.derived["area3"].value)


@pytest.mark.parametrize("count", ["n", "4"])
def test_a_global_fit_shares_centres_and_a_width(count):
    ys = [
        gaussians(X, [(h * (1 + k * c / 100), c, 2.5) for h, c, _ in PEAKS]) + noise(k)
        for k in range(3)
    ]
    ys[1][100] += 3
    share = ["width", "center1", "center2", "center3", "center4"]
    batch = sf.fit_many(f"{count}*gaussian + line", X, np.array(ys), share=share)
    found = [batch.shared[name].value for name in share]
    assert found == pytest.approx([2.5, 20, 47, 55, 80], abs=0.05)
    assert batch.n_outliers.tolist() == [0, 1, 0]


def test_a_sum_is_saved_and_drawn(tmp_path):
    result = sf.fit("n*gaussian + line", X, gaussians(X) + noise(14))
    result.save(tmp_path / "fit.json")
    loaded = sf.load(tmp_path / "fit.json")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.predict(X) == pytest.approx(result.predict(X))
    labels = {text.get_text() for axes in loaded.plot().axes for text in axes.texts}
    assert labels >= {"1", "2", "3", "4"}


@needs_shared
def test_the_bands_of_polystyrene():
    path = SHARED.parent / "spectra" / "raman_polystyrene.txt"
    standard = [620.9, 795.8, 1001.4, 1031.8, 1155.3, 1450.5, 1583.1, 1602.3]
    result = sf.fit("n*lorentzian + line", data=path, range=(550, 1700))
    assert "make one band at 1005" in said(result, "blended-peaks")
    found = values(result, "center")
    for band in standard:
        assert any(0 < center - band < 5 for center in found)


@needs_shared
def test_the_reflections_of_a_powder():
    path = SHARED.parent / "spectra" / "xrd_SiC_Zn.dat"
    result = sf.fit("12*lorentzian + line", data=path, range=(31, 90))
    assert result.noise.law == "poisson"
    for angle in (35.6, 36.5, 38.9, 43.2, 54.4, 60.0, 70.4, 71.7, 82.1, 86.4):
        assert min(abs(center - angle) for center in values(result, "center")) < 0.2
    assert "near 83." in said(result, "too-few-peaks")
    assert "wide foot" in said(result, "blended-peaks")


@pytest.mark.parametrize(
    ("model", "given", "words"),
    [
        ("3*gausian + line", {}, "gaussian"),
        ("n*gaussian + n*voigt", {}, "Keep one n"),
        ("n*exp1", {}, "n counts peaks"),
        ("0*gaussian + line", {}, "count of 0"),
        (f"{MOST_TERMS + 1}*gaussian", {}, f"up to {MOST_TERMS}"),
        ("n*gaussian", {"fix": {"center2": 3}}, "Write the count"),
        ("n*gaussian", {"irf": np.exp(-((X - 5) ** 2))}, "Write it as a number"),
        ("2*gaussian", {"share": "center"}, "number it"),
        ("2*gaussian", {"share": "sigma"}, "height, center and width"),
        ("exp1", {"share": "k1"}, "fit_many"),
    ],
)
def test_refusals(model, given, words):
    with pytest.raises(sf.InputError, match=words):
        sf.fit(model, X, gaussians(X), **given)
