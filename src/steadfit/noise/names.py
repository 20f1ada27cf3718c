"""The noise as --weights and --correlation name it."""

from dataclasses import replace
from typing import Any

from steadfit.core.errors import InputError
from steadfit.core.options import between, one_of, text
from steadfit.noise.correlation import (
    COMMON_KINDS,
    CORRELATIONS,
    HIGHEST_COMMON,
    HIGHEST_RHO,
    Correlation,
)
from steadfit.noise.laws import HIGHEST_FLOOR, LOWEST_FLOOR, ORIGINS, Mixed
from steadfit.noise.noise import KINDS, Noise

_floor = between(LOWEST_FLOOR, HIGHEST_FLOOR, "a floor after 'mixed:'")
_rho = between(0.0, HIGHEST_RHO, "a correlation after the colon")
_share = between(0.0, HIGHEST_COMMON, "a share of the variance after the colon")


def named_noise(weights: str | None) -> Noise | None:
    """None for a formula, and where nothing is given. A kind wins over a column of its name."""
    kind, colon, rest = (weights or "").partition(":")
    if colon and kind == Mixed.name:
        floor, _, end = rest.rpartition(":")
        law = Mixed(side=ORIGINS.index(end)) if end in ORIGINS[1:] else Mixed()
        floor = floor if law.side else rest
        is_held = bool(floor) or not law.side
        return Noise.of(
            replace(law, floor=_floor(floor, "weights"), is_held=True) if is_held else law
        )
    if colon and kind in KINDS:
        raise InputError(f"--weights {kind} takes no number. Only mixed does, as in mixed:0.07.")
    return KINDS.get(weights or "")


def is_formula(weights: str | None) -> bool:
    return weights is not None and named_noise(weights) is None


def weights_option(value: Any, name: str) -> str:
    if not isinstance(value, str):
        raise InputError(
            f"weights is {', '.join(KINDS)} or a formula. For a number for each point, give "
            "sigma=1/np.sqrt(weights) with relative_sigma=True."
        )
    named_noise(value)
    return value


def named_correlation(given: str) -> Correlation:
    kind, colon, rho = given.partition(":")
    one_of(*CORRELATIONS)(kind, "correlation")
    if colon and kind == "none":
        raise InputError("--correlation none takes no number. Write serial:0.8 or replicates:0.7.")
    if colon and kind in COMMON_KINDS:
        share, colon, drift = rho.partition(":")
        return Correlation(
            kind, _share(share, "correlation"), True, _rho(drift, "correlation") if colon else 0.0
        )
    return Correlation(kind, _rho(rho, "correlation"), True) if colon else Correlation(kind)


def correlation_option(value: Any, name: str) -> str:
    named_correlation(text(value, name))
    return str(value)
