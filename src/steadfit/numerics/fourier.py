"""The power spectrum of real values for kernels, by a fast Fourier transform of half their count.

The transform is in Pease's form, whose passes all run along the arrays.
"""

import math

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, kernel, vector_kernel


class Transform(Struct):
    size: int  # the count of values, a power of two, that the tables are for
    passes: int
    twiddles: Floats  # for each pass, and then for the unpacking: the cosines and then the sines
    reversal: Ints  # where each frequency lies, and which frequency lies at each place
    values: Floats  # the even values, the odd ones, and room for as much again


def new_transform(most: int) -> Transform:
    size = max(1 << most.bit_length(), 4)
    return Transform(
        twiddles=np.empty(size * size.bit_length() // 2),
        reversal=np.empty(size, np.int64),
        values=np.empty(2 * size),
    )


@kernel
def resize(transform: Transform, least: int) -> None:
    size, passes = 4, 1
    while size < least:
        size, passes = 2 * size, passes + 1
    if size == transform.size:
        return
    transform.size, transform.passes = size, passes
    half, quarter, twiddles, reversal = size >> 1, size >> 2, transform.twiddles, transform.reversal
    reversal[0], unpacking = 0, twiddles[passes * half :]
    for i in range(half):
        reversal[i] = (reversal[i >> 1] >> 1) | (quarter * (i & 1))
        angle = math.pi * reversal[i] / half
        unpacking[i], unpacking[half + i] = math.cos(angle), math.sin(angle)
    reversal[half], reversal[half + 1] = half, reversal[half - 1]
    for turn in range(passes):
        for i in range(quarter):
            place = reversal[i >> turn << turn << 1]
            twiddles[turn * half + i] = unpacking[place]
            twiddles[turn * half + quarter + i] = unpacking[half + place]


@vector_kernel
def _butterflies(values: Floats, out: Floats, twiddles: Floats, half: int) -> None:
    real, imaginary, out_imaginary = values, values[2 * half :], out[2 * half :]
    for i in range(half):
        a, b, c, d = real[i], imaginary[i], real[half + i], imaginary[half + i]
        cosine, sine = twiddles[i], twiddles[half + i]
        out[2 * i], out[2 * i + 1] = a + c, (a - c) * cosine + (b - d) * sine
        out_imaginary[2 * i], out_imaginary[2 * i + 1] = b + d, (b - d) * cosine - (a - c) * sine


@vector_kernel
def _unpack(values: Floats, out: Floats, twiddles: Floats, half: int, n: int) -> None:
    """The powers at one octave of places, in which each frequency's opposite is its mirror."""
    for i in range(n):
        a, b, c, d = values[i], values[half + i], values[n - 1 - i], values[half + n - 1 - i]
        cosine, sine = twiddles[i], twiddles[half + i]
        real = a + c + cosine * (b + d) + sine * (c - a)
        imaginary = b - d + cosine * (c - a) - sine * (b + d)
        out[i] = 0.25 * (real * real + imaginary * imaginary)


@kernel
def power_spectrum(transform: Transform) -> Floats:
    """Of `values`, which it overwrites. Frequency k, up to size/2 + 1, is at `reversal[k]`."""
    half, twiddles = transform.size >> 1, transform.twiddles
    source, target = transform.values, transform.values[transform.size :]
    for turn in range(transform.passes):
        _butterflies(source, target, twiddles[turn * half :], half >> 1)
        source, target = target, source
    total, alternating = source[0] + source[half], source[0] - source[half]
    target[0], target[half] = total * total, alternating * alternating
    for turn in range(transform.passes):
        n = 1 << turn
        _unpack(source[n:], target[n:], twiddles[transform.passes * half + n :], half, n)
    return target
