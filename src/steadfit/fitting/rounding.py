"""How much a formula's rounding shapes its curve, once a factor has run away."""

import math

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.problem import Problem, rounding_of
from steadfit.formula.graph import rounding_error
from steadfit.models.expression import ExpressionModel

FELT = 1e-6  # of the noise: rounding that is enough to stop the solver on a flat floor
HUGE = FELT * 2.0**52  # times the noise: a linear parameter whose last digit is felt


def felt_rounding(problem: Problem, values: Floats, misses: Floats) -> tuple[list[str], float]:
    """The huge linear parameters, and the curve's largest rounding error over its usual miss."""
    model, curves = problem.model, problem.curves
    if not (isinstance(model, ExpressionModel) and model.nonlinear):
        return [], 0.0
    noise = float(np.hypot.reduce(misses)) / math.sqrt(len(misses))
    known = dict(zip(model.order, values.ravel(), strict=True))
    huge = [name for name in model.linear if abs(known[name]) > HUGE * noise]
    if not huge or noise <= rounding_of(curves.y, None):  # beside no noise, any factor is huge
        return [], 0.0
    known |= dict(zip(model.predictors, curves.x, strict=True))
    return huge, float(np.max(rounding_error(model.root, known))) / noise
