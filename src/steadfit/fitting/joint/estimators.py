"""Each estimator, and each model of the noise, for a global fit."""

import math
from collections.abc import Sequence

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting import noise_model
from steadfit.fitting.engine.losses import BIWEIGHT, SMOOTH_ABSOLUTE
from steadfit.fitting.engine.robust_start import BIWEIGHT_CUTOFF
from steadfit.fitting.engine.tukey import TUKEY_CUTOFF
from steadfit.fitting.estimators import (
    EVIDENCE_FOR_AUTO,
    EVIDENCE_FOR_MM,
    MEDIAN_PER_SIGMA,
    biweights,
    estimate,
    rounding_level,
)
from steadfit.fitting.joint import starts
from steadfit.fitting.joint.descent import Descent, State
from steadfit.fitting.median.spread import MedianSpread
from steadfit.fitting.optimum import Optimum
from steadfit.fitting.problem import POISSON, POWER, PROPORTIONAL, RELATIVE, Mask, Problem
from steadfit.fitting.uncertainty.spread import Spread

ENOUGH_DOF = 8  # for a curve's own scatter to count
_NOISIER = 2  # times the usual residual
_NEIGHBOURS = 4  # on each side


def _with_fixed_weights(problem: Problem) -> Problem:
    if problem.weighting not in (RELATIVE, POWER):
        return problem
    weight = noise_model.first_weights(problem.y, 1.0 if problem.weighting == RELATIVE else 0.5)
    return problem._replace(weight=weight, weighting=PROPORTIONAL)


def _near_start(problem: Problem) -> Mask:
    """Where the start is already a robust fit of all curves."""
    sizes = np.abs(problem.y - problem.model.values(problem.start, problem.x))
    sizes *= 1.0 if problem.weight is None else problem.weight
    return np.asarray(~(sizes > 10 * np.median(sizes)))


class Estimation:
    """Arrays run over the points of all curves."""

    state: State

    def __init__(
        self, problems: Sequence[Problem], shared: Sequence[int], method: str, is_pooled: bool
    ) -> None:
        self.problems, self.shared, self.method, self.is_pooled = (
            problems,
            list(shared),
            method,
            is_pooled,
        )
        self.plain = [_with_fixed_weights(problem) for problem in problems]
        self.descent = Descent(self.plain, shared)
        self.stack, self.curve = self.descent.stack, self.descent.curve
        self.weight = self.stack.weight.copy()  # without each curve's own factor
        self.factors = np.ones(len(problems))
        self.kept = np.ones(len(self.curve), bool)
        self.trust: Floats | None = None
        self.power: float | None = None
        self.n_free = len(problems) * self.stack.n_own + len(shared)
        self.rounding = rounding_level(np.quantile(np.abs(self.stack.y * self.weight), [0.9]), None)
        self.rounding = max(self.rounding, self.descent.whole.blur)
        self.rivals: list[State] = []
        self.least_errors = np.zeros(len(shared))

    def by_curve(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, self.stack.starts[1:-1])

    @property
    def dof(self) -> int:
        return int(self.kept.sum()) - self.n_free

    def own_dof(self) -> Floats:
        counts: Floats = np.bincount(self.curve, self.kept).astype(float)
        return counts - self.stack.n_own - len(self.shared) / len(counts)

    def own_scales(self) -> Floats:
        squares = np.bincount(self.curve, self.kept * self.stack.residual**2)
        return np.sqrt(squares / np.maximum(self.own_dof(), 0.5))

    def _steadied_scales(self) -> Floats:
        """A short curve borrows from the usual noise, or a lucky one would take all the weight."""
        dof, squares = np.maximum(self.own_dof(), 0), self.own_scales() ** 2
        plain = squares / self.factors**2
        usual = np.average(plain, weights=dof + 1e-9) * self.factors**2
        borrowed = np.maximum(ENOUGH_DOF - dof, 0)
        return np.sqrt((dof * squares + borrowed * usual) / (dof + borrowed))

    @property
    def scale(self) -> float:
        left = self.stack.residual[self.kept]
        return math.sqrt(left @ left / max(self.dof, 1))

    def _floor(self) -> float:
        return max(self.rounding, float(self.problems[0].knows_noise))

    def on_kept(self) -> Descent:
        descent = Descent(self.plain, self.shared, self.kept)
        descent.stack.weight[:] = self.stack.weight[self.kept]
        return descent

    def _refit(self) -> None:
        """Least squares on the kept points, in turn with the weights that depend on it."""
        weighting = self.problems[0].weighting
        for _ in range(30):
            state = (self.descent if self.kept.all() else self.on_kept()).minimize(
                self.state.values
            )
            self.descent.use()
            self.state = self.descent.at(state.values)._replace(has_converged=state.has_converged)
            before = self.stack.weight.copy()
            if weighting in (RELATIVE, POWER):
                fitted, left = (
                    self.stack.fitted,
                    (self.stack.y - self.stack.fitted) * self.factors[self.curve],
                )
                self.power = (
                    1.0
                    if weighting == RELATIVE
                    else noise_model.fitted_power(fitted[self.kept], left[self.kept])
                )
                self.weight = np.concatenate(
                    [noise_model.weights_from(f, self.power) for f in self.by_curve(fitted)]
                )
            if not self.is_pooled:
                scales = np.maximum(self._steadied_scales(), max(self.rounding, 1e-4 * self.scale))
                self.factors *= np.exp(np.log(scales).mean()) / scales
            self.stack.weight[:] = self.weight * self.factors[self.curve]
            if np.allclose(before, self.stack.weight, rtol=1e-6, atol=0):
                return
        self.state = self.descent.at(self.state.values)

    def _usual_size(self) -> float:
        """The median residual, leaving aside as many as a fit can pass through."""
        sizes = np.sort(np.abs(self.stack.residual))[min(self.n_free, len(self.curve) - 1) :]
        return max(float(np.median(sizes)), self.rounding)

    def _least_absolute(self, shares: Sequence[float]) -> None:
        """The loss is rounded off near zero, ever less."""
        for share in shares:
            self.descent.use(SMOOTH_ABSOLUTE, share * self._usual_size())
            self.state = self.descent.minimize(self.state.values, 1e-6 * share, 60)._replace(
                has_converged=True
            )
        self.descent.use()

    def _surprises(self) -> Floats:
        """Each left-out residual, over the noise and the doubt of the curve there."""
        descent = self.on_kept()
        state = descent.at(self.state.values)
        reduced, first = descent.reduced(state)[:-1, :-1], self.stack.n_own
        surprises, scales = np.zeros(len(self.curve)), self.own_scales()
        scales = np.maximum(
            np.where(self.own_dof() >= ENOUGH_DOF, scales, 0), max(self.scale, self._floor())
        )
        for c in np.unique(self.curve[~self.kept]):
            own = np.flatnonzero(self.curve == c)
            out, good = own[~self.kept[own]], own[self.kept[own]]
            root = state.triangles[c, :-1, :-1].copy()
            root[first:, first:] = reduced
            slopes = self.problems[0].model.curve(state.values[c], self.descent.whole.x[:, out])[1]
            lengths = np.linalg.norm(root, axis=0) + 1e-300
            pulls = (
                slopes[self.stack.order].T * self.stack.gain[out, None] / lengths
            ) @ np.linalg.pinv(root / lengths)
            near = good[
                np.clip(
                    np.searchsorted(good, out)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS),
                    0,
                    len(good) - 1,
                )
            ]
            local = np.sqrt(np.mean(self.stack.residual[near] ** 2, axis=1))
            surprises[out] = (
                np.abs(self.stack.residual[out])
                / np.maximum(scales[c], local)
                / np.sqrt(1 + (pulls**2).sum(axis=1))
            )
        return surprises

    def _find_outliers(self, evidence: float) -> None:
        """All points far from a robust fit go, and come back unless chance cannot explain them."""
        from scipy.special import stdtrit

        self._least_absolute([0.3])
        sizes = np.abs(self.stack.residual)
        own = np.array([np.median(part) for part in self.by_curve(sizes)])
        usual = np.maximum(np.where(self.own_dof() >= ENOUGH_DOF, own, 0), self._usual_size())
        self.kept = sizes <= 3 * np.maximum(usual[self.curve] / MEDIAN_PER_SIGMA, self._floor())
        too_few = np.bincount(self.curve, self.kept) <= self.stack.n_own
        self.kept |= too_few[self.curve] | (self.dof < 4)
        while True:
            self._refit()
            if self.kept.all():
                return
            limit = -stdtrit(self.dof, evidence / (4 * len(self.kept)))
            plausible = ~self.kept & (self._surprises() <= limit)
            if not plausible.any():
                return
            self.kept |= plausible

    def _biweight(self, cutoff: float) -> None:
        self.descent.use(BIWEIGHT, cutoff)
        self.state = self.descent.minimize(self.state.values, 1e-11)
        self.trust = biweights(self.stack.residual, cutoff * self.stack.reach)
        self.descent.use()

    def _tukey(self) -> None:
        for _ in range(6):
            sizes = np.abs(self.stack.residual)
            usual = max(float(np.median(sizes)), self.rounding)
            # One scale for all would reject the whole of a curve that is noisier than the rest.
            own = np.array([np.median(part) for part in self.by_curve(sizes)])
            self.stack.reach[:] = np.maximum(1, own / (_NOISIER * usual))[self.curve]
            self._biweight(TUKEY_CUTOFF * usual)
        self.kept = np.asarray(self.trust) > 0
        self.kept |= (np.bincount(self.curve, self.kept) == 0)[self.curve]

    def _has_a_say(self, problem: Problem) -> bool:
        """A blank curve has values for the shared parameters too, but they mean nothing."""
        spread = Spread(Optimum(problem, estimate(problem, "mm")), widen=False)
        return bool(np.isfinite(spread.stderr[self.shared]).all())

    def _median(self) -> None:
        """The shared values are the medians of each curve's own, and the rest follow by lad."""
        alone = [(problem, estimate(problem, "median")) for problem in self.plain]
        alone = [pair for pair in alone if np.isfinite(pair[1].values).all()]
        alone = [pair for pair in alone if self._has_a_say(pair[0])] or alone
        if alone and self.shared:
            held = np.median([solution.values[self.shared] for _, solution in alone], axis=0)
            self.descent.lower[:, self.shared] = self.descent.upper[:, self.shared] = held
            errors = np.array([MedianSpread(Optimum(*pair)).stderr[self.shared] for pair in alone])
            self.least_errors = np.nan_to_num(
                np.sqrt(math.pi / 2 * np.mean(errors**2, axis=0) / len(alone))
            )
        self._least_absolute([1e-1, 1e-2, 1e-3])

    def _without_spikes(self) -> tuple[list[Problem], Mask]:
        """As far as each curve can tell on its own."""
        masks = [
            _near_start(p) if p.is_settled and not self.stack.n_own else estimate(p, "auto").kept
            for p in self.plain
        ]
        cleaned = [p if m is None else p.only(m) for p, m in zip(self.plain, masks, strict=True)]
        return cleaned, np.concatenate(
            [
                np.ones(len(p.y), bool) if m is None else m
                for p, m in zip(self.plain, masks, strict=True)
            ]
        )

    def run(self) -> bool:
        """Whether a fit was found."""
        method, cleaned = self.method, self.plain
        if method != "ls":
            cleaned, self.kept = self._without_spikes()
        states = starts.least_squares(cleaned, self.shared) if self.n_free < len(self.curve) else []
        if not states:
            return False
        self.state, *self.rivals = states
        self._refit()
        if method != "ls":
            self._find_outliers(EVIDENCE_FOR_AUTO if method == "auto" else EVIDENCE_FOR_MM)
        self.noise_scale = self.scale
        if method == "auto":
            self.method = "ls" if self.kept.all() else "mm"
        if self.method == "mm" and self.problems[0].weighting == POISSON:
            self.trust = self.kept * 1.0
        elif self.method == "mm":
            scale = max(self.scale, self._floor())
            self.stack.reach[:] = np.maximum(
                1, self.kept * np.abs(self.stack.residual) / (3 * scale)
            )
            self._biweight(BIWEIGHT_CUTOFF * scale)
        elif self.method != "ls":
            {
                "lad": lambda: self._least_absolute([1e-1, 1e-2, 1e-3]),
                "tukey": self._tukey,
                "median": self._median,
            }[method]()
        return self.state.cost < math.inf
