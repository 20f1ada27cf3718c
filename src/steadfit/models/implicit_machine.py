"""The kernels that solve an implicit equation for the response, at a block of points at once.

Each point walks from the origin to where the equation first changes sign, by Newton's steps inside
a bracket. A pole, the edge of the domain or a turn away from zero also ends the bracket, so that
no step jumps to another root. The answer depends on the parameters and the point alone.
"""

import math

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.models.contract import EVALUATED
from steadfit.models.tape_machine import BLOCK, Tape, run_tape

_MOST_STEPS = 200
_TINY = 1e-150  # stands for an origin of 0 at which the equation has no value
_SETTLED = 1e-9  # of the root: one more step of Newton's then leaves only rounding

# What is known of each point.
_NEAR, _FAR, _IS_TURN, _WAY, _POLES, _IS_FALLING, _STEP, _HASTE, FACTS = range(9)
_GOES_ON, _ENDS = range(2)


class RootRun(Struct):
    tape: Tape  # the equation, its slope, the signs of its denominators, and its derivatives
    response: Floats  # the tape's column for it
    origin: float
    orientation: float  # the sign of the slope at the root
    active: Ints  # the rows that go on
    places: Ints  # of those in the block
    facts: Floats
    table: Floats


@kernel
def _between(near: float, far: float, shrink: float) -> float:
    """The middle, by ratio where they are far apart, but no less than `shrink` of the larger."""
    small, large = min(abs(near), abs(far)), max(abs(near), abs(far))
    if (near < 0.0 < far) or (far < 0.0 < near):
        return 0.0
    if 4.0 * small > large:
        return 0.5 * (near + far)
    size = max(math.sqrt(small) * math.sqrt(large), shrink * large)
    return size if near + far > 0.0 else -size


@kernel
def _next(own: Floats, at: Floats, step: float, is_beyond: int) -> int:
    """Move `at` on, from the bracket and from Newton's step, which is NaN if it leads astray."""
    y, near, far, way = at[0], own[_NEAR], own[_FAR], own[_WAY]
    is_slow = not abs(step) < 0.8 * own[_STEP]
    own[_STEP] = abs(step) if step == step else math.inf
    if own[_IS_TURN] and abs(far - near) < 1e-4 * abs(far):  # it turned before it reached zero
        own[_NEAR] = near = far
        own[_FAR] = far = way * math.inf
        own[_IS_TURN] = own[_IS_FALLING] = 0.0
        y, step, is_slow = near, math.nan, True
    if abs(far) == math.inf:
        own[_HASTE] = min(1e30, 2.0 * own[_HASTE] * own[_HASTE]) if is_slow else 1.0
        if step == step:
            at[0] = y + own[_HASTE] * step
        elif way * y < 0.0:
            at[0] = 0.5 * y / own[_HASTE] if abs(y) > _TINY else 0.0
        else:
            at[0] = way * max(abs(y), _TINY) * (1.0 + own[_HASTE])
        return _GOES_ON if abs(at[0]) < 1e300 else _ENDS
    if not is_slow and way * (y + step - near) > 0.0 and way * (far - y - step) > 0.0:
        at[0] = y + step
        return _GOES_ON
    is_at_zero = (near if is_beyond else far) == 0.0
    own[_HASTE] = min(1e30, 2.0 * own[_HASTE] * own[_HASTE]) if is_at_zero else 1.0
    at[0] = _between(near, far, 0.5 / own[_HASTE] if near == 0.0 or far == 0.0 else 0.0)
    return _GOES_ON if at[0] != near and at[0] != far else _ENDS


@kernel
def _advance(own: Floats, at: Floats, value: float, slope: float, poles: float) -> int:
    """Take the equation's value at `at`. Where the walk ends, `at` is the root or NaN."""
    y, has_value = at[0], abs(value) <= math.inf
    if own[_WAY] == 0.0:
        if not abs(value) < math.inf and y == 0.0:
            at[0] = _TINY
            return _GOES_ON
        if not has_value:
            at[0] = math.nan
            return _ENDS
        own[_WAY] = 1.0 if value < 0.0 else -1.0
        own[_FAR], own[_POLES], own[_STEP], own[_HASTE] = own[_WAY] * math.inf, poles, math.inf, 1.0
        own[_IS_TURN] = own[_IS_FALLING] = 0.0
    is_inside = has_value and poles == own[_POLES]
    step = -value / slope if is_inside and 0.0 < slope < math.inf else math.nan
    if is_inside and (value == 0.0 or abs(step) <= _SETTLED * abs(y)):
        at[0] = y + step if step == step else y
        return _ENDS
    if 0.0 < y <= _TINY and -1e6 * y < step < 0.0:  # a logarithm's root, too small to matter
        return _ENDS
    is_beyond = not is_inside or own[_WAY] * value > 0.0
    is_turn = not is_beyond and own[_IS_FALLING] != 0.0 and slope < 0.0
    if is_beyond or is_turn:
        own[_FAR], own[_IS_TURN] = y, 1.0 if is_turn else 0.0
    else:
        own[_NEAR], own[_IS_FALLING] = y, 1.0 if slope > 0.0 else 0.0
    if _next(own, at, step, 1 if is_beyond or is_turn else 0) == _GOES_ON:
        return _GOES_ON
    at[0] = math.nan
    return _ENDS


@kernel
def _solve_block(run: RootRun, params: Floats, rows: Ints, n: int) -> None:
    table, sign = run.table, run.orientation
    for i in range(n):
        run.active[i], run.places[i] = rows[i], i
        run.response[rows[i]], run.facts[i * FACTS + _WAY] = run.origin, 0.0
    count = n
    for _ in range(_MOST_STEPS):
        run_tape(run.tape, params, run.active, count, 2, table, BLOCK)
        left = 0
        for k in range(count):
            own, at = run.facts[run.places[k] * FACTS :], run.response[run.active[k] :]
            value, slope = sign * table[k], sign * table[BLOCK + k]
            if _advance(own, at, value, slope, table[2 * BLOCK + k]) == _GOES_ON:
                run.active[left], run.places[left] = run.active[k], run.places[k]
                left += 1
        count = left
        if not count:
            break
    for k in range(count):
        run.response[run.active[k]] = math.nan


@kernel
def run_roots(
    run: RootRun, params: Floats, rows: Ints, n_rows: int, n_slopes: int, out: Floats, stride: int
) -> int:
    """The model contract. The derivatives are those of the implicit function theorem."""
    start, table = 0, run.table
    while start < n_rows:
        n = min(BLOCK, n_rows - start)
        _solve_block(run, params, rows[start:], n)
        for i in range(n):
            out[start + i] = run.response[rows[start + i]]
        if n_slopes:
            run_tape(run.tape, params, rows[start:], n, 2 + n_slopes, table, BLOCK)
        for j in range(n_slopes):
            for i in range(n):
                slope = -table[(3 + j) * BLOCK + i] / table[BLOCK + i]
                out[(1 + j) * stride + start + i] = slope if slope == slope else 0.0
        start += BLOCK
    return EVALUATED
