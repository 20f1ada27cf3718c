"""The routines by which a tape works out special functions. Each is compiled only when used."""

import ctypes
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, floats, ints, kernel
from steadfit.formula.quadrature import MOST_POINTS, Quadrature, integrate, new_quadrature
from steadfit.models.tape_machine import BLOCK, Routine, State, Tape, run_tape
from steadfit.numerics.voigt import N_PARTS, N_WORK, ROW, voigt_into

# SciPy's names. For Bessel functions: of any order, and the quicker ones of orders 0 and 1.
_UNARY = {"dawson": "dawsn", "lgamma": "gammaln", "digamma": "psi"}
_UNARY |= {name: name for name in ("erfcx", "expi", "gamma", "wrightomega")}
_BESSEL = {f"bessel{kind}": (f"{kind}v", f"{kind}0", f"{kind}1") for kind in "jyik"}


@functools.cache
def _scipy_address(name: str, count: int) -> int:
    """Of the C function for `count` doubles. Cython adds an integer, which it does not use."""
    from scipy.special import cython_special

    wanted = f"double ({'double, ' * count}int __pyx_skip_dispatch)".encode()
    signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    capsules = vars(cython_special)["__pyx_capi__"]
    for key in (name, *(f"__pyx_fuse_{k}{name}" for k in range(4))):
        if key in capsules and signature_of(capsules[key]) == wanted:
            return int(pointer_in(capsules[key], wanted))
    raise RuntimeError(f"This version of SciPy has no C function {name}.")


class _Unary(Struct):
    function: Callable[[float, int], float]


@kernel
def _unary(
    state: _Unary, index: int, part: int, out: Floats, a: Floats, b: Floats, c: Floats, n: int
) -> None:
    for i in range(n):
        out[i] = state.function(a[i], 0)


class _Bessel(Struct):
    any_order: Callable[[float, float, int], float]
    order_0: Callable[[float, int], float]
    order_1: Callable[[float, int], float]


@kernel
def _bessel(
    state: _Bessel, index: int, part: int, out: Floats, a: Floats, b: Floats, c: Floats, n: int
) -> None:
    for i in range(n):
        if a[i] == 0.0:
            out[i] = state.order_0(b[i], 0)
        elif a[i] == 1.0:
            out[i] = state.order_1(b[i], 0)
        else:
            # SciPy's recurrences take time in proportion to the order.
            out[i] = state.any_order(a[i], b[i], 0) if abs(a[i]) < 1e5 else math.nan


@kernel
def _lambertw(x: float, unused: int) -> float:
    """Halley's iteration on w - x exp(-w), from Winitzki's guess or the branch point's series."""
    if not -math.exp(-1.0) <= x < math.inf:
        return x if x > 0.0 else math.nan
    if x < -0.25:
        p = math.sqrt(max(2.0 * (math.e * x + 1.0), 0.0))
        w = -1.0 + p * (1.0 + p * (-1 / 3 + p * (11 / 72 - p * (43 / 540))))
        if p < 1e-3:
            return w
    else:
        rough = math.log1p(x)
        w = rough * (1.0 - math.log1p(rough) / (2.0 + rough))
    for _ in range(8):
        miss = w - x * math.exp(-w)
        step = miss / (w + 1.0 - (w + 2.0) * miss / (2.0 * w + 2.0))
        w -= step
        if abs(step) <= 1e-7 * min(abs(w), 1.0):
            break
    return w


@kernel
def _polygamma(
    state: State, index: int, part: int, out: Floats, a: Floats, b: Floats, c: Floats, n: int
) -> None:
    """Of orders from 1, as Hurwitz's zeta function by Euler and Maclaurin's sum."""
    for i in range(n):
        s, x, total = a[i] + 1.0, b[i] if b[i] > -1e4 else math.nan, 0.0
        while x < 30.0:
            total += math.pow(x, -s)
            x += 1.0
        q = 1.0 / (x * x)
        tail = 1.0 - (s + 5.0) * (s + 6.0) * q / 40.0
        tail = 1.0 - (s + 1.0) * (s + 2.0) * q / 60.0 * (
            1.0 - (s + 3.0) * (s + 4.0) * q / 42 * tail
        )
        total += math.pow(x, -s) * (x / a[i] + 0.5 + s / (12.0 * x) * tail)
        for k in range(1, int(s)):
            total *= -k
        out[i] = -total


class _Voigt(Struct):
    parts: Floats
    work: Floats
    near: Ints


@kernel
def _voigt(
    state: _Voigt, index: int, part: int, out: Floats, a: Floats, b: Floats, c: Floats, n: int
) -> None:
    """Part 0 is the profile. It leaves the derivatives, which the other parts only fetch."""
    if part == 0:
        voigt_into(state.parts, a, b, c, n, state.work, state.near)
    found = state.parts[part * ROW :]
    for i in range(n):
        out[i] = found[i]


class _Integrand(Struct):
    tape: Tape
    params: Floats
    rows: Ints


@kernel
def _integrand(state: _Integrand, z: Floats, out: Floats, n: int) -> None:
    for i in range(n):
        state.tape.columns[i] = z[i]
    run_tape(state.tape, state.params, state.rows, n, 0, out, n)


class _Integral(Struct):
    quadrature: Quadrature
    integrand: _Integrand
    marks: Tape
    operands: Floats


@kernel
def _integral(
    state: _Integral, index: int, part: int, out: Floats, a: Floats, b: Floats, c: Floats, n: int
) -> None:
    """Each later part hands over one of the integrand's operands. Then part 0 has the limits."""
    for i in range(n):
        if part:
            state.operands[(part - 1) * BLOCK + i] = a[i]
        else:
            q, params = state.quadrature, state.integrand.params
            for j in range(state.marks.n_params):
                params[j] = state.operands[j * BLOCK + i]
            run_tape(state.marks, params, state.integrand.rows, 1, q.n_marks - 1, q.marks, 1)
            out[i] = integrate(q, a[i], b[i])


class IntegralCode(NamedTuple):
    """What makes the tapes of an integrand and of its marks."""

    integrand: Callable[[int], Tape]
    marks: Callable[[int], Tape]


def _integral_routine(code: IntegralCode) -> Routine:
    tape, marks = code.integrand(MOST_POINTS), code.marks(1)
    count, params = tape.n_params, floats(tape.n_params)
    integrand = _Integrand(tape=tape, params=params, rows=np.arange(MOST_POINTS, dtype=np.int64))
    quadrature = new_quadrature(_integrand, integrand, len(marks.ends))
    operands = floats(count * BLOCK)
    state = _Integral(quadrature=quadrature, integrand=integrand, marks=marks, operands=operands)
    return Routine(run=_integral, state=state)


class _Fork(Struct):
    low: Routine
    high: Routine
    n_low: int


@kernel
def _fork(
    state: _Fork, index: int, part: int, out: Floats, a: Floats, b: Floats, c: Floats, n: int
) -> None:
    if index < state.n_low:
        state.low.run(state.low.state, index, part, out, a, b, c, n)
    else:
        state.high.run(state.high.state, index - state.n_low, part, out, a, b, c, n)


def joined(routines: Sequence[Routine]) -> Routine:
    """One routine that runs any of these by its index."""
    if len(routines) == 1:
        return routines[0]
    half = len(routines) // 2
    fork = _Fork(low=joined(routines[:half]), high=joined(routines[half:]), n_low=half)
    return Routine(run=_fork, state=fork)


def new_routines(wanted: Sequence[str | IntegralCode]) -> list[Routine]:
    work, near = floats(N_WORK * ROW), ints(ROW + 1)

    def routine(name: str) -> Routine:
        if name == "voigt":
            state = _Voigt(parts=floats(N_PARTS * ROW), work=work, near=near)
            return Routine(run=_voigt, state=state)
        if name == "polygamma":
            return Routine(run=_polygamma, state=State())
        if name in _BESSEL:
            found = map(_scipy_address, _BESSEL[name], (2, 1, 1))
            return Routine(
                run=_bessel, state=_Bessel(**dict(zip(_Bessel.fields, found, strict=True)))
            )
        function = _lambertw if name == "lambertw" else _scipy_address(_UNARY[name], 1)
        return Routine(run=_unary, state=_Unary(function=function))

    return [routine(w) if isinstance(w, str) else _integral_routine(w) for w in wanted]
