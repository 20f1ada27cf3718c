"""The kernels that evaluate a reaction scheme or differential equations.

One tape gives an experiment's starting amounts and rate constants, a solver gives the amounts at
its times, and a second tape turns those into the signal. The amounts are kept until a parameter
that they depend on changes, so the curves of one experiment share one integration.
"""

import math
from collections.abc import Callable

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.models.contract import EVALUATED, Context
from steadfit.models.tape_machine import BLOCK, Tape, run_tape
from steadfit.numerics.first_order import propagate
from steadfit.numerics.mass_action import Network


class Exponential(Struct):
    net: Network
    room: Floats


@kernel
def by_exponential(
    own: Exponential, times: Floats, count: int, m: int, out: Floats, stride: int
) -> int:
    return propagate(own.net, times, count, m, own.room, out, stride)


class SchemeRun(Struct):
    solve: Callable[[Context, Floats, int, int, Floats, int], int]  # as `integrate` does
    solver: Context
    n: int
    inputs: Floats  # of the solver
    size: int  # of their values, which the derivatives follow
    least_input: float
    setting: Tape
    signal: Tape
    p: int
    m: int  # the last parameters, on which the amounts depend
    seen: Ints  # for each column of the signal's tape, its species; -1 for data
    given: Floats  # those data
    capacity: int
    n_experiments: int
    experiment: Ints  # of each row; -1 where it has no x
    node: Ints  # of each row, among the distinct times of all experiments
    starts: Ints  # of each experiment among those
    times: Floats
    amounts: Floats  # a block vector for each node
    known: Ints  # for each experiment, how many blocks are up to date
    known_at: Floats
    every_row: Ints
    table: Floats


@kernel
def number_nodes(run: SchemeRun, keys: Floats, n_keys: int, order: Ints, n: int) -> None:
    """`keys` has a row of times, and then the columns that tell experiments apart."""
    nodes, experiments, last = 0, 0, -1
    for k in range(n):
        row, is_usable, is_new = order[k], 1, 1 if last < 0 else 0
        for c in range(n_keys):
            is_usable = is_usable if abs(keys[c * n + row]) < math.inf else 0
            is_new = 1 if c and last >= 0 and keys[c * n + row] != keys[c * n + last] else is_new
        run.experiment[row], run.node[row] = -1, 0
        if is_usable:
            if is_new:
                run.starts[experiments] = nodes
                experiments += 1
            if is_new or keys[row] != keys[last]:
                run.times[nodes] = keys[row]
                nodes += 1
            run.experiment[row], run.node[row], last = experiments - 1, nodes - 1, row
    run.starts[experiments], run.n_experiments = nodes, experiments


@kernel
def _update(run: SchemeRun, params: Floats, rows: Ints, m: int) -> None:
    """Solve the experiment of the first row. Where that fails, its amounts are NaN."""
    e, size = run.experiment[rows[0]], run.size
    first, stride = run.starts[e], run.n * (1 + run.m)
    count, times, out = run.starts[e + 1] - first, run.times[first:], run.amounts[first * stride :]
    run_tape(run.setting, params, rows, 1, size * (1 + m) - 1, run.inputs, 1)
    is_done = 1
    for i in range(size):
        is_done = is_done if run.least_input <= run.inputs[i] < math.inf else 0
    if is_done:
        is_done = run.solve(run.solver, times, count, m, out, stride)
    for w in range(0 if is_done else count * stride):
        out[w] = math.nan
    run.known[e] = 1 + m


@kernel
def _observe(
    run: SchemeRun, params: Floats, rows: Ints, count: int, n_slopes: int, out: Floats, stride: int
) -> None:
    tape, table, n, first = run.signal, run.table, run.n, run.p - run.m
    width = n * (1 + run.m)
    for c in range(tape.n_columns):
        column, species = tape.columns[c * BLOCK :], run.seen[c]
        given = run.given[c * run.capacity :]
        for i in range(count):
            row = rows[i]
            column[i] = given[row] if species < 0 else run.amounts[run.node[row] * width + species]
    last = run.p + tape.n_columns if n_slopes > first else n_slopes
    run_tape(tape, params, run.every_row, count, last, table, BLOCK)
    for j in range(1 + n_slopes):
        own = out[j * stride :]
        for i in range(count):
            own[i] = table[j * BLOCK + i] if run.experiment[rows[i]] >= 0 else math.nan
        for c in range(tape.n_columns if j > first else 0):
            pull, slopes = table[(1 + run.p + c) * BLOCK :], run.amounts[(j - first) * n :]
            for i in range(count if run.seen[c] >= 0 else 0):
                own[i] += pull[i] * slopes[run.node[rows[i]] * width + run.seen[c]]


@kernel
def run_scheme(
    run: SchemeRun, params: Floats, rows: Ints, n_rows: int, n_slopes: int, out: Floats, stride: int
) -> int:
    first = run.p - run.m
    has_moved = 0
    for j in range(run.m):
        has_moved += params[first + j] != run.known_at[j]
        run.known_at[j] = params[first + j]
    for e in range(run.n_experiments if has_moved else 0):
        run.known[e] = 0
    m = run.m if n_slopes > first else 0
    for i in range(n_rows):
        if run.experiment[rows[i]] >= 0 and run.known[run.experiment[rows[i]]] <= m:
            _update(run, params, rows[i:], m)
    start = 0
    while start < n_rows:
        count = min(BLOCK, n_rows - start)
        _observe(run, params, rows[start:], count, n_slopes, out[start:], stride)
        start += BLOCK
    return EVALUATED
