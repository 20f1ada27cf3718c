"""The kernels that convolve a decay with a measured response, and read it at the points."""

import math

from steadfit.core.native import (
    Floats,
    Ints,
    Struct,
    bits_float,
    float_bits,
    kernel,
    summing_kernel,
    vector_kernel,
)
from steadfit.models.contract import EVALUATED, Evaluator
from steadfit.models.tape_machine import Tape, run_tape
from steadfit.numerics.linear import fill, subtract_multiple
from steadfit.numerics.vector_math import ROUNDER

_STRETCH = 32  # channels between two looks at whether a sum has died away
_JITTER = 1e-9  # of a channel


class Convolution(Struct):
    """A row of `curves` has `size` zeros, for the time before the response, and as many values."""

    tape: Tape
    table: Floats  # what the tape gives
    n_modes: int
    n_linear: int
    shift_at: int  # among the parameters, where it is the last; -1 if it is fixed
    shift: float
    size: int
    width: float
    shares: Floats
    channels: Ints
    places: Floats  # of the points, in channels
    first: int  # the place in a row before the first point, if each next has the next; else -1
    fractions: Floats  # then, how far each point lies beyond its own
    curves: Floats


@vector_kernel
def _locate(state: Convolution, params: Floats, rows: Ints, n: int) -> None:
    if state.shift_at >= 0:
        state.shift = params[state.shift_at]
    state.first, delay = -1, state.shift / state.width
    if not n or rows[n - 1] - rows[0] != n - 1:
        return
    places, fractions, size = state.places[rows[0] :], state.fractions, state.size
    if not -size < places[0] - delay < size - n:
        return
    first, strays = math.floor(places[0] - delay), 0
    bits = float_bits(ROUNDER) + first  # a whole number becomes a float so, where vectors cannot
    for i in range(n):
        fraction = fractions[i] = places[i] - delay - (bits_float(bits + i) - ROUNDER)
        strays += not abs(fraction - 0.5) <= 0.5 + _JITTER
    state.first = -1 if strays else size + first


@vector_kernel
def _add(
    state: Convolution, curve: Floats, factor: float, slope: int, rows: Ints, n: int, out: Floats
) -> None:
    """Between channels the curve is linear. With `slope`, its derivative by the shift."""
    places, fractions, size = state.places, state.fractions, state.size
    delay, per_time = state.shift / state.width, factor / state.width
    if state.first >= 0:
        own = curve[state.first :]
        for i in range(n):
            rise = own[i + 1] - own[i]
            out[i] += -per_time * rise if slope else factor * (own[i] + fractions[i] * rise)
        return
    for i in range(n):
        place = places[rows[i]] - delay
        if not place < size - 1:
            out[i] = math.nan
        elif place >= -1:
            below = int(place + 1) - 1
            before, rise = curve[size + below], curve[size + below + 1] - curve[size + below]
            out[i] += -per_time * rise if slope else factor * (before + (place - below) * rise)


@vector_kernel
def _recur(shares: Floats, size: int, ratio: float, plain: Floats, ramp: Floats) -> None:
    """The response convolved with ratio^i, and with i ratio^(i - 1)."""
    last = summed = 0.0
    for first in range(0, size, _STRETCH):
        for i in range(first, min(first + _STRETCH, size)):
            last = ratio * last + shares[i]
            plain[i], ramp[i], summed = last, summed, ratio * summed + last
        if abs(last) + abs(summed) < 1e-200:  # numbers that are nearly zero are slow
            last = summed = 0.0


@kernel
def run_modes(
    state: Convolution, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    """Exponentials. The tape gives amplitudes, rates and the background; then slopes."""
    count, size, table = state.n_modes, state.size, state.table
    width, plain, ramp = 2 * count + 1, state.curves, state.curves[2 * size :]
    run_tape(state.tape, params, state.channels, 1, (1 + n_slopes) * width - 1, table, 1)
    _locate(state, params, rows, n)
    for j in range(1 + n_slopes):
        fill(out[j * stride :], table[j * width + 2 * count], n)
    for m in range(count):
        ratio = math.exp(-table[count + m] * state.width)
        _recur(state.shares, size, ratio, plain[size:], ramp[size:])
        for j in range(1 + n_slopes):
            if table[j * width + m]:
                _add(state, plain, table[j * width + m], 0, rows, n, out[j * stride :])
            if j and table[j * width + count + m]:
                factor = -table[m] * table[j * width + count + m] * state.width * ratio
                _add(state, ramp, factor, 0, rows, n, out[j * stride :])
        if 0 <= state.shift_at < n_slopes:
            _add(state, plain, table[m], 1, rows, n, out[(1 + state.shift_at) * stride :])
    return EVALUATED


@summing_kernel
def _largest(column: Floats, size: int) -> float:
    """NaN if any is. Sizes are in the order of their bits, with NaN last, and those vectorize."""
    most = 0
    for i in range(size):
        most = max(most, float_bits(abs(column[i])))
    return bits_float(most)


@summing_kernel
def _convolve(state: Convolution, column: Floats, negligible: float, out: Floats) -> None:
    size, shares, backwards = state.size, state.shares, state.curves[4 * state.size :]
    largest = _largest(column, size)
    if not negligible < largest < math.inf:
        fill(out, 0.0 if largest <= negligible < math.inf else math.nan, size)
        return
    for i in range(size):
        backwards[size - 1 - i] = column[i] if abs(column[i]) > 1e-30 * largest else 0.0
    for i in range(size):
        part, value = backwards[size - 1 - i :], 0.0
        for j in range(i + 1):
            value += shares[j] * part[j]
        out[i] = value


@kernel
def run_directly(
    state: Convolution, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    """Any other decay. The tape gives it and its slopes at each channel."""
    size, columns, count = state.size, state.table, max(n_slopes, state.n_linear)
    whole, one = state.curves, state.curves[2 * size :]
    run_tape(state.tape, params, state.channels, size, count, columns, size)
    _locate(state, params, rows, n)
    for j in range(1 + n_slopes):
        fill(out[j * stride :], 0.0, n)
    # Taken apart by its amplitudes, the decay mostly needs no convolution of its own.
    largest = _largest(columns, size)
    for j in range(state.n_linear):
        subtract_multiple(columns, params[j], columns[(1 + j) * size :], size)
        largest = max(largest, abs(params[j]) * _largest(columns[(1 + j) * size :], size))
    _convolve(state, columns, 1e-14 * largest, whole[size:])
    for j in range(count):
        _convolve(state, columns[(1 + j) * size :], 0.0, one[size:])
        if j < state.n_linear:
            subtract_multiple(whole[size:], -params[j], one[size:], size)
        if j < n_slopes:
            _add(state, one, 1.0, 0, rows, n, out[(1 + j) * stride :])
    _add(state, whole, 1.0, 0, rows, n, out)
    if 0 <= state.shift_at < n_slopes:
        _add(state, whole, 1.0, 1, rows, n, out[(1 + state.shift_at) * stride :])
    return EVALUATED


class Sum(Struct):
    first: Evaluator
    second: Evaluator
    table: Floats


@kernel
def add_up(
    state: Sum, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    state.first.evaluate(state.first.context, params, rows, n, n_slopes, out, stride)
    state.second.evaluate(state.second.context, params, rows, n, n_slopes, state.table, n)
    for j in range(1 + n_slopes):
        subtract_multiple(out[j * stride :], -1.0, state.table[j * n :], n)
    return EVALUATED
