"""The compiled steps of PLS: one cycle of SAMPLS for many fits, and leave-one-out for tall data."""

import math

from steadfit.core.native import Floats, Struct, kernel, summing_kernel, vector_kernel
from steadfit.numerics.linear import copy, dot, fill, subtract_multiple

_CANCELLED = 1e-14


class Fits(Struct):
    """A row of `n` for each fit. Samples of weight zero ride along, and end as predictions."""

    count: int
    n: int
    most: int
    weights: Floats
    residuals: Floats
    weighted: Floats  # the two above, multiplied
    scores: Floats  # `most` rows for each fit, orthonormal under its weights
    has_duals: int
    duals: Floats  # as `scores`: the kernel turns each into its score
    slopes: Floats  # `most` for each fit
    lengths: Floats  # in: the least that a new score may have; out: its length, or 0 to stop


@summing_kernel
def _weighted_dot(w: Floats, a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += w[i] * a[i] * b[i]
    return total


@summing_kernel
def _centre(a: Floats, w: Floats, n: int) -> None:
    total, weight = 0.0, 0.0
    for i in range(n):
        total += w[i] * a[i]
        weight += w[i]
    mean = total / weight
    for i in range(n):
        a[i] -= mean


@vector_kernel
def _times(out: Floats, factor: float, a: Floats, b: Floats, n: int) -> None:
    for i in range(n):
        out[i] = factor * a[i] * b[i]


@vector_kernel
def _rescale(a: Floats, factor: float, n: int) -> None:
    for i in range(n):
        a[i] *= factor


@kernel
def cycle(fits: Fits, h: int, products: Floats) -> None:
    """Equations 12 to 15 of Bush and Nachbar (1993). `products` is the kernel times `weighted`."""
    n = fits.n
    for f in range(fits.count):
        w, y, wy = fits.weights[f * n :], fits.residuals[f * n :], fits.weighted[f * n :]
        earlier, duals = fits.scores[f * fits.most * n :], fits.duals[f * fits.most * n :]
        t = earlier[h * n :]
        copy(t, products[f * n :], n)
        before = math.sqrt(_weighted_dot(w, t, t, n))
        if fits.has_duals:
            copy(duals[h * n :], wy, n)
        for _ in range(2):  # once is not enough when most of t cancels
            _centre(t, w, n)
            for g in range(h):
                along = _weighted_dot(w, earlier[g * n :], t, n)
                subtract_multiple(t, along, earlier[g * n :], n)
                if fits.has_duals:
                    subtract_multiple(duals[h * n :], along, duals[g * n :], n)
        length = math.sqrt(_weighted_dot(w, t, t, n))
        goes_on = length > fits.lengths[f] and length > _CANCELLED * before
        fits.lengths[f] = length if goes_on else 0.0
        _rescale(t, 1.0 / length if goes_on else 0.0, n)
        if fits.has_duals:
            _rescale(duals[h * n :], 1.0 / length if goes_on else 0.0, n)
        slope = dot(t, wy, n)
        fits.slopes[f * fits.most + h] = slope
        subtract_multiple(y, slope, t, n)
        _centre(y, w, n)
        _times(wy, 1.0 if goes_on else 0.0, w, y, n)


class Eigenbasis(Struct):
    """Centred data in the eigenbasis of X'X, where leaving out a sample changes it by rank one."""

    n: int
    m: int
    most: int
    values: Floats
    right: Floats  # X'y
    floor: float  # below this, what is left of X'y is rounding error
    work: Floats  # `most` + 3 rows of m


@kernel
def leave_each_out(basis: Eigenbasis, rows: Floats, y: Floats, count: int, errors: Floats) -> None:
    """PLS is conjugate gradients on the normal equations. `errors` gets `most` for each row."""
    m, factor = basis.m, basis.n / (basis.n - 1.0)
    slope, step = basis.work, basis.work[m:]
    image, earlier = basis.work[2 * m :], basis.work[3 * m :]
    for i in range(count):
        z = rows[i * m :]
        copy(slope, basis.right, m)
        subtract_multiple(slope, factor * y[i], z, m)
        fill(step, 0.0, m)
        error, last, goes_on = factor * y[i], 1.0, 1
        for h in range(basis.most):
            for g in range(h * goes_on):
                subtract_multiple(slope, dot(slope, earlier[g * m :], m), earlier[g * m :], m)
            square = dot(slope, slope, m)
            if goes_on and math.sqrt(square) > basis.floor:
                copy(earlier[h * m :], slope, m)
                _rescale(earlier[h * m :], 1.0 / math.sqrt(square), m)
                _rescale(step, square / last, m)
                subtract_multiple(step, -1.0, slope, m)
                along = dot(z, step, m)
                _times(image, 1.0, basis.values, step, m)
                whole = dot(step, image, m)
                curvature = whole - factor * along * along
                goes_on = 1 if curvature > 1e-13 * whole else 0
                if goes_on:
                    subtract_multiple(image, factor * along, z, m)
                    subtract_multiple(slope, square / curvature, image, m)
                    error -= factor * along * square / curvature
                    last = square
            else:
                goes_on = 0
            errors[i * basis.most + h] = error
