"""The minimum of a global fit. A step costs in proportion to the number of curves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, floats
from steadfit.fitting.engine.losses import SQUARES
from steadfit.fitting.joint import elimination
from steadfit.fitting.problem import POISSON, Mask, Problem
from steadfit.fitting.workspace import capacity_for, new_points, new_solver


class State(NamedTuple):
    values: Floats  # a row for each curve
    costs: Floats
    triangles: Floats
    has_converged: bool = True

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


def joined(problems: Sequence[Problem]) -> Problem:
    """All points as one curve, in the order given."""
    models, xs = zip(*(p.model.in_general(p.x) for p in problems), strict=True)
    x, y = np.hstack(xs), np.concatenate([p.y for p in problems])
    weight = np.concatenate([np.ones(len(p.y)) if p.weight is None else p.weight for p in problems])
    rows = np.arange(len(y), dtype=np.int64)
    return problems[0]._replace(model=models[0], x=x, y=y, weight=weight, rows=rows, given_x=x)


class Descent:
    """`stack.weight`, `stack.reach` and the bounds may be changed between calls."""

    def __init__(
        self, problems: Sequence[Problem], shared: Sequence[int], kept: Mask | None = None
    ) -> None:
        self.whole = joined(problems)
        self.curve = np.repeat(np.arange(len(problems)), [len(p.y) for p in problems])
        if kept is not None:
            self.whole, self.curve = self.whole.only(kept), self.curve[kept]
        model, n, count = self.whole.model, len(self.curve), len(problems)
        self.shared, self.p = list(shared), len(model.order)
        own = [j for j in range(self.p) if j not in shared]
        sizes = np.bincount(self.curve, minlength=count)
        capacity = capacity_for(int(sizes.max()))
        self.instance = model.new_instance(n)
        self.instance.load(self.whole.x, np.arange(n, dtype=np.int64), self.whole.x)
        self.solver = new_solver(self.instance.evaluator, model, capacity)
        self.solver.n_linear, self.solver.counts = (
            len(model.linear),
            self.whole.weighting == POISSON,
        )
        self.lower, self.upper = np.array(
            [[p.lower for p in problems], [p.upper for p in problems]]
        )
        self.stack = elimination.Stack(
            solver=self.solver,
            points=new_points(capacity),
            count=count,
            starts=np.append(0, np.cumsum(sizes)).astype(np.int64),
            y=self.whole.y,
            weight=np.array(self.whole.weight),
            reach=np.ones(n),
            order=np.array(own + self.shared, np.int64),
            n_own=len(own),
            is_linear=all(j < len(model.linear) for j in own),
            lower=self.lower,
            upper=self.upper,
            columns=floats((self.p + 1) * capacity),
            **{name: floats(n) for name in ("fitted", "residual", "gain")},
        )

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
        shared, strength = self.shared, 1e-3
        lower, upper = self.lower[0, shared], self.upper[0, shared]
        state = self.at(np.clip(values, self.lower, self.upper), 50)
        for _ in range(most_steps):
            if not shared or not state.cost < math.inf:
                break
            root, here = self.reduced(state), state.values[0, shared]
            downhill = root[:, -1] @ root[:, :-1]
            free = ~(((here <= lower) & (downhill <= 0)) | ((here >= upper) & (downhill >= 0)))
            lengths = np.linalg.norm(root[:, :-1], axis=0)
            free &= lengths > 0
            left, sizes, right = np.linalg.svd(
                root[:, :-1][:, free] / lengths[free], full_matrices=False
            )
            pull = (root[:, -1] @ left) * (sizes > 1e-12)
            if pull @ pull <= tolerance * state.cost:
                break
            while strength < 1e12:
                trial = state.values.copy()
                step = (pull * sizes / (sizes**2 + strength)) @ right / lengths[free]
                trial[:, np.array(shared)[free]] = np.clip(
                    here[free] + step, lower[free], upper[free]
                )
                found = self.at(trial, 50)
                if found.cost < state.cost:
                    break
                strength = max(8 * strength, 1e-9)
            else:
                break
            gain, state, strength = state.cost - found.cost, found, strength / 10
            if gain <= tolerance * state.cost:
                break
        else:
            return self.at(state.values)._replace(has_converged=False)
        return self.at(state.values)
