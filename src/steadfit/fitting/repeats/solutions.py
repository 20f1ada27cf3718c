"""The solution of each curve that has repeats: its population, with what its errors rest on."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS
from steadfit.fitting.estimators import no_solution
from steadfit.fitting.problem import Population, Problem, Solution
from steadfit.fitting.repeats.alternation import Mixture, Units
from steadfit.fitting.repeats.learning import fitted_mixture
from steadfit.fitting.repeats.linear import Elimination
from steadfit.noise.correlation import Correlation
from steadfit.numerics.tails import log_f_tail

_FURTHER_TERMS = 3  # of the polynomial that looks for a pattern, beyond the model's parameters
_LEAST_MISFIT = 0.1  # of the squares: with very many repeats, any trifle is significant


def by_repeat(problem: Problem) -> tuple[Ints, Ints]:
    """The places of the points, repeat after repeat, and how many each has."""
    repeats = problem.curves.repeats
    assert repeats is not None
    owners = repeats.owners[problem.curves.rows]
    return np.argsort(owners, kind="stable"), np.unique(owners, return_counts=True)[1]


def names_of(problem: Problem) -> list[str]:
    """Of the repeats that have points."""
    repeats = problem.curves.repeats
    assert repeats is not None
    return [repeats.names[k] for k in np.unique(repeats.owners[problem.curves.rows]).tolist()]


def in_units(problems: Sequence[Problem], shared: Sequence[int] = ()) -> Problem:
    """With each repeat of each curve as a curve."""
    orders, sizes = zip(*map(by_repeat, problems), strict=True)
    whole = Problem.joined(list(map(Problem.only, problems, orders)), shared)
    starts = np.append(0, np.cumsum(np.concatenate(sizes))).astype(np.int64)
    return whole._replace(curves=whole.curves._replace(starts=starts))


def _log_chance_of_pattern(state: Mixture, rows: Mask) -> float:
    """By the score test of a polynomial in the ranks of x that all repeats have in common.

    It is measured against the misses at each x of each repeat, which its replicates may share.
    """
    found, points, units = state.elimination, state.pointwise, state.units
    owners, p = units.owners[rows], len(state.ratios)
    residual = ((units.problem.curves.y - points.fitted) * points.gain)[rows]
    x = units.problem.curves.x[:, rows]
    levels, ranks = np.unique(x[0], return_inverse=True)
    degree = min(len(levels), p + _FURTHER_TERMS) - 1
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(levels)), degree)
    sizes = np.sqrt(np.bincount(ranks))[:, None]
    basis = (np.linalg.qr(basis * sizes)[0] / sizes)[ranks]
    overlaps = np.zeros((len(units.groups), p, basis.shape[1]))
    firsts = np.flatnonzero(np.diff(owners, prepend=-1))
    overlaps[owners[firsts]] = np.add.reduceat(
        points.slopes[rows, :, None] * basis[:, None], firsts
    )
    root, follows = found.given_means
    own, common = root.mT @ overlaps, np.zeros((len(state.means), basis.shape[1]))
    np.add.at(common, units.places, follows.mT @ overlaps)
    common = found.root.T @ common
    spread = np.eye(basis.shape[1]) - (own.mT @ own).sum(axis=0) - common.T @ common
    sizes, directions = np.linalg.eigh(spread)
    is_open = sizes > 0.05
    explained = float(((residual @ basis @ directions)[is_open] ** 2 / sizes[is_open]).sum())
    is_new = np.append(True, (np.diff(owners) != 0) | np.diff(x).any(axis=0))
    cells = np.cumsum(is_new) - 1
    squares = float((np.bincount(cells, residual) ** 2 / np.bincount(cells)).sum())
    dof = round(cells[-1] + 1 - points.leverage[rows].sum() - is_open.sum())
    least = max(_LEAST_MISFIT * float(residual @ residual), len(residual) * state.rounding**2)
    if dof < 2 or explained < least:
        return 0.0
    left = max(squares - explained, 1e-3 * squares, dof * state.noise.is_known)
    return log_f_tail(explained, int(is_open.sum()), left, dof)


def _populations(state: Mixture, names: Sequence[list[str]]) -> list[Population]:
    """Each repeat's pull on the means is adjusted as by Bell and McCaffrey (2002)."""
    found, units, is_log = state.elimination, state.units, state.scales.is_log
    scale, covariance = math.sqrt(found.variance), found.root @ found.root.T
    shares, directions = np.linalg.eigh(found.roots @ found.blocks @ found.roots.mT)
    room = np.where(shares < 1 - 1e-9, np.sqrt(np.abs(1 - shares)), np.inf)
    adjusted = directions / room[:, None, :] @ directions.mT @ found.residuals
    every = [name for own in names for name in own]
    within, populations = Elimination(found.model, 0 * found.ratios).root, []
    for group, own in enumerate(names):
        first, is_own = int(np.argmax(units.groups == group)), units.groups == group
        places, typical = units.places[first], state.typical[first]
        chain = np.where(is_log, typical, 1.0)
        reach = (covariance[places] * chain[:, None])[:, units.places].swapaxes(0, 1)
        reach = reach @ found.roots.mT
        order = {name: k for k, name in enumerate(dict.fromkeys([*own, *every]))}
        sums = []
        for part in (
            (reach @ found.residuals)[:, :, 0],
            (reach @ adjusted)[:, :, 0],
            reach @ reach.mT,
        ):
            sums.append(np.zeros((len(order), *part.shape[1:])))
            np.add.at(sums[-1], [order[name] for name in every], part)
        rows = is_own[units.owners] & state.kept
        is_wider = not state.noise.family.is_quadratic and not state.noise.is_known
        populations.append(
            Population(
                list(order),
                state.values[is_own],
                np.sqrt(state.ratios) * scale * np.abs(chain),
                is_log,
                ~units.may_vary,
                found.is_loose[places],
                found.root[places] * chain[:, None] * scale,
                within[places] * chain[:, None] * scale,
                sums[0],
                sums[1],
                sums[2] * found.variance,
                float((1 - state.pointwise.leverage)[rows].sum()),
                found.variance if is_wider else 1.0,
                state.deviance,
                _log_chance_of_pattern(state, rows),
                len(names) > 1,
            )
        )
    return populations


def _by_point(values: Floats | Mask, problem: Problem) -> np.ndarray:
    """From the order of the units to that of the curve."""
    found = np.empty_like(values)
    found[by_repeat(problem)[0]] = values
    return found


def solve_repeats(
    problems: Sequence[Problem], shared: Sequence[int], method: str
) -> list[Solution]:
    """`shared` parameters are the same in all repeats of all these curves."""
    names = list(map(names_of, problems))
    groups = np.repeat(np.arange(len(problems)), list(map(len, names)))
    whole = in_units(problems, shared)
    asked = whole.noise.shaped("normal", Correlation())
    units = Units(whole._replace(noise=replace(asked, learns=asked.learns - {"scales"})), groups)
    with np.errstate(all="ignore"):
        state = fitted_mixture(units, method) if whole.n > units.places.max() + 1 else None
        if state is None:
            return [no_solution(problem, method) for problem in problems]
        populations = _populations(state, names)
    noise = replace(state.noise, is_known=asked.is_known, learns=frozenset())
    stop, solutions = CONVERGED if state.has_converged else OUT_OF_STEPS, []
    for group, (problem, population) in enumerate(zip(problems, populations, strict=True)):
        rows, values = groups[units.owners] == group, state.typical[groups == group][0]
        kept, weight = (_by_point(own[rows], problem) for own in (state.kept, state.weight))
        solution = Solution("ls", values, stop, [], noise, population=population)
        solution.weight, solution.scale = weight if noise.law else None, state.scale
        if not kept.all():
            solution.kept, solution.robust_weight = kept, kept.astype(float)
        solutions.append(solution)
    return solutions
