"""The lines of JCAMP-DX's (X++(Y..Y)) form, in plain or compressed digits."""

import math
import re
from collections.abc import Sequence

from steadfit.io.instruments.export import Export


def _leading_digits(positive: str, negative: str) -> dict[str, str]:
    return {letter: str(digit) for digit, letter in enumerate(positive)} | {
        letter: str(-digit) for digit, letter in enumerate(negative, 1)
    }


_SQUEEZED = _leading_digits("@ABCDEFGHI", "abcdefghi")
_DIFFERENCES = _leading_digits("%JKLMNOPQR", "jklmnopqr")
_REPEATS = {letter: str(digit) for digit, letter in enumerate("STUVWXYZs", 1)}
_PLAIN = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?|[^\s,;]")
# E is also a squeezed 5, so here only a point before it and a sign after it make an exponent.
_COMPRESSED = re.compile(
    r"[-+]?(?:\d*\.\d+(?:[Ee][-+]\d+)?|\d+\.?)|[@%A-Za-s]\d*(?:\.\d*)?|[^\s,;]"
)
_ONLY_COMPRESSED = re.compile(r"[@%A-DF-Za-df-s]|(?m:^[-+]?\d+[Ee]\d*$)|[Ee]\d*[Ee]")


def _decode(tokens: Sequence[str], room: int) -> tuple[list[float], bool]:
    """A line's values, and whether the last is a difference. ValueError if it has no reading."""
    values: list[float] = []
    step: float | None = None
    for token in tokens:
        letter, digits = token[0], token[1:]
        if letter in _DIFFERENCES and values:
            step = float(_DIFFERENCES[letter] + digits)
            values.append(values[-1] + step)
        elif letter in _REPEATS and values:
            count, last = int(_REPEATS[letter] + digits), values[-1]
            if len(values) + count - 1 > room:
                raise ValueError(token)
            values += [last + k * (step or 0) for k in range(1, count)]
        else:
            step = None
            plain = "nan" if token == "?" else _SQUEEZED.get(letter, letter) + digits
            values.append(float(plain))
    return values, step is not None


def ordinates(
    export: Export, lines: Sequence[tuple[int, str]], n_points: int
) -> tuple[list[float], list[tuple[int, float]]]:
    """The values, and for each line the index of its first value and its x."""
    text = "\n".join(line for _, line in lines)
    split = (_COMPRESSED if _ONLY_COMPRESSED.search(text) else _PLAIN).findall
    has_decimal_commas = "." not in text and re.search(r"\d,\d+[ \t]+[-+]?\d", text)
    values: list[float] = []
    marks, is_checked = [], False
    for line, content in lines:
        try:
            x, *tokens = split(content.replace(",", ".") if has_decimal_commas else content)
            marks.append((len(values) - is_checked, float(x)))
            found, ends_in_difference = _decode(tokens, n_points - len(values) + 1)
        except ValueError:
            raise export.damaged(f"line {line} cannot be decoded") from None
        if is_checked and found:
            # Some programs close the table with a zero in place of the last check.
            is_closing = found == [0] and line == lines[-1][0]
            if not is_closing and not math.isclose(found[0], values[-1], abs_tol=1e-9):
                raise export.damaged(f"line {line} does not repeat the last y of the line before")
            del found[0]
        values += found
        is_checked = ends_in_difference
    if len(values) != n_points:
        raise export.damaged(f"it has {len(values)} points where NPOINTS says {n_points}")
    return values, marks
