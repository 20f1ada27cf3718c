"""A fast Fourier transform for kernels, in Pease's form, whose passes all run along the arrays."""

import math

import numpy as np

from steadfit.core.native import Floats, Ints, Struct, kernel, vector_kernel


class Transform(Struct):
    """Rows are `size` long. The result is in bit-reversed order."""

    size: int  # the power of two that the tables are for
    passes: int
    twiddles: Floats  # for each pass, the cosines and then the sines
    reversal: Ints
    values: Floats  # the real parts, the imaginary parts, and room for as much again


def new_transform(most: int) -> Transform:
    size = 1 << most.bit_length()
    return Transform(
        twiddles=np.empty(size * size.bit_length()),
        reversal=np.empty(size, np.int64),
        values=np.empty(4 * size),
    )


@kernel
def resize(transform: Transform, least: int) -> None:
    size, passes = 2, 1
    while size < least:
        size, passes = 2 * size, passes + 1
    if size == transform.size:
        return
    transform.size, transform.passes = size, passes
    half, twiddles, reversal = size >> 1, transform.twiddles, transform.reversal
    reversal[0] = 0
    for i in range(half):
        twiddles[i], twiddles[half + i] = math.cos(math.pi * i / half), math.sin(math.pi * i / half)
        for turn in range(1, passes):
            twiddles[turn * size + i] = twiddles[i >> turn << turn]
            twiddles[turn * size + half + i] = twiddles[half + (i >> turn << turn)]
    for i in range(1, size):
        reversal[i] = (reversal[i >> 1] >> 1) | (half * (i & 1))


@vector_kernel
def _butterflies(values: Floats, out: Floats, twiddles: Floats, half: int) -> None:
    real, imaginary, out_imaginary = values, values[2 * half :], out[2 * half :]
    for i in range(half):
        a, b, c, d = real[i], imaginary[i], real[half + i], imaginary[half + i]
        cosine, sine = twiddles[i], twiddles[half + i]
        out[2 * i], out[2 * i + 1] = a + c, (a - c) * cosine + (b - d) * sine
        out_imaginary[2 * i], out_imaginary[2 * i + 1] = b + d, (b - d) * cosine - (a - c) * sine


@vector_kernel
def _squared_sizes(values: Floats, size: int) -> None:
    for i in range(size):
        values[i] = values[i] * values[i] + values[size + i] * values[size + i]


@kernel
def power_spectrum(transform: Transform) -> Floats:
    """Of `values`, which it overwrites. Frequency k is at `reversal[k]`."""
    size = transform.size
    source, target = transform.values, transform.values[2 * size :]
    for turn in range(transform.passes):
        _butterflies(source, target, transform.twiddles[turn * size :], size >> 1)
        source, target = target, source
    _squared_sizes(source, size)
    return source
