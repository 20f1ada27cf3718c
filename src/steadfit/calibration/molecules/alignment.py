"""Superimposes molecules on a common core, and checks that they lie on top of each other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from steadfit.calibration.molecules.atoms import Atoms
from steadfit.core.errors import InputError, listing
from steadfit.core.findings import Finding
from steadfit.core.native import Floats

_NEAR = 0.8  # angstroms
# Shares of a molecule's heavy atoms that lie on those of its closest neighbour. Aligned sets have
# a median above 0.8, and sets turned at random one near 0.3.
APART, DOUBTFUL, _USUAL = 0.1, 0.35, 0.45
_MOST_LANDMARKS = 60


def heavy(atoms: Atoms) -> Floats:
    return atoms.positions[:, atoms.elements > 1].T


def landmarks_of(molecules: Sequence[Atoms]) -> list[Floats]:
    chosen = np.unique(np.linspace(0, len(molecules) - 1, _MOST_LANDMARKS).round().astype(int))
    return [heavy(molecules[i]) for i in chosen]


def _coverage(points: Floats, landmarks: Sequence[Floats]) -> Floats:
    from scipy.spatial.distance import cdist

    starts = np.cumsum([0, *map(len, landmarks[:-1])])
    nearest = np.minimum.reduceat(cdist(points, np.vstack(landmarks)), starts, axis=1)
    return (nearest < _NEAR).mean(axis=0)


def overlaps(
    molecules: Sequence[Atoms], landmarks: Sequence[Floats], own: Sequence[Atoms] = ()
) -> Floats:
    """`own` are the molecules that the landmarks may have come from, and so prove nothing for."""
    shares = np.empty(len(molecules))
    for i, atoms in enumerate(molecules):
        points, is_own = heavy(atoms), any(atoms is other for other in own)
        others = [mark for mark in landmarks if not (is_own and np.array_equal(mark, points))]
        shares[i] = _coverage(points, others or landmarks).max()
    return shares


def refuse_unaligned_set(shares: Floats, labels: Sequence[str], way_out: str) -> None:
    if len(shares) > 4 and np.median(shares) < _USUAL:
        raise InputError(
            f"The molecules are not aligned: most, such as {labels[int(np.argmin(shares))]}, have "
            f"under half their atoms on those of any other. {way_out}"
        )


def poor_overlap(shares: Floats, labels: Sequence[str]) -> list[Finding]:
    poor = [labels[i] for i in np.flatnonzero(shares < DOUBTFUL).tolist()]
    message = f"Check the alignment of {listing(poor, 5)}: few atoms lie on another molecule's."
    return [Finding("poor-overlap", message)] if poor else []


def check(shares: Floats, labels: Sequence[str], way_out: str) -> list[Finding]:
    refuse_unaligned_set(shares, labels, way_out)
    if apart := [labels[i] for i in np.flatnonzero(shares < APART).tolist()]:
        raise InputError(f"Not aligned with the rest: {listing(apart, 5)}. {way_out}")
    return poor_overlap(shares, labels)


class Template(NamedTuple):
    smarts: str
    core: Floats  # where the core's atoms belong
    shape: Floats  # the heavy atoms of the first molecule, which settle a symmetric core


def _pattern(smarts: str) -> Any:
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        pattern = Chem.MolFromSmarts(smarts)
    if pattern is None or pattern.GetNumAtoms() < 3:
        raise InputError(
            f"--align needs mcs, as-is, or a SMARTS pattern of 3 atoms or more, not {smarts!r}."
        )
    return pattern


def _matches(molecule: Any, smarts: str, label: str) -> list[list[int]]:
    found = molecule.GetSubstructMatches(_pattern(smarts), uniquify=False, maxMatches=2000)
    if not found:
        raise InputError(
            f"The core {smarts} is not in {label}. Fit the model with a smaller core in --align, "
            "or leave that molecule out."
        )
    return [list(match) for match in found]


def template_for(
    molecules: Sequence[Any], labels: Sequence[str], first: Atoms, core: str
) -> Template:
    from rdkit import Chem
    from rdkit.Chem import rdFMCS

    if core == "mcs":
        found = rdFMCS.FindMCS(
            [Chem.RemoveHs(molecule) for molecule in molecules],
            bondCompare=rdFMCS.BondCompare.CompareAny,
            ringMatchesRingOnly=True,
            completeRingsOnly=True,
            timeout=60,
        )
        if found.numAtoms < 3 or found.canceled:
            raise InputError(
                "No common core of 3 atoms or more was found. Name one, as in --align c1ccccc1."
            )
        core = found.smartsString
    match = _matches(molecules[0], core, labels[0])[0]
    return Template(core, first.positions.T[match], heavy(first))


def aligned(molecule: Any, atoms: Atoms, label: str, template: Template) -> Atoms:
    """A rigid move, by Kabsch's method. Conformations stay as they are."""
    from scipy.spatial.distance import cdist

    points, centre, trials = atoms.positions.T, template.core.mean(axis=0), []
    for match in _matches(molecule, template.smarts, label):
        moved = points - points[match].mean(axis=0)
        left, _, right = np.linalg.svd(moved[match].T @ (template.core - centre))
        left[:, 2] *= np.sign(np.linalg.det(left @ right))
        moved = moved @ left @ right + centre
        misfit = np.sqrt(np.mean(np.sum((moved[match] - template.core) ** 2, axis=1)))
        overlap = np.exp(-cdist(moved[atoms.elements > 1], template.shape, "sqeuclidean") / 2).sum()
        trials.append((misfit, overlap, moved))
    least = min(trial[0] for trial in trials)
    best = max((trial for trial in trials if trial[0] < least + 0.3), key=lambda trial: trial[1])
    return atoms._replace(positions=best[2].T.copy())
