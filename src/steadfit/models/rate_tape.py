"""Written rates as a tape, which the integrator runs on all its stages at once."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, floats, kernel
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import ZERO, Node, data, evaluate, param, substitute, walk
from steadfit.models.tape import Program, make_program
from steadfit.models.tape_machine import Tape, run_tape
from steadfit.numerics.flow import ANY_SIGN, SLOW_AT_ZERO, STAGES, Flow

_TIME = -1  # as the source of a column. States count from 0 up, and courses from -2 down.


class Course(NamedTuple):
    """A measured input: straight between its points, and level beyond them."""

    times: tuple[float, ...]
    values: tuple[float, ...]


class Rates(NamedTuple):
    """The tape's parameters are the constants, which do not change during an experiment."""

    program: Program  # the rates, their derivatives by the states, and those by the constants
    constants: tuple[Node, ...]
    switches: tuple[Node, ...]  # the times at which a condition on the time turns
    sources: Ints  # of the tape's columns
    entries: Ints  # for each derivative that is not zero, the rate and the state or constant
    n_by_state: int
    signs: Ints


def switch_time(node: Node, time: Node, moving: frozenset[str]) -> Node | None:
    """When a condition turns, if it is linear in the time and holds nothing else that moves."""
    if node.op != "less" or node.params & moving != {time.name}:
        return None
    slope = derivative(gap := node.args[0] - node.args[1], time.name)
    return None if time.name in slope.params else -substitute(gap, {time: ZERO}) / slope


@functools.lru_cache(maxsize=128)
def amounts_among(states: tuple[str, ...], rates: tuple[Node, ...]) -> list[bool]:
    """Whether each state cannot fall below zero, as long as all else is above it."""
    names = sorted({name for rate in rates for name in rate.params | rate.columns})
    trials = np.exp(np.random.default_rng(0).uniform(-3, 3, (len(names), 24)))
    values = dict(zip(names, trials, strict=True))
    return [
        not np.any(evaluate(rate, values | {state: np.full(24, 1e-100)}) < -1e-20)
        for state, rate in zip(states, rates, strict=True)
    ]


@functools.lru_cache(maxsize=128)
def planned(
    states: tuple[str, ...], rates: tuple[Node, ...], time: str, courses: tuple[str, ...]
) -> Rates:
    """States are parameters in `rates`. The time and the courses are data."""
    signs = np.where(amounts_among(states, rates), SLOW_AT_ZERO, ANY_SIGN).astype(np.int64)
    # No user's name holds a null character.
    sources = {f"\0{name}": -2 - k for k, name in enumerate(courses)} | {f"\0{time}": _TIME}
    timed = {data(name[1:]): param(name) for name in sources}
    sources |= {name: i for i, name in enumerate(states)}
    roots, moving = [substitute(rate, timed) for rate in rates], frozenset(sources)
    used = [*roots, *(arg for node in walk(roots) if node.params & moving for arg in node.args)]
    constants = tuple(dict.fromkeys(n for n in used if n.op != "const" and not n.params & moving))
    turns = (switch_time(node, timed[data(time)], moving) for node in walk(roots))
    switches = tuple(dict.fromkeys(turn for turn in turns if turn is not None))
    names = [f"\0\0{k}" for k in range(len(constants))]
    named = dict(zip(constants, map(param, names), strict=True))
    roots = [substitute(root, named) for root in roots]
    slopes = {
        (i, j): slope
        for j, name in enumerate([*states, *names])
        for i, root in enumerate(roots)
        if (slope := derivative(root, name)) is not ZERO
    }
    as_data = {param(name): data(name) for name in sources}
    outputs = [substitute(node, as_data) for node in (*roots, *slopes.values())]
    program = make_program(outputs, names, hoist=False)
    columns = np.array([sources[node.name] for node in program.inputs], np.int64)
    entries, n_by_state = np.array([*slopes], np.int64), sum(j < len(states) for _, j in slopes)
    return Rates(program, constants, switches, columns, entries.ravel(), n_by_state, signs)


class _Run(Struct):
    tape: Tape
    n: int
    size: int
    inputs: Floats
    sources: Ints
    entries: Ints
    n_by_state: int
    n_entries: int
    starts: Ints  # of each course in `times` and `values`
    times: Floats
    values: Floats
    rows: Ints
    table: Floats


@kernel
def _course_at(run: _Run, course: int, time: float) -> float:
    low, high, times = run.starts[course], run.starts[course + 1] - 1, run.times
    while high - low > 1:
        middle = (low + high) >> 1
        if times[middle] <= time:
            low = middle
        else:
            high = middle
    share = min(1.0, max(0.0, (time - times[low]) / (times[high] - times[low])))
    return float(run.values[low] + share * (run.values[high] - run.values[low]))


@kernel
def _rates(run: _Run, times: Floats, stages: Floats, m: int, out: Floats) -> None:
    tape, n = run.tape, run.n
    for c in range(tape.n_columns):
        column, source = tape.columns[c * STAGES :], run.sources[c]
        for k in range(STAGES):
            if source >= 0:
                column[k] = stages[k * n + source]
            else:
                column[k] = times[k] if source == _TIME else _course_at(run, -2 - source, times[k])
    count = n + (0 if m < 0 else run.n_entries if m else run.n_by_state)
    run_tape(tape, run.inputs[n:], run.rows, STAGES, count - 1, run.table, STAGES)
    for k in range(STAGES):
        for i in range(n):
            out[k * n + i] += run.table[i * STAGES + k]


@kernel
def _slopes(run: _Run, stages: Floats, along: Floats, j: int, out: Floats) -> None:
    n = run.n
    for e in range(run.n_entries if j else run.n_by_state):
        i, by = run.entries[2 * e], run.entries[2 * e + 1]
        move = along[by] if by < n else run.inputs[j * run.size + by]
        slopes = run.table[(n + e) * STAGES :]
        for k in range(STAGES if move != 0.0 else 0):
            # As that of sqrt(h) in a tank that has run empty, an infinite slope moves nothing.
            out[k * n + i] += move * slopes[k] if abs(slopes[k]) < 1e300 else 0.0


def new_flow(rates: Rates, courses: Mapping[str, Course], m: int, origin: float) -> Flow:
    """For m parameters, with the time counted from `origin`."""
    n, n_entries = len(rates.signs), len(rates.entries) // 2
    size = n + len(rates.constants) + len(rates.switches)
    run = _Run(
        tape=rates.program.new_tape(STAGES),
        n=n,
        size=size,
        inputs=floats(size * (1 + m)),
        sources=rates.sources,
        entries=rates.entries,
        n_by_state=rates.n_by_state,
        n_entries=n_entries,
        starts=np.cumsum([0, *(len(course.times) for course in courses.values())], dtype=np.int64),
        times=np.array(
            [time - origin for course in courses.values() for time in course.times], float
        ),
        values=np.array([value for course in courses.values() for value in course.values], float),
        rows=np.arange(STAGES, dtype=np.int64),
        table=floats((n + n_entries) * STAGES),
    )
    knots = np.append(np.unique(run.times), np.inf)
    return Flow(
        rates=_rates,
        slopes=_slopes,
        context=run,
        n=n,
        rank=n,
        free=np.arange(n, dtype=np.int64),
        link=np.eye(n).ravel(),
        signs=rates.signs,
        leak=1e-12,
        inputs=run.inputs,
        size=size,
        n_switches=len(rates.switches),
        knots=knots,
        n_knots=len(knots) - 1,
    )
