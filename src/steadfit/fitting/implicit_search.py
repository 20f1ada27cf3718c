"""Starts for an implicit equation, and which of its roots the data show.

With the readings in place of the response, the equation is a plain formula. Its fit is biased,
but starts the true one. The root nearest to zero counts, unless another fits clearly better.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.data.curves import Curves
from steadfit.fitting.coupled.starts import best_common_start, some_of
from steadfit.fitting.engine.search import is_structured
from steadfit.fitting.estimators import estimate
from steadfit.fitting.problem import Problem, rounding_of
from steadfit.fitting.spikes import is_inner, is_smooth, trimmed_cost
from steadfit.formula.graph import evaluate
from steadfit.models.expression import expression_model
from steadfit.models.implicit import UNKNOWN, Branch, ImplicitModel, explicit_sides
from steadfit.noise.noise import GIVEN_WEIGHTS


class _Minimum(NamedTuple):
    cost: float
    model: ImplicitModel
    values: Floats


class _Search:
    def __init__(self, problem: Problem) -> None:
        assert isinstance(problem.model, ImplicitModel)
        self.problem, self.model, self.curves = problem, problem.model, problem.curves
        y = np.sort(self.curves.y)
        low, middle, high = y[[len(y) // 10, len(y) // 2, -1 - len(y) // 10]].tolist()
        # From outside the readings, and then from among them.
        outer = 2 * float(y[-1] if high > -low else y[0])
        self.origins = list(dict.fromkeys([0.0, outer, middle]))
        self.floor = len(y) * (300 * rounding_of(self.curves.y, self.curves.weight)) ** 2
        self.found: list[_Minimum] = []

    def residuals(self, model: ImplicitModel, values: Floats) -> Floats:
        return (self.curves.y - model.values(values, self.curves.x)) * self.curves.weights()

    def at(self, model: ImplicitModel, values: Floats) -> _Minimum:
        residuals = self.residuals(model, values)
        cost = float(residuals @ residuals)
        return _Minimum(cost if cost == cost else math.inf, model, values)

    def best_of(self, minima: Sequence[_Minimum]) -> _Minimum:
        """The first, by the order of the origins, that the data do not refute."""
        least = min(minimum.cost for minimum in minima)
        level = least * (1 + 4 / (self.problem.n - len(self.model.order))) + self.floor
        good = (minimum for minimum in minima if minimum.cost <= level)
        return min(good, key=lambda m: (self.origins.index(m.model.branch.origin), m.cost))

    def on_best_branch(self, values: Floats) -> _Minimum:
        sign = self.model.orientation_at(values, self.curves.x, self.curves.y)
        return self.best_of([self.at(self.model.on(Branch(o, sign)), values) for o in self.origins])

    def fit(self, model: ImplicitModel, start: Floats) -> None:
        solution = estimate(self.problem._replace(model=model, start=start), "ls")
        for values in (solution.values, *solution.rivals[1:]):
            if self.at(model, values).cost < math.inf:
                self.found.append(
                    self.best_of([self.at(model, values), self.on_best_branch(values)])
                )

    def descend(self, values: Floats) -> None:
        if np.isfinite(values).all() and (start := self.on_best_branch(values)).cost < math.inf:
            self.fit(start.model, values)

    def explicit_fits(self, method: str, is_positive: bool) -> Iterator[Floats]:
        problem, (known, root) = self.problem, explicit_sides(self.model.equation)
        columns, x = (*self.model.predictors, UNKNOWN), np.vstack([self.curves.x, self.curves.y])
        side = evaluate(known, dict(zip(columns, x, strict=True)))
        formula = expression_model(root, self.model.names, columns)
        places = [self.model.index[name] for name in formula.order]
        start, lower, upper = (own[places] for own in (problem.start, problem.lower, problem.upper))
        lower = np.where(is_positive & (upper > 0) & ~(start < 0), np.maximum(lower, 0), lower)
        curves = Curves(x, side, None, np.arange(problem.n), x).only(np.isfinite(side)).in_unit()
        solution = estimate(Problem(formula, curves, GIVEN_WEIGHTS, start, lower, upper), method)
        for values in (solution.values, *solution.rivals[1:3]):
            yield values[np.argsort(places)]

    def is_convincing(self) -> bool:
        if not self.found:
            return False
        cost, model, values = self.best_of(self.found)
        n, spread = self.problem.n, np.var(self.curves.y * self.curves.weights())
        is_noise = not is_structured(self.residuals(model, values), n) and cost < 0.02 * n * spread
        return bool(cost <= self.floor or (is_noise and n >= 5 * len(values)))

    def run(self) -> None:
        """A start that leads to a convincing minimum is honoured."""
        self.descend(self.problem.start)
        if self.is_convincing():
            return
        for method, is_positive in (("ls", True), ("ls", False), ("mm", True)):
            for values in () if self.is_convincing() else self.explicit_fits(method, is_positive):
                self.descend(values)
        branches = [Branch(o, sign) for o in self.origins[:2] for sign in (1.0, -1.0)]
        if self.is_convincing():  # then only its rivals are missing
            branches = [self.best_of(self.found).model.branch]
        for branch in branches:
            self.fit(self.model.on(branch), np.full(len(self.model.order), np.nan))

    def best(self) -> _Minimum:
        """Of equal minima, the one with the fewest values below zero."""
        best = self.best_of(self.found)
        level = 1.0001 * best.cost + self.floor
        equal = (m for m in self.found if m.model is best.model and m.cost <= level)
        return min(equal, key=lambda minimum: (np.sum(minimum.values < 0), minimum.cost))


def _without_spikes(whole: _Search) -> _Search:
    """They can change which minimum is the best, so the search runs again on the other points."""
    problem, starts = whole.problem, []
    smooth = is_smooth(problem.curves)
    masks = (smooth, smooth & is_inner(problem.curves), np.ones(problem.n, bool))
    for kept in {mask.tobytes(): mask for mask in masks}.values():
        if kept.all() or kept.sum() >= 2 * len(problem.start):
            (search := whole if kept.all() else _Search(problem.only(kept))).run()
            starts += [search.best()] if search.found else []
            if search.is_convincing():
                break
    if not starts:
        return whole
    fits = [estimate(problem._replace(model=m.model, start=m.values), "mm") for m in starts]
    starts += [m._replace(values=fit.values) for m, fit in zip(starts, fits, strict=True)]
    costs = [trimmed_cost(whole.residuals(m.model, m.values), len(m.values)) for m in starts]
    _, model, values = starts[int(np.argmin(costs))]
    robust = estimate(problem._replace(model=model, start=values, has_robust_start=True), "mm")
    if robust.kept is None or robust.kept.all():
        if not whole.found:
            whole.run()
        whole.descend(values)
        return whole
    (search := _Search(problem.only(robust.kept))).run()
    search.descend(robust.values)
    search.found = [m for m in search.found if whole.at(m.model, m.values).cost < math.inf]
    if not search.found:
        whole.run()
    return search if search.found else whole


def settled(problem: Problem, is_robust: bool) -> tuple[Problem, list[Floats]]:
    """One curve on its branch and at its best start, and the other minima on that branch."""
    if problem.n <= len(problem.start):
        return problem, []
    plain = problem.as_squares(problem.first_weights()).as_independent()
    with np.errstate(all="ignore"):
        search = _Search(plain)
        if is_robust:
            search = _without_spikes(search)
        else:
            search.run()
        if not search.found:
            return problem, []
        best = search.best()
    rivals = [m for m in search.found if m.model is best.model and m.cost > 1.0001 * best.cost]
    others = [minimum.values for minimum in sorted(rivals, key=lambda m: m.cost)[:4]]
    return problem._replace(model=best.model, start=best.values, has_robust_start=is_robust), others


def settled_together(
    problems: Sequence[Problem], shared: Sequence[int], is_robust: bool
) -> list[Problem]:
    """On the branch of most curves, and from the start of one that suits all best."""
    alone = [settled(problem, is_robust)[0] for problem in some_of(problems)]
    models = [problem.model for problem in alone]
    model = max(models, key=models.count)
    problems = [problem._replace(model=model) for problem in problems]
    usable = [problem for problem in problems if problem.n]
    if not usable:
        return problems
    start = best_common_start(Problem.joined(usable, shared), [problem.start for problem in alone])
    return [problem._replace(start=start) for problem in problems]
