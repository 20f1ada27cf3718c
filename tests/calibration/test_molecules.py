"""Fields of substituted naphthalenes, whose activity is made from their substituents."""

import itertools
import sys

import numpy as np
import pytest
from rdkit import Chem
from rdkit.Chem import AllChem, rdMolAlign
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import steadfit as sf
from steadfit.calibration.molecules import fields
from steadfit.calibration.molecules.atoms import atoms_of

CORE = "n1ccc2ccccc2c1"
BULK = {"[H]": 0, "F": 0.3, "Cl": 1, "C": 1.1, "Br": 1.3, "I": 1.6}


@pytest.fixture(scope="module")
def series():
    """Bulk at one end raises the activity, and bulk at the other lowers it."""
    molecules = []
    for a, b in itertools.product(BULK, BULK):
        molecule = Chem.AddHs(Chem.MolFromSmiles(f"n1c({a})cc2cc({b})ccc2c1"))
        AllChem.EmbedMolecule(molecule, randomSeed=1)
        AllChem.MMFFOptimizeMolecule(molecule)
        if molecules:
            matches = (
                m.GetSubstructMatch(Chem.MolFromSmarts(CORE)) for m in (molecule, molecules[0])
            )
            rdMolAlign.AlignMol(molecule, molecules[0], atomMap=list(zip(*matches, strict=True)))
        molecule.SetProp("_Name", f"{a}/{b}")
        molecule.SetProp("pKi", str(6 + BULK[a] - BULK[b]))
        molecules.append(molecule)
    return molecules


def written(path, molecules, change=None):
    with Chem.SDWriter(str(path)) as writer:
        for number, molecule in enumerate(map(Chem.Mol, molecules)):
            writer.write((change and change(number, molecule)) or molecule)
    return path


def tumbled(number, molecule):
    conformer = molecule.GetConformer()
    conformer.SetPositions(
        Rotation.random(random_state=number).apply(conformer.GetPositions()) + number
    )


def test_energies_are_the_textbook_sums(series):
    atoms = atoms_of(series[8], "", "gasteiger")
    points = fields.lattice_around([atoms], 2.0).points()
    r = cdist(points.T, atoms.positions.T)
    u = (atoms.radii + 1.7) / r
    steric, electric = fields._energies([atoms], points, 30.0)[0]
    assert steric == pytest.approx(
        np.minimum((u**12 - 2 * u**6) @ np.sqrt(0.107 * atoms.depths), 30)
    )
    assert electric[steric < 30] == pytest.approx((332.06 / r**2 @ atoms.weights[1])[steric < 30])


def test_overlaps_are_the_limit_of_a_fine_grid(series):
    some = [atoms_of(molecule, "", "mmff") for molecule in series[:9:4]]
    values = fields.similarity_indices(some, fields.lattice_around(some, 0.7).points(), 0.5)
    summed = np.einsum("akg,bkg->kab", values, values) * 0.7**3
    assert fields.overlaps(some, some, 0.5) == pytest.approx(summed, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("kind", ["comfa", "comsia", "grid-free"])
def test_a_model_its_maps_and_its_predictions(kind, series, tmp_path, run_json):
    path, saved = written(tmp_path / "set.sdf", series), tmp_path / "model.json"
    flags = [
        "--fields",
        kind,
        "--exclude",
        "9,21",
        "--save",
        saved,
        "--contours",
        tmp_path / "maps",
        "--spacing",
        1,
    ]
    found = run_json("comfa", path, "--y", "pKi", *flags)
    assert (found["status"], found["n"], found["nested_q2"] > 0.85) == ("ok", 34, True)
    values = [p["value"] for p in run_json("predict", saved, path)["predictions"]]
    assert np.delete(values, [8, 20]) == pytest.approx([s["fit"] for s in found["samples"]])
    assert [values[8], values[20]] == pytest.approx([5.3, 6.1], abs=0.3)

    lines = (tmp_path / "maps" / "steric.cube").read_text().splitlines()
    head = np.array([line.split() for line in lines[2:6]], float)
    cube = np.array(" ".join(lines[6 + int(head[0, 0]) :]).split(), float).reshape(
        head[1:, 0].astype(int)
    )
    ends = (
        series[-1]
        .GetConformer()
        .GetPositions()[[a.GetIdx() for a in series[-1].GetAtoms() if a.GetSymbol() == "I"]]
    )
    for end, extreme in zip(ends, (cube.argmax(), cube.argmin()), strict=True):
        place = 0.529177 * (head[0, 1:] + np.unravel_index(extreme, cube.shape) @ head[1:, 1:])
        assert np.linalg.norm(place - end) < 3.5


@pytest.mark.parametrize("core", ["mcs", CORE])
def test_alignment_undoes_tumbling(core, series, tmp_path):
    tidy, loose = written(tmp_path / "a.sdf", series), written(tmp_path / "b.sdf", series, tumbled)
    with pytest.raises(sf.InputError, match=r"not aligned.*--align mcs"):
        sf.comfa(loose, "pKi")
    known = sf.comfa(tidy, "pKi", fields="grid-free", components=3)
    sf.comfa(loose, "pKi", fields="grid-free", components=3, align=core).save(tmp_path / "m.json")
    assert sf.load(tmp_path / "m.json").predict(tidy) == pytest.approx(
        known.predict(tidy), abs=0.01
    )


def flat(number, molecule):
    AllChem.Compute2DCoords(molecule)


@pytest.mark.parametrize(
    ("change", "flags", "words"),
    [
        (flat, [], "molecule 1 ([H]/[H])"),
        (
            lambda n, m: m.ClearProp("pKi") if n == 4 else None,
            [],
            "no value for molecule 5 ([H]/Br)",
        ),
        (
            lambda n, m: tumbled(30, m) if n == 2 else None,
            [],
            "Not aligned with the rest: molecule 3",
        ),
        (None, ["--charges", "file"], "no file charges for molecule 1"),
        (None, ["--align", "CCCC"], "is not in molecule 1"),
    ],
)
def test_bad_molecules(change, flags, words, series, tmp_path, run):
    outcome = run("comfa", written(tmp_path / "set.sdf", series, change), "--y", "pKi", *flags)
    assert (outcome.exit_code, words in outcome.stderr) == (2, True), outcome.stderr


def test_hydrogens_are_added_and_charges_read(series, tmp_path, run):
    def charged(number, molecule):
        AllChem.ComputeGasteigerCharges(molecule)
        for atom in molecule.GetAtoms():
            atom.SetDoubleProp("PartialCharge", atom.GetDoubleProp("_GasteigerCharge"))
        Chem.CreateAtomDoublePropertyList(molecule, "PartialCharge")

    path = written(tmp_path / "a.sdf", series, charged)
    assert sf.comfa(path, "pKi", charges="file").q2 == pytest.approx(sf.comfa(path, "pKi").q2)
    bare = written(tmp_path / "b.sdf", series, lambda number, molecule: Chem.RemoveHs(molecule))
    assert (
        "missing hydrogens of 36"
        in run("comfa", bare, "--y", "pKi", "--plot", tmp_path / "a.png").stdout
    )


def test_without_the_extra(monkeypatch, run):
    monkeypatch.setitem(sys.modules, "rdkit", None)
    assert 'pip install "steadfit[chem]"' in run("comfa", "any.sdf", "--y", "pKi").stderr
