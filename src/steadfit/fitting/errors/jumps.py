"""The limits of a parameter that places a jump, and so moves the curve only at the points."""

import math

import numpy as np

from steadfit.fitting.objective import Objective

_HALVINGS = 40


def jump_limits(objective: Objective, j: int, rise: float) -> tuple[float, float] | None:
    """Where the cost has risen by this much, to each side. None unless it does on both."""
    problem, values = objective.problem, objective.values
    span, limit = float(np.ptp(problem.curves.x)), objective.least + rise

    def is_within(value: float) -> bool:
        held = type(objective)(problem.holding([j], value), values)
        return held.refit(values.copy())[1] <= limit

    ends = []
    for side in (-1, 1):
        inside = centre = float(values[0, j])
        steps = span * 2.0 ** np.arange(-int(math.log2(problem.n)) - 2, 1)
        outside = next((v for v in (centre + side * steps).tolist() if not is_within(v)), None)
        if outside is None:
            return None
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if is_within(middle) else (inside, middle)
        ends.append(inside)
    return ends[0], ends[1]
