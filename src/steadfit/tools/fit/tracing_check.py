"""Holds a traced expression to the function that it came from."""

import numpy as np

from steadfit.data.binding import Binding
from steadfit.models.callback import UserFunction
from steadfit.tools.fit.fitted_curve import FittedCurve


def is_faithful(result: FittedCurve, binding: Binding) -> bool:
    """Whether a traced expression is what its function computes, at the solution.

    The function may hold state that tracing cannot see, or that has changed since.
    """
    if binding.function is None or binding.right is None:
        return True
    fit = result.fit
    problem = fit.problem
    if fit.failure:
        return False
    values = dict(zip(problem.model.order, fit.solution.values, strict=True))
    own = UserFunction(binding.function, binding.names, result.setup.fixed)(
        problem.curves.given_x, values
    )
    traced = fit.optimum.fitted
    unit = problem.curves.unit
    difference, traced = (own[problem.curves.rows] - traced) / unit, traced / unit
    return bool(np.vdot(difference, difference) <= 1e-16 * np.vdot(traced, traced))
