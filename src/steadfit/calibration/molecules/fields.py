"""Molecular fields as predictors: CoMFA, CoMSIA, and the overlap integrals that need no grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steadfit.calibration.molecules import potentials
from steadfit.calibration.molecules.atoms import PROPERTIES, Atoms
from steadfit.calibration.options import FieldOptions
from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints, floats, ints

# Per square angstrom. CoMSIA's Gaussians must be wide enough for its grid; without one they need
# not.
_COMSIA_ATTENUATION, _OVERLAP_ATTENUATION = 0.3, 0.5
_MARGIN = 4.0
_CUTOFF, _COLUMN_FILTER = 30.0, 2.0
_MOST_VALUES = 3 * 10**8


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
        potentials.probe_energies(
            row, points, n, a.positions, len(a.radii), a.radii, a.depths, a.weights[1], work
        )
    out[:, 1][out[:, 0] >= cutoff] = np.nan
    return np.clip(out, -cutoff, cutoff, out=out)


def _sums(atoms: Atoms, points: Floats, n: int, alpha: float) -> Floats:
    count, size = atoms.weights.shape
    out = np.empty((count, points.shape[1]))
    potentials.gaussian_sums(
        out,
        points,
        out.shape[1],
        n,
        atoms.positions,
        size,
        atoms.weights,
        count,
        alpha,
        np.empty(n),
    )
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
    fields = GridFields(
        options.fields, lattice, options.cutoff or _CUTOFF, floats(0), ints(0), floats(0)
    )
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
    fields = fields._replace(
        inside=inside, kept=np.flatnonzero(is_kept), scales=1 / np.where(total, total, np.inf)
    )
    return fields, fields.columns(raw)


def overlaps(molecules: Sequence[Atoms], others: Sequence[Atoms], alpha: float) -> Floats:
    """By property, molecule and other: the integral of the product of their Gaussian fields."""
    points, weights = (
        np.hstack([a.positions for a in others]),
        np.hstack([a.weights for a in others]),
    )
    starts = np.cumsum([0, *(len(a.radii) for a in others)])
    out = np.zeros((len(weights), len(molecules), len(others)))
    for i, atoms in enumerate(molecules):
        count = i + 1 if molecules is others else len(others)
        for k, values in enumerate(_sums(atoms, points, int(starts[count]), alpha / 2)):
            potentials.sums_by_molecule(out[k, i], values, weights[k], starts, count)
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
