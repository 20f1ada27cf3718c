"""SD files in, and Gaussian cube files out."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from steadfit.core.errors import InputError, counted, listing, require
from steadfit.core.native import Floats, Ints
from steadfit.io.numbers import decimal_mark, parse_column
from steadfit.io.output import writing
from steadfit.io.table import Table
from steadfit.io.text import read_text, source_name

_BOHR = 0.529177210903  # angstroms
TITLE = "title"
_FIELD = re.compile(r"(?m)^>[^<\n]*<([^>\n]+)>.*\n(.*)")
_HEADER_LINES = 3


class Molecules(NamedTuple):
    structures: list[Any]  # RDKit's, with all hydrogens; an InputError for one that cannot be used
    labels: list[str]
    table: Table  # of the data fields. A row's "line" is its record's number.
    unclear: dict[str, InputError]  # the fields whose decimal mark cannot be told, and why


def _is_flat(molecule: Any) -> bool:
    """Benzene may lie in a plane, but a tetrahedral atom and three of its neighbours cannot."""
    conformer = molecule.GetConformer()
    points = conformer.GetPositions()
    thickness = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[-1]
    has_corner = any(
        atom.GetTotalDegree() == 4 and atom.GetDegree() > 2 for atom in molecule.GetAtoms()
    )
    return bool(thickness < 1e-3 and (not conformer.Is3D() or has_corner))


def _largest_fragment(molecule: Any) -> Any:
    from rdkit import Chem

    fragments = Chem.GetMolFrags(molecule, asMols=True, sanitizeFrags=False)
    if len(fragments) < 2:
        return molecule
    return max(fragments, key=lambda fragment: fragment.GetNumHeavyAtoms())


def _structure(molecule: Any, label: str) -> Any:
    from rdkit import Chem

    if molecule is None or not molecule.GetNumHeavyAtoms():
        return InputError(f"Cannot read {label}: it is damaged or empty. Mend it.")
    try:
        Chem.SanitizeMol(molecule)
    except (ValueError, RuntimeError) as error:
        return InputError(f"Cannot use {label}: {error}. Mend its bonds or charges.")
    if _is_flat(molecule):
        return InputError(
            f"The coordinates of {label} are flat (2D). Fields need 3D conformations: make them "
            "with a program such as RDKit or Open Babel, and fit the model with --align mcs."
        )
    return molecule


def _records(text: str, source: str) -> Iterator[tuple[int, str]]:
    """Each with its first line in the file."""
    start = 1
    for record in re.split(r"(?m)^\$\$\$\$.*\n?", text):
        lines = record.split("\n")
        ends = [start + i for i, line in enumerate(lines) if line.startswith("M  END")]
        if len(ends) > 1:
            raise InputError(
                f"In {source}, the molecules that end on lines {ends[0]} and {ends[1]} have no "
                "line of $$$$ between them. Put one before the title of the second."
            )
        # A title may be blank too, so only the line of counts tells how many blanks are spare.
        counts = (i for i, line in enumerate(lines) if re.fullmatch(r"[ \d]+[Vv][23]000\s*", line))
        spare = max(0, next(counts, 0) - _HEADER_LINES)
        spare = 0 if "".join(lines[:spare]).strip() else spare
        if record.strip():
            yield start + spare, "\n".join(lines[spare:])
        start += len(lines)


def _data_fields(start: int, record: str) -> dict[str, tuple[int, str]]:
    """The line and the text of each."""
    return {TITLE: (start, record.partition("\n")[0].strip())} | {
        field[1]: (start + record.count("\n", 0, field.start(2)), field[2].strip())
        for field in _FIELD.finditer(record)
    }


def _table(
    records: list[dict[str, tuple[int, str]]], source: str
) -> tuple[Table, dict[str, InputError]]:
    """Each field has its own decimal mark, since different programs may have added them."""
    columns, cells, unclear = {}, {}, {}
    for key in dict.fromkeys(key for record in records for key in record):
        found = [record.get(key, (0, "")) for record in records]
        cells[key] = [text for _, text in found]
        try:
            mark = decimal_mark(((line, [text]) for line, text in found), "", source)
            columns[key] = parse_column(cells[key], mark)
        except InputError as error:
            columns[key] = np.full(len(records), np.nan)
            unclear[key] = InputError(f"Cannot read the field '{key}'. {error}")
    return Table(source, columns, cells, np.arange(1, len(records) + 1)), unclear


def read_molecules(path: str | Path) -> Molecules:
    require("rdkit", "chem", "Reading molecules")
    from rdkit import Chem, rdBase

    source = source_name(path)
    text = read_text(path)
    if "M  END" not in text:
        raise InputError(f"{source} holds no molecules. It must be an SD file (.sdf).")
    structures, labels, records, salts, completed = [], [], [], [], 0
    for number, (start, record) in enumerate(_records(text, source), 1):
        title = record.partition("\n")[0].strip()
        labels.append(f"molecule {number} ({title})" if title else f"molecule {number}")
        records.append(_data_fields(start, record))
        with rdBase.BlockLogs():
            supplier = Chem.SDMolSupplier()
            supplier.SetData(f"{record}\n$$$$\n", sanitize=False, removeHs=False)
            whole = next(supplier, None)
            largest = None if whole is None else _largest_fragment(whole)
            molecule = _structure(largest, f"{labels[-1]} of {source}")
        if not isinstance(molecule, InputError):
            if largest is not whole:
                salts.append(labels[-1])
            if any(atom.GetTotalNumHs() for atom in molecule.GetAtoms()):
                molecule, completed = Chem.AddHs(molecule, addCoords=True), completed + 1
        structures.append(molecule)
    table, unclear = _table(records, source)
    if completed:
        table = table.remarked(f"Added the missing hydrogens of {counted(completed, 'molecule')}.")
    if salts:
        note = f"Kept only the largest fragment, as for a salt, of {listing(salts, 5)}."
        table = table.remarked(note)
    return Molecules(structures, labels, table, unclear)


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

    comment = " ".join(title.encode("ascii", "replace").decode().split())
    lines = [comment, "OUTER LOOP: X, MIDDLE LOOP: Y, INNER LOOP: Z"]
    lines.append(row(len(elements), origin / _BOHR))
    lines += map(row, values.shape, np.eye(3) * spacing / _BOHR)
    lines += (row(z, [z, *place / _BOHR]) for z, place in zip(elements, positions.T, strict=True))
    for along_z in values.reshape(-1, values.shape[2]):
        for start in range(0, len(along_z), 6):
            lines.append("".join(f"{value:13.5E}" for value in along_z[start : start + 6]))
    with writing(path) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="ascii")
