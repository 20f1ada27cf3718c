"""Fits of every kind come back as they were saved, and nothing is fitted to open them."""

import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from support import DECAY, noisy_decay, write_columns

import steadfit as sf
from steadfit.fitting.fit import Fit

HERE = Path(__file__).parent
T, Y = noisy_decay(spikes=[4, 17])
THREE = np.array([Y, noisy_decay(1)[1], 2 * noisy_decay(2)[1]])
COLUMNS = {"t": T, "a": THREE[0], "b2": THREE[1], "c": THREE[2]}
RANDOM = np.random.default_rng(0)
PULSE = np.exp(-((T - 8) ** 2) / 4)
COUNTS = RANDOM.poisson(300 * np.convolve(PULSE, np.exp(-T / 9))[:60] + 5, (2, 60))
SPECIES = {"t": T, "A": THREE[1] - 0.05, "B": 1.05 - noisy_decay(3)[1]}
WELLS = {"t": T[:12], **{f"A{k}": k * T[:12] + RANDOM.normal(0, 0.1, 12) for k in (1, 2, 3)}}


def opaque(t, A, k):
    return [A * math.exp(-k * v) for v in t]


def looped(t, k):
    """Its text would double with each turn."""
    y = np.exp(-k * t)
    for _ in range(25):
        y = (y + np.sin(y)) / 2 + 0.001
    return y


def one(**options):
    return lambda: sf.fit(**{"model": DECAY, "x": T, "y": Y} | options)


def drawn(grid=T, **noise):
    data = sf.simulate(DECAY, set={"A": 800, "k": 0.1, "b": 8}, grid=grid, **noise)
    return {"x": data.x, "y": data.y}


DEAD = {"dose": [0, 1, 3, 10, 30, 100], "dead": [1, 1, 25, 21, 52, 50], "total": [60] * 6}
NOISY = {
    "relative": one(**drawn(noise="relative:0.08", spikes=0.04)),
    "mixed": one(**drawn(noise="mixed:5:0.08")),
    "counts": one(**drawn(noise="poisson")),
    "drift": one(**drawn(noise=8, correlation="serial:0.8")),
    "shared": one(**drawn(np.repeat(T[::3], 3), noise=8, correlation="replicates:0.9")),
    "held": one(**drawn(noise="mixed:5:0.08"), weights="mixed:0.07", correlation="serial:0.3"),
    "heavy counts": one(**drawn(noise="poisson"), weights="poisson", tails="heavy"),
    "heavy sigmas": one(sigma=0.02, tails="heavy", method="ls"),
    "binomial": lambda: sf.fit("dead/total = dose/(dose + m)", data=DEAD),
    "out of": lambda: sf.fit("x/(x + m)", DEAD["dose"], DEAD["dead"], out_of=60),
}
FITS = {
    **NOISY,
    "plain": one(),
    "lad": one(method="lad", ci="wald", level=0.9),
    "derived": one(method="tukey", fix={"b": 0.05}, derive={"half": "log(2)/k", "twice": "2*b"}),
    "power": one(weights="power", bound={"k": (0, None)}, start={"k": 0.2}),
    "gaps": one(sigma=0.02, y=np.where(T == 8, np.nan, Y), exclude=[0], range=(None, 50)),
    "open": one(model="exp2"),
    "tiny": one(y=1e-170 * Y),
    "median": one(method="median", ci="runs", model="line"),
    "left side": one(model="log(y + 1) = a*exp(-k*t) + where(t > 20, b, -b)"),
    "traced": one(model=lambda t, A, k: A * np.exp(-k * t)),
    "odd names": lambda: sf.fit(
        "`a b` = A*exp(-k*`t (s)`) + b*z", data={"z": T % 2 + 1, "t (s)": T, "a b": Y}
    ),
    "lifetime": lambda: sf.fit("exp1", T, COUNTS[0], irf=PULSE),
    "one species": lambda: sf.fit("A -> B: k", data=SPECIES, y="A", initial={"A": "A0"}),
    "of a global fit": lambda: sf.fit_many("exp1", T, THREE, share="k1")[1],
}
BATCHES = {
    "table": lambda: sf.fit_many("exp1", data=COLUMNS),
    "array": lambda: sf.fit_many("exp1", T, np.array([THREE, [Y, Y + 1, Y * np.nan]])),
    "own x": lambda: sf.fit_many("exp1", [T, T[:30]], [Y, Y[:30]], weights="relative"),
    "plate": lambda: sf.fit_many("line", data=WELLS, blank="A1", window="initial"),
    "global": lambda: sf.fit_many("exp1", T, [Y * np.nan, *THREE], share="k1", noise="per-curve"),
    "lifetimes": lambda: sf.fit_many("exp1", T, COUNTS, irf=PULSE, share="k1"),
    "scheme": lambda: sf.fit("A -> B: k", data=SPECIES, initial={"A": 1}),
}
COMPARISONS = {
    "formulas": lambda: sf.compare(["line", "exp1", "y = log(-1 - a^2)*x"], T, Y),
    "schemes": lambda: sf.compare(["A -> B: k", "A <-> B: k, r"], data=SPECIES, initial={"A": 1}),
}


def reopened(result, folder):
    result.save(folder / "saved.json")
    return sf.load(folder / "saved.json")


def numbers_of(result):
    estimates = (result.params | result.derived).values()
    own = [[e.value, e.stderr, *e.ci, e.fixed] for e in estimates]
    figures = [result.rss, result.scale, result.r2, result.dof, result.level, *result.outliers]
    return np.concatenate([np.ravel(own), figures, result.covariance.ravel()])


def assert_same_fit(loaded, result):
    assert isinstance(loaded, sf.FitResult)
    np.testing.assert_array_equal(numbers_of(loaded), numbers_of(result))
    assert (loaded.noise, loaded.chi2) == (result.noise, result.chi2)
    assert (loaded.fit.problem.noise, loaded.fit.noise) == (
        result.fit.problem.noise,
        result.fit.noise,
    )
    assert (loaded.status, loaded.warnings, repr(loaded)) == (
        result.status,
        result.warnings,
        repr(result),
    )
    for name in ("fitted", "residuals", "weights"):
        np.testing.assert_allclose(getattr(loaded, name), getattr(result, name), 1e-9, 1e-12)
    if result.status != "failed" and len(result.setup.predictors) == 1:
        for kind in (False, True):
            bands = [own.band([3.5, 20], prediction=kind) for own in (loaded, result)]
            np.testing.assert_allclose(*bands, rtol=1e-6)


@pytest.mark.parametrize("kind", FITS)
def test_a_fit_opens_whole(kind, tmp_path):
    result = FITS[kind]()
    loaded = reopened(result, tmp_path)
    assert loaded.to_dict() == result.to_dict()
    assert_same_fit(loaded, result)
    assert_same_fit(pickle.loads(pickle.dumps(loaded)), result)


@pytest.mark.parametrize("kind", NOISY)
def test_what_is_asked_anew_follows_the_saved_noise(kind, tmp_path):
    result = NOISY[kind]()
    name, estimate = next(iter(result.params.items()))

    def answers(own):
        unknown, test = own.solve(result.predict(9.0)), own.test(f"{name}={1.02 * estimate.value}")
        return [unknown.x, *unknown.ci, test.p, *test.ci, *own.band(9.0, level=0.8)]

    assert np.isfinite(before := answers(result)).all()
    assert answers(reopened(result, tmp_path)) == pytest.approx(before, rel=1e-6)


@pytest.mark.parametrize("kind", BATCHES)
def test_a_batch_opens_whole(kind, tmp_path):
    batch = BATCHES[kind]()
    loaded = reopened(batch, tmp_path)
    assert (loaded.to_dict(), repr(loaded)) == (batch.to_dict(), repr(batch))
    np.testing.assert_equal([loaded.shape, loaded.labels], [batch.shape, batch.labels])
    for name in ("values", "stderr", "status", "warnings", "n", "n_outliers", "rss", "scale"):
        np.testing.assert_equal(getattr(loaded, name), getattr(batch, name))
    for pair in zip(loaded, batch, strict=True):
        assert_same_fit(*pair)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "saved.json").read_text()


@pytest.mark.parametrize("kind", COMPARISONS)
def test_a_comparison_opens_whole(kind, tmp_path):
    result = COMPARISONS[kind]()
    loaded = reopened(result, tmp_path)
    assert (loaded.to_dict(), repr(loaded)) == (result.to_dict(), repr(result))
    assert (loaded.best, loaded.weights) == (result.best, result.weights)
    assert_same_fit(loaded.fits[loaded.best], result.fits[result.best])


@pytest.mark.parametrize(
    "make",
    [
        *(FITS[kind] for kind in ("gaps", "lifetime", "relative", "out of")),
        *(BATCHES[kind] for kind in ("plate", "scheme")),
        COMPARISONS["formulas"],
    ],
)
def test_what_is_loaded_gives_the_same_report(make, tmp_path):
    result = make()
    result.report(tmp_path / "a.html")
    reopened(result, tmp_path).report(tmp_path / "b.html")
    before, after = (
        (tmp_path / name).read_text("utf-8").partition("To repeat it")[0]
        for name in ("a.html", "b.html")
    )
    assert before == after


def test_a_loaded_global_fit_still_tests_differences(tmp_path):
    batch = sf.fit_many("exp1", data=COLUMNS, share="b")
    (before,), (after,) = batch.test("k1"), reopened(batch, tmp_path).test("k1")
    assert after.p == pytest.approx(before.p, rel=1e-6)


@pytest.mark.parametrize("make", [FITS["open"], BATCHES["global"], COMPARISONS["formulas"]])
def test_opening_neither_fits_nor_judges(make, tmp_path, monkeypatch):
    result = make()
    result.save(tmp_path / "a.json")
    printed = repr(result)
    for part in ("optimum", "covariance", "intervals", "findings", "by_method"):
        monkeypatch.setattr(Fit, part, property(lambda _: pytest.fail("It was worked out anew.")))
    assert repr(sf.load(tmp_path / "a.json")) == printed


def test_a_saved_verdict_outlasts_a_change_of_the_rules(tmp_path, monkeypatch):
    sf.fit_many("a*c*exp(-k*x) + b", T, THREE).save(tmp_path / "a.json")
    monkeypatch.setattr("steadfit.core.findings.DOUBTS", frozenset())
    monkeypatch.setattr("steadfit.tools.fit.fitted_curves.SPOILING", 0)
    loaded = sf.load(tmp_path / "a.json")
    assert {*loaded.status, loaded[0].status} == {"doubtful"}


@pytest.mark.parametrize("function", [opaque, looped])
def test_a_function_that_is_no_formula_saves_all_but_itself(function, tmp_path):
    result = sf.fit(function, T, Y, method="mm")
    loaded = reopened(result, tmp_path)
    assert (loaded.to_dict(), repr(loaded)) == (result.to_dict(), repr(result))
    np.testing.assert_array_equal(numbers_of(loaded), numbers_of(result))
    for name in ("fitted", "residuals", "weights"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    for needs_it in (lambda: loaded.predict(1.0), lambda: loaded.band(1.0), loaded.plot):
        with pytest.raises(sf.InputError, match="was a Python function"):
            needs_it()


def test_a_fit_that_failed_replaces_no_saved_one(tmp_path):
    with pytest.raises(sf.InputError, match="nothing to save"):
        sf.fit("y = log(-1 - a^2)*x", T, Y).save(tmp_path / "a.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", sorted(HERE.glob("fit*-version-1.json")), ids=lambda p: p.stem)
def test_a_fit_of_version_1_has_the_curve_that_goes_with_its_numbers(path):
    stored, loaded = json.loads(path.read_text())["result"], sf.load(path)
    assert (loaded.outliers, loaded.status) == (stored["outliers"], stored["status"])
    assert np.nansum(loaded.residuals**2) == pytest.approx(stored["rss"], rel=1e-9)
    for name, estimate in (loaded.params | loaded.derived).items():
        entry = (stored["params"] | stored["derived"])[name]
        edge = math.nan if estimate.fixed else math.inf
        low, high = entry["ci"]
        expected = [entry["value"], entry["stderr"] or math.nan, low or -edge, high or edge]
        np.testing.assert_array_equal([estimate.value, estimate.stderr, *estimate.ci], expected)
    assert (loaded.noise.learned, loaded.fit.problem.noise.learns) == ([], set())
    assert loaded.noise.flags[:2] == ["--method", stored["method"]]
    assert (loaded.noise.tails, loaded.noise.correlation) == ("normal", "none")
    low, high = loaded.band(2.0, prediction=True)
    assert low < loaded.predict(2.0) < high


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda text: text[:200], "not whole JSON"),
        (lambda text: "[" * 10**5, "not whole JSON"),
        (lambda text: "[1]", "not a saved model"),
        (lambda text: text.replace('"k": 0.', '"k": 1.'), "has changed"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "newer steadfit"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(change, expected, tmp_path):
    path = tmp_path / "fit.json"
    sf.fit(DECAY, T, Y).save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(sf.InputError, match=expected):
        sf.load(path)


def test_a_saved_fit_keeps_its_replicates_its_units_and_its_place_in_the_file(tmp_path):
    other = noisy_decay(seed=5)[1]
    rows = [f"{t},{kind},{a},{b}" for kind in "pq" for t, a, b in zip(T, Y, other, strict=True)]
    (tmp_path / "in.csv").write_text("\n".join(["t,kind,y,y", "s,,mV,mV", *rows]))
    result = sf.fit_many("exp1", data=tmp_path / "in.csv", by="kind")[1]
    loaded = reopened(result, tmp_path)
    assert loaded.outliers == [len(T) + 4, len(T) + 17]
    assert repr(loaded) == repr(result)
    assert "y (1)" in repr(loaded)
    assert "(s)" in " ".join(axes.get_xlabel() for axes in loaded.plot().axes)


@pytest.mark.parametrize("make", [*BATCHES.values()], ids=BATCHES)
def test_predict_gives_each_curve_of_a_batch(make, run, run_json, tmp_path):
    batch, new = make(), write_columns(tmp_path / "new.csv", t=[2.5, 9, 10], x=[2.5, 9, 10])
    batch.save(tmp_path / "a.json")
    curves = run_json("predict", tmp_path / "a.json", new)["curves"]
    for entry, result in zip(curves, batch, strict=True):
        found = [point["value"] for point in entry["predictions"]]
        assert found == (
            [None] * 3 if result.status == "failed" else pytest.approx(result.predict([2.5, 9, 10]))
        )
    assert (
        curves[-1]["curve"]
        in run("predict", tmp_path / "a.json", new, "--out", tmp_path / "o.csv").stdout
    )
    assert len((tmp_path / "o.csv").read_text().splitlines()) == 1 + 3 * len(batch)


def test_predict_takes_the_best_model_of_a_comparison(run_json, tmp_path):
    COMPARISONS["formulas"]().save(tmp_path / "a.json")
    new = write_columns(tmp_path / "new.csv", x=[1, 2, 3])
    assert "exp" in run_json("predict", tmp_path / "a.json", new)["formula"]


def test_the_command_saves_several_curves_and_a_stack(run_json, tmp_path):
    np.save(tmp_path / "s.npy", THREE)
    for data in (write_columns(tmp_path / "d.csv", **COLUMNS), tmp_path / "s.npy"):
        printed = run_json("fit", data, "exp1", "--save", tmp_path / "a.json")
        assert sf.load(tmp_path / "a.json").to_dict()["fits"] == printed["fits"]


def test_a_loaded_result_may_be_saved_over_its_file_but_a_part_of_it_may_not(tmp_path):
    path, curves = tmp_path / "a.json", np.exp(-np.outer([0.1, 0.2], np.arange(20.0)))
    sf.fit_many("A*exp(-k*x)", np.arange(20.0), curves).save(path)
    sf.load(path).save(path)
    with pytest.raises(sf.InputError, match="would replace an input"):
        sf.load(path)[0].save(path)
    assert sf.load(path).values["k"] == pytest.approx([0.1, 0.2])
