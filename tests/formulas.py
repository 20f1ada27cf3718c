"""Helpers for the tests of special functions and integrals."""

import numpy as np

from steadfit.formula.graph import data, evaluate, param, substitute
from steadfit.formula.parser import parse
from steadfit.models.expression import expression_model


def with_x(text):
    return substitute(parse(text).right, {param("x"): data("x")})


def compiled(root, x, **at):
    model = expression_model(root, tuple(at), ("x",))
    value, slopes = model.curve(np.array([at[name] for name in model.order], float), x[None])
    return value, dict(zip(model.order, slopes, strict=True))


def by_differences(function, step=1e-5):
    """The slope at 1."""
    near, far = (function(1 + k * step) - function(1 - k * step) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def simulated(formula, specification, seed):
    random = np.random.default_rng([seed, *formula.encode()])
    x_unit, y_unit = 10 ** random.uniform(-9, 6, 2)
    truth = {k: value * x_unit**p * y_unit**q for k, (value, p, q) in specification.items()}
    x = np.linspace(0.1, 10, 80) * x_unit
    clean = evaluate(parse(formula).right, truth | {"x": x})
    return x, clean + random.normal(0, 0.002 * np.ptp(clean), len(x)), truth
