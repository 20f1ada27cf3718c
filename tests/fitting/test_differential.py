"""Differential equations, against SciPy's integrator and closed forms."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

import steadfit as sf
from steadfit.core.errors import InputError
from steadfit.formula.differential import parse_system
from steadfit.formula.graph import data, param, substitute
from steadfit.models.rate_jumps import jumping

LOGISTIC = "dN/dt = r*N*(1 - N/K)"
SIR = "dS/dt = -b*S*I; dI/dt = b*S*I - g*I; dR/dt = g*I"
DAYS = np.linspace(0, 12, 25)


def solved(rates, start, times):
    accuracy = {"rtol": 1e-11, "atol": 1e-15 * np.abs(start).max()}
    return solve_ivp(rates, (0, times[-1]), start, "LSODA", times, **accuracy).y


def noisy(y, share=0.01, seed=0):
    return y + share * np.abs(y).max() * np.random.default_rng(seed).normal(size=np.shape(y))


def logistic(t, r, k, n0):
    return k / (1 + (k / n0 - 1) * np.exp(-r * t))


def eliminated(t, vmax, km, c0):
    return solved(lambda _, c: -vmax * c / (km + c), [c0], t)[0]


def epidemic(t, b, g, i0):
    def rates(_, y):
        return -b * y[0] * y[1], b * y[0] * y[1] - g * y[1], g * y[1]

    return solved(rates, [999, i0, 0], t)


def prey(t, a, b, c, d):
    def rates(_, y):
        return a * y[0] - b * y[0] * y[1], d * y[0] * y[1] - c * y[1]

    return solved(rates, [10, 5], t)[0]


def plasma(t, k10, k12, k21, v):
    matrix = np.array([[-k10 - k12, k21], [k12, -k21]])
    return solved(lambda _, y: matrix @ y, [100, 0], t)[0] / v


def swing(t, g, w, x0, dx0):
    return solved(lambda _, y: (y[1], -w * w * y[0] - g * y[1]), [x0, dx0], t)[0]


def infused(t, stop, rate, k):
    return rate / k * -np.expm1(-k * np.minimum(t, stop)) * np.exp(-k * np.maximum(t - stop, 0))


def cooled(t, k, ta, t0):
    return ta + (t0 - ta) * np.exp(k * t)


CASES = {
    LOGISTIC: (logistic, 3600 * DAYS, {"r": 3e-4, "K": 2e9, "N0": 3e7}, None),
    "dC/dt = -Vmax*C/(Km + C); C(0) = C0": (
        *(eliminated, 0.5 + 1.5 * DAYS),
        *({"Vmax": 1e-6, "Km": 2e-6, "C0": 1e-5}, None),
    ),
    f"{SIR}; y = I": (
        *(lambda *given: epidemic(*given)[1], 1 + 1.5 * DAYS),
        *({"b": 1.7e-3, "g": 0.45, "I0": 1}, {"S": 999, "I": "I0"}),
    ),
    "dH/dt = a*H - b*H*P\ndP/dt = d*H*P - c*P\ny = H": (
        *(prey, np.linspace(0, 25, 60)),
        *({"a": 1, "b": 0.1, "c": 1.5, "d": 0.075}, {"H": 10, "P": 5}),
    ),
    "flow = k12*A - k21*B; dA/dt = -k10*A - flow; dB/dt = flow; y = A/V": (
        *(plasma, np.geomspace(0.1, 24, 20)),
        *({"k10": 0.3, "k12": 1, "k21": 0.4, "V": 20}, {"A": 100}),
    ),
    "d2x/dt2 + g*dx/dt + w^2*x = 0": (
        *(swing, np.linspace(0, 0.02, 100)),
        *({"g": 200, "w": 2e3, "x0": 1, "dx0": -2e3}, None),
    ),
    "dC/dt = where(t < stop, rate, 0) - k*C": (
        *(infused, DAYS),
        *({"stop": 3.2, "rate": 5, "k": 0.4}, None),
    ),
    "dT/dx = k*(T - Ta)": (cooled, DAYS, {"k": -0.3, "Ta": -18, "T0": 25}, None),
}


@pytest.mark.parametrize("text", CASES)
def test_with_no_start_it_finds_what_scipy_finds_from_the_truth(text):
    curve, t, truth, initial = CASES[text]
    sizes = np.array(list(truth.values()), float)
    y = noisy(curve(t, *sizes))
    top, ones = np.abs(y).max(), np.ones(len(sizes))
    peer = least_squares(lambda p: (curve(t, *p * sizes) - y) / top, ones, diff_step=1e-6)
    variances = np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost
    errors = np.sqrt(variances / (len(t) - len(sizes))) * np.abs(sizes)
    result = sf.fit(text, t, y, initial=initial, method="ls")
    assert result.status == "ok"
    found = [result.params[name] for name in truth]
    assert np.all(np.abs([e.value for e in found] - peer.x * sizes) < 0.02 * errors)
    assert [e.stderr for e in found] == pytest.approx(errors, rel=0.02)
    later = 1.3 * t[1:]
    expected = curve(later, *(e.value for e in found))
    assert result.predict(later) == pytest.approx(expected, abs=2e-6 * top)


def test_a_stiff_system_whose_states_differ_by_decades():
    def rates(_, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -slow, slow - fast, fast

    t = np.geomspace(1e-4, 1e5, 40)
    states = solved(rates, [1, 0, 0], t)
    table = {"t": t} | {name: noisy(states[k], seed=k) for k, name in enumerate("ABC")}
    text = "dA/dt = -k1*A + k3*B*C; dB/dt = k1*A - k3*B*C - k2*B^2; dC/dt = k2*B^2"
    params = sf.fit(text, data=table, initial={"A": 1}).params
    for name, value in {"k1": 0.04, "k2": 3e7, "k3": 1e4}.items():
        assert abs(params[name].value - value) < 4 * params[name].stderr < 0.2 * value


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("dy/dt = k*sqrt(t)", 2 / 3 * DAYS**1.5),
        ("y' = k*e^(-t)", 1 - np.exp(-DAYS)),
        ("2*dh/dt = -k*sqrt(max(h, 0)); h(0) = 4", np.maximum(2 - DAYS / 4, 0) ** 2),
        ("d[S]/dt = -k*[S]; S(0) = 3", 3 * np.exp(-DAYS)),
        ("dN(t)/dt = -k*N(t); N(0) = 3", 3 * np.exp(-DAYS)),
        ("x'' = -k*x; x(0) = 0; x'(0) = 1", np.sin(DAYS)),
        ("dy/dt = where(t > 7, k, 0)*(t < 7.01)", 0.01 * (DAYS > 7.01)),
    ],
)
def test_spellings_and_rough_rates_give_their_closed_forms(text, expected):
    made = sf.simulate(text, set={"k": 1}, grid=DAYS)
    assert made.curve == pytest.approx(expected, abs=3e-6 * expected.max())


def test_states_in_units_far_apart_each_have_their_own_noise():
    states = epidemic(1.5 * DAYS, 1.7e-3, 0.45, 1)
    text, errors = "dS/dt = -b*S*I; dI/dt = b*S*I - g*I; healthy = {}*S", []
    for unit in (1e3, 1e9):
        table = {"t": 1.5 * DAYS, "healthy": unit * noisy(states[0]), "I": noisy(states[1], seed=1)}
        result = sf.fit(text.format(unit), data=table, initial={"S": 999, "I": 1})
        errors.append(result.params["g"].stderr)
        assert result[0].noise.tails == "normal"
    assert errors[1] == pytest.approx(errors[0], rel=0.05)


def test_a_column_that_changes_in_time_drives_the_rate(tmp_path):
    t = np.linspace(0, 48, 49)
    outside = 10 + 8 * np.sin(t / 4) + 5 * (t > 30)
    inside = solved(lambda now, y: 0.2 * (np.interp(now, t, outside) - y), [20], t)[0]
    table = {"t": t, "outside": outside, "T": noisy(inside, 1e-4)}
    result = sf.fit("dT/dt = k*(outside - T)", data=table)
    assert [e.value for e in result.params.values()] == pytest.approx([0.2, 20], rel=1e-3)
    result.save(tmp_path / "room.json")
    assert sf.load(tmp_path / "room.json").predict(t) == pytest.approx(inside, rel=1e-3)


def test_rates_that_can_trade_places_are_doubtful_with_uptake_the_faster():
    t = np.geomspace(0.2, 24, 20)
    y = noisy(5 * 1.5 / 1.35 * (np.exp(-0.15 * t) - np.exp(-1.5 * t)))
    result = sf.fit("dA/dt = -ka*A; dB/dt = ka*A - ke*B; y = B/V", t, y, initial={"A": 100})
    assert "rival-minimum" in [warning.code for warning in result.warnings]
    assert [e.value for e in result.params.values()] == pytest.approx([1.5, 0.15, 20], rel=0.05)


def test_a_column_with_levels_marks_experiments():
    t, dose = np.tile(DAYS, 3), np.repeat([1.0, 2.0, 5.0], len(DAYS))
    table = {"t": t, "dose": dose, "N": noisy(logistic(t, 1 - 0.1 * dose, 50, 1))}
    params = sf.fit("dN/dt = (r - s*dose)*N*(1 - N/K)", data=table, initial={"N": 1}).params
    assert [e.value for e in params.values()] == pytest.approx([1, 0.1, 50], rel=0.02)


def test_calendar_years_start_with_the_data(tmp_path):
    years, y = 1790 + 20 * DAYS, noisy(logistic(20 * DAYS, 0.03, 400, 4))
    counted = sf.fit(LOGISTIC, years - 1790, y, method="ls")
    for text in (LOGISTIC, f"{LOGISTIC}; N(1790) = N0"):
        result = sf.fit(text, years, y, method="ls")
        for name, estimate in counted.params.items():
            assert result.params[name].value == pytest.approx(estimate.value, rel=1e-4)
    result.save(tmp_path / "census.json")
    before, during = sf.load(tmp_path / "census.json").predict([1700, 1900])
    assert np.isnan(before)
    assert during == pytest.approx(counted.predict([110])[0], rel=1e-4)


@pytest.mark.parametrize(("start", "names"), [(0, ["k", "Ta"]), (20, ["k", "Ta", "T0"])])
def test_a_state_starts_at_zero_unless_the_readings_refute_that(start, names):
    t = np.linspace(1, 30, 20)
    result = sf.fit("dT/dt = k*(T - Ta)", t, noisy(cooled(t, -0.1, 80, start), 0.004))
    assert (list(result.params), result.status) == (names, "ok")


def test_spikes_are_left_out_and_the_noise_is_learned():
    t = np.linspace(0, 12, 60)
    y = logistic(t, 1, 500, 2) * (1 + 0.03 * np.random.default_rng(1).normal(size=60))
    y[[0, 7, 45]] += 300
    result = sf.fit(LOGISTIC, t, y)
    assert (result.status, result.noise.law, list(result.outliers)) == (
        "ok",
        "relative",
        [0, 7, 45],
    )
    assert [e.value for e in result.params.values()] == pytest.approx([1, 500, 2], rel=0.03)


def test_batches_and_global_fits(tmp_path):
    rates = np.array([0.6, 0.9, 1.2, 1.5])
    rows = noisy(np.array([logistic(DAYS, r, 50, 1) for r in rates]))
    rows[2, 2:] = np.nan
    batch = sf.fit_many(LOGISTIC, DAYS, rows.reshape(2, 2, -1))
    assert batch.status.tolist() == [["ok", "ok"], ["failed", "ok"]]
    assert batch.values["r"].ravel()[[0, 1, 3]] == pytest.approx(rates[[0, 1, 3]], rel=0.05)
    table = {"t": np.tile(DAYS, 2), "N": rows[:2].ravel(), "strain": np.repeat(["a", "b"], 25)}
    apart = sf.fit_many(LOGISTIC, data=table, by="strain")
    assert apart.values["r"] == pytest.approx(batch.values["r"][0], rel=1e-6)
    joint = sf.fit_many(LOGISTIC, data=table, by="strain", share=["K", "N0"])
    assert joint.values["r"] == pytest.approx(rates[:2], rel=0.03)
    assert joint.params["K"].value == pytest.approx(50, rel=0.02)
    for fits in (apart, joint):
        fits.save(tmp_path / "fits.json")
        assert sf.load(tmp_path / "fits.json")[1].predict([4.0]) == fits[1].predict([4.0])


def test_groups_with_several_states_are_each_a_global_fit(tmp_path):
    runs = [noisy(epidemic(DAYS, b, 0.45, 1), seed=k) for k, b in enumerate((1.5e-3, 2.5e-3))]
    table = {"t": np.tile(DAYS, 2), "town": np.repeat(["a", "b"], 25)}
    table |= dict(zip("SIR", np.hstack(runs), strict=True))
    batch = sf.fit_many(SIR, data=table, by="town", initial={"S": 999, "I": 1})
    assert batch.values["b"] == pytest.approx(np.repeat([1.5e-3, 2.5e-3], 3), rel=0.02)
    batch.save(tmp_path / "towns.json")
    batch.report(tmp_path / "towns.html")
    loaded = sf.load(tmp_path / "towns.json")
    assert loaded[4].predict([4.0]) == batch[4].predict([4.0])
    assert np.allclose(loaded[4].band([4.0]), batch[4].band([4.0]), rtol=1e-6)


def test_it_is_compared_and_read_backwards():
    y = noisy(logistic(DAYS, 1, 50, 1))
    rivals = ["dN/dt = r*N*ln(K/N)", LOGISTIC, "y = a*x/(b + x)"]
    comparison = sf.compare(rivals, DAYS, y)
    assert (list(comparison.weights), comparison.best) == (rivals, LOGISTIC)
    assert comparison.fits[LOGISTIC].solve(logistic(4.0, 1, 50, 1)).x == pytest.approx(
        4.0, rel=0.02
    )


def test_a_study_recovers_the_truth():
    truth = {"r": 1, "K": 50, "N0": 1}
    study = sf.simulate(LOGISTIC, set=truth, grid=DAYS, noise=0.3, trials=6, method="ls")
    assert [np.median(study.values["ls"][k]) for k in truth] == pytest.approx([1, 50, 1], rel=0.05)


def test_an_integration_that_blows_up_fails_and_says_so():
    result = sf.fit("dy/dt = y^2 + k^2; y(0) = 1", DAYS, noisy(DAYS))
    assert result.status == "failed"
    assert "integration failed" in result.warnings[0].message


def test_a_ratio_of_columns_stays_a_formula():
    table = {"x": DAYS, "died": noisy(3 * DAYS + 2.5), "dosed": np.full(25, 2.0)}
    assert sf.fit("died/dosed = a*x + b", data=table).params["a"].value == pytest.approx(1.5, 0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dN/dt = r*N; dN/dt = -k*N", "twice"),
        ("dN/dt = r*N; dM/dx = N", "by one variable"),
        ("dN/dt = a; a = b*N; b = 2*a", "circle"),
        ("(dN/dt)^2 = r*N", "Solve"),
        ("dN/dt = r*N; M(0) = 1", "M has no equation"),
        ("dN/dt = r*N; N0 = 5", "no equation uses it"),
        ("dN/dt = r*N; N + 1", "neither"),
        ("dA/dt = -k*A; dB/dt = k*A", "Say what it shows"),
        ("dN/dt = r*N*(1 - N/K", "never closed"),
    ],
)
def test_bad_equations_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        sf.fit(text, DAYS, logistic(DAYS, 1, 50, 1))


@pytest.mark.parametrize(
    ("rate", "jumps"),
    [
        ("-where(C > c0, k1, k2)*C", True),
        ("-k*C*(1 + (C <= 3e7))", True),
        ("-k*C - where(C < 0, -f, f)", True),
        ("-k*C*(1 + 1e-3*(C > 1e-9))", True),
        ("where(sin(w*t) > 0, a, 0) - k*C", True),
        ("where(abs(t - t0) < 1, a, 0) - k*C", True),
        ("where(sin(t) > 0, a, 0) - k*C", False),
        ("where(t < t0, a, 0) - k*C", False),
        ("-k*min(C, c0) - max(a*C - 1e5, 0)^n - abs(C - 2)", False),
        ("-where(C > c0, k1*c0 + k2*(C - c0), k1*C)", False),
        ("-k*C*(C < c0) - k*c0*(C >= c0)", False),
        ("-where(C > 0, k*sqrt(C), 0)", False),
    ],
)
def test_a_jump_in_a_rate_is_told_from_a_bend(rate, jumps):
    (node,) = parse_system(f"dC/dt = {rate}").rates
    node = substitute(node, {param("t"): data("t")})
    assert jumping(("C",), (node,), "t", ()) == (("C",) if jumps else ())


def test_a_rate_that_jumps_at_a_threshold_is_doubtful():
    since = DAYS - np.log(10 / 4) / 0.3
    y = noisy(4 * np.exp(-np.where(since < 0, 0.3, 0.1) * since))
    result = sf.fit("dC/dt = -where(C > 4, k1, k2)*C; C(0) = 10", DAYS, y)
    assert result.status == "doubtful"
    (warning,) = (w for w in result.warnings if w.code == "rate-jumps")
    assert "The rate of C jumps" in warning.message


@pytest.mark.parametrize(
    ("rate", "function"),
    [
        ("k*min(C, c0)", lambda c, k, c0: k * np.minimum(c, c0)),
        (
            "k*C*(2 + tanh((C - c0)/0.1))/3",
            lambda c, k, c0: k * c * (2 + np.tanh((c - c0) / 0.1)) / 3,
        ),
    ],
)
def test_a_bend_and_a_smooth_step_have_the_errors_of_scipy(rate, function):
    def curve(values):
        return solved(lambda _, c: -function(c, *values), [10], DAYS)[0]

    y = noisy(curve([0.3, 4]))
    theirs = least_squares(lambda v: curve(v) - y, [0.3, 4], "3-point", diff_step=1e-4)
    variance = 2 * theirs.cost / (len(y) - 2)
    errors = np.sqrt(variance * np.diag(np.linalg.inv(theirs.jac.T @ theirs.jac)))
    result = sf.fit(f"dC/dt = -{rate}; C(0) = 10", DAYS, y, method="ls")
    assert result.status == "ok"
    assert [result.params[k].stderr for k in ("k", "c0")] == pytest.approx(errors, rel=0.01)


def test_calendar_years_need_the_time_of_the_starting_values():
    y = noisy(logistic(DAYS, 0.8, 50, 1))
    with pytest.raises(InputError, match=r"write N\(1990\) = "):
        sf.fit(LOGISTIC, 1990 + DAYS, y, initial={"N": 1})
    result = sf.fit(f"{LOGISTIC}; N(1990) = 1", 1990 + DAYS, y)
    assert result.params["r"].value == pytest.approx(0.8, rel=0.03)
    late = sf.fit("dC/dt = -k*C; C(0) = 1", 100 + DAYS, noisy(np.exp(-0.01 * (100 + DAYS))))
    assert any("long before the data" in warning.message for warning in late.warnings)
    assert late.params["k"].value == pytest.approx(0.01, rel=0.03)
