"""Finds rates that jump at a time which the integrator cannot foresee.

That time moves with the parameters, and the derivatives know nothing of it.
"""

import functools

import numpy as np

from steadfit.core.native import Floats
from steadfit.formula.graph import Node, data, evaluate, param, substitute, walk
from steadfit.models.rate_tape import switch_time

_TRIALS = 400
_HALVINGS = 40


def _jumps(rate: Node, condition: Node, moving: frozenset[str]) -> bool:
    """Close in on places where the condition turns. Across a bend the rate's change vanishes."""
    rng, names = np.random.default_rng(0), sorted(rate.params | rate.columns)
    steady = {name: np.exp(rng.uniform(-1, 1, _TRIALS)) for name in names}
    own = sorted(condition.params & moving)

    def at(node: Node, places: Floats) -> Floats:
        # Thresholds may be of any size and either sign.
        return np.asarray(evaluate(node, steady | dict(zip(own, np.sinh(places), strict=True))))

    ends = rng.uniform(-1, 1, (2, len(own), _TRIALS)) * np.geomspace(0.1, 60, _TRIALS)
    (low, high), changes = ends, []
    side = at(condition, low)
    for _ in range(2):
        for _ in range(_HALVINGS):
            is_beyond = at(condition, middle := (low + high) / 2) != side
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
        changes.append(np.abs(at(rate, high) - at(rate, low)))
    is_left = changes[1] > np.maximum(0.5 * changes[0], 1e-9 * np.abs(at(rate, low)))
    return bool(np.any(is_left & (at(condition, high) != side)))


@functools.lru_cache(maxsize=128)
def jumping(
    states: tuple[str, ...], rates: tuple[Node, ...], time: str, courses: tuple[str, ...]
) -> tuple[str, ...]:
    """The states whose rates do so. The arguments are those of `planned`."""
    timed = {data(name): param(f"\0{name}") for name in (time, *courses)}
    clocks = frozenset(node.name for node in timed.values())
    moving = clocks.union(states)

    def has_jump(rate: Node) -> bool:
        conditions = (n for n in walk([rate]) if n.op == "less" and n.params & moving)
        # One on the time or on a measured input alone turns at the same time in every fit.
        fitted = (n for n in conditions if n.params - clocks)
        unforeseen = (n for n in fitted if switch_time(n, timed[data(time)], moving) is None)
        return any(_jumps(rate, condition, moving) for condition in unforeseen)

    with np.errstate(all="ignore"):
        pairs = zip(states, rates, strict=True)
        return tuple(state for state, rate in pairs if has_jump(substitute(rate, timed)))
