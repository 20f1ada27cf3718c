"""Noise that is asked for by name, against R and SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import DECAY, errors, values

import steadfit as sf
from steadfit.noise.correlation import CORRELATIONS, Whitener, mark_levels, whiten

# Simulated: a decay in duplicate, with a floor and a share of noise that the pairs partly share.
T = np.repeat(np.arange(0, 40, 2.5), 2)
Y = np.fromstring(
    "845.8 815.4 649.5 668.1 471.8 461.0 341.6 328.2 238.5 249.2 189.7 184.2 147.9 157.0 122.0 "
    "116.5 93.6 98.2 67.5 63.9 68.3 69.9 48.5 46.7 45.4 45.1 38.7 32.2 28.9 28.4 26.0 30.8",
    sep=" ",
)
# From nlme 3.1.170 under R 4.5.3, with g = factor(t), each restarted 20 times from its own result:
#   gnls(y ~ A*exp(-k*t) + b, start = c(A = 830, k = 0.13, b = 25), <the arguments below>,
#        control = gnlsControl(tolerance = 1e-9, nlsTol = 1e-3, msTol = 1e-12, returnObject = TRUE))
GNLS = {
    "weights = varPower(fixed = 1)": (
        {"weights": "relative"},
        (802.502463, 0.119575669, 19.1924636, 27.5058228, 0.00336928483, 1.75975381),
    ),
    "weights = varPower(0.5)": (
        {"weights": "power"},
        (821.101342, 0.123584643, 21.3164052, 14.3784007, 0.0026575361, 1.95293427),
    ),
    "weights = varConstProp(const = 50, prop = 1, fixed = list(prop = 1))": (
        {"weights": "mixed"},
        (819.256898, 0.12462, 22.636095, 16.3009844, 0.00280986828, 2.31763613),
    ),
    "correlation = corAR1(0.3)": (
        {"correlation": "serial"},
        (822.918081, 0.123146235, 20.4614074, 10.6347648, 0.00381880443, 6.24672062),
    ),
    "correlation = corAR1(0.6, fixed = TRUE)": (
        {"correlation": "serial:0.6"},
        (819.887223, 0.119485487, 16.9397267, 16.1009793, 0.00535922499, 10.0938382),
    ),
    "correlation = corCompSymm(0.3, form = ~1 | g)": (
        {"correlation": "replicates"},
        (825.272637, 0.124875291, 22.0318081, 10.456202, 0.00380721627, 5.83981782),
    ),
    "weights = varPower(fixed = 1), correlation = corCompSymm(0.3, form = ~1 | g)": (
        {"weights": "relative", "correlation": "replicates"},
        (802.502462, 0.119575669, 19.1924635, 34.2822786, 0.00419935667, 2.19329448),
    ),
    "weights = varPower(fixed = 1), correlation = corAR1(0.3)": (
        {"weights": "relative", "correlation": "serial"},
        (806.073708, 0.12040459, 19.770704, 36.0362289, 0.00437032869, 2.23988536),
    ),
}


@pytest.mark.parametrize(("options", "expected"), GNLS.values(), ids=list(GNLS))
def test_against_gnls(options, expected):
    result = sf.fit(DECAY, T, Y, method="ls", **options)
    # Where the weights follow the curve, gnls stops some hundredths of an error from its answer.
    tolerance = 0.05 if "weights" in options else 1e-4
    shifts = np.subtract(list(values(result).values()), expected[:3]) / expected[3:]
    assert np.abs(shifts).max() < tolerance
    assert list(errors(result).values()) == pytest.approx(expected[3:], rel=0.1 * tolerance)


def test_the_likelihood_of_counts_has_the_values_of_their_weights():
    """Those of gnls with weights = varPower(fixed = 0.5)."""
    result = sf.fit(DECAY, T, Y, method="ls", weights="poisson")
    assert list(values(result).values()) == pytest.approx(
        [823.700372, 0.124491741, 21.9153778], 1e-5
    )


def test_heavy_tails_maximize_students_likelihood():
    x = np.linspace(0, 10, 400)
    y = 2 + 3 * x + np.random.default_rng(0).standard_t(4, 400)

    def cost(p):
        return -stats.t.logpdf(y, 4, p[0] + p[1] * x, np.exp(p[2])).sum()

    expected = optimize.minimize(cost, [2, 3, 0], tol=1e-8).x
    result = sf.fit("a + b*x", x, y, method="ls", tails="heavy")
    assert list(values(result).values()) == pytest.approx(expected[:2], abs=1e-3)
    # Fisher's information is 5/7 of that of normal noise at the same scale.
    textbook = np.exp(expected[2]) * np.sqrt(7 / 5 / np.sum((x - x.mean()) ** 2))
    assert result.params["b"].stderr == pytest.approx(textbook, rel=0.1)


@pytest.mark.parametrize("kind", ["serial", "replicates"])
@pytest.mark.parametrize("seed", range(5))
def test_whitening_is_the_inverse_of_choleskys_factor(kind, seed):
    random = np.random.default_rng(seed)
    x, rho, rows = np.sort(random.integers(0, 8, 20)) + 0.0, random.uniform(0, 0.99), np.arange(20)
    kept = random.random(20) < 0.8
    own = Whitener(kind=CORRELATIONS.index(kind), rho=rho, levels=rows.copy(), state=np.zeros(20))
    mark_levels(own, rows, x, 20, 1, 20)
    columns = np.eye(20)
    half_log_det = whiten(own, columns, 20, 20, rows, kept + 0.0, 20)
    places = np.arange(kept.sum())
    matrix = rho ** np.abs(places[:, None] - places)
    if kind == "replicates":
        matrix = np.where(np.eye(len(places)), 1, rho * np.equal.outer(x[kept], x[kept]))
    root = np.linalg.cholesky(matrix)
    np.testing.assert_allclose(columns.T[np.ix_(kept, kept)], np.linalg.inv(root), atol=1e-10)
    assert half_log_det == pytest.approx(np.log(np.diag(root)).sum())


@pytest.mark.parametrize(("end", "sign"), [("low", 1), ("high", -1)])
def test_a_law_that_counts_from_an_end_of_the_curve_ignores_an_offset(end, sign):
    plain = sf.fit(DECAY, T, Y, method="ls", weights="mixed:0.05:low")
    moved = sf.fit(DECAY, T, sign * Y + 5000, method="ls", weights=f"mixed:0.05:{end}")
    assert moved.params["k"].value == pytest.approx(plain.params["k"].value, rel=1e-6)
    assert moved.noise.origin == pytest.approx(5000 + sign * plain.fitted.min())
    sigma = np.hypot(plain.noise.floor, plain.noise.share * (plain.fitted - plain.noise.origin))
    given = sf.fit(DECAY, T, Y, method="ls", sigma=sigma)
    assert errors(given) == pytest.approx(errors(plain), rel=2e-3)


@pytest.mark.parametrize("text", ["mixed:", "mixed:0.1:middle", "mixed:low:0.1", "relative:low"])
def test_a_law_that_is_misspelt_is_refused(text):
    with pytest.raises(sf.InputError, match="weights"):
        sf.fit(DECAY, T, Y, weights=text)
