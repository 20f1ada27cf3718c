"""The estimators of curves that share parameters, with fixed weights."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from steadfit.core import workers
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.data.curves import Mask
from steadfit.fitting.coupled import starts
from steadfit.fitting.coupled.matrix_search import without_lone_spikes
from steadfit.fitting.coupled.scales import ENOUGH_DOF
from steadfit.fitting.coupled.weights import Weighted, usual_rounding
from steadfit.fitting.descent import LARGE, TIGHT, Descent, State
from steadfit.fitting.engine.losses import BIWEIGHT, SMOOTH_ABSOLUTE, SQUARES
from steadfit.fitting.engine.outliers import judge_held, widen_cutoffs
from steadfit.fitting.engine.robust_start import BIWEIGHT_CUTOFF
from steadfit.fitting.engine.solver import CONVERGED, OUT_OF_STEPS
from steadfit.fitting.engine.tukey import MEDIAN_PER_SIGMA, TUKEY_CUTOFF
from steadfit.fitting.errors.covariance import Covariance, MedianCovariance
from steadfit.fitting.errors.optimum import Optimum
from steadfit.fitting.estimators import (
    EVIDENCE_FOR_MM,
    biweights,
    estimate,
    no_solution,
)
from steadfit.fitting.forms import conventional_together
from steadfit.fitting.problem import Problem, Solution
from steadfit.fitting.workspace import workspace_for
from steadfit.models.gaussian import GaussianModel

_NOISIER = 1.5  # times the usual residual, from which a curve has a scale of its own
_MOST_VERDICTS = 4  # rounds of judging the points and refitting
_A_FIT = 2e-4  # seconds, at the least
_LONG = 50  # degrees of freedom, with which no spike can hide by pulling its curve
_ROUNDINGS = (1e-1, 1e-2, 1e-3)  # of the absolute loss, as shares of the usual residual


def shared_medians(problem: Problem) -> tuple[Floats, Floats] | None:
    """The medians of the curves' own values of the shared parameters, and their errors."""
    shared = list(problem.shared)
    alone = [(one, estimate(one, "median")) for one in problem.each()]
    alone = [pair for pair in alone if np.isfinite(pair[1].values).all()]

    def has_a_say(one: Problem) -> bool:
        """A blank curve has values for them too, but they mean nothing."""
        errors = Covariance(Optimum(one, estimate(one, "mm")), widen=False).stderr
        return bool(np.isfinite(errors[shared]).all())

    if not (alone := [pair for pair in alone if has_a_say(pair[0])] or alone):
        return None
    errors = np.array([MedianCovariance(Optimum(*pair)).stderr[shared] for pair in alone])
    return (
        np.median([solution.values[shared] for _, solution in alone], axis=0),
        np.nan_to_num(np.sqrt(math.pi / 2 * np.mean(errors**2, axis=0) / len(alone))),
    )


def _kept_alone(problem: Problem) -> Mask:
    with np.errstate(all="ignore"):
        return np.concatenate([estimate(one, "auto").kept_of(one.n) for one in problem.each()])


def _without_spikes(problem: Problem) -> Mask:
    """As far as each curve can tell on its own."""
    curves, helpers = problem.curves, workers.current()
    if isinstance(problem.model, GaussianModel):
        return without_lone_spikes(problem)
    if problem.is_settled and len(problem.shared) == len(problem.start):  # by a robust fit of all
        fitted = np.concatenate([one.fitted(one.start[None]) for one in problem.each()])
        sizes = np.abs(curves.y - fitted) * curves.weights()
        return ~(sizes > 10 * curves.medians(sizes)[curves.owners()])
    if curves.n_curves * _A_FIT < helpers.least_seconds or not problem.model.is_compiled:
        return _kept_alone(problem)
    parts = (curves.between(own.start, own.stop) for own in helpers.parts(curves.n_curves))
    pieces = [partial(_kept_alone, problem._replace(curves=part)) for part in parts]
    return np.concatenate(helpers.run(pieces))


class Estimation:
    """Arrays run over the points of all curves. `is_rough` says that another fit will follow."""

    def __init__(
        self, problem: Problem, values: Floats, kept: Mask, *, is_rough: bool = False
    ) -> None:
        self.is_rough = is_rough
        self.problem, self.kept, self.slices = problem, kept, problem.curves.slices()
        self.descent, self.rounding = Descent(problem), usual_rounding(problem)
        self.residual = self.descent.stack.residual
        self.remarks = [0] * len(self.slices)
        self.robust_weight: Floats | None = None
        self.refit(values)

    @lazy
    def _each(self) -> list[Problem]:
        return self.problem.each()

    def refit(self, values: Floats) -> None:
        """By least squares on the kept points."""
        descent = self.descent if self.kept.all() else Descent(self.problem.only(self.kept))
        self.state = descent.minimize(values, descent.rough if self.is_rough else TIGHT)
        if descent is not self.descent:
            self.descent.at(self.state.values)
        left = self.residual[self.kept]
        self.dof = round(self.problem.own_dof(self.kept).sum())
        self.scale = math.sqrt(left @ left / max(self.dof, 1))

    def minimize(self, loss: int, level: float, tolerance: float, steps: int = 200) -> None:
        self.descent.solver.loss, self.descent.solver.level = loss, level
        self.state = self.descent.minimize(self.state.values, tolerance, steps)
        self.descent.solver.loss = SQUARES

    def usual_size(self) -> float:
        """The median residual, leaving aside as many as a fit can pass through."""
        n_free = self.problem.n - round(self.problem.own_dof(self.kept | True).sum())
        return max(float(np.median(np.sort(np.abs(self.residual))[n_free:])), self.rounding)

    def own_sizes(self) -> Floats:
        return self.problem.curves.medians(np.abs(self.residual))

    def least_absolute(
        self, roundings: Sequence[float] = _ROUNDINGS, tolerance: float = 1e-6
    ) -> None:
        """The loss is rounded off near zero, ever less."""
        for share in roundings:
            self.minimize(SMOOTH_ABSOLUTE, share * self.usual_size(), tolerance * share, 60)
        self.state = self.state._replace(has_converged=True)

    def _are_quiet(self, scale: float) -> Mask:
        """The long curves whose every residual is one that so many points may have by chance."""
        problem = self.problem
        limit = scale * math.sqrt(2 * math.log(problem.n))
        is_long = problem.own_dof(self.kept) >= _LONG
        return is_long & (problem.curves.largest(np.abs(self.residual)) <= limit)

    def judged(self, scale: float) -> Mask:
        """By the rule for one curve, with the shared values held and the others' noise known."""
        problem, shared, kept = self.problem, self.problem.shared, np.ones(self.problem.n, bool)
        is_noisier = self.own_sizes() > _NOISIER * MEDIAN_PER_SIGMA * scale
        stands_alone = is_noisier & (problem.own_dof(self.kept) >= ENOUGH_DOF)
        self.remarks = [0] * len(self.slices)
        for c in np.flatnonzero(~self._are_quiet(scale)).tolist():
            one, values = self._each[c], self.state.values[c]
            space = workspace_for(one.holding(shared, values[list(shared)]))
            space.predictors[:, : one.n], space.job.params[:] = one.curves.x, values
            outliers = space.outliers
            outliers.evidence = EVIDENCE_FOR_MM / len(self.slices)
            outliers.least_scale = max(scale, self.rounding, problem.noise.is_known)
            outliers.borrowed_dof = 0 if stands_alone[c] else self.dof
            space.run(judge_held, space.job)
            kept[self.slices[c]] = outliers.kept[: one.n] != 0
            self.remarks[c] = outliers.remarks
        return kept

    def find_outliers(self) -> None:
        # Many spikes on one side pull lad too. Long curves have each shed their own already.
        cleaned, size = self.state, self.usual_size()
        if self.kept.all() and self._are_quiet(size / MEDIAN_PER_SIGMA).all():
            return
        self.least_absolute([0.3], 3e-4 if self.problem.n >= LARGE else 1e-6)
        if size < 0.8 * self.usual_size():
            self.state = self.descent.at(cleaned.values)
        scale = self.usual_size() / MEDIAN_PER_SIGMA
        for turn in range(_MOST_VERDICTS):
            kept = self.judged(scale)
            if turn and np.array_equal(kept, self.kept):
                break
            self.kept = kept | (self.problem.own_dof(kept).sum() < 4)
            self.refit(self.state.values)
            scale = self.scale
            if self.kept.all():
                break

    def biweight(self, cutoff: float) -> None:
        self.minimize(BIWEIGHT, cutoff, 1e-11)
        self.robust_weight = biweights(self.residual, cutoff * self.descent.stack.cutoffs)

    def mm(self) -> None:
        if not self.problem.noise.family.is_quadratic:  # as in `finish_biweight`
            self.robust_weight = self.kept.astype(float)
            return
        scale = max(self.scale, self.rounding, self.problem.noise.is_known)
        cutoffs, kept = self.descent.stack.cutoffs, self.kept.astype(np.int64)
        widen_cutoffs(cutoffs, kept, self.residual, len(kept), scale)
        self.biweight(BIWEIGHT_CUTOFF * scale)

    def tukey(self) -> None:
        owners = self.problem.curves.owners()
        for _ in range(6):
            usual = max(float(np.median(np.abs(self.residual))), self.rounding)
            # One scale for all would reject the whole of a curve that is noisier than the rest.
            self.descent.stack.cutoffs[:] = np.maximum(1, self.own_sizes() / (2 * usual))[owners]
            self.biweight(TUKEY_CUTOFF * usual)
        self.kept = np.asarray(self.robust_weight) > 0
        self.kept |= (np.bincount(owners, self.kept) == 0)[owners]

    def median(self) -> None:
        """The shared values are the medians of each curve's own, and the rest follow by lad."""
        if found := shared_medians(self.problem):
            for j, value in zip(self.problem.shared, found[0], strict=True):
                self.descent.hold(0, j, value)
        self.least_absolute()


_FINISHES = {
    "lad": Estimation.least_absolute,
    "tukey": Estimation.tukey,
    "mm": Estimation.mm,
    "median": Estimation.median,
}


def first_minima(problem: Problem, method: str) -> tuple[list[Floats], Mask]:
    """Of least squares, best first, and the points that they are of."""
    kept = np.ones(problem.n, bool) if method == "ls" else _without_spikes(problem)
    has_room = problem.own_dof(kept | True).sum() > 0.5
    is_fitted_next = method in ("auto", "ls") and len(problem.shared) == len(problem.start)
    if has_room and is_fitted_next and problem.is_settled:
        return [np.tile(problem.start, (problem.curves.n_curves, 1))], kept
    return starts.least_squares(problem.only(kept)) if has_room else [], kept


def _solutions(problem: Problem, method: str, end: State) -> list[Solution]:
    stop = CONVERGED if end.has_converged else OUT_OF_STEPS
    return [Solution(method, row, stop, []) for row in conventional_together(problem, end.values)]


def with_rivals(solutions: list[Solution], minima: list[Floats]) -> list[Solution]:
    return [replace(one, rivals=[m[c] for m in minima[1:]]) for c, one in enumerate(solutions)]


def least_squares_solutions(problem: Problem, fit: Weighted) -> list[Solution]:
    """`problem` has the noise as it was asked for."""
    solutions, noise = _solutions(problem, "ls", fit.state), fit.noise
    is_found = noise.alternates or not noise.is_like(problem.noise)
    has_weights = noise.law is not None or noise.family is not problem.noise.family
    has_outliers = not fit.kept.all()
    for one, own, factor in zip(solutions, problem.curves.slices(), fit.factors, strict=True):
        one.scale, one.noise = fit.scale / float(factor), noise if is_found else None
        one.weight = fit.weight[own] if has_weights else None
        one.kept = fit.kept[own] if has_outliers else None
        one.robust_weight = fit.roots[own] ** 2 if has_outliers or noise.tails != "normal" else None
    return solutions


def estimate_coupled(problem: Problem, method: str, earlier: Sequence[Solution]) -> list[Solution]:
    """By an estimator with a loss of its own. `earlier` are its solutions for other weights."""
    slices = problem.curves.slices()
    if earlier:
        minima = list(np.array([[one.values, *one.rivals] for one in earlier]).swapaxes(0, 1))
        kept = problem.kept_by(earlier)
    else:
        minima, kept = first_minima(problem, method)
    if not minima or not (found := Estimation(problem, minima[0], kept)).state.cost < math.inf:
        return [no_solution(problem, method) for _ in slices]
    found.find_outliers()
    _FINISHES[method](found)
    solutions, weight = _solutions(problem, method, found.state), found.robust_weight
    for one, own, remarks in zip(solutions, slices, found.remarks, strict=True):
        one.kept, one.scale, one.remarks = found.kept[own], found.scale, remarks
        one.robust_weight = None if weight is None else weight[own]
    return with_rivals(solutions, minima)
