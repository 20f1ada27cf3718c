"""The options that override what a reader would guess."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from steadfit.core.errors import InputError
from steadfit.core.options import one_of, option, several, switch, text, whole_number

NO_HEADER = 0
_GROUP = "Reading the file"
_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}

USUAL = {
    "separator": ("comma", "semicolon", "tab", "space"),
    "decimal": ("point", "comma"),
    "dates": ("day-first", "month-first"),
    "clock": ("h:m", "m:s"),
}


def _separator(value: Any, name: str) -> str:
    mark = _MARKS.get(text(value, name), str(value))
    if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(
            f"--separator needs comma, semicolon, tab, space or one other sign, not {value!r}."
        )
    return mark


def _decimal(value: Any, name: str) -> str:
    if value in (".", ","):
        return str(value)
    return _MARKS[one_of(*USUAL["decimal"])(value, name)]


def _encoding(value: Any, name: str) -> str:
    given = text(value, name)
    try:
        "".encode(given)
        return codecs.lookup(given).name
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding does not know {value!r}. Try utf-8, utf-16, cp1252 or shift-jis."
        ) from None


def _header(value: Any, name: str) -> int:
    return NO_HEADER if value == "none" else whole_number(NO_HEADER, 10**9)(value, name)


def _groups(value: Any, name: str) -> tuple[str, ...]:
    """Also from a dict of lists of columns, or from lists of them."""
    if hasattr(value, "items"):
        return tuple(f"{group}={','.join(map(str, several(own)))}" for group, own in value.items())
    return tuple(",".join(map(str, several(own))) for own in several(value))


@dataclass(frozen=True)
class ReadOptions:
    sheet: str | None = option(
        None,
        lambda value, _: str(value),
        "NAME",
        "A workbook's sheet, or one of a file's tables, by name or number.",
        group=_GROUP,
    )
    separator: str | None = option(
        None, _separator, "SIGN", "comma, semicolon, tab, space or another sign.", group=_GROUP
    )
    decimal: str | None = option(None, _decimal, "MARK", "point or comma.", group=_GROUP)
    encoding: str | None = option(None, _encoding, "NAME", "Such as cp1250.", group=_GROUP)
    header: int | None = option(
        None, _header, "LINE", "The line with the columns' names, or none.", group=_GROUP
    )
    dates: str | None = option(
        None,
        one_of(*USUAL["dates"]),
        "ORDER",
        "day-first or month-first, for 03/04/2025.",
        group=_GROUP,
    )
    clock: str | None = option(
        None, one_of(*USUAL["clock"]), "PARTS", "h:m or m:s, for 12:30.", group=_GROUP
    )
    transpose: bool = option(
        False,
        switch,
        None,
        "The file has its curves, or samples, along the other axis.",
        group=_GROUP,
    )
    replicates: Sequence[str] = option(
        (),
        _groups,
        "[NAME=]COL,COL",
        "These columns are replicates of one curve, as columns with equal headers are.",
        group=_GROUP,
        repeats=True,
    )


GUESSED = ReadOptions()
