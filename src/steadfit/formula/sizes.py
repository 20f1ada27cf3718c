"""How large the parameters of differential equations are likely to be, in any units.

Each term of a rate changes its state in a time like that of the data, the terms of a sum are
alike, and the argument of a function is near 1. In logarithms these are linear equations, which
seldom agree. Trusting now one and now another gives each parameter a range.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from steadfit.core.native import Floats
from steadfit.formula.graph import Node, walk
from steadfit.formula.structure import expanded, factors, is_product, is_sum, terms

_WEIGHINGS = 8
_WIDEST = 100.0  # in natural logarithms


class Size(NamedTuple):
    """Between `least` and `most`, times a time of the data to this power."""

    least: float
    most: float
    power: float


class _Balance:
    """A size is a row of multiples: of the unknown logarithms, of the time's, and of 1."""

    def __init__(self, unknown: Sequence[str], known: Mapping[str, float], time: str) -> None:
        *self.basis, self.time, self.one = np.eye(len(unknown) + 2)
        self.named = {name: math.log(size) * self.one for name, size in known.items()}
        self.named |= dict(zip(unknown, self.basis, strict=True)) | {time: self.time}
        self.rows: list[Floats] = []  # each of which should be zero
        self.found: dict[Node, Floats] = {}

    def size(self, node: Node) -> Floats:
        if node not in self.found:
            self.found[node] = self._size(node)
        return self.found[node]

    def alike(self, parts: Sequence[Node]) -> Floats:
        telling = [part for part in parts if not part.is_number(0)]
        first, *others = map(self.size, sorted(telling, key=lambda part: len(part.params)))
        self.rows += [other - first for other in others]
        return first

    def _size(self, node: Node) -> Floats:
        none = 0 * self.one
        if not node.args:
            size = abs(node.value) if 0 < abs(node.value) < math.inf else 1.0
            return self.named.get(node.name, math.log(size) * self.one)
        if is_product(node):
            coefficient, powers = factors(node)
            parts = (power * self.size(factor) for factor, power in powers.items())
            return sum(parts, math.log(min(abs(coefficient), 1e300) or 1.0) * self.one)
        if is_sum(node):
            return self.alike(terms(node))
        if node.op == "where":
            self.size(node.args[0])
            return self.alike(node.args[1:])
        if node.op in ("less", "equal"):
            self.alike(node.args)
        elif node.op == "abs" or (node.op == "pow" and node.args[0].op != "const"):
            return self.size(node.args[0])
        else:
            self.aim(node.args[-1], none)
        return none

    def aim(self, node: Node, target: Floats) -> None:
        for product in expanded(node, lambda part: True):
            if product.powers:
                self.rows.append(self.size(product.whole()) - target)


def likely_sizes(
    rates: Mapping[str, Node],
    initial: Mapping[str, Node],
    signals: Sequence[tuple[Node, float]],
    known: Mapping[str, float],
    time: tuple[str, float],
) -> dict[str, Size]:
    """`signals` are what is observed, each with its size. `known` has those of the columns."""
    known = {**known, **{node.name: size for node, size in signals if node.name in rates}}
    roots = [*rates.values(), *initial.values(), *(node for node, _ in signals)]
    names = {name for root in roots for name in root.params}.union(rates)
    unknown = sorted(names - {*known, time[0]})
    if not unknown:
        return {}
    balance = _Balance(unknown, known, time[0])
    for state, rate in rates.items():
        balance.aim(rate, balance.named[state] - balance.time)
    for state, node in initial.items():
        if not node.is_number(0):
            balance.rows.append(balance.size(node) - balance.named[state])
    for node, size in signals:
        balance.aim(node, math.log(size) * balance.one)
    # Where nothing else decides, an unseen state is like the signal, and a parameter is 1.
    usual = math.log(signals[0][1]) * balance.one
    weak = [1e-4 * (balance.named[k] - usual if k in rates else balance.named[k]) for k in unknown]
    rows, count = np.reshape(balance.rows, (-1, len(unknown) + 2)), len(unknown)
    trust = np.exp(np.random.default_rng(0).uniform(0, 3, (_WEIGHINGS, len(rows), 1)))
    table = np.concatenate([trust * rows, np.broadcast_to(weak, (_WEIGHINGS, *np.shape(weak)))], 1)
    solved = -np.linalg.pinv(table[..., :count]) @ table[..., count:]
    powers = np.round(2 * solved[..., 0].mean(axis=0)) / 2
    logs = solved[..., 1] + (solved[..., 0] - powers) * math.log(time[1])
    sizes = np.exp(np.clip(logs, -_WIDEST, _WIDEST))
    exponents = {k for node in walk(roots) if node.op == "pow" for k in node.args[1].params}
    return {
        name: Size(float(own.min()), float(own.max()), float(power))
        for name, own, power in zip(unknown, sizes.T, powers, strict=True)
        if name not in rates and not (name in exponents and not power and np.allclose(own, 1, 0.1))
    }
