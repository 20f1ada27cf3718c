"""Solves for a distribution that rises and falls in given stretches.

The unknowns become the steps within each stretch, so that bounds keep it monotonic. Stretches need
no link: whichever way the step between two goes, it adds no extremum.
"""

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.inversion.active_set import Stack, solve_checked
from steadfit.numerics.linear import copy, subtract_multiple


class Stretches(Struct):
    """The unknowns keep their own scales, as steps too."""

    plain: Stack
    stepped: Stack  # room of the same size
    scale: Floats
    is_first_rising: int
    count: int
    edges: Ints  # where each stretch starts, and where the last stops
    steps: Floats  # with the slacks first


@kernel
def add_up(s: Stretches, rows: Floats, width: int) -> None:
    """From a row for each step to one for each unknown, neither scaled, in place."""
    for k in range(s.count):
        direction = 1 if (k + s.is_first_rising) & 1 else -1
        foot = s.edges[k] if direction > 0 else s.edges[k + 1] - 1
        for i in range(1, s.edges[k + 1] - s.edges[k]):
            j = foot + direction * i
            subtract_multiple(rows[j * width :], -1.0, rows[(j - direction) * width :], width)


@kernel
def solve_in_steps(s: Stretches, alpha: float, near: Floats, x: Floats) -> int:
    """As `solve_checked`, from `near` into `x`, neither of which is scaled or has slacks."""
    t, first = s.plain.tableau, s.plain.n_slacks
    n, steps, columns = t.n - first, s.steps[first:], s.stepped.given[first:]
    copy(s.stepped.given, s.plain.given, t.m * t.width)
    for j in range(first + n):
        s.stepped.is_signed[j] = s.plain.is_signed[j]
        s.steps[j] = 1.0 if j < first else near[j - first] / s.scale[j - first]
    for k in range(s.count):
        direction = 1 if (k + s.is_first_rising) & 1 else -1
        top = s.edges[k + 1] - 1 if direction > 0 else s.edges[k]
        for i in range(s.edges[k + 1] - s.edges[k] - 1):
            j = top - direction * i
            steps[j] = (near[j] - near[j - direction]) / s.scale[j]
            s.stepped.is_signed[first + j] = 0
            share = s.scale[j - direction] / s.scale[j]
            for row in range(t.m):
                columns[row * t.width + j - direction] += share * columns[row * t.width + j]
    largest = 0.0
    for j in range(n):
        largest = max(largest, abs(steps[j]))
    for j in range(n):
        steps[j] = 0.0 if abs(steps[j]) < 1e-12 * largest else steps[j]
    is_optimal = solve_checked(s.stepped, alpha, s.steps)
    for j in range(n):
        x[j] = steps[j] * s.scale[j]
    add_up(s, x, 1)
    return is_optimal
