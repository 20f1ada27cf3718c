"""What tells one read of a plate from the next: its time, wavelength, cycle and temperature."""

import operator
import re
from collections.abc import Sequence

from steadfit.io.clock import is_time
from steadfit.io.plates.sheet import Conditions

TIME, WAVELENGTH, COUNTER, TEMPERATURE, OTHER = "Time", "Wavelength", "Cycle", "Temperature", "?"

_UNIT = r" ?(?:[\[(].*)?"
_KINDS = {
    TIME: rf"(?i:((avg\.|average|meas\w*\.?|elapsed|kinetic) ?)?(times?|zeit|temps|tiempo)){_UNIT}",
    WAVELENGTH: rf"(?i:(e[xm]\w*\.? |\w+:)?(wavel(\.|ength)?|wellenlänge) ?(e[xm]\w*)?){_UNIT}",
    COUNTER: r"(?i:(?:cycle|zyklus|kinetic read)\b.{0,8}|reading|(?:plate ?)?repeat|iteration)",
    TEMPERATURE: r"(?:(?i:temp(?:\.|erat| ?[\[(]|$))|T[^\w\s]|T[Âº]).*",
    OTHER: r"(?i:(?:c?o2|humidity)\b.*)",
}
_PATTERNS = {kind: re.compile(pattern) for kind, pattern in _KINDS.items()}

_NUMBER = r"\d{1,9}(?:[.,]\d{1,9})?"
_PART = re.compile(rf"({_NUMBER}) ?(ms|s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?)\b")
_SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPAN = rf"(?:{_NUMBER} ?(?:ms|s|secs?|seconds?|min|minutes?|h|hrs?|hours?|d|days?)\b ?){{1,4}}"
_CLOCK = r"(?:\d{1,3}\.)?\d{1,4}:\d\d:\d\d(?:[.,]\d+)?(?! ?[AaPp][Mm]|[\d:])"
_DEGREES = rf"({_NUMBER}) ?[^\w\s]{{1,2}}C\b"
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}|\b(?:19|20)\d\d:|(?i:\b(?:start|end|date)\b)")
# Each has the value as its last group. What they match is no part of a read's name.
_IN_CAPTIONS = [
    (
        COUNTER,
        r"(?i:cycle|zyklus|iteration|kinetic read|reading|read#|(?:plate)?repeat:):?[ \t]*(\d+)\b",
    ),
    (COUNTER, r"Time (\d+)(?= \()"),
    (TIME, rf"(?:\b(?i:time|zeit|t)[ \t]*[:=\t][ \t]*)?(?<![\w.:])((?:(?<!\S)-)?{_SPAN}|{_CLOCK})"),
    (TIME, rf"\b(?i:time|zeit|t)( ?[\[(]\w+[\])])?[ \t]*[:=\t ][ \t]*({_NUMBER})(?![\w:.])"),
    (TEMPERATURE, rf"(?:\b(?i:(?:actual )?temp\w*\.?):?[ \t]*)?{_DEGREES}"),
    (TEMPERATURE, rf"\b(?i:(?:actual )?temp\w*|T) ?(?:\[.{{1,2}}C\])?:[ \t]*({_NUMBER})"),
    (WAVELENGTH, r"\b(?i:wavelength):[ \t]*(\d+)(?: ?nm)?$"),
]
_CAPTIONS = [(kind, re.compile(pattern)) for kind, pattern in _IN_CAPTIONS]


def kind_of_title(title: str) -> str | None:
    return next((kind for kind, own in _PATTERNS.items() if own.fullmatch(title[:100])), None)


def kind_of_values(cells: Sequence[str]) -> str | None:
    """For a heading with no title, such as Magellan's `0s` and `24.8 °C`."""
    some = [cell for cell in cells if cell][:20]
    if some and all(is_time(cell) or re.fullmatch(_SPAN, cell) for cell in some):
        return TIME
    return TEMPERATURE if some and all(re.fullmatch(_DEGREES, cell) for cell in some) else None


def without_degrees(cell: str) -> str:
    return found[1] if (found := re.fullmatch(_DEGREES, cell)) else cell


def conditions_in(caption: str) -> tuple[str, Conditions]:
    """The conditions that a caption or a label gives, and what is left of it."""
    rest = caption[:300]
    found: dict[str, str] = {}
    if _DATE.search(rest):
        return rest, found
    for kind, pattern in _CAPTIONS:
        if kind not in found and (match := pattern.search(rest)):
            *unit, text = match.groups()
            found[kind + "".join(filter(None, unit))] = text.strip()
            rest = rest[: match.start()] + rest[match.end() :]
    return re.sub(r"\(\s*\)", "", rest).strip(" \t-/,;:") if found else rest, found


def spans_as_numbers(cells: Sequence[str]) -> tuple[list[str], str] | None:
    """From `5 min` or `1 h 30 min`, with their unit. That is the second, unless all have one."""
    if not any(cells) or not all(re.fullmatch(f"-?{_SPAN}|0", cell) for cell in cells if cell):
        return None
    parts = [
        [
            (float(number.replace(",", ".")), next(u for u in _SECONDS if unit.startswith(u)))
            for number, unit in _PART.findall(cell)
        ]
        for cell in cells
    ]
    signs = [-1 if cell.startswith("-") else 1 for cell in cells]
    units = {unit for own in parts for _, unit in own}
    if not units:
        return None
    common = units.pop() if len(units) == 1 else "s"
    sizes = (sum(n * _SECONDS[unit] for n, unit in own) / _SECONDS[common] for own in parts)
    totals = map(operator.mul, signs, sizes)
    return [
        f"{total:.12g}" if cell else "" for total, cell in zip(totals, cells, strict=True)
    ], common
