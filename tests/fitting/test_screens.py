"""Dose-response curves: limits, activity, toxic falls, signs and relative potency."""

import csv
import json

import numpy as np
import pytest
from scipy import optimize, stats
from support import SHARED, codes, needs_shared, values, write_columns

import steadfit as sf
from steadfit.report.phrases import reported
from steadfit.tools.fit import dose_loop, table_fits

DOSES = np.repeat(np.geomspace(0.001, 33, 10), 2)


def rise(ec50, hill=1.0, x=DOSES):
    return 100 / (1 + (ec50 / x) ** hill)


def noisy(clean, seed=0, sd=3.0):
    return np.random.default_rng(seed).normal(clean, sd)


KINDS = {
    "active": rise(0.3),
    "step": rise(0.2, 30),
    "inactive": 0 * DOSES,
    "weak": rise(80),
    "potent": rise(0.0004),
    "saturated": rise(1e-7),
    "toxic": rise(0.03) / (1 + (DOSES / 12) ** 3),
}
NAMES = [*KINDS, "inactive", "inactive", "inactive", "inactive", "inactive", "active", "active"]
SCREEN = np.array([noisy(KINDS[name], seed) for seed, name in enumerate(NAMES)])
ACTIVITY = {"step": "active", "toxic": "active", "saturated": "potent"}


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.4123, 0.11, 0.2, 0.7), "0.41"),
        ((1e9, 1e12, 33.0, np.inf), "> 33"),
        ((50, 30, 12.389, np.inf), "> 12.3"),
        ((0, 1, -np.inf, 0.0010001), "< 0.00101"),
        ((0.01, 0.1, 0.0, 0.25), "< 0.25"),
        ((3, np.nan, -np.inf, np.inf), "not determined"),
        ((np.nan,) * 4, ""),
    ],
)
def test_the_text_to_quote(numbers, text):
    assert reported(*numbers) == text


def test_any_model_reports_an_open_interval_as_a_limit():
    x = np.linspace(0.1, 1, 12)
    result = sf.fit("michaelis-menten", x, noisy(2 * x, sd=0.03))
    km = result.params["Km"]
    assert km.ci[1] == np.inf and km.reported.startswith("> ")
    assert 0.99 * km.ci[0] < float(km.reported[2:]) <= km.ci[0]
    assert result.to_frame()["Km_reported"][0] == result.to_dict()["params"]["Km"]["reported"]


@pytest.mark.parametrize("model", ["4pl", "5pl", "hill", "log-4pl"])
def test_an_inactive_compound_has_a_limit_and_no_warning(model):
    x = np.log10(DOSES) if model == "log-4pl" else DOSES
    result = sf.fit(model, x, noisy(KINDS["inactive"]))
    potency = (result.params | result.derived)["K" if model == "hill" else "ec50"]
    assert (result.activity, result.status, result.warnings) == ("inactive", "ok", [])
    assert potency.reported == "> 33" and np.isnan([potency.value, potency.stderr]).all()
    assert potency.ci == pytest.approx((33, np.inf))


def test_limits_hold_the_truth_and_a_step_has_a_value():
    for seed in range(4):
        weak, potent, step = (
            sf.fit("4pl", DOSES, noisy(KINDS[name], seed)) for name in ("weak", "potent", "step")
        )
        assert {weak.status, potent.status, step.status} == {"ok"}
        assert 3 < float(weak.params["ec50"].reported.removeprefix(">")) <= 33
        assert 0.001 <= float(potent.params["ec50"].reported.removeprefix("<")) < 0.01
        low, high = step.params["ec50"].ci
        assert 0.09 < low < 0.2 < high < 0.36 and step.params["hill"].reported.startswith(">")


def test_a_well_determined_potency_above_the_doses_keeps_its_value():
    result = sf.fit("4pl", DOSES, noisy(rise(80), sd=0.5), fix={"top": 100, "bottom": 0})
    ec50 = result.params["ec50"]
    assert (result.activity, ec50.reported) == ("weak", "> 33") and ec50.ci[0] < 80 < ec50.ci[1]


@pytest.mark.parametrize("y", [SCREEN, 100 - SCREEN], ids=["rising", "falling"])
def test_a_screen_knows_a_compound_that_acts_at_every_dose(y):
    batch = sf.fit_many("4pl", DOSES, y)
    assert list(batch.activity) == [ACTIVITY.get(name, name) for name in NAMES]
    assert batch[NAMES.index("saturated")].params["ec50"].reported == "< 0.001"
    assert list(batch.ok) == [name != "toxic" for name in NAMES]
    assert batch.digest()["spreads"]["ec50"]["high"] < 0.4


def test_a_spike_at_the_lowest_dose_is_no_hit_in_a_screen():
    spiked = noisy(KINDS["inactive"]) + np.where(DOSES[0] == DOSES, 25, 0)
    assert sf.fit_many("4pl", DOSES, np.vstack([SCREEN, spiked])).activity[-1] == "inactive"


def test_alone_that_takes_a_control_or_a_direction():
    y = noisy(KINDS["saturated"])
    assert sf.fit("4pl", np.append([0, 0], DOSES), np.append([1, -2], y)).activity == "potent"
    assert (
        sf.fit("4pl", DOSES, y, fix={"bottom": 0}, bound={"hill": (0, None)}).activity == "potent"
    )
    assert sf.fit("4pl", DOSES, y, fix={"top": 100, "hill": -1}).activity == "inactive"
    unsure = sf.fit("4pl", DOSES, y, fix={"bottom": 0, "top": 100})
    counted = sf.fit("4pl", DOSES, np.random.default_rng(0).binomial(20, 0.9, 20), out_of=20)
    assert {(own.activity, own.status) for own in (unsure, counted)} == {(None, "doubtful")}


def test_a_toxic_fall_is_named_and_the_rise_is_fitted():
    y = noisy(KINDS["toxic"])
    result = sf.fit("4pl", DOSES, y)
    assert codes(result) == ["bell-shaped"] and result.outliers == [16, 17, 18, 19]
    assert values(result) == pytest.approx(values(sf.fit("4pl", DOSES[:16], y[:16])))
    assert result.params["ec50"].ci[0] < 0.03 < result.params["ec50"].ci[1]
    textbook = sf.fit("4pl", DOSES, y, method="ls")
    assert "bell-shaped" in codes(textbook) and not textbook.outliers


@pytest.mark.parametrize("more", [{}, {"bottom": 0}, {"bottom": 0, "top": 100}], ids=str)
def test_a_fixed_slope_takes_the_sign_of_each_curve(more):
    y = noisy([rise(0.3), 100 - rise(0.3)])
    batch = sf.fit_many("4pl", DOSES, y, fix={"hill": 1} | more, derive=["ec90=ec(90)"])
    assert list(batch.values["hill"]) == [1, -1] and batch.ok.all()
    assert batch.values["top"] == pytest.approx([100, 100], abs=4)
    assert batch.values["ec90"] == pytest.approx([2.7, 2.7], rel=0.15)
    assert [codes(result) for result in batch] == [[], ["slope-sign"]]


@pytest.mark.parametrize(
    "options",
    [
        {"start": {"hill": 1}},
        {"share": ["top", "bottom", "hill"]},
        {"share": "top", "fix": {"hill": 1}},
    ],
    ids=str,
)
def test_the_top_lies_above_the_bottom(options):
    y = noisy(100 - np.array([rise(0.3), rise(3), 0 * DOSES, rise(100), 0 * DOSES]))
    batch = sf.fit_many("4pl", DOSES, y, **options)
    assert (batch.values["top"][:2] > 90).all() and (batch.values["hill"][:2] < 0).all()


@pytest.mark.parametrize("model", ["4pl", "5pl", "log-4pl"])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_effective_dose_has_its_share_of_the_effect(model, sign):
    to_x = np.log10 if model == "log-4pl" else np.asarray
    y = noisy(50 + sign * (100 * (rise(0.3) / 100) ** 0.7 - 50), sd=0.5)
    result = sf.fit(model, to_x(DOSES), y, derive=["ec90=ec(90)"])
    ec90, found = result.derived["ec90"], values(result)
    height = (result.predict(to_x(ec90.value)) - found["bottom"]) / (found["top"] - found["bottom"])
    assert height == pytest.approx(0.9 if sign > 0 else 0.1)
    assert 0.6 * ec90.value < ec90.ci[0] < ec90.value < ec90.ci[1] < 1.6 * ec90.value


def test_logarithms_give_the_same_potency():
    y = noisy(KINDS["active"])
    plain, logs = sf.fit("4pl", DOSES, y), sf.fit("log-4pl", np.log10(DOSES), y)
    assert logs.derived["ec50"].ci == pytest.approx(plain.params["ec50"].ci, rel=1e-3)
    assert "wrong-units" in codes(sf.fit("log-4pl", DOSES, y))
    with_zero = sf.fit("log-4pl", np.append(-np.inf, np.log10(DOSES)), np.append(0, y))
    assert "A dose of zero has no logarithm" in str(with_zero)


@pytest.mark.parametrize(
    ("model", "text"), [("4pl", "ec(100)"), ("4pl", "ec(p)"), ("exp1", "ec(9)")]
)
def test_a_bad_effective_dose_is_refused(model, text):
    with pytest.raises(sf.InputError, match="needs a"):
        sf.fit(model, DOSES, SCREEN[0], derive={"dose": text})


@pytest.mark.parametrize("fix", [{}, {"hill": -1}], ids=str)
def test_one_answer_on_every_route(monkeypatch, fix):
    y = SCREEN[[name != "saturated" for name in NAMES]]
    alone = [sf.fit("4pl", DOSES, row, fix=fix).to_frame().iloc[0] for row in y]
    table = {"x": DOSES} | {f"c{c}": row for c, row in enumerate(y)}
    batches = [sf.fit_many("4pl", DOSES, y, fix=fix), sf.fit_many("4pl", data=table, fix=fix)]
    monkeypatch.setattr(table_fits, "_WORTH_A_LOOP", 2)
    monkeypatch.setattr(table_fits, "are_mostly_plain", lambda curves: True)
    for batch in (*batches, sf.fit_many("4pl", data=table, fix=fix)):
        found = batch.to_frame()
        for key in ("ec50_reported", "activity", "status", "warnings", "outliers"):
            assert list(found[key]) == [row[key] for row in alone], key
        for key in ("ec50", "ec50_low", "ec50_high", "top_stderr", "hill", "effect"):
            np.testing.assert_allclose(found[key], [row[key] for row in alone], 2e-3, err_msg=key)


def test_a_misfit_alone_does_not_take_a_curve_out_of_the_loop(monkeypatch):
    second = 0.05 * rise(5.0, 4.0)
    y = np.array([noisy(rise(0.05) + second, seed, 0.2) for seed in range(4)])
    with monkeypatch.context() as patched:
        patched.delattr(dose_loop, "result_in")
        found = sf.fit_many("4pl", DOSES, y)
    for c, row in enumerate(y):
        alone = sf.fit("4pl", DOSES, row)
        assert "lack-of-fit" in codes(alone) and alone.activity == "active"
        for name in ("codes", "outliers", "activity"):
            assert found.fits.read(name)[c] == alone.mapped(name), name
        for name in ("values/ec50", "stderr/ec50", "effect"):
            assert found.fits.read(name)[c] == pytest.approx(alone.mapped(name), rel=2e-3), name


def test_from_a_file_to_the_table_and_back(run, tmp_path):
    y = np.vstack([SCREEN - 200, np.where(DOSES < 0.002, -200, np.nan)])
    names = np.repeat([f"c{c}" for c in range(len(y))], len(DOSES))
    file = write_columns(tmp_path / "s.csv", sample=names, uM=np.tile(DOSES, len(y)), y=y.ravel())
    out, page, saved = (tmp_path / name for name in ("t.csv", "r.html", "s.json"))
    outcome = run("fit", file, "4pl", "--by", "sample", "--out", out, "--save", saved)
    assert outcome.exit_code == 0 and "> 33" in outcome.stdout
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [rows[2]["ec50_reported"], rows[2]["ec50"], rows[-1]["status"]] == ["> 33", "", "failed"]
    assert float(rows[2]["bottom_reported"]) == pytest.approx(-200, abs=3)
    loaded = sf.load(saved)
    for key in ("ec50_reported", "activity", "status"):
        assert list(loaded.to_frame()[key]) == [row[key] for row in rows]
    assert loaded.to_dict()["fits"] == json.loads(saved.read_text())["result"]["fits"]
    sf.fit_many("4pl", DOSES, SCREEN[2:6]).report(page)
    assert page.read_text("utf-8").count("&gt; 33") >= 1


def test_relative_potency_agrees_with_scipy():
    y = noisy([rise(0.6), rise(0.2)])
    (found,) = sf.fit_many("4pl", DOSES, y, method="ls").test("ec50")

    def cost(residuals, start):
        return 2 * optimize.least_squares(residuals, start, xtol=1e-12).cost

    def parallel(ratio):
        def residuals(p):
            curves = [p[0] + p[1] * rise(np.exp(p[2]) / r, p[3]) for r in (1, ratio)]
            return (y - curves).ravel()

        return cost(residuals, [0, 1, -0.5, 1])

    def alone(row):
        return cost(lambda p: row - p[0] - p[1] * rise(np.exp(p[2]), p[3]), [0, 1, -1, 1])

    best, free = optimize.minimize_scalar(parallel, (2.5, 3)), sum(map(alone, y))
    (own,) = found.relative_potency
    assert own["ratio"] == pytest.approx(best.x, rel=1e-4)
    most = best.fun * (1 + stats.f.ppf(0.95, 1, 35) / 35)
    assert [parallel(end) for end in own["ci"]] == pytest.approx([most, most], rel=1e-3)
    assert found.parallelism["df"] == (3, 32)
    assert found.parallelism["statistic"] == pytest.approx((best.fun / free - 1) * 32 / 3, rel=1e-3)


def test_unlike_curves_have_no_ratio_to_trust():
    (steeper,) = sf.fit_many("4pl", DOSES, noisy([rise(0.6), rise(0.2, 2.5)])).test("ec50")
    assert steeper.parallelism["p"] < 1e-4 and "not parallel" in str(steeper)
    (idle,) = sf.fit_many("4pl", DOSES, noisy([rise(0.6), 0 * DOSES])).test("ec50")
    assert np.isnan(idle.p) and not idle.relative_potency


@needs_shared
def test_the_herbicides_agree_with_r():
    """By nls, anova and confint."""
    data = SHARED / "assays" / "herbicides.csv"
    batch = sf.fit_many("4pl", "Dose", "DryMatter", data=data, by="Herbicide", method="ls")
    (found,) = batch.test("ec50")
    (own,) = found.relative_potency
    assert [own["ratio"], *own["ci"]] == pytest.approx([2.35074, 1.92587, 2.83872], rel=1e-3)
    assert found.parallelism["statistic"] == pytest.approx(2.74713, rel=1e-3)
