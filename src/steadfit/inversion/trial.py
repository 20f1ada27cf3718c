"""An inverse problem under one noise, and the fits that settle that noise's own parameters."""

import math
from dataclasses import replace

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, Mask
from steadfit.inversion import choice, likelihood, residuals
from steadfit.inversion.applications.base import Application
from steadfit.inversion.problem import Solution
from steadfit.inversion.setup import Design
from steadfit.inversion.weighting import Dense, Filter, Weighting
from steadfit.noise.correlation import Correlation
from steadfit.noise.laws import Photon, Relative
from steadfit.noise.noise import COUNTS, Noise

FEWEST_SPARE = 2.0  # degrees of freedom, for the misfit to say anything about the noise
_MOST_REWEIGHTINGS = 6
_LINEARIZATIONS = 3
_CORRELATOR_DOF = 8.0  # about as well as its tail shows the size of a correlator's noise


class Trial:
    """Where a fit to what was measured is linearized, `y` takes the place of the curve's, and
    `plain` is the trial with independent noise from which it set out."""

    plain: "Trial | None" = None

    def __init__(
        self,
        application: Application,
        design: Design,
        noise: Noise,
        weighting: Weighting,
        y: Floats | None = None,
    ) -> None:
        self.application, self.design = application, design
        self.noise, self.weighting = noise, weighting
        self.problem = design.problem if y is None else design.problem._replace(y=y)
        self.system = weighting.system(self.problem)
        self.system.refuse_contradictions()
        self.reference = choice.Reference.of(self.system)
        if application.least_noise is not None:
            best, each = self.reference.best, application.least_noise * weighting.weight
            least = self.reference.spare * float(np.mean(each[weighting.kept] ** 2))
            best = best._replace(variance=max(best.variance, least))
            self.reference = self.reference._replace(best=best)

    def under(self, noise: Noise, weighting: Weighting, y: Floats | None = None) -> "Trial":
        return Trial(self.application, self.design, noise, weighting, y)

    def to_grid(self, values: Floats) -> Floats:
        values = values[: self.problem.n_shape]
        return values if self.design.splines is None else self.design.splines @ values

    @lazy
    def channel(self) -> Ints | None:
        """Of the points that are kept."""
        channel = self.application.curve.channel
        return None if channel is None else channel[self.weighting.kept]

    @lazy
    def scan(self) -> list[Solution]:
        return choice.scan(self.system, self.reference)

    def possible(self, rule: str) -> str:
        return "evidence" if rule == "prob1" and self.reference.spare < FEWEST_SPARE else rule

    def solved(self, alpha: str | float) -> Solution:
        """By a rule, or at a number."""
        system = self.system
        match self.possible(alpha) if isinstance(alpha, str) else "given":
            case "prob1":
                smoothest = choice.by_prob1(system, self.reference)
                return choice.lowered(system, smoothest, self._bend) if self.plain else smoothest
            case "gcv":
                return choice.by_gcv(system, self.scan)
            case "evidence":
                is_absolute = self.application.curve.has_known_sigmas
                return choice.by_evidence(system, self.scan, is_absolute)
            case "lcurve":
                return choice.by_corner(system, self.scan)
        if isinstance(alpha, str):
            alpha = self.application.own_alpha(system.penalty_factor)
        return system.solve(alpha, self.reference.best)

    def _bend(self, solution: Solution) -> float:
        """How far smoothing moves the fitted curve, over how far it does for independent noise.

        A correlator's noise is as smooth as the decay, so it could excuse peaks so broad that the
        curve visibly misses the points, and their means would be far off.
        """
        plain = self.plain
        assert plain is not None
        moved = (solution.x @ self.problem.columns - self.closest) * plain.weighting.weight
        allowed = plain.usual.variance - plain.reference.best.variance
        allowed *= self.application.n_curves  # each may move as far as it would alone
        return float(moved @ (moved * plain.weighting.kept)) / max(allowed, 1e-300)

    @lazy
    def usual(self) -> Solution:
        """By the default rule. Weights come from it, so that they do not depend on --alpha."""
        return self.solved(self.application.rule)

    @lazy
    def closest(self) -> Floats:
        """The closest fit that the kernel allows."""
        return self.reference.best.x @ self.problem.columns

    @lazy
    def left(self) -> Floats:
        """Its weighted residuals, spikes included."""
        return (self.problem.y - self.closest) * self.weighting.weight

    @lazy
    def signal(self) -> float:
        return float(np.abs(self.weighting.weight * self.closest).max())

    @lazy
    def inflation(self) -> float:
        """How many neighbouring residuals count as one, beyond what the noise allows for."""
        _, kept, mixing = self.weighting
        left = self.left if mixing is None else mixing.whitened(self.left[None], kept)[0]
        return residuals.inflation(left[kept], self.channel)

    @lazy
    def noise_dof(self) -> float:
        """The degrees of freedom with which the residuals show the noise that moves a peak."""
        dof, rho = self.reference.spare / self.inflation, self.noise.correlation.rho
        if self.noise.correlation.is_free:
            # That is its slow part, which is known from few independent stretches.
            is_dense = isinstance(self.weighting.mixing, Dense)
            few = _CORRELATOR_DOF if is_dense else max(dof * (1 - rho) / (2 + 2 * rho), 4.0)
            dof = min(dof, few)
        return max(dof, 1.0)

    def slopes(self, solution: Solution) -> Floats:
        """Of the fitted curve, against independent noise of size 1 in each compressed row."""
        return solution.response.T @ self.problem.columns

    @lazy
    def freedom(self) -> Floats:
        """Rows that span the ways in which the closest fit can follow the noise."""
        best, weight = self.reference.best, self.weighting.weight
        rows = np.linalg.svd(self.slopes(best) * weight, full_matrices=False)[2]
        return rows[: round(best.dof)]


def _refitted(trial: Trial) -> Trial:
    """With the law fitted to the last solution, and the weights that it gives."""
    curve, kept = trial.application.curve, trial.weighting.kept
    fitted = trial.usual.x @ trial.problem.columns
    if (size := trial.application.modulus) is None:
        size = np.maximum(np.abs(fitted), residuals.floored(curve.y[kept], fitted[kept]).min())
    size = np.maximum(size, 1e-9 * size.max() or 1.0)
    noise = trial.noise.refitted(size[kept], (curve.y - fitted)[kept])
    # Only the law of a root multiplies sigmas. Otherwise the curve's weights were a start.
    given = curve.weight if isinstance(noise.law, Photon) else None
    return trial.under(noise, Weighting((1.0 if given is None else given) / noise.sd(size), kept))


def _without_spikes(trial: Trial) -> Trial:
    weight, channel = trial.weighting.weight, trial.application.curve.channel
    return trial.under(
        trial.noise, Weighting(weight, ~residuals.find_spikes(trial.problem, weight, channel))
    )


def independent(
    application: Application, design: Design, noise: Noise, kept: Mask, is_robust: bool = False
) -> Trial:
    """Under the noise's law. Each fit gives the weights of the next, and any spikes are judged
    with those."""
    curve = application.curve
    given = curve.weight
    if given is None and noise.name == COUNTS.name:
        given = noise.family.search_weights(curve.y, np.ones(len(kept)))
    needs_fit = noise.follows_signal
    if needs_fit and application.modulus is not None:
        given, needs_fit = 1 / application.modulus, not isinstance(noise.law, Relative)
    first = Weighting(np.ones(len(kept)) if given is None else given, kept)
    trial = Trial(application, design, noise, first)
    for turn in range(_MOST_REWEIGHTINGS if needs_fit else 0):
        before = trial.weighting.weight
        trial = _refitted(_without_spikes(trial) if is_robust else trial)
        if (turn or given is not None) and np.ptp(np.log(trial.weighting.weight / before)) < 0.3:
            break
    return _without_spikes(trial) if is_robust else trial


def _as_a_correlator(trial: Trial, correlation: Correlation) -> Trial:
    """Generalized least squares on the square itself, since in the tail, where the noise is most
    correlated, its root is far from linear. Each turn is a step of Gauss and Newton."""
    application, kept = trial.application, trial.weighting.kept
    measured = application.curve.y * np.abs(application.curve.y)
    plain, x, sizes = trial, trial.usual.x, None
    for turn in range(_LINEARIZATIONS):
        # Half steps, because a slow component that the tangent cannot see would come and go.
        x = (x + trial.usual.x) / 2 if turn > 1 else trial.usual.x
        fitted = x @ trial.problem.columns
        gain = 2 * np.maximum(np.abs(fitted), 1e-9 * np.abs(fitted).max())
        left = measured - fitted * np.abs(fitted)
        parts = application.covariances(trial.to_grid(x), fitted, kept, correlation)
        if turn < _LINEARIZATIONS - 1:
            free = trial.freedom / trial.weighting.weight * gain
            own = parts[:, kept][:, :, kept]
            sizes = likelihood.variance_components(own, free[:, kept], left[kept], sizes)
        assert sizes is not None
        covariance = np.tensordot(sizes, parts, 1)
        sd = np.sqrt(covariance.diagonal())
        mixing = Dense.of(covariance / np.outer(sd, sd), kept)
        if not correlation.is_held:
            correlation = correlation._replace(rho=float(mixing.matrix.diagonal(1).mean()))
        at_baseline = math.sqrt(np.mean(sd[-len(sd) // 10 :] ** 2))
        if (given := application.curve.weight) is not None:
            at_baseline = math.sqrt(np.mean((sd * given) ** 2))
        weighting = Weighting(gain * at_baseline / sd, kept, mixing)
        noise = replace(trial.noise, correlation=correlation)
        trial = trial.under(noise, weighting, fitted + left / gain)
        trial.plain = plain
    return trial


def _filter(trial: Trial, correlation: Correlation) -> Filter:
    curve = trial.application.curve
    return Filter(correlation, curve.x, curve.channel)


def likeliest_rho(trial: Trial, correlation: Correlation) -> tuple[Correlation, float]:
    """With what it gains over independence, in twice the log likelihood."""
    rows = np.vstack([trial.freedom, trial.left / (np.abs(trial.left).max() or 1.0)])
    return likelihood.likeliest_rho(_filter(trial, correlation), rows, trial.weighting.kept)


def correlated(trial: Trial, correlation: Correlation) -> Trial:
    """From a trial with independent noise. A correlation that is not held is fitted."""
    if correlation.is_common:
        raise InputError(
            f"--correlation {correlation.kind} is for global fits. An inversion takes none, "
            "serial or replicates."
        )
    if correlation.kind == "replicates" and np.diff(trial.application.curve.x).all():
        raise InputError("--correlation replicates needs points of equal x, and there are none.")
    if correlation.is_free and trial.reference.spare < 2 * FEWEST_SPARE:
        raise InputError(
            "The unknowns can match nearly every point, so the residuals cannot show a "
            f"correlation. Give its size, as in --correlation {correlation.kind}:0.5."
        )
    if correlation.kind == "none":
        return trial
    if correlation.kind == "serial" and trial.application.is_correlator and trial.usual.x.any():
        return _as_a_correlator(trial, correlation)
    if correlation.is_free:
        correlation = likeliest_rho(trial, correlation)[0]
    mixing = _filter(trial, correlation)
    noise = replace(trial.noise, correlation=correlation)
    return trial.under(noise, trial.weighting._replace(mixing=mixing))
