"""A Python function that cannot be traced, which the compiled solver calls back."""

import ctypes
import re
import signal
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.lazy import lazy
from steadfit.core.native import Floats, Ints, raise_if_interrupted
from steadfit.formula.graph import Node, evaluate
from steadfit.formula.recipe import Recipe, blind_recipe
from steadfit.models.contract import (
    EVALUATED,
    INTERRUPTED,
    Arguments,
    Context,
    Evaluator,
    Instance,
    Model,
    Result,
)

_DOUBLES = ctypes.POINTER(ctypes.c_double)
_INT = ctypes.c_int64
_EVALUATE = ctypes.CFUNCTYPE(
    _INT, ctypes.c_void_p, _DOUBLES, ctypes.POINTER(_INT), _INT, _INT, _DOUBLES, _INT
)


class UserFunction:
    """`f(x, a, b)` as for SciPy's curve_fit, called with the free parameters by name."""

    def __init__(
        self, function: Callable[..., Any], names: Sequence[str], fixed: Mapping[str, float | Node]
    ) -> None:
        self.function = function
        self.names = names
        self.fixed = fixed
        self.takes_one_point = False
        self.last_error: Exception | None = None

    def _call(self, x: Floats, arguments: list[np.float64]) -> Any:
        if not self.takes_one_point:
            try:
                # A copy, because the function may write to its argument.
                return self.function(x[0].copy() if len(x) == 1 else x.copy(), *arguments)
            except (TypeError, ValueError) as error:
                # What NumPy says when math.exp or an `if` is given an array.
                if not re.search("Python scalars|truth value of an array", str(error)):
                    raise
                self.takes_one_point = True
        return [self.function(point, *arguments) for point in (x[0] if len(x) == 1 else x.T)]

    def __call__(self, x: Floats, values: Mapping[str, Any]) -> Floats:
        """NaN where the function has no value, since the search tries values of every kind."""
        everything = {
            n: evaluate(v, values) if isinstance(v, Node) else v for n, v in self.fixed.items()
        }
        everything |= values
        arguments = [np.float64(everything[name]) for name in self.names]
        try:
            with np.errstate(all="ignore"):
                result = np.asarray(self._call(x, arguments))
        except (ArithmeticError, ValueError) as error:
            self.last_error = error
            return np.full(x.shape[1], np.nan)
        if result.dtype == np.float64 and result.shape == x.shape[1:]:
            return result
        if result.dtype.kind not in "fiubc" or result.shape not in ((), (x.shape[1],)):
            raise InputError(
                f"The model function must return one number for each of the {x.shape[1]} points, "
                f"but it returned {result.dtype} values of shape {result.shape}."
            )
        if result.dtype.kind == "c":
            result = np.where(result.imag == 0, result.real, np.nan)
        return np.broadcast_to(result.astype(np.float64), x.shape[1])


class ComplexFunction(UserFunction):
    """The last row of x chooses the part."""

    def _call(self, x: Floats, arguments: list[np.float64]) -> Any:
        half, is_imaginary = x.shape[1] // 2, x[-1] != 0
        # The function gets the user's own x where it can: it may hold arrays to match.
        is_doubled = half and np.array_equal(x[:-1, :half], x[:-1, half:], equal_nan=True)
        values = np.asarray(super()._call(x[:-1, : half if is_doubled else None], arguments))
        values = np.tile(values, 2) if is_doubled and values.ndim else values
        if values.shape not in ((), is_imaginary.shape):
            return values
        return np.where(is_imaginary, values.imag, values.real)


def _linear_names(function: UserFunction, names: Sequence[str], x: Floats) -> list[str]:
    """The parameters in which the function proves linear, at trial values of many sizes."""
    random = np.random.default_rng(0)
    finite = x[np.isfinite(x)]
    size = float(np.abs(finite).max()) or 1.0
    sizes = [np.full(len(names), s) for s in (1.0, size, 1 / size)]
    sizes += [random.choice([1.0, size, 1 / size], len(names)) for _ in range(5)]
    # With a constant such as Boltzmann's inside, it may show nothing at any of those.
    for tiny in 10.0 ** np.arange(-5, -61, -5):
        curves = (function(x, dict(zip(names, s, strict=True))) for s in sizes)
        if any(np.any(np.isfinite(curve) & (curve != 0)) for curve in curves):
            break
        sizes = [np.full(len(names), tiny), np.full(len(names), 1e-5 * tiny)]
    trials = [
        dict(zip(names, s * random.uniform(0.4, 0.9, len(names)), strict=True)) for s in sizes
    ]

    def is_linear(chosen: list[str]) -> bool:
        has_effect = False
        for trial in trials:
            moves = {name: trial[name] * random.uniform(0.5, 1) for name in chosen}
            a, b, c = (
                function(x, trial | {name: trial[name] + k * move for name, move in moves.items()})
                for k in (-2.0, 0.0, 2.0)
            )
            usable = np.isfinite(b)
            with np.errstate(all="ignore"):
                bend = np.abs(a - 2 * b + c)[usable]
                if not np.all(bend <= 1e-11 * (np.abs(a) + np.abs(c))[usable].max(initial=0)):
                    return False
                has_effect |= bool(np.any(np.abs(c - a)[usable] > 1e-3 * np.abs(b[usable])))
        return has_effect

    linear: list[str] = []
    for name in names:
        if is_linear([name]) and is_linear([*linear, name]):
            linear.append(name)
    return linear


class CallbackModel(Model):
    is_compiled = False
    precision = 1e-7

    def __init__(self, function: UserFunction, predictors: Sequence[str], x: Floats) -> None:
        names = [name for name in function.names if name not in function.fixed]
        super().__init__(names, _linear_names(function, names, x), predictors)
        self.function = function

    @lazy
    def recipe(self) -> Recipe:
        return blind_recipe(self.nonlinear, self.predictors)

    def new_instance(self, capacity: int) -> "_CallbackInstance":
        return _CallbackInstance(self)


class _CallbackInstance(Instance):
    def __init__(self, model: CallbackModel) -> None:
        self.model = model
        super().__init__(Evaluator(evaluate=_EVALUATE(self._evaluate), context=Context()))

    def load(self, x: Floats, rows: Ints, given_x: Floats) -> None:
        # The function gets all of x in its own order: it may convolve, or hold arrays to match.
        self.x = given_x
        self.rows = rows

    def _values(self, params: Floats, rows: Ints) -> Floats:
        return self.model.function(self.x, dict(zip(self.model.order, params, strict=True)))[rows]

    def _slope(self, params: Floats, j: int, values: Floats, rows: Ints) -> Floats:
        """By differences, with a step that moves the curve by about a millionth of its size."""
        is_linear = j < len(self.model.linear)
        usable = np.isfinite(values)
        step = np.zeros(len(params))
        step[j] = (abs(params[j]) or 1.0) * (1.0 if is_linear else 1e-6)
        size = np.abs(values).max(where=usable, initial=0)
        for attempt in range(6):
            above = self._values(params + step, rows)
            moved = np.abs(above - values).max(where=usable, initial=0)
            too_far = not is_linear and moved > 1e-4 * size and step[j] > 1e-10 * abs(params[j])
            too_near = moved < 1e-9 * size and (is_linear or attempt < 3)
            if attempt == 5 or not (too_far or too_near):
                break
            step *= 0.02 if too_far else 1e6 if is_linear else 100.0
        below = values if is_linear else self._values(params - step, rows)
        if not np.isfinite(above[usable]).all():
            above, step = values, step / 2
        elif is_linear or not np.isfinite(below[usable]).all():
            below, step = values, step / 2
        return np.asarray((above - below) / (2 * step[j]))

    def _evaluate(
        self, context: int, params: Any, rows: Any, n: int, n_slopes: int, out: Any, stride: int
    ) -> int:
        try:
            point = np.array(params[: len(self.model.order)])
            chosen = self.rows[np.ctypeslib.as_array(rows, (n,))]
            table = np.ctypeslib.as_array(out, (n_slopes * stride + n,))
            table[:n] = values = self._values(point, chosen)
            for j in range(n_slopes if np.isfinite(values).any() else 0):
                if self.watch.is_set:
                    break
                with np.errstate(all="ignore"):
                    table[(1 + j) * stride :][:n] = self._slope(point, j, values, chosen)
        except BaseException as error:  # noqa: BLE001 - ctypes would swallow it; the kernel's call raises it
            self.watch.interrupt(error)
        return INTERRUPTED if self.watch.is_set else EVALUATED

    def run(self, kernel: Callable[[*Arguments], Result], *arguments: *Arguments) -> Result:
        """Ctrl-C between the kernel and the `try` above would be lost, so it is put off."""
        is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not is_default or threading.current_thread() is not threading.main_thread():
            return kernel(*arguments)
        signal.signal(signal.SIGINT, lambda *_: self.watch.interrupt(KeyboardInterrupt()))
        try:
            return kernel(*arguments)
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            raise_if_interrupted()
