"""The input deck of CONTIN 2DP, on Fortran's cards whose fields go by column."""

import copy
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, suggestion
from steadfit.core.native import Floats
from steadfit.io.text import read_text, source_name

_MOST_STEPS = 10_000
_REAL = re.compile(r"([-+]?)(\d*)(\.?)(\d*)(?:[EDQ]([-+]?\d+)|([-+]\d+))?")
_STEP = re.compile(
    r"(?P<scale>[-+]?\d{1,2})P|(?P<count>\d{0,4})"
    r"(?:(?P<kind>E[SN]?|[FDGI])(?P<width>\d{1,3})(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?|(?P<mark>[X/()]))"
    r"|T(?P<column>\d{1,4})|,"
)

_STANDARD = "(5E15.6)"
_MOST_POINTS, _MOST_GRID_POINTS, _MOST_ALPHAS = 10**6, 1000, 500

# A value's type is the control's type, and a list is an array, whose subscripts start at 1.
DEFAULTS: dict[str, Any] = {
    "NG": 31, "GMNMX": [0.0, 0.0], "IGRID": 2, "IQUAD": 3, "NINTT": 1, "NLINF": 0, "IWT": 1,
    "NERFIT": 10, "NORDER": 2, "NENDZ": [2, 2], "NONNEG": True, "DOUSNQ": False, "NEQ": 0,
    "NQPROG": [6, 6], "RSVMNX": [1.0, 1.0, 0.0, 0.0], "DFMIN": 2.0, "ALPST": [0.0, 0.0],
    "ICRIT": [1, 1], "PLEVEL": [0.5] * 4, "DOMOM": True, "MOMNMX": [-1, 3], "MPKMOM": 5,
    "NNSGN": [0, 0], "NSGN": [0] * 4, "LSIGN": [0] * 16, "NFLAT": [0] * 8, "MQPITR": 35,
    "SRMIN": 0.01, "LAST": True, "DOUSIN": True, "SIMULA": False,
    "IFORMT": _STANDARD, "IFORMY": _STANDARD, "IFORMW": _STANDARD,
    "RUSER": [0.0] * 551, "IUSER": [{10: 2, 18: 50}.get(k, 0) for k in range(1, 51)],
    "LUSER": [False] * 30,
    # These shape only the original's printout.
    "IPRINT": [4, 4], "IPLFIT": [2, 2], "IPLRES": [2, 2], "IUSROU": [0, 0], "DOCHOS": True,
    "PRY": True, "PRWT": True, "ONLY1": True, "NEWPG1": False, "LINEPG": 60, "MIOERR": 5,
    "IUNIT": -1,
}  # fmt: skip
_ON_THE_NEXT_CARD = {
    "PLEVEL": "(4F5.2)",
    "RSVMNX": "(4E10.3)",
    "LSIGN": "(16I5)",
    "NFLAT": "(16I5)",
}
_RANGES = {
    "NG": (2, _MOST_GRID_POINTS), "IGRID": (1, 3), "IQUAD": (1, 3), "NLINF": (0, 2), "IWT": (1, 5),
    "NORDER": (-math.inf, 5), "NEQ": (0, 3), "NQPROG": (0, _MOST_ALPHAS), "ICRIT": (1, 2),
    "NNSGN": (0, 4), "NSGN": (0, 4), "MOMNMX": (-50, 50), "IUSER10": (1, 4), "IUSER11": (0, 8),
    "IUSER18": (0, 1000), "ALPST": (-math.inf, 1e100),
}  # fmt: skip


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


class DataSet(NamedTuple):
    title: str
    controls: dict[str, Any]  # as they stand when the cards have been read
    changed: dict[tuple[str, int], int]  # the line of each card of this set, by name and subscript
    t: Floats
    y: Floats | None  # None when it is to be simulated
    weights: Floats | None
    grid: Floats | None
    expected: Floats | None
    notes: list[str]


def _value(cards: Cards, name: str, label: str, like: Any) -> Any:
    value = cards.real(13, 27, 6)
    has_no_point = value and "." not in cards.text(13, 27)
    hint = f" Without a decimal point it reads as {value:g}." if has_no_point else ""
    if isinstance(like, bool):
        if abs(value) != 1:
            raise cards.fault(13, 27, f"{name} must be 1. for true or -1. for false.{hint}")
        return value > 0
    if isinstance(like, int):
        value = int(math.copysign(abs(value) + 0.5, value))
    low, high = _RANGES.get(label) or _RANGES.get(name, (-math.inf, math.inf))
    if not low <= value <= high:
        raise cards.fault(13, 27, f"{name} must be from {low:g} to {high:g}, not {value:g}.{hint}")
    return value


def _read_control(cards: Cards, name: str, controls: dict[str, Any]) -> int:
    """Gives the subscript, or 0 for all of a control."""
    like = controls[name]
    if isinstance(like, str):
        form = cards.take(f"the format of {name}")[1:71].strip()
        if layout_of(form) is None:
            problem = f"{form!r} is not a Fortran format for numbers, such as (5E15.6)."
            raise cards.fault(2, 71, problem)
        controls[name] = form
    elif name in _ON_THE_NEXT_CARD:
        values = cards.array(len(like), _ON_THE_NEXT_CARD[name], name)
        controls[name] = [type(like[0])(value) for value in values]
    elif isinstance(like, list):
        subscript = cards.integer(8, 12)
        if not 1 <= subscript <= len(like):
            problem = f"{name} needs a subscript from 1 to {len(like)}, not {subscript}."
            raise cards.fault(8, 12, problem)
        like[subscript - 1] = _value(cards, name, f"{name}{subscript}", like[0])
        return subscript
    else:
        controls[name] = _value(cards, name, name, like)
    return 0


def _read_controls(
    cards: Cards, controls: dict[str, Any], notes: list[str]
) -> dict[tuple[str, int], int]:
    changed = {}
    while (name := cards.take("the END card")[1:7].rstrip()) != "END":
        if name not in controls:
            word = (cards.text(1, 12).split() or [""])[0]
            advice = suggestion(word, [*controls, "END"])
            advice += " A name is in capitals and starts in column 2."
            raise cards.fault(2, 7, f"{name!r} is no control variable.{advice}")
        field = cards.text(13, 27).strip()
        if field.strip("+-0") and "." not in field and name not in _ON_THE_NEXT_CARD:
            notes.append(
                f"{field} on line {cards.line} has no decimal point, so, as in the original, it "
                "reads as a millionth of that."
            )
        subscript = _read_control(cards, name, controls)
        changed[name, subscript] = cards.line
    return changed


def _count(cards: Cards, name: str, reason: str) -> int:
    if cards.take(f"its {name} card")[1:7].rstrip() != name:
        raise cards.fault(2, 7, f"this must be an {name} card, because {reason}.")
    count = cards.integer(8, 12)
    if count < 2:
        raise cards.fault(8, 12, f"{name} needs at least 2 points, not {count}.")
    return count


def _read_t(cards: Cards, controls: dict[str, Any]) -> Floats:
    reason = f"NINTT is {controls['NINTT']}"
    if controls["NINTT"] <= 0:
        return cards.array(_count(cards, "NY", reason), controls["IFORMT"], "t")
    runs: list[Floats] = []
    for _ in range(controls["NINTT"]):
        count = _count(cards, "NSTEND", reason)
        if count + sum(map(len, runs)) > _MOST_POINTS:
            raise cards.fault(8, 12, f"a data set may have at most {_MOST_POINTS} points.")
        runs.append(np.linspace(cards.real(13, 27, 6), cards.real(28, 42, 6), count))
    return np.concatenate(runs)


def _data_sets(cards: Cards) -> Iterator[DataSet]:
    controls = copy.deepcopy(DEFAULTS)
    expected = None
    while True:
        title = cards.take("the next data set, which LAST = -1. announces")[:80].strip()
        notes: list[str] = []
        changed = _read_controls(cards, controls, notes)
        t, size = _read_t(cards, controls), controls["NG"]
        y = None if controls["SIMULA"] else cards.array(len(t), controls["IFORMY"], "y")
        has_weights = controls["IWT"] == 4
        weights = cards.array(len(t), controls["IFORMW"], "a weight", 0) if has_weights else None
        grid = cards.array(size, _STANDARD, "the grid") if controls["IGRID"] == 3 else None
        if controls["NORDER"] < 0 and not controls["LUSER"][0]:
            expected = cards.array(size, _STANDARD, "the expected solution")
            controls["LUSER"][0] = True
        if controls["LAST"] and any(card.strip() for card in cards.cards[cards.line :]):
            notes.append(f"LAST is true, so the cards after line {cards.line} are not read.")
        yield DataSet(title, copy.deepcopy(controls), changed, t, y, weights, grid, expected, notes)
        if controls["LAST"]:
            return


def read_deck(path: str | Path) -> list[DataSet]:
    source = source_name(path)
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{source} is empty. A deck has a title, control cards, END and the data.")
    return list(_data_sets(Cards(text, source)))
