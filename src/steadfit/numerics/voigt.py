"""The Voigt profile with its first and second derivatives, over arrays.

The profile is the real part of F(x + i gamma), a scaled Faddeeva function. Far from the centre F is
its asymptotic series. Nearer, it is the trapezoidal rule for its integral plus the pole's residue
(Matta and Reichel, 1971), on a grid that is moved so that x lies midway between two nodes. Every
term of the real part is then positive, so the wings keep their relative accuracy.
"""

import math

from steadfit.core.native import Floats, Ints, kernel, vector_kernel
from steadfit.numerics.vector_math import exp_into, sine_into

ROW = 256  # the most points of one call, and the length of each row of the results
N_PARTS = 5  # the profile, and its derivatives by x, by gamma, twice by x, and by x and gamma
N_WORK = 12

_NEAR = 162.0  # |x + i gamma|^2 / sigma^2, beyond which twelve terms of the series suffice
_STEP = 0.5
_NODES = 12  # on each side
_ROUNDER = 1.5 * 2.0**52
_X, _Y, _OFF, _RE, _IM, _UP, _DOWN, _RISE, _FALL, _POLE, _DAMP, _SPARE = range(0, N_WORK * ROW, ROW)


@vector_kernel
def _series(parts: Floats, x: Floats, sigma: Floats, gamma: Floats, n: int) -> None:
    for i in range(n):
        width = gamma[i]
        inverse = 1.0 / (x[i] * x[i] + width * width)
        # r = 1 / (x + i |gamma|), s = r^2 and q = sigma^2 s
        r, ri = x[i] * inverse, -abs(width) * inverse
        s, si = r * r - ri * ri, 2.0 * r * ri
        q, qi = sigma[i] * sigma[i] * s, sigma[i] * sigma[i] * si
        # u = 3 + 15 q + 105 q^2 + ..., by the recurrence for real coefficients
        twice, size = 2.0 * q, q * q + qi * qi
        a, b = 654729075.0 + twice * 13749310575.0, 34459425.0 - size * 13749310575.0
        a, b = b + twice * a, 2027025.0 - size * a
        a, b = b + twice * a, 135135.0 - size * a
        a, b = b + twice * a, 10395.0 - size * a
        a, b = b + twice * a, 945.0 - size * a
        a, b = b + twice * a, 105.0 - size * a
        a, b = b + twice * a, 15.0 - size * a
        a, b = b + twice * a, 3.0 - size * a
        u, ui = a * q + b, a * qi
        v, vi = 1.0 + q * u - qi * ui, q * ui + qi * u
        w, wi = 1.0 + q * v - qi * vi, q * vi + qi * v
        c, ci = s * r - si * ri, s * ri + si * r
        side = -1 / math.pi if width < 0.0 else 1 / math.pi
        parts[i] = (r * wi + ri * w) * (-1 / math.pi)
        parts[ROW + i] = (s * vi + si * v) * (1 / math.pi)
        parts[2 * ROW + i] = (s * v - si * vi) * side
        parts[3 * ROW + i] = (c * (ui - vi) + ci * (u - v)) * (-1 / math.pi)
        parts[4 * ROW + i] = (ci * (ui - vi) - c * (u - v)) * side


@vector_kernel
def _faddeeva(work: Floats, n: int) -> None:
    """w(X + iY) into the rows RE and IM, for Y of zero or more."""
    for i in range(n):
        x, y = work[_X + i], work[_Y + i]
        offset = ((x / _STEP - 0.5 + _ROUNDER) - _ROUNDER + 0.5) * _STEP
        work[_OFF + i] = offset  # of x from the middle node
        work[_RE + i] = (x - offset) * (x - offset)
        work[_IM + i] = x - offset
        work[_SPARE + i] = y * y - x * x if y < math.pi / _STEP else -1000.0
    exp_into(work[_UP:], -1.0, work[_RE:], n)
    exp_into(work[_RISE:], -2.0 * _STEP, work[_IM:], n)
    exp_into(work[_POLE:], 1.0, work[_SPARE:], n)
    exp_into(work[_DAMP:], 2.0 * math.pi / _STEP, work[_Y:], n)
    for i in range(n):
        term = work[_UP + i] / (work[_OFF + i] * work[_OFF + i] + work[_Y + i] * work[_Y + i])
        work[_RE + i] = term
        work[_IM + i] = term * work[_OFF + i]
        work[_DOWN + i] = work[_UP + i]
        work[_FALL + i] = 1.0 / work[_RISE + i]
        work[_SPARE + i] = 2.0 * work[_X + i] * work[_Y + i]
    for k in range(1, _NODES + 1):
        node = k * _STEP
        weight = math.exp(-node * node)
        for i in range(n):
            up, down = work[_UP + i] * work[_RISE + i], work[_DOWN + i] * work[_FALL + i]
            work[_UP + i], work[_DOWN + i] = up, down
            right, left = work[_OFF + i] - node, work[_OFF + i] + node
            square = work[_Y + i] * work[_Y + i]
            a, b = right * right + square, left * left + square
            shared = weight / (a * b)
            work[_RE + i] += (up * b + down * a) * shared
            work[_IM + i] += (up * b * right + down * a * left) * shared
    sine_into(work[_UP:], work[_SPARE:], 0.5, n)
    sine_into(work[_DOWN:], work[_SPARE:], 0.0, n)
    for i in range(n):
        pole = 2.0 * work[_POLE + i] / (1.0 + work[_DAMP + i])
        work[_RE + i] = _STEP / math.pi * work[_Y + i] * work[_RE + i] + pole * work[_UP + i]
        work[_IM + i] = _STEP / math.pi * work[_IM + i] - pole * work[_DOWN + i]


@kernel
def voigt_into(
    parts: Floats, x: Floats, sigma: Floats, gamma: Floats, n: int, work: Floats, near: Ints
) -> None:
    """The signs of the widths do not count."""
    _series(parts, x, sigma, gamma, n)
    count = 0
    for i in range(n):
        # With next to no Lorentzian, the Gaussian's wing counts until it underflows.
        reach = _NEAR if abs(gamma[i]) > 1e-15 * abs(sigma[i]) else 1500.0
        near[count] = i
        count += x[i] * x[i] + gamma[i] * gamma[i] < reach * sigma[i] * sigma[i]
    if count == 0:
        return
    for k in range(count):
        i = near[k]
        scale = math.sqrt(0.5) / abs(sigma[i])
        work[_X + k], work[_Y + k] = x[i] * scale, abs(gamma[i]) * scale
    _faddeeva(work, count)
    for k in range(count):
        i = near[k]
        a, b, w, wi = work[_X + k], work[_Y + k], work[_RE + k], work[_IM + k]
        d, di = -2.0 * (a * w - b * wi), 2.0 / math.sqrt(math.pi) - 2.0 * (a * wi + b * w)
        scale = math.sqrt(0.5) / abs(sigma[i])
        size = scale * (1 / math.sqrt(math.pi))
        side = scale if gamma[i] < 0.0 else -scale
        parts[i] = size * w
        parts[ROW + i] = size * scale * d
        parts[2 * ROW + i] = size * side * di
        parts[3 * ROW + i] = -2.0 * size * scale * scale * (w + a * d - b * di)
        parts[4 * ROW + i] = -2.0 * size * scale * side * (wi + a * di + b * d)
