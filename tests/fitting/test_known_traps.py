"""Inputs of the kinds that users of other fitting tools have reported as failures.

The two data sets and their right results are read from the reference notes, in place.
"""

import math
import re

import numpy as np
import pandas as pd
import pytest
from support import DECAY, SHARED, codes, errors, message, needs_shared, noisy_decay, values

import steadfit as sf

PEAK = "y = h*exp(-0.5*((x-c)/w)^2)"
BASE_RESULT = {"A": (10.0537, 0.0424), "k": (0.50785, 0.00535), "b": (1.0210, 0.0258)}
PEAK_RESULT = {"h": (6.0274, 0.0414), "c": (4.8547, 0.0115), "w": (1.4500, 0.0115)}


def from_notes(label):
    text = (SHARED.parents[1] / "notes" / "fit-cases.md").read_text(encoding="utf-8")
    y = np.array(re.search(rf"{label} set\.\*\* .*?y = ([\d., ]+);", text)[1].split(","), float)
    return np.arange(len(y), dtype=float), y


@pytest.fixture(params=["auto", "ls"])
def fit(request):
    return lambda *arguments, **options: sf.fit(*arguments, method=request.param, **options)


def check(result, expected, **units):
    for name, (value, error) in expected.items():
        unit = units.get(name, 1)
        assert result.params[name].value / unit == pytest.approx(value, abs=0.01 * error), name
        assert result.params[name].stderr / unit == pytest.approx(error, rel=5e-3), name


@needs_shared
class TestReferenceResults:
    @pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1), (1e-9, 1), (1e6, 1), (1, 1e-44)])
    def test_peak_in_any_units(self, fit, x_unit, y_unit):
        x, y = from_notes("Peak")
        check(fit(PEAK, x * x_unit, y * y_unit), PEAK_RESULT, h=y_unit, c=x_unit, w=x_unit)

    @pytest.mark.parametrize(
        ("x_unit", "y_unit"), [(1e3, 1), (1e6, 1), (1e-6, 1), (1e6, 1e6), (1, 1e3), (1e12, 1)]
    )
    @pytest.mark.parametrize("bound", [None, {"k": (0, None)}])
    def test_decay_in_any_units(self, fit, x_unit, y_unit, bound):
        t, y = from_notes("Base")
        check(
            fit(DECAY, t * x_unit, y * y_unit, bound=bound),
            BASE_RESULT,
            A=y_unit,
            b=y_unit,
            k=1 / x_unit,
        )

    def test_offset_in_x(self, fit):
        t, y = from_notes("Base")
        result = fit(DECAY, t + 100, y)
        check(result, {name: BASE_RESULT[name] for name in "kb"})
        assert result.params["A"].value == pytest.approx(1.1426e23, rel=1e-4)
        assert "double precision" in message(fit(DECAY, t + 2010, y), "failed")

    @pytest.mark.parametrize(
        "options",
        [
            {"start": {"A": 10, "k": 0.5, "b": 1e-12}},
            {"start": {"b": 0}, "bound": {"b": (0, None)}},
        ],
    )
    def test_starts_at_or_near_zero(self, fit, options):
        check(fit(DECAY, *from_notes("Base"), **options), BASE_RESULT)

    def test_intervals_beside_and_on_a_bound(self, fit):
        t, y = from_notes("Base")
        assert fit(DECAY, t, y - 1).params["b"].ci == pytest.approx((-0.0409, 0.0818), abs=1e-4)
        assert fit(DECAY, t, y - 1, bound={"b": (0, None)}).params["b"].ci == pytest.approx(
            (0, 0.0818), abs=1e-4
        )
        result = fit(DECAY, t, y - 1.2, bound={"b": (0, None)})
        assert values(result) == pytest.approx({"A": 9.9266, "k": 0.53671, "b": 0}, rel=2e-5)
        assert (result.status, codes(result)[0]) == ("doubtful", "at-bound")

    def test_single_precision_and_integers(self, fit):
        t, y = from_notes("Base")
        check(fit(DECAY, pd.Series(t, dtype="float32"), y.astype(np.float32)), BASE_RESULT)
        check(
            fit(DECAY, t.astype(np.float32), np.round(10 * y).astype(np.int32)),
            BASE_RESULT,
            A=10,
            b=10,
        )

    def test_a_gap_takes_its_sigma_with_it(self, fit):
        t, y = from_notes("Base")
        y[3] = np.nan
        result = fit(DECAY, t, y)
        check(result, {"A": (10.0533, 0.0455), "k": (0.50705, 0.00626), "b": (1.0198, 0.0280)})
        assert (result.n, codes(result)) == (9, ["rows-skipped"])
        weighted = fit(DECAY, t, y, sigma=np.where(t < 5, 0.1, 0.05), relative_sigma=True)
        check(weighted, {"A": (10.0610, 0.0443), "k": (0.50649, 0.00567), "b": (1.0120, 0.0180)})
        assert weighted.chi2 == pytest.approx(1.38744, rel=1e-5)

    def test_a_redundant_parameter(self, fit):
        result = fit("y = A*exp(-k*t+c)+b", *from_notes("Base"))
        check(result, {name: BASE_RESULT[name] for name in "kb"})
        assert re.search(
            r"not determine A and c.*A\*exp\(c\) = 10.0537", " ".join(repr(result).split())
        )

    def test_a_negative_width(self, fit):
        check(fit(PEAK, *from_notes("Peak"), start={"w": -1}), PEAK_RESULT)

    def test_known_sigma_and_intervals(self, fit):
        t, y = from_notes("Base")
        assert list(errors(fit(DECAY, t, y, sigma=0.05)).values()) == pytest.approx(
            [0.05144, 0.006491, 0.03133], rel=2e-4
        )
        assert fit(DECAY, t, y, ci="wald").params["k"].ci == pytest.approx(
            (0.49519, 0.52051), abs=1e-5
        )
        assert fit(DECAY, t, y).params["k"].ci == pytest.approx((0.49523, 0.52069), abs=1e-5)

    def test_similar_replicates_and_their_mean(self, fit):
        text = (SHARED.parents[1] / "notes" / "fit-cases.md").read_text(encoding="utf-8")
        rows = [
            line.split("|")[1:-1]
            for line in text.replace("\u2212", "-").splitlines()
            if line.startswith("  | ")
        ][2:]
        curves = [np.array(row[0].split(","), float) for row in rows[:2]]
        dose = np.array([0, 0.01, 0.03, 0.1, 0.3, 1, 3, 10])
        for y, row in zip([*curves, np.mean(curves, axis=0)], rows, strict=True):
            result = fit(
                "y = bottom+(top-bottom)/(1+(dose/ec50)^hill)", data={"dose": dose, "y": y}
            )
            assert [*values(result).values(), result.rss] == pytest.approx(
                np.array(row[1:], float), rel=1e-3
            )


def test_an_estimate_of_exactly_zero(fit):
    check(
        fit("y = a+b*x", np.arange(-2, 3), [1.1, 0.9, 1.0, 0.9, 1.1]),
        {"a": (1, 0.05164), "b": (0, 0.03651)},
    )


def test_an_interval_with_an_open_end(fit):
    result = fit("v = V*c/(K+c)", data={"c": range(1, 7), "v": [1.0, 2.1, 2.8, 4.0, 4.7, 5.8]})
    low, high = result.params["K"].ci
    # The default allows for other kinds of noise too.
    assert (20 if result.methods else 21.41) < low < 21.43 and high == math.inf
    assert result.to_dict()["params"]["K"]["ci"][1] is None


def test_an_exact_fit(fit):
    x = np.arange(4)
    check(fit("y = a+b*x", x, 2 + 3 * x, sigma=0.1), {"a": (2, 0.08367), "b": (3, 0.04472)})
    result = fit("y = a+b*x", x, 2 + 3 * x)
    assert list(errors(result).values()) == pytest.approx([0, 0], abs=1e-14)
    assert result.status == "ok"


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("method", ["auto", "ls", "lad", "tukey", "mm"])
def test_units_offsets_and_the_order_of_rows_change_nothing(method, seed):
    random = np.random.default_rng(seed)
    t, y = noisy_decay(seed, spikes=[7, 30])
    x_unit, y_unit, order = (
        10 ** random.uniform(-12, 12),
        10 ** random.uniform(-44, 44),
        random.permutation(60),
    )
    plain = sf.fit(DECAY, t, y, method=method)
    offset = 0 if method == "auto" else 50  # which would rule out noise that follows the signal
    x, y = x_unit * (t + 300), y_unit * (y + offset)
    moved = sf.fit(DECAY, x[order], y[order], method=method)
    assert sorted(order[moved.outliers]) == plain.outliers
    for part in ("value", "stderr", "ci"):
        assert np.multiply(getattr(moved.params["k"], part), x_unit) == pytest.approx(
            getattr(plain.params["k"], part), rel=1e-4
        )


@pytest.mark.parametrize("offset", [300, 1000, 1500, 2010, 1e5, 1.7e9])
@pytest.mark.parametrize("rate", [0.5, -0.5])
def test_a_far_origin_gives_the_right_rate_or_a_clear_failure(offset, rate):
    t = np.arange(12.0)
    clean = np.exp(-rate * t)
    result = sf.fit(DECAY, t + offset, np.random.default_rng(0).normal(clean, 0.002 * clean.max()))
    if offset <= 1000:
        assert (result.status, result.params["k"].value) == ("ok", pytest.approx(rate, rel=0.03))
    else:
        assert "double precision" in message(result, "failed" if offset < 1e9 else "far-origin")
        assert result.status != "ok"


@pytest.mark.parametrize(
    ("model", "name", "truth"),
    [("A*sin(w*x + p)", "w", 0.7), ("A*sin(2*pi*x/T + p)", "T", 2 * np.pi / 0.7)],
)
def test_a_wave_is_never_its_alias_unless_a_bound_asks_for_that(model, name, truth):
    random = np.random.default_rng(0)
    for x in (-np.arange(60.0), np.arange(20.0)):
        for _ in range(60):
            y = np.sin(0.7 * x + random.uniform(0, 6)) + random.normal(0, 0.02, len(x))
            found = sf.fit(model, x, y, method="ls").params[name].value
            assert abs(found) == pytest.approx(truth, rel=0.02)
    alias = sf.fit("A*sin(w*x + p)", x, y, bound={"w": (5, 6)})
    assert alias.params["w"].value == pytest.approx(2 * np.pi - 0.7, rel=0.01)
