"""`auto`: the law, the correlation and the spikes that the residuals call for.

Quick statistics of the closest fit come first, and nothing is solved again unless one of them
raises a doubt. What is learned is then fitted just as if it had been asked for by name.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.native import Floats, Mask
from steadfit.inversion import residuals
from steadfit.inversion.applications.base import Application
from steadfit.inversion.likelihood import law_deviance
from steadfit.inversion.setup import Design
from steadfit.inversion.trial import Trial, correlated, independent, likeliest_rho
from steadfit.inversion.weighting import Dense, Weighting
from steadfit.noise.correlation import Correlation
from steadfit.noise.laws import Mixed, Photon, Power, Relative
from steadfit.noise.noise import COUNTS, EVEN, Noise, chance_of_equal_variances, robust_sd

_FEWEST_FOR_SPIKES, _FEWEST_FOR_NOISE = 5, 10  # spare degrees of freedom
_MOST_ROUNDS = 5
HINT, _CORRELATOR_HINT, _MODULUS_HINT = 2.6, 3.0, 2.0  # standard deviations of a quick statistic
# In deviance. Even, independent noise passes each in under 1% of curves.
_CLEAR_LAW, _CLEAR_CORRELATION, _A_PARAMETER = 9.0, 7.0, 6.0
_OTHER_LAW = 3.0  # against the modulus, which is only the more usual
_NOISELESS = 8.0  # residuals this many times their scatter show the grid or the kernel
_FEWEST_STEPS = 5  # of the readings' last digit, in a spike
_CORRELATOR_MARGIN = 1.5  # its curve has small steps where the channels widen
_TIED = 0.1  # the share of readings that equal the one before, in coarsely rounded data
_FLOORS = (0.1, 0.3, 0.03, 0.01)
_EARLY = 5  # points, over which a fit can bend to the first
LEAST_LEFT = 0.1  # of a point's variance in its residual, however the fit bends to it
_SERIAL = Correlation("serial")


class Learned(NamedTuple):
    plain: Trial  # with the law alone, by which a misfit is judged
    final: Trial  # and with the correlation
    keeps_far_points: bool  # whether some may be left in, however far out they are


def _deviations(trial: Trial) -> Floats:
    """The weighted residuals of what was measured. A root would shrink those in its tail."""
    if not isinstance(trial.noise.law, Photon) or trial.weighting.mixing:
        return trial.left
    curve, fit = trial.application.curve, trial.closest
    weight = 1 / np.sqrt(1 + fit**2) if curve.weight is None else curve.weight
    return (curve.y * np.abs(curve.y) - fit * np.abs(fit)) * weight


def _is_rounding(trial: Trial) -> bool:
    return np.abs(trial.left[trial.weighting.kept]).max() <= 1e-7 * trial.signal


def _shows_noise(trial: Trial) -> bool:
    if trial.reference.spare < _FEWEST_FOR_NOISE or _is_rounding(trial):
        return False
    excess = residuals.excess(trial.left[trial.weighting.kept], trial.channel)
    return excess < _NOISELESS or trial.application.is_correlator


def growth(left: Floats, size: Floats) -> Any:
    """Of the noise with the signal, along the last axis: Cook and Weisberg's score, as a z."""
    size, left = (own / (np.abs(own).max(-1, keepdims=True) + 1e-300) for own in (size, left))
    size, squares = size - size.mean(-1, keepdims=True), left * left
    return np.vecdot(size, squares) / (
        squares.mean(-1) * np.sqrt(2 * np.vecdot(size, size)) + 1e-300
    )


def _step(y: Floats) -> float:
    """That of the readings' last digit, or something far smaller than their noise."""
    steps = np.diff(np.unique(y))
    return float(steps.min()) if len(steps) > 2 else 0.0


def _with_law(even: Trial) -> Trial:
    kept, y = even.weighting.kept, even.problem.y
    if not growth(even.left[kept], np.abs(even.closest[kept])) > HINT:
        return even
    laws = [Noise.of(Mixed()), Noise.of(Relative()), Noise.of(Power())]
    rounding = 0.0
    if np.mean(np.diff(y) == 0) > _TIED:
        # Equal readings look free of noise, and a law without a firm floor would trust them wholly.
        laws = [Noise.of(Mixed(floor, is_held=True)) for floor in _FLOORS]
        rounding = _step(y) / math.sqrt(12)
    if y.min() >= 0 and (y == np.round(y)).all():
        laws.append(COUNTS)
    first = independent(even.application, even.design, laws[0], kept)
    left = (y - first.closest)[kept]
    left = np.copysign(np.hypot(left, rounding), left)
    size = residuals.floored(y[kept], first.closest[kept])
    size = np.maximum(size, max(1e-9 * size.max(), rounding**2 if laws[-1] is COUNTS else 0.0))

    def deviance(noise: Noise) -> float:
        price = _A_PARAMETER if noise.law and noise.law.free else 0.0
        return law_deviance(left, noise.refitted(size, left).sd(size)) + price

    best = min(laws, key=deviance)
    as_even = np.copysign(np.hypot(even.left, rounding), even.left)[kept]
    if deviance(best) + _CLEAR_LAW > law_deviance(as_even, np.ones(len(left))):
        return even
    return first if best is laws[0] else independent(even.application, even.design, best, kept)


def _with_other_law(relative: Trial, modulus: Floats) -> Trial:
    """For complex readings, whose noise is taken to follow their modulus until shown otherwise."""
    kept = relative.weighting.kept
    left, size = (relative.problem.y - relative.closest)[kept], modulus[kept]

    def deviance(noise: Noise) -> float:
        sd = noise.refitted(size, left).sd(size) if noise.law else np.ones(len(size))
        price = _OTHER_LAW + (_A_PARAMETER if noise.law and noise.law.free else 0.0)
        return law_deviance(left, sd, relative.channel) + (
            0.0 if noise is relative.noise else price
        )

    if not abs(growth(relative.left[kept], np.log(size / size.min()))) > _MODULUS_HINT:
        return relative
    best = min((relative.noise, EVEN, Noise.of(Mixed()), Noise.of(Power())), key=deviance)
    if best is relative.noise:
        return relative
    return independent(relative.application, relative.design, best, kept)


def _is_uneven(left: Floats) -> bool:
    blocks = np.array_split(left / np.abs(left).max(), 4)
    variances = np.array([np.mean(block**2) + 1e-300 for block in blocks])
    return chance_of_equal_variances(variances, np.array([len(b) for b in blocks], float)) < 1e-4


def _is_correlated(trial: Trial) -> bool:
    kept = trial.weighting.kept
    left = _deviations(trial)[kept]
    n, first = len(left), residuals.correlation(left, 1, trial.channel)
    # The fit lowers the correlation by about its share of the degrees of freedom.
    hint = (first + trial.reference.best.dof / n) * math.sqrt(n)
    if trial.application.is_correlator:
        as_even = left * np.sqrt(1 + trial.closest[kept] ** 2)
        is_other = hint > _CORRELATOR_HINT or (_is_uneven(left) and _is_uneven(as_even))
        return is_other and not misses(trial)
    if hint < HINT or (misses(trial) and residuals.is_pattern(left, trial.channel)):
        return False
    return likeliest_rho(trial, _SERIAL)[1] > _CLEAR_CORRELATION


def misses(trial: Trial) -> bool:
    """Whether the closest fit strays from the data by much, and by more than they scatter."""
    left = trial.left[trial.weighting.kept]
    is_large = math.sqrt(np.mean(left**2)) > trial.application.least_misfit * trial.signal
    return is_large and trial.inflation > 1 and residuals.excess(left, trial.channel) > 1.5


def _with_noise(plain: Trial) -> tuple[Trial, Trial]:
    asked = plain.application.curve.noise
    if "law" in asked.learns and _shows_noise(plain):
        modulus = plain.application.modulus
        plain = _with_law(plain) if modulus is None else _with_other_law(plain, modulus)
    is_open = "correlation" in asked.learns and _shows_noise(plain)
    correlation = _SERIAL if is_open and _is_correlated(plain) else asked.correlation
    return plain, correlated(plain, correlation)


def _surprises(trial: Trial) -> Floats:
    """How far each point is from what the other kept ones predict, on one scale."""
    weight, kept, mixing = trial.weighting
    if mixing is not None:
        return mixing.surprises(trial.left, kept)
    slopes = trial.slopes(trial.reference.best)
    slopes *= weight
    leverage = np.einsum("ij,ij->j", slopes, slopes)
    variance = np.where(kept, np.maximum(1 - leverage, LEAST_LEFT), 1 + leverage)
    return _deviations(trial) / np.sqrt(variance)


def _far(trial: Trial, away: Floats, margin: float = 1.0) -> Mask:
    """Beyond what chance explains, overall and among their neighbours."""
    limit, size = margin * residuals.spike_limit(len(away), trial.reference.best.dof), np.abs(away)
    if isinstance(trial.weighting.mixing, Dense):
        limit *= _CORRELATOR_MARGIN
    floor = max(1e-6 * trial.signal, 1.0 if trial.noise.name == COUNTS.name else 0.0)
    far = size > limit * max(robust_sd(away), floor)
    if not far.any():
        return far
    far &= size > limit * residuals.noise_near(away, floor, trial.application.curve.channel)
    # Where most readings are equal, as few counts are, the next value up is no spike.
    measured = trial.application.as_measured
    y = measured(trial.application.curve.y)
    return far & (np.abs(y - measured(trial.closest)) > _FEWEST_STEPS * _step(y))


def _larger_neighbour(size: Floats) -> Floats:
    padded = np.pad(size, 1)
    return np.maximum(padded[:-2], padded[2:])


def _spikes(trial: Trial) -> Mask:
    away, kept = _surprises(trial), trial.weighting.kept
    far = _far(trial, away)
    if not far.any():
        return far
    # A spike that is still in the fit makes its neighbours look far out too.
    size = np.abs(away) * kept
    beside = residuals.within(_larger_neighbour, size, trial.application.curve.channel)
    return np.asarray(far & (((size >= beside) & (size > size.max() / 5)) | ~kept))


def _has_gross_spikes(trial: Trial) -> bool:
    """Such as could bend the fit, or pass for a law."""
    left = _deviations(trial)
    far = _far(trial, left, residuals.GROSS)
    return bool(left[far] @ left[far] > 0.05 * (left @ left))


def _with_first_point_tried(trial: Trial, kept: Mask) -> Mask:
    """Which points to keep. A decay can bend to a wild first point, and then misses the next."""
    if kept.all() or not kept[0] or trial.application.is_correlator or trial.channel is not None:
        return kept
    places, reference = np.arange(len(kept)), trial.reference
    limit = residuals.spike_limit(len(kept), reference.best.dof)
    choices = [kept, kept & (places > 0)]
    if not kept[:_EARLY].all():
        choices.append((kept | (places < _EARLY)) & (places > 0))
    fits = [
        trial.under(trial.noise, Weighting(trial.weighting.weight, k)).reference for k in choices
    ]
    price = limit**2 * min(fit.best.variance / max(fit.spare, 1.0) for fit in fits)
    return choices[int(np.argmin([fit.best.variance - price * fit.n for fit in fits]))]


def _robust_start(plain: Trial) -> tuple[Trial, bool]:
    """Without gross spikes, and with whether a run of points at an end is far off."""
    application, design, every = plain.application, plain.design, plain.weighting.kept
    has_spikes = _has_gross_spikes(plain)
    # A burst of wild points hides among its own kind, and shows as a misfit.
    if not has_spikes and not misses(plain):
        return plain, False
    robust = independent(application, design, application.curve.noise, every, is_robust=True)
    if not has_spikes and misses(robust):
        return plain, False
    at_ends = residuals.end_runs(~robust.weighting.kept, application.curve.channel)
    kept = _with_first_point_tried(robust, robust.weighting.kept) | at_ends
    return independent(application, design, application.curve.noise, kept), bool(at_ends.any())


def learned(application: Application, design: Design) -> Learned:
    """The noise as the curve and --method ask for it."""
    noise, method = application.curve.noise, application.options.method
    every, channel = np.ones(len(application.curve.y), bool), application.curve.channel
    start = independent(application, design, noise, every, method == "mm")
    if method != "auto" or application.judges_misfit or start.reference.spare < _FEWEST_FOR_SPIKES:
        return Learned(start, correlated(start, noise.correlation), method != "mm")
    start, is_off = _robust_start(start)
    plain, tried = start, dict[bytes, tuple[Trial, Trial]]()
    while not is_off:
        found = tried[plain.weighting.kept.tobytes()] = _with_noise(plain)
        kept = _with_first_point_tried(found[0], ~_spikes(found[1]))
        has_run = residuals.has_run(~kept & start.weighting.kept, channel)
        if has_run or residuals.end_runs(~kept, channel).any():
            break
        if kept.tobytes() in tried or len(tried) == _MOST_ROUNDS:
            return Learned(*tried.get(kept.tobytes(), found), False)
        plain = independent(application, design, noise, kept)
    # A whole stretch is off. Any noise that explained it would hide it from the checks.
    return Learned(start, correlated(start, noise.correlation), True)
