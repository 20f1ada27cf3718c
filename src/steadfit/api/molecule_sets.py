"""From an SD file to fields: for the training set, and in the same way for new molecules."""

import os
from collections.abc import Sequence
from typing import Any, NamedTuple

from steadfit.calibration.molecules import alignment
from steadfit.calibration.molecules.atoms import Atoms, atoms_of
from steadfit.calibration.molecules.fields import Fields
from steadfit.core.errors import InputError
from steadfit.core.findings import Finding
from steadfit.core.native import Floats
from steadfit.io.molecules import Molecules, read_molecules
from steadfit.io.table import Table


def opened(path: Any) -> Molecules:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of an SD file, not a {type(path).__name__}.")
    return read_molecules(os.fspath(path))


def atoms_in(molecules: Molecules, rows: Sequence[int], charges: str) -> list[Atoms]:
    for row in rows:
        if isinstance(molecules.structures[row], InputError):
            raise molecules.structures[row]
    return [atoms_of(molecules.structures[row], molecules.labels[row], charges) for row in rows]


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

    def read(self, path: Any) -> tuple[Floats, Floats | None, Table, list[Finding]]:
        molecules = opened(path)
        rows = range(len(molecules.labels))
        atoms = superimposed(
            molecules, rows, atoms_in(molecules, rows, self.charges), self.template
        )
        findings = [Finding("file-note", note) for note in molecules.table.notes]
        if self.landmarks:
            way_out = "Superimpose them on the training set, or fit the model with --align mcs."
            findings += alignment.check(atoms, molecules.labels, self.landmarks, (), way_out)
        x, own = self.fields.of(atoms)
        return x, own, molecules.table, findings
