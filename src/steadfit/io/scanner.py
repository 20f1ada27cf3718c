"""Kernels that read rows of plain cells from bytes. Each number is rounded as `float` would."""

import functools
import math
from fractions import Fraction

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, kernel

AHEAD = 24  # bytes past a row's end that may be looked at
LONGEST_LABEL = 255  # bytes
_REACH = 250  # powers of ten
_EXACT_POWERS, _EXACT_DIGITS = 22, 2**53
_LINE_FEED, _RETURN, _SPACE, _QUOTE, _HASH, _ZERO, _LETTER_E = map(ord, '\n\r "#0e')
_ONES = 0x0101010101010101  # times a byte, it is that byte eight times
_ZEROS, _SIXES, _LOW_HALVES = _ZERO * _ONES, 6 * _ONES, 15 * _ONES
TENS = 10 ** np.arange(19)


@functools.cache
def powers_of_ten() -> Floats:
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


class Rows(Struct):
    words: Ints  # the text, eight bytes to each
    start: int
    separator: int
    mark: int
    count: int
    is_label: Ints  # for each column
    width: int
    stride: int


@kernel
def _label(words: Ints, i: int, separator: int, place: Floats) -> int:
    """Its end, or -1 if it is not plain. Its `place` is 256 times its start, plus its size."""
    byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
    is_quoted = 1 if byte == _QUOTE else 0
    start = i = i + is_quoted
    while True:
        byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
        is_sign = byte < _SPACE or _QUOTE <= byte <= _HASH
        if is_sign or (byte == separator and not is_quoted):
            break
        i += 1
    place[0] = 256.0 * start + (i - start)
    return -1 if i - start > LONGEST_LABEL or (is_quoted and byte != _QUOTE) else i + is_quoted


@kernel
def scan(rows: Rows, tens: Ints, powers: Floats, out: Floats) -> int:
    """How many rows are odd. Each of them begins with NaN. Every row ends in a line feed.

    Decimals are taken up to eight at once, as the bytes of one word.
    """
    i, words, separator, mark = rows.start, rows.words, rows.separator, rows.mark
    width, stride, is_label, n_odd = rows.width, rows.stride, rows.is_label, 0
    for row in range(rows.count):
        first, is_plain = i, True
        for column in range(width):
            if is_label[column]:
                i = _label(words, i, separator, out[column * stride + row :])
                if i < 0:
                    is_plain = False
                    break
                byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
            else:
                while True:
                    byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                    if byte != _SPACE:
                        break
                    i += 1
                sign, lead = 1.0, byte
                if (byte - 43) & -3 == 0 and byte != separator:  # + or -
                    sign, i = 44.0 - byte, i + 1
                    byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                digits, start, scale, tail, place = 0, i, 0, 0.0, 1.0
                while _ZERO <= byte <= _ZERO + 9 and i - start < 18:
                    i, digits = i + 1, 10 * digits + byte - _ZERO
                    byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                n_digits, is_whole = i - start, byte != mark
                if not is_whole:
                    i, n, word = i + 1, 8, 0
                    while n == 8:
                        bits = (i & 7) << 3
                        word = (words[i >> 3] >> bits) & ~(-2 << (63 - bits))
                        word |= (words[(i >> 3) + 1] << (63 - bits)) << 1
                        word ^= _ZEROS
                        low = word & _LOW_HALVES
                        others = ((word | (low + _SIXES)) >> 4) & _LOW_HALVES
                        n = (((((others - 1) & ~others) >> 7) & _ONES) * _ONES) >> 56
                        i, n_digits = i + n, n_digits + n
                        if digits < tens[18 - n]:
                            low = (low << (32 - 4 * n)) << (32 - 4 * n)
                            low = (10 * low + (low >> 8)) & 0x00FF00FF00FF00FF
                            low = (100 * low + (low >> 16)) & 0x0000FFFF0000FFFF
                            low = (10_000 * low + (low >> 32)) & 0xFFFFFFFF
                            digits, scale = digits * tens[n] + low, scale - n
                            continue
                        for k in range(n):  # there is no room for them all
                            digit = (low >> (8 * k)) & 15
                            if digits < tens[17]:
                                digits, scale = 10 * digits + digit, scale - 1
                            else:
                                place *= 0.1
                                tail += place * digit
                    byte = ((word >> (8 * n)) & 255) ^ _ZERO
                if byte | 32 == _LETTER_E:
                    i += 1
                    byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                    exponent, direction = 0, 44 - byte if (byte - 43) & -3 == 0 else 0
                    start = i = i + (direction & 1)
                    while True:
                        byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                        if not _ZERO <= byte <= _ZERO + 9 or exponent > _REACH:
                            break
                        i, exponent = i + 1, 10 * exponent + byte - _ZERO
                    scale += -exponent if direction < 0 else exponent
                    n_digits = n_digits if i > start else 0
                elif is_whole and n_digits > (1 if lead == _ZERO else 15):
                    n_digits = 0  # a label such as 001, whose text must be kept
                value = -1.0
                if n_digits and digits < _EXACT_DIGITS and -_EXACT_POWERS <= scale <= 0:
                    value = digits / powers[2 * (_REACH - scale)]
                elif n_digits and -_REACH <= scale <= _REACH:
                    power = powers[2 * (scale + _REACH) :]
                    value = _scaled(digits, tail, power[0], power[1])
                if value < 0:
                    is_plain = False
                    break
                out[column * stride + row] = sign * value
            if byte != separator or column == width - 1:
                while byte == _SPACE and not is_label[column]:
                    i += 1
                    byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                if byte == _RETURN and column == width - 1:
                    i += 1
                    byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                if byte != (_LINE_FEED if column == width - 1 else separator):
                    is_plain = False
                    break
            i += 1
        if not is_plain:
            out[row], n_odd, i = math.nan, n_odd + 1, first + 1
            while (words[(i - 1) >> 3] >> (((i - 1) & 7) << 3)) & 255 != _LINE_FEED:
                i += 1
    return n_odd


@kernel
def _are_equal(words: Ints, a: int, b: int) -> int:
    """Of the labels at two places."""
    if (a ^ b) & 255:
        return 0
    for k in range(a & 255):
        i, j = (a >> 8) + k, (b >> 8) + k
        if ((words[i >> 3] >> ((i & 7) << 3)) ^ (words[j >> 3] >> ((j & 7) << 3))) & 255:
            return 0
    return 1


@kernel
def number_labels(
    words: Ints, places: Ints, count: int, slots: Ints, n_slots: int, firsts: Ints
) -> int:
    """How many differ. Each place gives way to its label's number, and `firsts` gets one of each.

    `slots` is an empty hash table, whose size is a power of two above `count`.
    """
    found, number = 0, 0
    for row in range(count):
        place = places[row]
        if not found or not _are_equal(words, place, firsts[number]):
            slot = 0
            for i in range(place >> 8, (place >> 8) + (place & 255)):
                byte = (words[i >> 3] >> ((i & 7) << 3)) & 255
                slot = ((slot ^ byte) * 16777619) & 0xFFFFFFFF  # FNV-1a
            slot &= n_slots - 1
            while slots[slot] and not _are_equal(words, place, firsts[slots[slot] - 1]):
                slot = (slot + 1) & (n_slots - 1)
            if not slots[slot]:
                firsts[found] = place
                slots[slot] = found = found + 1
            number = slots[slot] - 1
        places[row] = number
    return found
