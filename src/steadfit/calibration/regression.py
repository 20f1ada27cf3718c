"""PLS and principal components regression, for many weightings and responses at once.

A response with a first axis over classes gets scores that serve all of them, which is PLS2.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from steadfit.calibration import cycles
from steadfit.calibration.spaces import (
    EPS,
    Centred,
    Gram,
    Product,
    Products,
    Space,
    row_dots,
    unit_of,
)
from steadfit.core.native import Floats, floats

_SCORES_AT_ONCE = 2**20
# A score this weak, from C itself, has lost all but seven of its digits.
_WEAK = 1e-9


class Components(NamedTuple):
    """For each fit and component. Those that a fit's rank does not support are zero."""

    scores: Floats  # of all samples; orthonormal under the fit's weights
    slopes: Floats  # of the response on each score
    duals: Floats  # combinations of the samples whose products with C are the scores


def _centred(y: Floats, weights: Floats) -> Floats:
    return y - (np.einsum("...fn,fn->...f", y, weights) / weights.sum(axis=1))[..., None]


class _Blend:
    """Several responses of unit variance. Each cycle is that of PLS1 on one blend of them."""

    def __init__(self, residuals: Floats, weights: Floats, most: int) -> None:
        self.lengths = np.sqrt((weights * residuals**2).sum(axis=2, keepdims=True))
        self.residuals = residuals / np.where(self.lengths > 1e-9, self.lengths, np.inf)
        self.weights, self.slopes = weights, np.empty((*residuals.shape[:2], most))

    def lead(self, fits: cycles.Fits, multiply: Product) -> Products:
        """Gives the fits the blend that covaries most with X: the first eigenvector of Y'CY."""
        weighted = self.residuals * self.weights
        products = np.stack([multiply(rows).values for rows in weighted], axis=2)
        blend = np.linalg.eigh(weighted.transpose(1, 0, 2) @ products)[1][:, :, -1]
        # Its sign is free, and is set so that rounding cannot mirror the scores.
        blend *= np.copysign(1.0, blend @ np.sqrt(np.arange(1.0, len(weighted) + 1)))[:, None]
        fits.residuals[:] = np.einsum("kfn,fk->fn", self.residuals, blend)
        fits.weighted[:] = fits.residuals * self.weights
        return multiply(fits.weighted)

    def deflate(self, h: int, scores: Floats) -> None:
        slopes = np.einsum("kfn,fn->kf", self.residuals, scores * self.weights)
        self.residuals -= slopes[:, :, None] * scores
        self.slopes[:, :, h] = slopes * self.lengths[:, :, 0]


def _sampls(space: Space, y: Floats, weights: Floats, most: int, with_duals: bool) -> Components:
    # A score's squared length goes with y^2 X^4, so both are scaled to keep it in range.
    y_unit, c_unit = unit_of(y), unit_of(space.squares)
    (count, n), residuals = weights.shape, _centred(y / y_unit, weights)
    blend = _Blend(residuals, weights, most) if y.ndim > 2 else None
    residuals = blend.residuals[0].copy() if blend else residuals
    shape = count, most, n
    found = Components(np.empty(shape), np.empty(shape[:2]), np.empty(shape if with_duals else 0))
    fits = cycles.Fits(
        count=count,
        n=n,
        most=most,
        weights=weights,
        residuals=residuals,
        weighted=weights * residuals,
        has_duals=with_duals,
        lengths=floats(count),
        **found._asdict(),
    )
    multiply, rounding = space.product(weights), 4 * min(n, 100) * EPS
    first = 1.0 if blend else np.sqrt(row_dots(fits.weighted, fits.weighted))
    for h in range(most):
        products, strength, noise = blend.lead(fits, multiply) if blend else multiply(fits.weighted)
        if strength is None:
            size = space.squares.sum() / c_unit * np.sqrt(row_dots(fits.weighted, fits.weighted))
            fits.lengths[:] = np.maximum(rounding * size, noise / c_unit)
        else:
            fits.lengths[:] = np.where(strength > rounding * first, noise / c_unit, np.inf)
        cycles.cycle(fits, h, np.divide(products, c_unit, order="C"))
        if isinstance(space, Gram) and space.table and (fits.lengths < _WEAK * size).any():
            return _sampls(space.accurate, y, weights, most, with_duals)
        if blend:
            blend.deflate(h, found.scores[:, h])
    slopes = blend.slopes if blend else found.slopes
    return Components(found.scores, slopes * y_unit, found.duals / c_unit)


def _principal(space: Space, y: Floats, weights: Floats, most: int, with_duals: bool) -> Components:
    shape = len(weights), most, space.n
    found = Components(
        np.zeros(shape), np.zeros((*y.shape[:-1], most)), np.zeros(shape if with_duals else 0)
    )
    changes = np.flatnonzero(np.append(True, (weights[1:] != weights[:-1]).any(axis=1)))
    for start, stop in zip(changes, [*changes[1:], len(weights)], strict=True):
        w = weights[start]
        points = space.coordinates(w)
        points = points - w @ points / w.sum()
        _, values, right = np.linalg.svd((points * np.sqrt(w)[:, None])[w > 0], full_matrices=False)
        floor = max(points.shape) * EPS * np.linalg.norm(points)
        real = np.flatnonzero(values > np.maximum(floor, space.noise_along(right, w)))[:most]
        values, kept = values[real], len(real)
        scores = right[real] @ points.T / values[:, None]
        found.scores[start:stop, :kept] = scores
        centred = _centred(y[..., start:stop, :], weights[start:stop])
        found.slopes[..., start:stop, :kept] = centred @ (scores * w).T
        if with_duals:
            found.duals[start:stop, :kept] = scores * w / values[:, None] ** 2
    return found


def components(
    space: Space, y: Floats, weights: Floats, method: str, most: int, with_duals: bool = False
) -> Components:
    """`y` and `weights` have a row for each fit."""
    regress = _sampls if method == "pls" else _principal
    return regress(space, y, np.ascontiguousarray(weights), most, with_duals)


def chunks(count: int, space: Space, most: int) -> Iterator[slice]:
    """As many fits at a time as keep their scores in the processor's cache, more or less."""
    cached = max(_SCORES_AT_ONCE // (most * space.n), 64)
    affordable = 8 * _SCORES_AT_ONCE // max(most * space.n, space.width)
    step = max(1, min(cached, affordable))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def held_out_errors(y: Floats, weights: Floats, found: Components) -> Floats:
    """For each zero among the weights, by rows: the error with 1, 2, ... components."""
    fit, sample = np.nonzero(weights == 0)
    explained = np.cumsum(found.scores[fit, :, sample] * found.slopes[..., fit, :], axis=-1)
    return _centred(y, weights)[..., fit, sample, None] - explained


def tall_errors(table: Centred, y: Floats, most: int) -> Floats:
    """Leave-one-out PLS at a cost that grows only in step with the number of samples."""
    y_unit = unit_of(y)
    y, cross = (y - y.mean()) / y_unit, np.zeros((table.m, table.m))
    for _, block in table.row_blocks():
        cross += block.T @ block
    values, vectors = np.linalg.eigh(cross)
    if values[0] < 1e-7 * values[-1]:
        _, roots, right = np.linalg.svd(table.triangle())
        values, vectors = roots**2, right.T
    is_real = values > table.noise_along(vectors.T) ** 2
    values, vectors = values * is_real, vectors * is_real
    x_unit = unit_of(np.sqrt(np.abs(values)))
    values, vectors = values / x_unit**2, vectors / x_unit
    basis = cycles.Eigenbasis(
        n=table.n,
        m=table.m,
        most=most,
        values=values,
        right=sum(y[rows] @ block for rows, block in table.row_blocks()) @ vectors,
        floor=400 * EPS * math.sqrt(values.sum() * (y @ y)),
        work=floats((most + 3) * table.m),
    )
    errors = np.empty((table.n, most))
    for rows, block in table.row_blocks():
        cycles.leave_each_out(basis, block @ vectors, y[rows], len(block), errors[rows])
    return errors * y_unit
