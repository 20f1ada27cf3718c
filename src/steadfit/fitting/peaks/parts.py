"""Fits any few peaks of a sum while the others stay as they are, with the one solver."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, floats, ints, kernel
from steadfit.core.threads import check_cancelled
from steadfit.fitting.engine.losses import measure
from steadfit.fitting.engine.solver import project, solve
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import capacity_for, new_points, solver_for
from steadfit.formula.peaks import Shape
from steadfit.models.contract import EVALUATED, Context, Evaluator, Model
from steadfit.noise.noise import EVEN
from steadfit.numerics.linear import copy, fill, subtract_multiple


class _Terms(Struct):
    """Some terms of one model, which are added to those of `rest`."""

    model: Evaluator
    rest: Evaluator
    count: int
    p: int
    values: Floats  # a row for each term
    places: Ints  # of each value among the solver's parameters, or -1 where it is held
    table: Floats
    curves: Floats  # of each term, as it was last evaluated


@kernel
def _no_terms(
    own: Context, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    for j in range(1 + n_slopes):
        fill(out[j * stride :], 0.0, n)
    return EVALUATED


@kernel
def _add_terms(
    own: _Terms, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    own.rest.evaluate(own.rest.context, params, rows, n, n_slopes, out, stride)
    for k in range(own.count):
        values, places, needed = own.values[k * own.p :], own.places[k * own.p :], 0
        for j in range(own.p):
            if places[j] >= 0:
                values[j] = params[places[j]]
                needed = j + 1 if places[j] < n_slopes else needed
        own.model.evaluate(own.model.context, values, rows, n, needed, own.table, stride)
        copy(own.curves[k * stride :], own.table, n)
        subtract_multiple(out, -1.0, own.table, n)
        for j in range(needed):
            if 0 <= places[j] < n_slopes:
                slope = own.table[(1 + j) * stride :]
                subtract_multiple(out[(1 + places[j]) * stride :], -1.0, slope, n)
    return EVALUATED


@dataclass(eq=False)
class Kind:
    """Peaks that could trade places: they have the same shape, bounds and starts."""

    shape: Shape
    model: Model
    start: Floats  # these three in the order of `shape.own`
    lower: Floats
    upper: Floats
    names: list[tuple[str, ...]]  # for each peak, in the formula


class Placed(NamedTuple):
    kind: Kind
    values: Floats  # in the order of `shape.own`
    curve: Floats
    sign: int  # that its height keeps

    @property
    def height_limits(self) -> tuple[float, float]:
        """Peaks that are free to change sign soon pair up, to cancel one another."""
        low, high = float(self.kind.lower[0]), float(self.kind.upper[0])
        if not low < 0 < high:
            return low, high
        return (0.0, high) if self.sign > 0 else (low, 0.0)

    @property
    def center(self) -> float:
        return float(self.values[1])


class Layout(NamedTuple):
    """Some peaks on the background."""

    peaks: tuple[Placed, ...]
    common: dict[str, float]  # the background's parameters, and those that peaks share
    background: Floats
    residual: Floats
    cost: float


class Parts:
    """`limits` bound the common parameters. There is room for `most` peaks."""

    def __init__(
        self,
        problem: Problem,
        kinds: Sequence[Kind],
        background: Model,
        limits: dict[str, tuple[float, float]],
        most: int,
    ) -> None:
        curves, self.n = problem.curves, problem.n
        self.y, self.background, self.limits = curves.y, background, limits
        self.stride = stride = capacity_for(self.n)
        self.shared = {name for kind in kinds for name in kind.model.order} & limits.keys()
        self.terms: dict[Model, _Terms] = {}
        chain = Evaluator(evaluate=_no_terms, context=Context())
        for model in dict.fromkeys([background, *(kind.model for kind in kinds)]):
            instance, p = model.new_instance(stride), len(model.order)
            count = 1 if model is background else most
            instance.load(curves.x, curves.rows, curves.given_x)
            self.terms[model] = _Terms(
                model=instance.unwatched,
                rest=chain,
                p=p,
                values=floats(count * p + 1),
                places=ints(count * p + 1),
                table=floats((p + 1) * stride),
                curves=floats(count * stride),
            )
            chain = Evaluator(evaluate=_add_terms, context=self.terms[model])
        size = len(limits) + most * max(len(kind.start) for kind in kinds)
        self.solver = solver_for(chain, [False] * size, 0, EVEN.family, stride, stride)
        self.points = new_points(stride)
        self.points.n = self.n
        self.weight = self.points.weight[: self.n]

    def _load(self, peaks: Sequence[Placed], common: dict[str, float], free: list[str]) -> Floats:
        """The heights come first, then the `free` common parameters, then the peaks' others."""
        first = len(peaks) + len(free)
        places = {name: len(peaks) + k for k, name in enumerate(free)}
        rows = [(peak.values[0], *peak.height_limits) for peak in peaks]
        rows += [(common[name], *self.limits[name]) for name in free]
        for terms in self.terms.values():
            terms.count = 0

        def add(model: Model, own: dict[str, int]) -> None:
            terms = self.terms[model]
            span = slice(terms.count * terms.p, (terms.count + 1) * terms.p)
            terms.places[span] = [own.get(name, places.get(name, -1)) for name in model.order]
            terms.values[span] = [common.get(name, 0.0) for name in model.order]
            terms.count += 1

        add(self.background, {})
        for k, (kind, values, *_) in enumerate(peaks):
            own = [k, *range(first, first + len(values) - 1)]
            add(kind.model, dict(zip(kind.shape.own, own, strict=True)))
            rows += zip(values[1:], kind.lower[1:], kind.upper[1:], strict=True)
            first += len(values) - 1
        solver, (params, lower, upper) = self.solver, np.reshape(rows, (-1, 3)).T
        solver.p, solver.n_linear = first, len(peaks) + len({*free} & {*self.background.linear})
        solver.lower[:first], solver.upper[:first] = lower, upper
        return np.clip(params, lower, upper)

    def fitted(
        self, moving: Sequence[Placed], held: Sequence[Placed], common: dict[str, float], steps: int
    ) -> Layout:
        """The background always moves. What peaks share does so only if none is held."""
        check_cancelled()
        solver, points, n = self.solver, self.points, self.n
        free = [name for name in self.limits if name not in self.shared or (moving and not held)]
        free.sort(key=lambda name: name not in self.background.linear)
        params = np.append(self._load(moving, common, free), 0.0)
        points.y[:n] = self.y - sum(peak.curve for peak in held)
        if solver.p:
            project(solver, points, params, points.weight)
            solve(solver, points, params, 0.02 / n, steps)
        cost = measure(solver, points, params, 0)
        residual = points.y[:n] - solver.table[:n]
        curves = {model: iter(t.curves.reshape(-1, self.stride)) for model, t in self.terms.items()}
        peaks, first = [], len(moving) + len(free)
        for k, (kind, values, _, sign) in enumerate(moving):
            own = np.append(params[k], params[first : first + len(values) - 1])
            peaks.append(Placed(kind, own, next(curves[kind.model])[:n].copy(), sign))
            first += len(values) - 1
        common = common | dict(zip(free, params[len(moving) :].tolist(), strict=False))
        background = next(curves[self.background])[:n].copy()
        return Layout((*peaks, *held), common, background, residual, cost)

    def worth(self, layout: Layout) -> Floats:
        """For each peak, about what the cost would rise by without it."""
        heights = [peak.values[0] for peak in self.fitted(layout.peaks, (), layout.common, 0).peaks]
        p, count = self.solver.p, len(heights)
        triangle = self.solver.triangle[: (p + 1) ** 2].reshape(p + 1, -1)[:p, :p]
        if not math.isfinite(triangle.sum()):
            return np.zeros(count)
        inverse = np.linalg.inv(triangle.T @ triangle + 1e-10 * np.eye(p))
        return np.asarray((heights * self.solver.lengths[:count]) ** 2 / np.diag(inverse)[:count])
