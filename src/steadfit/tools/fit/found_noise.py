"""A fit's noise in the user's words."""

from typing import Any

import numpy as np

from steadfit.core.findings import Finding
from steadfit.fitting.fit import Fit
from steadfit.formula.complex_parts import CHANNEL
from steadfit.noise.found import FoundNoise
from steadfit.tools.fit.flags import flags_of
from steadfit.tools.fit.setup import Setup

_PARTS = ("law", "tails", "correlation")


def law_scale(fit: Fit) -> float:
    """The multiple of the law's standard deviation. For a learned law, `scale` is not that."""
    return fit.covariance.scale * fit.optimum.unit


def _sizes(fit: Fit) -> dict[str, float]:
    noise, sizes = fit.noise, {}
    if noise.correlation.kind != "none":
        sizes["rho"] = noise.correlation.rho
    if noise.correlation.is_common:
        sizes["drift"] = noise.correlation.drift
    if not noise.family.is_quadratic:
        sizes["dispersion"] = fit.covariance.dispersion
    elif noise.law_name == "poisson":
        sizes["dispersion"] = law_scale(fit) ** 2
    elif noise.law_name in ("relative", "mixed"):
        sizes["share"] = law_scale(fit)
        origin = noise.law.origin * fit.problem.curves.unit if noise.law else 0.0
        if noise.law and noise.law.side:
            sizes["origin"] = origin
        if noise.law and (floor := float(fit.optimum.sd(np.array([origin]))[0])):
            sizes["floor"] = sizes["share"] * floor
    return {name: float(size) for name, size in sizes.items()}


def noise_in_y(fit: Fit) -> list[Finding]:
    """Beside known errors in x, where it was estimated."""
    errors = fit.problem.curves.errors_in_x
    if fit.failure or not errors or errors.has_sigma_y:
        return []
    assert errors.sigma_y is not None
    low, middle, high = np.nanquantile(errors.sigma_y, [0, 0.5, 1])
    size = f"{middle:.2g}" if high < 1.3 * low else f"{low:.2g} to {high:.2g}"
    message = f"Beyond what the errors in x explain, y has a standard deviation of {size}."
    return [Finding("noise-in-y", f"{message} If it is known, give it with --sigma.")]


def found_noise(setup: Setup, fit: Fit) -> FoundNoise:
    """A fit that failed has the noise that it set out with."""
    noise, left_open = fit.noise, fit.problem.noise.learns
    if (
        CHANNEL in setup.predictors
        and not fit.whole
        and setup.options.weights is setup.options.sigma is None
    ):
        left_open |= {"law"}
    has_learned = fit.asked == "auto" and not fit.failure
    learned = [part for part in _PARTS if has_learned and part in left_open]
    sizes: dict[str, Any] = {} if fit.failure else _sizes(fit)
    kind = noise.correlation.kind
    if count := (fit.whole or fit).problem.curves.n_limits:
        learned, sizes["limits"] = [part for part in learned if part == "law"], count
    return FoundNoise(noise.law_name, noise.tails, kind, flags_of(setup, fit), learned, **sizes)
