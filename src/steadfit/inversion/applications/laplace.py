"""Sums of decays: by rate, and by relaxation time for NMR."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats
from steadfit.inversion.applications.base import Application, Curve, Solved
from steadfit.inversion.problem import Grid, Span
from steadfit.inversion.residuals import scatter
from steadfit.inversion.settings import SECONDS, Settings
from steadfit.noise.noise import robust_sd
from steadfit.numerics.vector_math import exp_into

_PER_DECADE, _FEWEST, _MOST = 16, 50, 120
_UNFINISHED = 0.02  # of the signal, left at the last point
_STILL_FALLING = 0.1  # of the signal, lost in the second half of the time


def decays(x: Floats, rates: Floats) -> Floats:
    # Below about 1e-150 the products of these values would be subnormal, which is slow.
    exponents = np.multiply.outer(rates, x)
    np.minimum(exponents, 300.0, out=exponents)
    exp_into(exponents, -1.0, exponents, exponents.size)
    return exponents


def log_span(low: float, high: float) -> Span:
    size = round(_PER_DECADE * math.log10(high / low))
    return Span(low, high, min(max(size, _FEWEST), _MOST), "log")


class Laplace(Application):
    name, grid_name = "laplace", "rate"
    own_options: tuple[str, ...] = ("x_unit", "irf")
    is_log, makes_series = True, True

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, options)
        if curve.instrument:
            self.baseline = "free"
        elif curve.x[0] < 0:
            raise InputError(
                f"A decay starts at time zero, but x goes down to {curve.x[0]:g}. Leave out the "
                "points before the start with --range 0:"
            )
        unit = options.x_unit or curve.x_unit
        self.grid_unit = f"1/({unit})" if "/" in unit else unit and f"1/{unit}"

    def grid_from(self, given: Span | Floats) -> Grid:
        grid = super().grid_from(given)
        if grid.points[0] <= 0 and self.grid_name != "rate":
            raise InputError(f"A --grid of {self.grid_name} must start above zero.")
        return grid

    def rates(self, g: Floats) -> Floats:
        return g

    def decay(self, x: Floats, g: Floats) -> Floats:
        """The share of each component that is left at x."""
        own = self.curve.instrument
        return (own.decays if own else decays)(x, self.rates(g))

    def kernel(self, x: Floats, g: Floats) -> Floats:
        return self.decay(x, g)

    def times_seen(self) -> tuple[float, float]:
        """A shorter decay is gone before it is measured, and a longer one passes for a constant."""
        x, own = self.curve.x, self.curve.instrument
        if own:
            return own.shortest, max(2 * float(x[-1] - own.zero), 100 * own.shortest)
        return float(x[x > 0][0]), 5 * float(x[-1])

    def default_span(self) -> Span:
        shortest, longest = self.times_seen()
        return log_span(1 / longest, 1 / shortest)

    def log_mean(self, analysis: Solved) -> float:
        amounts = analysis.solution * self.grid.cells
        if not (area := amounts.sum()) or amounts.min() < 0 or self.grid.points[0] <= 0:
            return math.nan
        return math.exp(amounts @ np.log(self.grid.points) / area)

    def summary(self, analysis: Solved) -> dict[str, Any]:
        return {"log_mean": self.log_mean(analysis)}

    @lazy
    def _late(self) -> Floats:
        """What is left of each component halfway, and at the end."""
        zero, end = self.curve.instrument.zero if self.curve.instrument else 0.0, self.curve.x[-1]
        return self.decay(np.array([(zero + end) / 2, end]), self.grid.points)

    def findings(self, analysis: Solved) -> Iterator[Finding]:
        amounts = analysis.on_grid * self.grid.cells
        size = float(np.abs(amounts).sum()) or 1.0
        half, last = (abs(own) / size for own in (amounts @ self._late).tolist())
        # A baseline can stand in for what is left, so then only the slope at the end tells.
        if half - last > _STILL_FALLING or (last > _UNFINISHED and not self.has_free_end):
            advice = "" if self.has_free_end else " If it levels off above zero, add --baseline."
            yield Finding(
                "unfinished-decay",
                f"The decay has not finished: {last:.0%} of it is left at the last point. Its "
                f"slowest part is a guess. Measure for longer.{advice}",
            )

    @property
    def has_free_end(self) -> bool:
        return bool(self.options.baseline) or self.baseline == "free"


class Lifetime(Laplace):
    name = grid_name = "lifetime"

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, options)
        self.grid_unit = options.x_unit or curve.x_unit

    def default_span(self) -> Span:
        return log_span(*self.times_seen())

    def rates(self, g: Floats) -> Floats:
        return 1 / g


class T2(Lifetime):
    name, grid_name, own_options = "t2", "T2", ("x_unit",)
    companion, unit_of_arrays = "imaginary", "s"

    def __init__(self, curve: Curve, options: Settings) -> None:
        super().__init__(curve, options)
        self.phase, y = math.nan, curve.y
        if curve.imaginary is not None:
            signal = y + 1j * curve.imaginary
            # Squaring makes the two signs of a recovery agree.
            self.phase = float(np.angle(np.sum(signal**2))) / 2
            y = (signal * np.exp(-1j * self.phase)).real
        self.curve = curve._replace(y=self.upright(y))
        if not self.grid_unit:
            message = f"x has no unit, so neither has {self.grid_name}. Give it with --x-unit."
            self.notes.append(Finding("no-unit", message))

    def flipped(self, y: Floats) -> Floats:
        self.phase += -math.pi if self.phase > 0 else math.pi
        if self.curve.imaginary is None:
            self.notes.append(Finding("sign-changed", "The signal was turned upside down."))
        return -y

    def upright(self, y: Floats) -> Floats:
        return self.flipped(y) if y @ np.abs(y) < 0 and not self.options.signed else y

    def summary(self, analysis: Solved) -> dict[str, Any]:
        mean = self.log_mean(analysis)
        in_seconds = mean * SECONDS.get(self.grid_unit, math.nan)
        return {"log_mean": mean, "log_mean_s": in_seconds, "phase_deg": math.degrees(self.phase)}


class T1(T2):
    """A recovery after inversion or saturation. The baseline takes up an imperfect pulse."""

    name, grid_name, baseline = "t1", "T1", "free"

    def upright(self, y: Floats) -> Floats:
        few = max(1, len(y) // 10)
        start, lowest, end = y[:few].mean(), int(np.argmin(y)), y[-few:].mean()
        noise = robust_sd(scatter(y))
        dip = min(start, end) - y[lowest]
        if 0 <= y[lowest] < 0.3 * min(start, end) and dip > 5 * noise:
            y = np.where(np.arange(len(y)) < lowest, -y, y)
            if y[lowest - 1] + y[lowest + 1] < 0:
                y[lowest] *= -1
            cause = "The curve has the V shape of magnitudes"
            message = f"{cause}, so its first part was made negative."
            self.notes.append(Finding("sign-changed", message))
        elif start > end:
            y = self.flipped(y)
        self.variant = self.depth = 2.0 if y[:few].mean() < -0.25 * y[-few:].mean() < 0 else 1.0
        return y

    def kernel(self, x: Floats, g: Floats) -> Floats:
        return 1 - self.depth * self.decay(x, g)

    def summary(self, analysis: Solved) -> dict[str, Any]:
        recovery = "inversion" if self.depth == 2 else "saturation"
        return super().summary(analysis) | {"recovery": recovery}
