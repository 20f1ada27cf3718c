"""Whether the residuals oscillate, and at what frequency."""

import math

from steadfit.core.native import (
    Floats,
    Ints,
    Struct,
    float_bits,
    kernel,
    summing_kernel,
    vector_kernel,
)
from steadfit.fitting.engine.residuals import Residuals, count_steps, lag_one
from steadfit.noise.correlation import REPLICATES
from steadfit.numerics.fourier import Transform, power_spectrum, resize
from steadfit.numerics.linear import dot, fill
from steadfit.numerics.vector_math import ROUNDER, sine_into

LONGEST = 16_000  # points looked at
FINENESS = 4  # cells for each step of x, where the steps differ
_FEWEST_CYCLES = 3  # fewer are a trend, not a ripple
_CHANCE = 1e-3
_LAST_BITS = 2**18 - 1  # room for any frequency
_SLACK = 1.3  # for what the periodogram's grid may miss of a wave's squares


class Ripple(Struct):
    transform: Transform
    power: float  # of the periodogram's highest peak
    frequency: float
    amplitude: float  # in units of the rest of the noise


@vector_kernel
def _lies_on_grid(x: Floats, m: int, cells: int) -> int:
    per_unit, strays = cells / (x[m - 1] - x[0]), 0
    for i in range(m):
        place = (x[i] - x[0]) * per_unit
        strays += abs(place - ((place + ROUNDER) - ROUNDER)) > 0.05
    return strays == 0


@summing_kernel
def _spread_on_grid(transform: Transform, x: Floats, values: Floats, m: int, cells: int) -> None:
    """Each value, less the mean, goes to the nearest cell."""
    grid, half, first, total = transform.values, transform.size >> 1, x[0], 0.0
    fill(grid, 0.0, transform.size)
    for i in range(m):
        total += values[i]
    per_unit, mean = cells / (x[m - 1] - first), total / m
    for i in range(m):
        cell = int((x[i] - first) * per_unit + 0.5)
        grid[(cell >> 1) + half * (cell & 1)] += values[i] - mean


@vector_kernel
def _highest(power: Floats, frequencies: Ints, n: int, last: int) -> int:
    """The frequency from 1 to `last` of most power. It rides in the power's last bits."""
    most = 1
    for i in range(n):
        k, bits = frequencies[i], float_bits(power[i]) & ~_LAST_BITS
        most = max(most, bits | k if (k > 0) & (k <= last) else 0)
    return most & _LAST_BITS


@kernel
def _cell_count(x: Floats, m: int, steps: int) -> int:
    """One for each step of an even x, with or without gaps; more where x is uneven."""
    if _lies_on_grid(x, m, steps):
        return steps
    least = math.inf
    for i in range(1, m):
        least = min(least, x[i] - x[i - 1] if x[i] > x[i - 1] else math.inf)
    cells = int(min((x[m - 1] - x[0]) / least + 0.5, FINENESS * steps))
    return cells if _lies_on_grid(x, m, cells) else FINENESS * steps


@kernel
def _remove_wave(
    x: Floats, values: Floats, m: int, frequency: float, rest: Floats, work: Floats
) -> float:
    """Fit a sine by least squares. Gives its amplitude, and leaves the residuals in `rest`."""
    first, cosines, sines = x[0], work, work[m:]
    for i in range(m):
        rest[i] = math.tau * frequency * (x[i] - first)
    sine_into(cosines, rest, 0.5, m)
    sine_into(sines, rest, 0.0, m)
    cc = cs = ss = cv = sv = 0.0
    for i in range(m):
        cosine, sine = cosines[i], sines[i]
        cc, cs, ss = cc + cosine * cosine, cs + cosine * sine, ss + sine * sine
        cv, sv = cv + cosine * values[i], sv + sine * values[i]
    ss += 1e-6 * m  # at Nyquist's frequency every sine is zero
    a, b = (cv * ss - sv * cs) / (cc * ss - cs * cs), (sv * cc - cv * cs) / (cc * ss - cs * cs)
    for i in range(m):
        rest[i] = values[i] - a * cosines[i] - b * sines[i]
    return math.sqrt(a * a + b * b)


@kernel
def _is_evidence(share: float, rho: float, alike: float, cycles: float, m: int, p: int) -> int:
    """Drifting noise has more power at low frequencies, and a ripple must stand above that."""
    rho = min(max(rho, 0.0), 0.999)
    background = (1.0 - rho * rho) / (1.0 - 2.0 * rho * math.cos(math.tau * cycles / m) + rho * rho)
    background = max(background, alike) if alike > 1.0 else background
    chance = _CHANCE / (10.0 if rho > 0.3 else 1.0) / m
    # With two degrees of freedom above, the F test's tail has a closed form.
    return 0.5 * (m - p - 3) * math.log1p(share / background / (1.0 - share)) > -math.log(chance)


@kernel
def _vertex(left: float, middle: float, right: float) -> float:
    """Of the parabola through three values a step apart, in steps from the middle one."""
    bend = left - 2.0 * middle + right
    return min(max(0.5 * (left - right) / bend, -1.0), 1.0) if bend < 0.0 else 0.0


@kernel
def strongest_wave(ripple: Ripple, x: Floats, values: Floats, m: int) -> float:
    """The cycles across x of the periodogram's highest peak; 0 where x has too few steps."""
    transform, steps, span = ripple.transform, count_steps(x, m), x[m - 1] - x[0]
    if steps <= 2 * _FEWEST_CYCLES or not 1e-300 < span < math.inf:  # no grid could hold those
        return 0.0
    cells = _cell_count(x, m, steps)
    resize(transform, 2 * cells + 1)
    _spread_on_grid(transform, x, values, m, cells)
    power, place, size = power_spectrum(transform), transform.reversal, transform.size
    top = _highest(power, place, (size >> 1) + 1, steps * size // (2 * cells))
    ripple.power = power[place[top]]
    between = _vertex(power[place[top - 1]], ripple.power, power[place[top + 1]])
    return (top + between) * cells / size


@kernel
def rings(own: Residuals, ripple: Ripple) -> int:
    """The periodogram's highest peak is fitted as a sine, which must pass an F test."""
    job, transform, values = own.job, ripple.transform, own.pearson
    m, x, rows = min(own.m, LONGEST), job.search.predictors, job.points.rows
    if m < 20 or not own.is_along_x or own.job.search.has_parts:
        return 0
    if rows[own.points[m - 1]] != m - 1:
        for k in range(m):
            job.sizes[k] = x[rows[own.points[k]]]
        x = job.sizes
    cycles, total = strongest_wave(ripple, x, values, m), dot(values, values, m)
    if cycles < _FEWEST_CYCLES or not ripple.power > 4.0 * total / _SLACK:
        return 0
    share, span = min(_SLACK * 2.0 * ripple.power / (m * total), 0.99), x[m - 1] - x[0]
    rho = (lag_one(values, m) - share * math.cos(math.tau * cycles / m)) / (1.0 - share)
    whitener = job.solver.whitener
    # What replicates share is the noise of one reading, not of several.
    alike = 1.0
    if whitener.kind == REPLICATES:
        alike += (own.m / whitener.n_levels - 1.0) * whitener.rho
    if not _is_evidence(share, rho, alike, cycles, m, job.solver.p):
        return 0

    rest, left = job.solver.scratch, own.work
    for k in range(3):
        _remove_wave(x, values, m, (cycles + 0.1 * (k - 1)) / span, rest, transform.values)
        left[k] = -dot(rest, rest, m)
    cycles += 0.1 * _vertex(left[0], left[1], left[2])
    amplitude = _remove_wave(x, values, m, cycles / span, rest, transform.values)
    squares = dot(rest, rest, m)
    ripple.frequency, ripple.amplitude = cycles / span, amplitude / math.sqrt(squares / m)
    share = 1.0 - squares / total
    return (
        m * share >= 8.0
        and _is_evidence(share, lag_one(rest, m), alike, cycles, m, job.solver.p) > 0
    )
