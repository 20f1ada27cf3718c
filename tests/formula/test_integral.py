"""Integrals against closed forms and QUADPACK, and fits of them with no start."""

import pickle

import numpy as np
import pytest
from formulas import by_differences, compiled, simulated, with_x
from scipy import integrate, special
from support import values

import steadfit as sf
from steadfit.formula.graph import evaluate
from steadfit.formula.printer import to_text

X = np.geomspace(0.05, 20, 12)
DEBYE = "A*(x/theta)^3*integral(z^4*exp(z)/(exp(z) - 1)^2, z, 0, theta/x)"


def debye(a, x):
    def integrand(z):
        return z**4 * np.exp(-z) / np.expm1(-z) ** 2

    return np.array([integrate.quad(integrand, 0, min(u, 90), epsrel=1e-13)[0] for u in 90 * a / x])


KNOWN = {
    "integral(exp(-a*z), z, 0, x)": lambda a, x: -np.expm1(-a * x) / a,
    "integral(exp(-a*z), z, x, inf)": lambda a, x: np.exp(-a * x) / a,
    "integral(exp(z), z, a*x, -inf)": lambda a, x: -np.exp(a * x),
    "integral(exp(-1e12*a*x*z), z, 0, inf)": lambda a, x: 1e-12 / (a * x),
    "integral(1/(x^2 + (a*z)^2), z, -inf, inf)": lambda a, x: np.pi / (a * x),
    "integral(exp(-(z - 1500*a)^2/x), z, -inf, inf)": lambda a, x: np.sqrt(np.pi * x),
    "integral(z^(a/2 - 1)*exp(-x*z), z, 0, ∞)": lambda a, x: special.gamma(a / 2) / x ** (a / 2),
    "integral(cos(a*x*sin(z)), z, 0, pi)/pi": lambda a, x: special.j0(a * x),
    "integral(besselj(1, a*z), z, 0, x)": lambda a, x: (1 - special.j0(a * x)) / a,
    "integral(abs(z - a*x), z, 0, 3*x)": lambda a, x: x**2 * (a**2 + (3 - a) ** 2) / 2,
    "integral(x^2, x, 0, a*x)": lambda a, x: (a * x) ** 3 / 3,
    "f = a*z; integral(f + x, z, -a, x)": lambda a, x: a * (x**2 - a**2) / 2 + x * (x + a),
    "x*integral(z^a, z, 0, 1)": lambda a, x: x / (a + 1),
    "a*integral(sin(z)/z, z, -x, x)": lambda a, x: 2 * a * special.sici(x)[0],
    "integral(integral(exp(-a*u*z), u, 0, inf), z, 1, 1 + x)": lambda a, x: np.log1p(x) / a,
    "integral(z^4*exp(z)/(exp(z) - 1)^2, z, 0, 90*a/x)": debye,
}


@pytest.mark.parametrize("text", KNOWN)
def test_values_and_slopes_are_those_of_the_closed_form(text):
    root, known = with_x(text), KNOWN[text]
    value, slopes = compiled(root, X, a=1)
    np.testing.assert_allclose(value, known(1, X), rtol=1e-9)
    np.testing.assert_allclose(evaluate(root, {"a": 1.0, "x": X[:2]}), value[:2], rtol=1e-9)
    expected = by_differences(lambda a: known(a, X), 1e-4)
    assert np.all(np.abs(slopes["a"] - expected) < 1e-7 * (abs(expected) + abs(value)))
    assert pickle.loads(pickle.dumps(root)) is root
    np.testing.assert_allclose(compiled(with_x(to_text(root)), X, a=1)[0], value, rtol=1e-12)


def test_a_singular_limit_may_move():
    x = np.append(0, X)
    value, slopes = compiled(with_x("integral(z/sqrt(a*x - z), z, 0, a*x)"), x, a=1)
    np.testing.assert_allclose([value, slopes["a"]], [4 / 3 * x**1.5, 2 * x**1.5], rtol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "a*integral(1/z, z, 0, x)",
        "integral(exp(-(a*z)^2)/z, z, 0, x)",
        "integral(1/(z + a^2), z, x, inf)",
        "integral(exp(-(a*z)^2)/(z - x/2)^2, z, 0, x)",
        "integral(sqrt(z - x/2 - a^2), z, 0, x)",
    ],
)
def test_a_fit_of_an_integral_with_no_value_fails_and_says_so(text):
    assert np.isnan(compiled(with_x(text), X, a=1)[0]).all()
    result = sf.fit(text, X, np.sqrt(X))
    assert result.status == "failed"
    assert "diverge" in str(result)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*x*integral(1/z, z, 0, 1)", "diverges at character 5"),
        ("integral(a*z, 2, 0, x)", "has no variable"),
        ("integral(a*z, z, x)", "takes 4 arguments"),
        ("integral(where(z < a, z, 0), z, 0, x)", "step that can move"),
        ("integral(integral(integral(exp(a*u*v*w), u, 0, 1), v, 0, 1), w, 0, x)", "nested"),
    ],
)
def test_slips_are_refused(text, expected):
    with pytest.raises(sf.InputError, match=expected):
        sf.fit(text, X, X)


FAMILIES = {
    DEBYE: {"A": (2, 0, 1), "theta": (12, 1, 0)},
    "r0 + A*(x/theta)^5*integral(z^5/((exp(z) - 1)*(1 - exp(-z))), z, 0, theta/x)": {
        "r0": (0.1, 0, 1),
        "A": (2, 0, 1),
        "theta": (9, 1, 0),
    },
    "A*integral(exp(-E/z), z, 0, x)": {"A": (2, -1, 1), "E": (7, 1, 0)},
    "A*integral(exp(-(z/w)^2)*exp(-k*(x - z)), z, 0, x)": {
        "A": (2, -1, 1),
        "w": (1, 1, 0),
        "k": (0.3, -1, 0),
    },
    "A*integral(exp(-k*x)*exp(-(log(k/k0)/s)^2)/k, k, 0, inf)": {
        "A": (2, 0, 1),
        "k0": (0.8, -1, 0),
        "s": (1.1, 0, 0),
    },
    "A*integral(exp(-x/(t*(1 + r*cos(z)^2))), z, 0, pi/2)": {
        "A": (2, 0, 1),
        "t": (0.5, 1, 0),
        "r": (6, 0, 0),
    },
}


@pytest.mark.parametrize("formula", FAMILIES)
def test_no_start_is_needed_in_any_units_with_outliers(formula):
    x, y, truth = simulated(formula, FAMILIES[formula], 0)
    y[[17, 55]] += 0.4 * np.ptp(y)
    result = sf.fit(formula, x, y)
    assert {17, 55} <= set(result.outliers)
    clean = sf.fit(formula, x, y, start=truth)
    assert result.predict(x) == pytest.approx(clean.predict(x), abs=1e-4 * np.ptp(y))
    assert result.params["A"].value == pytest.approx(truth["A"], rel=0.1)


def test_debyes_law_from_a_book_in_batches_and_global_fits_and_saved(tmp_path):
    formula = "C(T) = 9n*(T/θ)³ integral(x⁴ e^x/(e^x - 1)², x, 0, θ/T)"
    t = np.linspace(5, 150, 60)
    clean = np.outer([1, 2, 3], 9 * (t / 90) ** 3 * debye(1, t))
    y = clean * np.random.default_rng(0).normal(1, 0.01, clean.shape)
    alone, batch = sf.fit(formula, t, y[1]), sf.fit_many(formula, t, y)
    assert values(alone) == pytest.approx({"n": 2, "θ": 90}, rel=0.01)
    assert alone.noise.law != "even"
    assert values(batch[1]) == pytest.approx(values(alone), rel=1e-4)
    assert values(sf.fit_many(formula, t, y, share="θ")[2])["θ"] == pytest.approx(90, rel=0.005)
    alone.save(tmp_path / "fit.json")
    np.testing.assert_allclose(sf.load(tmp_path / "fit.json").predict(t), alone.predict(t))


def test_a_derived_value_may_be_an_integral():
    t = np.linspace(0, 5, 30)
    y = 2 * np.exp(-t) + np.random.default_rng(0).normal(0, 0.02, 30)
    derive = {"area": "integral(A*exp(-k*z), z, 0, inf)", "ratio": "A/k"}
    area, ratio = sf.fit("A*exp(-k*t)", t, y, derive=derive).derived.values()
    assert [area.value, area.stderr, *area.ci] == pytest.approx(
        [ratio.value, ratio.stderr, *ratio.ci], rel=1e-4
    )
