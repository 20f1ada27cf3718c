"""A sum of exponentials taken apart, and a first-order scheme written as one."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from steadfit.core.errors import InputError, listing
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import ONE, ZERO, Node, apply, data, exp, less, log, param, substitute
from steadfit.formula.scheme import Reaction
from steadfit.formula.structure import terms, total

_TIME = "\0time"
_SPLIT = (
    1e-4  # of equal rates. The error is its square, and so is the share of digits that is left.
)
_MOST_MODES = 64


class Mode(NamedTuple):
    """amplitude * exp(-rate * t) from time zero on. With a rate of 0 it is a step."""

    amplitude: Node
    rate: Node


class Decay(NamedTuple):
    modes: tuple[Mode, ...]
    background: Node  # the terms without the time

    def with_values(self, new: Mapping[Node, Node]) -> "Decay":
        if not new:
            return self
        modes = (Mode(*(substitute(node, new) for node in mode)) for mode in self.modes)
        return Decay(tuple(modes), substitute(self.background, new))

    def written(self, time: str) -> Node:
        """As one formula, which `decay_in` takes apart again."""
        t = data(time)
        shapes = (less(0, t) if m.rate is ZERO else exp(-m.rate * t) for m in self.modes)
        pairs = zip(self.modes, shapes, strict=True)
        return total([mode.amplitude * shape for mode, shape in pairs]) + self.background


class _NoSumError(Exception):
    pass


def _exponential(power: Node, t: Node) -> list[Mode]:
    slope = derivative(substitute(power, {t: param(_TIME)}), _TIME)
    if _TIME in slope.params:
        raise _NoSumError
    return [Mode(exp(substitute(power, {t: ZERO})), -slope)]


def _product(first: Sequence[Mode], second: Sequence[Mode]) -> list[Mode]:
    if len(first) * len(second) > _MOST_MODES:
        raise _NoSumError
    return [Mode(a * b, j + k) for (a, j), (b, k) in itertools.product(first, second)]


def _modes(node: Node, t: Node) -> list[Mode]:
    if not node.columns:
        return [Mode(node, ZERO)]
    if node in (less(0, t), 1 - less(t, 0)):
        return [Mode(ONE, ZERO)]
    first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
    if node.op in ("add", "sub", "neg"):
        negated = _modes(last, t) if node.op != "add" else []
        kept = [] if node.op == "neg" else _modes(first, t)
        kept += _modes(last, t) if node.op == "add" else []
        return kept + [Mode(-amplitude, rate) for amplitude, rate in negated]
    if node.op == "mul":
        return _product(_modes(first, t), _modes(last, t))
    if node.op == "div" and len(below := _modes(last, t)) == 1:
        return [Mode(a / below[0].amplitude, k - below[0].rate) for a, k in _modes(first, t)]
    if node.op in ("exp", "expm1"):
        return _exponential(first, t) + ([Mode(-ONE, ZERO)] if node.op == "expm1" else [])
    if node.op == "pow" and not first.columns:
        return _exponential(last * log(first), t)
    if node.op == "pow" and last.is_number(2):
        return _product(_modes(first, t), _modes(first, t))
    raise _NoSumError


def _merged(modes: Sequence[Mode]) -> tuple[Mode, ...]:
    amplitudes: dict[Node, Node] = {}
    for amplitude, rate in modes:
        rate = ZERO if rate.is_number(0) else rate
        amplitudes[rate] = amplitudes.get(rate, ZERO) + amplitude
    return tuple(Mode(a, rate) for rate, a in amplitudes.items() if not a.is_number(0))


@functools.lru_cache(maxsize=64)
def decay_in(root: Node, time: str) -> Decay | None:
    """None unless it is a sum of exponentials of the time alone.

    A constant inside a term, as in A*(1 - exp(-k*t)), begins with that term.
    """
    parts, t = terms(root), data(time)
    if root.columns != {time}:
        return None
    try:
        modes = [mode for part in parts if part.columns for mode in _modes(part, t)]
    except _NoSumError:
        return None
    return Decay(_merged(modes), total([part for part in parts if not part.columns]))


_Matrix = dict[tuple[str, str], Node]  # minus the rate matrix, by row and column


def _loops(species: Sequence[str], matrix: _Matrix) -> list[tuple[str, ...]]:
    """The sets of species that turn into one another."""
    leads = {(a, b) for b, a in matrix} | {(a, a) for a in species}
    for via, a, b in itertools.product(species, repeat=3):
        if (a, via) in leads and (via, b) in leads:
            leads.add((a, b))
    each = (tuple(b for b in species if {(a, b), (b, a)} <= leads) for a in species)
    return list(dict.fromkeys(each))


def _eigenvalues(loop: Sequence[str], matrix: _Matrix) -> list[Node]:
    rows = [[matrix.get((a, b), ZERO) for b in loop] for a in loop]
    if len(loop) == 1:
        return [rows[0][0]]
    if len(loop) == 2:
        (a, b), (c, d) = rows
        fast = (a + d + apply("sqrt", (a - d) ** 2 + 4 * b * c)) / 2
        return [fast, (a * d - b * c) / fast]
    pairs = itertools.combinations(range(len(loop)), 2)
    is_linked = [(rows[i][j] is not ZERO, rows[j][i] is not ZERO) for i, j in pairs]
    if len(loop) > 3 or sorted(is_linked) != [(False, False), (True, True), (True, True)]:
        raise InputError(
            f"{listing(loop)} all turn into one another, and a Gaussian response takes at most "
            "three such species, in a row. Simplify the scheme, or fit a sum of exponentials."
        )
    # The roots of the cubic are real, since such a matrix is similar to a symmetric one.
    mean = total([rows[i][i] for i in range(3)]) / 3
    m = [[rows[i][j] - mean if i == j else rows[i][j] for j in range(3)] for i in range(3)]
    size = apply("sqrt", total([m[i][j] * m[j][i] for i in range(3) for j in range(3)]) / 6)
    minors = (m[1][j - 2] * m[2][j - 1] - m[1][j - 1] * m[2][j - 2] for j in range(3))
    determinant = total([m[0][j] * minor for j, minor in enumerate(minors)])
    angle = (math.pi / 2 - apply("asin", determinant / (2 * size**3))) / 3
    return [mean + 2 * size * apply("cos", angle - math.tau * j / 3) for j in range(3)]


def _apart(rates: Sequence[Node]) -> list[Node]:
    """Equal rates give t exp(-k t), which is the limit of two that are close. Zero never does."""
    found = []
    for rate in dict.fromkeys(rates):
        count = 1 if rate is ZERO else rates.count(rate)
        found += [rate * (1 + _SPLIT ** (2 / count) * (j - (count - 1) / 2)) for j in range(count)]
    return found


def scheme_decay(
    species: Sequence[str], reactions: Sequence[Reaction], initial: Sequence[Node], signal: Node
) -> Decay:
    """By Sylvester's formula. Species are parameters in `signal`, which is linear in them."""
    matrix: _Matrix = {}
    for reactants, products, constant in reactions:
        if len(reactants) != 1:
            raise InputError(
                f"The step from {' + '.join(reactants) or 0} is not of first order, so it has no "
                "closed form with a Gaussian response. Leave out --irf, and the rise with --range."
            )
        for name, change in ((reactants[0], constant), *((p, -constant) for p in products)):
            matrix[name, reactants[0]] = matrix.get((name, reactants[0]), ZERO) + change
    shares = {name: derivative(signal, name) for name in species}
    if any(share.params & {*species} or share.columns for share in shares.values()):
        raise InputError("With a Gaussian response the signal must be a sum, as in eA*A + eB*B.")
    rates = []
    for loop in _loops(species, matrix):
        own = _eigenvalues(loop, matrix)
        steps = [r for r in reactions if r.reactants[0] in loop]
        is_closed = all(sum(p in loop for p in r.products) == 1 for r in steps)
        rates += [*own[:-1], ZERO] if is_closed else own
    rates, modes = _apart(rates), []
    for rate in rates:
        amounts = dict(zip(species, initial, strict=True))
        for other in (other for other in rates if other is not rate):
            amounts = {
                a: total([_less(matrix, a, b, other) * amounts[b] for b in species])
                / (rate - other)
                for a in species
            }
        modes.append(Mode(total([shares[name] * amounts[name] for name in species]), rate))
    return Decay(_merged(modes), substitute(signal, {param(name): ZERO for name in species}))


def _less(matrix: _Matrix, row: str, column: str, rate: Node) -> Node:
    """An entry of the matrix less `rate` times the identity."""
    entry = matrix.get((row, column), ZERO)
    return entry if row != column else ZERO if entry is rate else entry - rate
