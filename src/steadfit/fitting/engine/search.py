"""The search for starts: draw a block of candidates, screen them, refine the best, and repeat.

Rounds alternate between drawing all parameters and drawing one group (a peak, a frequency) while
the rest keep their best values, with the draws led to where the residuals are large.
"""

import math

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.losses import SQUARES, measure
from steadfit.fitting.engine.solver import OUT_OF_STEPS, ROUGH, project, signal_squares, solve
from steadfit.fitting.engine.state import Points, Search
from steadfit.formula.chance import CYCLES, FIRST_POINT, LAST_POINT, RESPONSE, UNIFORM
from steadfit.models.tape_machine import run_tape
from steadfit.numerics.linear import copy, dot, fill
from steadfit.numerics.order import random_share
from steadfit.numerics.vector_math import exp_into

MAX_MINIMA = 6
N_CYCLES = 512
_SAME_COST = 1e-4
# The search tries this much longer while the residuals show structure. Each minimum found also
# lengthens it: where there are several, there are likely to be more.
_PERSISTENCE = 5


@kernel
def _write_shares(search: Search, seed: int, stream: int, out: Floats) -> None:
    """A block of quasi-random numbers, which spread evenly and leave no large gap."""
    first, stride = random_share(seed, stream), search.strides[stream]
    for index in range(search.block):
        value = first + index * stride
        out[index] = value - int(value)


@kernel
def _draw_points(search: Search, points: Points, seed: int, stream: int, out: Floats) -> None:
    """A block of points, or in an odd stream a partner for each point of the stream before."""
    n, x, rows, reaches = points.n, search.predictors, points.rows, search.draws
    if stream <= LAST_POINT:
        fill(out, 0.0 if stream == FIRST_POINT else n - 1.0, search.block)
        return
    _write_shares(search, seed, stream & -2, out)
    if stream & 1:
        _write_shares(search, seed, stream, reaches)
        exp_into(reaches, math.log(1.5 * n), reaches, search.block)
    for index in range(search.block):
        partner = point = search.favoured[int(n * out[index])]
        if stream & 1:
            room = max(point, n - 1 - point)
            distance = min(room, int(reaches[index]))
            direction = 1 if (index & 1 and point + distance < n) or point < distance else -1
            partner = point + direction * distance
            # A replicate of the point says nothing about distances.
            while 0 < partner < n - 1 and x[rows[partner]] == x[rows[point]]:
                partner += direction
        out[index] = partner


@kernel
def _draw_block(search: Search, points: Points, seed: int) -> None:
    recipe, block = search.recipe, search.block
    for c in range(recipe.n_columns):
        source = search.sources[2 * c]
        stream = search.sources[2 * c + 1]
        column = recipe.columns[c * recipe.column_stride :]
        if source != UNIFORM and source != CYCLES:
            _draw_points(search, points, seed, stream, column)
        else:
            _write_shares(search, seed, stream, column)
        for index in range(0 if source == UNIFORM else block):
            if source == CYCLES and search.summit:
                column[index] = search.summit
            elif source == CYCLES:
                column[index] = search.cycles[int(N_CYCLES * column[index])]
            elif source == RESPONSE:
                column[index] = points.y[int(column[index])]
            else:
                row = points.rows[int(column[index])]
                column[index] = search.predictors[source * search.solver.stride + row]
    last = search.solver.p - search.solver.n_linear - 1
    run_tape(recipe, search.candidate, search.every_row, block, last, search.draws, block)


@kernel
def _into_bounds(value: float, lower: float, upper: float, seed: int, draw: int) -> float:
    if lower <= value <= upper:
        return value
    if lower <= -value <= upper:
        return -value
    share = random_share(seed, draw)
    if upper - lower < math.inf:
        if lower > 0.0:
            return lower * math.exp(share * math.log(upper / lower))
        return lower + share * (upper - lower)
    edge = lower if value < lower else upper
    return edge + share * (edge - value)


@kernel
def _screen(search: Search, points: Points, seed: int, group: int, other: int) -> float:
    """Draw two groups, or all parameters if `group` is negative. The best goes to `chosen`."""
    solver, p, candidate = search.solver, search.solver.p, search.candidate
    _draw_block(search, points, seed)
    best = math.inf
    for index in range(search.block):
        for j in range(solver.n_linear, p):
            if search.pinned[j] == search.pinned[j]:
                candidate[j] = search.pinned[j]
            elif group < 0 or search.groups[group * p + j] or search.groups[other * p + j]:
                value = search.draws[(j - solver.n_linear) * search.block + index]
                draw = -1 - index * p - j
                candidate[j] = _into_bounds(value, solver.lower[j], solver.upper[j], seed, draw)
            else:
                candidate[j] = search.minima[1 + j]
        cost = project(solver, points, candidate, points.weight)
        if cost < best:
            best = cost
            copy(search.chosen, candidate, p)
    return best


@kernel
def draw_afresh(search: Search, points: Points, seed: int) -> None:
    """Put a new block of candidates into `draws`."""
    for i in range(points.n):
        search.favoured[i] = i
    _draw_block(search, points, seed)


@kernel
def screen_afresh(search: Search, points: Points, seed: int) -> float:
    """Put into `chosen` the best of one new block of candidates."""
    for i in range(points.n):
        search.favoured[i] = i
    return _screen(search, points, seed, -1, -1)


@kernel
def remember(search: Search, cost: float, params: Floats) -> int:
    """Add a minimum to the list, and say whether it is clearly the best so far."""
    width = search.solver.p + 1
    minima = search.minima
    is_new_best = search.n_minima == 0 or cost < (1.0 - _SAME_COST) * minima[0]
    place = 0
    while place < search.n_minima and minima[place * width] < (1.0 - _SAME_COST) * cost:
        place += 1
    if place == MAX_MINIMA or not cost < math.inf:
        return 0
    if place == search.n_minima or cost < (1.0 - _SAME_COST) * minima[place * width]:
        search.n_minima = min(search.n_minima + 1, MAX_MINIMA)
        for back in range(search.n_minima - 1 - place):
            later = minima[(search.n_minima - 1 - back) * width :]
            copy(later, minima[(search.n_minima - 2 - back) * width :], width)
    elif cost > (1.0 - 10 * ROUGH) * minima[place * width]:
        return 0
    minima[place * width] = cost
    copy(minima[place * width + 1 :], params, width - 1)
    return is_new_best


@kernel
def is_structured(residual: Floats, n: int) -> int:
    """Whether neighbouring residuals are more alike than noise would be."""
    return dot(residual, residual[1:], n - 1) * math.sqrt(n) > 2.0 * dot(residual, residual, n)


@kernel
def _favour_misfit(search: Search, points: Points) -> int:
    """Lead half of the coming draws to large residuals, and say whether those show structure."""
    solver, n = search.solver, points.n
    cost = measure(solver, points, search.minima[1:], 0)
    mass = 0.5
    filled = 0
    for i in range(n):
        mass += 0.5 + 0.5 * n * solver.residual[i] * solver.residual[i] / cost
        while filled < n and filled + 1 <= mass:
            search.favoured[filled] = i
            filled += 1
    return is_structured(solver.residual, n)


@kernel
def _place_jumps(search: Search, points: Points, cost: float) -> float:
    """After a solve of `chosen`. No slope leads a jump to its place, so it is moved by halving."""
    solver, chosen, trial, x = search.solver, search.chosen, search.candidate, search.predictors
    stuck = -1
    for j in range(solver.n_linear, solver.p):
        is_free = search.is_location[j] and search.pinned[j] != search.pinned[j]
        if is_free and solver.lengths[j] == 0.0 and cost < math.inf:
            stuck = j
    for j in range(solver.n_linear, stuck + 1):
        span = x[points.rows[points.n - 1]] - x[points.rows[0]]
        step = (
            0.125 * span if search.is_location[j] and search.pinned[j] != search.pinned[j] else 0.0
        )
        while step * points.n > 0.2 * span:
            before = cost
            for side in range(2):
                copy(trial, chosen, solver.p)
                trial[j] = min(
                    max(trial[j] + (2 * side - 1) * step, solver.lower[j]), solver.upper[j]
                )
                moved = project(solver, points, trial, points.weight)
                if moved < (1.0 - ROUGH) * cost:
                    cost = moved
                    copy(chosen, trial, solver.p)
            step *= 1.0 if cost < before else 0.5
    return solve(solver, points, chosen, ROUGH, 12) if stuck >= 0 else cost


@kernel
def _try_round(search: Search, points: Points, seed: int, group: int, other: int) -> int:
    """Screen a block and refine its best. Says whether that is clearly the best so far."""
    solver, chosen = search.solver, search.chosen
    if not _screen(search, points, seed, group, other) < math.inf:
        return 0
    cost = solve(solver, points, chosen, ROUGH, 12)
    promising = search.n_minima == 0 or cost < 3.0 * search.minima[0]
    if solver.stop == OUT_OF_STEPS and promising:
        cost = solve(solver, points, chosen, ROUGH, 80)
    for j in range(solver.n_linear, solver.p):
        if abs(chosen[j]) < search.least_size[j] or abs(chosen[j]) > search.most_size[j]:
            return 0
    return remember(search, _place_jumps(search, points, cost), chosen)


@kernel
def find_minima(search: Search, points: Points) -> None:
    """Put into `minima` the least-squares minima that the search finds, roughly converged."""
    solver, chosen = search.solver, search.chosen
    solver.loss, search.n_minima = SQUARES, 0
    if solver.n_linear == solver.p:
        remember(search, project(solver, points, chosen, points.weight), chosen)
        return
    # Weighted squares stand in for any other likelihood, which would rule out projection.
    uses_likelihood, solver.uses_likelihood = solver.uses_likelihood, 0
    perfect = 1e-28 * signal_squares(solver, points)
    for i in range(points.n):
        search.favoured[i] = i
    for k in range(search.n_given):
        start = search.given[k * solver.p :]
        remember(search, measure(solver, points, start, 0), start)
    persistence = _PERSISTENCE
    fruitless = next_group = 0
    for turn in range(4 * _PERSISTENCE * search.patience):
        group = -1
        if search.n_minima and search.n_groups and turn % 3:
            group, next_group = next_group, (next_group + 1) % search.n_groups
        seed = search.seed + 7919 * turn
        # Two peaks that are tangled together can only be freed together.
        other = int(search.n_groups * random_share(seed, 0)) if turn % 6 == 5 else group
        improved = _try_round(search, points, seed, group, other)
        if solver.interrupted or (search.n_minima and search.minima[0] <= perfect):
            break
        fruitless += search.n_minima > 0
        if improved:
            fruitless = 0
            persistence = _PERSISTENCE if _favour_misfit(search, points) else 1
        if fruitless >= search.patience * max(persistence, search.n_minima):
            break
    for k in range(search.n_summits if search.n_minima and search.patience else 0):
        search.summit = search.summits[k]
        for group in range(-1, search.n_groups):
            _try_round(search, points, search.seed + 104729 * (k + 1), group, group)
    search.summit = 0.0
    solver.uses_likelihood = uses_likelihood


@kernel
def search_further(search: Search, points: Points) -> None:
    """After `find_minima`. Where minima abound, the best may draw only one start in fifty."""
    solver = search.solver
    if search.n_minima < MAX_MINIMA or not search.patience:
        return
    uses_likelihood, solver.uses_likelihood = solver.uses_likelihood, 0
    for i in range(points.n):
        search.favoured[i] = i
    for turn in range(search.extra_rounds):
        if not solver.interrupted:
            _try_round(search, points, search.seed + 15485863 * (turn + 1), -1, -1)
    solver.uses_likelihood = uses_likelihood
