"""What the fields need to know of a molecule, worked out with RDKit."""

from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError
from steadfit.core.native import Floats, Ints

PROPERTIES = ("steric", "electrostatic", "hydrophobic", "donor", "acceptor")
# Van der Waals radius in angstroms and well depth in kcal/mol, after the Tripos force field.
_VAN_DER_WAALS = {
    1: (1.50, 0.042), 6: (1.70, 0.107), 7: (1.55, 0.095), 8: (1.52, 0.116), 9: (1.47, 0.109),
    15: (1.80, 0.314), 16: (1.80, 0.314), 17: (1.75, 0.314), 35: (1.85, 0.434), 53: (1.98, 0.623),
}  # fmt: skip
_OTHER_DEPTH = 0.314
_DONOR = "[#1;$([#1][#7,#8])]"
_ACCEPTOR = "[O,o,$([N;X1]),$([#7;X2]),$([N;X3;+0;!$(N-a);!$(N-*=[O,N,S,C])])]"


class Atoms(NamedTuple):
    elements: Ints
    positions: Floats  # a row for each of x, y and z
    radii: Floats
    depths: Floats
    weights: Floats  # a row for each of PROPERTIES


def _charges(molecule: Any, kind: str) -> Floats:
    from rdkit import Chem
    from rdkit.Chem import rdForceFieldHelpers, rdPartialCharges

    molecule, key = Chem.Mol(molecule), "PartialCharge"
    if kind == "mmff":
        known = rdForceFieldHelpers.MMFFGetMoleculeProperties(molecule)
        count = molecule.GetNumAtoms()
        return np.array([known.GetMMFFPartialCharge(i) if known else np.nan for i in range(count)])
    if kind == "gasteiger":
        rdPartialCharges.ComputeGasteigerCharges(molecule)
        key = "_GasteigerCharge"
    atoms = molecule.GetAtoms()
    return np.array([a.GetDoubleProp(key) if a.HasProp(key) else np.nan for a in atoms])


def _matching(molecule: Any, pattern: str) -> Floats:
    from rdkit import Chem

    marks = np.zeros(molecule.GetNumAtoms())
    matches = molecule.GetSubstructMatches(Chem.MolFromSmarts(pattern), maxMatches=len(marks))
    marks[[match[0] for match in matches]] = 1.0
    return marks


def atoms_of(molecule: Any, label: str, charges: str) -> Atoms:
    from rdkit import Chem
    from rdkit.Chem import rdMolDescriptors

    elements = np.array([atom.GetAtomicNum() for atom in molecule.GetAtoms()])
    partial = _charges(molecule, charges)
    if charges == "file" and not np.isfinite(partial).all():
        raise InputError(
            f"There are no file charges for {label}. --charges file needs the SD field "
            "<atom.dprop.PartialCharge>, with a number for each atom, hydrogens included."
        )
    if not np.isfinite(partial).all() or not elements.all():
        odd = [a for a in molecule.GetAtoms() if a.GetAtomicNum() not in _VAN_DER_WAALS]
        which = f", which has {min(a.GetSymbol() for a in odd)}" if odd else ""
        advice = "Fit the model with other --charges."
        raise InputError(f"There are no {charges} charges for {label}{which}. {advice}")
    table = Chem.GetPeriodicTable()
    sizes = [_VAN_DER_WAALS.get(z) or (table.GetRvdw(z), _OTHER_DEPTH) for z in elements.tolist()]
    radii, depths = np.array(sizes).T.copy()
    log_ps = [log_p for log_p, _ in rdMolDescriptors._CalcCrippenContribs(molecule)]  # noqa: SLF001
    donors, acceptors = _matching(molecule, _DONOR), _matching(molecule, _ACCEPTOR)
    weights = [radii**3, partial, log_ps, donors, acceptors]
    positions = molecule.GetConformer().GetPositions().T.copy()
    return Atoms(elements, positions, radii, depths, np.array(weights))
