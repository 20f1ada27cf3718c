"""exp, log, pow, sin and cos over arrays, written without branches so that they vectorize.

The C library's versions take one number at a time and are four to ten times slower.
A loop from one array to another runs without vectors where the two are the same. So exp and log
do their work in `out` alone.
"""

import math

from steadfit.core.native import Floats, bits_float, float_bits, summing_kernel, vector_kernel

# Adding this rounds a double to a whole number, which then sits in the low bits of the sum.
ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = float_bits(ROUNDER)
# Constants in parts whose leading ones end in zeros, so that their multiples are exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_PI_HIGH = 3.1415926534682512
_PI_MIDDLE = 1.2154201012607932e-10
_PI_LOW = 4.044532497591901e-21
_LARGEST_REDUCED_ANGLE = 1e6
_SQRT_HALF_BITS = float_bits(math.sqrt(0.5))
_ONE_BITS, INFINITE_BITS = float_bits(1.0), float_bits(math.inf)
_MOST_FACTORS = 1024  # mantissas whose product stays in range
_SMALLEST_NORMAL = 2.0**-1022
_LOG2_E = 1 / math.log(2)


@vector_kernel
def exp_into(out: Floats, scale: float, a: Floats, n: int) -> None:
    """out = exp(scale * a)."""
    for i in range(n):
        out[i] = min(max(scale * a[i], -746.0), 710.0)
    for i in range(n):
        x = out[i]
        shifted = x * _LOG2_E + ROUNDER
        k = shifted - ROUNDER
        r = (x - k * _LN2_HIGH) - k * _LN2_LOW
        # Taylor's series to the 13th power, in Estrin's order, which shortens the chain of waits.
        r2 = r * r
        r4 = r2 * r2
        low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
        middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
        high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
        series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
        # 2^k in two factors, so that overflow and subnormal results come out by themselves.
        biased = float_bits(shifted) - _ROUNDER_BITS + 2046
        half = (biased & 4095) >> 1
        out[i] = series * bits_float(half << 52) * bits_float((biased - half) << 52)


@vector_kernel
def log_into(out: Floats, a: Floats, n: int) -> None:
    for i in range(n):
        out[i] = a[i]
    for i in range(n):
        x = out[i]
        subnormal = x < _SMALLEST_NORMAL
        bits = float_bits(x * 2.0**54 if subnormal else x)
        exponent = (bits - _SQRT_HALF_BITS) >> 52
        f = bits_float(bits - (exponent << 52)) - 1.0
        k = bits_float(exponent + _ROUNDER_BITS) - (ROUNDER + 54.0 if subnormal else ROUNDER)
        # log(1 + f) = 2 atanh(s) = f - s (f - 2 s^2/3 - 2 s^4/5 - ...)
        s = f / (2.0 + f)
        z = s * s
        z2 = z * z
        z4 = z2 * z2
        low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
        middle = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17))
        series = z * (low + z4 * (middle + z4 * (2 / 19 + z * (2 / 21))))
        value = k * _LN2_HIGH + (f - (s * (f - series) - k * _LN2_LOW))
        special = -math.inf if x == 0.0 else (math.nan if x < 0.0 else x)
        out[i] = value if (x > 0.0) & (x < math.inf) else special


@summing_kernel
def log_product(values: Floats, n: int) -> float:
    """The sum of the logarithms of positive numbers, from their exponents and their mantissas."""
    total = 0.0
    for first in range(0, n, _MOST_FACTORS):
        part, count = values[first:], min(n - first, _MOST_FACTORS)
        product, exponents = 1.0, 0
        for i in range(count):
            bits = float_bits(part[i])
            exponent = (bits - _SQRT_HALF_BITS + _ONE_BITS) & INFINITE_BITS
            product *= bits_float(bits - exponent + _ONE_BITS)
            exponents += (exponent >> 52) & 2047
        total += math.log(product) + (exponents - 1023 * count) / _LOG2_E
    return total


@vector_kernel
def power_into(out: Floats, base: Floats, exponent: Floats, logs: Floats, n: int) -> None:
    """out = base ** exponent, to about 2 + |log(out)| units in the last place.

    It takes the base's logarithms, since a slope by the exponent needs them too.
    """
    unusual = 0
    for i in range(n):
        product = logs[i] * exponent[i]
        unusual += product != product
        out[i] = product
    exp_into(out, 1.0, out, n)
    if unusual:
        for i in range(n):
            if out[i] != out[i]:
                out[i] = math.pow(base[i], exponent[i])


@vector_kernel
def sine_into(out: Floats, a: Floats, half_turns: float, n: int) -> None:
    """out = sin(a + pi * half_turns): the sine for 0, the cosine for 0.5."""
    unusual = 0
    for i in range(n):
        x = a[i]
        unusual += abs(x) > _LARGEST_REDUCED_ANGLE
        shifted = (x * (1 / math.pi) + half_turns) + ROUNDER
        k = (shifted - ROUNDER) - half_turns
        r = ((x - k * _PI_HIGH) - k * _PI_MIDDLE) - k * _PI_LOW
        z = r * r
        z2 = z * z
        z4 = z2 * z2
        low = (z * (1 / 120) - 1 / 6) + z2 * (z * (1 / 362880) - 1 / 5040)
        middle = (z * (1 / 6227020800) - 1 / 39916800) + z2 * (
            z * (1 / 355687428096000) - 1 / 1307674368000
        )
        high = z * (1 / 51090942171709440000.0) - 1 / 121645100408832000.0
        value = r + r * z * (low + z4 * (middle + z4 * high))
        out[i] = bits_float(float_bits(value) ^ (float_bits(shifted) << 63))
    if unusual:
        for i in range(n):
            if abs(a[i]) > _LARGEST_REDUCED_ANGLE:
                out[i] = math.cos(a[i]) if half_turns else math.sin(a[i])
