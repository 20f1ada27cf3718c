"""Reads a reaction scheme: "A -> B: k1; B + C <-> D: k2, k3; signal = eA*A + eD*D"."""

import functools
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from steadfit.core.errors import InputError, counted, listing, suggestion
from steadfit.formula.complex_parts import is_complex
from steadfit.formula.graph import Node
from steadfit.formula.parser import Formula, parse
from steadfit.formula.structure import terms

_TERM = re.compile(r"(?:([1-9]\d?)\s*\*?\s*)?(?:([^\W\d]\w*)|`([^`]+)`)")
_ARROW = "<->|->"
_EXAMPLE = '"A -> B: k1; B + C <-> D: k2, k3"'
EQUALS = "(?<![<>=!])=(?![=>])"
NAME = r"[^\W\d²][^\W²]*|`[^`]+`"
# As dN/dt, d[S]/dt, d2x/dt2, d^2x/dt^2, x' or x''.
DERIVATIVE = re.compile(
    rf"""(?<![\w`])(?:
      d(?P<second>\^?2|²)?\s?(?P<state>{NAME}|\[\w+\]|\(\w+\))(?:\(\w+\))?
        \s*/\s*d(?P<time>[^\W\d²]+)(?(second)(?:\^?2|²))(?![\w²])
    | (?P<primed>{NAME})(?P<primes>'+)(?![\w`])
    )""",
    re.VERBOSE,
)


class Reaction(NamedTuple):
    """One direction of a step. A species is listed as often as it takes part."""

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    constant: Node


class Scheme(NamedTuple):
    """Reactions, or differential equations, whose states then are the species."""

    species: tuple[str, ...]
    reactions: tuple[Reaction, ...]
    mixtures: dict[str, Node]  # by the name on the left side
    names: tuple[str, ...]  # of all but species, in order of appearance
    rates: tuple[Node, ...] = ()  # of each species, where they are written out
    time: str = ""  # as those call it
    definitions: Mapping[str, Node] = {}
    initial: Mapping[str, str] = {}  # as written
    origin: float | None = None  # the time of those, as in N(1790) = N0


def _without_quoted_names(text: str) -> str:
    return re.sub("`[^`]*`", "", text)


def _has_arrow(text: str) -> bool:
    return "->" in _without_quoted_names(text)


def clauses_of(text: str) -> list[str]:
    return list(filter(None, split_outside(text, "[;\n]")))


@functools.lru_cache(maxsize=256)
def is_differential(text: str) -> bool:
    """died/dosed is a ratio: a derivative is by a letter or the time, or its state recurs."""
    if _has_arrow(text) or not DERIVATIVE.search(text):
        return False
    sides = [split_outside(clause, EQUALS) for clause in clauses_of(text)]
    lefts = [re.sub("`[^`]*`", "`_`", left) for left, *right in sides if right]
    return any(
        found["primed"]
        or len(found["time"]) == 1
        or found["time"].lower() in ("time", "tau")
        or re.search(rf"\b{re.escape(found['state'])}\b", text)
        for left in lefts
        for found in DERIVATIVE.finditer(left)
    )


def is_scheme(model: object) -> bool:
    """Whether it has states that change in time: by reactions, or by written rates."""
    return isinstance(model, str) and (_has_arrow(model) or is_differential(model))


def split_outside(text: str, separator: str) -> list[str]:
    """At a pattern, where it is not inside parentheses or backticks."""
    parts, depth, last = [], 0, 0
    for found in re.finditer(rf"`[^`]*`|[()]|(?P<cut>{separator})", text):
        depth += (found[0] == "(") - (found[0] == ")")
        if found["cut"] and depth <= 0:
            parts.append(text[last : found.start()].strip())
            last = found.end()
    return [*parts, text[last:].strip()]


def expression(text: str, place: str) -> Formula:
    try:
        formula = parse(text)
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None
    if formula.left is not None:
        raise InputError(f"In {place}, '{text}' must be a number, a name or a formula without =.")
    if is_complex(formula.right):
        raise InputError(f"In {place}, 1j cannot be used. Write an equation for each part.")
    return formula


def _side(text: str, clause: str) -> tuple[str, ...]:
    species: list[str] = []
    for term in split_outside(text, r"\+") if text not in ("", "0") else ():
        if not (found := _TERM.fullmatch(term)):
            fault = f"'{term}' is not a species" if term else "a species is missing beside +"
            raise InputError(
                f"In the step '{clause}', {fault}. Write names such as A, ES or 2 A, joined by + "
                "and by the arrows -> and <->, and put any other name in backticks."
            )
        species += [found[2] or found[3]] * int(found[1] or 1)
    return tuple(species)


def _steps(clause: str) -> tuple[list[Reaction], list[str]]:
    equation, *rest = split_outside(clause, ":")
    if len(rest) != 1 or not rest[0] or _has_arrow(rest[0]):
        raise InputError(
            f"The step '{clause}' needs one colon and then its rate constants, with a semicolon "
            f"before the next step, as in {_EXAMPLE}."
        )
    written = split_outside(equation, _ARROW)
    sides = [_side(side, clause) for side in written]
    arrows = re.findall(_ARROW, _without_quoted_names(equation))
    directions = []
    for left, arrow, right in zip(sides[:-1], arrows, sides[1:], strict=True):
        if sorted(left) == sorted(right):
            raise InputError(f"The step '{clause}' changes nothing. Check the names in it.")
        directions.append((left, right))
        if arrow == "<->":
            directions.append((right, left))
    if "" in written:
        raise InputError(f"In the step '{clause}', an arrow has an empty side. For none, write 0.")
    texts = split_outside(rest[0], ",")
    if len(texts) != len(directions) or not all(texts):
        raise InputError(
            f"The step '{clause}' needs {counted(len(directions), 'rate constant')}, and has "
            f"{sum(map(bool, texts))}. Give one for -> and two for <->, with commas between."
        )
    constants = [expression(text, f"the step '{clause}'") for text in texts]
    if any(c.right.op == "const" and not c.right.value >= 0 for c in constants):
        raise InputError(f"The step '{clause}' has a rate constant below zero. Turn the arrow.")
    reactions = [Reaction(*pair, c.right) for pair, c in zip(directions, constants, strict=True)]
    return reactions, [name for constant in constants for name in constant.names]


def _mixture(clause: str, species: tuple[str, ...]) -> tuple[str, Formula]:
    sides = split_outside(clause, EQUALS)
    if len(sides) != 2 or not (left := _TERM.fullmatch(sides[0])) or left[1]:
        raise InputError(
            f"'{clause}' is neither a step, as in {_EXAMPLE}, nor a signal, as in "
            '"signal = eA*A + eD*D". The arrows are -> and <->.'
        )
    formula = expression(sides[1], f"'{clause}'")
    if not formula.right.params & set(species):
        hint = next(filter(None, (suggestion(name, species) for name in formula.names)), "")
        raise InputError(
            f"'{clause}' names no species.{hint} The species are {listing(species)}. To give a "
            "parameter a value, use --fix."
        )
    return left[2] or left[3], formula


def parse_scheme(text: str) -> Scheme:
    clauses = clauses_of(text)
    reactions: list[Reaction] = []
    names: list[str] = []
    for clause in filter(_has_arrow, clauses):
        steps, used = _steps(clause)
        reactions += steps
        names += used
    species = tuple(dict.fromkeys(s for r in reactions for s in r.reactants + r.products))
    if both := [name for name in names if name in species]:
        raise InputError(
            f"{both[0]} is both a species and part of a rate constant. The rate is the constant "
            "times the reactants, so give only the constant."
        )
    mixtures: dict[str, Node] = {}
    for clause in (clause for clause in clauses if not _has_arrow(clause)):
        name, formula = _mixture(clause, species)
        if name in mixtures:
            raise InputError(f"The scheme defines {name} twice. Keep one.")
        mixtures[name] = formula.right
        names += [name for name in formula.names if name not in species]
    return Scheme(species, tuple(reactions), mixtures, tuple(dict.fromkeys(names)))


def refuse_stray_terms(scheme: Scheme, columns: Iterable[str]) -> None:
    """With a slip in the species, eA*A becomes a product of two parameters."""
    parts = [term for node in scheme.mixtures.values() for term in terms(node)]
    inputs = (*(r.constant for r in scheme.reactions), *scheme.rates)
    known = {*scheme.species, *columns}.union(*(node.params for node in inputs))
    for part in parts:
        own = part.params.difference(known, *(p.params for p in parts if p is not part))
        if len(own) > 1 and own == part.params:
            raise InputError(
                f"A term of the signal has {listing(sorted(own))}, but no species. The species "
                f"are {listing(scheme.species)}."
            )


def refuse_idle_steps(scheme: Scheme, present: Iterable[str]) -> None:
    """A reactant that is never there is a slip, or a forgotten starting amount."""
    formed = set(present)
    for _ in scheme.reactions:
        formed |= {s for r in scheme.reactions if formed >= set(r.reactants) for s in r.products}
    absent = [s for r in scheme.reactions for s in r.reactants if s not in formed]
    if absent:
        raise InputError(
            f"{absent[0]} starts at 0 and is never formed, so its step cannot run."
            f"{suggestion(absent[0], formed)} Check the name, or give it a starting amount: "
            f"--initial {absent[0]}=1."
        )
