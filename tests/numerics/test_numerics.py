import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from steadfit.core.kernel_source import Floats
from steadfit.core.native import kernel
from steadfit.numerics.fourier import Transform, new_transform, power_spectrum, resize
from steadfit.numerics.gram import gram_triangle, small_triangle
from steadfit.numerics.linear import damped_solve, triangulate
from steadfit.numerics.order import distinct_at_least, random_share, select, sort_by
from steadfit.numerics.tails import chi_square_tail, log_beta_tail, log_choose, log_f_tail
from steadfit.numerics.vector_math import exp_into, log_into, log_product, power_into, sine_into

EDGES = np.array(
    [
        np.nan,
        np.inf,
        -np.inf,
        0.0,
        -1.0,
        1.0,
        5e-324,
        1e-310,
        709.7,
        710.0,
        -745.0,
        -800.0,
        1e300,
        2e6,
    ]
)
FUNCTIONS = {
    "exp": (
        np.exp,
        lambda out, x: exp_into(out, 1.0, x, len(x)),
        lambda r: r.uniform(-708, 709, 20_001),
    ),
    "log": (
        np.log,
        lambda out, x: log_into(out, x, len(x)),
        lambda r: np.exp(r.standard_cauchy(20_001).clip(-700, 700)),
    ),
    "sin": (
        np.sin,
        lambda out, x: sine_into(out, x, 0.0, len(x)),
        lambda r: r.standard_cauchy(20_001) * 10,
    ),
    "cos": (
        np.cos,
        lambda out, x: sine_into(out, x, 0.5, len(x)),
        lambda r: r.standard_cauchy(20_001) * 10,
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_are_right_to_a_few_units_in_the_last_place(name):
    reference, ours, sample = FUNCTIONS[name]
    x = np.concatenate([sample(np.random.default_rng(0)), EDGES])
    out = np.empty_like(x)
    ours(out, x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(out, reference(x), rtol=4 * np.finfo(float).eps, atol=1e-323)


def test_power_matches_numpy_also_for_zero_and_negative_bases():
    random = np.random.default_rng(0)
    base = np.concatenate([random.uniform(0.01, 100, 999), [0, 0, 0, -2, -2, np.inf, 1]])
    exponent = np.concatenate([random.uniform(-4, 4, 999), [2, 0, -1, 3, 0.5, -1, np.inf]])
    out = np.empty_like(base)
    log_into(logs := np.empty(len(base)), base, len(base))
    power_into(out, base, exponent, logs, len(base))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(out, base**exponent, rtol=1e-14)


@given(st.integers(0, 999), st.integers(1, 6), st.sampled_from([1.0, 1e-220, 1e220]))
def test_a_damped_step_matches_lapack_at_any_scale(seed, p, size):
    random = np.random.default_rng(seed)
    table = random.standard_normal((p + 1, 20))
    columns = table.copy()
    columns[0] *= size
    triangle, lengths, work = np.zeros((3, (p + 1) ** 2))
    triangulate(columns, 20, 20, p + 1, triangle, lengths, work)
    damping, toward, step = random.uniform(0, 1, (3, p))
    damped_solve(triangle, p, damping, toward, step, work)
    unit = (table / np.linalg.norm(table, axis=1)[:, None]).T
    stacked = np.vstack([unit[:, :p], np.diag(damping)]), np.append(unit[:, p], damping * toward)
    np.testing.assert_allclose(step, np.linalg.lstsq(*stacked)[0], atol=1e-12)
    assert lengths[0] == pytest.approx(size * np.linalg.norm(table[0]), rel=1e-12, abs=0)


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=80), st.data())
def test_selection_and_sorting_with_ties(numbers, data):
    keys = np.array(numbers, float)
    rank = data.draw(st.integers(0, len(keys) - 1))
    order = np.arange(len(keys), dtype=np.int64)
    sort_by(order, keys, len(keys))
    assert keys[order].tolist() == sorted(numbers)
    assert select(keys, len(keys), rank) == sorted(numbers)[rank]


def test_random_shares_are_uniform_and_differ_between_seeds():
    first, second = (np.array([random_share(seed, k) for k in range(4000)]) for seed in (1, 2))
    assert np.histogram(first, 10, (0, 1))[0] == pytest.approx(400, abs=70)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.05


@given(st.floats(0.01, 0.99), st.floats(0.5, 200), st.floats(0.5, 50))
def test_tails_match_scipy(share, a, b):
    x = share * a / (a + b)
    if (expected := special.betainc(a, b, x)) > 1e-300:
        assert log_beta_tail(x, a, b) == pytest.approx(math.log(expected), abs=1e-8)
    assert log_choose(90, int(b)) == pytest.approx(math.log(math.comb(90, int(b))), abs=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(12, 70))
def test_a_small_triangle_is_numpys(seed, p, n):
    rng = np.random.default_rng(seed)
    columns = rng.normal(1, 1, (p, n)) * 10.0 ** rng.integers(-20, 20, (p, 1))
    y, fitted, gain = rng.random((3, n))
    triangle, lengths = np.full((p + 1, p + 1), np.nan), np.empty(p + 1)
    assert small_triangle(columns, n, n, p, y, fitted, gain, triangle, lengths)
    weighted = np.vstack([columns, y - fitted]) * gain
    assert lengths == pytest.approx(np.linalg.norm(weighted, axis=1), rel=1e-12, abs=0)
    expected = np.linalg.qr(weighted.T / lengths, mode="r")
    assert triangle == pytest.approx(expected * np.sign(np.diag(expected))[:, None], abs=1e-10)
    for spoilt in (y - fitted, 0.0, np.nan, np.inf):
        columns[-1] = spoilt
        assert not small_triangle(columns, n, n, p, y, fitted, gain, triangle, lengths)


@pytest.mark.parametrize("decimals", [0, 2, 4, 16])
def test_the_count_of_distinct_values_is_close_and_never_too_high(decimals):
    values = np.random.default_rng(0).standard_normal(5000).round(decimals)
    found = distinct_at_least(values, len(values), np.ones(len(values), np.int64))
    assert 0.97 * len(set(values)) <= found <= len(set(values))


@kernel
def in_order(transform: Transform, out: Floats) -> None:
    power = power_spectrum(transform)
    for k in range(transform.size // 2 + 2):
        out[k] = power[transform.reversal[k]]


@pytest.mark.parametrize("least", [2, 7, 256, 300])
def test_the_power_spectrum_is_numpys(least):
    transform = new_transform(1000)
    resize(transform, 512)
    resize(transform, least)
    size = transform.size
    values = np.random.default_rng(least).standard_normal(size)
    transform.values[:size] = np.append(values[::2], values[1::2])
    in_order(transform, power := np.empty(size // 2 + 2))
    np.testing.assert_allclose(power, np.abs(np.fft.fft(values)[: len(power)]) ** 2, 1e-9)


@pytest.mark.parametrize("n", [0, 1, 90, 5000])
@pytest.mark.parametrize("decades", [0.1, 300])
def test_the_log_of_a_product_is_the_sum_of_the_logs(n, decades):
    values = 10 ** np.random.default_rng(n).uniform(-decades, decades, n)
    assert log_product(values, n) == pytest.approx(np.log(values).sum(), rel=1e-12, abs=1e-11)


@pytest.mark.parametrize("dof", [1, 4, 90, 100_000])
def test_the_tails_are_scipys(dof):
    from scipy import stats

    for chance in (1e-5, 0.001, 0.3, 0.9999):
        assert chi_square_tail(stats.chi2.isf(chance, dof), dof) == pytest.approx(chance, rel=1e-4)
    for extra in (1, 3):
        gained = extra * stats.f.isf(0.004, extra, dof)
        assert np.exp(log_f_tail(gained, extra, float(dof), dof)) == pytest.approx(0.004, rel=1e-6)


@pytest.mark.parametrize("k", range(1, 13))
def test_the_normal_equations_give_the_triangle_of_qr(k):
    random, n = np.random.default_rng(k), 37
    columns, gain = random.normal(size=(k, n)), random.uniform(0.5, 2, n)
    triangle, lengths = np.zeros((k, k)), np.zeros(k)
    assert gram_triangle(columns, n, n, k, gain, triangle, lengths, np.zeros(16))
    expected = np.linalg.qr((columns * gain).T, mode="r")
    expected *= np.sign(np.diag(expected))[:, None]
    np.testing.assert_allclose(triangle * lengths, expected, atol=1e-10)
