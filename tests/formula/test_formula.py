import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steadfit import InputError
from steadfit.formula.dimensions import response_powers
from steadfit.formula.graph import FUNCTIONS, data, evaluate, param, substitute
from steadfit.formula.parser import parse
from steadfit.formula.printer import to_text
from steadfit.formula.spelling import understood
from steadfit.formula.structure import linear_parameters
from steadfit.models.expression import expression_model

ONE_ARGUMENT = sorted(FUNCTIONS.keys() - {"min", "max", "where"})
expressions = st.recursive(
    st.sampled_from(["a", "b", "x", "x", "2", "0.5", "3"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("{}({})".format, st.sampled_from([*ONE_ARGUMENT, "-"]), inner),
        st.builds("where(x < 0.55, {}, {})".format, inner, inner),
    ),
    max_leaves=8,
)


def with_x(text):
    return substitute(parse(text).right, {param("x"): data("x")})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a^2", -4),
        ("a^-1", 0.5),
        ("a**3**2", 512),
        ("12/a/3", 2),
        ("1 - a - 3", -4),
        ("1e-1*a + .5E1", 5.2),
        ("min(a, 5, 1) + max(a, 3)", 4),
        ("where(1 < a <= 2, 7, 8) + (a != 2)", 7),
        ("ln(a) - log(a) + log10(100) + log2(8)", 5),
        ("cos(pi)", -1),
        ("3\u00d7a² \u2212 1", 11),
    ],
)
def test_values(text, expected):
    assert evaluate(parse(text).right, {"a": 2.0}) == pytest.approx(expected)


@pytest.mark.parametrize("name", ONE_ARGUMENT)
def test_each_function_matches_the_standard_library(name):
    reference = {"ln": math.log, "abs": abs}.get(name) or getattr(math, name)
    model = expression_model(with_x(f"{name}(a*x)"), ("a",), ("x",))
    value, slope = model.curve(np.array([0.7]), np.array([[0.5]]))
    assert value[0] == pytest.approx(reference(0.35), rel=1e-14)
    assert slope[0, 0] == pytest.approx(
        (reference(0.35 + 1e-6) - reference(0.35 - 1e-6)) / 4e-6, rel=1e-7
    )


def test_only_pi_is_a_constant():
    assert parse("E + I*N*S + gamma*beta*lambda + `Time (s)`*τ*pi").names == (
        "E", "I", "N", "S", "gamma", "beta", "lambda", "Time (s)", "τ",
    )  # fmt: skip


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A*exq(x)", "Unknown function 'exq' at character 3.*Did you mean 'exp'"),
        ("A(1 - x)", r"write A\*\("),
        ("x 2", r"Write \* to multiply"),
        ("A*exp(-k*x", "never closed at character 6"),
        ("A*x)", "closes no bracket"),
        ("A*x +", "ends early"),
        ("os.exp(x)", "column name with a dot"),
        ("exp(x, 2)", "takes 1 argument"),
        ("0,5*x", "decimals with a point"),
        ("y = a = x", "Unexpected '='"),
        ("__import__('os').getcwd()", "Unknown function"),
        ("  ", "empty"),
        ("(" * 500 + "x" + ")" * 500, "nesting"),
        ("x" + "+a*x" * 500, "chains more than"),
        ("x" * 10_001, "limit"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_named_with_their_place(text, expected):
    with pytest.raises(InputError, match=expected):
        parse(text)


@settings(max_examples=400)
@given(st.text("ax1.eY+-*/^()[],=<`_ ²⁻√π;#\n", max_size=12))
def test_any_text_gives_a_formula_or_an_input_error(text):
    with contextlib.suppress(InputError):
        formula = understood(text, is_table=True)
        assert formula.right.params <= set(formula.names)


@settings(max_examples=300)
@given(expressions)
def test_printing_keeps_the_value(text):
    names = {"a": 0.7, "b": 1.3, "x": np.array([0.3, 0.9])}
    node = parse(text).right
    np.testing.assert_allclose(evaluate(parse(to_text(node)).right, names), evaluate(node, names))


@settings(max_examples=300)
@given(expressions)
def test_tapes_match_numpy_and_finite_differences(text):
    root = with_x(f"{text} + a*b*x")
    model = expression_model(root, ("a", "b"), ("x",))
    x = np.linspace(0.21, 0.93, 300)  # more than one block

    def reference(**moved):
        return evaluate(root, {"a": 0.7, "b": 1.3, "x": x} | moved)

    value, slopes = model.curve(
        np.array([{"a": 0.7, "b": 1.3}[name] for name in model.order]), x[None]
    )
    with np.errstate(all="ignore"):
        for name, at in (("a", 0.7), ("b", 1.3)):
            coarse, fine = (
                (reference(**{name: at + h}) - reference(**{name: at - h})) / (2 * h)
                for h in (1e-4, 1e-6)
            )
            tame = (np.abs(reference()) < 1e3) & (np.abs(coarse - fine) < 1e-5)
            np.testing.assert_allclose(value[tame], reference()[tame], rtol=1e-7, atol=1e-7)
            np.testing.assert_allclose(
                slopes[model.index[name], tame], fine[tame], rtol=1e-4, atol=1e-4
            )


def test_slopes_have_their_limits_at_a_dose_of_zero():
    model = expression_model(with_x("A/(1 + (K/x)^n) + K*n"), ("A", "K", "n"), ("x",))
    assert model.curve(np.array([1.0, 2.0, 3.0]), np.zeros((1, 1)))[1][:, 0].tolist() == [0, 3, 2]


@pytest.mark.parametrize(
    ("text", "linear"),
    [
        ("A*exp(-k*x) + b", ["A", "b"]),
        ("low + (high - low)/(1 + (x/c)^n)", ["low", "high"]),
        ("A*(1 - f*exp(-k*x))", ["A"]),
        ("(a + b*x)/(1 + c*x)", ["a", "b"]),
        ("1/(a + b*x)", []),
        ("where(x < c, a, b*x)", ["a", "b"]),
    ],
)
def test_linear_parameters(text, linear):
    assert linear_parameters(with_x(text), [n for n in parse(text).names if n != "x"]) == linear


def test_parameters_in_the_units_of_the_response():
    assert response_powers(with_x("K*N*exp(r*x)/(K + N*(exp(r*x) - 1))"), "KNr", ["x"]) == {
        "K": 1,
        "N": 1,
    }
    assert response_powers(with_x("1/(a + b*x)"), "ab", ["x"]) == {"a": -1}
