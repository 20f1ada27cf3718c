"""Runs a tape: a list of array instructions, over blocks of points that fit the fastest cache."""

import math
from collections.abc import Callable

from steadfit.core.native import Floats, Ints, Struct, call_at, kernel, vector_kernel
from steadfit.models.contract import EVALUATED
from steadfit.numerics.vector_math import exp_into, log_into, power_into, sine_into

BLOCK = 256
# An instruction is: operation, destination, arrays a, b and c, and numbers s and t.
WIDTH = 7

AFFINE = 0  # s*a + t
COMBINE = 1  # s*a + t*b
MULTIPLY = 2  # s*a*b
CHAIN = 3  # s*a*b, with 0 for NaN
DIVIDE = 4  # s*a/b
RECIPROCAL = 5  # 1/a
FILL = 6  # s
EXP = 7  # exp(s*a)
CHAIN_SCALE = 8  # s*a, with 0 for NaN
LOG, POW, SIN, COS, SQRT, ABS, LESS, EQUAL, WHERE = range(9, 18)  # POW has log(a) in c
ROUTINE = 18  # a special function, with the routine's index and the part in place of s and t
# Any larger operation is the address of a function in C's library.


class State(Struct):
    """A routine's own state. Each kind of routine has its own struct in this place."""


class Routine(Struct):
    """`run(state, index, part, out, a, b, c, n)` does for a tape what it has no instruction for."""

    run: Callable[[State, int, int, Floats, Floats, Floats, Floats, int], None]
    state: State


class Tape(Struct):
    code: Ints  # the instructions on numbers, which run once, then those on arrays
    n_scalar: int
    ends: Ints  # for each output, the instruction after its last
    numbers: Floats  # the parameters, then constants and values that depend on them alone
    n_params: int
    columns: Floats  # the data, which are loaded into the first registers
    n_columns: int
    column_stride: int
    registers: Floats
    routine: Routine


@vector_kernel
def _function(op: int, out: Floats, a: Floats, b: Floats, c: Floats, n: int) -> None:
    if op == LOG:
        log_into(out, a, n)
    elif op == POW:
        power_into(out, a, b, c, n)
    elif op <= COS:
        sine_into(out, a, 0.5 * (op - SIN), n)
    elif op == SQRT:
        for i in range(n):
            out[i] = math.sqrt(a[i])
    elif op == ABS:
        for i in range(n):
            out[i] = abs(a[i])
    elif op <= EQUAL:
        for i in range(n):
            out[i] = 1.0 if (a[i] < b[i] if op == LESS else a[i] == b[i]) else 0.0
    elif op == WHERE:
        for i in range(n):
            yes = b[i]
            no = c[i]
            out[i] = yes if a[i] != 0.0 else no
    else:
        for i in range(n):
            out[i] = call_at(op, a[i])


@vector_kernel
def _arithmetic(op: int, out: Floats, a: Floats, b: Floats, s: float, t: float, n: int) -> None:
    if op == AFFINE:
        for i in range(n):
            out[i] = s * a[i] + t
    elif op == COMBINE:
        for i in range(n):
            out[i] = s * a[i] + t * b[i]
    elif op == MULTIPLY:
        for i in range(n):
            out[i] = s * a[i] * b[i]
    elif op == CHAIN:
        for i in range(n):
            value = s * a[i] * b[i]
            out[i] = value if value == value else 0.0
    elif op == DIVIDE:
        for i in range(n):
            out[i] = s * a[i] / b[i]
    elif op == RECIPROCAL:
        for i in range(n):
            out[i] = 1.0 / a[i]
    elif op == FILL:
        for i in range(n):
            out[i] = s
    elif op == EXP:
        exp_into(out, s, a, n)
    else:
        for i in range(n):
            value = s * a[i]
            out[i] = value if value == value else 0.0


@vector_kernel
def _load(out: Floats, column: Floats, rows: Ints, n: int) -> None:
    first = rows[0]
    if rows[n - 1] - first == n - 1:
        for i in range(n):
            out[i] = column[first + i]
    else:
        for i in range(n):
            out[i] = column[rows[i]]


@kernel
def _run(
    tape: Tape, first: int, last: int, store: Floats, size: int, n: int, out: Floats, stride: int
) -> None:
    numbers = tape.numbers
    for index in range(first, last):
        word = tape.code[index * WIDTH :]
        # A negative destination is an output.
        target = store[word[1] * size :] if word[1] >= 0 else out[(-1 - word[1]) * stride :]
        a = store[word[2] * size :]
        b = store[word[3] * size :]
        if word[0] < LOG:
            _arithmetic(word[0], target, a, b, numbers[word[5]], numbers[word[6]], n)
        elif word[0] == ROUTINE:
            routine = tape.routine
            routine.run(routine.state, word[5], word[6], target, a, b, store[word[4] * size :], n)
        else:
            _function(word[0], target, a, b, store[word[4] * size :], n)


@kernel
def run_tape(
    tape: Tape, params: Floats, rows: Ints, n_rows: int, n_slopes: int, out: Floats, stride: int
) -> int:
    """The model contract for a tape, whose outputs are a value and then its derivatives."""
    for j in range(tape.n_params):
        tape.numbers[j] = params[j]
    _run(tape, 0, tape.n_scalar, tape.numbers, 1, 1, out, stride)
    start = 0
    while start < n_rows:
        n = min(BLOCK, n_rows - start)
        for j in range(tape.n_columns):
            _load(
                tape.registers[j * BLOCK :], tape.columns[j * tape.column_stride :], rows[start:], n
            )
        _run(
            tape, tape.n_scalar, tape.ends[n_slopes], tape.registers, BLOCK, n, out[start:], stride
        )
        start += BLOCK
    return EVALUATED
