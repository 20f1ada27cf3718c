"""The answer does not depend on the unit."""

import numpy as np
import pytest

import steadfit as sf


def samples(n, m):
    random = np.random.default_rng(1)
    hidden = random.normal(size=(n, 4))
    x = hidden @ random.normal(size=(4, m)) + random.normal(0, 0.05, (n, m)) + np.linspace(0, 30, m)
    return x, hidden @ [1, 0.5, 0.3, 0.2] + random.normal(0, 0.05, n)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((40, 60), {}),
        ((150, 8), {}),
        ((40, 60), {"scale": True}),
        ((40, 60), {"method": "pcr"}),
        ((40, 60), {"preprocess": "msc", "bootstrap": 20}),
    ],
)
def test_scaled_data_give_the_scaled_calibration(shape, options):
    x, y = samples(*shape)
    plain = sf.pls(x, y, **options)
    for a, b in [(1, 1e-100), (1, 1e100), (1e-100, 1), (1e100, 1), (1e110, 1e110), (1e-55, 1e55)]:
        scaled = sf.pls(a * x, b * y, **options)
        assert scaled.components == plain.components
        assert scaled.coefficients * (a / b) == pytest.approx(plain.coefficients, abs=1e-8)
        assert scaled.predict(a * x) / b == pytest.approx(plain.predict(x), abs=1e-8)
        assert [w.code for w in scaled.warnings] == [w.code for w in plain.warnings]
        assert repr(scaled.to_dict()).count("None") == repr(plain.to_dict()).count("None")


@pytest.mark.parametrize(("a", "b"), [(1, 1e-300), (1e-200, 1), (1e-90, 1e90), (1, 1e300)])
def test_units_past_the_limit_are_refused(a, b):
    x, y = samples(40, 8)
    with pytest.raises(sf.InputError, match=r"1e-120|no usable number"):
        sf.pls(a * x, b * y)
