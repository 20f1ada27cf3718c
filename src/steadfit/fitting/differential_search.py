"""Starts for differential equations, and the other values that fit them as well.

The slopes of the readings give the first starts, and the dimensions of the rates the rest. The
parameters are taken as positive, and searched by their logarithms, unless that fits badly.
"""

import math
from collections.abc import Iterator

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.fitting.coupled.starts import best_common_start, some_of
from steadfit.fitting.engine.search import screen_afresh
from steadfit.fitting.engine.solver import project, solve
from steadfit.fitting.estimators import estimate
from steadfit.fitting.problem import Problem
from steadfit.fitting.scheme_search import SchemeSearch
from steadfit.fitting.slope_match import Readings
from steadfit.fitting.spikes import is_inner, is_smooth, trimmed_cost
from steadfit.models.kinetics import SchemeModel
from steadfit.models.rate_tape import amounts_among


def _balanced(problem: Problem) -> Problem:
    """States have units of their own, so each signal is weighed by its size."""
    model, curves = problem.model, problem.curves
    assert isinstance(model, SchemeModel)
    if len(model.predictors) == 1 or not np.ptp(curves.x[1]):
        return problem
    weight = curves.weights().copy()
    for signal in np.unique(curves.x[1]):
        own = curves.x[1] == signal
        weight[own] /= np.mean(np.abs(curves.y[own]) * weight[own]) or 1.0
    return problem._replace(curves=curves._replace(weight=weight))


class _Search(SchemeSearch):
    """The second predictor, if there is one, tells which signal a point belongs to."""

    def __init__(self, problem: Problem, takes_any_sign: bool) -> None:
        model = problem.model
        assert isinstance(model, SchemeModel)
        system, self.readings = model.system, Readings(problem)
        self.is_amount = amounts_among(system.species, system.rates)
        starts = zip(system.initial, self.is_amount, strict=True)
        kinds = {node.name: is_amount for node, is_amount in starts if node.op == "param"}
        self.is_positive = {
            name: bool(
                problem.upper[j] > 0
                and not problem.start[j] <= 0
                and (problem.lower[j] >= 0 or (kinds.get(name, True) and not takes_any_sign))
            )
            for name, j in model.index.items()
        }
        logged = [name for name in model.nonlinear if self.is_positive[name]]
        super().__init__(_balanced(problem), logged)
        fast = {name for name, size in system.sizes if size.power < 0}
        self.constants = [model.index[name] for name in model.kinetic if name in fast]
        self.turn, self.is_settled = 0, False

    def guesses(self) -> Iterator[Floats]:
        """With NaN for what the readings do not tell."""
        order, given = self.problem.model.order, self.problem.start
        matches = self.readings.matches(self.is_positive)
        for match in matches:
            match |= self.readings.starts()
            values = np.array([match.get(name, np.nan) for name in order])
            values = self.inward(np.where(self.is_logged & ~(values > 0), np.nan, values))
            yield np.where(np.isnan(given), values, given)

    def drawn(self, pinned: Floats) -> Floats | None:
        """The best of a block of draws for the points that are loaded."""
        space, self.turn = self.space, self.turn + 1
        if not np.isnan(pinned[self.n_linear :]).any():
            return np.nan_to_num(pinned)
        space.search.pinned[:] = pinned
        seed = self.problem.seed + 104729 * self.turn
        is_found = screen_afresh(space.search, space.points, seed) < math.inf
        return space.search.chosen.copy() if is_found else None

    def grow(self, pinned: Floats, share: float) -> None:
        """Fit the early points, and then ever more: a wrong period or a blow-up hardly shows."""
        space, whole, values = self.space, self.problem, None
        times = np.sort(whole.curves.x[0])
        count = max(round(share * whole.n), 2 * len(pinned) + 2)
        while count < whole.n:
            space.load(early := whole.only(whole.curves.x[0] <= times[count]))
            space.load_for_search(early)
            if (values := self.drawn(pinned) if values is None else values) is None:
                break
            values = np.clip(values, whole.lower, whole.upper)
            project(space.solver, space.points, values, space.points.weight)
            solve(space.solver, space.points, values, 1e-3, 15)
            count += 1 + 2 * count // 3
        space.load(whole)
        space.load_for_search(whole)
        if values is not None:
            self.descend(values)

    def follow_slopes(self) -> bool:
        """Whether that settles it: with every state in view, no other values do the same."""
        p, y, weight = len(self.problem.start), self.problem.curves.y, self.problem.curves.weights()
        for guess in self.guesses():
            if (values := self.drawn(guess)) is not None:
                self.descend(values)
            if not (is_good := self.is_convincing()):
                self.grow(guess, 0.15)
            is_complete = not np.isnan(guess[self.n_linear :]).any() and len(y) >= 4 * p
            if is_complete and (is_good or self.is_convincing()):
                return bool(self.found[0].cost < 0.1 * np.var(y * weight) * len(y))
        return False

    def run(self) -> None:
        start = self.problem.start
        if not np.isnan(start[self.n_linear :]).any():
            self.descend(np.nan_to_num(start))
            if self.is_convincing():
                return
        if self.follow_slopes():
            self.is_settled = True
            return
        first = self.readings.starts()
        first_values = np.array([first.get(name, np.nan) for name in self.problem.model.order])
        told = self.inward(np.where(self.is_logged & ~(first_values > 0), np.nan, first_values))
        told = np.where(np.isnan(start), told, start)
        for pinned in (told, np.full(len(start), np.nan)):
            for turn in range(3 * (len(start) - self.n_linear)):
                if turn > 1 and self.is_convincing():
                    break
                self.grow(pinned, (0.1, 0.3, 0.03)[turn % 3])
            self.space.search.pinned[:] = pinned
            self.draw(2 if self.is_convincing() else 8)
            if self.is_convincing() or np.isnan(pinned).all():
                break
        self.swap()
        self.break_tie()

    def trimmed(self) -> Floats:
        """The best minimum, fitted again without the points that it misses most."""
        space, whole, values = self.space, self.problem, self.found[0].values.copy()
        count = max(whole.n - math.ceil(whole.n / 5), (whole.n + len(values) + 2) // 2)
        for _ in range(3):
            misses = np.abs(whole.curves.y - whole.fitted(values[None])) * whole.curves.weights()
            space.load(whole.only(np.sort(np.argsort(misses)[:count])))
            solve(space.solver, space.points, values, 1e-3, 15)
        space.load(whole)
        return values

    def break_tie(self) -> None:
        """Of equal fits, uptake is the fast step among amounts, and a wave is the slowest."""
        if not (self.found and self.constants):
            return
        level = self.found[0].cost + 0.2 * self.variance + self.floor
        rates = [np.abs(self.outward(m.values))[self.constants] for m in self.found]
        ranks = [-own[0] if all(self.is_amount) else own.max() for own in rates]
        ties = [k for k, minimum in enumerate(self.found) if minimum.cost < level]
        if ties and self.is_sharp()[self.constants].all():
            self.found.insert(0, self.found.pop(min(ties, key=ranks.__getitem__)))


def _searched(problem: Problem, known: Floats | None = None) -> _Search:
    best: _Search | None = None
    for takes_any_sign in (False, True):
        search = _Search(problem, takes_any_sign)
        if best is not None and (search.is_logged == best.is_logged).all():
            break
        for values in (known, best.outward(best.found[0].values) if best and best.found else None):
            if values is not None and (values[search.is_logged] > 0).all():
                search.descend(search.inward(values))
        search.run()
        least = best.found[0].cost if best and best.found else math.inf
        if best is None or (search.found and search.found[0].cost + 4 * search.variance < least):
            best = search
        if best.is_settled or best.is_convincing():
            break
    assert best is not None
    return best


def _miss(search: _Search, whole: Problem) -> float:
    curves, values = _balanced(whole).curves, search.found[0].values
    fitted = search.problem.model.values(values, curves.x)
    return trimmed_cost((curves.y - fitted) * curves.weights(), len(values))


def differential_start(whole: Problem, is_robust: bool) -> tuple[Floats, list[Finding]]:
    """For the points of all curves. Where nothing is found, the start stays as it was."""
    whole = whole.as_squares(whole.first_weights()).as_independent()
    if not whole.model.nonlinear:
        return estimate(whole, "ls").values, []
    with np.errstate(all="ignore"):
        kept = is_smooth(whole.curves) if is_robust else np.ones(whole.n, bool)
        kept |= kept.sum() < 2 * len(whole.start)
        search = _searched(whole.only(kept))
        inner = kept & is_inner(whole.curves) if is_robust else kept
        may_hide = 2 * len(whole.start) <= inner.sum() < kept.sum()
        if may_hide and search.found and not search.is_convincing():
            other = _searched(whole.only(inner))
            if other.found and _miss(other, whole) < _miss(search, whole):
                search, kept = other, inner
        for _ in range(2 if is_robust and search.found else 0):
            rough = search.problem._replace(curves=_balanced(whole).curves, start=search.trimmed())
            robust = estimate(rough._replace(has_robust_start=True), "mm")
            if robust.kept is None or (robust.kept == kept).all():
                break
            # Spikes can change which minimum is the best, and they hide how good the rivals are.
            again = _searched(whole.only(kept := robust.kept), search.outward(robust.values))
            search = again if again.found else search
            if search.is_convincing():
                break
        if not search.found:
            return whole.start, []
        start = np.clip(search.outward(search.found[0].values), whole.lower, whole.upper)
        return start, search.rivals()


def coupled_start(coupled: Problem, whole: Problem) -> Floats:
    """For curves with parameters of their own: from all as one, or from one of them alone."""
    some = [one for one in (whole, *some_of(coupled.each())) if one.n > len(one.start)]
    return best_common_start(coupled, [differential_start(one, False)[0] for one in some])
