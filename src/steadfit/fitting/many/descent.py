"""The minimum of a global fit. A step costs in proportion to the number of curves."""

import math
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, floats
from steadfit.fitting.engine.losses import SQUARES
from steadfit.fitting.many import elimination
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import capacity_for, new_points, new_solver


class State(NamedTuple):
    values: Floats  # a row for each curve
    costs: Floats
    triangles: Floats
    has_converged: bool = True

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


class Descent:
    """`stack.y`, `stack.weight`, `stack.cutoffs` and the bounds may be changed between calls."""

    def __init__(self, problem: Problem) -> None:
        model, curves, n = problem.model, problem.curves, problem.n
        self.problem, self.shared, self.p = problem, list(problem.shared), len(model.order)
        starts = np.array([0, n], np.int64) if curves.starts is None else curves.starts
        own = [j for j in range(self.p) if j not in self.shared]
        capacity = capacity_for(int(np.diff(starts).max()))
        self.instance = model.new_instance(n)
        self.instance.load(curves.x, np.arange(n, dtype=np.int64), curves.x)
        self.solver = new_solver(self.instance.evaluator, model, problem.noise.family, capacity)
        self.lower = np.tile(problem.lower, (curves.n_curves, 1))
        self.upper = np.tile(problem.upper, (curves.n_curves, 1))
        self.stack = elimination.Stack(
            solver=self.solver,
            points=new_points(capacity),
            count=curves.n_curves,
            starts=starts,
            y=curves.y.copy(),
            weight=curves.weights().copy(),
            cutoffs=np.ones(n),
            order=np.array(own + self.shared, np.int64),
            n_own=len(own),
            is_linear=all(j < len(model.linear) for j in own),
            lower=self.lower,
            upper=self.upper,
            columns=floats((self.p + 1) * capacity),
            **{name: floats(n) for name in ("fitted", "residual", "gain")},
        )

    def hold(self, c: int, j: int, value: float) -> None:
        rows = slice(None) if j in self.shared else c
        self.lower[rows, j] = self.upper[rows, j] = value

    def release(self) -> None:
        self.lower[:], self.upper[:] = self.problem.lower, self.problem.upper

    def use(self, loss: int = SQUARES, level: float = 0.0) -> None:
        self.solver.loss, self.solver.level = loss, level

    def at(self, values: Floats, steps: int = 0) -> State:
        """Also fills `stack.fitted`, `residual` and `gain`."""
        values, count = values.copy(), len(values)
        state = State(values, floats(count), np.zeros((count, self.p + 1, self.p + 1)))
        self.instance.run(
            elimination.settle, self.stack, values, steps, state.costs, state.triangles
        )
        return state

    def reduced(self, state: State) -> Floats:
        """R for the shared parameters and the residuals, with all the curves' own eliminated."""
        first = self.stack.n_own
        rows = state.triangles[:, first:, first:].reshape(-1, self.p + 1 - first)
        return np.asarray(np.linalg.qr(rows, mode="r"))

    def minimize(self, values: Floats, tolerance: float = 1e-13, most_steps: int = 200) -> State:
        """Levenberg-Marquardt on the shared parameters."""
        shared, damping = self.shared, 1e-3
        lower, upper = self.lower[0, shared], self.upper[0, shared]
        state = self.at(np.clip(values, self.lower, self.upper), 50)
        for _ in range(most_steps):
            if not shared or not state.cost < math.inf:
                break
            root, here = self.reduced(state), state.values[0, shared]
            downhill = root[:, -1] @ root[:, :-1]
            free = ~(((here <= lower) & (downhill <= 0)) | ((here >= upper) & (downhill >= 0)))
            lengths = np.hypot.reduce(np.abs(root[:, :-1]), axis=0)
            free &= lengths > 0
            left, sizes, right = np.linalg.svd(
                root[:, :-1][:, free] / lengths[free], full_matrices=False
            )
            pull = (root[:, -1] @ left) * (sizes > 1e-12)
            if pull @ pull <= tolerance * state.cost:
                break
            while damping < 1e12:
                trial = state.values.copy()
                step = (pull * sizes / (sizes**2 + damping)) @ right / lengths[free]
                trial[:, np.array(shared)[free]] = np.clip(
                    here[free] + step, lower[free], upper[free]
                )
                found = self.at(trial, 50)
                if found.cost < state.cost:
                    break
                damping = max(8 * damping, 1e-9)
            else:
                break
            gain, state, damping = state.cost - found.cost, found, damping / 10
            if gain <= tolerance * state.cost:
                break
        else:
            return self.at(state.values)._replace(has_converged=False)
        return self.at(state.values)
