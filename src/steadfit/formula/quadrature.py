"""Definite integrals, by adaptive Gauss-Lobatto quadrature after a double exponential substitution.

The substitution (Takahasi and Mori, 1974) spreads the nodes over 120 decades of the distance from
a limit. So the units do not matter, and neither do infinite limits or singular ends. Neighbouring
panels share their end nodes, so a narrow peak that one of them sees is also seen by the other.
The range is cut at marks, where a peak or a kink may be, so that the nodes crowd there too.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, floats, ints, kernel

_NODES = 25
_AT_ONCE = 10
MOST_POINTS = _NODES * _AT_ONCE  # of one call of the integrand

# Not symmetric, so that no node falls on a round number, where an integrand may be 0/0.
_FIRST, _LAST = -4.5, 4.43
_FEW_PANELS = 6
_MANY_PANELS = 96  # for an integrand that is zero at all nodes of the few
_MOST_PANELS = 240
# Panel k of n even ones has the place n + k. The nodes of the places below this are tabulated.
_TABULATED = 384
# These are shares of the integral of the absolute value. The estimate of the error is that of a
# rule of half the order, so a smooth integrand comes out to about rounding.
_WANTED = 1e-9
_TOLERATED = 1e-6
_NEGLIGIBLE = 1e-5
_LOW, _HIGH, _VALUE, _SIZE, _ERROR, _EDGE, _PLACE, _FIELDS = range(8)


class Context(Struct):
    """The integrand's own state."""


class Quadrature(Struct):
    """`integrand(context, z, out, n)` writes the values at z."""

    integrand: Callable[[Context, Floats, Floats, int], None]
    context: Context
    rule: Floats  # rows of nodes, weights, and the weights of the two highest Legendre terms
    table: Floats
    marks: Floats  # where the range is cut
    n_marks: int
    panels: Floats
    waiting: Ints
    z: Floats
    stretch: Floats
    values: Floats


@functools.cache
def _rule() -> Floats:
    from numpy.polynomial import legendre

    inner = legendre.Legendre.basis(_NODES - 1).deriv()
    roots = inner.roots().real
    nodes = np.concatenate([[-1], roots - inner(roots) / inner.deriv()(roots), [1]])
    terms = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    return np.concatenate([(nodes + 1) / 2, terms[0], terms[-1], terms[-2]])


@functools.cache
def _table() -> Floats:
    table = np.zeros((_TABULATED, 2, _NODES))
    count = _FEW_PANELS
    while count < _TABULATED:
        t = _FIRST + (np.arange(count)[:, None] + _rule()[:_NODES]) * (_LAST - _FIRST) / count
        table[count : 2 * count] = np.stack([np.exp(np.pi * np.sinh(t)), np.pi * np.cosh(t)], 1)
        count *= 2
    return table.ravel()


def new_quadrature(integrand: object, context: Struct, n_marks: int) -> Quadrature:
    rows = {name: floats(MOST_POINTS) for name in ("z", "stretch", "values")}
    rows |= {"rule": _rule(), "table": _table(), "panels": floats((_MOST_PANELS + 1) * _FIELDS)}
    marks, waiting = floats(n_marks), ints(_AT_ONCE)
    return Quadrature(
        integrand=integrand, context=context, marks=marks, n_marks=n_marks, waiting=waiting, **rows
    )


@kernel
def _place_nodes(q: Quadrature, a: float, b: float, count: int) -> None:
    for k in range(count):
        panel = q.panels[q.waiting[k] * _FIELDS :]
        z, stretch = q.z[k * _NODES :], q.stretch[k * _NODES :]
        if panel[_PLACE] < _TABULATED:
            known = q.table[int(panel[_PLACE]) * 2 * _NODES :]
            for j in range(_NODES):
                z[j], stretch[j] = known[j], known[_NODES + j]
        else:
            for j in range(_NODES):
                grown = math.exp(panel[_LOW] + (panel[_HIGH] - panel[_LOW]) * q.rule[j])
                z[j] = math.exp(math.pi / 2 * (grown - 1 / grown))
                stretch[j] = math.pi / 2 * (grown + 1 / grown)
    for i in range(count * _NODES):
        odds = q.z[i]  # the distance from a, over that from b if that is finite
        if abs(b) == math.inf:
            distance = odds if b > 0 else -odds
            q.z[i], q.stretch[i] = a + distance, distance * q.stretch[i]
        else:
            share = 1 / (1 + odds)
            q.z[i] = a + (b - a) * odds * share if odds < 1 else b - (b - a) * share
            q.stretch[i] *= (b - a) * odds * share * share


@kernel
def _measure(q: Quadrature, a: float, b: float, count: int) -> None:
    """Fill in the waiting panels.

    Far out an integrand is often 0/0 or inf/inf. That counts as zero, and the panel's edge is the
    largest term beside such a place or at an end of the range.
    """
    _place_nodes(q, a, b, count)
    q.integrand(q.context, q.z, q.values, count * _NODES)
    for k in range(count):
        panel = q.panels[q.waiting[k] * _FIELDS :]
        value = size = last = before = edge = previous = 0.0
        was_lost = panel[_LOW] == _FIRST
        for j in range(_NODES):
            term = q.values[k * _NODES + j] * q.stretch[k * _NODES + j]
            is_lost = not abs(term) < math.inf
            if is_lost:
                term = 0.0
                edge = max(edge, abs(previous))
            elif was_lost:
                edge = max(edge, abs(term))
            was_lost, previous = is_lost, term
            value += q.rule[_NODES + j] * term
            size += q.rule[_NODES + j] * abs(term)
            last += q.rule[2 * _NODES + j] * term
            before += q.rule[3 * _NODES + j] * term
        width = panel[_HIGH] - panel[_LOW]
        panel[_VALUE], panel[_SIZE] = value * width, size * width
        panel[_ERROR] = (abs(last) + abs(before)) * width
        panel[_EDGE] = max(edge, abs(previous)) if panel[_HIGH] == _LAST else edge


@kernel
def _begin(q: Quadrature, a: float, b: float, count: int) -> float:
    """Measure even panels. Returns their size, or NaN if the integrand has no value inside."""
    size, has_value, step = 0.0, False, (_LAST - _FIRST) / count
    for first in range(0, count, _AT_ONCE):
        batch = min(_AT_ONCE, count - first)
        for k in range(batch):
            q.waiting[k] = first + k
            panel = q.panels[(first + k) * _FIELDS :]
            panel[_LOW], panel[_PLACE] = _FIRST + (first + k) * step, count + first + k
            panel[_HIGH] = _LAST if first + k + 1 == count else _FIRST + (first + k + 1) * step
        _measure(q, a, b, batch)
        for k in range(batch):
            size += q.panels[(first + k) * _FIELDS + _SIZE]
        for i in range(batch * _NODES):
            is_inside = min(abs(q.z[i] - a), abs(q.z[i] - b)) > 1e-12 * abs(q.z[i])
            has_value |= is_inside and abs(q.values[i]) < math.inf
    return size if has_value or size > 0 else math.nan


@kernel
def _from_finite(q: Quadrature, a: float, b: float) -> float:
    count = _FEW_PANELS
    size = _begin(q, a, b, count)
    if size == 0.0:
        count = _MANY_PANELS
        size = _begin(q, a, b, count)
    if not size < math.inf:
        return math.nan
    while True:
        value = size = error = edge = 0.0
        worst = 0
        for k in range(count):
            panel = q.panels[k * _FIELDS :]
            value += panel[_VALUE]
            size += panel[_SIZE]
            error += panel[_ERROR]
            edge = max(edge, panel[_EDGE])
            if panel[_ERROR] > q.panels[worst * _FIELDS + _ERROR]:
                worst = k
        panel, added = q.panels[worst * _FIELDS :], q.panels[count * _FIELDS :]
        is_spent = count == _MOST_PANELS or panel[_HIGH] - panel[_LOW] < 1e-12
        if is_spent or not error > _WANTED * size:
            return value if error <= _TOLERATED * size and edge <= _NEGLIGIBLE * size else math.nan
        added[_LOW], added[_HIGH] = (panel[_LOW] + panel[_HIGH]) / 2, panel[_HIGH]
        panel[_HIGH] = added[_LOW]
        added[_PLACE], panel[_PLACE] = 2 * panel[_PLACE] + 1, 2 * panel[_PLACE]
        q.waiting[0], q.waiting[1] = worst, count
        count += 1
        _measure(q, a, b, 2)


@kernel
def integrate(q: Quadrature, a: float, b: float) -> float:
    """NaN if the integral diverges, or does not settle within a fixed amount of work."""
    if not (a < b or a > b):
        return 0.0 if a == b else math.nan
    low, high, total = min(a, b), max(a, b), 0.0
    while low < high and total == total:
        end = high
        for k in range(q.n_marks):
            margin = 1e-9 * abs(q.marks[k])
            if low + margin < q.marks[k] < min(end, high - margin):
                end = q.marks[k]
        if low == -math.inf and end == math.inf:
            end = 0.0
        total += _from_finite(q, low, end) if low > -math.inf else -_from_finite(q, end, low)
        low = end
    return total if a < b else -total
