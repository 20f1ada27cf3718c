"""The one walk along a profile, to where the cost has risen to a limit.

It works by reverse communication: `begin` and `advance` ask for a refit with the quantity held at
`new[VALUE]`, from `inside` or from the line through that and `other`. So the refit may be the
compiled one of a single curve, as in `walk_curve`, or a global fit's in Python.
"""

import math

from steadfit.core.native import Floats, Struct, kernel
from steadfit.fitting.engine.least_absolute import Vertex, absolute_cost, fit_least_absolute
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.solver import CONVERGED, project, solve
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy

# A point of the profile: the quantity, the root of the rise in cost in standard deviations,
# whether the refit converged, and then the parameters.
VALUE, RISE, HAS_CONVERGED, PARAMS = range(4)
LONGEST_TRAIL = 48
FARTHEST = 1e6  # in standard errors, or in the value's own size: beyond it the end is open
VAGUE = 0.1  # half an interval over the value, from which a profile may have several branches
LEAST_GAIN = 1e-3  # of an end's distance: a fit that lies less far beyond it is no reason to go on

_ENTERING, _MARCHING, _BRACKETING, _RETRYING = range(4)
_JUMP = 1e-4  # of the distance from the estimate
_MOST_RETRIES = 50


class Walk(Struct):
    width: int  # of a point
    least: float  # the cost at the estimate
    variance: float  # the rise in cost that is one standard deviation
    limit: float
    accuracy: float  # of an end, as a share of its distance
    centre: float
    stderr: float
    avoids_zero: int  # many formulas have a pole there, so it is approached in steps
    side: int
    bound: float

    phase: int
    turns: int
    retries: int
    new: Floats
    inside: Floats  # the last point within the limit
    other: Floats  # the one before it, or one beyond the limit
    share: float  # of the way from `inside` to `other` at which `new` lies; NaN for no line

    end: float  # NaN if the start lies beyond the limit
    is_stuck: int  # a refit at the end could not converge
    trail: Floats  # the points within the limit
    n_trail: int


@kernel
def _record(walk: Walk, point: Floats) -> None:
    walk.n_trail = min(walk.n_trail + 1, LONGEST_TRAIL)
    copy(walk.trail[(walk.n_trail - 1) * walk.width :], point, walk.width)


@kernel
def _ask(walk: Walk, value: float) -> int:
    inside, other = walk.inside, walk.other
    has_line = other[VALUE] != inside[VALUE] and other[RISE] < math.inf
    walk.share = (value - inside[VALUE]) / (other[VALUE] - inside[VALUE]) if has_line else math.nan
    walk.new[VALUE] = value
    return 1


@kernel
def _march(walk: Walk, step: float) -> int:
    here, centre = walk.inside[VALUE], walk.centre
    value, walk.phase = here + walk.side * step, _MARCHING
    if walk.avoids_zero and walk.side * centre < 0.0 and here / centre > 1e-4:
        value = centre * max(value / centre, 0.4 * here / centre)
    return _ask(walk, min(value, walk.bound) if walk.side > 0 else max(value, walk.bound))


@kernel
def _interpolate(walk: Walk) -> int:
    """By false position, or by halving where the model has no value."""
    inside, outside = walk.inside, walk.other
    share = (walk.limit - inside[RISE]) / (outside[RISE] - inside[RISE])
    share = share if 0.0 < share <= 1.0 and walk.turns & 3 != 3 else 0.5
    return _ask(walk, inside[VALUE] + share * (outside[VALUE] - inside[VALUE]))


@kernel
def begin(walk: Walk, side: int, bound: float, value: float, params: Floats) -> None:
    """From the estimate, or from another fit whose quantity has this value."""
    walk.side, walk.bound = side, bound
    walk.turns = walk.retries = walk.is_stuck = walk.n_trail = 0
    walk.inside[VALUE], walk.inside[RISE], walk.inside[HAS_CONVERGED] = value, 0.0, 1.0
    copy(walk.inside[PARAMS:], params, walk.width - PARAMS)
    copy(walk.other, walk.inside, walk.width)
    if value == walk.centre:
        _record(walk, walk.inside)
        _march(walk, 0.6 * walk.limit * walk.stderr)
    else:
        walk.phase = _ENTERING
        _ask(walk, value)


@kernel
def _close_in(walk: Walk) -> int:
    new, inside, outside, limit = walk.new, walk.inside, walk.other, walk.limit
    copy(inside if new[RISE] < limit else outside, new, walk.width)
    distance, gap = abs(new[VALUE] - walk.centre), abs(outside[VALUE] - inside[VALUE])
    if (
        gap > walk.accuracy * distance
        and abs(new[RISE] - limit) > walk.accuracy * limit
        and walk.turns < 60
    ):
        return _interpolate(walk)
    walk.end = inside[VALUE] if outside[RISE] == math.inf else new[VALUE]
    if not distance < FARTHEST * max(walk.stderr, abs(walk.centre)):
        walk.end = walk.bound
    _record(walk, outside if outside[RISE] <= limit * (1.0 + walk.accuracy) else inside)
    walk.is_stuck = not (inside[HAS_CONVERGED] and outside[HAS_CONVERGED])
    # A profile does not jump. Where it seems to, the refit beyond was stuck.
    if gap < _JUMP * distance and outside[RISE] - inside[RISE] > 100.0 * _JUMP * limit:
        walk.retries += 1
        if walk.retries > _MOST_RETRIES:  # the data have set no limit so far
            walk.end, walk.is_stuck = walk.bound, 1
            return 0
        walk.phase, walk.share, new[VALUE] = _RETRYING, math.nan, outside[VALUE]
        return 1
    return 0


@kernel
def advance(walk: Walk, cost: float, has_converged: int) -> int:
    """Take the refit whose parameters are in `new`. Gives 0 once `end` is set."""
    new, inside, limit = walk.new, walk.inside, walk.limit
    rise = math.sqrt(max(cost - walk.least, 0.0) / walk.variance)
    new[RISE] = rise = rise if rise == rise else math.inf
    new[HAS_CONVERGED] = has_converged
    walk.turns += 1
    distance = abs(new[VALUE] - walk.centre)
    if walk.phase == _BRACKETING:
        return _close_in(walk)
    if walk.phase == _ENTERING:
        copy(inside, new, walk.width)
        _record(walk, new)
        walk.end = math.nan
        is_within = rise <= limit * (1.0 + 2.0 * walk.accuracy)
        return _march(walk, 0.05 * max(0.6 * limit * walk.stderr, distance)) if is_within else 0
    if rise >= limit:
        if walk.phase == _RETRYING:
            return 0
        copy(walk.other, new, walk.width)
        walk.phase, walk.turns = _BRACKETING, 0
        return _interpolate(walk)
    _record(walk, new)
    walk.end, walk.is_stuck = walk.bound, 0
    is_too_far = distance > FARTHEST * max(walk.stderr, abs(walk.centre))
    if new[VALUE] == walk.bound or is_too_far or walk.turns > 200:
        return 0
    if walk.phase == _RETRYING:
        copy(inside, walk.trail, walk.width)
    taken, climb = abs(new[VALUE] - inside[VALUE]), rise - inside[RISE]
    wanted = (limit - rise) * taken / climb if climb > 0.0 else math.inf
    copy(walk.other, inside, walk.width)
    copy(inside, new, walk.width)
    return _march(walk, min(1.05 * wanted, 3.0 * max(taken, distance)) + 0.01 * taken)


@kernel
def guess_start(walk: Walk, guess: int, out: Floats) -> None:
    """Guess 0 is the last point inside. 1 and 2 follow the line, on a plain and a log scale."""
    near, other = walk.inside[PARAMS:], walk.other[PARAMS:]
    for j in range(walk.width - PARAMS):
        out[j] = near[j] + walk.share * (other[j] - near[j]) if guess else near[j]
        if guess == 2:  # products and ratios that the data pin down run straight on a log scale
            curved = near[j] * math.pow(other[j] / near[j], walk.share)
            out[j] = curved if abs(curved) < math.inf else out[j]


@kernel
def walk_curve(walk: Walk, job: Job, j: int, vertex: Vertex, is_lad: int) -> None:
    """Follow parameter j of the curve in `points` to the end of a walk that has begun."""
    solver, points, start, params = job.solver, job.points, job.probe, walk.new[PARAMS:]
    lower, upper = solver.lower[j], solver.upper[j]
    while True:
        solver.lower[j] = solver.upper[j] = walk.new[VALUE]
        least = math.inf
        for guess in range(3 if walk.share == walk.share else 1):
            guess_start(walk, guess, start)
            for k in range(solver.p):
                start[k] = min(max(start[k], solver.lower[k]), solver.upper[k])
            if not solver.uses_likelihood and not is_lad:
                project(solver, points, start, points.weight)
            cost = absolute_cost(job, start, 0) if is_lad else measure(solver, points, start, 0)
            if cost < least or not guess:
                least = cost
                copy(params, start, solver.p)
        if is_lad:
            cost = fit_least_absolute(job, vertex, params)
        else:
            cost = solve(solver, points, params, 1e-11, 300)
        if not advance(walk, cost, solver.stop == CONVERGED):
            break
    solver.lower[j], solver.upper[j] = lower, upper
