"""What an integrator needs from a system of differential equations, whatever is behind it."""

from collections.abc import Callable

from steadfit.core.native import Floats, Ints, Struct

STAGES = 5  # the rates are asked for at this many points at once

# What a step may do to a state.
ANY_SIGN = 0
SLOW_AT_ZERO = 1  # it passes through zero only by short steps
NEVER_NEGATIVE = 2


class Context(Struct):
    """A system's own state. Each kind has its own struct in this place."""


class Flow(Struct):
    """Conservation leaves `rank` of the n states free, and `link` gives the change of all.

    `rates(context, times, stages, m, out)` adds the free states' rates at each stage to `out`.
    Unless m is negative it also prepares for `slopes` there, for m parameters.
    `slopes(context, stages, along, j, out)` adds the change of those rates as the states move
    `along`, and the constants with parameter j if j > 0.
    """

    rates: Callable[[Context, Floats, Floats, int, Floats], None]
    slopes: Callable[[Context, Floats, Floats, int, Floats], None]
    context: Context
    n: int
    rank: int
    free: Ints
    link: Floats  # by free state and state
    signs: Ints
    leak: float  # the share of the largest change that is rounding error to the other states
    inputs: Floats  # starting values, constants and switches, and then the same for each derivative
    size: int  # of one such block
    n_switches: int  # the last inputs: times at which the rates may jump
    knots: Floats  # ascending times at which the rates may bend, and then infinity
    n_knots: int
