"""The solution of each curve that has repeats: its population, with what its errors rest on."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from steadfit.core.native import Floats, Ints, Mask
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS
from steadfit.fitting.estimators import no_solution
from steadfit.fitting.limits.estimators import as_normal
from steadfit.fitting.problem import Population, Problem, Solution
from steadfit.fitting.repeats.curvature import curvature_step
from steadfit.fitting.repeats.learning import fitted_mixture
from steadfit.fitting.repeats.linear import Elimination
from steadfit.fitting.repeats.mixture import Mixture
from steadfit.fitting.repeats.patterns import log_chance_of_pattern
from steadfit.fitting.repeats.units import Units
from steadfit.noise.correlation import Correlation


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


def _populations(state: Mixture, names: Sequence[list[str]]) -> list[Population]:
    """Each repeat's pull on the means is adjusted as by Bell and McCaffrey (2002)."""
    found, units, is_log = state.elimination, state.units, state.scales.is_log
    scale, covariance = math.sqrt(found.variance), found.root @ found.root.T
    shares, directions = np.linalg.eigh(found.roots @ found.blocks @ found.roots.mT)
    room = np.where(shares < 1 - 1e-9, np.sqrt(np.abs(1 - shares)), np.inf)
    adjusted = directions / room[:, None, :] @ directions.mT @ found.residuals
    step, spare = curvature_step(state), state.is_reading - state.pointwise.leverage
    every = [name for own in names for name in own]
    within, populations = Elimination(found.model, 0 * found.ratios).root, []
    # A pattern that the curves have in common puts them all in doubt.
    common = log_chance_of_pattern(state, state.kept) if len(names) > 1 else 0.0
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
                -step[places] * chain,
                is_log,
                ~units.may_vary,
                found.is_loose[places],
                found.root[places] * chain[:, None] * scale,
                within[places] * chain[:, None] * scale,
                sums[0],
                sums[1],
                sums[2] * found.variance,
                float(spare[rows].sum()),
                float(spare[state.kept].sum()),
                found.variance if is_wider else 1.0,
                state.deviance,
                min(log_chance_of_pattern(state, rows), common),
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
    whole = as_normal(whole) if whole.curves.n_limits else whole
    asked = whole.noise.shaped("normal", Correlation())
    units = Units(whole._replace(noise=replace(asked, learns=asked.learns - {"scales"})), groups)
    with np.errstate(all="ignore"):
        state = fitted_mixture(units, method) if whole.n_readings > units.places.max() + 1 else None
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
        solution.limit_sd = state.limit_scale / weight if problem.curves.n_limits else None
        if not kept.all():
            solution.kept, solution.robust_weight = kept, kept.astype(float)
        solutions.append(solution)
    return solutions
