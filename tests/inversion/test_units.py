"""The answer does not depend on the unit."""

import numpy as np
import pytest

import steadfit as sf
from steadfit.inversion.applications.optics import cumulants

T = np.geomspace(1e-3, 10, 100)
Y = np.exp(-T) + np.exp(-20 * T) + np.random.default_rng(1).normal(0, 0.003, 100)


@pytest.mark.parametrize(
    "options", [{}, {"alpha": "gcv"}, {"alpha": "evidence"}, {"method": "mm"}, {"weights": "power"}]
)
def test_a_scaled_signal_gives_the_scaled_solution(options):
    plain = sf.invert(T, Y, kernel="laplace", **options)
    for unit in (1e-118, 1e118):
        scaled = sf.invert(T, unit * Y, kernel="laplace", **options)
        assert scaled.solution / unit == pytest.approx(plain.solution, abs=1e-3)
        assert scaled.stderr / unit == pytest.approx(plain.stderr, abs=1e-3)
        assert [w.code for w in scaled.warnings] == [w.code for w in plain.warnings]


def test_the_cumulants_do_not_depend_on_the_unit():
    for unit in (1e-100, 1.0, 1e100):
        found = cumulants(T, unit * np.exp(-2 * 3 * T + 0.001 * (3 * T) ** 2))
        assert (found.intercept / unit, found.rate, found.pdi) == pytest.approx((1, 3, 0.001))


@pytest.mark.parametrize(
    ("unit", "options"),
    [
        (1e-300, {"kernel": "laplace"}),
        (1e-160, {"kernel": "t2", "method": "mm"}),
        (1e-300, {"kernel": "saxs", "dmax": 5}),
        (1e300, {"kernel": "laplace"}),
        (1, {"kernel": "laplace", "sigma": 1e-140}),
        (1, {"kernel": "1e-200*exp(-g*x)", "grid": (0.1, 100, 30)}),
    ],
)
def test_units_past_the_limit_are_refused(unit, options):
    with pytest.raises(sf.InputError, match=r"must (be from 1e-120 to 1e\+120|stay below)"):
        sf.invert(T, unit * Y, **options)
