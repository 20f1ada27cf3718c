"""From an SD file to fields: for the training set, and in the same way for new molecules."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.calibration.molecules import alignment
from steadfit.calibration.molecules.atoms import Atoms, atoms_of
from steadfit.calibration.molecules.fields import Fields, GridFields
from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.kernel_source import Floats
from steadfit.io.molecules import Molecules, read_molecules
from steadfit.tools.calibrate.sample_tables import NewSamples


def opened(path: Any) -> Molecules:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of an SD file, not a {type(path).__name__}.")
    return read_molecules(os.fspath(path))


def _atoms(molecules: Molecules, row: int, charges: str) -> Atoms:
    if isinstance(molecules.structures[row], InputError):
        raise molecules.structures[row]
    return atoms_of(molecules.structures[row], molecules.labels[row], charges)


def atoms_in(molecules: Molecules, rows: Sequence[int], charges: str) -> list[Atoms]:
    try:
        return [_atoms(molecules, row, charges) for row in rows]
    except InputError as error:
        raise InputError(f"{error} Or leave it out with --exclude.") from None


def superimposed(
    molecules: Molecules,
    rows: Sequence[int],
    atoms: list[Atoms],
    template: alignment.Template | None,
) -> list[Atoms]:
    if template is None:
        return atoms
    return [
        alignment.aligned(molecules.structures[row], own, molecules.labels[row], template)
        for row, own in zip(rows, atoms, strict=True)
    ]


class MoleculeReader(NamedTuple):
    charges: str
    template: alignment.Template | None
    landmarks: list[Floats]  # to check the alignment against; none if it is not to be checked
    fields: Fields

    def check_shapes(self) -> None:
        """For one that comes from a file, since the kernels trust them."""
        if isinstance(self.fields, GridFields):
            origin, counts, _ = self.fields.lattice
            if origin.shape != (3,) or counts.prod() != len(self.fields.inside):
                raise ValueError("the grid and its fields differ in size")
            return
        for atoms in self.fields.training:
            n = len(atoms.elements)
            if [part.shape for part in atoms[1:]] != [(3, n), (n,), (n,), (5, n)]:
                raise ValueError("the atoms' arrays differ in length")

    def _usable(self, molecules: Molecules) -> tuple[dict[int, Atoms], dict[int, str]]:
        """By row: the atoms in the model's frame, or why there are none."""
        atoms, faults = {}, {}
        for row in range(len(molecules.labels)):
            try:
                own = [_atoms(molecules, row, self.charges)]
                (atoms[row],) = superimposed(molecules, [row], own, self.template)
            except InputError as error:
                faults[row] = str(error)
        return atoms, faults

    def read(self, path: Any) -> NewSamples:
        """With NaN for a molecule that cannot be used. Those that overlap poorly are strangers."""
        molecules = opened(path)
        labels, (atoms, faults) = molecules.labels, self._usable(molecules)
        shares = np.ones(len(labels))
        if self.landmarks:
            shares[list(atoms)] = alignment.overlaps(list(atoms.values()), self.landmarks)
        if self.template is None:
            way_out = "Superimpose them on the training set, or fit the model with --align mcs."
            alignment.refuse_unaligned_set(shares[list(atoms)], [labels[r] for r in atoms], way_out)
            for row in np.flatnonzero(shares < alignment.APART).tolist():
                del atoms[row]
                faults[row] = f"Not aligned with the training set: {labels[row]}. {way_out}"
        if not atoms:
            others = " No other molecule is usable either." if len(faults) > 1 else ""
            raise InputError(faults[0] + others)
        rows = list(atoms)
        findings = [
            *molecules.table.findings(),
            *(Finding("rows-skipped", f"No prediction. {faults[row]}") for row in sorted(faults)),
            *alignment.poor_overlap(shares[rows], [labels[row] for row in rows]),
        ]

        def for_all(values: Floats) -> Floats:
            whole = np.full((len(labels), *values.shape[1:]), np.nan)
            whole[rows] = values
            return whole

        x, own = self.fields.of(list(atoms.values()))
        own = None if own is None else for_all(own)
        return NewSamples(for_all(x), own, molecules.table, findings, shares < alignment.DOUBTFUL)
