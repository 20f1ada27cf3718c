"""R of a QR factorization from the normal equations, which is quick where it is safe."""

import math

from steadfit.core.native import Floats, kernel, summing_kernel

# Of a column's square. Below these, squaring the condition would cost digits that matter.
_LEAST_OWN = 1e-6
_LEAST_LEFT = 1e-7
_SAFE_SQUARE = 1e200


@summing_kernel
def _among_four(
    a: Floats, b: Floats, c: Floats, d: Floats, gain: Floats, n: int, out: Floats
) -> None:
    """All products in one pass. Pair (i, j) goes to out[4 i + j]."""
    aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = 0.0
    for i in range(n):
        p, q, r, s = a[i] * gain[i], b[i] * gain[i], c[i] * gain[i], d[i] * gain[i]
        aa, ab, ac, ad = aa + p * p, ab + p * q, ac + p * r, ad + p * s
        bb, bc, bd = bb + q * q, bc + q * r, bd + q * s
        cc, cd, dd = cc + r * r, cd + r * s, dd + s * s
    out[0], out[1], out[2], out[3] = aa, ab, ac, ad
    out[5], out[6], out[7] = bb, bc, bd
    out[10], out[11], out[15] = cc, cd, dd


@summing_kernel
def _against_four(
    first: Floats, stride: int, other: Floats, gain: Floats, n: int, out: Floats, step: int
) -> None:
    b, c, d = first[stride:], first[2 * stride :], first[3 * stride :]
    pa = pb = pc = pd = 0.0
    for i in range(n):
        p = other[i] * gain[i] * gain[i]
        pa, pb, pc, pd = pa + p * first[i], pb + p * b[i], pc + p * c[i], pd + p * d[i]
    out[0], out[step], out[2 * step], out[3 * step] = pa, pb, pc, pd


@kernel
def gram_triangle(
    columns: Floats,
    stride: int,
    n: int,
    k: int,
    gain: Floats,
    triangle: Floats,
    lengths: Floats,
    work: Floats,
) -> int:
    """As `triangulate` on the columns times `gain`, but it leaves them alone, and may give 0."""
    for first in range(0, k, 4):
        last = min(3, k - 1 - first)
        a = columns[first * stride :]
        _among_four(
            a,
            a[min(1, last) * stride :],
            a[min(2, last) * stride :],
            a[last * stride :],
            gain,
            n,
            work,
        )
        for i in range(last + 1):
            for j in range(i, last + 1):
                triangle[(first + i) * k + first + j] = work[4 * i + j]
        for j in range(first + 4, k):
            _against_four(a, stride, columns[j * stride :], gain, n, triangle[first * k + j :], k)
    for j in range(k):
        square = triangle[j * (k + 1)]
        if not 1 / _SAFE_SQUARE < square < _SAFE_SQUARE:
            return 0
        lengths[j] = math.sqrt(square)
        work[j] = 1.0 / lengths[j]
    # As L D L', whose chain of waits has no square root in it.
    for i in range(k):
        row = triangle[i * k :]
        own = row[i] * work[i] * work[i]
        if not own > (_LEAST_OWN if i < k - 1 else _LEAST_LEFT):
            return 0
        inverse = 1.0 / row[i]
        for j in range(i + 1, k):
            later, share = triangle[j * k :], row[j] * inverse
            for c in range(j, k):
                later[c] -= share * row[c]
            later[i] = 0.0
        root = math.sqrt(inverse)
        for j in range(i, k):
            row[j] *= root * work[j]
    return 1
