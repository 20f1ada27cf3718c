"""Reads a formula into an expression graph. Nothing in a formula is ever executed."""

import functools
import inspect
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass

from steadfit.core.errors import InputError, counted
from steadfit.formula.complex_parts import J, is_complex, parts_of
from steadfit.formula.functions import CALLS
from steadfit.formula.grammar import read
from steadfit.formula.graph import COMPARISONS, ONE, ZERO, Node, const, param, substitute, walk
from steadfit.formula.integral import Integral, has_moving_step, integral
from steadfit.formula.syntax import Syntax, Term
from steadfit.formula.tokens import INFINITE, fail

MAX_LENGTH = 10_000
MAX_DEPTH = 150
MAX_SIZE = 20_000  # of the formula with its definitions written out

_CONSTANTS = {"pi": math.pi, "exp(1)": math.e, "∞": math.inf}
_MOST_NESTED_INTEGRALS = 2
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Every name is a parameter until it is bound to a column."""

    text: str  # as it was understood
    left: Node | None
    right: Node
    names: tuple[str, ...]  # in order of appearance
    quoted: frozenset[str]  # written in backticks, so they must be columns
    variable: str = ""  # the name that stands for the predictor, where the formula says so
    notes: tuple[str, ...] = ()  # on names that may have been meant otherwise


def _as_infinite(term: Term) -> Term:
    return Term("constant", "∞") if term.is_name(*INFINITE) else term


def _nesting(root: Node) -> int:
    inner = (n.op.body for n in walk([root]) if isinstance(n.op, Integral))
    return max((1 + _nesting(body) for body in inner), default=0)


class _Builder:
    def __init__(self, source: str) -> None:
        self.source = source

    def node(self, term: Term, defined: Mapping[str, Node]) -> Node:
        if term.kind in ("name", "quoted"):
            return defined.get(term.text) or param(term.text)
        if term.kind == "constant" and term.text.endswith("j"):
            return float(term.text[:-1]) * J
        if not term.parts:
            return const(_CONSTANTS.get(term.text) or float(term.text))
        if term[:2] == ("call", "integral"):
            return self.integral(term, defined)
        parts = [self.node(part, defined) for part in term.parts]
        if term.kind == "call":
            return self.call(term, parts)
        if term.kind == "power":
            return parts[0] ** parts[1]
        if term.kind != "chain":
            return -parts[0] if term.text == "-" else parts[0]
        result = ONE if term.operators[0] in COMPARISONS else parts[0]
        for symbol, previous, part in zip(term.operators, parts, parts[1:], strict=False):
            if symbol in COMPARISONS:
                result = result * COMPARISONS[symbol](previous, part)
            else:
                result = _OPERATORS[symbol](result, part)
        return result

    def check_count(self, term: Term, needed: int) -> None:
        if len(term.parts) != needed:
            problem = f"'{term.text}' is given {counted(len(term.parts), 'argument')}"
            fail(self.source, term.position, problem, f"It takes {counted(needed, 'argument')}.")

    def integral(self, term: Term, defined: Mapping[str, Node]) -> Node:
        self.check_count(term, 4)
        body, name, *limits = term.parts
        if name.kind != "name" or name.text in defined:
            advice = "Write integral(f, z, a, b), where z is a name of its own."
            fail(self.source, name.position, "The integral has no variable", advice)
        low, high = (self.node(limit.rewritten(_as_infinite), defined) for limit in limits)
        # A definition may be written in the variable, and a limit may use its name for another.
        variable = param(f"∫{name.text}")
        integrand = substitute(self.node(body, defined), {param(name.text): variable})
        if any(map(is_complex, (integrand, low, high))):
            advice = "Integrate its real(...) and its imag(...) apart."
            fail(self.source, body.position, "The integral is complex", advice)
        if has_moving_step(integrand, variable):
            advice = "Split it into integrals that have the step's place as a limit."
            fail(self.source, body.position, "The integrand has a step that can move", advice)
        if _nesting(integrand) >= _MOST_NESTED_INTEGRALS:
            advice = "That would take too long. Work one of them out."
            fail(self.source, term.position, "Three integrals are nested", advice)
        found = integral(integrand, variable, low, high)
        if any(node.op == "const" and math.isnan(node.value) for node in (found, *found.args)):
            advice = "Check its limits, and that the integrand has a value between them."
            fail(self.source, term.position, "The integral diverges", advice)
        return found

    def call(self, term: Term, arguments: list[Node]) -> Node:
        if term.text not in CALLS:  # a power that has the wrong count of arguments
            self.check_count(term, 1 if len(arguments) == 2 else 2)
        function = CALLS[term.text]
        if term.text in ("min", "max") and len(arguments) > 2:
            return functools.reduce(function, arguments)
        if term.text not in ("all", "any"):
            self.check_count(term, len(inspect.signature(function).parameters))
        return function(*arguments)


def names_in(term: Term) -> list[str]:
    return [part.text for part in term.walk() if part.kind in ("name", "quoted")]


def _check_definitions(syntax: Syntax) -> None:
    """Each defines a name before that is used, and none is idle: a slip would go unseen."""
    *definitions, _ = syntax.statements
    used = [names_in(right) for _, right in syntax.statements]
    sizes: dict[str, int] = {}
    for index, (left, right) in enumerate(syntax.statements):
        size = sum(sizes.get(term.text, 1) for term in right.walk())
        if size > MAX_SIZE:
            raise InputError("With its definitions written out, the formula is too long.")
        if index == len(definitions):
            return
        if left is None or left.kind not in ("name", "quoted"):
            advice = "Write definitions first and the model last, as in u = x - m; y = a*u^2."
            fail(syntax.source, (left or right).position, "No name is defined", advice)
        name = left.text
        if name not in sizes and any(name in names for names in used[:index]):
            fail(syntax.source, left.position, f"{name} is defined after its use", "Move it up.")
        if not any(name in names for names in used[index + 1 :]):
            advice = "Write the definitions first and the model last, or leave this one out."
            fail(syntax.source, left.position, f"{name} is defined but not used", advice)
        sizes[name] = size


def build(syntax: Syntax) -> Formula:
    _check_definitions(syntax)
    builder = _Builder(syntax.source)
    defined: dict[str, Node] = {}
    *definitions, model = syntax.statements
    for name, term in definitions:
        assert name is not None
        defined[name.text] = builder.node(term, defined)
    left, right = model.left and builder.node(model.left, {}), builder.node(model.right, defined)
    if is_complex(left):
        raise InputError("1j belongs on the right side. Name the parts with --y and --y-imag.")
    if is_complex(right) and parts_of(right).imag is ZERO:
        right = parts_of(right).real
    if right.depth > MAX_DEPTH:
        raise InputError(f"The formula chains more than {MAX_DEPTH} operations. Shorten it.")
    used = right.params | (left.params if left else frozenset())
    terms = [term for term in syntax.walk() if term.kind in ("name", "quoted")]
    names = tuple(dict.fromkeys(term.text for term in terms if term.text in used))
    quoted = frozenset(term.text for term in terms if term.kind == "quoted") - defined.keys()
    # What is written plainly is shown as it was typed.
    is_plain = "".join(str(syntax).split()) == "".join(syntax.source.replace("**", "^").split())
    return Formula(syntax.source if is_plain else str(syntax), left, right, names, quoted)


def _in_one_case(syntax: Syntax) -> Syntax:
    """Prism's names have no letter case, so a definition of logEC50 serves LogEC50."""
    lefts = [left.text for left, _ in syntax.statements[:-1] if left and len(left.text) > 1]
    defined = {name.lower(): name for name in lefts}
    if syntax.style != "Prism" or len(defined) < len(set(lefts)):
        return syntax
    return syntax.rewritten(
        lambda t: t._replace(text=defined.get(t.text.lower(), t.text)) if t.kind == "name" else t
    )


@functools.lru_cache(maxsize=256)
def syntax_of(text: str) -> Syntax:
    if not text.strip():
        raise InputError('The formula is empty. Write one such as "y = A*exp(-k*x) + b".')
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text)} characters; the limit is {MAX_LENGTH}.")
    try:
        return _in_one_case(read(text))
    except RecursionError:
        raise InputError("The formula has too many levels of nesting. Simplify it.") from None


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """With every name as it is written. `spelling.understood` also reads e, π and kt."""
    return build(syntax_of(text))
