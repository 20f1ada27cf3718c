import numpy as np
import pytest
from support import codes, values

import steadfit as sf
from steadfit.formula.graph import evaluate
from steadfit.formula.parser import parse
from steadfit.models.named import NAMED_MODELS

TIME = np.linspace(0, 10, 80)
DECADES = np.geomspace(0.003, 30, 80)
DOSES = np.append(0, np.geomspace(0.01, 100, 23))
GRID = np.array([np.tile(np.geomspace(0.1, 20, 8), 4), np.repeat([0, 1, 3, 10], 8)])
KELVIN = np.linspace(280, 330, 12)
PEAK = {"height": "2 Y", "center": "4 X", "width": "0.6 X", "b": "0.3 Y"}
ENZYME = {"Vmax": "2 Y", "Km": "1.5 X"}
BASELINES = {"native": "1 Y", "unfolded": "0.2 Y"}

# Realistic cases, which a new model may do without.
# Each true value is a number and its unit, as a formula in the random units X and Y.
TRUTHS = {
    "line": (TIME, {"slope": "2 Y/X", "intercept": "3 Y"}),
    "quadratic": (TIME, {"a": "2 Y/X^2", "b": "-9 Y/X", "c": "30 Y"}),
    "power-law": (TIME, {"A": "2 Y/X^1.7", "n": "1.7 1"}),
    "exp1": (TIME, {"A1": "-2 Y", "k1": "0.5 1/X", "b": "3 Y"}),
    "exp2": (DECADES, {"A1": "2 Y", "k1": "5 1/X", "A2": "-1 Y", "k2": "0.3 1/X", "b": "3 Y"}),
    "exp3": (
        DECADES,
        {
            "A1": "2 Y",
            "k1": "50 1/X",
            "A2": "1 Y",
            "k2": "4 1/X",
            "A3": "1 Y",
            "k3": "0.3 1/X",
            "b": "3 Y",
        },
    ),
    "stretched-exp": (DECADES, {"A": "2 Y", "tau": "0.7 X", "beta": "0.6 1", "b": "1 Y"}),
    "second-order": (TIME, {"A": "2 Y", "k": "0.7 1/X", "b": "1 Y"}),
    "damped-sine": (
        TIME,
        {"A": "2 Y", "k": "0.2 1/X", "frequency": "0.9 1/X", "phase": "-2 1", "b": "1 Y"},
    ),
    "michaelis-menten": (TIME, ENZYME),
    "hill": (DOSES, {"Vmax": "2 Y", "K": "1.5 X", "n": "2.2 1"}),
    "substrate-inhibition": (DOSES, ENZYME | {"Ki": "20 X"}),
    "competitive": (GRID, ENZYME | {"Ki": "2 X"}),
    "uncompetitive": (GRID, ENZYME | {"Ki": "2 X"}),
    "noncompetitive": (GRID, ENZYME | {"Ki": "2 X"}),
    "mixed-inhibition": (GRID, ENZYME | {"Kic": "2 X", "Kiu": "7 X"}),
    "binding": (DOSES, {"Bmax": "2 Y", "Kd": "1.5 X", "b": "1 Y"}),
    "two-site-binding": (DOSES, {"Bmax1": "2 Y", "Kd1": "0.1 X", "Bmax2": "3 Y", "Kd2": "12 X"}),
    "tight-binding": (TIME, {"Bmax": "2 Y", "P": "3 X", "Kd": "0.2 X", "b": "1 Y"}),
    "4pl": (DOSES, {"bottom": "1 Y", "top": "5 Y", "ec50": "1.5 X", "hill": "-1.3 1"}),
    "5pl": (
        DOSES,
        {"bottom": "1 Y", "top": "5 Y", "asymmetry": "0.5 1", "ec50": "1.5 X", "hill": "1.6 1"},
    ),
    "boltzmann": (TIME, {"bottom": "1 Y", "top": "5 Y", "x50": "4 X", "slope": "-0.7 X"}),
    "pka": (TIME + 2, {"acid": "1 Y", "base": "3 Y", "pKa": "6.8 1"}),
    "gaussian": (TIME, PEAK),
    "lorentzian": (TIME, PEAK),
    "pseudo-voigt": (TIME, PEAK | {"eta": "0.4 1"}),
    "voigt": (
        TIME,
        {"height": "2 Y", "center": "4 X", "sigma": "0.5 X", "gamma": "0.3 X", "b": "0.3 Y"},
    ),
    "emg": (TIME, PEAK | {"tau": "1.1 X"}),
    "progress-curve": (TIME, {"Vmax": "2 Y/X", "Km": "3 Y", "S0": "8 Y"}),
    "substrate-depletion": (TIME, {"Vmax": "2 Y/X", "Km": "3 Y", "S0": "8 Y"}),
    "exp-growth": (TIME, {"y0": "2 Y", "k": "0.3 1/X"}),
    "logistic": (TIME, {"K": "2 Y", "r": "1.1 1/X", "x50": "5 X"}),
    "gompertz": (TIME, {"y0": "1 Y", "A": "2 Y", "mu": "0.7 Y/X", "lag": "2 X"}),
    "melting": (
        9 * TIME,
        BASELINES
        | {"native_slope": "-0.002 Y", "unfolded_slope": "0.003 Y", "dH": "3e5 1", "Tm": "52 1"},
    ),
    "denaturation": (
        TIME,
        BASELINES
        | {"native_slope": "-0.02 Y/X", "unfolded_slope": "0.03 Y/X", "m": "6 1/X", "Cm": "4 X"},
    ),
    "arrhenius": (KELVIN, {"A": "1e9 Y", "Ea": "6e4 1"}),
    "eyring": (KELVIN, {"dS": "-40 1", "dH": "6e4 1"}),
    "sedimentation": (6.4 + TIME / 30, {"C": "1 Y", "sigma": "1.2 1/X^2", "b": "0.5 Y"}),
}


def curve_of(model, truth, x):
    """With the held parameters, which are added to `truth`."""
    truth |= {key: held(x) if callable(held) else held for key, held in model.held.items()}
    return evaluate(parse(model.formula).right, truth | dict(zip(model.predictors, x, strict=True)))


@pytest.mark.parametrize("name", NAMED_MODELS)
def test_each_reproduces_an_exact_curve_of_its_own(name):
    """This needs only the definition, so a new model is tested as soon as it is listed."""
    model, random = NAMED_MODELS[name], np.random.default_rng([*name.encode()])
    x = max(model.least_x[0], 0) + random.uniform(0.1, 3, (len(model.predictors), 60))
    truth = {key: random.uniform(0.3, 0.9) for key in model.parameters}
    for greater, lesser in model.orders:
        truth[greater] = 4 * truth[lesser]
    clean = curve_of(model, truth, x)
    result = sf.fit(name, x, clean, method="ls", ci="wald")
    assert np.abs(result.predict(x) - clean).max() < 1e-5 * np.ptp(clean)
    assert all(np.isfinite(evaluate(parse(f).right, truth)) for f in model.derived.values())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", TRUTHS)
def test_realistic_curves_give_their_parameters_in_random_units(name, seed):
    model, (grid, specification) = NAMED_MODELS[name], TRUTHS[name]
    random = np.random.default_rng([seed, *name.encode()])
    has_x_unit = "X" in "".join(specification.values())
    units = {
        "X": 10 ** random.uniform(-9, 4) if has_x_unit else 1.0,
        "Y": 10 ** random.uniform(-6, 6),
    }
    truth = {
        key: evaluate(parse(text.replace(" ", "*")).right, units)
        for key, text in specification.items()
    }
    x = np.atleast_2d(grid * units["X"])
    clean = curve_of(model, truth, x)
    result = sf.fit(name, x, random.normal(clean, 2e-4 * np.ptp(clean)))
    assert values(result) == pytest.approx(truth, rel=0.03, abs=0)
    assert set(codes(result)) <= {"unequal-noise", "lack-of-fit"}
    assert all(e.ci[0] < e.value < e.ci[1] for e in result.derived.values())


@pytest.mark.parametrize("name", NAMED_MODELS)
def test_each_explains_exactly_its_parameters(name):
    model = NAMED_MODELS[name]
    assert {*model.parameters, *model.predictors} == set(parse(model.formula).names)
    assert {*model.bounds, *model.held} <= set(model.parameters)


@pytest.mark.parametrize("name", ["gaussian", "lorentzian", "pseudo-voigt"])
def test_peak_areas_and_widths_match_the_curve(name):
    x = np.linspace(-5, 5, 101)
    result = sf.fit(name, x, 0.5 / (1 + x**2) + np.exp(-(x**2)), fix={"b": 0}, method="ls")
    far = np.sinh(np.linspace(-12, 12, 20_001))
    assert result.derived["area"].value == pytest.approx(
        np.trapezoid(result.predict(far), far), rel=1e-4
    )
    assert result.predict(result.derived["fwhm"].value / 2) == pytest.approx(
        result.params["height"].value / 2
    )
