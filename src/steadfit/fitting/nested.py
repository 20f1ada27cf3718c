"""Compares a fit with one in which a parameter is tied: the extra-sum-of-squares F test.

Both fits use the points and the weights that the freer one settled on, so outliers count in
neither, and a real difference cannot be mistaken for outliers.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.fitting.censored_descent import descent_for
from steadfit.fitting.descent import State, ranked
from steadfit.fitting.engine.profile import begin
from steadfit.fitting.errors.covariance import student_quantile
from steadfit.fitting.fit import Fit
from steadfit.fitting.forms import conventional
from steadfit.fitting.objective import follow_by
from steadfit.fitting.problem import Problem
from steadfit.fitting.workspace import new_walk
from steadfit.noise.censoring import likeliest_scales
from steadfit.noise.noise import chance_of_equal_variances
from steadfit.noise.tails import SD_PER_SCALE

_UNEQUAL = 0.01  # the p value below which the curves' noise differs
_STEPS = (0.25, 0.5, 0.75, 1.0)  # a parameter is moved gradually, so that the others can follow
_BEYOND_DOUBT = 1e-3  # a p value
_WORTH_WIDENING = 1.05  # any less, and the test stays the textbook one


class FTest(NamedTuple):
    statistic: float
    df: tuple[int, float]
    p: float


def f_test(gained: float, extra: int, left: float, dof: float) -> FTest:
    """Whether `extra` more parameters, which lower the squares by `gained`, are worth having."""
    from scipy.special import fdtrc

    if extra < 1 or dof <= 0 or not gained > 0:
        return FTest(0.0, (extra, dof), 1.0)
    statistic = (gained / extra) / (left / dof) if left > 0 else math.inf
    return FTest(statistic, (extra, dof), float(fdtrc(extra, dof, statistic)))


def frozen_problem(fit: Fit, as_squares: bool, kept: Mask | None = None) -> Problem:
    """The kept points, or else these, at the weights that the fit settled on."""
    optimum, robust = fit.optimum, fit.solution.robust_weight
    problem = optimum.problem
    if as_squares:
        weight = optimum.weight * (fit.whole.factors[fit.place] if fit.whole else 1.0)
        if robust is not None and fit.noise.tails != "normal":
            weight = weight * np.sqrt(robust)
        problem = problem.as_squares(weight)
    places = [own.place for own in problem.priors]  # whose errors widen the test
    problem = problem._replace(priors=()).holding(places, fit.solution.values[places])
    return problem.only(optimum.kept if kept is None else kept)


def _student_excess(fit: Fit) -> float:
    """Student's weights fall where a residual is large, so their squares understate the noise."""
    if fit.noise.tails == "normal":
        return 1.0
    scale = fit.whole.scale if fit.whole else fit.covariance.scale
    return fit.covariance.error_factor * SD_PER_SCALE / scale if scale else 1.0


class Nested:
    """`j` is the parameter in question. The fits are of separate curves, or of one global fit.

    Each curve keeps the noise that was found for it.
    """

    def __init__(self, fits: Sequence[Fit], j: int) -> None:
        self.fits, self.j, whole = fits, j, fits[0].whole
        self.shared, unit = list(whole.problem.shared if whole else ()), fits[0].problem.curves.unit
        # A deviance cannot be weighed against squares, so among those the counts are squares too.
        as_squares = any(fit.noise.family.is_quadratic for fit in fits)
        kept = [frozen_problem(fit, as_squares) for fit in fits]
        self.problems = [one._replace(curves=one.curves.in_unit(unit)) for one in kept]
        self.correlations = [fit.noise.correlation for fit in fits]
        self.descent = descent_for(Problem.joined(self.problems, self.shared), self.correlations)
        values = np.array([fit.solution.values for fit in fits])
        self.descent.at(values)
        fitted = np.concatenate([fit.optimum.fitted[fit.optimum.kept] for fit in fits])
        # Not so for a model whose value at one point depends on the other points.
        tolerance = 1e-6 * np.abs(fitted).max()
        self.is_faithful = np.allclose(self.descent.stack.fitted, fitted, 1e-6, tolerance)
        self.free = self.descent.minimize(values)
        self._weigh_curves()

    def _weigh_curves(self) -> None:
        first, stack = self.fits[0], self.descent.stack
        curve, count = self.descent.problem.curves.owners(), len(self.fits)
        is_quadratic = self.descent.problem.noise.family.is_quadratic
        # Pearson's sum stays near its degrees of freedom at low counts too.
        left = stack.residual if is_quadratic else (stack.y - stack.fitted) * stack.gain
        curves = self.descent.problem.curves
        dof = self.descent.problem.own_dof(np.ones(len(curve), bool))
        rounding = max(fit.optimum.rounding for fit in self.fits)
        squares = np.maximum(np.bincount(curve, left**2), rounding**2)
        if curves.n_limits:  # near a limit the plain readings alone misjudge the noise
            residual, sides = (stack.y - stack.fitted) * stack.weight, curves.sides()
            scales = likeliest_scales(residual, sides, curve, np.full(count, rounding or 1e-150))
            own = scales**2 * np.bincount(curve, sides == 0)
            squares = np.where(np.bincount(curve, sides != 0) > 0, own, squares)
        self.dof = float(round(dof.sum()))
        self.variance = float(squares.sum()) / max(self.dof, 1)
        chance = chance_of_equal_variances(squares / dof, dof)
        self.noise_differs = is_quadratic and chance < _UNEQUAL
        # Curves that are fitted alone each have their own noise, and so their own unit of weight.
        are_alike = all(fit.noise.is_like(first.noise) for fit in self.fits)
        is_asked = is_quadratic and not (are_alike and first.noise.is_pooled)
        is_needed = self.noise_differs and first.asked != "ls"
        self.is_per_curve = bool(count > 1 and dof.min() > 0 and (is_asked or is_needed))
        self.errors = errors = np.array([fit.covariance.stderr[self.j] for fit in self.fits])
        self.widening = 1.0
        if first.asked == "auto" or curves.n_limits or first.problem.priors:
            unit = np.eye(len(first.solution.values))[self.j]
            plain = np.array([fit.covariance.plain_error_of(unit) for fit in self.fits])
            if math.hypot(*errors) > _WORTH_WIDENING * math.hypot(*plain) > 0:
                self.widening = math.hypot(*errors) / math.hypot(*plain)
            elif plain.all():
                errors = plain
        if self.is_per_curve:
            stack.weight[:] *= np.sqrt(dof / squares)[curve]
            self.free, self.variance = self.descent.minimize(self.free.values), 1.0
            shares = errors**-2.0 if self.j in self.shared else errors**2
            self.dof = round(float(shares.sum() ** 2 / np.sum(shares**2 / dof)), 1)  # Welch's
        shares = np.nan_to_num(errors / errors.max()) ** 2 + 1e-300
        excess = np.array([_student_excess(fit) for fit in self.fits])
        self.variance *= self.widening**2 * shares.sum() / (shares @ excess**-2.0)

    @property
    def estimates(self) -> Floats:
        return self.free.values[:, self.j]

    def _held(self, held: Mapping[int, float], start: Floats) -> State:
        """The best fit with the parameter at these values, by curve."""
        for c, value in held.items():
            self.descent.hold(c, self.j, value)
        state = self.descent.minimize(start, 1e-10, 60)
        self.descent.release()
        return state

    def _moved(self, held: Mapping[int, float]) -> list[State]:
        """The fits that are reached gradually and at once."""
        state, own = self.free, self.estimates
        for step in _STEPS:
            partway = {c: step * value + (1 - step) * own[c] for c, value in held.items()}
            state = self._held(partway, state.values)
        return [state, self._held(held, self.free.values)]

    def _keeps_its_meaning(self, state: State) -> bool:
        """Not so where k1 has changed places with k2, and now names the slow rate."""
        return all(
            problem.n <= len(values)
            or math.isclose(conventional(problem, values.copy())[self.j], values[self.j])
            for problem, values in zip(self.problems, state.values, strict=True)
        )

    def _test(self, tied: Sequence[State], count: int) -> FTest:
        for state in ranked(tied):
            test = f_test(state.cost - self.free.cost, count, self.variance * self.dof, self.dof)
            # If even a fit with the terms exchanged is far worse, the difference stands.
            if test.p < _BEYOND_DOUBT or self._keeps_its_meaning(state):
                return test
        return FTest(math.nan, (count, self.dof), math.nan)

    def against_value(self, c: int, value: float) -> FTest:
        return self._test(self._moved({c: value}), 1)

    def between_curves(self) -> FTest:
        own = self.estimates
        tied = descent_for(
            self.descent.problem._replace(shared=(*self.shared, self.j)), self.correlations
        )
        tied.stack.weight[:] = self.descent.stack.weight
        tied.at(self.free.values)  # the same signal for a common factor to act on
        mean = np.average(own, weights=np.maximum(self.errors / self.errors.max(), 1e-9) ** -2.0)
        starts = np.append(np.quantile(own, [0, 0.5, 1]), mean)
        states = [
            tied.minimize(state.values)
            for start in np.unique(starts[np.isfinite(starts)]).tolist()
            for state in self._moved(dict.fromkeys(range(len(own)), start))
        ]
        return self._test(states, len(own) - 1)

    def _room(self, involved: Sequence[int]) -> tuple[Floats, Floats]:
        """The bounds by curve. Zero is one if the opposite value gives the same curve."""
        lower, upper = self.descent.lower[:, self.j].copy(), self.descent.upper[:, self.j].copy()
        for c in involved:
            value = self.estimates[c]
            is_nonlinear = self.j >= len(self.problems[c].model.linear)
            if is_nonlinear and value and lower[c] <= -value <= upper[c]:
                rise = self._held({c: -value}, self.free.values).cost - self.free.cost
                if abs(rise) < 1e-6 * self.variance:
                    (lower if value > 0 else upper)[c] = 0.0
        return lower, upper

    def interval(self, c: int, base: int | None, level: float) -> tuple[float, float]:
        """For the parameter of curve c, less that of `base`: all that the test would not reject."""
        from scipy.optimize import minimize_scalar

        own = self.estimates
        involved = [c] if base is None else [c, base]
        centre = own[c] - (0.0 if base is None else own[base])
        step = math.hypot(*self.errors[involved])
        if step <= 1e-9 * np.abs(own[involved]).max():
            return float(centre), float(centre)
        lower, upper = self._room(involved)

        def refit(gap: float, flat: Floats) -> State:
            start = flat.reshape(self.free.values.shape)
            if base is None:
                return self._held({c: gap}, start)
            least, most = max(lower[base], lower[c] - gap), min(upper[base], upper[c] - gap)
            states = []

            def cost(move: float) -> float:
                wanted = own[base] - move * (gap - centre)
                value = float(np.clip(wanted, least, most))
                states.append(self._held({base: value, c: value + gap}, start))
                beyond = self.variance * ((wanted - value) / step) ** 2
                return states[-1].cost + beyond if states[-1].cost < 1e100 else 1e100

            share = float(self.errors[base] / step) ** 2
            # Brent's tolerance is relative, so the search is kept away from zero.
            minimize_scalar(lambda u: cost(u - 2), (share + 2, share + 1.95), tol=1e-3)
            return min(states, key=lambda state: state.cost)

        room = np.array([lower[c], upper[c]])
        if base is not None:
            room -= [upper[base], lower[base]]
        walk = new_walk(
            self.free.values.size,
            least=self.free.cost,
            variance=self.variance,
            limit=student_quantile(self.dof, level),
            accuracy=1e-5,
            centre=centre,
            stderr=step,
        )
        ends = []
        for side, bound in zip((-1, 1), room.tolist(), strict=True):
            begin(walk, side, bound, centre, self.free.values)
            follow_by(refit, walk)
            ends.append(walk.end)
        return ends[0], ends[1]
