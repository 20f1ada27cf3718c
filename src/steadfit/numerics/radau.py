"""Differential equations, by Radau IIA collocation with five stages, which suits stiff ones.

The derivatives are those of the computed steps, from each step's own linear system. Steps are
chosen by the jump in slope from one polynomial to the next, which measures the error between the
nodes too, so the times of the data cost no steps.
"""

import functools
import math

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, floats, ints, kernel
from steadfit.numerics.flow import NEVER_NEGATIVE, SLOW_AT_ZERO, STAGES, Flow
from steadfit.numerics.linear import copy, fill

_TOLERANCE = 3e-6  # of the jump; the error itself is some fifty times smaller
_MOST_STEPS = 4000
_STIFFEST = 1e14  # the fastest rate times the duration: beyond it, rounding hides the slow steps
_SHORTEST = 1e-25  # of the duration: a first step that needs no control
_BESIDE = 1e-12  # of its time: how far from a switch the rates on either side are taken


class Stepper(Struct):
    flow: Flow
    tolerance: float
    most_steps: int
    nodes: Floats
    times: Floats  # of the stages
    to_slopes: Floats  # from the stages' increments to the slopes there
    to_powers: Floats  # and to the coefficients of t, t^2, ...
    state: Floats
    stages: Floats  # the amounts at each stage
    increments: Floats  # of the free species
    residual: Floats
    column: Floats
    matrix: Floats
    pivots: Ints
    powers: Floats  # of this step: a block vector for each
    previous: Floats  # of the last step, for the amounts alone
    slope: Floats  # at the end of the last step
    least: Floats  # for each species, the amount below which errors are absolute
    scale: Floats
    fastest: float  # of the rates in this step


@functools.cache
def _tableau() -> dict[str, Floats]:
    # They are real, but NumPy 2.5 gives them a complex type.
    roots = np.polynomial.legendre.legroots([0] * (STAGES - 1) + [-1, 1]).real
    nodes, degrees = (1 + np.sort(roots)) / 2, np.arange(1, STAGES + 1)
    nodes[-1] = 1.0
    to_powers = np.linalg.inv(nodes[:, None] ** degrees)
    to_slopes = degrees * nodes[:, None] ** (degrees - 1) @ to_powers
    return {"nodes": nodes, "to_slopes": to_slopes.ravel(), "to_powers": to_powers.ravel()}


def new_stepper(flow: Flow, m: int, is_rough: bool = False) -> Stepper:
    """A rough one serves to screen starts, and gives up sooner."""
    n, size = flow.n, STAGES * flow.rank
    return Stepper(
        flow=flow,
        tolerance=_TOLERANCE * (300 if is_rough else 1),
        most_steps=_MOST_STEPS // (5 if is_rough else 1),
        times=floats(STAGES),
        **_tableau(),
        state=floats(n * (1 + m)),
        powers=floats(STAGES * n * (1 + m)),
        matrix=floats(size * size),
        pivots=ints(size),
        **{name: floats(STAGES * n) for name in ("stages", "previous")},
        **{name: floats(size) for name in ("increments", "residual", "column")},
        **{name: floats(n) for name in ("slope", "least", "scale")},
    )


@kernel
def _factor(s: Stepper, h: float) -> None:
    """The LU factors of the stage equations' Jacobian. Rows of `matrix` are its columns."""
    flow, matrix = s.flow, s.matrix
    n, r = flow.n, flow.rank
    size = STAGES * r
    fill(matrix, 0.0, size * size)
    for a in range(r):
        fill(s.column, 0.0, size)
        flow.slopes(flow.context, s.stages, flow.link[a * n :], 0, s.column)
        for k in range(STAGES):
            column = matrix[(k * r + a) * size :]
            for b in range(k * r, k * r + r):
                column[b] = s.column[b]
            s.fastest = max(s.fastest, abs(column[k * r + a]))
            for other in range(STAGES):
                column[other * r + a] -= s.to_slopes[other * STAGES + k] / h
    for k in range(size):
        column, best = matrix[k * size :], k
        for i in range(k + 1, size):
            best = i if abs(column[i]) > abs(column[best]) else best
        s.pivots[k] = best
        pivot = column[best]
        column[best], column[k] = column[k], 1.0
        inverse = 1.0 / pivot
        for i in range(k, size):
            column[i] *= inverse
        for j in range(k + 1, size):
            later = matrix[j * size :]
            top = later[best]
            later[best] = later[k]
            later[k] = top
            for i in range(k + 1, size if top != 0.0 else 0):
                later[i] -= top * column[i]


@kernel
def _solve(s: Stepper, b: Floats) -> None:
    size = STAGES * s.flow.rank
    for k in range(size):
        column, top = s.matrix[k * size :], b[s.pivots[k]]
        b[s.pivots[k]] = b[k]
        b[k] = top
        for i in range(k + 1, size):
            b[i] -= top * column[i]
    for back in range(size):
        k = size - 1 - back
        column = s.matrix[k * size :]
        b[k] = top = b[k] * column[k]
        for i in range(k):
            b[i] -= top * column[i]


@kernel
def _place_stages(s: Stepper) -> None:
    n, r, link, increments = s.flow.n, s.flow.rank, s.flow.link, s.increments
    for k in range(STAGES):
        for i in range(n):
            total = 0.0
            for a in range(r):
                total += link[a * n + i] * increments[k * r + a]
            s.stages[k * n + i] = s.state[i] + total


@kernel
def _newton(s: Stepper, h: float, ratio: float) -> int:
    """Find the stages, from the last polynomial carried on by `ratio` of its length."""
    flow, increments, residual = s.flow, s.increments, s.residual
    n, r = flow.n, flow.rank
    for k in range(STAGES):
        for a in range(r):
            total, power = 0.0, 1.0
            for d in range(STAGES):
                power *= 1.0 + ratio * s.nodes[k]
                total += s.previous[d * n + flow.free[a]] * (power - 1.0)
            increments[k * r + a] = total
    _place_stages(s)
    before = math.inf
    for turn in range(10):
        for k in range(STAGES):
            for a in range(r):
                total = 0.0
                for other in range(STAGES):
                    total -= s.to_slopes[k * STAGES + other] * increments[other * r + a]
                residual[k * r + a] = total / h
        flow.rates(flow.context, s.times, s.stages, -1 if turn else 0, residual)
        if not turn:
            _factor(s, h)
        _solve(s, residual)
        largest = 0.0
        for w in range(STAGES * r):
            increments[w] -= residual[w]
            largest = max(largest, abs(increments[w]))
        _place_stages(s)
        moved = 0.0
        for i in range(n):
            end = s.stages[(STAGES - 1) * n + i]
            # A scarce species that follows from abundant ones has their rounding errors.
            scale = max(abs(s.state[i]), abs(end)) + s.least[i] + flow.leak * largest
            s.scale[i] = scale = s.tolerance * scale
            for k in range(STAGES):
                total = 0.0
                for a in range(r):
                    total += flow.link[a * n + i] * residual[k * r + a]
                moved += abs(total) / scale
        if moved < 0.01:
            return 1
        if not moved < before:
            break
        before = moved
    return 0


@kernel
def _as_powers(s: Stepper, increments: Floats, out: Floats, stride: int) -> None:
    n, r, link = s.flow.n, s.flow.rank, s.flow.link
    for d in range(STAGES):
        own = out[d * stride :]
        for a in range(r):
            total = 0.0
            for k in range(STAGES):
                total += s.to_powers[d * STAGES + k] * increments[k * r + a]
            for i in range(n):
                own[i] = link[a * n + i] * total + (own[i] if a else 0.0)


@kernel
def _differentiate(s: Stepper, h: float, m: int) -> None:
    flow, residual = s.flow, s.residual
    n, r = flow.n, flow.rank
    flow.rates(flow.context, s.times, s.stages, m, residual)
    _factor(s, h)
    for j in range(1, 1 + m):
        fill(residual, 0.0, STAGES * r)
        flow.slopes(flow.context, s.stages, s.state[j * n :], j, residual)
        for w in range(STAGES * r):
            residual[w] = -residual[w]
        _solve(s, residual)
        _as_powers(s, residual, s.powers[j * n :], n * (1 + m))


@kernel
def _read_off(s: Stepper, share: float, width: int, out: Floats) -> None:
    state, powers = s.state, s.powers
    for w in range(width):
        total = 0.0
        for back in range(STAGES):
            total = (total + powers[(STAGES - 1 - back) * width + w]) * share
        out[w] = state[w] + total


@kernel
def _slope_at(s: Stepper, time: float) -> None:
    """Of the present state, into `slope`."""
    flow, n = s.flow, s.flow.n
    for k in range(STAGES):
        s.times[k] = time
        copy(s.stages[k * n :], s.state, n)
    fill(s.residual, 0.0, STAGES * flow.rank)
    flow.rates(flow.context, s.times, s.stages, -1, s.residual)
    for i in range(n):
        s.slope[i] = 0.0
        for a in range(flow.rank):
            s.slope[i] += flow.link[a * n + i] * s.residual[a]


@kernel
def _begin(s: Stepper, m: int, last: float) -> None:
    flow, n, scarcest = s.flow, s.flow.n, math.inf
    for j in range(1 + m):
        copy(s.state[j * n :], flow.inputs[j * flow.size :], n)
    fill(s.previous, 0.0, STAGES * n)
    _slope_at(s, _SHORTEST * last)
    for i in range(n):
        scarcest = min(scarcest, abs(s.state[i])) if s.state[i] != 0.0 else scarcest
    fill(s.least, 1e-5 * scarcest if scarcest < math.inf else 1e-200, n)


@kernel
def _next_switch(flow: Flow, now: float) -> int:
    """Its place among the inputs, or -1."""
    found, soonest = -1, math.inf
    for w in range(flow.size - flow.n_switches, flow.size):
        if now * (1.0 + _BESIDE) < flow.inputs[w] < soonest:
            found, soonest = w, flow.inputs[w]
    return found


@kernel
def _switch(s: Stepper, place: int, m: int) -> None:
    """Where a switch comes later, the old rates act for longer and the new ones for less."""
    flow, n = s.flow, s.flow.n
    for side in range(2):
        sign = 1.0 - 2.0 * side
        _slope_at(s, flow.inputs[place] * (1.0 - sign * _BESIDE))
        for j in range(1, 1 + m):
            for i in range(n):
                s.state[j * n + i] += sign * s.slope[i] * flow.inputs[j * flow.size + place]
    fill(s.previous, 0.0, STAGES * n)


@kernel
def _error(s: Stepper, h: float) -> float:
    """Of the step, as a share of what is allowed."""
    n, error = s.flow.n, 1e-9
    for i in range(n):
        error = max(error, abs(h * s.slope[i] - s.powers[i]) / s.scale[i])
        # A long step can pass smoothly through the point where a reactant runs out.
        sign = s.flow.signs[i]
        if sign == NEVER_NEGATIVE or (sign == SLOW_AT_ZERO and s.state[i] > 0.0):
            fall = min(s.state[i], 0.0) - s.stages[(STAGES - 1) * n + i]
            error = max(error, 10.0 * fall / s.scale[i])
    return error


@kernel
def _advance(s: Stepper, h: float, width: int) -> None:
    n = s.flow.n
    _read_off(s, 1.0, width, s.state)
    for i in range(n):
        s.state[i] = s.stages[(STAGES - 1) * n + i]  # with less rounding
        s.least[i] = max(s.least[i], 1e-3 * abs(s.state[i]))
        s.slope[i] = 0.0
        for d in range(STAGES):
            s.previous[d * n + i] = s.powers[d * width + i]
            s.slope[i] += (1 + d) * s.powers[d * width + i] / h


@kernel
def integrate(s: Stepper, times: Floats, count: int, m: int, out: Floats, stride: int) -> int:
    """Write a block vector for each of the ascending times, and say whether that went well."""
    flow, width, last = s.flow, s.flow.n * (1 + m), times[count - 1]
    _begin(s, m, last)
    node, knot, now, h, before = 0, 0, 0.0, 1e-3 * last, math.inf
    if last == 0.0:
        copy(out, s.state, width)
        return 1
    for _ in range(s.most_steps + 4 * flow.n_knots):
        while flow.knots[knot] <= now * (1.0 + _BESIDE):
            knot += 1
        place = _next_switch(flow, now)
        switch = flow.inputs[place] if place >= 0 else math.inf
        end = min(last, min(switch, flow.knots[knot]))
        wanted, arrives = h, now + 1.05 * h >= end
        h = end - now if arrives else h
        if not h > 1e-14 * now + 1e-30 * last:
            break
        s.fastest = 0.0
        for k in range(STAGES):
            s.times[k] = min(now + h * s.nodes[k], switch * (1.0 - _BESIDE))
        if not _newton(s, h, h / before):
            h *= 0.3
            continue
        _as_powers(s, s.increments, s.powers, width)
        # No polynomial follows a root of the time at the start, however short the step.
        error = _error(s, h) if h > _SHORTEST * last or now > 0.0 else 1.0
        growth = min(6.0, max(0.1, 0.85 * math.exp(-math.log(error) / (1 + STAGES))))
        if error <= 1.0:
            if s.fastest * last > _STIFFEST and s.fastest * now > 1e3:
                break
            if m:
                _differentiate(s, h, m)
            is_last = arrives and end * (1.0 + _BESIDE) >= last
            while node < count and (is_last or times[node] <= now + h):
                _read_off(s, (times[node] - now) / h, width, out[node * stride :])
                node += 1
            if is_last:
                return 1
            _advance(s, h, width)
            now, before = end if arrives else now + h, h
            if arrives and switch <= end * (1.0 + _BESIDE):
                _switch(s, place, m)
            if arrives and wanted > 6.0 * h:  # the polynomial is too short to be carried on
                growth, before = wanted / h, math.inf
        h *= growth
    return 0
