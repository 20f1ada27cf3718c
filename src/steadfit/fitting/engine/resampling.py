"""Refits of many simulated responses, for the bootstrap."""

import math

from steadfit.core.native import Floats, kernel
from steadfit.fitting.engine.least_absolute import Vertex, fit_least_absolute
from steadfit.fitting.engine.least_squares import make_feasible
from steadfit.fitting.engine.solver import NO_VALUE, solve
from steadfit.fitting.engine.state import Job
from steadfit.numerics.linear import copy, fill


@kernel
def refit_each(
    job: Job, vertex: Vertex, is_lad: int, responses: Floats, count: int, found: Floats
) -> None:
    """Each from `params`. A refit that fails gives NaN."""
    solver = job.solver
    points = job.points
    for k in range(count):
        params = found[k * solver.p :]
        copy(params, job.params, solver.p)
        copy(points.y, responses[k * points.n :], points.n)
        if solver.uses_likelihood:
            make_feasible(job, params)
        if is_lad:
            fit_least_absolute(job, vertex, params)
        else:
            solve(solver, points, params, 1e-10, 200)
        if solver.stop == NO_VALUE:
            fill(params, math.nan, solver.p)
