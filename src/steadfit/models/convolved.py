"""A decay convolved with an instrument's measured response, which may be shifted in time."""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.lazy import lazy
from steadfit.core.native import (
    Floats,
    Ints,
    Struct,
    bits_float,
    float_bits,
    floats,
    kernel,
    summing_kernel,
)
from steadfit.formula.graph import ZERO, apply, evaluate
from steadfit.formula.modes import Decay, Mode, decay_in
from steadfit.formula.recipe import Recipe
from steadfit.formula.structure import terms, total
from steadfit.models.contract import EVALUATED, Evaluator, Instance, Model
from steadfit.models.expression import ExpressionModel, expression_model, program_with_slopes
from steadfit.models.tape_machine import Tape, run_tape
from steadfit.numerics.linear import subtract_multiple

SHIFT = "shift"
LONGEST_PERIOD = 1e6  # channels
_SAME = 1e-11  # of a column's largest value


class Response(NamedTuple):
    start: float  # the time of its first channel
    width: float
    shares: Floats  # sum to 1; padded with zeros past the last channel that a point can need


class _Convolution(Struct):
    decay: Tape
    background: Tape
    size: int
    n_linear: int
    shift_at: int  # among the parameters, where it is the last; -1 if it is fixed
    shift: float
    width: float
    shares: Floats
    channels: Ints
    places: Floats  # of the points, in channels
    columns: Floats  # the decay and its slopes
    levels: Floats  # the background and its slopes
    one: Floats
    whole: Floats
    spare: Floats


@kernel
def _by_recursion(column: Floats, shares: Floats, size: int, largest: float, out: Floats) -> int:
    """For a r^i and a i r^i, as an exponential and its slope are. Whether the column is such."""
    is_ramp = column[0] == 0
    if is_ramp and column[1] == 0:
        return 0
    ratio = column[2] / (2 * column[1]) if is_ramp else column[1] / column[0]
    first = column[1] if is_ramp else column[0]
    power, plain, ramp = first, 0.0, 0.0
    for i in range(size):
        if not abs(column[i] - (i * power if is_ramp else power)) <= _SAME * largest:
            return 0
        if i or not is_ramp:
            power = power * ratio if abs(power) > 1e-30 * largest else 0.0
        ramp = ratio * ramp + plain
        plain = ratio * plain + shares[i]
        if abs(plain) + abs(ramp) < 1e-200:  # numbers that are nearly zero are slow
            plain, ramp = 0.0, 0.0
        out[i] = first * (ramp if is_ramp else plain)
    return 1


@summing_kernel
def _directly(backwards: Floats, shares: Floats, size: int, out: Floats) -> None:
    for i in range(size):
        part, value = backwards[size - 1 - i :], 0.0
        for j in range(i + 1):
            value += shares[j] * part[j]
        out[i] = value


@summing_kernel
def _largest(column: Floats, size: int) -> float:
    """NaN if any is. Sizes are in the order of their bits, with NaN last, and those vectorize."""
    most = 0
    for i in range(size):
        most = max(most, float_bits(abs(column[i])))
    return bits_float(most)


@kernel
def _convolve(state: _Convolution, column: Floats, negligible: float, out: Floats) -> None:
    size = state.size
    largest = _largest(column, size)
    if not negligible < largest < math.inf:
        for i in range(size):
            out[i] = 0.0 if largest <= negligible < math.inf else math.nan
    elif not _by_recursion(column, state.shares, size, largest, out):
        for i in range(size):
            state.spare[size - 1 - i] = column[i] if abs(column[i]) > 1e-30 * largest else 0.0
        _directly(state.spare, state.shares, size, out)


@kernel
def _sample(
    state: _Convolution, curve: Floats, level: float, slope: int, rows: Ints, n: int, out: Floats
) -> None:
    """Between channels the curve is linear. With `slope`, its derivative by the shift."""
    places, size = state.places, state.size
    delay, per_time = state.shift / state.width, 1 / state.width
    for i in range(n):
        place = places[rows[i]] - delay
        if not place < size - 1:
            out[i] = math.nan
        elif place < -1:
            out[i] = level
        else:
            below = int(place + 1) - 1
            before = curve[below] if below >= 0 else 0.0
            rise = curve[below + 1] - before
            out[i] = level + (-rise * per_time if slope else before + (place - below) * rise)


@summing_kernel
def _evaluate(
    state: _Convolution, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    size, columns, whole = state.size, state.columns, state.whole
    if state.shift_at >= 0:
        state.shift = params[state.shift_at]
    count = max(n_slopes, state.n_linear)
    run_tape(state.decay, params, state.channels, size, count, columns, size)
    run_tape(state.background, params, state.channels, 1, count, state.levels, 1)
    # Taken apart by its amplitudes, a sum of exponentials is convolved in one pass for each.
    largest = _largest(columns, size)
    for j in range(state.n_linear):
        for i in range(size):
            columns[i] -= params[j] * columns[(1 + j) * size + i]
        largest = max(largest, abs(params[j]) * _largest(columns[(1 + j) * size :], size))
    _convolve(state, columns, 1e-14 * largest, whole)
    for j in range(count):
        _convolve(state, columns[(1 + j) * size :], 0.0, state.one)
        if j < state.n_linear:
            for i in range(size):
                whole[i] += params[j] * state.one[i]
        if j < n_slopes and j != state.shift_at:
            _sample(state, state.one, state.levels[1 + j], 0, rows, n, out[(1 + j) * stride :])
    _sample(state, whole, state.levels[0], 0, rows, n, out)
    if 0 <= state.shift_at < n_slopes:
        _sample(state, whole, 0.0, 1, rows, n, out[(1 + state.shift_at) * stride :])
    return EVALUATED


class _Sum(Struct):
    first: Evaluator
    second: Evaluator
    table: Floats


@kernel
def _add_up(
    state: _Sum, params: Floats, rows: Ints, n: int, n_slopes: int, out: Floats, stride: int
) -> int:
    state.first.evaluate(state.first.context, params, rows, n, n_slopes, out, stride)
    state.second.evaluate(state.second.context, params, rows, n, n_slopes, state.table, n)
    for j in range(1 + n_slopes):
        subtract_multiple(out[j * stride :], -1.0, state.table[j * n :], n)
    return EVALUATED


class ConvolvedModel(Model):
    """Terms without x are a background, and are not convolved. `shift` is given if it is fixed."""

    is_smeared = True

    def __init__(
        self, inner: ExpressionModel, response: Response, shift: float | None, period: float = 0.0
    ) -> None:
        """With a `period`, the decays of all earlier pulses are added."""
        names = (*inner.names, SHIFT) if shift is None else inner.names
        super().__init__(names, inner.linear, inner.predictors)
        self.inner, self.response, self.shift, self.period = inner, response, shift, period
        parts = terms(inner.root)
        self.decay, self.background = (
            program_with_slopes(total([t for t in parts if bool(t.columns) == has_x]), self.order)
            for has_x in (True, False)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return ConvolvedModel, (self.inner, self.response, self.shift, self.period)

    def spec(self) -> dict[str, Any]:
        if (decay := self.inner.spec())["kind"] == "function":
            return super().spec()
        response = self.response._asdict()
        spec = {"kind": "convolved", "decay": decay, "response": response, "shift": self.shift}
        return spec | {"period": self.period} if self.period else spec

    @lazy
    def earlier(self) -> "ConvolvedModel":
        """For each exponential they are a geometric series, which begins one period before."""
        inner, (start, width, shares) = self.inner, self.response
        decay = decay_in(inner.root, time := inner.predictors[0])
        assert decay is not None
        modes = (Mode(a / -apply("expm1", -k * self.period), k) for a, k in decay.modes)
        # The idle background keeps the parameters in their order.
        root = Decay(tuple(modes), decay.background - decay.background).written(time)
        summed = expression_model(root, inner.names, (time,))
        longer = np.append(shares, np.zeros(math.ceil(self.period / width) + 1))
        return ConvolvedModel(summed, Response(start - self.period, width, longer), self.shift)

    @lazy
    def recipe(self) -> Recipe:
        recipe = self.inner.recipe
        return replace(recipe, draws=(*recipe.draws, ZERO)) if self.shift is None else recipe

    def new_instance(self, capacity: int) -> Instance:
        own = _ConvolvedInstance(self, capacity)
        if not self.period:
            return own
        assert self.earlier.order == self.order
        return _SumInstance(own, self.earlier.new_instance(capacity), capacity, len(self.order))


@functools.lru_cache(maxsize=16)
def _planned(
    inner: ExpressionModel,
    shift: float | None,
    period: float,
    start: float,
    width: float,
    shares: bytes,
) -> ConvolvedModel:
    return ConvolvedModel(
        inner, Response(start, width, np.frombuffer(shares).copy()), shift, period
    )


def convolved_model(
    inner: ExpressionModel, response: Response, shift: float | None, period: float = 0.0
) -> ConvolvedModel:
    """Decays with one response get one model, and so share its plan and its workspaces."""
    return _planned(inner, shift, period, response.start, response.width, response.shares.tobytes())


class _ConvolvedInstance(Instance):
    def __init__(self, model: ConvolvedModel, capacity: int) -> None:
        self.response = response = model.response
        size, p = len(response.shares), len(model.order)
        decay, times = model.decay.new_tape(size), response.width * np.arange(size)
        with np.errstate(all="ignore"):
            for row, node in zip(decay.columns.reshape(-1, size), model.decay.inputs, strict=False):
                row[:] = evaluate(node, {model.predictors[0]: times})
        self.state = _Convolution(
            decay=decay,
            background=model.background.new_tape(1),
            size=size,
            n_linear=len(model.linear),
            shift_at=model.index.get(SHIFT, -1),
            shift=model.shift or 0.0,
            width=response.width,
            shares=response.shares,
            channels=np.arange(size, dtype=np.int64),
            places=floats(capacity),
            columns=floats((1 + p) * size),
            levels=floats(1 + p),
            one=floats(size),
            whole=floats(size),
            spare=floats(size),
        )
        super().__init__(Evaluator(evaluate=_evaluate, context=self.state))

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        self.state.places[: len(rows)] = (x[0] - self.response.start) / self.response.width


class _SumInstance(Instance):
    def __init__(self, first: Instance, second: Instance, capacity: int, p: int) -> None:
        self.parts, table = (first, second), floats((1 + p) * capacity)
        state = _Sum(first=first.unwatched, second=second.unwatched, table=table)
        super().__init__(Evaluator(evaluate=_add_up, context=state))

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        for part in self.parts:
            part.load(x, rows, given_x)
