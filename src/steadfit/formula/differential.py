"""Reads differential equations: "dS/dt = -b*S*I; dI/dt = b*S*I - g*I; I(0) = I0; y = f*I"."""

import functools
import math
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from steadfit.core.errors import InputError, listing, suggestion
from steadfit.formula.derivatives import derivative
from steadfit.formula.graph import ZERO, Node, const, evaluate, exp, less, param, substitute, walk
from steadfit.formula.scheme import (
    DERIVATIVE,
    EQUALS,
    NAME,
    Scheme,
    clauses_of,
    expression,
    is_differential,
    parse_scheme,
    split_outside,
)

_TRIALS = 200
_EXAMPLE = '"dN/dt = r*N*(1 - N/K)"'


def _named(found: re.Match[str]) -> tuple[str, int]:
    """The state of a derivative, and its order."""
    state = (found["state"] or found["primed"]).strip("`[]()")
    return state, len(found["primes"] or "") or (2 if found["second"] else 1)


def state_meant(text: str) -> str:
    """dx/dt is the state x' of an equation of second order."""
    found = DERIVATIVE.fullmatch(text.strip())
    return text if found is None else _named(found)[0] + "'" * _named(found)[1]


def start_name(state: str) -> str:
    """For a starting value that is fitted: x0 for x, and dx0 for x'."""
    return "d" * state.count("'") + state.rstrip("'") + "0"


class _Reader:
    def __init__(self, text: str) -> None:
        self.clauses = clauses_of(text)
        lefts = [split_outside(clause, EQUALS)[0] for clause in self.clauses]
        found = [one for left in lefts for one in DERIVATIVE.finditer(left)]
        self.states = {_named(one)[0] for one in found}
        times = {one["time"] for one in found if one["time"]}
        if len(times) > 1:
            raise InputError(
                f"The equations have derivatives by {listing(sorted(times))}. They must all be by "
                "one variable."
            )
        self.time = times.pop() if times else ""
        self.names: list[str] = []
        self.known: dict[str, Node] = {}  # the definitions, and the highest derivatives
        self.initial: dict[str, str] = {}
        self.origins: set[float] = set()

    def node(self, text: str, clause: str) -> Node:
        def as_name(found: re.Match[str]) -> str:
            return f"`{state_meant(found[0])}`" if _named(found)[0] in self.states else found[0]

        text = DERIVATIVE.sub(as_name, text)
        for state in map(re.escape, self.states):
            text = re.sub(rf"(?<![\w`])\[({state})\]", r"`\1`", text)
            of_time = rf"(?<!\w)({state}(?:'*`)?)\(\s*(?:{re.escape(self.time) or '[tx]'})\s*\)"
            text = re.sub(of_time, r"\1", text)
        formula = expression(text, f"'{clause}'")
        self.names += formula.names
        return formula.right

    def equation(self, left: str, right: str, clause: str) -> tuple[str, Node]:
        """Solved for the highest derivative on its left side."""
        state, order = max(map(_named, DERIVATIVE.finditer(left)), key=lambda named: named[1])
        name, sides = state + "'" * order, (self.node(left, clause), self.node(right, clause))
        if sides[0] is param(name) and name not in sides[1].params:
            return name, sides[1]
        factor = derivative(sides[0] - sides[1], name)
        if name in factor.params or factor is ZERO:
            raise InputError(f"Solve '{clause}' for its derivative, as in {_EXAMPLE}.")
        return name, substitute(sides[1] - sides[0], {param(name): ZERO}) / factor

    def read(self, clause: str) -> None:
        left, *rest = split_outside(clause, EQUALS)
        start = re.fullmatch(r"(.+?)\s*\(\s*(-?[0-9]+\.?[0-9]*)\s*\)", left)
        plain = re.fullmatch(rf"({NAME})(?:\(\s*[^\W\d]\w*\s*\))?", left)
        if len(rest) != 1 or not (start or plain or DERIVATIVE.search(left)):
            raise InputError(
                f"'{clause}' is neither a differential equation, as in {_EXAMPLE}, nor a starting "
                'value, as in "N(0) = N0", nor a definition, as in "y = a*N". Put a semicolon '
                "between them."
            )
        if start:
            self.origins.add(float(start[2]))
            name = state_meant(start[1]).strip("`[]")
            is_new, self.initial[name] = name not in self.initial, rest[0]
        else:
            if plain:
                name, node = plain[1].strip("`"), self.node(rest[0], clause)
            else:
                name, node = self.equation(left, rest[0], clause)
            is_new, self.known[name] = name not in self.known, node
        if not is_new:
            raise InputError(f"The equations define {left} twice. Keep one.")

    def resolved(self) -> dict[str, Node]:
        """With no definition left in another."""
        done: dict[str, Node] = {}
        while waiting := {k: node for k, node in self.known.items() if k not in done}:
            ready = {k: node for k, node in waiting.items() if not node.params & waiting.keys()}
            if not ready:
                raise InputError(
                    f"The definitions of {listing(waiting)} go in a circle. Solve them first."
                )
            earlier = {param(name): node for name, node in done.items()}
            done |= {name: substitute(node, earlier) for name, node in ready.items()}
        return {name: done[name] for name in self.known}


def _with_numbers(known: dict[str, Node], moving: set[str]) -> dict[str, Node]:
    """e is Euler's number where all its exponents change in time, and π is itself."""
    e, nodes = param("e"), walk(known.values())
    uses = [node for node in nodes if e in node.args]
    numbers = {} if "π" in moving else {param("π"): const(math.pi)}
    if "e" not in moving and all(n.op == "pow" and n.args[1].params & moving for n in uses):
        for node in uses:
            numbers[node] = exp(substitute(node.args[1], numbers))
    return {name: substitute(node, numbers) for name, node in known.items()}


def _rates(known: Mapping[str, Node]) -> dict[str, Node]:
    """An equation of second order is two of the first."""
    rates: dict[str, Node] = {}
    for name in (name for name in known if name.endswith("'")):
        state = name.rstrip("'")
        if state in rates or state in known:
            raise InputError(
                f"The equations define {state} twice. Keep one. For its starting value, write "
                f"{state}(0) = ..."
            )
        for order in range(len(name) - len(state)):
            above = state + "'" * (order + 1)
            rates[above[:-1]] = known[name] if above == name else param(above)
    return rates


@functools.lru_cache(maxsize=128)
def _parse(text: str) -> Scheme:
    reader = _Reader(text)
    for clause in reader.clauses:
        reader.read(clause)
    known = _with_numbers(reader.resolved(), {*reader.states, reader.time or "t"})
    rates = _rates(known)
    names = [name for name in dict.fromkeys(reader.names) if name not in (*rates, *known)]
    names = [name for name in names if any(name in node.params for node in known.values())]
    for name in (name for name in names if name.endswith("'")):
        raise InputError(f"The equations use {name}, but none of them gives it.")
    time = reader.time or ("x" if "x" in names and "t" not in names else "t")
    if time in (*rates, *known):
        raise InputError(f"{time} is the independent variable, so it cannot be defined as well.")
    for name in reader.initial.keys() - rates.keys():
        raise InputError(
            f"{name}(0) is given, but {name} has no equation.{suggestion(name, rates)} The states "
            f"are {listing(rates)}."
        )
    defined = {name: node for name, node in known.items() if not name.endswith("'")}
    used = set(reader.names).union(*(expression(t, t).names for t in reader.initial.values()))
    mixtures = {name: node for name, node in defined.items() if name not in used or name == "y"}
    for name in (name for name, node in mixtures.items() if not node.params & rates.keys()):
        raise InputError(
            f"{name} is defined, but no equation uses it.{suggestion(name, names)} For a starting "
            f"value write {next(iter(rates))}(0) = ..., and to hold a parameter use --fix."
        )
    if len(reader.origins) > 1:
        at = listing(f"{origin:g}" for origin in sorted(reader.origins))
        raise InputError(f"The starting values are given at {at}. Give them all at one {time}.")
    written = (
        tuple(rates.values()),
        time,
        defined,
        reader.initial,
        min(reader.origins, default=None),
    )
    return Scheme(tuple(rates), (), mixtures, tuple(names), *written)


def parse_system(text: str) -> Scheme:
    """Of a reaction scheme or of differential equations."""
    return _parse(text) if is_differential(text) else parse_scheme(text)


def never_moving(scheme: Scheme, at_zero: Iterable[str], first: Sequence[str]) -> list[str]:
    """The fewest of these states that must start elsewhere, for all to leave zero.

    Where there is a choice, it falls on those in `first`.
    """
    # A pulse is on at some time, though at none of the trial values.
    outside = (node for node in walk(scheme.rates) if not node.params & {*scheme.species})
    pulses = [node for node in outside if node.op in ("less", "equal", "exp")]
    coins = {node: less(param(f"\0{k}"), 1) for k, node in enumerate(pulses)}
    rates = {s: substitute(r, coins) for s, r in zip(scheme.species, scheme.rates, strict=True)}
    names = sorted({name for rate in rates.values() for name in rate.params})
    trials = np.exp(np.random.default_rng(0).uniform(-2, 2, (len(names), _TRIALS)))
    values = dict(zip(names, trials, strict=True))

    def stuck(states: list[str]) -> list[str]:
        at = values | dict.fromkeys(states, np.zeros(_TRIALS))
        still = [state for state in states if not np.any(np.abs(evaluate(rates[state], at)) > 0)]
        return still if still == states else stuck(still)

    rest = list(at_zero)
    chosen = [state for state in rest if stuck([state])]
    while rest := stuck([state for state in rest if state not in chosen]):
        chosen.append(min(rest, key=lambda state: state not in first))
    return chosen
