"""Molecular fields as predictors: CoMFA, CoMSIA, and the overlap integrals that need no grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.calibration.molecules.atoms import PROPERTIES, Atoms
from steadfit.calibration.options import FieldOptions
from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints, floats, ints, kernel, vector_kernel
from steadfit.numerics.linear import dot, fill, subtract_multiple
from steadfit.numerics.vector_math import exp_into

# An sp3 carbon of charge +1, with a dielectric equal to the distance.
_PROBE_RADIUS, _PROBE_DEPTH, _COULOMB = 1.70, 0.107, 332.06
_LEAST_SQUARE = 0.01
# Per square angstrom. CoMSIA's Gaussians must be wide enough for its grid; without one they need
# not.
_COMSIA_ATTENUATION, _OVERLAP_ATTENUATION = 0.3, 0.5
_MARGIN = 4.0
_CUTOFF, _COLUMN_FILTER = 30.0, 2.0
_MOST_VALUES = 3 * 10**8


# In the compiled sums over atoms, positions come as a row for each of x, y and z.
@vector_kernel
def _squares(out: Floats, points: Floats, stride: int, n: int, atom: Floats, n_atoms: int) -> None:
    x, y, z = atom[0], atom[n_atoms], atom[2 * n_atoms]
    ys, zs = points[stride:], points[2 * stride :]
    for g in range(n):
        dx, dy, dz = points[g] - x, ys[g] - y, zs[g] - z
        out[g] = dx * dx + dy * dy + dz * dz


@vector_kernel
def _add_energies(
    out: Floats, squares: Floats, n: int, reach: float, depth: float, charge: float
) -> None:
    electric = out[n:]
    for g in range(n):
        inverse = 1.0 / max(squares[g], _LEAST_SQUARE)
        u2 = reach * reach * inverse
        u6 = u2 * u2 * u2
        out[g] += depth * u6 * (u6 - 2.0)
        electric[g] += charge * inverse


@kernel
def probe_energies(
    out: Floats,
    points: Floats,
    n: int,
    atoms: Floats,
    n_atoms: int,
    radii: Floats,
    depths: Floats,
    charges: Floats,
    work: Floats,
) -> None:
    """Adds the steric energy at each point, and after those the electrostatic, in kcal/mol."""
    for i in range(n_atoms):
        _squares(work, points, n, n, atoms[i:], n_atoms)
        depth = math.sqrt(depths[i] * _PROBE_DEPTH)
        _add_energies(out, work, n, radii[i] + _PROBE_RADIUS, depth, _COULOMB * charges[i])


@kernel
def gaussian_sums(
    out: Floats,
    points: Floats,
    stride: int,
    n: int,
    atoms: Floats,
    n_atoms: int,
    weights: Floats,
    count: int,
    alpha: float,
    work: Floats,
) -> None:
    """For `count` rows of weights, the sum of weight * exp(-alpha r^2) at the first n points."""
    fill(out, 0.0, count * stride)
    for i in range(n_atoms):
        _squares(work, points, stride, n, atoms[i:], n_atoms)
        exp_into(work, -alpha, work, n)
        for k in range(count):
            if weights[k * n_atoms + i] != 0.0:
                subtract_multiple(out[k * stride :], -weights[k * n_atoms + i], work, n)


@kernel
def sums_by_molecule(
    out: Floats, values: Floats, weights: Floats, starts: Ints, count: int
) -> None:
    for j in range(count):
        out[j] = dot(values[starts[j] :], weights[starts[j] :], starts[j + 1] - starts[j])


class Lattice(NamedTuple):
    origin: Floats
    counts: Ints
    spacing: float

    def points(self) -> Floats:
        """With z running fastest."""
        return self.origin[:, None] + self.spacing * np.indices(self.counts.tolist()).reshape(3, -1)


def lattice_around(molecules: Sequence[Atoms], spacing: float) -> Lattice:
    positions = np.hstack([atoms.positions for atoms in molecules])
    low = np.floor((positions.min(axis=1) - _MARGIN) / spacing)
    counts = np.ceil((positions.max(axis=1) + _MARGIN) / spacing) - low + 1
    if counts.prod() * len(molecules) * len(PROPERTIES) > _MOST_VALUES:
        raise InputError(
            f"A grid of {counts.prod():.3g} points is too large for memory. Raise --spacing, or "
            "use --fields grid-free."
        )
    return Lattice(low * spacing, counts.astype(np.int64), spacing)


def _energies(molecules: Sequence[Atoms], points: Floats, cutoff: float) -> Floats:
    """Inside a molecule the electrostatic energy means nothing, and is NaN."""
    n = points.shape[1]
    out, work = np.zeros((len(molecules), 2, n)), np.empty(n)
    for row, a in zip(out, molecules, strict=True):
        probe_energies(
            row, points, n, a.positions, len(a.radii), a.radii, a.depths, a.weights[1], work
        )
    out[:, 1][out[:, 0] >= cutoff] = np.nan
    return np.clip(out, -cutoff, cutoff, out=out)


def _sums(atoms: Atoms, points: Floats, n: int, alpha: float) -> Floats:
    count, size = atoms.weights.shape
    stride = points.shape[1]
    out, work = np.empty((count, stride)), np.empty(n)
    gaussian_sums(out, points, stride, n, atoms.positions, size, atoms.weights, count, alpha, work)
    return out


def similarity_indices(molecules: Sequence[Atoms], points: Floats, alpha: float) -> Floats:
    """Klebe's, but with the sign of the property, so that a positive slope means more is better."""
    return np.array([_sums(atoms, points, points.shape[1], alpha) for atoms in molecules])


class GridFields(NamedTuple):
    """As learnt from the training set."""

    kind: str
    lattice: Lattice
    cutoff: float
    inside: Floats  # the electrostatic energy that stands for a point within a molecule
    kept: Ints  # of all fields at all points
    scales: Floats  # for each field

    @property
    def names(self) -> tuple[str, ...]:
        return PROPERTIES[: len(self.scales)]

    def raw(self, molecules: Sequence[Atoms]) -> Floats:
        points = self.lattice.points()
        if self.kind == "comsia":
            return similarity_indices(molecules, points, _COMSIA_ATTENUATION)
        return _energies(molecules, points, self.cutoff)

    def columns(self, raw: Floats) -> Floats:
        filled = np.where(np.isnan(raw), self.inside, raw) * self.scales[:, None]
        return filled.reshape(len(raw), -1)[:, self.kept]

    def of(self, molecules: Sequence[Atoms]) -> tuple[Floats, None]:
        return self.columns(self.raw(molecules)), None


def grid_fields(molecules: Sequence[Atoms], options: FieldOptions) -> tuple[GridFields, Floats]:
    lattice = lattice_around(molecules, options.spacing)
    cutoff = options.cutoff or _CUTOFF
    fields = GridFields(options.fields, lattice, cutoff, floats(0), ints(0), floats(0))
    raw = fields.raw(molecules)
    inside = np.nansum(raw[:, 1], axis=0) / np.maximum(np.isfinite(raw[:, 1]).sum(axis=0), 1)
    sd = np.where(np.isnan(raw), inside, raw).std(axis=0, ddof=1)
    least = _COLUMN_FILTER if options.column_filter is None else options.column_filter
    is_kept = sd > (least if fields.kind == "comfa" else 1e-3 * sd.max(axis=1, keepdims=True))
    is_kept &= sd > 1e-9
    if not is_kept.any() and fields.cutoff < _CUTOFF and sd.max() > 1e-9:
        raise InputError(
            f"With energies cut at {fields.cutoff:g} kcal/mol, no grid point varies by the "
            f"--column-filter of {least:g}. Raise --cutoff ({_CUTOFF:g} is usual), or lower "
            "--column-filter."
        )
    if not is_kept.any():
        raise InputError(
            "The fields of these molecules hardly differ at any grid point. Lower --column-filter, "
            "or check that they are not all the same."
        )
    total = np.sqrt((sd**2 * is_kept).sum(axis=1))
    scales = 1 / np.where(total, total, np.inf)
    fields = fields._replace(inside=inside, kept=np.flatnonzero(is_kept), scales=scales)
    return fields, fields.columns(raw)


def overlaps(molecules: Sequence[Atoms], others: Sequence[Atoms], alpha: float) -> Floats:
    """By property, molecule and other: the integral of the product of their Gaussian fields."""
    points = np.hstack([a.positions for a in others])
    weights = np.hstack([a.weights for a in others])
    starts = np.cumsum([0, *(len(a.radii) for a in others)])
    out = np.zeros((len(weights), len(molecules), len(others)))
    for i, atoms in enumerate(molecules):
        count = i + 1 if molecules is others else len(others)
        for k, values in enumerate(_sums(atoms, points, int(starts[count]), alpha / 2)):
            sums_by_molecule(out[k, i], values, weights[k], starts, count)
    if molecules is others:
        out += np.tril(out, -1).transpose(0, 2, 1)
    return out * (math.pi / (2 * alpha)) ** 1.5


class OverlapFields(NamedTuple):
    training: list[Atoms]
    shares: Floats  # the factor for each property's overlaps
    attenuation: float

    @property
    def names(self) -> tuple[str, ...]:
        return PROPERTIES

    def of(self, molecules: Sequence[Atoms]) -> tuple[Floats, Floats]:
        """The similarities to the training set, and of each molecule to itself."""
        own = [overlaps([atoms], [atoms], self.attenuation)[:, 0, 0] for atoms in molecules]
        to_training = overlaps(molecules, self.training, self.attenuation)
        return np.tensordot(self.shares, to_training, 1), np.array(own) @ self.shares


def overlap_fields(molecules: list[Atoms]) -> tuple[OverlapFields, Floats]:
    """With the similarities, in which each property has a total variance of 1."""
    kernels = overlaps(molecules, molecules, _OVERLAP_ATTENUATION)
    sizes = np.trace(kernels, axis1=1, axis2=2)
    variances = (sizes - kernels.sum(axis=(1, 2)) / len(molecules)) / (len(molecules) - 1)
    shares = 1 / np.where(variances > 1e-12 * sizes, variances, np.inf)
    return OverlapFields(molecules, shares, _OVERLAP_ATTENUATION), np.tensordot(shares, kernels, 1)


Fields = GridFields | OverlapFields
