"""A kernel gives what Python gives for the same function."""

import itertools
import math

import numpy as np
import pytest

from steadfit.core.linker import KernelError
from steadfit.core.native import Floats, Ints, Struct, bits_float, float_bits, ints, kernel

WHOLE = (-(2**40) - 1, -7, -2, -1, 0, 1, 3, 6)
REAL = (-math.inf, -2.5, -0.0, 0.0, 0.3, 7.0, math.nan)
ENDS = (2.0, 3)


def assert_as_in_python(compiled, values, dtype=float):
    for a, b in itertools.product(values, repeat=2):
        ours, theirs = np.zeros((2, 16), dtype)
        assert compiled(a, b, ours) == compiled.function(a, b, theirs)
        np.testing.assert_allclose(ours, theirs, rtol=1e-14 * (dtype is float), err_msg=f"{a}, {b}")


def test_whole_numbers():
    @kernel
    def of_ints(a: int, b: int, out: Ints) -> int:
        if b:
            out[0], out[1] = a // b, a % b
        out[2], out[3], out[4], out[5] = a & b, a | ~b, a ^ b, (a >> 1) + (b << 2)
        out[6], out[7], out[8] = min(a, b), max(a, -b), abs(a)
        out[9], out[10] = (a < b) + (a <= b) - (a > b), (a >= 0) & (b != 0)
        out[11], out[12], out[13] = a and b, a or b, math.floor(a / 4) + int(b / 4)
        return -3 < a < b

    assert_as_in_python(of_ints, WHOLE, np.int64)


def test_real_numbers():
    @kernel
    def of_floats(a: float, b: float, out: Floats) -> int:
        out[0], out[1], out[2], out[3] = a < b, a >= b, a == b, a != b
        out[4], out[5], out[6], out[7] = min(a, b), max(a, b), not a, a or 2
        out[8], out[9] = math.copysign(abs(a), -b), bits_float(float_bits(a) >> 1)
        out[10], out[11] = math.hypot(a, b) + math.erfc(a), math.exp(a) - math.tanh(b) ** 2
        if 0 < a < 1:
            out[12] = math.atanh(a) + math.log(a) * math.log1p(a) + math.log10(a) / math.sqrt(a)
            out[13] = math.sin(a) + math.cos(a) * math.expm1(a) + a**b
        return float_bits(b)

    assert_as_in_python(of_floats, REAL)


def test_loops_and_variables_that_widen():
    @kernel
    def of_loops(a: int, b: int, out: Floats) -> float:
        total, (low, high) = 0, (a, b) if a < b else ENDS
        for i in range(a, b):
            if i == a or i & 1:
                kept = i / 2
            total += kept
        for i in range(b, a, -2):
            if i == 1:
                continue
            if i < -1:
                break
            low, high = high, low + i
        while high > 0.5:
            high /= 2
        tail = out[3:] if a else out[5:]
        tail[1], out[1] = low, high
        return total

    assert_as_in_python(of_loops, WHOLE[1:])


def test_a_division_of_ints_never_traps():
    @kernel
    def quotient(a: int, b: int) -> int:
        return a // b + a % b

    assert [quotient(5, 0), quotient(-(2**63), -1)] == [0, -(2**63)]


class Box(Struct):
    entries: Floats
    places: Ints


def _wrong_array(box: Box) -> int:
    either = box.entries if box.places[0] else box.places
    return int(either[0])


def _real_index(box: Box) -> float:
    return box.entries[0.5]


def _slice_with_an_end(box: Box) -> float:
    return box.entries[0:1][0]


def _new_pointer(box: Box) -> None:
    box.entries = box.entries[1:]


def _allocation(box: Box) -> int:
    return [1, 2][box.places[0]]


@pytest.mark.parametrize(
    "function", [_wrong_array, _real_index, _slice_with_an_end, _new_pointer, _allocation]
)
def test_what_a_kernel_cannot_do_is_refused_with_its_line(function):
    with pytest.raises(KernelError, match=rf"{function.__name__}: near line \d+"):
        kernel(function)(Box(entries=np.zeros(2), places=ints(1)))
