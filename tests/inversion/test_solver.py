"""The constrained solver, against SciPy and against the optimality conditions themselves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.optimize import nnls

from steadfit.inversion.choice import Reference, scan
from steadfit.inversion.compression import compress
from steadfit.inversion.problem import Constraint, Problem, differences
from steadfit.inversion.shapes import Shape, descend, solve_shaped
from steadfit.inversion.system import System


def system_of(a, b, order=0, signed=False, constraints=()):
    a = np.array(a, float)
    size = a.shape[1]
    rough = differences(size, order, (2, 2))
    problem = Problem(
        a.T.copy(),
        np.array(b, float),
        size,
        rough,
        np.zeros(len(rough)),
        np.full(size, signed),
        constraints,
    )
    return System(problem, None)


def decays(n, size, seed):
    rng = np.random.default_rng(seed)
    a = np.exp(-np.outer(np.geomspace(0.002, 20, n), np.geomspace(0.1, 100, size)))
    return a, a @ (rng.random(size) < 0.2) + 1e-3 * rng.standard_normal(n)


@pytest.mark.parametrize(
    ("factor", "kind", "within"), [(1, float, 1e-8), (1e-12, float, 1e-8), (1e4, np.float32, 1e-5)]
)
def test_exact_data_at_any_scale(factor, kind, within):
    a = np.exp(-np.outer(np.geomspace(0.01, 10, 40), np.geomspace(0.1, 100, 13)))
    x = np.zeros(13)
    x[[4, 8]] = 1, 2
    found = system_of((factor * a).astype(kind), (factor * a @ x).astype(kind)).solve(0.0)
    assert found.x == pytest.approx(x, abs=within)


def test_residual_is_that_of_the_solution():
    found = system_of([[3, 3], [5, 4]], [4, 4]).solve(0.0)
    assert found.x == pytest.approx([0, 1.12])
    assert found.variance == pytest.approx(0.8**2)


@given(st.integers(0, 10**6), st.integers(1, 8), st.integers(1, 8))
def test_small_whole_numbers_as_scipy(seed, m, n):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(-2, 6, (m, n)), rng.integers(-2, 6, m)
    with np.errstate(all="ignore"):
        found = system_of(a, b).solve(0.0)
    assert found.x.min() >= 0
    assert np.linalg.norm(a @ found.x - b) == pytest.approx(nnls(a, b)[1], abs=1e-9)


@given(st.integers(0, 10**6), st.integers(0, 5), st.floats(-6, 2), st.booleans())
def test_any_start_gives_scipys_answer(seed, order, power, is_warm):
    a, b = decays(60, 35, seed)
    system = system_of(a, b, order)
    alpha = system.unit * 10**power
    found = system.solve(alpha, system.solve(30 * alpha) if is_warm else None)
    rough = alpha * system.penalty_factor * system.problem.penalty
    x, misfit = nnls(np.vstack([a, rough]), np.append(b, np.zeros(len(rough))), maxiter=10**4)
    assert found.is_optimal
    assert found.objective == pytest.approx(misfit**2, rel=1e-8)
    assert found.x == pytest.approx(x, abs=1e-6 * x.max() + 1e-12)


@given(st.integers(0, 10**6), st.floats(-4, 1), st.booleans())
def test_general_constraints_meet_the_optimality_conditions(seed, power, signed):
    a, b = decays(50, 20, seed)
    rng = np.random.default_rng(seed)
    rows, inside = rng.standard_normal((8, 20)), rng.random(20)
    limits = rows @ inside - np.append([0, 0], rng.random(6))
    constraints = tuple(Constraint("", rows[i], limits[i], i < 2) for i in range(8))
    system = system_of(a, b, 2, signed, constraints)
    found = system.solve(system.unit * 10**power)
    x, gaps = found.x, rows @ found.x - limits
    assert np.abs(gaps[:2]).max() < 1e-8
    assert gaps.min() > -1e-8
    rough = found.alpha * system.penalty_factor * system.problem.penalty
    slope = a.T @ (a @ x - b) + rough.T @ rough @ x
    binding = np.vstack([rows[np.abs(gaps) < 1e-7], np.eye(20)[(x == 0) & (not signed)]])
    assert nnls(np.vstack([binding, -rows[:2]]).T, slope)[1] < 1e-6 * np.linalg.norm(a.T @ b) + 1e-9
    free = null_space(binding)
    gain = free @ np.linalg.pinv(np.vstack([a, rough]) @ free)[:, :50]
    assert found.dof == pytest.approx(np.trace(a @ gain), abs=1e-5)
    errors = np.linalg.norm(gain, axis=1)
    assert np.linalg.norm(found.response, axis=1) == pytest.approx(
        errors, abs=1e-4 * errors.max() + 1e-10
    )


@pytest.mark.parametrize("signed", [False, True])
def test_no_alpha_is_lost(signed):
    a, b = decays(100, 60, 0)
    system = system_of(a, b, 2, signed)
    path = [system.solve(rho * system.spectrum.values[0]) for rho in 10.0 ** np.arange(-15, -2, 2)]
    assert all(s.is_optimal and np.isfinite(s.x).all() for s in path)
    assert signed or min(s.x.min() for s in path) >= 0
    variances = np.array([s.variance for s in path])
    assert (np.diff(variances) > -1e-6 * variances[0]).all()


def test_compression_keeps_every_misfit():
    a, b = decays(5000, 40, 1)
    rng = np.random.default_rng(2)
    weight = rng.uniform(0.5, 2, 5000)
    kept, lost, _ = compress(a.T.copy(), b, weight)
    assert kept.shape[1] <= 40
    for x in (rng.standard_normal(40), nnls(a, b)[0]):
        squares = np.sum((x @ kept[:-1] - kept[-1]) ** 2) + lost
        assert squares == pytest.approx(np.sum((weight * (a @ x - b)) ** 2), rel=1e-10)


@given(st.integers(0, 10**6), st.booleans(), st.lists(st.integers(0, 12), max_size=3))
def test_monotonic_stretches_as_scipy_on_their_steps(seed, first_rises, breaks):
    a, b = decays(30, 12, seed)
    system, edges, basis = system_of(a, b, 2), (0, *sorted(breaks), 12), np.zeros((12, 12))
    for k in range(len(edges) - 1):
        part, steps = slice(*edges[k : k + 2]), np.tri(edges[k + 1] - edges[k])
        basis[part, part] = steps if first_rises == (k % 2 == 0) else steps.T
    alpha = 1e-2 * system.unit
    found = system.solve_monotonic(alpha, system.solve(alpha), first_rises, edges[1:-1], True)
    rough = alpha * system.penalty_factor * system.problem.penalty
    stacked = np.vstack([a, rough]) @ basis
    steps = nnls(stacked, np.append(b, np.zeros(len(rough))))[0]
    assert found.x == pytest.approx(basis @ steps, abs=1e-8)
    slopes = basis[:, steps > 0] @ np.linalg.pinv(stacked[:, steps > 0])[:, :30]
    assert found.response @ found.response.T == pytest.approx(slopes @ slopes.T, rel=1e-5, abs=1e-7)


def test_the_scan_starts_where_a_scan_of_every_step_would():
    system = system_of(*decays(60, 30, 3), order=2)
    reference = Reference.of(system)
    every = [system.solve(reference.best.alpha * 10 ** (k / 3)) for k in range(60)]
    idle = sum(own.roughness > 0.99 * reference.best.roughness for own in every)
    assert idle > 8
    for found, own in zip(scan(system, reference)[:12], every[idle - 2 :], strict=False):
        assert (found.alpha, found.variance, found.dof) == pytest.approx(
            (own.alpha, own.variance, own.dof), rel=1e-6, abs=0
        )


@pytest.mark.parametrize("seed", range(4))
def test_no_single_move_of_a_break_improves_a_shape(seed):
    system = system_of(*decays(60, 30, seed), order=2)
    free = system.solve(1e-2 * system.unit)
    found = descend(system, solve_shaped(system, Shape(True, (6, 14, 22)), free.alpha, free))
    for move in np.vstack([np.eye(3, dtype=int), -np.eye(3, dtype=int)]):
        breaks = (found.shape.breaks + move).tolist()
        if [0, *breaks, 30] == sorted([0, *breaks, 30]):
            other = solve_shaped(system, Shape(True, tuple(breaks)), free.alpha, free)
            assert other.solution.objective > found.solution.objective * (1 - 1e-8)
