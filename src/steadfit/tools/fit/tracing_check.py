"""Holds a traced expression to the function that it came from."""

import numpy as np

from steadfit.data.binding import Binding
from steadfit.models.callback import UserFunction
from steadfit.tools.fit.result import FitResult


def is_faithful(result: FitResult, binding: Binding) -> bool:
    """Whether a traced expression is what its function computes, at the solution.

    The function may hold state that tracing cannot see, or that has changed since.
    """
    if binding.function is None or binding.right is None:
        return True
    analysis = result.fit
    problem = analysis.problem
    if analysis.failure:
        return False
    values = dict(zip(problem.model.order, analysis.solution.values, strict=True))
    own = UserFunction(binding.function, binding.names, result.setup.fixed)(problem.given_x, values)
    traced = analysis.spread.optimum.fitted
    difference = own[problem.rows] - traced
    return bool(np.vdot(difference, difference) <= 1e-16 * np.vdot(traced, traced))
