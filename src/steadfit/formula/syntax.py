"""A formula as a tree of what was written, and that tree in plain spelling."""

from collections.abc import Callable, Iterator
from typing import NamedTuple


class Term(NamedTuple):
    """`kind` is number, constant, name, quoted, call, group, sign, power or chain."""

    kind: str
    text: str = ""
    parts: tuple["Term", ...] = ()
    position: int = 0
    operators: tuple[str, ...] = ()  # between the parts of a chain

    def is_name(self, *names: str) -> bool:
        return self.kind == "name" and self.text in names

    @property
    def inside(self) -> "Term":
        """Without its brackets."""
        return self.parts[0].inside if self.kind == "group" else self

    def walk(self) -> Iterator["Term"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def rewritten(self, change: Callable[["Term"], "Term"]) -> "Term":
        """With each term changed, the innermost first."""
        return change(self._replace(parts=tuple(part.rewritten(change) for part in self.parts)))

    def __str__(self) -> str:
        if self.kind == "chain":
            signs = ("", *(s if s in "*/" else f" {s} " for s in self.operators))
            return "".join(f"{sign}{part}" for sign, part in zip(signs, self.parts, strict=True))
        if self.kind in ("call", "group"):
            return f"{self.text}({', '.join(str(part.inside) for part in self.parts)})"
        if self.kind == "power":
            base, exponent = self.parts
            return f"{base}^{exponent if exponent.inside.parts else exponent.inside}"
        if self.kind == "sign":
            return f"{self.text}{self.parts[0]}"
        return f"`{self.text}`" if self.kind == "quoted" else self.text


def call(name: str, *arguments: Term, position: int = 0) -> Term:
    return Term("call", name, arguments, position)


def group(term: Term) -> Term:
    return Term("group", "", (term,), term.position) if term.parts else term


def chain(parts: list[Term], operators: list[str]) -> Term:
    if not operators:
        return parts[0]
    return Term("chain", "", tuple(parts), parts[0].position, tuple(operators))


class Statement(NamedTuple):
    left: Term | None
    right: Term

    def __str__(self) -> str:
        return str(self.right) if self.left is None else f"{self.left} = {self.right}"


class Syntax(NamedTuple):
    """Definitions, and last the model."""

    source: str
    statements: tuple[Statement, ...]
    arguments: tuple[str, ...] = ()  # the t of y(t) = ...
    style: str = ""  # the program whose spelling it has, if that shows

    def walk(self) -> Iterator[Term]:
        for left, right in self.statements:
            yield from left.walk() if left else ()
            yield from right.walk()

    def rewritten(self, change: Callable[[Term], Term]) -> "Syntax":
        statements = (
            Statement(left and left.rewritten(change), right.rewritten(change))
            for left, right in self.statements
        )
        return self._replace(statements=tuple(statements))

    def __str__(self) -> str:
        return "; ".join(map(str, self.statements))
