"""Figures that sum up a batch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from steadfit.core.native import Floats
from steadfit.fitting.fit import Fit


def spreads(
    names: Sequence[str], values: Mapping[str, Floats], errors: Mapping[str, Floats], chosen: Any
) -> dict[str, dict[str, float]]:
    """By name, over the chosen curves: the middle 90% of the values, and the median error."""

    def quantiles(part: Floats, shares: list[float]) -> list[float]:
        part = part[np.isfinite(part)]
        return list(np.quantile(part if len(part) else [math.nan], shares, overwrite_input=True))

    return {
        name: dict(
            zip(
                ("low", "median", "high", "stderr"),
                quantiles(values[name][chosen], [0.05, 0.5, 0.95])
                + quantiles(errors[name][chosen], [0.5]),
                strict=True,
            )
        )
        for name in (names if chosen.any() else ())
    }


def pooled(fit: Fit) -> dict[str, float] | None:
    """The noise of a global fit's kept points, on which its errors rest."""
    if fit.whole is None or not fit.problem.noise.is_pooled:
        return None
    left = fit.whole.residual[fit.whole.kept] * fit.optimum.unit
    scale = math.hypot(*left) / math.sqrt(max(fit.whole.dof, 1))
    return {"scale": scale, "squares": float(left @ left), "dof": fit.whole.dof}
