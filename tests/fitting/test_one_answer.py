"""A curve gets the same values, errors, intervals and verdict however it arrives."""

import csv

import numpy as np
import one_answer
import pytest
from lifetime import simulated
from support import write_columns

import steadfit as sf
from steadfit.tools.fit import table_fits

MODEL, NAMES = "A*exp(-k*t) + b", ("A", "k", "b", "half")
DERIVE = {"half": "log(2)/k"}
T = np.arange(60.0)
KINDS = ("even", "spikes", "correlated", "proportional", "wrong model")


def curve(kind, seed):
    random = np.random.default_rng(seed)
    truth, noise = np.exp(-random.uniform(0.06, 0.15) * T) + 0.05, random.standard_normal(len(T))
    if kind == "spikes":
        noise += (random.random(len(T)) < 0.1) * random.uniform(10, 40, len(T))
    elif kind == "correlated":
        for i in range(1, len(T)):
            noise[i] = 0.7 * noise[i - 1] + 0.7 * noise[i]
    elif kind == "proportional":
        noise *= 4 * truth
    elif kind == "wrong model":  # a second rate, from hardly there to plain
        truth = truth + random.uniform(0.02, 0.3) * np.exp(-0.8 * T)
    return truth + 0.02 * noise


CURVES = np.array([curve(KINDS[c % len(KINDS)], c) for c in range(401)])


@pytest.fixture(scope="module")
def alone():
    return [sf.fit(MODEL, T, y, derive=DERIVE) for y in CURVES]


def columns():
    return {"t": T} | {f"c{c}": y for c, y in enumerate(CURVES)}


def long_table():
    names = np.repeat([f"c{c}" for c in range(len(CURVES))], len(T))
    return {"t": np.tile(T, len(CURVES)), "y": CURVES.ravel(), "curve_name": names}


def assert_agree(alone, values, errors, status, outliers):
    assert list(status) == [result.status for result in alone]
    assert list(outliers) == [len(result.outliers) for result in alone]
    for name in NAMES:
        own = [(result.params | result.derived)[name] for result in alone]
        expected = np.array([estimate.stderr for estimate in own])
        np.testing.assert_allclose(errors[name], expected, rtol=2e-3, err_msg=name)
        shifts = (values[name] - np.array([estimate.value for estimate in own])) / expected
        assert np.abs(shifts).max() < 0.01, name


def assert_batch_agrees(alone, batch):
    values, errors = ({n: kind[n].ravel() for n in NAMES} for kind in (batch.values, batch.stderr))
    assert_agree(alone, values, errors, batch.status.ravel(), batch.n_outliers.ravel())
    for code in ("lack-of-fit", "unequal-noise", "ringing", "unidentifiable"):
        raised = batch.warnings.get(code, np.zeros(batch.shape, bool)).ravel()
        assert list(raised) == [code in dict(result.warnings) for result in alone], code
    assert [result.status for result in batch] == list(batch.status.ravel())


def test_the_curves_put_the_checks_to_work(alone):
    doubtful = np.array([result.status == "doubtful" for result in alone])
    assert doubtful[0::5].mean() < 0.1 and doubtful[2::5].mean() < 0.5
    assert 0.1 < doubtful[4::5].mean() < 0.9
    assert np.mean([bool(result.outliers) for result in alone[1::5]]) > 0.9
    assert np.mean([result.noise.correlation == "serial" for result in alone[2::5]]) > 0.7
    assert np.mean([result.noise.law != "even" for result in alone[3::5]]) > 0.9


def test_in_an_array(alone):
    assert_batch_agrees(alone, sf.fit_many(MODEL, T, CURVES, derive=DERIVE))


def test_each_with_its_own_x(alone):
    x = np.tile(T, (len(CURVES), 1))
    assert_batch_agrees(alone, sf.fit_many(MODEL, x[:, ::-1], CURVES[:, ::-1], derive=DERIVE))


@pytest.mark.parametrize("worth_a_loop", [2, 10**6])
@pytest.mark.parametrize("is_long", [False, True])
def test_in_a_table(alone, monkeypatch, is_long, worth_a_loop):
    monkeypatch.setattr(table_fits, "_WORTH_A_LOOP", worth_a_loop)
    given = {"data": long_table(), "by": "curve_name"} if is_long else {"data": columns()}
    assert_batch_agrees(alone, sf.fit_many(MODEL, **given, derive=DERIVE))


def test_from_a_stack(alone, tmp_path):
    np.save(tmp_path / "stack.npy", CURVES[:400].reshape(20, 20, -1))
    batch = sf.fit_many(MODEL, T, tmp_path / "stack.npy", derive=DERIVE, out=tmp_path / "m.zarr")
    assert_batch_agrees(alone[:400], batch)


def test_on_dask(alone):
    import dask.array
    from distributed import Client

    here = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **here) as client:
        stack = dask.array.from_array(CURVES, chunks=(100, -1))
        assert_batch_agrees(alone, sf.fit_many(MODEL, T, stack, derive=DERIVE, scheduler=client))
        batch = sf.fit_many(MODEL, data=columns(), derive=DERIVE, scheduler=client)
        assert_batch_agrees(alone, batch)


@pytest.mark.parametrize("form", ["columns", "stack"])
def test_through_the_command(alone, run, tmp_path, form):
    if form == "stack":
        np.save(file := tmp_path / "stack.npy", CURVES)
        given = [file, MODEL, "--x", "0:59"]
    else:
        given = [write_columns(tmp_path / "wide.csv", **columns()), MODEL]
    assert (
        run("fit", *given, "--derive", "half=log(2)/k", "--out", tmp_path / "o.csv").exit_code == 0
    )
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))

    def numbers(ending):
        return {name: np.array([float(row[name + ending]) for row in rows]) for name in NAMES}

    status, outliers = [row["status"] for row in rows], [int(row["outliers"]) for row in rows]
    assert_agree(alone, numbers(""), numbers("_stderr"), status, outliers)
    for name in NAMES:
        own = [(result.params | result.derived)[name] for result in alone]
        ends = np.array([numbers("_low")[name], numbers("_high")[name]]).T
        shifts = (ends - [estimate.ci for estimate in own]) / numbers("_stderr")[name][:, None]
        assert np.abs(shifts).max() < 0.02, name


@pytest.mark.parametrize(
    "options",
    [
        *({"method": method} for method in ("ls", "mm", "lad", "tukey")),
        *({"weights": weights} for weights in ("relative", "power", "1/(t + 5)", "poisson")),
        *({"weights": weights, "method": "ls"} for weights in ("mixed", "power")),
        {"tails": "heavy", "method": "ls"},
        {"correlation": "serial", "method": "ls"},
        {"correlation": "serial:0.5", "weights": "mixed:0.2"},
        {"sigma": 4.0},
        {"sigma": 1 + T / 60, "relative_sigma": True},
        {"start": {"A": 150, "k": 0.2, "b": 0}},
        {"bound": {"b": (None, 10)}},
    ],
    ids=lambda options: "-".join(map(str, options)) + str(options.get("method", "")),
)
def test_under_every_estimator_and_noise(options):
    counts = np.maximum(np.round(200 * CURVES[:25]), 0)
    alone = [sf.fit(MODEL, T, y, derive=DERIVE, **options) for y in counts]
    assert_batch_agrees(alone, sf.fit_many(MODEL, T, counts, derive=DERIVE, **options))


def other_curves(design, count=24):
    """The model, x, the curves and the options. Every fourth curve has spikes, and one a gap."""
    random, options = np.random.default_rng(len(design)), {}
    a, b, c = random.uniform(1, 2, (3, count, 1))
    if design == "peak":
        model, x, mean = "gaussian", T, a * np.exp(-(((T - 20 * b) / (4 * c)) ** 2)) + 0.1
    elif design == "doses":
        model, x = "4pl", np.repeat(np.geomspace(0.01, 100, 12), 2)
        mean = 0.1 + a / (1 + (b / x) ** c)
    elif design == "wave":
        model, x = "A*exp(-k*x)*sin(w*x + phase) + b", T
        mean = a * np.exp(-0.02 * b * T) * np.sin(2.9 * (c - 0.95) * T + 6 * a) + 0.1
    else:
        x, counts, options["irf"] = simulated(channels=256, height=3e9)
        model, mean = "exp2", a * counts / 1e6 + 5
    y = random.poisson(mean).astype(float) if options else random.normal(mean, 0.02)
    y[::4] += (random.random(y[::4].shape) < 0.05) * (40 if options else 0.8)
    y[1, 7] = np.nan
    return model, x, y, options


@pytest.mark.parametrize(
    ("design", "method"),
    [
        *((design, method) for design in ("peak", "doses") for method in ("auto", "lad", "tukey")),
        *(("wave", method) for method in ("auto", "ls", "lad")),
        *(("lifetime", method) for method in ("auto", "ls")),
    ],
)
def test_whatever_the_model_and_the_neighbours(design, method):
    model, x, y, options = other_curves(design)
    batch = sf.fit_many(model, x, y, method=method, **options)
    assert batch.fits.source.loop.is_compiled
    for c, own in enumerate(y):
        alone = sf.fit(model, x, own, method=method, **options)
        assert (batch.status[c], batch[c].outliers) == (alone.status, alone.outliers)
        for name, expected in alone.params.items():
            assert abs(batch.values[name][c] - expected.value) < 0.02 * expected.stderr
            assert batch.stderr[name][c] == pytest.approx(expected.stderr, rel=0.02)
    for part in np.split(np.random.default_rng(0).permutation(len(y)), [9]):
        again = sf.fit_many(model, x, y[part], method=method, **options)
        for name in alone.params:
            np.testing.assert_array_equal(again.values[name], batch.values[name][part])
            np.testing.assert_array_equal(again.stderr[name], batch.stderr[name][part])


@pytest.mark.parametrize(
    ("kind", "places", "options"),
    [
        ("proportional", [*range(20), 164, 282], {"weights": "relative"}),
        ("spikes", [135, 161], {"method": "lad"}),
        ("correlated", [28], {"method": "lad"}),
    ],
)
def test_where_a_short_curve_leaves_a_close_call(kind, places, options):
    """A loose fit under a named law, a mild outlier beside wild ones, and a second vertex."""
    x, truth = one_answer.DESIGNS["4pl"]
    curves = one_answer.noisy(truth, kind, 250 if "method" in options else 400)[places]
    batch = sf.fit_many("4pl", x, curves, **options)
    for c, y in enumerate(curves):
        assert not one_answer.differs(batch, c, sf.fit("4pl", x, y, **options))


def test_a_fast_wave_is_not_taken_for_its_alias():
    random, x = np.random.default_rng(0), np.arange(200.0)
    speeds = random.uniform(1.5, 2.9, 300)
    y = np.exp(-0.01 * x) * np.cos(speeds[:, None] * x + 1) + random.normal(0, 0.02, (300, 200))
    batch = sf.fit_many("A*exp(-k*x)*cos(w*x + phase) + b", x, y)
    np.testing.assert_allclose(batch.values["w"], speeds, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"sigma": 0.02}], ids=str)
@pytest.mark.parametrize("method", ["lad", "tukey"])
def test_the_intervals_of_other_estimators(method, options):
    table = sf.fit_many(MODEL, T, CURVES[:6], method=method, **options).to_frame()
    for c, y in enumerate(CURVES[:6]):
        for name, own in sf.fit(MODEL, T, y, method=method, **options).params.items():
            ends = table[f"{name}_low"][c], table[f"{name}_high"][c]
            assert ends == pytest.approx(own.ci, abs=0.02 * own.stderr)


@pytest.mark.parametrize("factor", [1e-160, 1e-250, 1e140])
@pytest.mark.parametrize("options", [{}, {"weights": "power"}, {"method": "lad"}], ids=str)
def test_in_any_unit(factor, options):
    plain = [sf.fit(MODEL, T, y, **options) for y in CURVES[:5]]
    batch = sf.fit_many(MODEL, T, factor * CURVES[:5], **options)
    for c, expected in enumerate(plain):
        for result in (sf.fit(MODEL, T, factor * CURVES[c], **options), batch[c]):
            assert (result.outliers, result.status) == (expected.outliers, expected.status)
            for name, unit in {"A": factor, "k": 1.0}.items():
                found, wanted = result.params[name], expected.params[name]
                assert found.value / unit == pytest.approx(wanted.value, abs=0.01 * wanted.stderr)
                assert found.stderr / unit == pytest.approx(wanted.stderr, rel=0.01)
                assert np.divide(found.ci, unit) == pytest.approx(wanted.ci, rel=0.01)
            if not options:
                assert result.scale / factor == pytest.approx(expected.scale, rel=1e-3)


def test_on_a_huge_offset():
    for y in CURVES[[0, 1, 6, 11]]:
        expected = sf.fit(MODEL, T, y + 100)  # on which the noise cannot follow the signal either
        for result in (sf.fit(MODEL, T, y + 1.7e12), sf.fit_many(MODEL, T, y[None] + 1.7e12)[0]):
            assert (result.outliers, result.status) == (expected.outliers, expected.status)
            k = expected.params["k"]
            assert result.params["k"].value == pytest.approx(k.value, abs=0.1 * k.stderr)
            assert result.params["k"].stderr == pytest.approx(k.stderr, rel=0.02)


def test_a_curve_fitted_flat_has_no_direction_for_its_noise_to_grow_in():
    """Its values differ by rounding alone, which any processor may do in its own way."""
    for seed in range(20):
        y = 1 + 0.02 * T + np.random.default_rng(seed).normal(0, 0.02, len(T))
        for k in (0.0, 1e-17):
            result = sf.fit("A*exp(-k*t)", T, y, bound={"k": (k, 1)})
            assert result.fit.covariance.residuals.growth == 0
            assert "unequal-noise" not in dict(result.warnings)


def test_a_failed_curve_has_no_values_on_any_route():
    curves = np.array([CURVES[0], np.where(T < 2, CURVES[1], np.nan)])
    for given in ({"x": T, "y": curves}, {"data": {"t": T, "a": curves[0], "b": curves[1]}}):
        batch = sf.fit_many("A*exp(-k*t) + c", **given, fix={"c": 0.05})
        assert list(batch.status) == ["ok", "failed"]
        np.testing.assert_array_equal(batch.values["c"], [0.05, np.nan])
