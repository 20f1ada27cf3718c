"""The quick way through rows that hold nothing but numbers. Each is rounded as `float` would."""

import functools
import io
import itertools
import sys
from fractions import Fraction

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, kernel
from steadfit.core.threads import in_threads

_WORTH_COMPILING = 1_000_000  # bytes
_BLOCK = 2**19  # bytes
_REACH = 250  # powers of ten
_LINE_FEED, _SPACE, _ZERO, _LETTER_E = map(ord, "\n 0e")


@functools.cache
def _powers() -> Floats:
    """Each power of ten as the sum of two doubles."""
    exact = [Fraction(10) ** k for k in range(-_REACH, _REACH + 1)]
    return np.array([(float(p), float(p - Fraction(float(p)))) for p in exact]).ravel()


@kernel
def _scaled(digits: int, tail: float, high: float, low: float) -> float:
    """(digits + tail) * (high + low) by Dekker's product; -1 if it is too near a tie to round."""
    a = float(digits)
    rest = float(digits - int(a)) + tail
    a_top = a * 134217729.0 - (a * 134217729.0 - a)
    b_top = high * 134217729.0 - (high * 134217729.0 - high)
    product = a * high
    error = (a_top * b_top - product) + a_top * (high - b_top) + (a - a_top) * b_top
    error += (a - a_top) * (high - b_top) + (a * low + rest * high)
    doubt = product * 1e-29
    return product + error if product + (error - doubt) == product + (error + doubt) else -1.0


class _Rows(Struct):
    words: Ints  # the text, eight bytes to each
    start: int
    separator: int
    mark: int
    count: int
    width: int
    stride: int


@kernel
def _scan(rows: _Rows, powers: Floats, out: Floats) -> int:
    """Whether all was read. Each row ends in a line feed."""
    i, words, separator, mark = rows.start, rows.words, rows.separator, rows.mark
    count, width = rows.count, rows.width
    for row in range(count):
        for column in range(width):
            digits, scale, exponent, n_digits, stage = 0, 0, 0, 0, 0
            sign, exponent_sign, tail, place = 0, 0, 0.0, 1.0
            # The stages: 0 the whole part, 1 decimals, 2 after an e, 3 the exponent, 4 spaces.
            while True:
                byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                i += 1
                if _ZERO <= byte <= _ZERO + 9 and stage < 2:
                    n_digits += 1
                    if digits < 100_000_000_000_000_000:
                        digits = 10 * digits + byte - _ZERO
                        scale -= stage
                    else:
                        place *= 0.1
                        tail += place * (byte - _ZERO)
                        scale += 1 - stage
                elif byte == mark and stage == 0:
                    stage = 1
                elif byte == _SPACE and n_digits + stage == 0 and sign == 0:
                    continue
                elif (byte - separator) * (byte - _LINE_FEED) == 0:
                    break
                elif abs(44 - byte) == 1 and n_digits + stage == 0 and sign == 0:  # + or -
                    sign = 44 - byte
                elif abs(44 - byte) == 1 and stage == 2 and exponent_sign == 0:
                    exponent_sign = 44 - byte
                elif byte | 32 == _LETTER_E and stage < 2:
                    stage = 2
                elif _ZERO <= byte <= _ZERO + 9 and stage < 4 and exponent < 1000:
                    exponent, stage = 10 * exponent + byte - _ZERO, 3
                elif byte == _SPACE and stage != 2:
                    stage = 4
                else:
                    return 0
            scale += -exponent if exponent_sign < 0 else exponent
            is_last = column == width - 1
            if n_digits == 0 or stage == 2 or is_last != (byte == _LINE_FEED):
                return 0
            if not -_REACH <= scale <= _REACH:
                return 0
            value = _scaled(
                digits, tail, powers[2 * (scale + _REACH)], powers[2 * (scale + _REACH) + 1]
            )
            if value < 0:
                return 0
            out[column * rows.stride + row] = -value if sign < 0 else value
    return 1


def _by_numpy(body: bytes, separator: str, mark: str, width: int) -> Floats | None:
    if mark == "," and b"." in body:
        return None
    try:
        values = np.loadtxt(
            io.BytesIO(body if mark == "." else body.replace(b",", b".")),
            delimiter=None if separator == " " else separator,
            comments=None,
            ndmin=2,
        )
    except ValueError:
        return None
    is_whole = values.shape == (body.count(b"\n") + 1, width) and np.isfinite(values).all()
    return values.T.copy() if is_whole else None


def _scanned(
    text: bytes, start: int, cut: int, separator: str, mark: str, last: Floats
) -> Floats | None:
    """The rows from `start` to `cut`, in blocks on all cores, and then the `last` ones."""
    ends = [text.index(b"\n", place) + 1 for place in range(start + _BLOCK, cut, _BLOCK)]
    blocks = list(itertools.pairwise([start, *ends, cut]))
    letters, width = np.frombuffer(text, np.uint8), len(last)
    counts = (np.count_nonzero(letters[a:b] == _LINE_FEED) for a, b in blocks)
    firsts = [0, *itertools.accumulate(map(int, counts))]
    if firsts[-1] * width > cut:
        return None
    columns, powers = np.empty((width, firsts[-1] + last.shape[1])), _powers()
    columns[:, firsts[-1] :] = last

    def scan(k: int) -> int:
        rows = _Rows(
            words=np.frombuffer(text, np.int64, len(text) // 8),
            start=blocks[k][0],
            separator=ord(separator),
            mark=ord(mark),
            count=firsts[k + 1] - firsts[k],
            width=width,
            stride=columns.shape[1],
        )
        return _scan(rows, powers, columns.ravel()[firsts[k] :])

    return columns if min(in_threads(scan, range(len(blocks)), None)) else None


def plain_columns(text: bytes, start: int, separator: str, mark: str, width: int) -> Floats | None:
    """None unless every line from `start` on is a full row of finite numbers."""
    end = len(text) - len(text[-4096:]) + len(text[-4096:].rstrip())
    # The last rows are left to NumPy, so that the scanner reads whole words and no copy is made.
    cut = text.rfind(b"\n", start, end - 8) + 1
    if cut - start > _WORTH_COMPILING and sys.byteorder == "little":
        last = _by_numpy(text[cut:end], separator, mark, width) if text[cut:end].strip() else None
        if last is None:
            return None
        if (columns := _scanned(text, start, cut, separator, mark, last)) is not None:
            return columns
    return _by_numpy(text[start:end], separator, mark, width)
