"""Whether the residuals oscillate, and at what frequency."""

import math
from collections.abc import Iterator

import numpy as np

from steadfit.core.findings import Finding
from steadfit.fitting.residuals import Residuals, f_test
from steadfit.numerics.periodogram import lomb_scargle, refined, summits

_FEWEST_CYCLES = 3  # fewer are a trend, not a ripple
_LONGEST = 16_000  # points looked at
_CHANCE = 1e-3


def check(residuals: Residuals) -> Iterator[Finding]:
    problem = residuals.optimum.problem
    if not residuals.is_noise or residuals.m < 20 or np.ptp(problem.x[1:], axis=1).any():
        return
    x, values = problem.x[0, residuals.points][:_LONGEST], residuals.values[:_LONGEST]
    m, most = len(x), np.count_nonzero(np.diff(x)) / 2
    if most <= _FEWEST_CYCLES:
        return
    cycles, explained = lomb_scargle(x, values, most)
    total = float(values @ values)
    tops = summits(explained)
    if not len(tops) or cycles[tops[0]] < _FEWEST_CYCLES or m * explained[tops[0]] < 8 * total:
        return
    frequency = refined(cycles, explained, tops[0]) / (x[-1] - x[0])
    angle = math.tau * frequency * (x - x[0])
    waves = np.column_stack([np.cos(angle), np.sin(angle)])
    sizes = np.linalg.lstsq(waves, values)[0]
    rest = values - waves @ sizes
    # Drifting noise has more power at low frequencies, and the ripple must stand above that.
    rho = max(0.0, float(rest[1:] @ rest[:-1] / (rest @ rest)))
    background = (1 - rho**2) / (1 - 2 * rho * math.cos(math.tau * cycles[tops[0]] / m) + rho**2)
    test = f_test(
        (total - rest @ rest) / background, 2, float(rest @ rest), m - residuals.optimum.p - 3
    )
    if test.p * m < _CHANCE / (10 if rho > 0.3 else 1):
        name = problem.model.predictors[0]
        yield Finding(
            "ringing",
            f"The residuals ring at a frequency of {frequency:.4g} cycles per unit of {name} (a "
            "period of "
            f"{1 / frequency:.4g}), with an amplitude of {math.hypot(*sizes) / rest.std():.2g} "
            "times the "
            f"rest of the noise. Look for its source, or add C*sin(2*pi*f*{name} + phase) to the "
            "model.",
        )
