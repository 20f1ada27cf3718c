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
def _two_against_four(
    first: Floats, stride: int, e: Floats, f: Floats, gain: Floats, n: int, out: Floats
) -> None:
    """The products of e with four columns, those of f, and then e e, e f and f f."""
    b, c, d = first[stride:], first[2 * stride :], first[3 * stride :]
    ea = eb = ec = ed = fa = fb = fc = fd = ee = ef = ff = 0.0
    for i in range(n):
        p, q = e[i] * gain[i] * gain[i], f[i] * gain[i] * gain[i]
        ea, eb, ec, ed = ea + p * first[i], eb + p * b[i], ec + p * c[i], ed + p * d[i]
        fa, fb, fc, fd = fa + q * first[i], fb + q * b[i], fc + q * c[i], fd + q * d[i]
        ee, ef, ff = ee + p * e[i], ef + p * f[i], ff + q * f[i]
    out[0], out[1], out[2], out[3], out[4], out[5], out[6], out[7] = ea, eb, ec, ed, fa, fb, fc, fd
    out[8], out[9], out[10] = ee, ef, ff


@summing_kernel
def small_triangle(
    columns: Floats,
    stride: int,
    n: int,
    p: int,
    y: Floats,
    fitted: Floats,
    gain: Floats,
    triangle: Floats,
    lengths: Floats,
) -> int:
    """As `gram_triangle`, for one to three columns and then y - fitted, all in registers."""
    second, third = columns[min(1, p - 1) * stride :], columns[(p - 1) * stride :]
    aa = ab = ac = ad = bb = bc = bd = cc = cd = dd = 0.0
    for i in range(n):
        g = gain[i]
        a, b, c, d = columns[i] * g, second[i] * g, third[i] * g, (y[i] - fitted[i]) * g
        aa, ab, ac, ad = aa + a * a, ab + a * b, ac + a * c, ad + a * d
        bb, bc, bd = bb + b * b, bc + b * c, bd + b * d
        cc, cd, dd = cc + c * c, cd + c * d, dd + d * d
    # A missing column counts as one that is square to all others.
    if p < 3:
        ac, bc, cc, cd = 0.0, 0.0, 1.0, 0.0
    if p < 2:
        ab, bb, bd = 0.0, 1.0, 0.0
    if not (min(min(aa, bb), min(cc, dd)) > 1 / _SAFE_SQUARE and aa + bb + cc + dd < _SAFE_SQUARE):
        return 0
    la, lb, lc, ld = math.sqrt(aa), math.sqrt(bb), math.sqrt(cc), math.sqrt(dd)
    ua, ub, uc, ud = 1.0 / la, 1.0 / lb, 1.0 / lc, 1.0 / ld
    ab, ac, ad = ab * (ua * ub), ac * (ua * uc), ad * (ua * ud)
    bb, bc, bd = 1.0 - ab * ab, bc * (ub * uc) - ab * ac, bd * (ub * ud) - ab * ad
    share = 1.0 / bb
    cc, cd = 1.0 - ac * ac - bc * bc * share, cd * (uc * ud) - ac * ad - bc * bd * share
    dd = 1.0 - ad * ad - bd * bd * share - cd * cd / cc
    if not (bb > _LEAST_OWN and cc > _LEAST_OWN and dd > _LEAST_LEFT):
        return 0
    k, bb, cc = p + 1, math.sqrt(bb), math.sqrt(cc)
    for i in range(k * k):
        triangle[i] = 0.0
    if p > 2:
        lengths[2], triangle[2], triangle[k + 2] = lc, ac, bc * bb * share
        triangle[2 * k + 2], triangle[2 * k + p] = cc, cd / cc
    if p > 1:
        lengths[1], triangle[1], triangle[k + 1], triangle[k + p] = lb, ab, bb, bd * bb * share
    lengths[0], lengths[p] = la, ld
    triangle[0], triangle[p], triangle[k * k - 1] = 1.0, ad, math.sqrt(dd)
    return 1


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
        second, third = a[min(1, last) * stride :], a[min(2, last) * stride :]
        _among_four(a, second, third, a[last * stride :], gain, n, work)
        for i in range(last + 1):
            for j in range(i, last + 1):
                triangle[(first + i) * k + first + j] = work[4 * i + j]
        for e in range(first + 4, k, 2):
            f = min(e + 1, k - 1)
            one, other = columns[e * stride :], columns[f * stride :]
            _two_against_four(a, stride, one, other, gain, n, work)
            for i in range(4):
                triangle[(first + i) * k + e], triangle[(first + i) * k + f] = work[i], work[4 + i]
            triangle[e * k + e], triangle[e * k + f] = work[8], work[9]
            triangle[f * k + f] = work[10]
        if k - first <= 6:  # that pair was the last block
            break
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
