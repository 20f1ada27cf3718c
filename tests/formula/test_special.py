"""Special functions against SciPy, and fits of them with no start."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from formulas import by_differences, compiled, simulated, with_x
from scipy import integrate, special, stats
from support import values

import steadfit as sf
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import evaluate
from steadfit.formula.parser import parse
from steadfit.formula.printer import to_text
from steadfit.formula.tracing import trace
from steadfit.models.named import NAMED_MODELS

WIDE = np.concatenate([-np.geomspace(1e-3, 15, 150), np.geomspace(1e-3, 300, 150)])
POSITIVE = np.geomspace(1e-3, 100, 300)
REFERENCES = {
    "erfcx({})": (special.erfcx, WIDE),
    "normcdf({})": (special.ndtr, WIDE),
    "gamma({})": (special.gamma, np.append(POSITIVE, [-0.5, -2.3])),
    "lgamma({})": (special.gammaln, np.append(POSITIVE, [-0.5, -2.3])),
    "digamma({})": (special.digamma, np.append(POSITIVE, [-0.5, -2.3])),
    "besselj(0, {})": (lambda u: special.jv(0, u), WIDE),
    "besselj(1, {})": (lambda u: special.jv(1, u), WIDE),
    "besselj(2.5, {})": (lambda u: special.jv(2.5, u), POSITIVE),
    "besselj({}, 3)": (lambda u: special.jv(u, 3), POSITIVE / 10),
    "bessely(1, {})": (lambda u: special.yv(1, u), POSITIVE),
    "besseli(0, {})": (lambda u: special.iv(0, u), WIDE),
    "besseli(2, {})": (lambda u: special.iv(2, u), WIDE),
    "besselk(0, {})": (lambda u: special.kv(0, u), POSITIVE),
    "besselk(1.5, {})": (lambda u: special.kv(1.5, u), POSITIVE),
    "lambertw({})": (lambda u: special.lambertw(u).real, np.append(WIDE[WIDE > -0.36], 1e200)),
    "wrightomega({})": (special.wrightomega, WIDE),
    "expi({})": (special.expi, WIDE),
    "dawson({})": (special.dawsn, WIDE),
    "sinc({})": (np.sinc, np.append(WIDE, 0)),
    "coth({})": (lambda u: 1 / np.tanh(u), WIDE),
    "sign({})": (np.sign, np.append(WIDE, 0)),
    "heaviside({})": (lambda u: np.heaviside(u, 1), np.append(WIDE, 0)),
    "expit({})": (special.expit, WIDE),
    "sech({})": (lambda u: 1 / np.cosh(u), WIDE),
    "cot({})": (lambda u: 1 / np.tan(u), POSITIVE / 40),
    "asinh({})": (np.arcsinh, WIDE),
    "acosh({})": (np.arccosh, 1.1 + POSITIVE),
    "atanh({})": (np.arctanh, WIDE / 400),
    "voigt({}, 0.7, 0.2)": (lambda u: special.voigt_profile(u, 0.7, 0.2), WIDE),
    "voigt(1, {}, 0.2)": (lambda u: special.voigt_profile(1, u, 0.2), POSITIVE),
    "voigt(1, 0.7, {})": (lambda u: special.voigt_profile(1, 0.7, u), POSITIVE),
}


@pytest.mark.parametrize("call", REFERENCES)
def test_values_and_two_derivatives_match_scipy(call):
    (reference, x), root = REFERENCES[call], with_x(call.format("a*x"))
    value, slopes = compiled(root, x, a=1)
    expected = by_differences(lambda a: reference(a * x))
    first = derivative(root, "a")
    for found in (value, evaluate(root, {"a": 1.0, "x": x})):
        np.testing.assert_allclose(found, reference(x), rtol=1e-11, atol=1e-14)
    for found in (slopes["a"], evaluate(first, {"a": 1.0, "x": x})):
        assert np.all(np.abs(found - expected) < 1e-7 * (abs(expected) + abs(value)) + 1e-10)
    expected = by_differences(lambda a: evaluate(first, {"a": a, "x": x}))
    size = abs(expected) + abs(slopes["a"]) + abs(value)
    assert np.all(np.abs(compiled(first, x, a=1)[1]["a"] - expected) < 1e-4 * size + 1e-8)
    assert pickle.loads(pickle.dumps(root)) is root
    assert with_x(to_text(root)) is root


@pytest.mark.parametrize("sigma", [0, 1e-9, 0.02, 1, 40])
@pytest.mark.parametrize("gamma", [0, 1e-12, 1e-4, 0.5, 9, 1e4])
def test_the_voigt_profile_holds_its_digits_at_any_mixture(sigma, gamma):
    x = np.concatenate([np.linspace(-30, 30, 601), np.geomspace(1e-3, 1e6, 200)])
    x = (x if sigma or gamma else x[x != 0]) * (sigma or 1)
    value, _ = compiled(with_x("voigt(x, s, g)"), x, s=sigma, g=gamma)
    np.testing.assert_allclose(value, special.voigt_profile(x, sigma, gamma), 2e-12, 1e-290)


def test_the_signs_of_a_voigt_profiles_widths_do_not_count():
    root = with_x("voigt(x, s, g)")
    value, slopes = compiled(root, WIDE, s=0.7, g=0.2)
    mirrored, turned = compiled(root, WIDE, s=-0.7, g=-0.2)
    np.testing.assert_allclose(
        [mirrored, *turned.values()], [value, *(-s for s in slopes.values())]
    )


def test_lambertw_is_real_down_to_its_branch_point():
    x = np.append(-np.exp(-1) + np.geomspace(1e-10, 0.3, 50), -0.4)
    value, _ = compiled(with_x("lambertw(a*x)"), x, a=1)
    np.testing.assert_allclose(value[:-1], special.lambertw(x[:-1]).real, rtol=1e-10)
    assert np.isnan(value[-1])


def test_a_name_is_a_function_only_before_brackets():
    assert parse("gamma*gamma(sign) + voigt").names == ("gamma", "sign", "voigt")


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda x, a: special.erfcx(a * x) + special.ndtr(x), "erfcx(a*x) + normcdf(x)"),
        (lambda x, a: special.j0(a * x) * special.kv(2, x), "besselj(0, a*x)*besselk(2, x)"),
        (lambda x, a: special.voigt_profile(x, a, 1), "voigt(x, a, 1)"),
        (lambda x, a: special.lambertw(a * x).real, "lambertw(a*x)"),
        (lambda x, a: np.sinc(a * x) + special.gammaln(x), "sinc(a*x) + lgamma(x)"),
    ],
)
def test_functions_that_call_scipy_are_traced(function, text):
    assert trace(function, ["x"], ["a"]) is with_x(text)


def test_another_branch_of_lambertw_is_not_traced():
    assert trace(lambda x, a: special.lambertw(a * x, -1).real, ["x"], ["a"]) is None


# Each true value is a number and the powers of the units of x and y.
FAMILIES = {
    "A*erfcx(sqrt(x/tau)) + b": {"A": (2, 0, 1), "tau": (0.8, 1, 0), "b": (0.3, 0, 1)},
    "A*normcdf((x - m)/s)": {"A": (2, 0, 1), "m": (4, 1, 0), "s": (1.2, 1, 0)},
    "A*(x/tau)^(n - 1)*exp(-x/tau)/gamma(n)": {"A": (2, 0, 1), "tau": (0.9, 1, 0), "n": (4, 0, 0)},
    "A*besselj(0, k*x) + b": {"A": (2, 0, 1), "k": (3.1, -1, 0), "b": (0.3, 0, 1)},
    "A*(2*besselj(1, k*x)/(k*x))^2": {"A": (2, 0, 1), "k": (1.1, -1, 0)},
    "A*exp(-2*tau/x)*(besseli(0, 2*tau/x) + besseli(1, 2*tau/x))": {
        "A": (2, 0, 1),
        "tau": (1.5, 1, 0),
    },
    "A*besselk(0, x/L)": {"A": (2, 0, 1), "L": (2.5, 1, 0)},
    "K*lambertw(S/K*exp((S - V*x)/K))": {"K": (3, 0, 1), "S": (8, 0, 1), "V": (2, -1, 1)},
    "-Q*expi(-u/x)": {"Q": (2, 0, 1), "u": (0.7, 1, 0)},
    "A*dawson((x - c)/w)": {"A": (2, 0, 1), "c": (4, 1, 0), "w": (0.7, 1, 0)},
    "A*sinc((x - c)/w)^2 + b": {"A": (2, 0, 1), "c": (4, 1, 0), "w": (0.9, 1, 0), "b": (1, 0, 1)},
    "M*(coth(x/a) - a/x)": {"M": (2, 0, 1), "a": (1.4, 1, 0)},
    "A*voigt(x - c, s, g) + b": {
        "A": (2, 1, 1),
        "c": (4, 1, 0),
        "s": (0.4, 1, 0),
        "g": (0.3, 1, 0),
        "b": (0.3, 0, 1),
    },
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("formula", FAMILIES)
def test_no_start_is_needed_in_any_units_with_outliers(formula, seed):
    x, y, truth = simulated(formula, FAMILIES[formula], seed)
    y[[17, 55]] += 0.4 * np.ptp(y)
    result = sf.fit(formula, x, y)
    assert result.status == "ok"
    assert {17, 55} <= set(result.outliers)
    for name, estimate in result.params.items():
        assert abs(abs(estimate.value) - truth[name]) < 5 * estimate.stderr < 0.5 * truth[name]


def test_a_peak_is_fitted_alike_in_batches_and_global_fits_and_is_saved(tmp_path):
    x = np.linspace(0, 10, 300)
    clean = np.outer([1, 2, 3], special.voigt_profile(x - 4, 0.4, 0.3))
    y = clean + np.random.default_rng(0).normal(0, 0.004, clean.shape)
    alone, batch = sf.fit("voigt", x, y[1]), sf.fit_many("voigt", x, y)
    assert values(batch[1]) == pytest.approx(values(alone), rel=1e-4, abs=1e-6)
    joint = sf.fit_many("voigt", x, y, share=["center", "sigma", "gamma"])
    assert values(joint[2])["gamma"] == pytest.approx(0.3, rel=0.03)
    for result in (alone, joint):
        result.save(tmp_path / f"{type(result).__name__}.json")
    np.testing.assert_allclose(sf.load(tmp_path / "FitResult.json").predict(x), alone.predict(x))
    np.testing.assert_allclose(sf.load(tmp_path / "Batch.json")[2].predict(x), joint[2].predict(x))
    area, fwhm = alone.derived["area"], alone.derived["fwhm"]
    assert area.ci[0] < area.value < area.ci[1]
    assert area.value == pytest.approx(2, abs=4 * area.stderr)
    found = values(alone)
    half = alone.predict([found["center"] + fwhm.value / 2])[0]
    assert half - found["b"] == pytest.approx(found["height"] / 2, rel=1e-6)


@pytest.mark.parametrize("tau", [1e-4, 0.05, 0.7, 3, 400])
def test_the_modified_gaussian_is_scipys_and_has_its_derived_values(tau):
    model, truth = NAMED_MODELS["emg"], {"height": 2, "center": 1, "width": 0.5, "tau": tau, "b": 0}
    x = np.concatenate([np.linspace(-2, 4, 6000), np.linspace(4, 5 + 2 * tau, 6000)[1:]])
    y, slopes = compiled(with_x(model.formula), x, **truth)
    derived = {name: evaluate(parse(text).right, truth) for name, text in model.derived.items()}
    expected = stats.exponnorm(tau / 0.5, 1, 0.5)
    np.testing.assert_allclose(y, derived["area"] * expected.pdf(x), rtol=1e-6)
    assert np.isfinite(list(slopes.values())).all()
    assert derived["mean"] == pytest.approx(expected.mean())
    top, half = np.argmax(y), y.max() / 2
    fwhm = np.interp(-half, -y[top:], x[top:]) - np.interp(half, y[:top], x[:top])
    assert derived["fwhm"] == pytest.approx(fwhm, rel=5e-5)


@pytest.mark.parametrize("km", [1e-4, 0.5, 50])
def test_progress_curves_solve_the_rate_law_even_far_above_km(km):
    t = np.linspace(0, 3.9, 40)
    solved = integrate.solve_ivp(
        lambda _, s: -2 * s / (km + s), (0, 4), [8.0], t_eval=t, rtol=1e-11, atol=1e-12
    ).y[0]
    for name, expected in (("substrate-depletion", solved), ("progress-curve", 8 - solved)):
        y, slopes = compiled(with_x(NAMED_MODELS[name].formula), t, Vmax=2, Km=km, S0=8)
        np.testing.assert_allclose(y, expected, atol=1e-8)
        assert np.isfinite(list(slopes.values())).all()


def test_a_plain_fit_neither_compiles_nor_imports_any_of_this():
    script = """
import sys, numpy as np, steadfit as sf
from steadfit.core.linker import _addresses
t = np.linspace(0, 5, 40)
sf.fit("A*exp(-k*t)", t, np.exp(-t) + np.random.default_rng(0).normal(0, 0.01, 40))
print(*_addresses, "scipy.special" * ("scipy.special" in sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "run_tape" in done.stdout
    assert not re.search("routines|voigt|quadrature|scipy", done.stdout)
