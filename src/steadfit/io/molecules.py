"""SD files in, and Gaussian cube files out."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted
from steadfit.core.extras import require
from steadfit.core.native import Floats, Ints
from steadfit.io.output import writing
from steadfit.io.table import Table, as_floats
from steadfit.io.text import decode, read_bytes, source_name

_BOHR = 0.529177210903  # angstroms
TITLE = "title"


class Molecules(NamedTuple):
    structures: list[Any]  # RDKit's, with all hydrogens; an InputError for one that cannot be used
    labels: list[str]
    table: Table  # of the data fields. A row's "line" is its record's number.


def _is_flat(molecule: Any) -> bool:
    """Benzene may lie in a plane, but a tetrahedral atom and three of its neighbours cannot."""
    conformer = molecule.GetConformer()
    points = conformer.GetPositions()
    thickness = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[-1]
    has_corner = any(
        atom.GetTotalDegree() == 4 and atom.GetDegree() > 2 for atom in molecule.GetAtoms()
    )
    return bool(thickness < 1e-3 and (not conformer.Is3D() or has_corner))


def _structure(molecule: Any, label: str) -> Any:
    from rdkit import Chem

    if molecule is None or not molecule.GetNumHeavyAtoms():
        return InputError(
            f"Cannot read {label}: it is damaged or empty. Mend it, or use --exclude."
        )
    try:
        Chem.SanitizeMol(molecule)
    except (ValueError, RuntimeError) as error:
        return InputError(
            f"Cannot use {label}: {error}. Mend its bonds or charges, or use --exclude."
        )
    if _is_flat(molecule):
        return InputError(
            f"The coordinates of {label} are flat (2D). Fields need 3D conformations: make them "
            "with "
            "a program such as RDKit or Open Babel, and add --align mcs."
        )
    return molecule


def read_molecules(path: str | Path) -> Molecules:
    require("rdkit", "chem", "Reading molecules")
    from rdkit import Chem, rdBase

    source = source_name(path)
    text = re.sub(r"\r\n?", "\n", decode(read_bytes(path), source))
    if "M  END" not in text:
        raise InputError(f"{source} holds no molecules. It must be an SD file (.sdf).")
    structures, labels, records, completed = [], [], [], 0
    for number, record in enumerate(filter(str.strip, re.split(r"(?m)^\$\$\$\$.*\n?", text)), 1):
        title = record.partition("\n")[0].strip()
        labels.append(f"molecule {number}{f' ({title})' * bool(title)}")
        records.append(
            {TITLE: title}
            | {k: v.strip() for k, v in re.findall(r"(?m)^>[^<\n]*<([^>\n]+)>.*\n(.*)", record)}
        )
        with rdBase.BlockLogs():
            supplier = Chem.SDMolSupplier()
            supplier.SetData(f"{record}\n$$$$\n", sanitize=False, removeHs=False)
            molecule = _structure(next(supplier, None), f"{labels[-1]} of {source}")
        if not isinstance(molecule, InputError) and any(
            a.GetTotalNumHs() for a in molecule.GetAtoms()
        ):
            molecule, completed = Chem.AddHs(molecule, addCoords=True), completed + 1
        structures.append(molecule)
    cells = {
        key: [r.get(key, "") for r in records]
        for key in dict.fromkeys(k for r in records for k in r)
    }
    columns = {
        key: as_floats([c.replace(",", ".") for c in texts], key) for key, texts in cells.items()
    }
    notes = (f"Added the missing hydrogens of {counted(completed, 'molecule')}.",) * bool(completed)
    lines = np.arange(1, len(records) + 1)
    return Molecules(structures, labels, Table(source, columns, cells, lines, notes))


def write_cube(
    path: Path,
    title: str,
    origin: Floats,
    spacing: float,
    values: Floats,
    elements: Ints,
    positions: Floats,
) -> None:
    """Lengths come in angstroms. `values` has an axis for each of x, y and z."""

    def row(first: int, numbers: Any) -> str:
        return f"{first:5d}{''.join(f'{number:12.6f}' for number in numbers)}"

    lines = [
        " ".join(title.encode("ascii", "replace").decode().split()),
        "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z",
    ]
    lines.append(row(len(elements), origin / _BOHR))
    lines += map(row, values.shape, np.eye(3) * spacing / _BOHR)
    lines += (row(z, [z, *place / _BOHR]) for z, place in zip(elements, positions.T, strict=True))
    for along_z in values.reshape(-1, values.shape[2]):
        for start in range(0, len(along_z), 6):
            lines.append("".join(f"{value:13.5E}" for value in along_z[start : start + 6]))
    with writing(path) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="ascii")
