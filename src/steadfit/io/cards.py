"""Fortran's formatted input: cards whose fields go by column."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats

_MOST_STEPS = 10_000
_REAL = re.compile(r"([-+]?)(\d*)(\.?)(\d*)(?:[EDQ]([-+]?\d+)|([-+]\d+))?")
_STEP = re.compile(
    r"(?P<scale>[-+]?\d{1,2})P|(?P<count>\d{0,4})"
    r"(?:(?P<kind>E[SN]?|[FDGI])(?P<width>\d{1,3})(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?|(?P<mark>[X/()]))"
    r"|T(?P<column>\d{1,4})|,"
)


class Step(NamedTuple):
    kind: str  # F for a number; X, T, P and / as in Fortran
    size: int = 0
    decimals: int = 0


class Layout(NamedTuple):
    steps: list[Step]
    again: int  # where each later card starts: at the last outermost group, if there is one


def layout_of(text: str) -> Layout | None:
    """None if this is not a format that reads numbers."""
    text = text.upper().replace(" ", "")
    steps: list[Step] = []
    groups: list[tuple[int, int]] = []
    place = again = 0
    while text.startswith("(") and (found := _STEP.match(text, place)):
        place, count = found.end(), int(found["count"] or 1)
        if found["mark"] == "(":
            groups.append((len(steps), count))
        elif found["mark"] == ")":
            start, count = groups.pop()
            if not groups:
                return Layout(steps, again) if any(s.kind == "F" for s in steps[again:]) else None
            if len(steps) * count > _MOST_STEPS:
                break
            steps += steps[start:] * (count - 1)
            again = start if len(groups) == 1 else again
        elif found["kind"] and int(found["width"]):
            decimals = 0 if found["kind"] == "I" else int(found["decimals"] or 0)
            steps += [Step("F", int(found["width"]), decimals)] * count
        elif found["mark"]:
            steps += [Step("X", count)] if found["mark"] == "X" else [Step("/")] * count
        elif found["scale"] or found["column"]:
            size = int(found["scale"] or found["column"])
            steps.append(Step("P" if found["scale"] else "T", size))
    return None


class Cards:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.cards = text.removesuffix("\n").split("\n")
        self.line = 0  # of the card in hand

    def fault(self, first: int, last: int, problem: str, line: int | None = None) -> InputError:
        place = f"Line {line or self.line} of {self.source}, columns {first}-{last}"
        return InputError(f"{place}: {problem}")

    def take(self, wanted: str) -> str:
        if self.line == len(self.cards):
            raise InputError(f"{self.source} ends on line {self.line}, before {wanted}.")
        self.line += 1
        return self.cards[self.line - 1]

    def text(self, first: int, last: int) -> str:
        return self.cards[self.line - 1][first - 1 : last]

    def real(self, first: int, last: int, decimals: int, scale: int = 0) -> float:
        """A blank field is zero, and one without a point has it `decimals` digits from the end."""
        field = self.text(first, last)
        found = _REAL.fullmatch(field.strip(" ").upper().replace("E ", "E+"))
        if found:
            sign, whole, point, fraction, lettered, bare = found.groups()
            power = int(lettered or bare or -scale) - (0 if point else decimals)
            if math.isfinite(value := float(f"{sign}{whole or 0}.{fraction}e{power}")):
                return value
        hint = " A tab counts as one column; use spaces." if "\t" in self.text(1, last) else ""
        problem = f"{field.strip()!r} is not a number. Fields go by column.{hint}"
        raise self.fault(first, last, problem)

    def integer(self, first: int, last: int) -> int:
        field = self.text(first, last).strip(" ")
        if not re.fullmatch(r"([-+]?\d+)?", field):
            raise self.fault(first, last, f"{field!r} is not a whole number. Fields go by column.")
        return int(field or 0)

    def _numbers(self, layout: Layout, wanted: str) -> Iterator[tuple[float, int, int]]:
        steps, scale = layout.steps, 0
        while True:
            self.take(wanted)
            column = 1
            for kind, size, decimals in steps:
                if kind == "F":
                    yield self.real(column, column + size - 1, decimals, scale), column, size
                elif kind == "/":
                    self.take(wanted)
                scale = size if kind == "P" else scale
                column = {"/": 1, "T": max(size, 1), "P": column}.get(kind, column + size)
            steps = layout.steps[layout.again :]

    def array(self, count: int, form: str, name: str, least: float = -math.inf) -> Floats:
        layout = layout_of(form)
        assert layout is not None
        values = np.empty(count)
        numbers = self._numbers(layout, f"all {count} values of {name}")
        for i, (value, column, size) in zip(range(count), numbers, strict=False):
            if value < least:
                raise self.fault(column, column + size - 1, f"{name} cannot be {value:g}.")
            values[i] = value
        return values
