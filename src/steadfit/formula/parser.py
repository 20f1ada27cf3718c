"""Reads a formula into an expression graph. Nothing in a formula is ever executed."""

import functools
import inspect
import math
import re
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from steadfit.core.errors import InputError, counted, suggestion
from steadfit.formula.graph import COMPARISONS, FUNCTIONS, ONE, Node, const, param

MAX_LENGTH = 10_000
MAX_NESTING = 60
MAX_DEPTH = 150

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<name>[^\W\d²³][^\W²³]*)
    | `(?P<quoted>[^`]+)`
    | (?P<symbol>\*\*|<=|>=|==|!=|[-+*/^(),=<>²³])
    | (?P<end>\Z)
    | (?P<other>.)
    )""",
    re.VERBOSE | re.DOTALL,
)
# What word processors and papers put in place of - and *.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7\u22c5", "--***")
_ADVICE = {
    "`": "Close the column name with a second backtick.",
    ".": "Write functions bare (exp, not np.exp), and put a column name with a dot in backticks.",
    "[": "Use round brackets; put a column name such as `[S]` in backticks.",
    "{": "Use round brackets.",
    "~": "Write = between the two sides.",
}


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Every name is a parameter until it is bound to a column."""

    text: str
    left: Node | None
    right: Node
    names: tuple[str, ...]  # in order of appearance
    quoted: frozenset[str]  # written in backticks, so they must be columns


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text.translate(_TYPOGRAPHY)):
        kind = str(match.lastgroup)
        start, stop = match.span(kind)
        tokens.append(_Token(kind, text[start:stop] if kind == "quoted" else match[kind], start))
    return tokens


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.index = 0
        self.nesting = 0

    @property
    def token(self) -> _Token:
        return self.tokens[self.index]

    def fail(self, problem: str, advice: str, token: _Token | None = None) -> NoReturn:
        position = (token or self.token).position
        start = max(0, position - 60)
        shown = re.sub(r"\s", " ", self.text[start : position + 30])
        raise InputError(
            f"{problem} at character {position + 1} of the formula. {advice.strip()}\n"
            f"  {shown}\n  {' ' * (position - start)}^"
        )

    def take(self, *symbols: str) -> str | None:
        token = self.token
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self.index += 1
        return token.text

    def unexpected(self, expected: str) -> NoReturn:
        token = self.token
        if token.kind == "end":
            self.fail("The text ends early", f"Expected {expected}.")
        advice = _ADVICE.get(token.text, f"Expected {expected}.")
        if token.text == ")" and not self.nesting:
            advice = "It closes no bracket."
        elif token.text == "," and self.tokens[self.index - 1].kind == "number":
            advice = "Write decimals with a point."
        elif token.kind in ("name", "number", "quoted") or token.text == "(":
            advice = "Write * to multiply; put a column name with spaces in backticks."
        self.fail(f"Unexpected '{token.text}'", advice)

    def formula(self) -> Formula:
        left, right = None, self.comparison()
        if self.take("="):
            left, right = right, self.comparison()
        if self.token.kind != "end":
            self.unexpected("an operator or the end")
        if right.depth > MAX_DEPTH:
            raise InputError(f"The formula chains more than {MAX_DEPTH} operations. Shorten it.")
        used = right.params | (left.params if left else frozenset())
        names = [t.text for t in self.tokens if t.kind in ("name", "quoted") and t.text in used]
        quoted = frozenset(t.text for t in self.tokens if t.kind == "quoted")
        return Formula(self.text, left, right, tuple(dict.fromkeys(names)), quoted)

    def comparison(self) -> Node:
        operand, result = self.sum(), ONE
        if self.token.text not in COMPARISONS or self.token.kind != "symbol":
            return operand
        while symbol := self.take(*COMPARISONS):
            previous, operand = operand, self.sum()
            result = result * COMPARISONS[symbol](previous, operand)
        return result

    def sum(self) -> Node:
        node = self.product()
        while symbol := self.take("+", "-"):
            node = node + self.product() if symbol == "+" else node - self.product()
        return node

    def product(self) -> Node:
        node = self.signed()
        while symbol := self.take("*", "/"):
            node = node * self.signed() if symbol == "*" else node / self.signed()
        return node

    def signed(self) -> Node:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"More than {MAX_NESTING} levels of nesting", "Simplify the formula.")
        symbol = self.take("+", "-")
        node = self.signed() if symbol else self.power()
        self.nesting -= 1
        return -node if symbol == "-" else node

    def power(self) -> Node:
        node = self.atom()
        if symbol := self.take("²", "³"):
            return node ** (2 if symbol == "²" else 3)
        return node ** self.signed() if self.take("^", "**") else node

    def atom(self) -> Node:
        token = self.token
        if self.take("("):
            node = self.comparison()
            self.close(token)
            return node
        if token.kind not in ("number", "name", "quoted"):
            self.unexpected("a number, a name or a bracket")
        self.index += 1
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("A number beyond double precision", "The limit is 1.8e308.", token)
            return const(float(token.text))
        if token.kind == "name" and self.take("("):
            return self.call(token)
        return const(math.pi) if token[:2] == ("name", "pi") else param(token.text)

    def close(self, opening: _Token) -> None:
        if self.token.kind == "end":
            self.fail("A bracket is never closed", "Add the missing ).", opening)
        if not self.take(")"):
            self.unexpected("an operator or )")

    def call(self, name: _Token) -> Node:
        if name.text not in FUNCTIONS:
            advice = suggestion(name.text, FUNCTIONS) or (
                f"To multiply, write {name.text}*(...). "
                f"The functions are {', '.join(sorted(FUNCTIONS))}."
            )
            self.fail(f"Unknown function '{name.text}'", advice, name)
        opening = self.tokens[self.index - 1]
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        self.close(opening)
        function = FUNCTIONS[name.text]
        if name.text in ("min", "max") and len(arguments) > 2:
            return functools.reduce(function, arguments)
        needed = len(inspect.signature(function).parameters)
        if len(arguments) != needed:
            advice = f"It takes {counted(needed, 'argument')}."
            self.fail(f"'{name.text}' is given {counted(len(arguments), 'argument')}", advice, name)
        return function(*arguments)


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    if not text.strip():
        raise InputError('The formula is empty. Write one such as "y = A*exp(-k*x) + b".')
    if len(text) > MAX_LENGTH:
        raise InputError(f"The formula has {len(text)} characters; the limit is {MAX_LENGTH}.")
    return _Parser(text).formula()
