"""The kernels of exponentials that are convolved with a Gaussian, in closed form."""

import math

from steadfit.core.native import Floats, Ints, Struct, kernel, summing_kernel, vector_kernel
from steadfit.models.contract import EVALUATED
from steadfit.models.tape_machine import Tape, run_tape
from steadfit.numerics.linear import fill, multiply, subtract_multiple
from steadfit.numerics.vector_math import exp_into

_REACH = 8.6  # standard deviations, beyond which the Gaussian is lost in rounding
_FAR = 25.0  # from here erfc would soon underflow, and the series of erfcx is exact
_ROOT_HALF = math.sqrt(0.5)
_ROOT_PI = math.sqrt(math.pi)
_PEAK = 1 / math.sqrt(math.tau)


class Smearing(Struct):
    """The tape gives the amplitudes, the rates, the terms of time zero, the width and the
    background, and then the same again for the derivative by each parameter."""

    tape: Tape
    inputs: Floats
    n_modes: int
    n_terms: int
    n_linear: int
    capacity: int
    times: Floats  # by row
    labels: Floats  # by row, from -1 to 1

    # By point of the last call. They are kept, since the next curve often has the same.
    n_known: int
    known: Floats  # the rates and the width
    delays: Floats  # since time zero
    places: Floats  # the labels
    pulse: Floats
    shapes: Floats  # a row for each mode

    by_rate: Floats  # a row for each mode
    by_zero: Floats
    by_width: Floats
    spare: Floats


@summing_kernel
def _place(own: Smearing, zero: Floats, rows: Ints, n: int) -> int:
    """Sets the delays, and counts those that have changed."""
    delays, places, spare, times, labels = own.delays, own.places, own.spare, own.times, own.labels
    for i in range(n):
        places[i], spare[i] = labels[rows[i]], 0.0
    for back in range(own.n_terms):
        term = zero[own.n_terms - 1 - back]
        for i in range(n):
            spare[i] = spare[i] * places[i] + term
    changed = 0
    for i in range(n):
        delay = times[rows[i]] - spare[i]
        changed += delay != delays[i]
        delays[i] = delay
    return changed


@vector_kernel
def _gaussian(own: Smearing, width: float, n: int) -> None:
    delays, pulse, scale = own.delays, own.pulse, 1 / width
    for i in range(n):
        pulse[i] = min(delays[i] * scale * delays[i] * scale, 100.0)
    exp_into(pulse, -0.5, pulse, n)
    for i in range(n):
        pulse[i] = pulse[i] * _PEAK * scale if abs(delays[i]) < _REACH * width else 0.0


@kernel
def _smear(own: Smearing, rate: float, width: float, n: int, out: Floats) -> None:
    """exp(k^2 s^2/2 - k t) erfc(w)/2, which for large w is the Gaussian times erfcx(w)."""
    delays, scale, middle = own.delays, _ROOT_HALF / width, rate * width * width
    for i in range(n):
        # Numbers that are nearly zero are slow.
        out[i] = min(max(rate * (0.5 * middle - delays[i]), -300.0), 700.0)
    exp_into(out, 1.0, out, n)
    for i in range(n):
        w = (middle - delays[i]) * scale
        if w < -_REACH * _ROOT_HALF:
            continue
        if w > 0.0 and own.pulse[i] == 0.0:
            out[i] = 0.0
        elif w > _FAR:
            q = -0.5 / (w * w)
            series = 1 + q * (1 + 3 * q * (1 + 5 * q * (1 + 7 * q * (1 + 9 * q * (1 + 11 * q)))))
            out[i] = 0.5 * own.pulse[i] * width / _PEAK * series / (w * _ROOT_PI)
        else:
            out[i] *= 0.5 * math.erfc(w)


@vector_kernel
def _add_slopes(own: Smearing, m: int, amplitude: float, k: float, width: float, n: int) -> None:
    shape, by_rate = own.shapes[m * own.capacity :], own.by_rate[m * own.capacity :]
    delays, pulse, by_zero, by_width = own.delays, own.pulse, own.by_zero, own.by_width
    square, scale = width * width, 1 / width
    for i in range(n):
        fall = amplitude * (k * shape[i] - pulse[i])
        by_zero[i] += fall
        by_width[i] += k * width * fall - amplitude * pulse[i] * delays[i] * scale
        by_rate[i] = square * fall - amplitude * delays[i] * shape[i]


@kernel
def _add(out: Floats, factor: float, column: Floats, n: int) -> None:
    if factor != 0.0:
        subtract_multiple(out, -factor, column, n)


@kernel
def run_smeared(
    own: Smearing, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    count, inputs, capacity = own.n_modes, own.inputs, own.capacity
    size = 2 * count + own.n_terms + 2
    run_tape(own.tape, params, rows, 1, size * (1 + n_slopes) - 1, inputs, 1)
    rates, width = inputs[count:], inputs[size - 2]
    if not width > 0.0:
        fill(out, math.nan, n)
        return EVALUATED
    has_moved = _place(own, inputs[2 * count :], rows, n) + (n != own.n_known)
    if has_moved or width != own.known[count]:
        has_moved, own.known[count], own.n_known = 1, width, n
        _gaussian(own, width, n)
    for m in range(count):
        if has_moved or rates[m] != own.known[m]:
            own.known[m] = rates[m]
            _smear(own, rates[m], width, n, own.shapes[m * capacity :])
    if n_slopes > own.n_linear:
        fill(own.by_zero, 0.0, n)
        fill(own.by_width, 0.0, n)
        for m in range(count):
            _add_slopes(own, m, inputs[m], rates[m], width, n)
    for j in range(1 + n_slopes):
        column, factors = out[j * stride :], inputs[j * size :]
        is_shaping = j > own.n_linear
        fill(column, 0.0 if is_shaping else factors[size - 1], n)
        if is_shaping:
            is_used = 0
            for back in range(own.n_terms):
                if is_used:
                    multiply(column, own.places, n)
                is_used += factors[size - 3 - back] != 0.0
                _add(column, factors[size - 3 - back], own.by_zero, n)
            _add(column, factors[size - 2], own.by_width, n)
            for i in range(n if factors[size - 1] != 0.0 else 0):
                column[i] += factors[size - 1]
        for m in range(count):
            _add(column, factors[m], own.shapes[m * capacity :], n)
            _add(column, factors[count + m] if is_shaping else 0.0, own.by_rate[m * capacity :], n)
    return EVALUATED
