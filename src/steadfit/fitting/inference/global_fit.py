"""A finished global fit, and what each curve's errors owe to the others."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.fitting.censored_descent import descent_for
from steadfit.fitting.coupled.estimators import shared_medians
from steadfit.fitting.coupled.scales import weights_widening
from steadfit.fitting.coupled.weights import usual_rounding
from steadfit.fitting.descent import Descent
from steadfit.fitting.engine.checks import CLEAR, DISPERSED, HINT
from steadfit.fitting.engine.residuals import serial_widening
from steadfit.fitting.errors.covariance import Covariance, error_factor
from steadfit.fitting.errors.optimum import Diagnostics, Optimum, frozen
from steadfit.fitting.objective import CoupledObjective, Objective
from steadfit.fitting.problem import Problem, Solution
from steadfit.fitting.solve import solve
from steadfit.fitting.whole.findings import global_misfit
from steadfit.fitting.whole.review import Review
from steadfit.noise.families import CLEAR_OF_LIMITS
from steadfit.noise.noise import chance_of_equal_variances


def _inverse(triangle: Floats, precision: float) -> Floats:
    """Of one, or of a stack of them."""
    lengths = np.hypot.reduce(np.abs(triangle), axis=-2, initial=0.0, keepdims=True)
    lengths = np.where(lengths > 0, lengths, 1.0)
    return np.asarray(np.linalg.pinv(triangle / lengths, precision) / lengths.mT)


def _roots(covariances: Floats) -> Floats:
    sizes, directions = np.linalg.eigh(np.nan_to_num(covariances))
    return np.asarray(directions * np.sqrt(np.maximum(sizes, 0))[:, None])


class _Evaluation(NamedTuple):
    residual: Floats
    gain: Floats
    triangles: tuple[Floats, Floats]  # each curve's, and the reduced one


def _evaluation(descent: Descent, values: Floats) -> _Evaluation:
    state, stack = descent.at(values), descent.stack
    triangles = state.triangles, descent.reduced(state)
    return _Evaluation(stack.residual.copy(), stack.gain.copy(), triangles)


class GlobalFit:
    """`curves` are the problems of the curves, each in its own terms. None of them has failed."""

    def __init__(
        self,
        curves: Sequence[Problem],
        solutions: Sequence[Solution],
        shared: Sequence[int],
        asked: str,
    ) -> None:
        self.curves, self.solutions, self.asked = curves, solutions, asked
        self.problem = Problem.joined(curves, shared)
        self.method, self.values = solutions[0].method, np.array([one.values for one in solutions])
        self.noise = solutions[0].noise or self.problem.noise  # as it was found
        if self.noise.correlation.is_common and self.method != "ls":  # the others take no heed
            self.noise = self.problem._replace(noise=self.noise).as_independent().noise
        self.kept = self.problem.kept_by(solutions)
        self.robust_weight = self._joined("robust_weight")
        self.own_dof = self.problem.own_dof(self.kept)
        self.dof, self.n_own = round(self.own_dof.sum()), len(self.values[0]) - len(shared)
        scales = np.array([max(one.scale or 0.0, 1e-300) for one in solutions])
        self.scale = float(np.exp(np.log(scales).mean()))  # where each curve has its `factor`
        self.factors = self.scale / scales
        self.cache: dict[Any, Any] = {}  # for what all the curves would otherwise work out

    def __reduce__(self) -> tuple[Any, ...]:
        return GlobalFit, (self.curves, self.solutions, self.problem.shared, self.asked)

    def by_method(self, method: str) -> "GlobalFit":
        if method not in self.cache:
            solutions = self.solutions if method == self.asked else solve(self.problem, method)
            self.cache[method] = GlobalFit(self.curves, solutions, self.problem.shared, method)
        return self.cache[method]

    def _joined(self, name: str) -> Floats | None:
        parts = [getattr(solution, name) for solution in self.solutions]
        return None if parts[0] is None else np.concatenate(parts)

    @lazy
    def weighted(self) -> Problem:
        """With the weights as they settled."""
        weight, curves = self._joined("weight"), self.problem.curves
        weight = curves.weights() if weight is None else weight
        curves = curves._replace(limit_sd=self._joined("limit_sd"))
        problem = self.problem._replace(noise=self.noise, curves=curves)
        return problem.weighted(weight * self.factors[curves.owners()])

    @property
    def _is_plain(self) -> bool:
        """Whether the objective is the weighted problem itself, so that one evaluation serves."""
        return self.robust_weight is None and self.weighted.as_independent() is self.weighted

    @lazy
    def _evaluated(self) -> _Evaluation:
        if self._is_plain:
            return _evaluation(self.objective.descent, self.values)
        return _evaluation(descent_for(self.weighted.as_independent()), self.values)

    @lazy
    def review(self) -> Review:
        is_likelihood = self.method == "ls" and self.robust_weight is not None
        robust = self.robust_weight if is_likelihood else None
        robust = self.kept.astype(float) if robust is None else robust * self.kept
        asked, learns = self.problem.noise, self.asked == "auto"
        with np.errstate(all="ignore"):
            return Review(self.weighted, self.values, robust, asked, self.rounding, learns)

    @lazy
    def _own_residual(self) -> Floats:
        """Without any common noise that the fit allowed for, but at the size of the whole."""
        if not self.noise.correlation.is_common:
            return self.residual
        self.objective.descent.at(self.values)
        return np.where(self.kept, self.objective.descent.stack.residual, self.residual)

    @property
    def residual(self) -> Floats:
        return self._evaluated.residual

    @lazy
    def rounding(self) -> float:
        return usual_rounding(self.weighted)

    @lazy
    def objective(self) -> CoupledObjective:
        problem = self.weighted
        if self.robust_weight is not None:
            problem = frozen(problem, self.method, self._evaluated.gain, self.robust_weight)
        return CoupledObjective(problem, self.values)

    @lazy
    def _triangles(self) -> tuple[Floats, Floats]:
        if self._is_plain:
            return self._evaluated.triangles
        return _evaluation(self.objective.descent, self.values).triangles

    @property
    def reduced(self) -> Floats:
        """R for the shared parameters and the residuals, with the curves' own eliminated."""
        return self._triangles[1]

    def triangle(self, c: int) -> Floats:
        """A root of the information on one curve's parameters, with all that the others add."""
        if self.noise.correlation.is_common:
            return self.review.triangles[c][:, self.objective.descent.places]
        root = self._triangles[0][c, :-1, :-1].copy()
        root[self.n_own :, self.n_own :] = self.reduced[:-1, :-1]
        return root[:, self.objective.descent.places]

    @lazy
    def _scatter_of_counts(self) -> Floats:
        """By curve: Pearson's sum of the counts that are near enough to normal, and its freedom."""
        family, found = self.noise.family, np.zeros((2, len(self.curves)))
        for c in range(len(self.curves) if self.asked == "auto" and not family.is_quadratic else 0):
            optimum, own = self.optimum(c), self.residuals(c)
            room = np.minimum(optimum.fitted - family.least_mean, family.most_mean - optimum.fitted)
            is_normal = (room * optimum.weight >= CLEAR_OF_LIMITS)[own.points]
            # The leverages are those of the curve fitted alone.
            spent = (len(own.points) - self.own_dof[c]) / max(own.leverage.sum(), 1.0)
            parts = np.array([optimum.pearson[own.points] ** 2, 1 - spent * own.leverage])
            found[:, c] = parts[:, is_normal].sum(axis=1)
        return found

    @lazy
    def dispersion(self) -> tuple[float, float]:
        """As `Covariance.dispersion`, from all curves, and its degrees of freedom."""
        from scipy.special import chdtrc

        squares, dof = self._scatter_of_counts.sum(axis=1).tolist()
        is_wider = dof >= 1 and chdtrc(dof, squares) < DISPERSED
        return (squares / dof, round(dof)) if is_wider else (1.0, math.inf)

    def _excess_scatter(self) -> Floats:
        """For a curve whose counts plainly scatter more than the rest, by what factor."""
        from scipy.special import chdtrc

        squares, dof = self._scatter_of_counts / [[self.dispersion[0]], [1]]
        dof = np.maximum(dof, 1)
        return np.sqrt(np.where(chdtrc(dof, squares) < 0.01 / len(dof), squares / dof, 1.0))

    @lazy
    def error_factor(self) -> float:
        method = "lad" if self.method == "median" else self.method
        weights, n_free = (self.robust_weight, self.kept), self.kept.sum() - self.dof
        factor = error_factor(method, self.noise, self.scale, self.residual, *weights, int(n_free))
        factor *= math.sqrt(self.dispersion[0])
        factor *= 1.0 if self.noise.is_pooled else weights_widening(self.own_dof)
        if self.method == "median" and (medians := shared_medians(self.weighted)):
            # All errors grow until they cover those of the medians.
            unit_errors = np.linalg.norm(self._shared_inverse, axis=1)
            factor = max(factor, float(np.nanmax(medians[1] / unit_errors, initial=0.0)))
        return factor

    def optimum(self, c: int) -> Optimum:
        if ("optimum", c) not in self.cache:
            self.cache["optimum", c] = Optimum(self.curves[c], self.solutions[c])
        return self.cache["optimum", c]

    def _without_common(self, c: int) -> Optimum:
        optimum, curves = self.optimum(c), self.curves[c].curves
        if not self.noise.correlation.is_common:
            return optimum
        own = slice(*self.review.layout.starts[c : c + 2])
        y = optimum.fitted + self._own_residual[own] / self.weighted.curves.weights()[own]
        return Optimum(self.curves[c]._replace(curves=curves._replace(y=y)), self.solutions[c])

    def residuals(self, c: int) -> Diagnostics:
        if ("residuals", c) not in self.cache:
            self.cache["residuals", c] = Diagnostics(
                self._without_common(c), self.n_own, is_coupled=True, widens=self.asked == "auto"
            )
        return self.cache["residuals", c]

    @lazy
    def findings(self) -> list[Finding]:
        """Those that concern every curve."""
        misfit = self.review.misfit
        return [*([global_misfit(misfit)] if misfit else []), *self._unequal_noise()]

    def _unequal_noise(self) -> list[Finding]:
        """Whether curves that must weigh the same differ: by Bartlett's test, and enough."""
        usable, noise = self.own_dof >= 2, self.noise
        is_learned = self.asked == "auto" and "scales" in self.problem.noise.learns
        if is_learned or not noise.is_pooled or usable.sum() < 2 or noise.is_known:
            return []
        dof = self.own_dof[usable]
        squares = np.bincount(self.problem.curves.owners(), self.kept * self._own_residual**2)
        scales = np.maximum(np.sqrt(squares[usable] / dof), self.rounding)
        if chance_of_equal_variances(scales**2, dof) >= 1e-3 or scales.max() <= 1.5 * scales.min():
            return []
        allowance = " The errors allow for it." if self.asked == "auto" else ""
        low, high = scales.min() * self.problem.curves.unit, scales.max() * self.problem.curves.unit
        message = (
            f"The curves' noise differs, from {low:.2g} to {high:.2g}, but they weigh the same."
            f"{allowance} Use --noise per-curve."
        )
        return [Finding("unequal-noise", message)]

    @lazy
    def widenings(self) -> Floats:
        """Each curve's for a pattern in the residuals: by its own, or by those of all curves."""
        if self.noise.correlation.code:
            return np.ones(len(self.curves))
        left = np.where(self.kept, self._own_residual, 0.0)
        products = left[1:] * left[:-1] * (np.diff(self.problem.curves.owners()) == 0)
        rho, m = float(products.sum() / (left @ left or 1.0)), int(self.kept.sum())
        is_alike = rho * math.sqrt(m) > 3 and self.scale > self.rounding
        common = serial_widening(rho, (m - self.dof + 1) / m) if is_alike else 1.0
        return np.maximum(common, [self.residuals(c).widening for c in range(len(self.curves))])

    @lazy
    def _shared_inverse(self) -> Floats:
        return _inverse(self.reduced[:-1, :-1], self.problem.model.precision)

    @lazy
    def _influences(self) -> Floats:
        """The inverse of each `triangle`, by blocks, so that its last columns mean the same."""
        first, triangles = self.n_own, self._triangles[0][:, :-1, :-1]
        inverse = np.zeros(triangles.shape)
        own = _inverse(triangles[:, :first, :first], self.problem.model.precision)
        inverse[:, :first, :first], inverse[:, first:, first:] = own, self._shared_inverse
        inverse[:, :first, first:] = -own @ triangles[:, :first, first:] @ self._shared_inverse
        return inverse[:, self.objective.descent.places]

    def _hc3_meat(self, c: int) -> Floats:
        optimum, curves = self.optimum(c), self.curves[c].curves
        slopes = optimum.problem.model.curve(self.values[c], curves.given_x)[1][:, curves.rows]
        robust = optimum.robust_weight
        gain = optimum.weight * self.factors[c] * np.sqrt(1.0 if robust is None else robust)
        pulls = ((slopes * gain).T @ self._influences[c])[optimum.kept]
        leverage = np.minimum((pulls**2).sum(axis=1), 0.99)
        pulls *= (self.factors[c] * optimum.pearson[optimum.kept] / (1 - leverage))[:, None]
        return np.asarray(pulls.T @ pulls)

    @lazy
    def _meats(self) -> list[tuple[Floats, Floats]]:
        """For each kind of sandwich, each curve's part of its middle, and the sum of the parts."""
        first, count, p = self.n_own, *self.values.shape
        stats, sizes, noise = map(self.residuals, range(count)), self.widenings, self.noise
        sizes = sizes * self._excess_scatter()
        growths, are_uneven = np.array([(own.growth, own.is_uneven) for own in stats]).T
        # The doubt between the laws already allows for a hint of growth.
        is_open = not self.problem.noise.has_rival_laws
        may_grow = abs(growths.sum()) / math.sqrt(count) > (HINT if is_open else CLEAR)
        is_plain = not (noise.is_known or noise.correlation.code) and noise.tails == "normal"
        uneven = np.flatnonzero(is_plain * (are_uneven + may_grow)).tolist()
        shares = self._triangles[0][:, first:-1, first:-1] @ self._shared_inverse
        plain = np.tile(np.eye(p), (count, 1, 1))
        plain[:, first:, first:] = shares.mT @ shares
        plain *= (self.error_factor * sizes[:, None, None]) ** 2
        kinds = [plain] if np.ptp(sizes) or sizes[0] > 1 else []
        if len(uneven):
            kinds.append(plain.copy())
            kinds[-1][uneven] = [self._hc3_meat(c) * self.widenings[c] ** 2 for c in uneven]
        return [(meat, meat[:, first:, first:].sum(axis=0)) for meat in kinds]

    @lazy
    def common(self) -> Floats:
        """As `Covariance.common`, by cause and then by curve. The curves have the same causes."""
        each = [problem.curves for problem in self.curves]
        count = max(0 if own.systematic is None else len(own.systematic) for own in each)
        shifts = np.zeros((count if self.asked == "auto" else 0, self.problem.n))
        for own, rows in zip(each, self.problem.curves.slices(), strict=True):
            if own.systematic is not None and len(shifts):
                shifts[: len(own.systematic), rows] = own.systematic[:, own.rows]
        return self.objective.moves(shifts) if len(shifts) else np.zeros((0, *self.values.shape))

    @lazy
    def _common_roots(self) -> Floats | None:
        """Of each curve's covariance, with all the noise that the curves may have in common."""
        review, widening = self.review, float(np.median(self.widenings))
        if (meats := review.covariances(self.error_factor**2)) is None:
            return None
        roots = _roots(meats)
        if self.noise.correlation.is_common:
            roots *= widening * (1.0 if self.noise.is_pooled else weights_widening(self.own_dof))
        inverses = _inverse(review.independent_triangles, self.problem.model.precision)
        return np.asarray((inverses @ roots)[:, self.objective.descent.places])

    @lazy
    def sandwiches(self) -> list[Floats]:
        """Roots of each curve's covariances that allow for patterns, or for noise that no law
        fits."""
        roots = [] if self._common_roots is None else [self._common_roots]
        for meats, total in () if self.noise.correlation.is_common else self._meats:
            meat = meats.copy()
            meat[:, self.n_own :, self.n_own :] = total
            roots.append(self._influences @ _roots(meat))
        return roots


class SharedCovariance(Covariance):
    """Of one curve of a global fit."""

    is_coupled = True

    def __init__(self, whole: GlobalFit, place: int) -> None:
        self.optimum, self.widen = whole.optimum(place), whole.asked == "auto"
        self.whole, self.place, self.objective = whole, place, whole.objective
        triangle = whole.triangle(place)
        lengths = np.hypot.reduce(np.abs(triangle), axis=0)
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        self.invert(triangle / self.lengths)
        self.error_factor = whole.error_factor
        self.rank = max(0, self.rank - len(whole.problem.shared))

    @lazy
    def residuals(self) -> Diagnostics:
        return self.whole.residuals(self.place)

    @property
    def widening(self) -> float:
        return float(self.whole.widenings[self.place]) if self.widen else 1.0

    @lazy
    def roots(self) -> Floats:
        others = [own[self.place] for own in self.whole.sandwiches] if self.widen else []
        if self.widen and (doubt := self.optimum.solution.doubt):
            others.append(doubt.root)
        scaled = (root * self.lengths[:, None] for root in others)
        return self.with_sway(np.array([self.error_factor * self.root, *scaled]))

    def common_widening(self, gradient: Floats) -> float:
        """The error under the fit's common noise, over that under independent noise."""
        if not self.whole.noise.correlation.is_common:
            return 1.0
        whole, precision = self.whole, self.whole.problem.model.precision
        inverse = _inverse(whole.review.independent_triangles[self.place], precision)
        alone = math.hypot(*gradient @ inverse[whole.objective.descent.places])
        return self.unit_error_of(gradient) / alone

    @lazy
    def common(self) -> Floats:
        return self.whole.common[:, self.place]

    @property
    def dispersion(self) -> float:
        return self.whole.dispersion[0]

    @property
    def dof(self) -> float:
        return self.whole.dispersion[1] if self.optimum.noise.is_known else self.whole.dof

    def rivals(self) -> tuple[Objective, list[Floats], float]:
        whole = self.whole
        starts = np.array([solution.rivals for solution in whole.solutions]).swapaxes(0, 1)
        size = self.reading_scale if self.optimum.noise.is_known else whole.scale
        return self.objective, list(starts), max(size, whole.rounding)
