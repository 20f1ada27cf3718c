"""Cells as numbers, with a point or a comma for decimals."""

import contextlib
import re
from collections.abc import Iterable, Sequence

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats

_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_SPACES = " '\u00a0\u202f\u2009\u2019"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    lakhs = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if grouping == "," else ""
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACES}][0-9]{{3}})+|[0-9]+{lakhs})"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}")


_USUAL = re.compile(r"-?[0-9]+(?:[.,][0-9]*)?")  # a short cut
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("dD\u2212", "ee-", "," + _SPACES),
    ",": str.maketrans("dD\u2212,", "ee-.", "." + _SPACES),
}


_NARROW = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2013: ord("-")}
_GAP = re.compile(
    r"(?!(?-i:n[mMA]|N[ad])$)"  # units and elements
    r"(#[A-Z/0]+[!?]?|#+|-?1[.,]#[a-z]+0*|[-\u2013\u2014*?.]+|n\.?/?[adm]\.?|-?nan|[-+]?inf(inity)?|"
    r"null|none|under\w*|invalid|missing)",
    re.IGNORECASE,
)
_SIGNED_LIMIT = re.compile(r"([<>\u2264\u2265\u2a7d\u2a7e\uff1c\uff1e]) ?=? ?([-\d.,]+ \S+|\S+)")
_BELOW_SIGNS = "<\u2264\u2a7d\uff1c"
_TOO_HIGH = re.compile(r"(?i)ove?r(fl\w*| ?range)?|ovf|#?sat(urated)?\.?|range\?|alq|aql|a?uloq")
_TOO_LOW = re.compile(r"(?i)under(fl\w*| ?range)?|b?l?lo[dq]|b[dq]l|bl[dq]")


def limit_in(cell: str) -> tuple[int, str]:
    """The side on which a cell puts its reading, or 0, and what follows a sign such as <."""
    if found := _SIGNED_LIMIT.fullmatch(cell):
        return -1 if found[1] in _BELOW_SIGNS else 1, found[2]
    return 1 if _TOO_HIGH.fullmatch(cell) else -1 if _TOO_LOW.fullmatch(cell) else 0, ""


def is_gap(cell: str) -> bool:
    """Whether a cell says that there is no reading, or gives only a limit for it."""
    return bool(_GAP.fullmatch(cell) or limit_in(cell)[0])


def _signed(cell: str) -> str:
    """Spreadsheets may write a negative number as (1.5) or as 1.5-."""
    cell = cell if cell.isascii() else cell.translate(_NARROW)
    if cell.endswith(")") and cell.startswith("("):
        return f"-{cell[1:-1]}"
    return f"-{cell[:-1]}" if cell.endswith("-") else cell


def is_number(cell: str) -> bool:
    if _USUAL.fullmatch(cell):
        return True
    cell = _signed(cell)
    return bool(_PATTERNS["."].fullmatch(cell) or _PATTERNS[","].fullmatch(cell))


PLUS_MINUS = r"\u00b1|\+/-|\+-"
_WITH_ERROR = re.compile(rf"(.{{1,40}}?)\s?(?:{PLUS_MINUS})\s?(.{{1,40}})")


def value_and_error(cell: str) -> tuple[str, str] | None:
    """From `1.5 +/- 0.1`."""
    found = _WITH_ERROR.fullmatch(cell)
    return (found[1], found[2]) if found and is_number(found[1]) and is_number(found[2]) else None


def decimal_mark(rows: Iterable[tuple[int, Sequence[str]]], separator: str, source: str) -> str:
    """The mark that the table's numbers prove. A table that proves both, or neither, is refused."""
    proof: dict[str, tuple[int, str]] = {}
    unclear: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        for cell in map(_signed, cells):
            if "," in cell or "." in cell:
                marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
                if len(marks) == 1:
                    proof.setdefault(marks[0], (line, cell))
                elif marks:
                    unclear.setdefault("," if "," in cell else ".", (line, cell))
    if len(proof) == 2:
        raise InputError(
            f"{source} has both decimal points ({proof['.'][1]} on line {proof['.'][0]}) and "
            f"decimal commas ({proof[','][1]} on line {proof[','][0]}). Save it with one of them, "
            "or choose with --decimal, which makes gaps of the others."
        )
    if proof or "," not in unclear:
        return next(iter(proof), ".")
    if separator == ";" and "." not in unclear:
        return ","
    line, cell = unclear[","]
    raise InputError(
        f"On line {line} of {source}, {cell} could be {cell.replace(',', '.')} or "
        f"{cell.replace(',', '')}. Say which with --decimal comma or --decimal point."
    )


def parse_column(cells: Sequence[str], mark: str) -> Floats:
    """NaN for each cell that is not a number."""
    text = "".join(cells)
    if "_" not in text and (mark == "." or "." not in text):
        pointed = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
        with contextlib.suppress(ValueError):
            return np.array(pointed, dtype=np.float64)
    pattern, plain = _PATTERNS[mark], _PLAIN[mark]
    return np.array(
        [float(c.translate(plain)) if pattern.fullmatch(c) else np.nan for c in map(_signed, cells)]
    )
