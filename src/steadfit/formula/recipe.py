"""A recipe for candidate starts: each parameter as a random expression of the data.

A parameter gets the value that would make it matter somewhere in the data. The terms of a sum
are of like size, or cancel, at a random point; the argument of exp changes by about 1 between two
points; the whole formula has the size of the response. Each such condition is solved for one
parameter by inverting the path to it, so the recipe holds in any units and for any spelling.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from steadfit.formula.angles import WAVES, turns_in
from steadfit.formula.chance import Chance, Pair, Point, point_where
from steadfit.formula.dimensions import response_powers
from steadfit.formula.graph import (
    ELEMENTARY,
    ONE,
    Node,
    exp,
    less,
    log,
    param,
    sign,
    substitute,
    walk,
    where,
)
from steadfit.formula.special import likeness
from steadfit.formula.structure import Product, expanded, factors, is_product, is_sum, terms, total

_STEPS = tuple(name for name, function in ELEMENTARY.items() if function.is_step)
_EXPONENTIALS = ("exp", "expm1")


class Role(Enum):
    LOCATION = auto()
    RATE = auto()
    FREQUENCY = auto()
    PHASE = auto()


class _Setting(Enum):
    """Where a sum stands, which tells whether it is likely to pass through zero."""

    OPEN = auto()
    CROSSING = auto()  # as in exp(-(x - c)^2)
    ONE_SIGN = auto()  # as in 1/(K + x) or log(x - c)


@dataclass(frozen=True, eq=False)
class Recipe:
    draws: tuple[Node, ...]  # one for each nonlinear parameter
    columns: dict[str, tuple[int, int]]  # what the draws' columns hold: see chance.py
    groups: tuple[frozenset[str], ...]  # parameters worth drawing anew while the rest stay
    roles: dict[str, Role]
    is_informed: bool = True
    has_folds: bool = False  # the size of a sum is taken, so each gap in x may hold a minimum


class _Planner:
    def __init__(self, linear: Sequence[str], nonlinear: Sequence[str], chance: Chance) -> None:
        self.linear = frozenset(linear)
        self.open = set(nonlinear)
        self.chance = chance
        self.drawn: dict[Node, Node] = {}
        self.located: dict[str, Pair] = {}
        self.roles: dict[str, Role] = {}
        self.shaped: set[Node] = set()
        self.folded: list[Node] = []

    def unknown(self, node: Node) -> frozenset[str]:
        return node.params & self.open

    def settled(self, node: Node) -> bool:
        return not self.unknown(node) and not node.params & self.linear

    def at(self, node: Node, point: Point) -> Node:
        """The node's value at a point, with 1 for any parameter that is not yet drawn."""
        ones = {param(name): ONE for name in node.params}
        return substitute(node, {**ones, **self.drawn, **point.x})

    def location_in(self, node: Node) -> Pair | None:
        return next((pair for name, pair in self.located.items() if name in node.params), None)

    def assign(self, name: str, value: Node) -> None:
        self.open.remove(name)
        self.drawn[param(name)] = value

    def draw_level(self, name: str, power: float) -> None:
        """For a parameter in the response's units: a level or a height seen in the data."""
        chance = self.chance
        first, last, pair = chance.first.y, chance.last.y, chance.pair()
        height = chance.flip(0.5) * (last - chance.either(0.5, first, pair.point.y))
        level = chance.either(0.6, chance.either(0.5, first, last), pair.point.y)
        size = chance.either(0.75, level, height) + chance.uniform(-0.05, 0.05) * (last - first)
        size = chance.either(0.85, size, level * chance.log_uniform(0.01, 10))
        self.assign(name, (sign(size) if power % 2 == 1 else 1) * abs(size) ** power)

    def aim(self, node: Node, target: Node, point: Point) -> None:
        """Draw the node's open parameters so that it has the target value at the point."""
        if not self.unknown(node):
            return
        if node.op == "param":
            self.assign(node.name, target)
        elif is_sum(node):
            self.aim_sum(terms(node), target, point)
        elif is_product(node):
            self.aim_product(factors(node), target, point)
        elif node.op in _EXPONENTIALS:
            self.aim(node.args[0], log(abs(target) + (node.op == "expm1")), point)
        elif node.op in ("log", "log1p"):
            self.aim(node.args[0], exp(target) - (node.op == "log1p"), point)
        elif node.op == "pow" and self.unknown(node.args[0]):
            self.default(node.args[1], point)
            self.aim(node.args[0], abs(target) ** (1 / self.at(node.args[1], point)), point)
        elif node.op == "pow":
            self.aim(node.args[1], log(abs(target)) / log(self.at(node.args[0], point)), point)
        elif node.op in ("abs", "where"):
            for branch in node.args[-2:]:
                self.aim(branch, target, point)
        for arg in node.args:
            self.default(arg, point)

    def aim_sum(self, parts: list[Node], target: Node, point: Point) -> None:
        for index, term in enumerate(parts):
            if not self.unknown(term):
                continue
            rest = target - self.at(total([t for t in parts if self.settled(t)]), point)
            if any(not self.settled(t) for t in parts[:index] + parts[index + 1 :]):
                rest = rest * self.chance.log_uniform(0.05, 1.5) * self.chance.flip(0.2)
            self.aim(term, rest, point)

    def aim_product(self, product: Product, target: Node, point: Point) -> None:
        waiting = [f for f in product.powers if not self.settled(f)]
        # One factor carries the size: a linear one, else a bare parameter, else one without data.
        waiting.sort(key=lambda f: (bool(f.params & self.linear), f.op == "param", not f.columns))
        for factor in waiting[:-1]:
            self.default(factor, point)
        if waiting:
            carrier = waiting[-1]
            power = product.powers[carrier]
            value = target / self.at(product.only(lambda f: f is not carrier), point)
            value_sign = sign(value) if power % 2 == 1 else 1
            self.aim(carrier, value_sign * abs(value) ** (1 / power), point)

    def default(self, node: Node, point: Point) -> None:
        """Draw open parameters that nothing else gives a size."""
        if not self.unknown(node):
            return
        if node.op == "log":
            pair = self.chance.pair()
            self.located.update(dict.fromkeys(sorted(self.unknown(node)), pair))
            self.aim(node.args[0], ONE, self.chance.point_between(pair))
        elif is_sum(node) and any(map(self.settled, terms(node))):
            self.balance(node, _Setting.OPEN)
        else:
            self.aim(node, self.chance.log_uniform(0.1, 10), point)

    def shape(self, node: Node, setting: _Setting = _Setting.OPEN) -> None:
        """Draw the parameters that the node's inner structure sizes, whatever its own size."""
        if not self.unknown(node) or node in self.shaped:
            return
        self.shaped.add(node)
        if is_product(node):
            for factor, power in factors(node).powers.items():
                inner = _Setting.CROSSING if power % 2 == 0 and power > 0 else _Setting.ONE_SIGN
                self.shape(factor, setting if power == 1 else inner)
        elif is_sum(node):
            self.shape_sum(node, setting)
        elif not node.columns:
            return
        elif node.op == "pow":
            self.shape_power(*node.args)
        elif node.op in ("less", "equal"):
            self.shape(node.args[0] - node.args[1], _Setting.CROSSING)
        elif node.op in (*_EXPONENTIALS, *_STEPS, *WAVES):
            self.shape_argument(node.args[0], node.op)
        else:
            inner = {"abs": _Setting.CROSSING, "where": setting}.get(node.op, _Setting.ONE_SIGN)
            for arg in node.args:
                self.shape(arg, inner)

    def shape_sum(self, node: Node, setting: _Setting) -> None:
        parts = terms(node)
        for term in parts:
            self.shape(term, setting if setting is _Setting.CROSSING else _Setting.OPEN)
        if node.op == "sub" and node.args[0] is ONE and node.args[1].op == "param":
            self.aim(node.args[1], self.chance.uniform(), self.chance.first)
        elif node.columns and not node.params & self.linear:
            self.balance(node, setting)

    def shape_power(self, base: Node, exponent: Node) -> None:
        if exponent.columns:
            self.shape_argument(exponent * log(base), "exp")
        else:
            self.shape(exponent)
            size = self.chance.log_uniform(0.3, 4) * self.chance.flip(0.25)
            first = self.chance.first
            self.aim(exponent, sign(self.at(exponent, first)) * size, first)
        self.shape(base, _Setting.ONE_SIGN)

    def balance(self, node: Node, setting: _Setting) -> None:
        """Make each open term of a sum as large as the settled ones, or cancel them."""
        chance = self.chance
        known = [term for term in terms(node) if self.settled(term)]
        for term in terms(node) if known else ():
            names = sorted(self.unknown(term))
            if not names:
                continue
            beside = self.location_in(node)
            pair = beside or chance.pair()
            opposed = factors(term).coefficient * factors(known[0]).coefficient < 0
            opposed |= node in self.folded
            # Shares of the draws in which the sum is zero within the data, and beyond them.
            within, beyond = {
                _Setting.CROSSING: (0.85, 0.1) if opposed else (0.35, 0.05),
                _Setting.ONE_SIGN: (0.15, 0.4) if opposed else (0.0, 0.2),
                _Setting.OPEN: (0.4, 0.2) if opposed else (0.1, 0.1),
            }[setting]
            size = chance.log_uniform(0.25, 4) * chance.flip(0.0 if beside else 0.12)
            point = pair.partner
            target = sign(self.at(term, point)) * size * abs(self.at(total(known), point))
            if node.columns and not beside:
                share = within / (within + beyond)
                zero = chance.either_point(share, chance.point_between(pair), chance.point_beyond())
                cancels = less(chance.uniform(), within + beyond)
                target = where(cancels, -self.at(total(known), zero), target)
                x = {k: where(cancels, zero.x[k], v) for k, v in point.x.items()}
                point = Point(x, point.y)
                if setting is _Setting.CROSSING and (node not in self.folded or not term.columns):
                    self.located.update(dict.fromkeys(names, pair))
                    self.roles.update(dict.fromkeys(names, Role.LOCATION))
            self.aim(term, target, point)

    def shape_argument(self, argument: Node, function: str) -> None:
        """Make the argument of exp, or of a step or a wave, change enough across the data."""
        chance = self.chance
        if function in WAVES:
            for product in expanded(argument, lambda s: True):
                for factor in product.powers:
                    self.shape(factor, _Setting.CROSSING)
        else:
            self.shape(argument, _Setting.CROSSING)
        for product in expanded(argument, lambda s: self.unknown(s) and s.columns):
            term = product.whole()
            if term.columns and self.unknown(term):
                self.vary(product, function in WAVES)
        if function in WAVES:
            self.roles.update(dict.fromkeys(self.unknown(argument), Role.PHASE))
            self.aim(argument, chance.uniform(-math.pi, math.pi), chance.first)
        elif function in _STEPS:
            self.aim(argument, chance.uniform(-1, 1), chance.pair().point)

    def vary(self, product: Product, is_wave: bool) -> None:
        chance = self.chance
        term = product.whole()
        if sum(bool(self.unknown(f)) for f in product.powers) > 1:
            for factor in product.powers:
                if factor.columns:
                    self.default(factor, chance.pair().point)
        beside = self.location_in(term)
        pair = beside or chance.pair()
        known = product.only(self.settled)
        here = self.at(known, pair.partner)
        names = self.unknown(term)
        if is_wave:
            first, last = self.at(known, chance.first), self.at(known, chance.last)
            # At an end where x is zero, every frequency would do.
            change, point = (
                last - first,
                point_where(less(abs(last), abs(first)), chance.first, chance.last),
            )
            target = self.at(known, point) / abs(change) * chance.cycles() * math.tau
            self.roles.update(dict.fromkeys(names, Role.FREQUENCY))
        else:
            point = pair.partner
            share_flipped = 0.4 if product.coefficient > 0 else 0.2
            target = chance.log_uniform(0.25, 4) * chance.flip(share_flipped)
            if any(f.columns and self.unknown(f) for f in product.powers):
                target = target * sign(self.at(term, point))
            else:
                change = abs(here - self.at(known, pair.point))
                if not beside:  # far from x = 0, the argument's size may matter and not its change
                    change = where(less(0, change) * chance.either(0.85, 1, 0), change, abs(here))
                target = target * here / change
            rates = [f.name for f, power in product.powers.items() if f.name in names and power > 0]
            self.roles.update(dict.fromkeys(rates, Role.RATE))
        self.aim_product(product, target, point)


def _blind_draw(chance: Chance) -> Node:
    """A value of the size of 1, x, 1/x or y, for a parameter whose part is not known."""
    pair = chance.pair()
    size = pair.point.y
    for count, (column, x) in enumerate(pair.point.x.items(), 2):
        gap = abs(x - pair.partner.x[column])
        scale = chance.either(0.6, chance.either(0.5, x, gap), 1 / gap)
        size = chance.either(1.5 / count, scale, size)
    wide = chance.either(0.3, 1.0, size) * chance.log_uniform(0.1, 10) * chance.flip(0.25)
    return chance.either(0.3, size, wide)


def _groups(root: Node, nonlinear: Sequence[str], roles: dict[str, Role]) -> list[frozenset[str]]:
    everything = frozenset(nonlinear)
    parts = [arg for node in walk([root]) if is_sum(node) for arg in node.args if not is_sum(arg)]
    parts += [f for part in (root, *parts) for f in factors(part).powers if f.columns]
    found = dict.fromkeys(part.params & everything for part in parts)
    groups = [g for g in found if g and g != everything]
    # A location or a phase is drawn together with its width or its frequency.
    paired = (Role.LOCATION, Role.PHASE)
    groups = [g for g in groups if len(g) > 1 or roles.get(min(g)) not in paired]
    lonely = [name for name in nonlinear if not any(name in group for group in groups)]
    return groups + [frozenset([name]) for name in lonely if len(nonlinear) > 1]


def _folded_sums(root: Node, planner: _Planner) -> list[Node]:
    """The sums of which the curve shows only the size: under abs, or the root of a square."""
    found = []
    for factor in (f for term in terms(root) for f in _bare_factors(term)):
        inner = factor.args[0] if factor.op in ("abs", "sqrt") else None
        if inner is not None and factor.op == "sqrt":
            inner = inner.args[0] if inner.op == "pow" and inner.args[1].is_number(2) else None
        if inner is not None:
            found += [
                f for f in _bare_factors(inner) if is_sum(f) and f.columns and planner.unknown(f)
            ]
    return found


def _bare_factors(node: Node) -> list[Node]:
    is_open = node.op in ("mul", "div", "neg")
    return [f for arg in node.args for f in _bare_factors(arg)] if is_open else [node]


def make_recipe(
    root: Node, linear: Sequence[str], nonlinear: Sequence[str], predictors: Sequence[str]
) -> Recipe:
    root, chance = likeness(root), Chance(predictors)
    # The likeness of an integral to infinity has a scale of its own, which is drawn too.
    unknown = [*nonlinear, *sorted(root.params.difference(linear, nonlinear))]
    planner = _Planner(linear, unknown, chance)
    # Under abs, the terms with x must be sized to cancel the rest somewhere.
    folded = planner.folded = _folded_sums(root, planner)
    crossing = {name for node in folded for t in terms(node) if t.columns for name in t.params}
    crossing -= {name for node in folded for t in terms(node) if not t.columns for name in t.params}
    for name, power in response_powers(root, [*linear, *unknown], predictors).items():
        if name in unknown and name not in crossing:
            planner.draw_level(name, power)
    for name, turn in turns_in(root).items():
        if name in planner.open:
            planner.assign(name, chance.uniform(-turn / 2, turn / 2))
            planner.roles[name] = Role.PHASE
    planner.shape(root)
    pair = chance.pair()
    offset = any(term.params & planner.linear for term in terms(root))
    planner.aim(root, pair.point.y - pair.partner.y if offset else pair.point.y, pair.point)

    # A few blind draws guard against a formula that the rules above misjudge.
    blind = less(chance.uniform(), 0.1) if len(nonlinear) > 1 else 0.0
    draws = []
    for name in nonlinear:
        guess = _blind_draw(chance)
        draw = planner.drawn.get(param(name), guess)
        usable = less(abs(draw), math.inf) * (1 - blind * chance.either(0.5, 1, 0))
        draws.append(where(usable, draw, guess))
    roles = {name: role for name, role in planner.roles.items() if name in nonlinear}
    groups = tuple(_groups(root, nonlinear, roles))
    return Recipe(tuple(draws), chance.columns, groups, roles, has_folds=bool(folded))


def blind_recipe(nonlinear: Sequence[str], predictors: Sequence[str]) -> Recipe:
    """For a model whose structure cannot be seen."""
    chance = Chance(predictors)
    draws = tuple(_blind_draw(chance) for _ in nonlinear)
    groups = [frozenset([name]) for name in nonlinear if len(nonlinear) > 1]
    return Recipe(draws, chance.columns, tuple(groups), {}, is_informed=False)
