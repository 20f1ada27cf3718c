"""The solver's table may be kept from one step to the next only while it holds what is asked."""

import itertools

import numpy as np
import pytest
from batches import CASES

import steadfit as sf
from steadfit.fitting.engine.losses import measure, weigh
from steadfit.fitting.engine.solver import linearize, project
from steadfit.fitting.engine.state import take
from steadfit.fitting.workspace import Workspace, capacity_for


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_whatever_came_before(case):
    fit = sf.fit(case.model, case.x, case.curves(1)[0][0], method="ls").fit
    problem, params = fit.problem, fit.solution.values
    space = Workspace(problem.model, problem.noise.family, capacity_for(problem.n))
    space.load(problem)
    solver, points, n, p = space.solver, space.points, problem.n, len(params)
    points.weight[:n] = np.linspace(1, 2, n)
    take(space.job.part, points, np.arange(n, dtype=np.int64) % 2)

    def table():
        space.run(measure, solver, points, params, p)
        return solver.table.reshape(p + 2, -1)[: p + 1, :n].copy()

    def factor(correlation):
        solver.whitener.kind = correlation
        space.run(measure, solver, points, params, p)
        weigh(solver, points)
        linearize(solver, points, p, solver.gain)
        solver.whitener.kind = 0

    steps = [
        lambda: space.run(measure, solver, points, params, 0),
        lambda: space.run(measure, solver, points, 1.1 * params, p),
        lambda: space.run(measure, solver, space.job.part, params, p),
        lambda: space.run(project, solver, points, params.copy(), points.weight),
        lambda: factor(0),
        lambda: factor(1),
    ]
    expected, solver.n_all = table(), n
    for first, second in itertools.product(steps, steps):
        first()
        second()
        np.testing.assert_array_equal(table(), expected)
    solver.table[0] = 7.0
    assert table()[0, 0] == 7.0  # so it was not evaluated again
